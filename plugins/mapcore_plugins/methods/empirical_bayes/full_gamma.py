"""The gamma model's posterior, averaged over the prior's shape and coefficients."""

import numpy as np

from mapcore import Areas
from mapcore.numerics import Array, Design
from mapcore.posterior import Gamma, Posterior, Weighted

from .averaging import LARGE_MAP, Section, coefficient_precision, normal_nodes, normalised, weighted_sections
from .mixtures import matched_gamma
from .negative_binomial import NegativeBinomial


class GammaAverage:
    """The spread is the risks' coefficient of variation, shape ** -0.5. `guess` is where to look for it first."""

    def __init__(self, areas: Areas, model: NegativeBinomial, design: Design, guess: float) -> None:
        self._areas, self._model, self._design = areas, model, design
        counts, size = model.counts, design.matrix.shape[1]
        pooled = counts.pooled_rate()
        latest = centre = np.pad([np.log(pooled)], (0, size - 1))

        def section(spread: float) -> Section:
            nonlocal latest
            evidence, latest, covariance = model.integrated(spread**-2, centre, coefficient_precision(size), latest)
            return Section(spread=spread, evidence=evidence, coefficients=latest, covariance=covariance)

        # A moment estimate can be far beyond any spread that its prior allows.
        weighted = weighted_sections(section, pooled * counts.exposure[counts.starts], min(guess, 3))
        self.weights, self.sections = normalised(weighted)

    def posterior(self) -> Posterior:
        """One gamma for each spread and each count that an area could have. An area without data has 0 in 0."""
        counts, has_data = self._model.counts, self._areas.has_data
        without = np.flatnonzero(~has_data)
        area = np.append(np.flatnonzero(has_data)[counts.area], without)
        count = np.pad(counts.count, (0, len(without)))
        chances, parts = zip(*(self._given(section, area, count) for section in self.sections), strict=True)
        # The floor keeps a count that no spread allows from having undefined moments.
        weights = np.maximum(self.weights[:, None] * np.array(chances), 1e-300)
        shape, rate = np.array([part.shape for part in parts]), np.array([part.rate for part in parts])
        if len(area) <= LARGE_MAP:
            every = Gamma(shape=shape.ravel(), rate=rate.ravel())
            return Weighted(parts=every, weights=weights.ravel(), area=np.tile(area, len(parts)))
        matched = matched_gamma(weights, shape / rate, shape / rate**2)
        if not counts.all_known:
            return Weighted(parts=matched, weights=weights.sum(axis=0), area=area)
        order = np.argsort(area, kind="stable")
        return Gamma(shape=matched.shape[order], rate=matched.rate[order])

    def _given(self, section: Section, area: Array, count: Array) -> tuple[Array, Gamma]:
        """Each count's chance, and its posterior with the error of the prior mean folded in by moments."""
        counts, design, shape = self._model.counts, self._design, section.spread**-2
        points, weights = normal_nodes(3)
        log_mean = design.matrix @ section.coefficients + points[:, None] * np.sqrt(design.variance(section.covariance))
        means = np.exp(np.clip(log_mean, -100, 100))[:, area]
        chances, rows = np.ones(means.shape), len(counts.area)
        if not counts.all_known:
            chances[:, :rows] = [self._model.chances(mean[:rows], shape) for mean in means]
        chances = np.maximum(weights[:, None] * chances, 1e-300)
        rate = self._areas.exposure[area] + shape / means
        return chances.sum(axis=0), matched_gamma(chances, (count + shape) / rate, (count + shape) / rate**2)
