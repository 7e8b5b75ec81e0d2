"""The posterior of normal log risks under the exact Poisson likelihood, averaged over the prior's parameters.

At each spread, the log risks and coefficients get the nearest normal distribution, in the variational sense. That
stands in for the other areas, while each area's own likelihood is put back exactly by quadrature.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from mapcore import Areas
from mapcore.numerics import Array, Design
from mapcore.posterior import Posterior, Weighted

from .averaging import LARGE_MAP, Section, coefficient_precision, normal_nodes, normalised, weighted_sections
from .mixtures import LogGamma

_MAX_ROUNDS = 100
_MAX_RISE = 1.5
# In posterior standard deviations. The quadrature corrects most of what is left.
_TOLERANCE = 0.02
# Areas whose quadrature fits the processor's cache.
_BLOCK = 4096


class Conditioned(NamedTuple):
    """A normal field given observations: its covariance times some columns, its variances, and the log of the
    factor by which the determinant of its precision grew."""

    products: Array
    variance: Array
    log_determinant: float


# Takes sigma2, the observations' precisions and the columns.
Field = Callable[[float, Array, Array], Conditioned]


def independent_field(sigma2: float, precision: Array, columns: Array) -> Conditioned:
    variance = sigma2 / (1 + sigma2 * precision)
    return Conditioned(variance[:, None] * columns, variance, np.log1p(sigma2 * precision).sum())


@attrs.frozen(kw_only=True, eq=False)
class LogRisks(Section):
    """`moments` has three rows: each log risk's mean, variance and third central moment."""

    moments: Array


class LogNormalAverage:
    """The `fields` are equally likely beforehand. The spread is sqrt(sigma2), and `guess` is where to look first."""

    def __init__(self, areas: Areas, design: Design, fields: Sequence[Field], guess: float) -> None:
        # Risks are taken relative to the pooled rate, so that the unit of exposure drops out.
        pooled = areas.observed.sum() / areas.exposure.sum()
        self._observed, self._expected, self._level = areas.observed, pooled * areas.exposure, np.log(pooled)
        self._design = design
        self._nodes = normal_nodes(21 if len(areas) <= LARGE_MAP else 9)
        # Each section starts from the last one's solution.
        self._mean, self._variance = np.log((self._observed + 1) / (self._expected + 1)), np.zeros(len(areas))
        averages = (weighted_sections(partial(self._section, field), self._expected, min(guess, 3)) for field in fields)
        self.weights, self.sections = normalised([pair for average in averages for pair in average])

    def posterior(self) -> Posterior:
        size = len(self._observed)
        mean, variance, third = np.stack([section.moments for section in self.sections], axis=1)
        if size <= LARGE_MAP:
            parts = LogGamma.from_log_moments(mean.ravel(), variance.ravel(), third.ravel())
            area = np.tile(np.arange(size), len(mean))
            return Weighted(parts=parts, weights=np.repeat(self.weights, size), area=area)
        centre = self.weights @ mean
        shift = mean - centre
        return LogGamma.from_log_moments(
            centre, self.weights @ (variance + shift**2), self.weights @ (third + shift * (3 * variance + shift**2))
        )

    def _section(self, field: Field, spread: float) -> LogRisks:
        matrix, prior_precision = self._design.matrix, coefficient_precision(self._design.matrix.shape[1])
        for _ in range(_MAX_ROUNDS):
            # Each count acts as a normal observation, whose precision is the count's posterior expectation.
            precision = self._expected * np.exp(np.minimum(self._mean + self._variance / 2, 100))
            pull = precision * self._mean + self._observed - precision
            weighted = matrix * precision[:, None]
            given = field(spread**2, precision, np.column_stack([weighted, pull]))
            unexplained = matrix - given.products[:, :-1]
            information = weighted.T @ unexplained + prior_precision
            covariance = np.linalg.inv(information)
            coefficients = covariance @ (unexplained.T @ pull)
            mean = given.products[:, -1] + unexplained @ coefficients
            variance = given.variance + np.einsum("ij,ij->i", unexplained @ covariance, unexplained)
            if self._move_towards(mean, variance, precision) < _TOLERANCE:
                break
        columns = (self._observed, self._expected, mean, variance, precision, pull - precision * mean)
        blocks = [
            _exact(self._nodes, *(column[start : start + _BLOCK] for column in columns))
            for start in range(0, len(mean), _BLOCK)
        ]
        loglik, moments = sum(block[0] for block in blocks), np.hstack([block[1] for block in blocks])
        coefficients[0] += self._level
        moments[0] += self._level
        evidence = loglik - (given.log_determinant + np.linalg.slogdet(information)[1]) / 2
        return LogRisks(
            spread=spread, evidence=evidence, coefficients=coefficients, covariance=covariance, moments=moments
        )

    def _move_towards(self, mean: Array, variance: Array, precision: Array) -> float:
        """Returns the greatest distance, in standard deviations."""
        step, growth = mean - self._mean, variance - self._variance
        # A large variance raises the precision, which lowers the variance: undamped, the two would swing.
        damped = growth / (1 + precision * variance**2 / 2)
        self._mean = self._mean + np.minimum(step, _MAX_RISE)
        self._variance = self._variance + np.minimum(damped, _MAX_RISE)
        return float(((np.abs(step) + np.abs(growth) / 2) / np.sqrt(variance))[self._expected > 0].max())


def _exact(
    nodes: tuple[Array, Array],
    observed: Array,
    expected: Array,
    mean: Array,
    variance: Array,
    precision: Array,
    slope: Array,
) -> tuple[float, Array]:
    """Swap each normal observation, which has this `slope` at the mean, for its Poisson likelihood."""
    points, weights = nodes
    sd, fitted = np.sqrt(variance), expected * np.exp(mean)
    offset = points[:, None] * sd
    log_ratio = (observed - slope + precision * offset / 2) * offset - fitted * np.expm1(offset)
    top = log_ratio.max(axis=0)
    sums = (weights * points ** np.arange(4)[:, None]) @ np.exp(log_ratio - top)
    first, second, third = sums[1:] / sums[0]
    central = [mean + sd * first, variance * (second - first**2), third - first * (3 * second - 2 * first**2)]
    central[2] *= sd * variance
    loglik = (observed - slope / 2) * mean - fitted + top + np.log(sums[0])
    return float(loglik.sum()), np.array(central)
