"""The mean map, the modal map and the legend: Liu (2002), chapter 5."""

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore.posterior import Draws

from .compiled import Model
from .model import Parameters, conditionals

_MODE_STARTS, _MODE_STEPS = 5, 200


def cut_points(model: Model, parameters: Parameters) -> Array:
    """Section 5.3: for each class after the first, the estimate of a typical area in it. The median over the draws."""
    typical = np.exp(parameters.coefficients @ model.design.mean(axis=0)) * parameters.ratios.T
    shrinkage = np.hstack([(1 - model.expected / part.rates).mean(axis=2) for part in conditionals(model, parameters)])
    overall = model.observed.sum() / model.expected.sum()
    return np.median(shrinkage * typical + (1 - shrinkage) * overall, axis=1)[1:]


@attrs.frozen(kw_only=True, eq=False)
class Density:
    """The posterior density of the risks, as the mean of (5.2) over draws. Axes are class, draw and area.

    `log_factors` are the logs of each gamma's probability times its normalising constant.
    """

    shape: Array
    rates: Array
    log_factors: Array

    @classmethod
    def of(cls, model: Model, parameters: Parameters) -> "Density":
        blocks = [(part.shape, part.rates, part.probabilities) for part in conditionals(model, parameters)]
        shape, rates, probabilities = (np.concatenate(arrays, axis=-2) for arrays in zip(*blocks, strict=True))
        factors = np.log(np.maximum(probabilities, 1e-300)) + shape * np.log(rates) - special.gammaln(shape)
        return cls(shape=shape, rates=rates, log_factors=factors)

    def take(self, draws: Array | slice, areas: Array | slice) -> "Density":
        arrays = attrs.asdict(self, recurse=False)
        return Density(**{name: values[..., draws, :][..., areas] for name, values in arrays.items()})

    def given_draws(self, risks: Array) -> tuple[Array, Array]:
        """By draw and area: the log density of each risk, and the mean of its gamma's rate."""
        terms = self.log_factors - self.rates * risks
        top = terms.max(axis=0)
        shares = np.exp(terms - top)
        total = shares.sum(axis=0)
        log_density = top + np.log(total) + (self.shape - 1) * np.log(np.maximum(risks, 1e-300))
        return log_density, (shares * self.rates).sum(axis=0) / total

    def log_joint(self, risks: Array) -> float:
        return float(special.logsumexp(self.given_draws(risks)[0].sum(axis=1)) - np.log(len(self.shape)))

    def peaked(self) -> tuple["Density", Array]:
        """The part of the density that has a finite peak, and the areas in it.

        A gamma with a shape under 1 is infinite at 0. Where most draws have that, the area's mode is 0.
        """
        areas = np.median(self.shape, axis=0) > 1
        return self.take(self.shape[:, areas].min(axis=1, initial=np.inf) > 1, areas), areas


def best_draw(density: Density, risks: Array) -> Array:
    """Section 5.2: the row of `risks` with the highest joint density."""
    return risks[np.argmax([density.log_joint(row) for row in risks])]


def joint_mode(density: Density, mean: Array) -> tuple[Array, float]:
    """The highest point of that same density, and the effective number of draws on which it rests.

    EM climbs from the mean, and from the peaks of the draws whose own densities rise highest.
    """
    density, areas = density.peaked()
    peaks = (density.shape - 1) / density.rates
    tallest = (density.log_factors + (density.shape - 1) * (np.log(peaks) - 1)).argmax(axis=0)
    starts = np.take_along_axis(peaks, tallest[None], axis=0)[0]
    highest = np.argsort(-density.given_draws(starts)[0].sum(axis=1))[:_MODE_STARTS]
    climbs = [_climb(density, start) for start in (mean[areas], *starts[highest])]
    mode = np.zeros(len(mean))
    mode[areas], weights = max(climbs, key=lambda climb: density.log_joint(climb[0]))
    return mode, float(1 / (weights**2).sum())


def _climb(density: Density, risks: Array) -> tuple[Array, Array]:
    for _ in range(_MODE_STEPS):
        log_density, rate = density.given_draws(risks)
        weights = special.softmax(log_density.sum(axis=1))
        before, risks = risks, weights @ (density.shape - 1) / (weights @ rate)
        if np.allclose(before, risks, rtol=1e-7, atol=0):
            break
    return risks, weights


def marginal_modes(density: Density, risks: Array) -> Array:
    """The peak of each area's own density, on ever finer grids that start from the quantiles of its draws."""
    areas = np.median(density.shape, axis=0) > 1
    density = density.take(slice(None), areas)
    grid, columns = np.quantile(risks[:, areas], np.linspace(0.005, 0.995, 34), axis=0), np.arange(areas.sum())
    for _ in range(4):
        logs = (np.where(density.shape > 1, density.given_draws(row)[0], -np.inf) for row in grid)
        best = np.argmax([np.exp(log).sum(axis=0) for log in logs], axis=0)
        # The peak of a very skewed density can lie below the whole grid.
        padded = np.vstack([np.maximum(2 * grid[0] - grid[1], 0), grid, 2 * grid[-1] - grid[-2]])
        peak, grid = grid[best, columns], np.linspace(padded[best, columns], padded[best + 2, columns], 9)
    mode = np.zeros(len(areas))
    mode[areas] = peak
    return mode


@attrs.frozen(kw_only=True, eq=False)
class Risks(Draws):
    """Draws whose mean, standard deviation and mode are Rao-Blackwellised.

    `moments` and `model` have the sampler's order of areas and its scale; `rows` and `unit` lead back.
    """

    moments: Array
    model: Model
    parameters: Parameters
    rows: Array
    unit: float

    def mean(self) -> Array:
        return self.unit * self.moments[0, self.rows]

    def sd(self) -> Array:
        return self.unit * np.sqrt(self.moments[1] - self.moments[0] ** 2)[self.rows]

    def mode(self) -> Array:
        density = Density.of(self.model, self.parameters).take(slice(None), self.rows)
        return self.unit * marginal_modes(density, self.draws / self.unit)
