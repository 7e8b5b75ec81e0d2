"""Find the nonparametric maximum likelihood prior.

Wang's (2007) constrained Newton method adds the peaks of the gradient function and solves for the masses.
It closes in on each support point with a pair of near-duplicates, and slowly. So once it is near, each
cluster is merged and the points and masses are finished together by Newton's method.
"""

import attrs
import numpy as np
from scipy import linalg, optimize

from mapcore.numerics import Array, maximize

from .gradient import Gradient
from .kernel import Kernel

PROVEN = 1 + 1e-6
_AIM = 1 + 1e-8
_MAX_ROUNDS = 300
# In standard deviations of the areas that the points serve.
_SAME_POINT = 0.02


@attrs.frozen(kw_only=True, eq=False)
class Prior:
    """`likelihoods` has a row for each point; `mixture` is each area's likelihood under the prior."""

    points: Array
    masses: Array
    likelihoods: Array
    mixture: Array

    @classmethod
    def of(cls, points: Array, masses: Array, likelihoods: Array) -> "Prior":
        kept = np.flatnonzero(masses > 0)[np.argsort(points[masses > 0])]
        masses, likelihoods = masses[kept] / masses[kept].sum(), likelihoods[kept]
        return cls(points=points[kept], masses=masses, likelihoods=likelihoods, mixture=masses @ likelihoods)

    @property
    def loglik(self) -> float:
        return float(np.log(self.mixture).sum())


@attrs.frozen(kw_only=True, eq=False)
class Solution:
    prior: Prior
    max_gradient: float
    iterations: int


def search(kernel: Kernel) -> Solution:
    gradient = Gradient(kernel)
    prior = _start(kernel)
    best: Solution | None = None
    near, reach, extra = 1e-3, 1.0, np.empty(0)
    for iteration in range(1, _MAX_ROUNDS + 1):
        heights = gradient.on_grid(prior.mixture)
        before, prior = prior, _add_points(kernel, prior, np.union1d(gradient.peaks(heights), extra))
        stalled = prior.loglik - before.loglik < 1e-12 * kernel.size
        if heights.max() > 1 + near and not stalled and iteration < _MAX_ROUNDS:
            continue
        merged = _merge(kernel, prior, gradient.valleys(gradient.on_grid(prior.mixture)), reach)
        finished = _finish(kernel, merged)
        peaks, tops = gradient.summits(finished.mixture)
        if best is None or tops.max() < best.max_gradient:
            # Over the prior's own points d averages exactly 1, so its maximum is never less.
            best = Solution(prior=finished, max_gradient=float(max(tops.max(), 1)), iterations=iteration)
        if best.max_gradient <= _AIM or (stalled and best.max_gradient <= PROVEN):
            break
        # The merge may have joined points that belong apart, so come closer and merge less next time.
        near, reach, extra = near / 4, max(reach / 2, _SAME_POINT), peaks[tops > _AIM]
        if finished.loglik >= prior.loglik:
            prior = finished
    assert best is not None
    return best


def _start(kernel: Kernel) -> Prior:
    """Few points, yet one within two standard deviations of every area."""
    centre = (np.sqrt(kernel.lowest) + np.sqrt(kernel.highest)) / 2
    low, high = centre - 2 * kernel.width, centre + 2 * kernel.width
    order = np.argsort(high)
    reached = np.maximum.accumulate(low[order])
    roots, position = [], 0
    while position < len(order):
        roots.append(high[order[position]])
        position = int(np.searchsorted(reached, roots[-1], side="right"))
    points = np.unique(np.minimum(np.square(roots), kernel.highest.max()))
    likelihoods = kernel.at(points)
    masses = np.ones(len(points))
    for _ in range(3):
        masses *= likelihoods @ (1 / (masses @ likelihoods)) / kernel.size
    return Prior.of(points, masses, likelihoods)


def _add_points(kernel: Kernel, prior: Prior, candidates: Array) -> Prior:
    candidates = np.setdiff1d(candidates, prior.points)
    likelihoods = np.vstack([prior.likelihoods, kernel.at(candidates)])
    masses = np.pad(prior.masses, (0, len(candidates)))
    moved = reweighed(masses, likelihoods / prior.mixture)
    return prior if moved is masses else Prior.of(np.append(prior.points, candidates), moved, likelihoods)


def reweighed(masses: Array, scores: Array) -> Array:
    """One step of Wang's method: a quadratic model of the log-likelihood in the masses, which stay positive.

    `scores` has a row for each point: the areas' likelihoods there, over those under the present masses.
    """
    # Maximising sum(log mixture) - n sum(masses) needs no constraint: the masses add up to 1 by themselves.
    curvature, slope = scores @ scores.T, 2 * scores.sum(axis=1) - scores.shape[1]
    scale = np.sqrt(np.diag(curvature)) + 1e-100
    ridge = 1e-12 * len(masses)
    root = linalg.cholesky(curvature / np.outer(scale, scale) + ridge * np.eye(len(masses)))
    target = linalg.solve_triangular(root, slope / scale + ridge * masses * scale, trans="T")
    proposal = optimize.nnls(root, target, maxiter=50 * len(masses))[0] / scale
    change = (proposal / max(proposal.sum(), 1e-300)) - masses
    relative = change @ scores
    for step in 0.5 ** np.arange(30):
        # An area whose likelihood collapses would take many rounds to win back.
        if (step * relative).min() > -0.99 and np.log1p(step * relative).sum() >= step * relative.sum() / 3:
            return masses + step * change
    return masses


def _merge(kernel: Kernel, prior: Prior, valleys: Array, reach: float) -> Prior:
    """Join the points that share a peak of the gradient function, and lie within `reach` standard deviations."""
    shares = prior.likelihoods / prior.mixture
    width = np.sqrt(shares.sum(axis=1) / (shares @ kernel.width**-2))
    gaps = np.diff(np.sqrt(prior.points)) / np.minimum(width[1:], width[:-1])
    across_valley = np.diff(np.searchsorted(valleys, prior.points, side="right")) > 0
    cluster = np.cumsum(np.append(False, (gaps > reach) | (across_valley & (gaps > _SAME_POINT))))
    masses = np.bincount(cluster, prior.masses)
    points = np.bincount(cluster, prior.masses * prior.points) / masses
    return Prior.of(points, masses, kernel.at(points))


def _finish(kernel: Kernel, prior: Prior) -> Prior:
    """Newton's method on the masses and the logs of the points, dropping any that empty or coincide."""
    while True:
        polished = _polish(kernel, prior)
        points = np.where(polished.points < 1e-9 * kernel.width.min() ** 2, 0, polished.points)
        apart = np.diff(np.sqrt(points)) > 1e-3 * kernel.width.min()
        cluster = np.cumsum(np.append(False, apart))
        masses = np.bincount(cluster, polished.masses)
        merged = np.bincount(cluster, polished.masses * points) / masses
        if apart.all() and (points == polished.points).all():
            return polished
        prior = Prior.of(merged, masses, kernel.at(merged))


def _polish(kernel: Kernel, prior: Prior) -> Prior:
    size, movable = len(prior.points), prior.points > 0

    def unpack(vector: Array) -> tuple[Array, Array]:
        return prior.points * np.exp(vector[size:]), vector[:size]

    def value(vector: Array) -> float:
        points, masses = unpack(vector)
        return float(np.log(masses @ kernel.at(points) + 1e-300).sum() - kernel.size * (masses.sum() - 1))

    def slopes(vector: Array) -> tuple[Array, Array]:
        points, masses = unpack(vector)
        level, slope, bend = kernel.with_slopes(points)
        inverse = 1 / (masses @ level)
        scores = np.vstack([level, slope * (masses * movable)[:, None]]) * inverse
        cross, own = np.diag(slope @ inverse * movable * (masses > 0)), np.diag(masses * (bend @ inverse))
        hessian = np.block([[np.zeros((size, size)), cross], [cross, own]]) - scores @ scores.T
        return scores.sum(axis=1) - np.repeat([kernel.size, 0], size), hessian

    start = np.append(prior.masses, np.zeros(size))
    lower = np.append(np.zeros(size), np.where(movable, -np.inf, 0))
    upper = np.append(np.full(size, np.inf), np.where(movable, np.inf, 0))
    points, masses = unpack(maximize(value, slopes, start, lower=lower, upper=upper, max_iterations=40).point)
    return Prior.of(points, masses, kernel.at(points))
