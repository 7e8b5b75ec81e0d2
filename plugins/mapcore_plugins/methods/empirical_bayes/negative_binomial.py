"""Negative binomial regression: the marginal model of counts under a gamma prior.

Equation numbers are those of Clayton and Kaldor (1987), whose "scale" is the gamma's rate.
The formulas are arranged to keep their precision as the shape grows towards the Poisson limit.
"""

import attrs
import numpy as np
from scipy import optimize, special

from mapcore.numerics import Array, Counts, Maximum, local_maxima, maximize

from .gram import Gram

# Beyond these, the prior is indistinguishable from a point, or from no prior at all.
_LOG_SHAPE_RANGE = np.log([1e-8, 1e10])
_SERIES = (
    (1 / 12, -1 / 360, 1 / 1260, -1 / 1680),
    (-1 / 12, 1 / 120, -1 / 252, 1 / 240),
    (1 / 6, -1 / 30, 1 / 42, -1 / 30),
)


@attrs.frozen(kw_only=True, eq=False)
class Estimate:
    """`shape` is infinite on the boundary, where the model is Poisson."""

    coefficients: Array
    covariance: Array
    shape: float
    shape_sd: float | None
    loglik: float
    iterations: int
    converged: bool


class NegativeBinomial:
    """Parameters are the coefficients of the log mean risk, then the log of the shape."""

    def __init__(self, counts: Counts, design: Array) -> None:
        self.counts, self.design, self._gram = counts, design, Gram(design)
        # Special functions are needed only at the few distinct counts.
        self._distinct, self._which = np.unique(counts.count, return_inverse=True)
        self._log_factorial = special.gammaln(self._distinct + 1)[self._which]

    def maximum_likelihood(self) -> Estimate:
        poisson = self._regression(np.inf, self._start())
        fitted = self._fitted(poisson.point)
        # Small and large areas can favour different shapes, so climb from every peak of a coarse scan.
        top = min(np.log(100 * fitted.max() + 100), _LOG_SHAPE_RANGE[1])
        grid = np.arange(-3, top + 1.5, 1.5)
        profile = [poisson]
        for log_shape in grid[::-1]:
            profile.insert(0, self._regression(np.exp(log_shape), profile[0].point, tolerance=0.01))
        peaks = local_maxima(np.array([section.value for section in profile[:-1]]))
        if peaks[-1] == len(grid) - 1 and self._excess_variance(poisson.point) <= 0:
            peaks = peaks[:-1]
        free = np.full(len(poisson.point), np.inf)
        climbs = [
            maximize(
                lambda point: self._loglik(point[:-1], np.exp(point[-1])),
                lambda point: self._slopes(point[:-1], np.exp(point[-1]), with_shape=True),
                np.append(profile[peak].point, grid[peak]),
                lower=np.append(-free, _LOG_SHAPE_RANGE[0]),
                upper=np.append(free, _LOG_SHAPE_RANGE[1]),
            )
            for peak in peaks
        ]
        best = max(climbs, key=lambda climb: climb.value, default=None)
        if best is None or best.value <= poisson.value + 1e-9 or best.point[-1] >= _LOG_SHAPE_RANGE[1]:
            return self._estimate(poisson, poisson.point, np.inf)
        coefficients, shape = best.point[:-1], float(np.exp(best.point[-1]))
        curvature = -self._slopes(coefficients, shape, with_shape=True)[1][-1, -1]
        return self._estimate(best, coefficients, shape, shape / np.sqrt(curvature) if curvature > 0 else None)

    def moments(self) -> Estimate:
        """Solve (5) and (7): the likelihood equations for the mean, and Pearson's chi-square at its
        degrees of freedom. With covariates this is Breslow's (1984) estimator."""
        freedom = self.design.shape[0] - self.design.shape[1]
        latest = poisson = self._regression(np.inf, self._start())

        def excess(log_shape: float) -> float:
            nonlocal latest
            latest = self._regression(np.exp(log_shape), latest.point)
            fitted = self._fitted(latest.point)
            pearson = ((self.counts.count - fitted) ** 2 / (fitted + fitted**2 / np.exp(log_shape))).sum()
            return float(np.log(pearson / freedom + 1e-300))

        if freedom == 0 or excess(_LOG_SHAPE_RANGE[1]) <= 0:
            return self._estimate(poisson, poisson.point, np.inf)
        low = 0.0
        while excess(low) > 0:
            if (low := low - 3) < _LOG_SHAPE_RANGE[0]:
                return self._estimate(attrs.evolve(latest, converged=False), latest.point, np.exp(low + 3))
        root, report = optimize.brentq(excess, low, _LOG_SHAPE_RANGE[1], xtol=1e-12, full_output=True, disp=False)
        excess(root)
        search = attrs.evolve(latest, iterations=report.iterations, converged=latest.converged and report.converged)
        return self._estimate(search, latest.point, float(np.exp(root)))

    def integrated(self, shape: float, centre: Array, precision: Array, start: Array) -> tuple[float, Array, Array]:
        """Laplace's approximation under a normal prior on the coefficients: the log evidence, mode and covariance."""

        def value(point: Array) -> float:
            return self._loglik(point, shape) - float((point - centre) @ precision @ (point - centre)) / 2

        def slopes(point: Array) -> tuple[Array, Array]:
            gradient, hessian = self._slopes(point, shape)
            return gradient - precision @ (point - centre), hessian - precision

        mode = maximize(value, slopes, start, tolerance=1e-3)
        information = -slopes(mode.point)[1]
        return mode.value - np.linalg.slogdet(information)[1] / 2, mode.point, np.linalg.inv(information)

    def chances(self, mean: Array, shape: float) -> Array:
        """The probability of each possible count, given its prior and what is known of its area."""
        return self.counts.marginal(self._log_probability(mean * self.counts.exposure, shape))[1]

    def _estimate(self, search: Maximum, coefficients: Array, shape: float, shape_sd: float | None = None) -> Estimate:
        if self.counts.all_known:
            fitted = self._fitted(coefficients)
            information = self._gram(fitted / (1 + fitted / shape))
        else:
            information = -self._slopes(coefficients, shape)[1]
        # A coefficient that ran away leaves almost no information in its direction.
        least = np.linalg.eigvalsh(information)[0]
        return Estimate(
            coefficients=coefficients,
            covariance=np.linalg.inv(information + max(1e-9 - least, 0) * np.eye(len(information))),
            shape=shape,
            shape_sd=shape_sd,
            loglik=search.value,
            iterations=search.iterations,
            converged=search.converged and least > 1e-6,
        )

    def _start(self) -> Array:
        start = np.zeros(self.design.shape[1])
        start[0] = np.log(self.counts.pooled_rate())
        return start

    def _regression(self, shape: float, start: Array, tolerance: float = 1e-12) -> Maximum:
        return maximize(
            lambda point: self._loglik(point, shape),
            lambda point: self._slopes(point, shape),
            start,
            tolerance=tolerance,
        )

    def _fitted(self, coefficients: Array) -> Array:
        risk = np.exp(np.clip(self.design @ coefficients, -200, 200))
        return self.counts.exposure * (risk if self.counts.all_known else risk[self.counts.area])

    def _log_probability(self, fitted: Array, shape: float) -> Array:
        count = self.counts.count
        kernel = count * np.log(fitted) - self._log_factorial
        if np.isinf(shape):
            return kernel - fitted
        k = self._distinct
        rising = (k + shape - 0.5) * np.log1p(k / shape) - k + _stirling(k + shape, 0) - _stirling(shape, 0)
        return kernel + rising[self._which] - (count + shape) * np.log1p(fitted / shape)  # (4)

    def _loglik(self, coefficients: Array, shape: float) -> float:
        return float(self.counts.marginal(self._log_probability(self._fitted(coefficients), shape))[0].sum())

    def _excess_variance(self, coefficients: Array) -> float:
        """Twice the slope of the log-likelihood in 1 / shape, at the Poisson model."""
        count, fitted = self.counts.count, self._fitted(coefficients)
        _, chances = self.counts.marginal(self._log_probability(fitted, np.inf))
        return float(chances @ ((count - fitted) ** 2 - count))

    def _slopes(self, coefficients: Array, shape: float, with_shape: bool = False) -> tuple[Array, Array]:
        """Derivatives in the linear predictor (m) and in the log shape (s), chained to the parameters."""
        counts, count, fitted = self.counts, self.counts.count, self._fitted(coefficients)
        damping = 1 / (1 + fitted / shape)
        m = (count - fitted) * damping
        mm = -fitted * (1 + count / shape) * damping**2
        s = ms = ss = np.zeros(1)
        if with_shape:
            k, gap = self._distinct, m / shape
            first, second = ((_stirling(k + shape, n) - _stirling(shape, n))[self._which] for n in (1, 2))
            ratio = (count + shape) / (fitted + shape)
            log_ratio = np.where(gap > -0.5, np.log1p(np.maximum(gap, -0.5)), np.log(ratio))
            s = shape * (log_ratio - gap + first) + count / (count + shape) / 2  # (6)
            ms = gap * fitted * damping
            ss = s + shape**2 * (gap**2 / (count + shape) + second) - (1 - (shape / (count + shape)) ** 2) / 2
        if not counts.all_known:
            # Louis's identity: average over the possible counts, and add the variance of their scores.
            _, chances = counts.marginal(self._log_probability(fitted, shape))
            m, s, mm, ms, ss = (counts.total(chances * term) for term in (m, s, mm + m * m, ms + m * s, ss + s * s))
            mm, ms, ss = mm - m * m, ms - m * s, ss - s * s
        gradient, hessian = self.design.T @ m, self._gram(mm)
        if not with_shape:
            return gradient, hessian
        cross = self.design.T @ ms
        return np.append(gradient, s.sum()), np.block([[hessian, cross[:, None]], [cross, ss.sum()]])


def _stirling(x: Array | float, order: int) -> Array:
    """What Stirling's formula leaves of log gamma(x), or that remainder's first or second derivative."""
    if order == 0:
        exact = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    elif order == 1:
        exact = special.digamma(x) - np.log(x) + 0.5 / x
    else:
        exact = special.zeta(2, x) - 1 / x - 0.5 / x**2
    # The exact forms cancel for large x, where four terms of the series are good to rounding.
    first, second, third, fourth = _SERIES[order]
    step = 1 / x**2
    return np.where(
        np.less(x, 30), exact, (first + step * (second + step * (third + step * fourth))) / x ** (order + 1)
    )
