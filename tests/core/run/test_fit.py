from typing import Literal

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mapcore
from mapcore import MapcoreWarning, Method, MethodError, Result, option
from mapcore.posterior import Gamma


@attrs.frozen(kw_only=True)
class Options:
    strength: float = option(2.0, "Cases in the prior.", above=0)
    style: Literal["plain", "fancy"] = option("plain", "Style.")


def shrink(areas, options, settings):
    return Gamma(shape=areas.observed + options.strength, rate=areas.exposure + 1)


OUTSIDER = Method(name="outsider", summary="A third party's method.", fit=shrink, options=Options)


def test_a_bare_posterior_gets_every_column(chain):
    fit = mapcore.fit(OUTSIDER, chain([3, 9], [99, 199]), strength=1, per=100, level=0.8)
    law = stats.gamma([4, 10], scale=[1, 0.5])
    columns = ["id", "observed", "population", "raw", "estimate", "sd", "lower", "upper", "exceedance", "note"]
    assert list(fit.areas) == columns
    overall = 100 * 12 / 298
    expected = [[300 / 99, 900 / 199], law.mean(), law.std(), law.ppf(0.1), law.ppf(0.9), law.sf(overall)]
    assert_allclose(fit.areas[columns[3:9]].T, expected)
    assert fit.summary["options"] == {"strength": 1, "style": "plain", "per": 100, "level": 0.8} | {
        "threshold": pytest.approx(overall)
    }


def test_a_threshold_is_in_the_units_of_the_estimate(chain):
    fit = mapcore.fit(OUTSIDER, chain([3], [99]), per=100, threshold=6)
    assert fit.areas["exceedance"][0] == pytest.approx(stats.gamma(5).sf(6))


def test_per_does_not_scale_a_relative_risk(chain):
    with pytest.warns(MapcoreWarning, match="--per applies to rates"):
        assert mapcore.fit("smr", chain([3], expected=[2]), per=100).areas["estimate"][0] == 1.5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"strenght": 1}, ("Did you mean 'strength'",)),
        ({"strength": 0}, ("--strength", "above 0", "got 0")),
        ({"strength": "much"}, ("--strength", "a number")),
        ({"strength": np.nan}, ("--strength", "a number")),
        ({"style": "fancey"}, ("Did you mean 'fancy'",)),
        ({"level": 95}, ("--level", "below 1", "got 95")),
        ({"seed": 1.5}, ("whole number",)),
    ],
)
def test_bad_options_are_refused(options, words, chain, refused):
    with refused(*words):
        mapcore.fit(OUTSIDER, chain([1], [9]), **options)


def test_needs_are_checked(refused):
    berlin = mapcore.read("example:berlin")
    for need, remedy in (("neighbors", "--neighbors"), ("coordinates", "--x"), ("strata", "--age")):
        with refused("outsider needs", remedy):
            mapcore.fit(attrs.evolve(OUTSIDER, needs={need}), berlin)


def test_unused_covariates_are_not_ignored_silently(chain):
    with pytest.warns(MapcoreWarning, match="ignores z"):
        mapcore.fit(OUTSIDER, chain([1, 2], [9, 9], covariates={"z": [0, np.nan]}))


def test_an_area_without_a_covariate_has_no_estimate(random_map):
    z = np.random.default_rng(0).normal(size=40)
    z[7] = np.nan
    areas = random_map(40, 1, covariates={"z": z})
    fit, without = mapcore.fit("eb-gamma", areas), mapcore.fit("eb-gamma", areas.take(~np.isnan(z)))
    assert np.isnan(fit.areas["estimate"][7])
    assert fit.areas["note"][7] == "no value for z"
    assert_allclose(fit.areas["estimate"].dropna(), without.areas["estimate"])


@pytest.mark.slow
def test_one_way_links_become_two_way_only_where_needed(chain):
    one_way = chain([1, 20, 3, 40], [100, 400, 200, 500], neighbors=np.eye(4, k=1))
    with pytest.warns(MapcoreWarning, match="3 one-way links"):
        fit = mapcore.fit("eb-car", one_way)
    assert fit.areas.equals(mapcore.fit("eb-car", chain([1, 20, 3, 40], [100, 400, 200, 500])).areas)
    assert mapcore.fit("eb-local", one_way).areas["estimate"][3] == pytest.approx(0.08)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: [1, 2], "not a Result"),
        (lambda *_: Result(), "neither"),
        (lambda *_: Result(estimate=[1]), "shape"),
        (lambda *_: Result(estimate=[1, np.nan]), "NaN"),
        (lambda *_: Result(estimate=[1, -1]), "negative"),
        (lambda *_: Result(estimate=[1, 1], columns={"observed": [0, 0]}), "belong to mapcore"),
        (lambda areas, *_: areas.observed.fill(0), "read-only"),
    ],
)
def test_a_faulty_method_is_named(function, words, chain):
    with pytest.raises(MethodError, match=f"outsider.*{words}"):
        mapcore.fit(attrs.evolve(OUTSIDER, fit=function), chain([1, 2], [9, 9]))


def test_descriptors_reject_mistakes():
    with pytest.raises(ValueError, match="neighbours"):
        attrs.evolve(OUTSIDER, needs={"neighbours"})

    @attrs.frozen
    class Clash:
        level: int = 1

    with pytest.raises(ValueError, match="level"):
        attrs.evolve(OUTSIDER, options=Clash)


def test_the_checksum_follows_the_values(chain):
    sums = [mapcore.fit("crude", chain(counts, [9, 9])).summary["checksum"] for counts in ([1, 2], [1.0, 2.0], [2, 1])]
    assert sums[0] == sums[1] != sums[2]


@pytest.mark.parametrize(("cases", "is_common"), [(9, False), (11, True)])
def test_a_common_event_is_warned_of(cases, is_common, chain):
    notes = mapcore.fit("crude", chain([cases] * 3, [100] * 3)).summary["notes"]
    assert ("common-event" in [note.code for note in notes]) == is_common


def test_a_binomial_family_needs_no_such_warning(chain):
    notes = mapcore.fit("eb-global", chain([30, 50, 70], [100] * 3), family="binomial").summary["notes"]
    assert "common-event" not in [note.code for note in notes]
