"""Climb to the nearest maximum of a mixture of regressions.

EM crawls where components overlap, and Newton's method leaps wildly where the surface is flat or not concave.
So the step solves (observed information + damping * complete information) step = score: like EM when the
damping is high, and Newton's when it is low. Unlike in `numerics.maximize`, components may vanish on the way.

The parameters are each component's mass and point, and then the shared coefficients. Subtracting
n * sum(masses) from the log-likelihood makes the masses add up to 1 by themselves.
"""

import attrs
import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from mapcore.numerics import Array

from ..regressions import NO_RISK, Mixture, Regressions, State

MAX_STEPS = 600
_LEAST_DAMPING, _MOST_DAMPING = 1e-12, 1e12
_SAME_POINT = 1e-6


def climb(model: Regressions, mixture: Mixture, steps: int = MAX_STEPS, damping: float = 0.1) -> Mixture:
    state = model.state(mixture)
    quiet = 0
    for _ in range(steps):
        score, observed, complete = _information(model, mixture, state)
        if (tidied := _tidied(model, mixture, state, observed)) is not mixture:
            mixture, state = tidied, model.state(tidied)
            continue
        position = np.append(np.column_stack([mixture.masses, mixture.points]), mixture.shared)
        lower, upper = _limits(model, mixture)
        while damping < _MOST_DAMPING:
            step = _step(observed + damping * complete, score, lower - position, upper - position)
            if step is not None and (trial := _unpacked(np.clip(position + step, lower, upper), mixture)):
                reached = model.state(trial)
                gain = (reached.log_mixture - state.log_mixture).sum()
                if gain >= -1e-12 * model.size:
                    break
            damping *= 4
        else:
            break
        promised = abs(score @ step - step @ observed @ step / 2)
        mixture, state = trial, reached
        # Rounding can keep the promise from falling to the first limit, so a run of tiny ones will do too.
        quiet = quiet + 1 if promised * max(damping, 1) < 1e-9 else 0
        if quiet >= 6 or (quiet >= 2 and promised < 1e-16):
            return attrs.evolve(mixture, loglik=float(state.log_mixture.sum()), converged=True)
        if quiet or gain > 0.6 * promised:
            damping = max(damping / 6, _LEAST_DAMPING)
        elif gain < 0.2 * promised:
            damping *= 2
    return attrs.evolve(mixture, loglik=float(state.log_mixture.sum()), converged=False)


def covariance(model: Regressions, mixture: Mixture) -> Array:
    """The inverse of the observed information, at this number of components."""
    _, observed, complete = _information(model, mixture, model.state(mixture))
    return np.linalg.inv(observed + 1e-10 * complete)


def _information(model: Regressions, mixture: Mixture, state: State) -> tuple[Array, Array, Array]:
    """The score, and the observed and complete information (Louis 1982)."""
    size, width = len(mixture), len(model.varying) + 1
    own = size * width
    residual = model.counts.count - state.fitted
    pull = state.weights * residual
    scores = np.empty((own + len(model.common), len(model.base)))
    scores[:own:width] = state.weights / mixture.masses[:, None]
    for term, values in enumerate(model.varying, start=1):
        scores[term:own:width] = pull * values
    scores[own:] = model.common * pull.sum(axis=0)
    scores = model.by_area(scores)

    terms = np.vstack([model.varying, model.common])
    products = (terms[:, None] * terms).reshape(len(terms) ** 2, -1).T
    means, spreads = state.weights * state.fitted, pull * residual
    masses = np.arange(0, own, width)
    places = np.hstack([masses[:, None] + np.arange(1, width), np.tile(np.arange(own, len(scores)), (size, 1))])
    complete, observed = np.zeros((len(scores), len(scores))), scores @ scores.T
    blocks = places[:, :, None], places[:, None, :]
    np.add.at(complete, blocks, (means @ products).reshape(size, len(terms), -1))
    np.add.at(observed, blocks, ((means - spreads) @ products).reshape(size, len(terms), -1))
    cross = pull @ terms.T / mixture.masses[:, None]
    observed[masses[:, None], places] -= cross
    observed[places, masses[:, None]] -= cross
    complete[masses, masses] = model.size / mixture.masses
    # A line through a single area, or one with no risk, has a direction in which nothing changes.
    diagonal = np.diag_indices(len(scores))
    observed[diagonal] += 1e-13 * complete[diagonal] + 1e-14
    complete[diagonal] += 1e-9 * complete[diagonal] + 1e-9
    score = scores.sum(axis=1)
    score[masses] -= model.size
    return score, observed, complete


def _limits(model: Regressions, mixture: Mixture) -> tuple[Array, Array]:
    width, free = len(model.varying) + 1, np.full(len(mixture.shared), np.inf)
    lower, upper = [0, -np.inf, -model.max_slope][:width], [np.inf, np.inf, model.max_slope][:width]
    return np.append(lower * len(mixture), -free), np.append(upper * len(mixture), free)


def _step(curvature: Array, score: Array, least: Array, most: Array) -> Array | None:
    """The top of the quadratic, with each parameter that would cross a limit held there. None if it has no top."""
    step = np.zeros(len(score))
    free = ~(((least >= 0) & (score <= 0)) | ((most <= 0) & (score >= 0)))
    while True:
        root, failed = lapack.dpotrf(curvature[free][:, free])
        if failed:
            return None
        step[free] = 0
        step[free] = linalg.cho_solve((root, False), (score - curvature @ step)[free], check_finite=False)
        crossed = (step < least) | (step > most)
        if not crossed.any():
            return step if np.isfinite(step).all() else None
        step = np.clip(step, least, most)
        free &= ~crossed


def _unpacked(position: Array, like: Mixture) -> Mixture:
    own = len(position) - len(like.shared)
    table = position[:own].reshape(len(like), -1)
    return Mixture(points=table[:, 1:], masses=table[:, 0], shared=position[own:]).take(table[:, 0] > 1e-13)


def _tidied(model: Regressions, mixture: Mixture, state: State, observed: Array) -> Mixture:
    """With a risk that is fading away set to 0, or two points that no area can tell apart made one."""
    cases = np.maximum(state.weights @ model.counts.count, (state.weights * state.fitted).sum(axis=1))
    fading = (cases < 1e-6 * state.weights.sum(axis=1).clip(max=1)) & ~mixture.riskless
    if len(mixture) > 1 and fading.any():
        nothing = [NO_RISK, 0][: len(model.varying)]
        return attrs.evolve(mixture, points=np.where(fading[:, None], nothing, mixture.points))
    masses = np.arange(len(mixture)) * (len(model.varying) + 1)
    overlap = observed[masses][:, masses]
    sizes = np.diag(overlap)[:, None] + np.diag(overlap)
    distance = 1 - 2 * overlap / sizes + np.tri(len(mixture))
    if distance.min() > _SAME_POINT:
        return mixture
    pair = np.array(np.unravel_index(distance.argmin(), distance.shape))
    points, joined = mixture.points.copy(), mixture.masses.copy()
    # The average with a risk of 0 would be neither one nor the other.
    riskless = mixture.riskless[pair]
    points[pair] = np.average(points[pair], axis=0, weights=riskless if riskless.any() else joined[pair])
    joined[pair] = joined[pair].sum()
    return attrs.evolve(mixture, points=points, masses=joined).take(np.arange(len(mixture)) != pair[1])
