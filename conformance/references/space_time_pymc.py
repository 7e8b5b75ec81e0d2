"""Sample the reference posteriors of `space-time` and of the binomial family with PyMC and nutpie. It takes minutes.

Usage: python conformance/references/space_time_pymc.py [NAME]...        (needs pymc and nutpie)

The models share no code with mapcore's. Each effect is a sum of eigenvectors from dense algebra, and each table is
worked out draw by draw. Arrays of cells have a row for each area and a column for each period, forecasts included.
"""

from importlib.metadata import version

import arviz
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from bym_pymc import intrinsic_root
from bym_pymc import log_likelihoods as poisson_log_likelihoods
from scipy import special
from stored_runs import criteria, record, summarise

from mapcore_conformance.cases.space_time import PYMC_RUNS, RUNS

CHAINS, TUNE, DRAWS = 4, 1000, 20_000
HYPERPARAMETERS = ("sigma", "phi", "sigma_time", "sigma_interaction", "rho_time")


def normal(name, sds, information):
    """Normal(0, sds), centred as far as the data's rough `information` outweighs the prior. That only helps mixing."""
    widening = pt.sqrt(1 + information * sds**2)
    return sds / widening * pm.Normal(name, 0, widening, shape=len(information))


def area_effects(links, sigma, information):
    root, phi = intrinsic_root(links, scaled=True), pm.Uniform("phi", 0, 1)
    values, vectors = np.linalg.eigh(root @ root.T)
    values = np.where(values > 1e-9, values, 0)
    # The intercept takes up what the data say about the level.
    information = information @ vectors**2 * (values > 0)
    return pt.dot(vectors, normal("area", sigma * pt.sqrt(phi * values + 1 - phi), information))


def period_effects(known, ahead, sigma, information):
    """The walk is centred and scaled over the known periods, and goes on with steps of the same size."""
    root = intrinsic_root(np.eye(known, k=1) + np.eye(known, k=-1), scaled=True)
    sds = np.linalg.norm(root, axis=0)
    walk = pt.dot(root / sds, normal("period", sigma * sds, information @ (root / sds) ** 2))
    if not ahead:
        return walk
    step = sigma * np.linalg.norm(root[1] - root[0])
    return pt.concatenate([walk, walk[-1] + step * pt.cumsum(pm.Normal("steps", shape=ahead))])


def interactions(kind, links, known, ahead):
    """With a standard deviation of 1."""
    periods = np.arange(known + ahead)
    if kind == "linear":
        return pm.Normal("e", shape=(len(links), 1)) * (periods - periods[:known].mean()) / periods[:known].std()
    if kind == "spatial":
        root = intrinsic_root(links, scaled=True)
        shocks = pt.dot(root, pm.Normal("e", shape=(root.shape[1], len(periods))))
    else:
        shocks = pm.Normal("e", shape=(len(links), len(periods)))
    if kind == "iid":
        return shocks
    rho, columns = pm.Uniform("rho_time", -1, 1), [shocks[:, 0]]
    for period in periods[1:]:
        columns.append(rho * columns[-1] + pt.sqrt(1 - rho**2) * shocks[:, period])
    return pt.stack(columns, axis=1)


def binomial_log_likelihoods(areas, logit, xp):
    """One array for the known counts and one for the hidden ones, in numpy or pytensor."""

    def binomial(count, rows):
        trials, odds = areas.exposure[rows], logit[..., rows]
        ways = special.gammaln(trials + 1) - special.gammaln(count + 1) - special.gammaln(trials - count + 1)
        return ways + count * odds - trials * xp.log1p(xp.exp(odds))

    known, hidden = np.flatnonzero(np.isfinite(areas.observed)), np.flatnonzero(areas.suppressed)
    parts = [binomial(areas.observed[known], known)]
    if len(hidden):
        ((least, most),) = np.unique(areas.bounds[hidden], axis=0)
        parts.append(xp.log(sum(xp.exp(binomial(count, hidden)) for count in np.arange(least, most + 1))))
    return parts


FAMILIES = {
    "poisson": (np.log, np.exp, poisson_log_likelihoods),
    "binomial": (special.logit, special.expit, binomial_log_likelihoods),
}


def build(areas, options, known, ahead):
    link, _, log_likelihoods = FAMILIES[options.get("family", "poisson")]
    links = (areas if areas.time is None else areas.in_period(0)).neighbors.toarray()
    used, rate = areas.has_data, -np.log(0.01) / options.get("sigma_limit", 1)
    information = np.nan_to_num(areas.observed).reshape(-1, known)
    with pm.Model() as model:
        intercept = pm.Flat("level") + link(areas.pooled_rate(used))
        predictor = area_effects(links, pm.Exponential("sigma", rate), information.sum(axis=1))[:, None]
        if areas.time is not None:
            predictor += period_effects(known, ahead, pm.Exponential("sigma_time", rate), information.sum(axis=0))
        if (kind := options.get("interaction", "none")) != "none":
            predictor += pm.Exponential("sigma_interaction", rate) * interactions(kind, links, known, ahead)
        for name, values in areas.covariates.items():
            slope = pm.Normal(name, 0, 10 / values[used].std())
            predictor += slope * np.pad(values.reshape(-1, known), [(0, 0), (0, ahead)], "edge")
            intercept -= slope * values[used].mean()
        predictor = pm.Deterministic("predictor", predictor + pm.Deterministic("intercept", intercept))
        pm.Potential("counts", sum(part.sum() for part in log_likelihoods(areas, predictor[:, :known].ravel(), pt)))
    return model


def tables(areas, predictors, known, link, inverse, threshold):
    exposure = np.full(predictors.shape[1:], np.nan)
    exposure[:, :known] = np.where(areas.has_data, areas.exposure, np.nan).reshape(-1, known)
    weights = pd.DataFrame(exposure).ffill(axis=1).bfill(axis=1).to_numpy()
    trend = (inverse(predictors) * weights).sum(axis=1) / weights.sum(axis=0)
    steps = np.arange(known) - (known - 1) / 2
    slopes, of_map = (values[..., :known] @ steps / (steps @ steps) for values in (predictors, link(trend)[:, None]))
    return {
        "trend": with_exceedance(trend, threshold),
        "persistent": with_exceedance(inverse(predictors[..., :known].mean(axis=2)), threshold),
        "changes": percent_changes(slopes) | {"exceedance": (slopes > of_map).mean(axis=0)},
        "map_change": percent_changes(of_map),
    }


def with_exceedance(risks, threshold):
    return summarise(risks) | {"exceedance": (risks > threshold).mean(axis=0)}


def percent_changes(slopes):
    changes = {name: 100 * np.expm1(values) for name, values in summarise(slopes).items()}
    return changes | {"sd": 100 * np.exp(slopes).std(axis=0)}


def run(method, areas, options):
    link, inverse, log_likelihoods = FAMILIES[options.get("family", "poisson")]
    known, ahead = 1 if areas.time is None else len(areas.time.labels), options.get("forecast", 0)
    assert areas.time is None or (areas.time.period.reshape(-1, known) == np.arange(known)).all()
    threshold = areas.pooled_rate(areas.has_data) if areas.expected is None else 1
    model = build(areas, options, known, ahead)
    names = ["intercept", *areas.covariates, *(name for name in HYPERPARAMETERS if name in model)]
    compiled = nutpie.compile_pymc_model(model, var_names=["predictor", *names])
    settings = {"chains": CHAINS, "tune": TUNE, "draws": DRAWS, "target_accept": 0.9}
    trace = nutpie.sample(compiled, **settings, cores=1, seed=1, save_warmup=False, progress_bar=False)

    predictors = np.concatenate(trace.posterior["predictor"].to_numpy())
    fitted = predictors[..., :known].reshape(len(predictors), -1)
    sizes, r_hats = (measure(trace, var_names=["predictor", *names]) for measure in (arviz.ess, arviz.rhat))
    return {
        "versions": {name: version(name) for name in ("pymc", "nutpie")},
        "draws": CHAINS * DRAWS,
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "largest R-hat": round(max(float(values.max()) for values in r_hats.values()), 4),
        "least effective size of a risk": int(sizes["predictor"].min()),
        "least effective size of a parameter": int(min(sizes[name] for name in names)),
        "areas": with_exceedance(inverse(predictors).reshape(len(predictors), -1), threshold),
        "parameters": summarise(np.column_stack([trace.posterior[name].to_numpy().ravel() for name in names])),
        "criteria": criteria(lambda draws: log_likelihoods(areas, draws, np), fitted),
        **(tables(areas, predictors, known, link, inverse, threshold) if method == "space-time" else {}),
    }


if __name__ == "__main__":
    record(PYMC_RUNS, RUNS, run)
