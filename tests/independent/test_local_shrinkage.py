"""`eb-local` on a map with areas that lack data, against its formulas applied to one neighbourhood at a time."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore


@pytest.fixture(scope="module")
def gapped(random_map):
    areas = random_map(30, 5, typical=12)
    return attrs.evolve(areas, observed=np.where(np.arange(30) % 7 == 2, np.nan, areas.observed))


def test_marshalls_moments_count_only_areas_with_data(gapped):
    known, rows = ~np.isnan(gapped.observed), []
    for area, window in enumerate(gapped.neighbors.toarray() + np.eye(30) > 0):
        cases, expected = gapped.observed[window & known], gapped.expected[window & known]
        mean = cases.sum() / expected.sum()
        variance = max(np.average((cases / expected - mean) ** 2, weights=expected) - mean / expected.mean(), 0)
        own, exposure = (gapped.observed[area], gapped.expected[area]) if known[area] else (0, 0)
        estimate = mean + variance * (own - mean * exposure) / (variance * exposure + mean)
        # No posterior is surer than the whole neighbourhood.
        rate = min(exposure + mean / variance, expected.sum()) if variance else expected.sum()
        law = stats.gamma(estimate * rate, scale=1 / rate)
        rows.append([mean, variance, estimate, law.std(), *law.interval(0.95), law.sf(1)])
    fit = mapcore.fit("eb-local", gapped, uncertainty="plug-in")
    columns = [
        fit.tables["priors"][["mean", "variance"]],
        fit.areas[["estimate", "sd", "lower", "upper", "exceedance"]],
    ]
    # Only rounding differs.
    assert_allclose(np.hstack(columns), rows, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("method", ["eb-local", "eb-global", "eb-gamma", "eb-lognormal", "heterogeneity", "npml"])
def test_an_area_without_data_tells_the_others_nothing(method, gapped):
    known = ~np.isnan(gapped.observed)
    whole, without = mapcore.fit(method, gapped).areas[known], mapcore.fit(method, gapped.take(known)).areas
    columns = ["estimate", "sd", "lower", "upper"]
    # The grids of the two fits may differ, by far less than the averages' own error of 0.05 sd.
    assert_allclose(
        (whole[columns].to_numpy() - without[columns].to_numpy()) / without[["sd"]].to_numpy(), 0, atol=0.01
    )
