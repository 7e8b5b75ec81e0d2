"""Standard errors for the coefficients of covariates in a regression on the neighbours' ratio.

Those of the pseudo-likelihood are too small, because it takes the areas as independent and their ratios as fixed.
A smooth covariate suffers most, since any smooth pattern in the risks can pass for its effect.
"""

from collections.abc import Collection
from typing import Any, Self

import attrs
import numpy as np

from mapcore import Areas, Note, Parameter, Result
from mapcore.numerics import Array, Design

from .neighbors import NeighborRatios
from .overdispersion import NegativeBinomial
from .regressions import known_counts

# The fields are simultaneous autoregressions, which reach over several neighbours.
_FIELDS, _PERSISTENCE, _SMOOTHING_STEPS = 100, 0.95, 40
_LEAST_AGREEMENT = 0.02
# The covariates are standardised, so no finite coefficient is as unsure as this.
_INFINITE_SD = 1e3


@attrs.frozen(kw_only=True, eq=False)
class Errors:
    """`covariance` is that of the standardised coefficients, about `centre` if that is given."""

    design: Design
    covariance: Array
    level: float
    centre: Array | None = None

    @classmethod
    def of(cls, areas: Areas, ratios: NeighborRatios, level: float, *, is_poisson: bool) -> Self:
        """For a Poisson regression, or else for a negative binomial one, which stands in for a mixture."""
        design = Design.of(areas.covariates, areas.has_data)
        if not areas.covariates:
            return cls(design=design, covariance=np.zeros((0, 0)), level=level)
        centre, covariance = _sandwich(areas, ratios, design.matrix, is_poisson)
        own = slice(1, len(design.names) + 1)
        return cls(
            design=design, covariance=covariance[own, own], level=level, centre=None if is_poisson else centre[own]
        )

    def parameters(self, shared: Array, taken: Collection[str]) -> list[Parameter]:
        """A mixture's distance from the `centre` counts as error too."""
        gap = np.zeros(len(shared)) if self.centre is None else shared - self.centre
        # Design expects an intercept first.
        covariance = np.pad(self.covariance + np.outer(gap, gap), (1, 0))
        return self.design.parameters(np.append(0, shared), covariance, self.level, taken)[1:]

    def shift(self, shared: Array) -> float:
        """What takes an intercept from the mean covariates to covariates of 0."""
        return float(self.design.to_original[0, 1:] @ shared)


def _sandwich(areas: Areas, ratios: NeighborRatios, design: Array, is_poisson: bool) -> tuple[Array, Array]:
    """The negative binomial coefficients, and the covariance of the fit as a linear function of the log ratios."""
    assert areas.neighbors is not None
    # In order of id, so that the order of the rows cannot change the simulated fields.
    rows = np.flatnonzero(areas.has_data)
    rows = rows[np.argsort(areas.ids[rows])]
    counts, base, links = known_counts(areas, rows), design[rows], areas.neighbors[rows][:, rows]
    counts = attrs.evolve(counts, exposure=counts.exposure * ratios.overall)
    terms = base if ratios.predictor is None else np.column_stack([base, ratios.predictor[rows]])
    model = NegativeBinomial(counts, terms)
    fits, weights = model.posterior()
    centre, tau2 = weights @ np.array([fit.coefficients for fit in fits]), weights @ [fit.cv**2 for fit in fits]

    fitted = model.fitted(centre)[counts.starts]
    _, chances = counts.marginal(model.log_probability(1 / tau2, fitted[counts.area]))
    cases = counts.total(chances * counts.count)
    # The share of a count's information that its bounds leave.
    left = 1 - counts.total(chances * (counts.count - cases[counts.area]) ** 2) / (fitted + tau2 * fitted**2)
    left = np.maximum(left, 1e-3)
    variance = (1 / fitted + tau2) / left
    influence = _influence(terms, fitted * left if is_poisson else 1 / variance)

    expected = (ratios.rates * areas.exposure)[rows]
    if ratios.predictor is not None:
        # A count acts on the coefficients again through its neighbours' predictor, net of the covariates' own fit.
        pooled = links @ expected
        echo = (centre[-1] * expected * left)[:, None] * (links.T @ (influence / np.where(pooled, pooled, 1)[:, None]))
        influence = influence - echo + _influence(base, expected * left) @ (base.T @ echo)
    residuals = np.log((cases + 0.5) / (expected + 0.5))
    shared = influence.T @ _shared_fields(links, base, residuals, 1 / variance)
    return centre, (influence.T * variance) @ influence + shared @ shared.T / _FIELDS


def _shared_fields(links: Any, design: Array, residuals: Array, weights: Array) -> Array:
    """Smooth random fields, one in each column, scaled so that neighbours' residuals agree as much as the real ones."""
    fields = noise = np.random.default_rng(0).normal(size=(len(design), _FIELDS))
    degree = np.maximum(links @ np.ones(len(design)), 1)[:, None]
    for _ in range(_SMOOTHING_STEPS):
        fields = noise + _PERSISTENCE * (links @ fields) / degree
    projection = _influence(design, weights).T

    def agreement(values: Array) -> float:
        weighted = (values - design @ (projection @ values)) * np.sqrt(weights)[:, None]
        return float((weighted * (links @ weighted)).mean())

    real, simulated = agreement(residuals[:, None]), agreement(fields)
    # Where even smooth fields show next to no agreement, the map is too small to measure it.
    least = _LEAST_AGREEMENT * float((weights[:, None] * degree * fields**2).mean())
    return fields * np.sqrt(max(real, 0) / max(simulated, least))


def _influence(terms: Array, weights: Array) -> Array:
    """How a weighted regression's coefficients move with each area's response."""
    weighted = terms * weights[:, None]
    return weighted @ np.linalg.pinv(terms.T @ weighted, hermitian=True)


def with_check_of_coefficients(result: Result, variances: Array) -> Result:
    """`variances` are those of the standardised coefficients, from the likelihood."""
    if np.abs(variances).max(initial=0) <= _INFINITE_SD**2:
        return result
    note = Note(
        "A coefficient may be infinite, as when a covariate marks only areas without cases.",
        code="infinite-coefficient",
    )
    return attrs.evolve(result, converged=False, notes=[*result.notes, note])
