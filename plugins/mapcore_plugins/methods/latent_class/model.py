"""The model of Liu (2002), section 3.2.1: its prior, its parameters, and the risks given those parameters.

Exposures are scaled to expected counts, so risks here are ratios to the overall rate.
"""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .compiled import Model, unpack

# Arrays by class, draw and area are built in blocks of about this size, which stay in the processor's cache.
_BLOCK = 100_000


def data_based_prior(observed: Array, expected: Array, design: Array) -> tuple[Array, Array]:
    """The mean and covariance of Appendix A: weighted least squares on the log ratios.

    Half a case is added above and below, so that a zero count has a logarithm. The weights, which the thesis leaves
    open, are the inverse Poisson variances. The residual variance has n - k degrees of freedom for its n - 2, and is
    at least the Poisson one, so that a perfect fit does not give a prior of no width.
    """
    weights = observed + 0.5
    response = np.log(weights / (expected + 0.5))
    covariance = np.linalg.inv(design.T @ (design * weights[:, None]))
    mean = covariance @ (design.T @ (weights * response))
    dispersion = weights @ (response - design @ mean) ** 2 / (len(design) - len(mean))
    return mean, covariance * max(dispersion, 1)


def build_model(observed: Array, expected: Array, design: Array, classes: int, inflation: float) -> Model:
    mean, covariance = data_based_prior(observed, expected, design)
    covariance *= inflation
    counts, repeats = np.unique(observed, return_counts=True)
    of_data = observed @ np.log(expected) - special.gammaln(observed + 1).sum()
    of_prior = -(np.linalg.slogdet(covariance)[1] + len(mean) * np.log(2 * np.pi)) / 2
    # The masses are uniform on the simplex, and the ordered mu on (1/2, 1).
    of_prior += 2 * special.gammaln(classes) + (classes - 1) * np.log(2)
    # Writable copies in C order, since numba compiles again for each other kind of array.
    return Model(
        observed=np.array(observed, float),
        expected=np.array(expected, float),
        design=np.array(design, float, order="C"),
        classes=classes,
        counts=counts.astype(float),
        repeats=repeats.astype(float),
        prior_mean=mean,
        prior_precision=np.linalg.inv(covariance),
        constant=float(of_data + of_prior),
    )


@attrs.frozen(kw_only=True, eq=False)
class Parameters:
    """Draws of Liu's Omega, one in each row. `ratios` are mu / (1 - mu): each class's mean over the first's."""

    coefficients: Array
    shape: Array
    ratios: Array
    masses: Array

    @classmethod
    def at(cls, points: Array, model: Model) -> Self:
        intercepts, shape, levels, masses = unpack(np.ascontiguousarray(points), model.classes)
        coefficients = np.column_stack([intercepts, points[:, 1 : model.design.shape[1]]])
        return cls(coefficients=coefficients, shape=shape, ratios=np.exp(levels), masses=masses)

    def __len__(self) -> int:
        return len(self.shape)

    def take(self, rows: slice | Array) -> Self:
        return type(self)(**{name: values[rows] for name, values in attrs.asdict(self, recurse=False).items()})


def evenly(size: int, count: int) -> Array:
    """At most `count` positions, spread over `size`."""
    return np.arange(min(size, count)) * size // min(size, count)


@attrs.frozen(kw_only=True, eq=False)
class Conditional:
    """The posterior of the risks given the parameters, (5.2): a mixture of gammas with one shape for each area.

    Axes are class, draw and area; `shape` and `log_likelihood` lack the first. `probabilities` is Liu's Lambda.
    """

    parameters: Parameters
    prior_means: Array
    shape: Array
    rates: Array
    probabilities: Array
    log_likelihood: Array

    def moments(self) -> tuple[Array, Array]:
        """The mean (5.3) and the mean square."""
        shares = self.probabilities / self.rates
        return self.shape * shares.sum(axis=0), self.shape * (self.shape + 1) * (shares / self.rates).sum(axis=0)

    def draw(self, rng: np.random.Generator) -> Array:
        rate, left = self.rates[0], rng.random(self.shape.shape)
        for j in range(1, len(self.rates)):
            left -= self.probabilities[j - 1]
            rate = np.where(left > 0, self.rates[j], rate)
        return rng.standard_gamma(self.shape) / rate


def conditional(model: Model, parameters: Parameters) -> Conditional:
    observed, alpha = model.observed, parameters.shape[:, None]
    prior_means = parameters.ratios.T[..., None] * np.exp(parameters.coefficients @ model.design.T)
    odds, shape = prior_means * model.expected / alpha, alpha + observed
    terms = np.log(parameters.masses.T[..., None]) + observed * np.log(odds) - shape * np.log1p(odds)
    top = terms.max(axis=0)
    shares = np.exp(terms - top)
    total = shares.sum(axis=0)
    ways = special.gammaln(alpha + model.counts) - special.gammaln(alpha) - special.gammaln(model.counts + 1)
    return Conditional(
        parameters=parameters,
        prior_means=prior_means,
        shape=shape,
        rates=model.expected + alpha / prior_means,
        probabilities=shares / total,
        log_likelihood=top + np.log(total) + ways[:, np.searchsorted(model.counts, observed)],
    )


def conditionals(model: Model, parameters: Parameters) -> Iterator[Conditional]:
    """The same in blocks of draws."""
    step = max(1, _BLOCK // (len(model.observed) * model.classes))
    return (conditional(model, parameters.take(slice(h, h + step))) for h in range(0, len(parameters), step))
