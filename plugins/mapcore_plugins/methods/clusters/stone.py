"""Stone (1988): does risk fall with the distance from a source?"""

import numpy as np
import pandas as pd
from scipy import optimize

from mapcore import Areas, Fit, InputError, Note, Parameter, Result, Settings
from mapcore.numerics import Array

from . import StoneOptions
from .findings import check_counts, described, judged, monte_carlo, relative_risk
from .ordered import Ordered, is_rare
from .plane import Points


def fit(areas: Areas, options: StoneOptions, settings: Settings) -> Result:
    check_counts(areas, "stone")
    ordered = Ordered.by_place(areas)
    distances, used = _distances(ordered.areas, options.source), np.flatnonzero(ordered.expected > 0)
    used = used[np.argsort(distances[used], kind="stable")]
    # Areas at one distance form a ring, and enter together.
    ring = np.append(0, np.cumsum(np.diff(distances[used]) > 1e-9 * np.ptp(distances[used]) + 1e-13 * distances.max()))
    if not ring[-1]:
        raise InputError("All areas are equally far from --source. Check it and the coordinates.")
    cases, expected = (np.bincount(ring, values[used]) for values in (ordered.cases, ordered.expected))
    within = np.cumsum(expected)

    ratios = np.cumsum(cases) / within
    replicates = (ordered.replicate(settings.seed, number)[used] for number in range(options.replicates))
    maxima = np.array([(np.cumsum(np.bincount(ring, drawn)) / within).max() for drawn in replicates])
    p_value = float(monte_carlo(ratios.max(), maxima))
    inside = used[ring <= np.argmax(ratios >= ratios.max() * (1 - 1e-12))]

    fitted, step = np.full(len(areas), np.nan), np.zeros(len(areas), int)
    falling = optimize.isotonic_regression(cases / expected, weights=expected, increasing=False)
    fitted[used], step[used] = falling.x[ring], np.searchsorted(falling.blocks, ring, "right")
    stands_out = bool(is_rare(p_value, settings.level))
    doubts = ordered.doubts(step, "bym2 with the distance as a covariate allows for that.") if stands_out else []
    # The test is of the pattern alone, but the estimates keep the level of any expected counts that were given.
    level = 1 if areas.expected is None else cases.sum() / areas.expected.sum()
    return Result(
        estimate=fitted[ordered.back] * level,
        expected=ordered.expected[ordered.back] / level,
        columns={"distance": distances[ordered.back]},
        parameters=[
            Parameter("statistic", ratios.max()),
            Parameter("areas_at_maximum", len(inside)),
            Parameter("radius", distances[inside[-1]]),
            Parameter("p_value", p_value),
        ],
        notes=[
            *ordered.baseline.notes,
            *_if_far(distances[used], areas.lonlat),
            _finding(ordered, inside, p_value, stands_out, bool(doubts)),
            *doubts,
        ],
        area_notes={Note("no cases expected", code="exposure-zero"): areas.has_data & np.isnan(fitted[ordered.back])},
    )


def _distances(areas: Areas, source: str) -> Array:
    assert areas.coordinates is not None
    named = areas.coordinates[areas.ids == source]
    origin = named[0] if len(named) else _point(source, areas.lonlat)
    points = Points.of(np.vstack([areas.coordinates, origin]), areas.lonlat)
    return points.arc(np.sqrt(points.squared_chords(np.array(len(areas)), np.arange(len(areas)))))


def _point(source: str, lonlat: bool) -> Array:
    try:
        x, y = map(float, source.split(","))
    except ValueError:
        raise InputError(f"--source must be X,Y or the id of an area that has coordinates; got '{source}'.") from None
    if not (np.abs([x, y]) <= ([360, 90] if lonlat else 1e100)).all():
        kind = "a longitude and a latitude, in that order" if lonlat else "a point in the map's coordinates"
        raise InputError(f"--source must be {kind}; got '{source}'.")
    return np.array([x, y])


def _if_far(distances: Array, lonlat: bool) -> list[Note]:
    if distances.min() <= np.ptp(distances):
        return []
    message = (
        f"The source lies far outside the map: {distances.min():,.6g}{' km' * lonlat} from the nearest area. "
        f"Check that it is {'longitude,latitude' if lonlat else 'X,Y in the system of the coordinates'}."
    )
    return [Note(message, code="source-outside", flag="--source")]


def _finding(ordered: Ordered, inside: Array, p_value: float, stands_out: bool, in_doubt: bool) -> Note:
    if len(inside) == np.count_nonzero(ordered.expected):
        return Note("No circle around the source has more cases than expected (p = 1).", code="no-cluster")
    observed, expected = ordered.cases[inside].sum(), ordered.expected[inside].sum()
    risk = float(relative_risk(observed, expected, ordered.cases.sum()))
    row = pd.Series({"observed": observed, "expected": expected, "relative_risk": risk})
    words = (
        f"Nearest the source: {described(row, ordered.names[inside].tolist())} {judged(p_value, stands_out, in_doubt)}"
    )
    if not stands_out:
        return Note(words, code="no-cluster")
    return Note(f"{words} The p-value counts only if the source was chosen before the cases were seen.", code="cluster")


def stone_stat_view(fit: Fit) -> pd.Series:
    found = fit.parameters.set_index("name")["estimate"]
    return pd.Series({"": found["statistic"], "region": found["areas_at_maximum"]})
