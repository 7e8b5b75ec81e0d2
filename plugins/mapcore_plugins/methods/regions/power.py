"""How many cases a region must expect for a given risk ratio to show."""

import bisect

from scipy.special import gammaincinv

from mapcore import InputError

_MOST_CASES = 10**9


def expected_for_power(ratio: float, power: float, level: float) -> float:
    """The least expected count from which on the exact interval excludes 1, on the side of `ratio`, with `power`.

    Counts are whole, so the power falls a little each time the critical count steps up. This is the point past the
    last dip below `power`, since a region may have any size above its floor.
    """
    tail = (1 - level) / 2

    def has_no_dip(critical: int) -> bool:
        """Whether the power holds at the worst expected count that has this critical count."""
        if ratio > 1:
            return gammaincinv(critical, power) <= ratio * gammaincinv(critical - 1, tail)
        return gammaincinv(critical + 1, 1 - power) >= ratio * gammaincinv(critical + 2, 1 - tail)

    critical = bisect.bisect_left(range(_MOST_CASES), True, lo=2 if ratio > 1 else 0, key=has_no_dip)
    if critical == _MOST_CASES:
        raise InputError(f"No region could detect a --risk-ratio of {ratio}. Give one further from 1.")
    return float(gammaincinv(critical - 1, power) / ratio if ratio > 1 else gammaincinv(critical + 1, 1 - tail))
