"""How often each check of `mapcore check` warns: of a model that is right, and of one with the fault that it seeks.

Usage beside run.py: python bench_check.py METHOD MAPS [SCENARIO]...
"""

import functools
import sys
import warnings
from collections.abc import Iterator, Sequence

import attrs
import make_map
import numpy as np
import pandas as pd
from harness import Figure

import mapcore
from mapcore_plugins.commands.check.held_out import predict
from mapcore_plugins.commands.check.study import OF_PREDICTIONS, OF_THE_FIT
from mapcore_plugins.commands.check.subject import Subject

SIZE, SPREAD = 100, 0.3
MAPS = {"eb-gamma": 100, "eb-global": 100, "npml": 100, "bym2": 40}
TESTS = ("calibration", "outliers", "spatial-pattern", "priors", "confounding", "common-event")
# For each kind of map, the checks that should warn (True) or stay quiet (False).
SCENARIOS = {
    "sound": dict.fromkeys(TESTS, False),
    "sparse": dict.fromkeys(TESTS[:3], False),
    "hidden": dict.fromkeys(TESTS[:3], False),
    "rough-covariate": {"confounding": False},
    "common": {"common-event": True},
    "false-zeros": {"calibration": True},
    "outlier": {"outliers": True},
    "smooth": {"spatial-pattern": True},
    "smooth-covariate": {"confounding": True},
    "tight-prior": {"priors": True, "spatial-pattern": True},
    "too-even": {"calibration": True},
    "independent": {"confounding": False},
    "true-effect": {"confounding": False},
    "faint": {"confounding": True},
}
# These are no faults: a smooth risk is what a spatial model is for, and a mixture can have a level at 0.
ABSORBED = {("bym2", "smooth"), ("npml", "false-zeros")}
# These methods have no prior to set, or no covariates. Any other check that never runs misses its target.
INAPPLICABLE = {("eb-gamma", "priors"), ("eb-global", "priors"), ("npml", "priors"), ("eb-global", "confounding")}


def figures() -> Iterator[Figure]:
    for method, maps in MAPS.items():
        yield from _figures(method, maps, list(SCENARIOS))


def _figures(method: str, maps: int, scenarios: Sequence[str]) -> Iterator[Figure]:
    for scenario in scenarios:
        if scenario == "tight-prior" and method != "bym2":
            continue
        verdicts = pd.DataFrame([_verdicts(method, scenario, number) for number in range(maps)])
        for name, should_warn in SCENARIOS[scenario].items():
            if (method, name) in INAPPLICABLE:
                continue
            should_warn &= (method, scenario) not in ABSORBED
            warned, checked = (verdicts[name] == "warning").sum(), (verdicts[name] != "not checked").sum()
            # 5%, and two standard errors of the simulation.
            most = 0.05 + 2 * np.sqrt(0.05 * 0.95 / maps)
            # A map that was not checked is neither a catch nor a quiet one.
            is_quiet = checked > 0 and warned / checked <= most
            target, met = ("80% or more", warned / maps >= 0.8) if should_warn else (f"{most:.0%} or less", is_quiet)
            measured = f"warns in {warned} of {maps} maps" + f"; {maps - checked} not checked" * int(checked < maps)
            yield Figure(f"`{method}`, {scenario}: {name}", measured, target, met)
        if scenario in ("smooth-covariate", "faint") and verdicts["significant"].any():
            silent = verdicts["significant"] & (verdicts["confounding"] != "warning")
            measured = f"{verdicts['significant'].sum()} of {maps} maps; with no warning, {silent.sum()}"
            yield Figure(f"`{method}`, {scenario}: finds an effect of the covariate", measured)


def _verdicts(method: str, scenario: str, number: int) -> pd.Series:
    areas = _map(method, scenario, np.random.default_rng([list(SCENARIOS).index(scenario), number]))
    label = f"{method} --sigma-limit 0.005" if scenario == "tight-prior" else method
    command = mapcore.Command(
        name="some-checks",
        summary="Only the checks that the scenario is about, since the others cost many fits.",
        run=functools.partial(_some_checks, list(SCENARIOS[scenario])),
        settings=("seed", "suppress_below"),
    )
    study = mapcore.run(command, areas, label, seed=number, suppress_below=8 if scenario == "hidden" else None)
    return study.tables["verdicts"].iloc[0]


def _some_checks(
    names: list[str], areas: mapcore.Areas, candidates: list[mapcore.Candidate], _: object, settings: mapcore.Settings
) -> mapcore.Study:
    areas = areas.take(np.argsort(areas.ids))
    fit = candidates[0].try_fit(areas, settings)
    subject = Subject(areas=areas, candidate=candidates[0], settings=settings, fit=fit)
    predictions = predict(subject) if OF_PREDICTIONS.keys() & names else None
    verdicts = {
        name: (OF_THE_FIT[name](subject) if name in OF_THE_FIT else OF_PREDICTIONS[name](subject, predictions)).verdict
        for name in names
    }
    effects = fit.tables.get("effects")
    significant = effects is not None and effects.eval("relative_risk_lower > 1 or relative_risk_upper < 1").any()
    return mapcore.Study(tables={"verdicts": pd.DataFrame([verdicts | {"significant": significant}])})


def _map(method: str, scenario: str, rng: np.random.Generator) -> mapcore.Areas:
    """No covariate has any effect, except in "true-effect"."""
    graph = make_map.delaunay_graph(rng.uniform(size=(SIZE, 2)))
    expected = rng.lognormal(np.log(1.5 if scenario == "sparse" else 15), 0.7, SIZE)
    risk, covariates = _own_risks(method, rng), {}
    if scenario in ("smooth", "smooth-covariate", "rough-covariate", "tight-prior", "faint"):
        spread = SPREAD / 2 if scenario == "faint" else SPREAD
        risk = np.exp(spread * make_map.smooth_field(graph, rng) + 0.1 * rng.normal(size=SIZE))
    if scenario in ("sound", "smooth-covariate", "independent", "true-effect", "faint"):
        covariates = {"x": make_map.smooth_field(graph, rng)}
        if scenario == "true-effect":
            risk = risk * np.exp(0.2 * covariates["x"])
    elif scenario == "rough-covariate":
        covariates = {"x": rng.normal(size=SIZE)}
    elif scenario == "outlier":
        risk[np.argsort(expected)[SIZE // 2]] = 5
    elif scenario == "false-zeros":
        risk[:10] = 0
    areas = mapcore.Areas(
        ids=range(SIZE),
        observed=rng.poisson(expected * risk),
        population=np.ceil(1000 * expected),
        neighbors=graph,
        covariates=covariates,
    )
    if scenario in ("common", "too-even"):
        people = np.ceil(expected / 0.6)
        return attrs.evolve(areas, population=people, observed=rng.binomial(people.astype(int), 0.6))
    return areas


def _own_risks(method: str, rng: np.random.Generator) -> np.ndarray:
    """Independent risks of the kind that the method assumes."""
    if method == "npml":
        return rng.choice([0.7, 1, 1.5], SIZE, p=[0.35, 0.45, 0.2])
    if method == "bym2":
        return rng.lognormal(0, SPREAD, SIZE)
    return rng.gamma(SPREAD**-2, SPREAD**2, SIZE)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for figure in _figures(sys.argv[1], int(sys.argv[2]), sys.argv[3:] or list(SCENARIOS)):
        print(figure.what, figure.measured, "" if figure.met in (None, True) else "(missed)", flush=True)
