"""The rows of the manual's table for esda that the conformance suite does not cover."""

from importlib import resources

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapcore


@pytest.fixture(scope="module")
def esda(lacking):
    try:
        import esda.smoothing
    except ImportError:
        lacking("esda is not installed")
    return esda


def estimates(method, areas, **options):
    return mapcore.fit(method, areas, **options).areas["estimate"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_plain_counts(esda):
    from libpysal.weights import W

    sids, peer = mapcore.read("example:sids"), esda.smoothing
    cases, people = np.array(sids.observed), np.array(sids.population)
    graph = W(
        {i: np.flatnonzero(row).tolist() for i, row in enumerate(sids.neighbors.toarray())}, id_order=list(range(100))
    )
    theirs = {
        "smr": peer.Excess_Risk(cases, people).r,
        "probability-map": peer.choynowski(cases, people, 100),
        "eb-z": peer.assuncao_rate(cases, people),
        "eb-global": peer.Empirical_Bayes(cases, people).r,
        "eb-local": peer.Spatial_Empirical_Bayes(cases, people, graph).r,
    }
    for method, values in theirs.items():
        # esda takes an upper tail as 1 minus the lower.
        assert_allclose(estimates(method, sids), np.ravel(values), rtol=1e-8, atol=1e-14, err_msg=method)
    moran = mapcore.fit("moran", sids).parameters["estimate"][0]
    assert moran == pytest.approx(esda.Moran_Rate(cases, people, graph, permutations=0).I, rel=1e-8)


def test_strata(esda):
    areas = mapcore.read(resources.files("mapcore_conformance") / "data" / "strata.csv", age="age")
    size, peer = len(areas), esda.smoothing
    cases, people = areas.strata.observed.flatten(), areas.strata.exposure.flatten()
    pooled = [np.tile(table.sum(axis=0), size) for table in (areas.strata.observed, areas.strata.exposure)]
    assert_allclose(estimates("crude", areas), peer.crude_age_standardization(cases, people, size))
    indirect = mapcore.fit("indirect", areas)
    assert_allclose(indirect.areas["estimate"], peer.standardized_mortality_ratio(cases, people, *pooled, size))
    rates = np.array(peer.indirect_age_standardization(cases, people, *pooled, size))[:, 0]
    assert_allclose(
        indirect.areas["estimate"] * indirect.parameters.set_index("name")["estimate"]["reference_rate"], rates
    )
    standard = np.tile(mapcore.standard_shares(areas.strata, "who2000")[1]["share"], size)
    direct = mapcore.fit("direct", areas).areas[["estimate", "lower", "upper"]]
    assert_allclose(direct, peer.direct_age_standardization(cases, people, standard, size))
