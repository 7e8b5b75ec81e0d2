"""Draw from the posterior of the parameters, and of the risks given them.

Liu's Gibbs sampler (3.2.2) updates risks, classes and parameters in turn, and crawls when the classes overlap. Here
only the parameters are walked. Their posterior has ridges and several modes, so each chain's warm-up anneals its own
population of points (sequential Monte Carlo), and one proposal is fitted to all that the populations found.
"""

import functools

import attrs
import numpy as np
from scipy import linalg, optimize

import mapcore
from mapcore.numerics import Array, by_differences, maximize

from . import Options
from .compiled import DEGREES, Model, Noise, Proposal, cycle_length, log_joint, log_weights, walk
from .model import Parameters, conditionals
from .proposal import blend, fitted, mixture, sample

_ANNEALING_STEPS, _MOST_STEPS = 4, 120
_STUCK_QUANTILE, _STUCK_SHARE = 0.92, 0.35
_DRAWS_PER_ROUND = 250


@attrs.frozen(kw_only=True, eq=False)
class Walkers:
    """Points, with their log weights against the `origin` of the annealing, and the generator that moves them."""

    model: Model
    origin: Proposal
    points: Array
    heights: Array
    rng: np.random.Generator

    def moved(self, proposal: Proposal, steps: int, power: float = 1.0) -> tuple["Walkers", Array, Array]:
        """The walkers after these steps, and their paths and log weights, with the axes walker and step."""
        rng, (count, size) = self.rng, self.points.shape
        noise = Noise(
            normal=rng.standard_normal((count, steps, size)),
            uniform=rng.random((count, steps, 4)),
            jump_chi_square=rng.chisquare(DEGREES, (count, steps)),
            local_chi_square=rng.chisquare(DEGREES + size, (count, steps)),
        )
        path, weights, heights = walk(self.points, self.heights, self.model, proposal, self.origin, power, noise)
        return attrs.evolve(self, points=path[:, -1].copy(), heights=heights), path, weights

    def take(self, rows: Array) -> "Walkers":
        return attrs.evolve(self, points=self.points[rows], heights=self.heights[rows])


@attrs.frozen(kw_only=True, eq=False)
class Sample:
    """The draws of all chains, one after another. `moments` are the Rao-Blackwellised mean and mean square of each
    risk, and `probabilities` those of each class for each area."""

    points: Array
    risks: Array
    moments: Array
    probabilities: Array


def run(
    model: Model, options: Options, settings: mapcore.Settings, rng: np.random.Generator
) -> tuple[Sample, Proposal]:
    chains, draws, tune = options.chains, options.draws, options.tune
    rng, *streams = rng.spawn(chains + 1)
    anneal = functools.partial(_annealed, model, _origin(model, options.inflation), tune)
    populations = mapcore.run_tasks(anneal, streams, settings, "Warming up")
    # A task too, so that its sums do not depend on the number of threads.
    ((populations, proposal, steps),) = mapcore.run_tasks(_tuned, [(populations, rng)], settings, "Tuning")

    rounds = -(-draws // _DRAWS_PER_ROUND)
    lengths = tuple(np.diff(np.arange(rounds + 1) * draws // rounds).tolist())
    starts = [(walkers.take(walkers.rng.choice(tune, 1)), lengths) for walkers in populations]
    outputs = mapcore.run_chains(functools.partial(_advance, proposal, steps), starts, rounds, settings)
    pieces = [piece for chain in outputs for piece in chain]
    return Sample(
        points=np.concatenate([piece.points for piece in pieces]),
        risks=np.concatenate([piece.risks for piece in pieces]),
        moments=np.average([piece.moments for piece in pieces], axis=0, weights=lengths * chains),
        probabilities=np.average([piece.probabilities for piece in pieces], axis=0, weights=lengths * chains),
    ), proposal


def _origin(model: Model, inflation: float) -> Proposal:
    """Where annealing starts: wider than the posterior, but far narrower in the coefficients than the prior."""
    others = 2 * model.classes - 1
    # A typical total variance is well under 1.
    centre = np.concatenate([model.prior_mean, [-1.5], np.zeros(others - 1)])
    if model.classes == 1:
        # One class has a plain peak, and starting around it saves most of the annealing.
        def height(point: Array) -> float:
            return log_joint(point, model, np.empty((4, 1)))

        peak = maximize(height, by_differences(height), centre, tolerance=1e-4)
        curvature = -by_differences(height)(peak.point)[1]
        if peak.converged and np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature)[0] > 0.1:
            return mixture(np.ones(1), peak.point[None], 1.5 * np.linalg.inv(curvature)[None])
    spread = np.linalg.inv(model.prior_precision) * min(4 / inflation, 1)
    # Least squares follows the areas with most cases, whose risk may be far from that of the typical area.
    spread[0, 0] += 0.25
    return mixture(np.ones(1), centre[None], linalg.block_diag(spread, 3 * np.eye(others))[None])


def _annealed(model: Model, origin: Proposal, count: int, rng: np.random.Generator) -> Walkers:
    points = sample(origin, count, rng)
    walkers = Walkers(model=model, origin=origin, points=points, heights=log_weights(points, model, origin), rng=rng)
    left = 1.0
    while left > 0:
        rise, weights = _next_rise(walkers.heights, left)
        left -= rise
        walkers = walkers.take(np.searchsorted(weights.cumsum(), (np.arange(count) + rng.random()) / count))
        proposal = fitted(walkers.points, model.classes, rng)
        walkers, _, _ = walkers.moved(proposal, _ANNEALING_STEPS, 1 - left)
    return walkers


def _next_rise(heights: Array, most: float) -> tuple[float, Array]:
    """The rise in power whose weights halve the effective number of points, and those weights."""

    def weights(log_rise: float) -> Array:
        raised = np.exp(np.exp(log_rise) * (heights - heights.max()))
        return raised / raised.sum()

    def surplus(log_rise: float) -> float:
        return 1 / (weights(log_rise) ** 2).sum() - np.isfinite(heights).sum() / 2

    if surplus(np.log(most)) >= 0:
        return most, weights(np.log(most))
    log_rise = optimize.brentq(surplus, -700, np.log(most), xtol=0.01)
    return float(np.exp(log_rise)), weights(log_rise)


def _tuned(task: tuple[list[Walkers], np.random.Generator]) -> tuple[list[Walkers], Proposal, int]:
    """The proposal, and the number of steps between draws that makes them nearly independent."""
    populations, rng = task
    model = populations[0].model
    seen = np.concatenate([walkers.points for walkers in populations])
    proposal = fitted(seen, model.classes, rng)
    stuck, cycle = seen[:0], cycle_length(model.classes)
    for _ in range(model.classes):
        moved, paths, logs = zip(*(walkers.moved(proposal, cycle + 1) for walkers in populations), strict=True)
        populations, path, weights = list(moved), np.concatenate(paths), np.concatenate(logs)
        seen = np.concatenate([seen[-2 * len(path) :], path[:, cycle // 2 - 1], path[:, -1]])
        # A chain sticks where the weights are high, so those places get parts of their own.
        high = weights[:, 2::2] >= np.quantile(weights[:, 2::2], _STUCK_QUANTILE)
        stuck = np.concatenate([stuck, path[:, 2::2][high]])
        proposal = blend(fitted(seen, model.classes, rng), fitted(stuck, model.classes, rng), _STUCK_SHARE)
    traces = np.dstack([path, weights])
    memory = max(np.corrcoef(traces[:, 0, k], traces[:, -1, k])[0, 1] for k in range(traces.shape[2]))
    # Several classes have rare states, whose slow mixing a short trial understates.
    wanted = 0.015 if model.classes > 1 else 0.2
    steps = cycle * np.log(wanted) / np.log(np.clip(memory, 1e-3, 0.999))
    return populations, proposal, int(np.clip(np.ceil(steps), cycle, _MOST_STEPS))


Chain = tuple[Walkers, tuple[int, ...]]


def _advance(proposal: Proposal, steps: int, chain: Chain) -> tuple[Chain, Sample]:
    """One round of a chain, which is a walker and the lengths of its remaining rounds."""
    walker, (length, *later) = chain
    walker, path, _ = walker.moved(proposal, length * steps)
    points, model = path[0, steps - 1 :: steps].copy(), walker.model
    risks, moments = [], np.zeros((2, len(model.observed)))
    probabilities = np.zeros((model.classes, len(model.observed)))
    for given in conditionals(model, Parameters.at(points, model)):
        risks.append(given.draw(walker.rng))
        moments += np.sum(given.moments(), axis=1) / length
        probabilities += given.probabilities.sum(axis=1) / length
    piece = Sample(points=points, risks=np.concatenate(risks), moments=moments, probabilities=probabilities)
    return (walker, tuple(later)), piece
