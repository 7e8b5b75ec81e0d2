import json

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from scipy import signal

import mapcore
from mapcore import Method, Parameter, Result
from mapcore.numerics._diagnostics import diagnose
from mapcore.posterior import Draws


def autoregression(memory, shape, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=shape), axis=1)


def sampler(mean):
    def fit(areas, options, settings):
        risk = np.exp(autoregression(0.2, (*mean.shape, len(areas))))
        posterior = Draws(draws=risk.reshape(-1, len(areas)))
        return Result(
            posterior=posterior,
            parameters=[Parameter("mean", mean.mean())],
            draws={"mean": mean, "risk": risk},
            mcmc=True,
        )

    return Method(name="sampler", summary="", fit=fit)


@pytest.fixture
def fit(chain):
    return mapcore.fit(sampler(autoregression(0.3, (4, 500))), chain([1, np.nan, 3], [9] * 3), per=10)


def test_effective_size_of_a_known_process():
    # An autoregression with memory m has (1 - m) / (1 + m) effective draws for each; the estimate's error is 4%.
    assert diagnose(autoregression(0.6, (4, 10_000, 1)))["ess_bulk"][0] == pytest.approx(10_000, rel=0.12)


def test_convergence_is_judged_from_the_draws(fit, chain):
    assert fit.summary["converged"]
    assert list(fit.parameters)[-3:] == ["r_hat", "ess_bulk", "ess_tail"]
    apart = autoregression(0.3, (4, 500)) + np.array([[0], [0], [0], [1]])
    for draws in (apart, apart[:2, :100]):
        with pytest.warns(mapcore.MapcoreWarning, match="have not converged"):
            assert not mapcore.fit(sampler(draws), chain([1], [9])).summary["converged"]


def test_draws_are_in_the_units_of_the_estimate_and_open_as_netcdf(fit):
    fit.write("draws.nc")
    with xarray.open_dataset("draws.nc", group="posterior", engine="h5netcdf") as stored:
        assert stored["area"].values.tolist() == ["1", "2", "3"]
        assert_allclose(stored["risk"].values.mean(axis=(0, 1)), fit.areas["estimate"])


def test_suppression_removes_the_draws(chain, refused):
    with refused("no draws"):
        mapcore.fit(sampler(autoregression(0, (4, 500))), chain([1, 9], [9, 9]), suppress_below=5).write("draws.nc")


@pytest.mark.slow
def test_rs_posterior_reads_the_draws_and_agrees_on_diagnostics(rscript, chain):
    for length, memory in ((301, 0.9), (200, -0.5), (12, 0.99)):
        mean = np.round(autoregression(memory, (3, length)), 1)
        fit = mapcore.fit(sampler(mean), chain([1, 3], [9] * 2))
        fit.write("draws.rds", table="draws")
        theirs = rscript(
            """draws <- readRDS("draws.rds"); stopifnot(posterior::is_draws_df(draws), posterior::nchains(draws) == 3)
            found <- posterior::summarise_draws(draws, "rhat", "ess_bulk", "ess_tail")
            cat(jsonlite::toJSON(unname(sapply(found[-1], as.numeric)), digits = NA))"""
        )
        ours = diagnose(np.dstack([mean, fit.draws["risk"]]))
        assert_allclose(np.transpose(list(ours.values())), json.loads(theirs), rtol=1e-8)


@pytest.mark.slow
def test_chains_are_the_same_on_any_number_of_jobs():
    def advance(rng):
        return rng, rng.normal()

    runs = [
        mapcore.run_chains(advance, [np.random.default_rng(k) for k in range(3)], 4, mapcore.Settings(jobs=jobs))
        for jobs in (1, 2)
    ]
    assert runs[0] == runs[1] == [np.random.default_rng(k).normal(size=4).tolist() for k in range(3)]
