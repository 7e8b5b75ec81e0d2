"""Checks of the counts' distribution: calibration, outliers, and whether Poisson suits the event."""

import warnings

import numpy as np
from scipy import special

from mapcore.numerics import Array

from .finding import FALSE_ALARMS, FEWEST_AREAS, OK, WARNING, Finding, not_checked, some_of
from .held_out import Predictions
from .subject import Subject

COMMON_SHARE = 0.1
# A fitted prior all but forces the level and the spread to be right, so the shape gets most of the false alarms.
_SHARES = {"shape": 0.7, "spread": 0.2, "level": 0.1}


def calibration(subject: Subject, predictions: Predictions) -> Finding:
    """Are the counts' normal scores a standard normal sample? The value is a weighted Bonferroni p-value."""
    scores = predictions.tails.random_scores(np.random.default_rng(subject.settings.seed))
    if subject.fits_periods_apart:
        # An area's cells stray alike, so one of them stands for it.
        assert subject.areas.time is not None
        order = np.random.default_rng(subject.settings.seed).permutation(len(scores))
        scores = scores[order[np.unique(subject.areas.time.area[predictions.rows[order]], return_index=True)[1]]]
        if len(scores) < FEWEST_AREAS:
            return not_checked("There are too few areas with data.")
    p_values = {name: p_value / _SHARES[name] for name, p_value in _normality(scores).items()}
    worst = min(p_values, key=lambda name: p_values[name])
    if (p_value := min(p_values[worst], 1)) >= FALSE_ALARMS:
        return Finding(p_value, OK)
    rivals = subject.others("npml", "bym2", "eb-gamma")
    if worst == "shape":
        advice = (
            "The counts do not have the shape that the model predicts. Look for outliers and for zeros that stand "
            f"for missing counts, or fit {rivals}."
        )
    elif worst == "level":
        side = "low" if scores.mean() > 0 else "high"
        advice = f"The predictions are too {side} on the whole. Fit {rivals}."
    elif scores.std() > 1:
        advice = f"The counts vary more than the model predicts, so its intervals are too narrow. Fit {rivals}."
    else:
        advice = (
            "The counts vary less than the model predicts. Make sure that they are neither smoothed nor modelled; "
            f"for a common event fit eb-global --family binomial, and otherwise {rivals}."
        )
    return Finding(p_value, WARNING, advice)


def _normality(scores: Array) -> dict[str, float]:
    from scipy.stats import shapiro

    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # Its p-value is only approximate above 5,000 values, which is enough here.
        shape = shapiro(scores).pvalue
    size = len(scores)
    smaller = special.chdtr(size - 1, size * scores.var())
    level = 2 * special.ndtr(-abs(scores.mean()) * np.sqrt(size))
    return {"shape": shape, "spread": 2 * min(smaller, 1 - smaller), "level": level}


def are_outliers(predictions: Predictions) -> Array:
    """By Bonferroni's rule, so that the rate of false alarms holds for the whole map."""
    return predictions.p_values < FALSE_ALARMS / len(predictions.rows)


def outliers(subject: Subject, predictions: Predictions) -> Finding:
    if not (count := int(are_outliers(predictions).sum())):
        return Finding(0, OK)
    areas, rows = subject.areas, predictions.rows[np.argsort(predictions.p_values, kind="stable")[:count]]
    worst = [areas.ids[row] if areas.names is None else f"{areas.names[row]} ({areas.ids[row]})" for row in rows]
    advice = (
        f"The model cannot account for the count in {some_of(worst)}. Check the data there. If they are right, "
        f"smoothing may hide a real extreme: set the estimates beside those of {subject.others('smr', 'npml')}."
    )
    return Finding(count, WARNING, advice)


def common_event(subject: Subject) -> Finding:
    areas = subject.areas
    if areas.population is None:
        return not_checked("Expected counts do not tell what share of the people are cases. Give --population.")
    share = areas.pooled_rate(areas.has_data)
    if share <= COMMON_SHARE or subject.is_binomial:
        return Finding(share, OK)
    advice = (
        f"There are {100 * share:.0f} cases for every 100 people. If no one can be a case twice, Poisson overstates "
        "the role of chance and smooths too much. Fit "
        f"{subject.others('bym2', 'eb-global')} with --family binomial."
    )
    return Finding(share, WARNING, advice)
