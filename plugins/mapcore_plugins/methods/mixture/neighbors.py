"""The predictor of Biggeri et al. (2003), equation (1): the log of the pooled ratio of an area's neighbours."""

from typing import Self

import attrs
import numpy as np
from scipy import special

from mapcore import Areas, Note
from mapcore.numerics import Array, Design

from .regression_search.forward import regression
from .regressions import Regressions, known_counts

NO_SLOPE = Note(
    "The neighbours' ratio is the same for every area with data, so no slope can be estimated. It is set to 0.",
    code="no-slope",
)


@attrs.frozen(kw_only=True, eq=False)
class NeighborRatios:
    """`predictor` is log(ratio / `overall`), or None if that does not vary.

    `rates` are those at which each area's cases are expected: the overall one, or what its covariates predict.
    """

    predictor: Array | None
    overall: float
    rates: Array
    area_notes: dict[str, Array]

    @classmethod
    def of(cls, areas: Areas) -> Self:
        """The paper has no rule for neighbours without cases, whose log ratio is infinite, or for islands.

        Here half a case is added both to their count and to the count expected at the overall rate. That is about
        half a case where many are expected, and the overall rate where none are, as around an island.
        A suppressed count enters as its mean within its range, at the overall rate.

        With covariates, a Poisson regression on them replaces the overall rate, as in the residual forms of section 2.
        Otherwise the neighbours would take over the effect of any covariate that they share with the area.
        """
        assert areas.neighbors is not None
        has_data = areas.has_data
        counts = known_counts(areas, np.flatnonzero(has_data))
        overall = counts.pooled_rate()
        rates = _predicted_rates(areas) if areas.covariates else np.full(len(areas), overall)
        fitted = rates[has_data][counts.area] * counts.exposure
        log_terms = special.xlogy(counts.count, fitted) - special.gammaln(counts.count + 1)
        own = np.zeros(len(areas))
        own[has_data] = counts.total(counts.marginal(log_terms)[1] * counts.count)
        cases, expected = areas.neighbors @ own, areas.neighbors @ (rates * areas.exposure)
        added = 0.5 * (cases == 0)
        predictor = np.log((cases + added) / (expected + added))
        return cls(
            predictor=predictor if np.ptp(predictor[has_data]) > 1e-9 else None,
            overall=overall,
            rates=rates,
            # That some neighbours have no cases goes unmentioned, since it would give their counts away.
            area_notes={"no neighbours with data: the overall rate stands in for theirs": expected == 0},
        )

    @property
    def notes(self) -> list[str]:
        return [NO_SLOPE] if self.predictor is None else []

    def to_original(self) -> Array:
        """The matrix that turns a point into the paper's intercept, less the log of the unit, and slope."""
        return np.array([[1, -np.log(self.overall)], [0, 1]])[:, : 1 if self.predictor is None else 2]


def _predicted_rates(areas: Areas) -> Array:
    model = Regressions(areas, covariates=Design.of(areas.covariates, areas.has_data).matrix[:, 1:])
    return np.maximum(model.risks(regression(model))[:, 0], 1e-12 * model.unit)
