"""What a term must say.

The engines see its hyperparameters as `points` on a working scale, chosen so that the posterior has short tails even
where the data say nothing. The first axis of `points` runs over the term's coordinates, and the second over a stack.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.sparse.graph import Groups
from mapcore_laplace.sparse.pattern import Pattern
from mapcore_laplace.terms.priors import Exponential


@attrs.frozen(kw_only=True, eq=False)
class Effects:
    """A term's prior at a stack of points, in the slots that the elimination has. The first axis is the stack.

    The first three are loadings on standard normal sources, with the further axes period and source. One period
    stands for all.

    `field`: over the map, on the layers of a field with precision `rho` R + (1 - `rho`) I, times the term's `scale`.
    `within_area`: on sources that each area has of its own.
    `periods`: on sources that all areas share.
    `chain`: the standard deviation and correlation of a first-order autoregression in each area.
    `column_sds`, `group_sds`: of the coefficient of each of its `columns`, and the effect of each of its `groups`.
    """

    field: Array | None = None
    rho: Array | None = None
    within_area: Array | None = None
    periods: Array | None = None
    chain: tuple[Array, Array] | None = None
    column_sds: Array | None = None
    group_sds: Array | None = None


class Noise(NamedTuple):
    """Typical sampling variances of the predictor of a whole area, a whole period and a cell.

    `information` is each cell's about its own predictor, by period and area.
    """

    area: float
    period: float
    cell: float
    information: Array


class Variance(NamedTuple):
    """What a term adds to the prior variance of one kind of pattern, and the `noise` against which the data see it."""

    value: Array
    noise: float


def of_areas(noise: Noise, spatial: Array | float = 0.0, independent: Array | float = 0.0) -> dict[str, Variance]:
    """Neighbours pool their noise."""
    return {
        "spatial": Variance(np.asarray(spatial), noise.area / 8),
        "independent": Variance(np.asarray(independent), noise.area / 2),
    }


def sampling_variance(information: Array) -> float:
    """Of a typical one of these, as judged by where the information is."""
    return float(information.sum() / (information**2).sum())


class Report(NamedTuple):
    """What a term adds to a result. `columns` have a value for each area, and `area_notes` mark cells."""

    tables: Mapping[str, Any] = {}
    columns: Mapping[str, Array] = {}
    summary: Mapping[str, float] = {}
    notes: Sequence[str] = ()
    area_notes: Mapping[str, Array] = {}


class Term(ABC):
    # The hyperparameters, and then the leading `functionals` or groups' effects, that the result has as parameters.
    names: tuple[str, ...] = ()
    coefficients: tuple[str, ...] = ()
    # The box of the working scale, beyond which floating point gives out; and coordinates whose sign means nothing.
    lower: tuple[float, ...] = ()
    upper: tuple[float, ...] = ()
    folded: tuple[int, ...] = ()
    # If it has a field: the sparse system of one layer, how many layers, and each area's factor on them.
    pattern: Pattern | None = None
    layers: int = 0
    scale: Array | float = 1.0
    # If it has them: columns of the design, by column and cell; or groups of areas.
    columns: Array | None = None
    groups: Groups | None = None

    @abstractmethod
    def effects(self, points: Array) -> Effects: ...

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        """Where the search for the posterior's modes begins. `guesses` are those of `guess_variances`."""
        return [()]

    def values(self, points: Array) -> tuple[Array, ...]:
        """The hyperparameters, one for each coordinate."""
        return ()

    def log_prior(self, points: Array) -> Array:
        """On the working scale, up to a constant. This is right if each coordinate is the probit of its prior."""
        return -(points**2).sum(axis=0) / 2

    def log_determinant(self, points: Array, interpolated: bool = False) -> Array | float:
        """Of its field's precision, up to a constant. Unless `interpolated`, this may factorise its pattern."""
        return 0.0

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        """By kind of pattern. The likelihood must depend on the hyperparameters through little else."""
        return {}

    def functionals(self) -> Mapping["Term", Array]:
        """What to summarise of the coefficients: rows of weights on the columns of this and other terms."""
        return {}

    def report(self, effects: Array, hyperparameters: Array, ratio: str) -> Report:
        """From a row of mean, sd and interval for each of its functionals or groups, and each of its hyperparameters.

        `ratio` is the name of the exponential of an effect.
        """
        return Report()


class ScaledTerm(Term):
    """One whose only hyperparameter is a standard deviation, with an exponential prior."""

    lower, upper = (-8.0,), (1e4,)

    def __init__(self, name: str, prior: Exponential) -> None:
        self.names, self.prior = (name,), prior

    def starts(self, guesses: Mapping[str, float]) -> Sequence[tuple[float, ...]]:
        return [(self.prior.probit(0.1),)]

    def values(self, points: Array) -> tuple[Array, ...]:
        return (self.prior.value(points[0]),)


def ratios(name: str, logs: Array) -> dict[str, Array]:
    """The columns of a table, from rows of mean, sd and interval on the log scale."""
    logs = logs.clip(-700, 700)
    return {name: np.exp(logs[:, 0]), "lower": np.exp(logs[:, 2]), "upper": np.exp(logs[:, 3])}
