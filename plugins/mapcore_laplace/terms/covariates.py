"""The intercept, and the straight and the curved effects of covariates."""

from collections.abc import Mapping

import numpy as np

from mapcore import InputError, Note
from mapcore.numerics import Array, Design
from mapcore_laplace.terms.priors import Exponential
from mapcore_laplace.terms.term import Effects, Noise, Report, ScaledTerm, Term, Variance, ratios

_INTERVALS, _POINTS, _FEWEST_VALUES = 20, 101, 6
# With nine tenths of the values in fewer of the intervals, the curve cannot bend where they are.
_FEWEST_USED = 5


class Linear(Term):
    """The intercept, whose prior is flat, and a coefficient for each covariate. A model has one, as its first term.

    `sd` is that of the prior of a covariate's effect, per standard deviation of that covariate.
    """

    def __init__(self, design: Design, sd: float) -> None:
        self.design, self.columns, self.coefficients = design, design.matrix.T, ("intercept", *design.names)
        self._sds = np.append(np.inf, np.full(len(design.names), sd))

    def effects(self, points: Array) -> Effects:
        return Effects(column_sds=np.broadcast_to(self._sds, (points.shape[1], len(self._sds))))

    def functionals(self) -> Mapping[Term, Array]:
        return {self: self.design.to_original}


class Smooth(ScaledTerm):
    """The bend in a covariate's effect: cubic B-splines whose second differences are normal (Eilers and Marx 1996).

    Its least-squares line over the cells with data is taken out, since `linear` has that. It is scaled so that
    sigma_smooth is the typical size of the bend. Beyond the values with data it goes on straight.
    """

    def __init__(
        self, name: str, prior: Exponential, covariate: str, values: Array, has_data: Array, linear: Linear
    ) -> None:
        super().__init__(name, prior)
        known = values[has_data]
        if (distinct := len(np.unique(known))) < _FEWEST_VALUES:
            raise InputError(
                f"'{covariate}' has only {distinct} distinct values, and a curve needs {_FEWEST_VALUES}. Give it as a "
                "--covariate, with --baseline if each value should have its own effect."
            )
        self._covariate, self._linear, self._at = covariate, linear, np.linspace(known.min(), known.max(), _POINTS)
        # Rounding leaves such as 2e-16 for 0.
        self._at[np.abs(self._at) < 1e-12 * np.ptp(known)] = 0
        self._centred, self._known = self._at - known.mean(), known
        self._is_beyond = (values < known.min()) | (values > known.max())
        position = (np.append(values, self._at) - known.min()) / np.ptp(known)
        bends = _splines(position) @ np.linalg.pinv(np.diff(np.eye(_INTERVALS + 3), 2, axis=0))
        line, rows = np.column_stack([np.ones(len(position)), position]), np.flatnonzero(has_data)
        bends -= line @ np.linalg.lstsq(line[rows], bends[rows])[0]
        bends /= np.sqrt((bends[rows] ** 2).sum(axis=1).mean())
        self.columns, self._curve = bends[: len(values)].T, bends[len(values) :]

    def effects(self, points: Array) -> Effects:
        return Effects(column_sds=np.repeat(self.prior.value(points[0])[:, None], _INTERVALS + 1, axis=1))

    def variances(self, points: Array, noise: Noise) -> Mapping[str, Variance]:
        return {self.names[0]: Variance(self.prior.value(points[0]) ** 2, 1 / noise.information.sum())}

    def functionals(self) -> Mapping[Term, Array]:
        slope = self._linear.design.to_original[self._linear.coefficients.index(self._covariate, 1)]
        return {self._linear: np.outer(self._centred, slope), self: self._curve}

    def report(self, effects: Array, hyperparameters: Array, ratio: str) -> Report:
        name, notes, known = self._covariate, [], self._known
        nearby = np.bincount(np.searchsorted((self._at[1:] + self._at[:-1]) / 2, known), minlength=_POINTS)
        table = {"covariate": name, "at": self._at, **ratios(ratio, effects), "values_nearby": nearby}
        if np.ptp(np.quantile(known, [0.05, 0.95])) < np.ptp(known) * _FEWEST_USED / _INTERVALS:
            remedy = f"Use --smooth 'log({name})'" if known.min() > 0 else "Check them, or smooth their ranks"
            message = f"A few values of {name} lie so far beyond the rest that its curve cannot be trusted. {remedy}."
            notes.append(Note(message, code="uneven-covariate", flag="--smooth"))
        if self._is_beyond.any():
            message = (
                f"Some predictions are for values of {name} outside those with data, {known.min():g} to "
                f"{known.max():g}. The curve is carried on straight, for at most half of that range. That is a guess."
            )
            notes.append(Note(message, code="beyond-the-curve"))
        return Report({"curves": table}, notes=notes, area_notes={f"{name} is beyond its curve": self._is_beyond})


def _splines(position: Array) -> Array:
    """The cubic B-splines on equal intervals of (0, 1), continued by their tangents."""
    from scipy.interpolate import BSpline

    splines = BSpline(np.arange(-3, _INTERVALS + 4) / _INTERVALS, np.eye(_INTERVALS + 3), 3)
    inside = position.clip(0, 1)
    return splines(inside) + (position - inside)[:, None] * splines(inside, 1)
