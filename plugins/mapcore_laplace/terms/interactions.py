"""The prior of area + period + interaction."""

import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore_laplace.bym2 import Bym2, variance_features
from mapcore_laplace.field import Field
from mapcore_laplace.priors import Effects, Noise, Prior, autoregression

# For each interaction, how many of the hyperparameters it has.
_SIZES = {"none": 3, "linear": 4, "iid": 4, "ar1": 5, "spatial": 5}


class SpaceTime(Prior):
    """The first `known` of the `periods` set the centre and the scale of all effects of time.

    So the model of the past is the same however far ahead it is carried.

    As rho_time nears 1, the data tell only how much the interaction changes, and its own size follows a curved ridge.
    So the working scale is that of the change. The interaction can then also take the place of the areas' own effects,
    so sigma's scale is folded at 0, which keeps that arm of the posterior short.
    """

    def __init__(self, areas: Bym2, interaction: str, periods: int, known: int) -> None:
        size, sigma = _SIZES[interaction], areas.sigma
        self.names = ("sigma", "phi", "sigma_time", "sigma_interaction", "rho_time")[:size]
        self.starts = ((*areas.starts[0], sigma.probit(0.1), sigma.probit(0.12), 0.8)[:size],)
        self.lower, self.upper = (*areas.lower, -8.0, -8.0, -7.0)[:size], (*areas.upper, 1e4, 1e4, 7.0)[:size]
        self._areas, self._interaction, self.scale, self.field = areas, interaction, areas.scale, areas.field
        if size == 5:
            self.folded, self.lower = (0,), (-1e4, *self.lower[1:])
            self.starts = ((float(-special.ndtri(special.ndtr(-self.starts[0][0]) / 2)), *self.starts[0][1:]),)
        if interaction == "spatial":
            self.field = Field(areas.field.links, areas.field.groups.labels, 1 + periods)
        self._known = known
        steps = np.tri(periods, periods - 1, -1)
        steps -= steps[:known].mean(axis=0)
        self._walk = steps / np.exp(np.log((steps[:known] ** 2).sum(axis=1)).mean() / 2)
        self._line = (np.arange(periods) - (known - 1) / 2) / np.arange(known).std()

    def _changing(self, correlation: Array) -> Array:
        """The share of an autoregression's standard deviation that is not in its own mean over the known periods."""
        lags = np.arange(1, self._known)
        return np.sqrt((1 - correlation[..., None] ** lags) @ (self._known - lags) * 2) / self._known

    def _of_areas(self, points: Array) -> Array:
        """The points as bym2 has them."""
        if not self.folded:
            return points
        return np.array([-special.ndtri_exp(np.log(2) + special.log_ndtr(-np.abs(points[0]) - 1e-12)), points[1]])

    def values(self, points: Array) -> tuple[Array, ...]:
        of_areas, sigmas = self._areas.values(self._of_areas(points)), self._areas.sigma.value(points[2:4])
        if len(points) < 5:
            return (*of_areas, *sigmas)
        correlation = special.erf(points[4] / np.sqrt(2))
        return (*of_areas, sigmas[0], sigmas[1] / self._changing(correlation), correlation)

    def features(self, points: Array, noise: Noise) -> Array:
        sigma, phi, sigma_time, *of_interaction = self.values(points)
        spatial, independent, others = sigma**2 * phi, sigma**2 * (1 - phi), []
        if of_interaction:
            variance = of_interaction[0] ** 2
            changing = variance * self._changing(of_interaction[1]) ** 2 if len(of_interaction) > 1 else variance
            if self._interaction == "spatial":
                spatial = spatial + variance - changing
            else:
                independent = independent + variance - changing
            others = [np.log(changing + (noise.cell + noise.area) / 8), *of_interaction[1:]]
        return np.array(
            [*variance_features(spatial, independent, noise), np.log(sigma_time**2 + noise.period / 4), *others]
        )

    def log_density(self, points: Array) -> Array:
        if len(points) < 5:
            return super().log_density(points)
        *_, sigma, correlation = self.values(points)
        share = self._changing(correlation)
        return super().log_density(points) - self._areas.sigma.rate * sigma * (1 - share) - np.log(share)

    def effects(self, points: Array) -> Effects:
        of_areas, (sigma_time, *of_interaction) = self._areas.effects(self._of_areas(points)), self.values(points)[2:]
        field, own = (np.repeat(part, len(self._line), axis=1) for part in (of_areas.field, of_areas.own))
        chain = None
        match self._interaction, of_interaction:
            case "linear", [sigma]:
                own = np.dstack([own, np.outer(sigma, self._line)])
            case "iid", [sigma]:
                chain = sigma, np.zeros(len(sigma))
            case "ar1", [sigma, correlation]:
                chain = sigma, correlation
            case "spatial", [sigma, correlation]:
                field = np.dstack([field, sigma[:, None, None] * autoregression(correlation, len(self._line))])
        return Effects(
            field=field, rho=of_areas.rho, own=own, chain=chain, periods=sigma_time[:, None, None] * self._walk
        )
