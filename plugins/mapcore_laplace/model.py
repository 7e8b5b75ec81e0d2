"""A model: a likelihood, and a linear predictor that is a sum of terms."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.guesses import guess_variances
from mapcore_laplace.likelihood.families import Likelihood
from mapcore_laplace.sparse.graph import Groups
from mapcore_laplace.sparse.pattern import Pattern
from mapcore_laplace.terms.term import Noise, Term, Variance, sampling_variance

_SMALL_GROUP = 10


@attrs.frozen(kw_only=True, eq=False)
class Contrasts:
    """Summaries over time to report besides the cells.

    `over_periods`: two rows of weights on an area's predictors, which give their mean and their slope.
    `of_areas`: each cell's share of its period.
    """

    over_periods: Array
    of_areas: Array


@attrs.frozen(kw_only=True, eq=False)
class Prior:
    """The `Effects` of all terms together, at a stack of points. Loadings have every period."""

    field: Array
    rho: Array
    within_area: Array
    periods: Array
    chain: tuple[Array, Array] | None
    column_sds: Array
    group_sds: Sequence[Array]


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Model:
    """The first of the `terms` is `Linear`. A point of the hyperparameters has each term's coordinates in turn.

    The engines hold the cells by period, and within it in the order of the areas' ids, so that no result, drawn or
    computed, depends on the order of the rows. `rows` puts them back. `covariates` are in the user's order.
    """

    likelihood: Likelihood
    terms: Sequence[Term]
    rows: Array
    covariates: Sequence[str] = ()
    contrasts: Contrasts | None = None

    @functools.cached_property
    def groups(self) -> list[Groups]:
        return [term.groups for term in self.terms if term.groups is not None]

    @functools.cached_property
    def pattern(self) -> Pattern:
        single = next(term.pattern for term in self.terms if term.pattern is not None)
        layers = sum(term.layers for term in self.terms)
        return single if layers == 1 and not self.groups else Pattern(single.graph, layers, self.groups)

    @property
    def shape(self) -> tuple[int, int]:
        """Periods and areas."""
        return len(self.rows) // len(self.pattern.graph), len(self.pattern.graph)

    @functools.cached_property
    def scales(self) -> Array:
        """Each area's factor on each layer of the pattern."""
        of_field = [np.broadcast_to(term.scale, (term.layers, self.shape[1])) for term in self.terms]
        return np.vstack([*of_field, *(groups.is_member for groups in self.groups)])

    @functools.cached_property
    def columns(self) -> Array:
        """By column, period and area. The first is the intercept's, and the first `linear` are not shrunk."""
        columns = np.vstack([term.columns for term in self.terms if term.columns is not None])
        return np.ascontiguousarray(columns).reshape(-1, *self.shape)

    @property
    def linear(self) -> int:
        return len(self.terms[0].coefficients)

    @functools.cached_property
    def functionals(self) -> Array:
        """Rows of weights on the columns' coefficients. These and then the groups' effects are the model's effects."""
        shared, blocks = [term for term in self.terms if term.columns is not None], []
        for weights in filter(None, (term.functionals() for term in self.terms)):
            rows = len(next(iter(weights.values())))
            blocks.append([weights.get(term, np.zeros((rows, np.shape(term.columns)[0]))) for term in shared])  # type: ignore[arg-type]
        return np.block(blocks)

    def by_term(self, points: Array) -> Iterator[tuple[Term, Array]]:
        """Each term with its own coordinates of these rows of points, which are now along the first axis."""
        coordinates, first = np.moveaxis(points, -1, 0), 0
        for term in self.terms:
            yield term, coordinates[first : (first := first + len(term.lower))]

    def effects_by_term(self, effects: Array) -> dict[Term, Array]:
        """Each term's part of an array whose first axis runs over the model's effects."""
        sizes = {term: len(next(iter(own.values()))) for term in self.terms if (own := term.functionals())}
        sizes |= {term: len(term.groups) for term in self.terms if term.groups is not None}
        return dict(zip(sizes, np.split(effects, np.cumsum([*sizes.values()])[:-1]), strict=True))

    def parameters(self, effects: Array, hyperparameters: Array) -> dict[str, Any]:
        """Those that have names. The first axis of each array runs over them, and any others are left as they are."""
        found: dict[str, Any] = {}
        for term, values in self.by_term(np.moveaxis(hyperparameters, 0, -1)):
            found |= dict(zip(term.names, values, strict=False))
        intercept, *coefficients = (
            pair
            for term, rows in self.effects_by_term(effects).items()
            for pair in zip(term.coefficients, rows, strict=False)
        )
        by_name, taken = dict(coefficients), {"intercept", "risk", *found}
        named = {f"covariate:{name}" if name in taken else name: by_name[name] for name in self.covariates}
        return dict([intercept]) | named | found

    def named_draws(self, effects: Array, points: Array, predictors: Array) -> dict[str, Array]:
        """Draws as the user gets them. The last axis of each array runs over its coordinates."""
        risks = self.likelihood.link.risk(predictors[..., self.rows] + self.likelihood.offset)
        return self.parameters(np.moveaxis(effects, -1, 0), self.values(points)) | {"risk": risks}

    @functools.cached_property
    def box(self) -> Array:
        """Rows of the least and the greatest coordinates."""
        return np.hstack([np.reshape([term.lower, term.upper], (2, -1)) for term in self.terms])

    @functools.cached_property
    def folded(self) -> list[int]:
        numbers = np.arange(self.box.shape[1])
        return [int(own[place]) for term, own in self.by_term(numbers) for place in term.folded]

    @functools.cached_property
    def starts(self) -> Array:
        score = self.likelihood.gradient_and_curvature(np.zeros(len(self.rows)))[0].reshape(self.shape)
        guesses = guess_variances(score, self.noise.information, self.columns[: self.linear], self.pattern.graph.pairs)
        if any(len(groups) > self.shape[1] / _SMALL_GROUP for groups in self.groups):
            # What neighbours share may then well be their group's effect.
            guesses |= {"areas": guesses["areas"] - guesses["neighbours"] / 2, "neighbours": 0.0}
        choices = itertools.product(*(term.starts(guesses) for term in self.terms))
        return np.array([np.concatenate(start) for start in choices])

    def values(self, points: Array) -> Array:
        """The hyperparameters, along the first axis."""
        return np.array([values for term, own in self.by_term(points) for values in term.values(own)])

    def log_prior(self, points: Array) -> Array:
        return np.sum([term.log_prior(own) for term, own in self.by_term(points) if len(own)], axis=0)

    def prior(self, points: Array) -> Prior:
        each, size = [term.effects(own) for term, own in self.by_term(points)], (len(points), self.shape[0])

        def given(slot: str) -> list[Any]:
            return [value for effects in each if (value := getattr(effects, slot)) is not None]

        def loadings(slot: str) -> Array:
            stacked = [part if part.shape[1] > 1 else np.repeat(part, size[1], axis=1) for part in given(slot)]
            return np.concatenate([np.empty((*size, 0)), *stacked], axis=2)

        return Prior(
            field=loadings("field"),
            rho=next(iter(given("rho")), np.ones(len(points))),
            within_area=loadings("within_area"),
            periods=loadings("periods"),
            chain=next(iter(given("chain")), None),
            column_sds=np.hstack(given("column_sds")),
            group_sds=given("group_sds"),
        )

    def log_determinant(self, points: Array, prior: Prior) -> Array:
        """Of the prior precision of all effects, up to a constant. This may factorise a term's pattern."""
        total = sum(term.log_determinant(own) for term, own in self.by_term(points))
        total = total - 2 * np.log(prior.column_sds[:, self.linear :]).sum(axis=1)
        for groups, sds in zip(self.groups, prior.group_sds, strict=True):
            total -= 2 * np.log(sds).sum(axis=1)
            if groups.condition is not None:
                total += np.log(sds**2 @ groups.condition**2)
        return total

    @functools.cached_property
    def noise(self) -> Noise:
        curvature = self.likelihood.gradient_and_curvature(np.zeros(len(self.rows)))[1].reshape(self.shape) + 1e-9
        area, period, cell = map(sampling_variance, (curvature.sum(axis=0), curvature.sum(axis=1), curvature))
        return Noise(area, period, cell, curvature)

    def variances(self, points: Array) -> dict[str, Variance]:
        """Of each kind of pattern, summed over the terms."""
        found: dict[str, Variance] = {}
        for term, own in self.by_term(points):
            for kind, variance in term.variances(own, self.noise).items():
                found[kind] = variance._replace(value=variance.value + found[kind].value) if kind in found else variance
        return found

    def features(self, points: Array) -> Array:
        """Coordinates in which the log-likelihood is nearly quadratic.

        A variance acts in proportion while it is below the noise, and then by its log.
        """
        return np.log([value + noise for value, noise in self.variances(points).values()]).T
