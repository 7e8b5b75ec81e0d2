"""Sample the BYM family's reference posteriors with PyMC and nutpie. It takes a few minutes.

Usage: python conformance/references/bym_pymc.py [NAME]...        (needs pymc and nutpie)

The models share no code with mapcore's. Each field is a sum of eigenvectors from dense algebra, which needs no
constraint, sparse factorisation or interpolation.
"""

from importlib.metadata import version

import arviz
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg, special
from scipy.sparse.csgraph import connected_components
from stored_runs import criteria, record, summarise

from mapcore_conformance.cases.bym import PYMC_RUNS, RUNS

CHAINS, DRAWS = 4, 20_000
HYPERPARAMETERS = ("tau2", "sigma2", "rho", "sigma", "phi", "sigma_smooth", "sigma_region")


def intrinsic_root(links, scaled):
    """A square root of the intrinsic field's covariance, component by component. An island has variance 1."""
    count, labels = connected_components(links)
    blocks = []
    for label in range(count):
        inside = np.flatnonzero(labels == label)
        within = links[np.ix_(inside, inside)]
        values, vectors = np.linalg.eigh(np.diag(within.sum(axis=1)) - within)
        root = vectors[:, 1:] / np.sqrt(values[1:]) if len(inside) > 1 else np.ones((1, 1))
        if scaled:
            root /= np.sqrt(np.exp(np.log((root**2).sum(axis=1)).mean()))
        blocks.append(np.zeros((len(links), root.shape[1])))
        blocks[-1][inside] = root
    return np.hstack(blocks)


def variance(name, options):
    return pm.InverseGamma(name, options.get("variance_shape", 1), options.get("variance_scale", 0.01))


def bym(links, options):
    root = intrinsic_root(links, scaled=False)
    spatial, noise = pt.dot(root, pm.Normal("z", shape=root.shape[1])), pm.Normal("noise", shape=len(links))
    return pt.sqrt(variance("tau2", options)) * spatial + pt.sqrt(variance("sigma2", options)) * noise


def bym2(links, options):
    root = intrinsic_root(links, scaled=True)
    sigma, phi = pm.Exponential("sigma", -np.log(0.01)), pm.Uniform("phi", 0, special.expit(12))
    if options.get("mixing_prior", "pc") == "pc":
        excess = np.linalg.eigvalsh(root @ root.T) - 1
        rate = np.log(3) / np.sqrt((excess / 2 - np.log1p(excess / 2)).sum())
        distance = pt.sqrt((phi * excess - pt.log1p(phi * excess)).sum())
        slope = (phi * excess**2 / (1 + phi * excess)).sum() / (2 * distance)
        pm.Potential("complexity", pt.log(slope) - rate * distance)
    spatial, noise = pt.dot(root, pm.Normal("z", shape=root.shape[1])), pm.Normal("noise", shape=len(links))
    return sigma * (pt.sqrt(phi) * spatial + pt.sqrt(1 - phi) * noise)


def leroux(links, options):
    degrees = links.sum(axis=1)
    basis = linalg.null_space((degrees > 0)[None].astype(float))
    values, vectors = np.linalg.eigh(basis.T @ (np.diag(np.maximum(degrees, 1)) - links) @ basis)
    rho = pm.Uniform("rho", 0, 1)
    sds = pt.sqrt(variance("tau2", options) / (1 - rho + rho * np.maximum(values, 0)))
    return pt.dot(basis @ vectors, sds * pm.Normal("z", shape=len(values)))


def bends(values):
    """The curve's columns at the areas and then at 101 even points. The splines are shifts of one cubic."""
    at = np.append(values, np.linspace(values.min(), values.max(), 101))
    distance = np.abs(20 * (at[:, None] - values.min()) / np.ptp(values) - np.arange(-1, 22))
    splines = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    columns = splines @ linalg.pinv(np.diff(np.eye(23), 2, axis=0))
    slopes, intercepts = np.polyfit(values, columns[: len(values)], 1)
    columns -= intercepts + np.outer(at, slopes)
    return at - values.mean(), columns / np.sqrt((columns[: len(values)] ** 2).sum() / len(values))


def log_likelihoods(areas, log_risk, xp):
    """One array for the known counts and one for the hidden ones, in numpy or pytensor."""
    known, hidden = np.flatnonzero(np.isfinite(areas.observed)), np.flatnonzero(areas.suppressed)

    def poisson(count, rows):
        log_mean = log_risk[..., rows] + np.log(areas.exposure[rows])
        return count * log_mean - xp.exp(log_mean) - special.gammaln(count + 1)

    parts = [poisson(areas.observed[known], known)]
    if len(hidden):
        ((least, most),) = np.unique(areas.bounds[hidden], axis=0)
        mean, counts = xp.exp(log_risk[..., hidden]) * areas.exposure[hidden], np.arange(least, most + 1)
        parts.append(xp.log((mean[..., None] ** counts / special.factorial(counts)).sum(axis=-1)) - mean)
    return parts


def run(method, areas, options):
    used = areas.has_data
    threshold = areas.pooled_rate(used)
    with pm.Model() as model:
        intercept = pm.Flat("level") + np.log(threshold)
        log_risk = {"bym": bym, "bym2": bym2, "leroux": leroux}[method](areas.neighbors.toarray(), options)
        for name, values in areas.covariates.items():
            slope = pm.Normal(name, 0, options.get("coefficient_sd", 10) / values[used].std())
            log_risk, intercept = log_risk + slope * values, intercept - slope * values[used].mean()
            if name in areas.smooth:
                centred, columns = bends(values)
                bend = pm.Exponential("sigma_smooth", -np.log(0.01)) * pt.dot(columns, pm.Normal("w", shape=21))
                pm.Deterministic("curves", (slope * centred + bend)[len(areas) :])
                log_risk += bend[: len(areas)]
        if options.get("region_effect"):
            region = np.unique(areas.within, return_inverse=True)[1]
            effects = pm.Exponential("sigma_region", -np.log(0.01)) * pm.Normal("r", shape=len(set(region)))
            log_risk += pm.Deterministic("region_effects", effects)[region]
        log_risk = pm.Deterministic("log_risk", log_risk + pm.Deterministic("intercept", intercept))
        pm.Potential("counts", sum(part.sum() for part in log_likelihoods(areas, log_risk, pt)))
    names = ["intercept", *areas.covariates, *(name for name in HYPERPARAMETERS if name in model)]
    tables = [name for name in ("curves", "region_effects") if name in model]
    compiled = nutpie.compile_pymc_model(model, var_names=["log_risk", *names, *tables])
    trace = nutpie.sample(compiled, chains=CHAINS, draws=DRAWS, cores=1, seed=1, target_accept=0.9, progress_bar=False)

    log_risks = trace.posterior["log_risk"].to_numpy().reshape(CHAINS * DRAWS, -1)
    sizes = arviz.ess(trace, var_names=["log_risk", *names])
    return {
        "versions": {name: version(name) for name in ("pymc", "nutpie")},
        "draws": CHAINS * DRAWS,
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "least effective size of a risk": int(sizes["log_risk"].min()),
        "least effective size of a parameter": int(min(sizes[name] for name in names)),
        "areas": summarise(np.exp(log_risks)) | {"exceedance": (log_risks > np.log(threshold)).mean(axis=0)},
        "parameters": summarise(np.column_stack([trace.posterior[name].to_numpy().ravel() for name in names])),
        "criteria": criteria(lambda draws: log_likelihoods(areas, draws, np), log_risks),
        **{name: summarise(trace.posterior[name].to_numpy().reshape(CHAINS * DRAWS, -1)) for name in tables},
    }


if __name__ == "__main__":
    record(PYMC_RUNS, RUNS, run)
