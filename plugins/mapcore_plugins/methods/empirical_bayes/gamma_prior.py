"""Gamma and beta priors, and the posteriors that they give."""

import attrs
import numpy as np

from mapcore import Areas
from mapcore.numerics import Array, Counts
from mapcore.posterior import Beta, Gamma, Posterior, Prior, Weighted

from .adjustment import adjusted_variance, among
from .negative_binomial import NegativeBinomial


@attrs.frozen(kw_only=True, eq=False)
class GammaPrior(Prior):
    """Each area's prior `mean` and `rate`, infinite for no variance.

    `pool` is the exposure behind the prior, and `members` the number of areas if each has a prior of its own.
    """

    mean: Array
    rate: Array
    pool: Array
    members: Array | None = None

    def simulate(self, areas: Areas, rng: np.random.Generator) -> Array:
        rows = areas.has_data & (self.mean > 0)
        mean, counts = self.mean[rows], np.zeros(len(areas), int)
        # Variances here are relative to the squared mean.
        variance = 1 / (mean * self.rate[rows])
        if self.members is not None:
            members = np.maximum(self.members[rows], 3)
            sampling = members / (mean * self.pool[rows])
            variance = adjusted_variance(variance, lambda guess: 2 * (guess + sampling) ** 2 / members)
        elif rows.any():
            variance[:] = adjusted_variance(float(variance[0]), among(1 / (mean * areas.exposure[rows])))
        counts[rows] = rng.poisson(rng.gamma(1 / variance, mean * variance) * areas.exposure[rows])
        return counts

    def posterior(self, areas: Areas) -> Posterior:
        if areas.suppressed.any():
            return self._over_possible_counts(areas)
        posterior = Gamma.from_prior(areas.observed, areas.exposure, self.mean, self.rate, self.pool)
        # With no cases behind the prior the risk is not surely 0: shape 1 gives the exact Poisson upper limit.
        return attrs.evolve(posterior, shape=np.where(self.mean == 0, 1, posterior.shape))

    def _over_possible_counts(self, areas: Areas) -> Posterior:
        has_data = areas.has_data
        counts, without = Counts.from_areas(areas.take(has_data)), np.flatnonzero(~has_data)
        area = np.append(np.flatnonzero(has_data)[counts.area], without)
        mean, rate = self.mean[area], self.rate[area]
        # Only the likelihood method takes suppressed counts, and its shape is the same in every area.
        chances = NegativeBinomial(counts, np.empty((0, 0))).chances(mean[: len(counts.area)], mean[0] * rate[0])
        count = np.pad(counts.count, (0, len(without)))
        return _OverCounts(
            parts=Gamma.from_prior(count, areas.exposure[area], mean, rate, self.pool[area]),
            weights=np.pad(chances, (0, len(without)), constant_values=1),
            area=area,
        )


class _OverCounts(Weighted):
    """One gamma for each count that an area could have."""

    def spread_values(self, count: int) -> Array:
        """Estimates can rest on these, and few areas have several parts, so each is solved for."""
        return Posterior.spread_values(self, count)


@attrs.frozen(kw_only=True)
class BetaPrior(Prior):
    mean: float
    variance: float

    def simulate(self, areas: Areas, rng: np.random.Generator) -> Array:
        risks, most = np.full(len(areas), self.mean), self.mean * (1 - self.mean)
        if most > 0:
            size = max(most / adjusted_variance(self.variance, among(most / areas.exposure[areas.has_data])) - 1, 1e-3)
            risks = rng.beta(size * risks, size * (1 - risks))
        return rng.binomial(areas.exposure.astype(int), risks)

    def posterior(self, areas: Areas) -> Posterior:
        return Beta.from_prior(areas.observed, areas.exposure, self.mean, self.variance)
