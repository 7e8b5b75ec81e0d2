"""Turn small counts into bounds. All that follows sees only the bounds, so it cannot depend on the counts."""

import attrs
import numpy as np

from mapcore._base.arrays import Array
from mapcore._contracts.areas import Areas
from mapcore._contracts.cells import masked
from mapcore._contracts.options import Settings
from mapcore._registry import service


def strict_limit(settings: Settings) -> int | None:
    """The count below which nothing may be seen, if there is one."""
    return settings.suppress_below if settings.disclosure == "strict" else None


def at_means(areas: Areas) -> Areas:
    """With each bounded count at its expectation. Some count must be known and above 0."""
    return service("stand_ins")(areas)[0] if areas.suppressed.any() else areas


def concealed(areas: Areas, least: int) -> Areas:
    hidden = areas.least_counts < least
    most = np.fmax(np.broadcast_to(_or_nan(areas.bounds), (len(areas), 2))[:, 1], least - 1)
    # Where a source hides 1-9 and prints 0, two kinds of bounds would tell the zeros from the rest.
    if hidden.any() and not (areas.least_counts[~hidden] <= most[hidden].max()).any():
        most[hidden] = most[hidden].max()
    public = with_bounds(areas, hidden, np.zeros(len(areas)), most)
    return _with_totals_bounded(public) if hidden.any() else public


def _with_totals_bounded(public: Areas) -> Areas:
    """An area that has the people of all the others may be their total, and would give the hidden counts away."""
    period = np.zeros(len(public), int) if public.time is None else public.time.period

    def of_others(values: Array) -> Array:
        return np.bincount(period, values := np.nan_to_num(values))[period] - values

    assert public.bounds is not None
    low, high = of_others(public.least_counts), of_others(np.fmax(public.observed, public.bounds[:, 1]))
    is_total = np.isclose(public.exposure, of_others(public.exposure), rtol=1e-6) & (of_others(public.exposure > 0) > 1)
    return with_bounds(
        public, is_total & (low <= public.observed) & (public.observed <= high) & (low < high), low, high
    )


def with_bounds(areas: Areas, rows: Array, least: Array, most: Array) -> Areas:
    """The areas with only these bounds on the counts of a mask, and nothing known of their split over strata."""
    if not rows.any():
        return areas
    whole = {"observed": np.nan, "bounds": np.column_stack([least, most])}
    if areas.case_control and areas.population is not None:
        # Cases are part of such a population, so only the controls stay.
        whole["exposure"] = areas.exposure - np.nan_to_num(areas.observed)
    anywhere = np.column_stack([np.zeros(len(areas)), most])[:, None]
    return attrs.evolve(masked(areas, rows, whole, {"observed": np.nan, "bounds": anywhere}), accounts=())


def _or_nan(bounds: Array | None) -> Array:
    return np.full(2, np.nan) if bounds is None else bounds
