"""What `latent-class` derives from its draws of the parameters, against Bayes' rule applied to those same draws."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore


@pytest.mark.parametrize("classes", [2, 3])
def test_risks_classes_and_parameters(classes, random_map):
    rng, areas = np.random.default_rng(0), random_map(30, 4, typical=8)
    x, people = rng.normal(1, 2, 30), 500 * areas.expected
    cases = rng.poisson(areas.expected * rng.choice([0.6, 2.5], 30) * np.exp(0.1 * x))
    areas = attrs.evolve(areas, observed=cases, expected=None, population=people, covariates={"x": x})
    fit = mapcore.fit("latent-class", areas, classes=classes, chains=2, draws=300, tune=50, level=0.8)
    drawn = {name: values.reshape(600, -1) for name, values in fit.draws.items()} | {"ratio_1": np.ones((600, 1))}
    # The axes are class, draw and area.
    ratios, masses = (np.array([drawn[f"{name}_{k + 1}"] for k in range(classes)]) for name in ("ratio", "mass"))
    shape, rate = drawn["shape"], drawn["shape"] / (ratios * np.exp(drawn["intercept"] + drawn["x"] * x))
    joint = masses * stats.nbinom.pmf(cases, shape, rate / (rate + people))
    chances, law = joint / joint.sum(axis=0), stats.gamma(shape + cases, scale=1 / (rate + people))

    def average(values):
        return (chances * values).sum(axis=0).mean(axis=0)

    # Exposures are rounded to 30 bits.
    mean = average(law.mean())
    assert_allclose(fit.areas["estimate"], mean, rtol=1e-6)
    assert_allclose(fit.areas["sd"] ** 2, average(law.var() + (law.mean() - mean) ** 2), rtol=1e-6)
    assert_allclose(fit.tables["probabilities"].iloc[:, 1:], chances.mean(axis=1).T, atol=1e-6)
    assert fit.summary["elpd_loo"] == pytest.approx(-np.log((1 / joint.sum(axis=0)).mean(axis=0)).sum(), rel=1e-6)
    # Given the parameters, each drawn risk is at a uniform place in its mixture.
    assert stats.kstest((chances * law.cdf(drawn["risk"])).sum(axis=0).ravel(), "uniform").pvalue > 1e-4
    assert_allclose(fit.areas[["lower", "upper"]].T, np.quantile(drawn["risk"], [0.1, 0.9], axis=0))
    for name, row in fit.parameters.set_index("name").iterrows():
        assert_allclose([row["lower"], row["upper"]], np.quantile(drawn[name], [0.1, 0.9]))
        centre = np.median if name == "shape" or name.startswith("ratio") else np.mean
        assert row["estimate"] == pytest.approx(centre(drawn[name]))
