"""Bound a sum of Poisson likelihoods over rectangles of intercept and slope.

A term is exp(count * t - base * expm1(t) + log_weight), where t = offset + intercept + slope * predictor, and
`base` is the count, or 1 if that is 0. This is a loop because, with large counts, nearly all terms can be skipped.
"""

import math

import numpy as np

from mapcore.numerics import Array, compiled

_LOG_NOTHING = -40.0


@compiled()
def enclose(
    centres: Array, half: Array, count: Array, offset: Array, predictor: Array, log_weight: Array
) -> tuple[Array, Array]:
    """The sum at each centre, and a bound on it within `half` of that centre.

    Each term is bounded by its own maximum, or by Taylor's quadratic and the most that the remainder can be.
    The quadratics are added before they are maximised, so that their slopes cancel.
    """
    radius = half[0] + half[1] * np.abs(predictor)
    growth = np.exp(np.minimum(radius, 40))
    heights, ceilings = np.zeros(len(centres)), np.zeros(len(centres))
    for cell in range(len(centres)):
        height = crude = level = g = h = a = b = c = 0.0
        for row in range(len(count)):
            cases, x, reach = count[row], predictor[row], radius[row]
            middle = offset[row] + centres[cell, 0] + centres[cell, 1] * x
            nearest = min(max(0.0, middle - reach), middle + reach) if cases > 0 else middle - reach
            # expm1(t) - t is at least t^2 / (2 + |t|).
            if cases * nearest**2 > (log_weight[row] - _LOG_NOTHING) * (2 + abs(nearest)):
                continue
            base = cases if cases > 0 else 1.0
            value, fitted = _term(middle, cases, base, log_weight[row])
            peak, _ = _term(nearest, cases, base, log_weight[row])
            height, crude = height + value, crude + peak
            # The third derivative is the term times r^3 - 3 r m - m, for fitted count m and residual r.
            most = fitted * growth[row]
            widest = max(most - cases, cases - fitted / growth[row])
            remainder = peak * (widest * (widest**2 + 3 * most) + most) * reach**3 / 6
            if reach >= 40 or value + remainder >= peak:
                level += peak
                continue
            slope, bend = value * (cases - fitted), value * ((cases - fitted) ** 2 - fitted)
            level, g, h = level + value + remainder, g + slope, h + slope * x
            a, b, c = a + bend, b + bend * x, c + bend * x * x
        u, v = half[0], half[1]
        smooth = level + _top_of_quadratic(g * u, h * v, a * u * u, b * u * v, c * v * v)
        heights[cell], ceilings[cell] = height, min(crude, smooth) + len(count) * math.exp(_LOG_NOTHING)
    return heights, ceilings


@compiled()
def _term(t: float, count: float, base: float, log_weight: float) -> tuple[float, float]:
    """The term and the fitted count."""
    t = min(t, 100.0)
    fitted = base * math.exp(t)
    return math.exp(max(count * t - (fitted - base) + log_weight, -200.0)), fitted


@compiled()
def _top_of_quadratic(g: float, h: float, a: float, b: float, c: float) -> float:
    """The maximum of g x + h y + (a x^2 + 2 b x y + c y^2) / 2 for x and y in [-1, 1]."""
    top = 0.0
    for end in (-1.0, 1.0):
        top = max(top, g * end + a / 2 + _top_of_parabola(h + b * end, c))
        top = max(top, h * end + c / 2 + _top_of_parabola(g + b * end, a))
    determinant = a * c - b * b
    if a < 0 < determinant:
        x, y = (b * h - c * g) / determinant, (b * g - a * h) / determinant
        if max(abs(x), abs(y)) <= 1:
            top = max(top, (g * x + h * y) / 2)
    return top


@compiled()
def _top_of_parabola(slope: float, bend: float) -> float:
    return -(slope**2) / (2 * bend) if abs(slope) < -bend else abs(slope) + bend / 2
