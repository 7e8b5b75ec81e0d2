import numpy as np
import pytest
from numpy.testing import assert_allclose

import mapcore

NAMES = ["sqrt", "freeman-tukey", "arcsine", "anscombe", "eb-z"]


@pytest.mark.parametrize(
    ("method", "options", "first"),
    [
        ("sqrt", {"per": 100}, 5),
        ("sqrt", {"standardize": True}, 2 * (3 - np.sqrt(18))),
        ("freeman-tukey", {"per": 100}, 10 * (3 + np.sqrt(10)) / 6),
        ("freeman-tukey", {"standardize": True}, 3 + np.sqrt(10) - np.sqrt(73)),
        ("arcsine", {}, 12 * (np.pi / 6 - np.pi / 4)),
        ("arcsine", {"standardize": False}, np.pi / 6),
        ("anscombe", {"standardize": False}, np.arcsin(np.sqrt(75 / 294))),
    ],
)
def test_formulas_by_hand(method, options, first, chain):
    fit = mapcore.fit(method, chain([9, 41], [36, 64]), **options)
    assert fit.areas["estimate"][0] == pytest.approx(first)
    assert fit.areas["raw"][0] == 0.25 * options.get("per", 1)


@pytest.mark.parametrize("method", NAMES)
def test_standardised_scores_have_variance_1_in_small_and_large_areas(method):
    rng = np.random.default_rng(0)
    people = np.repeat([2_000, 200_000], 10_000)
    risk = rng.gamma(20, 0.01 / 20, 20_000) if method == "eb-z" else 0.01
    areas = mapcore.Areas(ids=range(20_000), observed=rng.binomial(people, risk), population=people)
    fit = mapcore.fit(method, areas, **({} if method == "eb-z" else {"standardize": True}))
    # The sampling error is 1.4%, and the approximation's own about 2% at 20 expected cases.
    assert_allclose(fit.areas["estimate"].to_numpy().reshape(2, -1).var(axis=1), 1, atol=0.06)


@pytest.mark.parametrize("method", NAMES)
def test_scores_are_labelled_and_have_no_intervals(method, chain):
    fit = mapcore.fit(method, chain([3, np.nan, 9], [50, 50, 60]))
    assert (fit.summary["measure"], "lower" in fit.areas) == ("score", False)
    assert any("not risks" in note for note in fit.summary["notes"])
    assert fit.areas["estimate"].isna().tolist() == [False, True, False]


def test_both_rules_for_a_negative_variance(chain):
    people = np.array([10, 1000, 1000])
    mean, rate = 21 / 2010, np.array([0, 0.011, 0.01])
    variance = people @ (rate - mean) ** 2 / 2010 - mean / 670
    floored, kept = (
        mapcore.fit("eb-z", chain([0, 11, 10], people), variant=name).areas["estimate"]
        for name in ("bailey-gatrell", "assuncao-reis")
    )
    assert_allclose(floored, (rate - mean) / np.sqrt(mean / people))
    assert_allclose(kept, (rate - mean) / np.sqrt(mean / people + [variance, 0, 0]))


def test_angles_need_proportions(chain, refused):
    with refused("--population"):
        mapcore.fit("arcsine", mapcore.read("example:lip"))
    with refused("more cases than people in 2"):
        mapcore.fit("anscombe", chain([1, 9], [5, 5]))
