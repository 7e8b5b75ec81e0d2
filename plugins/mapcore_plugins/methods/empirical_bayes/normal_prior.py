"""Counts as normal observations, the normal prior, and its posteriors. Equations: Clayton and Kaldor (1987)."""

from typing import Any

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, InputError
from mapcore.numerics import Array, Design
from mapcore.posterior import LogNormal, Posterior, Prior

from .adjustment import adjusted_variance, among


@attrs.frozen(kw_only=True, eq=False)
class Observations:
    """Each area's value as its own count tells it, and the precision of that: 0 without data.

    The values are log risks; or if there is a `unit`, risks as multiples of it.
    """

    value: Array
    precision: Array
    design: Design
    unit: float | None

    @classmethod
    def of(cls, areas: Areas, on_log_scale: bool = True) -> "Observations":
        if not areas.observed.any():
            raise InputError("There are no cases in any area, so there is no prior to estimate. Use crude.")
        has_data, design = areas.has_data, Design.of(areas.covariates, areas.has_data)
        exposure = np.where(has_data, areas.exposure, 1)
        if not on_log_scale:
            # Cressie's model: the raw rate is normal, with the Poisson variance of the overall rate.
            unit = areas.observed.sum() / areas.exposure.sum()
            return cls(
                value=areas.observed / exposure / unit, precision=unit * areas.exposure, design=design, unit=unit
            )
        corrected = areas.observed + 0.5
        # (8), moved to the peak of the quadratic, since the Poisson slope there is -1/2.
        value = np.log(corrected / exposure) - 0.5 / corrected
        return cls(value=value, precision=corrected * has_data, design=design, unit=None)


@attrs.frozen(kw_only=True, eq=False)
class NormalFit:
    """The regression, for one prior covariance."""

    loglik: float
    coefficients: Array
    covariance: Array


@attrs.frozen(kw_only=True, eq=False)
class NormalPrior(Prior):
    """Independent normal values, on the scale of `Observations` with this `unit`.

    Departure: no posterior variance is below `least_variance`, that of all the data together, or with no
    variation that of the regression. Otherwise a sigma2 near 0 would give intervals of no width.
    """

    mean: Array
    sigma2: float
    least_variance: Array | float
    unit: float | None

    @classmethod
    def fitted(cls, data: Observations, found: NormalFit, sigma2: float, **more: Any) -> "NormalPrior":
        least = data.design.variance(found.covariance) if sigma2 == 0 else 1 / data.precision.sum()
        mean = data.design.matrix @ found.coefficients
        return cls(mean=mean, sigma2=sigma2, least_variance=least, unit=data.unit, **more)

    def simulate(self, areas: Areas, rng: np.random.Generator) -> Array:
        if self.unit is not None:
            return rng.poisson(areas.exposure * np.maximum(self.mean + self._deviations(areas, rng), 0) * self.unit)
        # The approximation puts the mean too high, and a refit would add that bias again. So the level is set to
        # give the real total on average, which further draws measure.
        drawn, *others = (areas.exposure * np.exp(self.mean + self._deviations(areas, rng)) for _ in range(9))
        return rng.poisson(drawn * areas.observed.sum() / np.sum(others, axis=1).mean())

    def posterior(self, areas: Areas) -> Posterior:
        data = Observations.of(areas, on_log_scale=self.unit is None)
        if self.unit is not None and data.unit is not None:
            ratio = data.unit / self.unit
            data = attrs.evolve(data, value=data.value * ratio, precision=data.precision / ratio)
        shift, variance = self._update(areas, data)
        centre, sd = self.mean + shift, np.sqrt(np.maximum(variance, self.least_variance))
        if self.unit is None:
            return LogNormal(log_mean=centre, log_sd=sd)
        return Normal(centre=centre * self.unit, scale=sd * self.unit)

    def _deviations(self, areas: Areas, rng: np.random.Generator) -> Array:
        fitted = areas.exposure * (np.exp(self.mean) if self.unit is None else self.unit)
        variance = adjusted_variance(self.sigma2, among(1 / (fitted[areas.has_data] + 0.5)))
        return rng.normal(0, np.sqrt(variance), len(areas))

    def _update(self, areas: Areas, data: Observations) -> tuple[Array, Array]:
        """How far the data move each mean, and the posterior variance."""
        variance = self.sigma2 / (1 + self.sigma2 * data.precision)
        return variance * data.precision * (data.value - self.mean), variance  # (11)


@attrs.frozen(kw_only=True, eq=False)
class Normal(Posterior):
    """Normal risks, with the mean and quantiles cut off at 0."""

    centre: Array
    scale: Array

    def mean(self) -> Array:
        return np.maximum(self.centre, 0)

    def sd(self) -> Array:
        return self.scale

    def mode(self) -> Array:
        return self.mean()

    def quantile(self, probability: float) -> Array:
        return np.maximum(self.centre + self.scale * special.ndtri(probability), 0)

    def exceedance(self, threshold: Array | float) -> Array:
        return special.ndtr((self.centre - threshold) / self.scale)
