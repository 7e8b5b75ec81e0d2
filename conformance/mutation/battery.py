"""Quick fits that tell whether a mutant changes a result. They are no test: they compare mapcore with itself."""

import functools
import warnings

import attrs
import numpy as np
import pandas as pd
from scipy import sparse, spatial

# The least change that counts. EXACT is relative: ten times what conformance allows an iterative fit. The others are
# in posterior standard deviations: the error that an approximation may have, and what other random numbers would move.
EXACT, APPROXIMATE, SAMPLED = 1e-5, 0.1, 0.5


def _simulated(size, typical=6.0, spread=0.3):
    import mapcore

    rng = np.random.default_rng(size)
    xy = rng.uniform(0, 100, (size, 2))
    starts, ends = spatial.Delaunay(xy).vertex_neighbor_vertices
    expected, x = typical * rng.lognormal(0, 0.7, size), rng.normal(2, 3, size)
    risk = np.exp(spread * (np.sin(xy[:, 0] / 20) + x / 5 + rng.normal(size=size)))
    links = sparse.csr_array((np.ones(len(ends)), ends, starts))
    counts = {"observed": rng.poisson(expected * risk), "expected": expected}
    return mapcore.Areas(ids=range(size), **counts, coordinates=xy, neighbors=links, covariates={"x": x})


@functools.cache
def data(name):
    import mapcore

    if name in ("lip", "berlin"):
        return mapcore.read(f"example:{name}")
    if name == "covariate":
        return _simulated(40)
    if name in ("flat", "large"):
        return attrs.evolve(_simulated(20, spread=0) if name == "flat" else _simulated(5100), covariates={})
    base, rng = data("covariate"), np.random.default_rng(1)
    plain = attrs.evolve(base, covariates={})
    if name == "strata":
        people = rng.integers(200, 3000, (40, 3))
        cases = rng.poisson(people * [0.001, 0.002, 0.006] * rng.gamma(6, 1 / 6, (40, 1)))
        strata = mapcore.Strata(labels={"age": ["0-24", "25-64", "65+"]}, age="age", observed=cases, exposure=people)
        return attrs.evolve(plain, observed=cases.sum(axis=1), expected=None, population=people.sum(1), strata=strata)
    if name == "years":
        cells = pd.DataFrame({"id": np.arange(160) % 40, "time": 2001 + np.arange(160) // 40})
        cells[["east", "north", "expected"]] = np.tile(np.column_stack([base.coordinates + 200, base.expected]), (4, 1))
        risk = np.tile(base.observed + 3, 4) * rng.lognormal(np.arange(160) // 40 / 10, 0.25)
        cells["observed"] = rng.poisson(risk * cells["expected"] / (cells["expected"] + 3))
        pairs = {str(area): [str(other) for other in row] for area, row in enumerate(base.neighbors.tolil().rows)}
        return mapcore.read(cells, time="time", x="east", y="north", crs="planar", neighbors=pairs)
    people, low, part = np.ceil(base.expected * 6 + base.observed), base.observed < 5, base.coordinates[:, 0] // 45
    links = base.neighbors.toarray()
    changes = {
        "plain": {},
        "rates": {"expected": None, "population": people},
        "controls": {"expected": None, "population": people, "case_control": True},
        "weighted": {"weights": links * rng.uniform(0.5, 2, links.shape)},
        "lonlat": {"coordinates": base.coordinates / 10 + 40, "lonlat": True},
        "missing": {"observed": np.where(np.arange(40) % 13 == 5, np.nan, base.observed)},
        "parted": {"neighbors": links * (part[:, None] == part) * np.outer(*[np.arange(40) > 0] * 2)},
        "category": {"covariates": {"kind=b": base.covariates["x"] > 2}, "baselines": {"kind": "a"}},
        "suppressed": {
            "observed": np.where(low, np.nan, base.observed),
            "bounds": np.where(low[:, None], [0, 4], np.nan),
            "covariates": base.covariates,
        },
    }
    return attrs.evolve(plain, **changes[name])


def _each(limit, methods, names, *variants):
    for method in methods.split():
        for name in names.split():
            for options in variants or [{}]:
                yield f"{method} {name} {options}", (limit, method, name, options)


def _choices(option, values, **others):
    return [{option: value, **others} for value in values.split()]


def _closed_forms():
    yield from _each(EXACT, "crude smr", "rates", {"per": 100, "level": 0.9}, {"interval": "byar"}, {"fdr": 0.1})
    yield from _each(EXACT, "probability-map", "lip", *_choices("alternative", "choynowski greater less"))
    yield from _each(EXACT, "direct", "strata", *_choices("interval", "fay-feuer tiwari nchs dobson normal"))
    yield from _each(EXACT, "indirect", "strata", {}, {"mantel_stark": True})
    yield from _each(EXACT, "smr", "large missing")
    scores = "sqrt freeman-tukey arcsine anscombe"
    yield from _each(EXACT, scores, "rates", {"standardize": True}, {"standardize": False})
    yield from _each(EXACT, "eb-z", "lip flat", *_choices("variant", "bailey-gatrell assuncao-reis"))
    yield from _each(EXACT, "moran", "weighted", {}, {"weights": "given"}, {"alternative": "two-sided"})


def _smoothers():
    everyone = "local-mean local-median headbang spatial-rate kernel"
    yield from _each(EXACT, everyone, "rates missing lonlat")
    yield from _each(EXACT, "local-mean", "weighted", *_choices("weights", "population inverse-distance kernel given"))
    yield from _each(EXACT, "local-median headbang", "plain", *_choices("weights", "equal inverse-se", passes=3))
    yield from _each(EXACT, "spatial-rate", "weighted", *_choices("weights", "inverse-distance order given"))
    yield from _each(EXACT, "spatial-rate", "parted", {"min_exposure": 80})
    yield from _each(EXACT, "kernel", "plain", *_choices("kernel", "tricube triangular gaussian", bandwidth=30))
    yield from _each(EXACT, "kernel", "plain", *_choices("cross_validate", "bandwidth nearest"))
    yield from _each(EXACT, "spatial-filter", "plain controls", {"cell_size": 10}, {"centers": "areas", "radius": 25})
    yield from _each(EXACT, "age-adjusted-smoother", "strata")


def _fitted_priors():
    for limit, uncertainty in ((EXACT, "plug-in"), (APPROXIMATE, "full")):

        def fits(methods, names, *variants, limit=limit, uncertainty=uncertainty):
            return _each(limit, methods, names, *({"uncertainty": uncertainty} | each for each in variants or [{}]))

        yield from fits("heterogeneity eb-global eb-local eb-gamma eb-lognormal eb-car", "lip flat missing")
        yield from fits("heterogeneity eb-global", "rates", {"family": "binomial", "per": 100})
        yield from fits("heterogeneity", "berlin", {"mean": "1.1"}, {"weights": "efficient", "level": 0.8})
        yield from fits("eb-gamma eb-lognormal eb-car transitional", "covariate")
        yield from fits("eb-car", "plain", *_choices("form", "simultaneous normal"))
        yield from fits("eb-gamma transitional", "suppressed category")
        yield from fits("eb-gamma eb-lognormal", "large")
        yield from fits("npml transitional", "lip missing")
        yield from fits("npml tnpmpl", "covariate suppressed", {"components": "2", "starts": 2})
    plug_in = {"uncertainty": "plug-in"}
    yield from _each(
        EXACT, "heterogeneity", "berlin", *_choices("mean", "pooled simple", correction="unbiased", **plug_in)
    )
    yield from _each(EXACT, "eb-gamma", "covariate", {"estimation": "moments"} | plug_in)
    yield from _each(EXACT, "eb-gamma eb-lognormal", "strata", {"joint_age": True} | plug_in)
    yield from _each(EXACT, "eb-gamma eb-lognormal npml", "lip", *_choices("estimate", "median mode", **plug_in))
    yield from _each(EXACT, "eb-gamma", "lip", {"fdr": 0.05} | plug_in)
    yield from _each(EXACT, "npml", "berlin", {"components": "bic"} | plug_in, {"roughen": 5} | plug_in)
    yield from _each(EXACT, "tnpmpl", "plain", plug_in)
    yield from _each(APPROXIMATE, "eb-gamma npml", "berlin", {"estimate": "triple-goal"})
    yield from _each(SAMPLED, "eb-global eb-local eb-gamma eb-lognormal transitional", "plain", {"bootstrap": 100})


def _full_bayes():
    yield from _each(APPROXIMATE, "bym bym2 leroux", "covariate parted")
    yield from _each(APPROXIMATE, "bym2", "lip suppressed missing")
    yield from _each(SAMPLED, "latent-class", "covariate", {"classes": 2}, {"classes": 1})
    yield from _each(SAMPLED, "latent-class", "berlin", {"classes": 2, "modal_map": "optimum"})
    yield from _each(APPROXIMATE, "bym2", "rates", {"family": "binomial"})
    yield from _each(APPROXIMATE, "space-time", "years", *_choices("interaction", "none linear iid ar1", forecast=1))


def _clusters():
    """Their replicates are seeded, so the same random numbers give the same result."""
    few = {"replicates": 99}
    yield from _each(EXACT, "scan", "plain controls lonlat years", few | {"direction": "both"})
    yield from _each(EXACT, "scan", "covariate", few | {"shape": "flexible", "max_areas": 6})
    yield from _each(EXACT, "scan", "years", few | {"model": "permutation"}, few | {"analysis": "prospective"})
    yield from _each(SAMPLED, "scan", "plain years", few | {"null": "overdispersed"})
    yield from _each(EXACT, "tango local-moran", "plain")
    yield from _each(EXACT, "besag-newell", "plain", {"cases": 30})
    yield from _each(EXACT, "stone", "plain", {"source": "3"})


FITS = dict([*_closed_forms(), *_smoothers(), *_fitted_priors(), *_full_bayes(), *_clusters()])


def run(name, **more):
    import mapcore

    _, method, areas, options = FITS[name]
    with warnings.catch_warnings(action="ignore"):
        fit = mapcore.fit(method, data(areas), **options, **more)
    return {"areas": fit.areas, "parameters": fit.parameters, **fit.tables}, fit.summary
