"""Simulation-based calibration of `latent-class`, and the coverage of its risks on maps that strain it.

Each set draws the shape, the ratios and the masses from the model's priors. A correct posterior then puts each true
value at a uniform rank among its draws. The coefficients' prior is taken from the data and is nearly flat, so it
cannot be drawn from. They come from a narrower normal, which makes the uniformity close but not exact.

The limits share a 1% chance of failing a correct sampler. Every fit counts, whether or not it converged.
"""

from collections.abc import Iterator

import bench_coverage
import numpy as np
import pandas as pd
from harness import Figure
from scipy import stats

import mapcore

SETS, AREAS, CLASSES = 400, 40, 3
# A quarter of the default's draws in all, so that there can be many sets. The regimes use the defaults.
_CHAINS = {"chains": 2, "draws": 500}
_MAPS = {"small": 60, "sparse": 20, "faint": 10}
_PARAMETERS = ("intercept", "x", "shape", "ratio_2", "ratio_3", "mass_1", "mass_2", "mass_3")
# Coverage and ranks, for each parameter and for the risks.
_CHANCE = 0.01 / (2 * (len(_PARAMETERS) + 1))


def figures() -> Iterator[Figure]:
    sets = pd.DataFrame([_one_set(number) for number in range(SETS)])
    what = f"`latent-class`, {SETS} sets of {AREAS} areas from its priors"
    least, most = np.array(stats.binom.interval(1 - _CHANCE, SETS, 0.95)) / SETS
    for name in _PARAMETERS:
        covered = sets[f"{name} covered"].mean()
        yield Figure(
            f"{what}: `{name}`", f"covers {covered:.1%}", f"{least:.2%} to {most:.2%}", least <= covered <= most
        )
        yield _uniformity(f"{what}: ranks of `{name}`", sets[f"{name} rank"])

    # A set's intervals fail together, so the error is that of the sets' own shares.
    covered, error, limit = sets["risk covered"].mean(), sets["risk covered"].sem(), stats.norm.isf(_CHANCE / 2)
    measured, target = f"covers {covered:.1%} ± {error:.1%}", f"within {limit:.2f} standard errors of 95%"
    yield Figure(f"{what}: risks", measured, target, abs(covered - 0.95) <= limit * error)
    yield _uniformity(f"{what}: ranks of the first area's risk", sets["risk rank"])
    yield Figure(what, f"{sets['converged'].sum()} converged")
    for regime, maps in _MAPS.items():
        yield from bench_coverage.figures(["latent-class"], [regime], maps)


def _uniformity(what: str, ranks: pd.Series) -> Figure:
    chance = stats.kstest(ranks, "uniform").pvalue
    return Figure(what, f"Kolmogorov's p = {chance:.2g}", f"p above {_CHANCE:.2g}", chance > _CHANCE)


def _one_set(number: int) -> dict[str, float]:
    rng = np.random.default_rng([2002, number])
    areas, truth, risks = _from_the_priors(rng)
    fit = mapcore.fit("latent-class", areas, classes=CLASSES, seed=number, **_CHAINS)
    intervals, found = fit.parameters.set_index("name"), {"converged": fit.summary["converged"]}
    for name, value in truth.items():
        found[f"{name} covered"] = intervals["lower"][name] <= value <= intervals["upper"][name]
        found[f"{name} rank"] = _rank(value, fit.draws[name], rng)
    found["risk covered"] = ((fit.areas["lower"] <= risks) & (risks <= fit.areas["upper"])).mean()
    return found | {"risk rank": _rank(risks[0], fit.draws["risk"][..., 0], rng)}


def _from_the_priors(rng: np.random.Generator) -> tuple[mapcore.Areas, dict[str, float], np.ndarray]:
    """The data, the true parameters and the true risks, by Liu (2002), section 3.2.1."""
    share, mu = rng.uniform(), np.append(0.5, np.sort(rng.uniform(0.5, 1, CLASSES - 1)))
    shape, ratios, masses = share / (1 - share), mu / (1 - mu), rng.dirichlet(np.ones(CLASSES))
    (intercept, slope), x = rng.normal(0, 0.5, 2), rng.normal(size=AREAS)
    risks = rng.gamma(shape, rng.choice(ratios, AREAS, p=masses) * np.exp(intercept + slope * x) / shape)
    expected = rng.lognormal(np.log(20), 0.9, AREAS)
    observed = rng.poisson(expected * risks)
    if not observed.any():
        # These are refused. A choice that looks only at the data leaves the ranks uniform.
        return _from_the_priors(rng)
    areas = mapcore.Areas(ids=range(AREAS), observed=observed, expected=expected, covariates={"x": x})
    return areas, dict(zip(_PARAMETERS, (intercept, slope, shape, *ratios[1:], *masses), strict=True)), risks


def _rank(value: float, draws: np.ndarray, rng: np.random.Generator) -> float:
    """From 0 to 1. Ties, as of risks that round to 0, are broken at random."""
    return float(((draws < value).sum() + rng.uniform() * (1 + (draws == value).sum())) / (draws.size + 1))
