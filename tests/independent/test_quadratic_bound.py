"""The top of a quadratic over a square, on which the mixtures' proof rests, against a scan."""

import numpy as np

from mapcore_plugins.methods.mixture.regression_search.rectangles import _top_of_quadratic


def test_the_top_is_that_of_a_scan():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 101)] * 2)
    for g, h, a, b, c in np.random.default_rng(0).normal([0, 0, -1, 0, -1], 1.5, (300, 5)):
        scanned = (g * x + h * y + (a * x**2 + 2 * b * x * y + c * y**2) / 2).max()
        # The scan has the edges, and comes within 0.01 of any peak in each direction.
        assert -1e-12 <= _top_of_quadratic(g, h, a, b, c) - scanned <= (abs(a) + 2 * abs(b) + abs(c)) * 0.01**2 / 2
