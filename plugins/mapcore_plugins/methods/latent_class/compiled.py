"""The sampler's inner loop. It is in one file because numba's cache does not notice changes to other files.

Counts pin down the mean and the variance of the log risks far better than the classes that make them up, so in
Liu's parameters the posterior lies along curved ridges. The coordinates of a point straighten them. They are
  - the mean of the classes' log levels, in place of the intercept, and then the slopes;
  - the log of the total variance: 1 / shape within classes, plus the variance of the log levels between them;
  - with several classes, the log of between over within; then scores for the masses, and for the shares that
    the gaps between the log levels have of their range.
"""

import math
from typing import NamedTuple

import numpy as np

from mapcore.numerics import Array, compiled

DEGREES = 10.0
# A jump is an independent draw from the proposal. A local move stays in one of its parts, and works where it fits
# badly. Regrouping moves a spare class to where it does as well. A trade shifts variance into or out of the classes,
# which frees a chain from the long tail of large shapes. One class needs only the first half of the cycle.
JUMP, LOCAL, REGROUP, TRADE = range(4)
CYCLE = (JUMP, LOCAL, JUMP, REGROUP, TRADE, REGROUP)
# The prior has 1e-9 of its mass beyond this shape, where differences of log-gamma functions are mostly rounding.
_MOST_SHAPE = 1e9
_MOST_COORDINATE = 30.0


class Model(NamedTuple):
    """`counts` are the distinct counts, and `repeats` their frequencies. `constant` has every term of the log
    density that is free of the parameters."""

    observed: Array
    expected: Array
    design: Array
    classes: int
    counts: Array
    repeats: Array
    prior_mean: Array
    prior_precision: Array
    constant: float


class Proposal(NamedTuple):
    """A mixture of multivariate t distributions. `roots` are Cholesky factors, and `whiteners` their inverses.
    `log_peaks` are the logs of each part's weight times its density at its centre."""

    weights: Array
    centres: Array
    roots: Array
    whiteners: Array
    log_peaks: Array


@compiled()
def _break_stick(scores: Array, pieces: Array) -> float:
    """Fill in pieces that sum to 1, and return the log Jacobian. Logistic scores give uniform pieces."""
    left, jacobian = 1.0, 0.0
    for j in range(len(scores)):
        log_uniform, later = -math.log1p(math.exp(-scores[j])), len(scores) - j
        pieces[j] = -left * math.expm1(log_uniform / later)
        left *= math.exp(log_uniform / later)
        jacobian += 2 * log_uniform - scores[j] - math.log(later)
    pieces[len(scores)] = left
    return jacobian


@compiled(error_model="numpy")
def _mend_stick(pieces: Array, scores: Array) -> None:
    """The inverse, for pieces of any total."""
    left = pieces[len(scores)]
    for j in range(len(scores) - 1, -1, -1):
        scores[j] = -math.log(math.expm1((len(scores) - j) * math.log1p(pieces[j] / left)))
        left += pieces[j]


@compiled(error_model="numpy")
def _unpack(point: Array, levels: Array, masses: Array) -> tuple[float, float, float]:
    """Fill in each class's level, logit(mu), and its mass. Return the intercept, the shape, and the log Jacobian
    that turns a density of 1 / shape, levels and masses into one of the point."""
    gaps = len(masses) - 1
    first = len(point) - 2 * gaps - 1
    intercept, shape = point[0], math.exp(-point[first])
    levels[0], masses[0], jacobian = 0.0, 1.0, 0.0
    if gaps:
        jacobian = _break_stick(point[first + 2 : first + 2 + gaps], masses)
        jacobian += _break_stick(point[first + 2 + gaps :], levels[1:])
        mean, variance = 0.0, 0.0
        for j in range(1, gaps + 1):
            levels[j] += levels[j - 1]
            mean += masses[j] * levels[j]
        for j in range(gaps + 1):
            variance += masses[j] * (levels[j] - mean) ** 2
        odds = math.exp(point[first + 1])
        shape *= 1 + odds
        span = math.sqrt(odds / shape / variance)
        intercept -= span * mean
        jacobian += gaps * math.log(span) - math.log(2)
        for j in range(1, gaps + 1):
            levels[j] *= span
    return intercept, shape, jacobian - math.log(shape)


@compiled()
def unpack(points: Array, classes: int) -> tuple[Array, Array, Array, Array]:
    """The intercepts, shapes, levels and masses of many points."""
    intercepts, shapes = np.empty(len(points)), np.empty(len(points))
    levels, masses = np.empty((len(points), classes)), np.empty((len(points), classes))
    for h in range(len(points)):
        intercepts[h], shapes[h], _ = _unpack(points[h], levels[h], masses[h])
    return intercepts, shapes, levels, masses


@compiled(error_model="numpy")
def log_joint(point: Array, model: Model, work: Array) -> float:
    """(3.8) with the risks and the classes summed out, which leaves a mixture of negative binomials."""
    observed, expected, design, classes = model.observed, model.expected, model.design, model.classes
    width = design.shape[1]
    for k in range(width, len(point)):
        if abs(point[k]) > _MOST_COORDINATE:
            return -np.inf
    levels, masses, ratios, terms = work[0], work[1], work[2], work[3]
    intercept, shape, total = _unpack(point, levels, masses)
    if shape > _MOST_SHAPE:
        return -np.inf
    total += model.constant - 2 * math.log1p(1 / shape)
    for k in range(width):
        for m in range(width):
            left, right = point[k] if k else intercept, point[m] if m else intercept
            total -= (left - model.prior_mean[k]) * model.prior_precision[k, m] * (right - model.prior_mean[m]) / 2
    for k in range(len(model.counts)):
        total += model.repeats[k] * math.lgamma(model.counts[k] + shape)
    total -= len(observed) * math.lgamma(shape)
    for j in range(classes):
        ratios[j], masses[j] = math.exp(levels[j]), math.log(masses[j])
        if j:
            total += levels[j] - 2 * math.log1p(ratios[j])

    base = intercept - math.log(shape)
    scale, product = math.exp(base), 1.0
    for i in range(len(observed)):
        line = base
        for k in range(1, width):
            line += design[i, k] * point[k]
        odds = expected[i] * (math.exp(line) if width > 1 else scale)
        top = -np.inf
        for j in range(classes):
            terms[j] = masses[j] + observed[i] * levels[j] - (observed[i] + shape) * math.log(1 + odds * ratios[j])
            top = max(top, terms[j])
        total += observed[i] * line + top
        if classes > 1:
            within = 0.0
            for j in range(classes):
                within += math.exp(terms[j] - top)
            # One logarithm serves many areas.
            product *= within
            if product > 1e250:
                total, product = total + math.log(product), 1.0
    total += math.log(product)
    return total if math.isfinite(total) else -np.inf


@compiled()
def _log_proposal(point: Array, proposal: Proposal, parts: Array) -> float:
    """Also fills `parts` with each part's share of the density, and its squared distance from the point."""
    centres, whiteners, size = proposal.centres, proposal.whiteners, len(point)
    top = -np.inf
    for k in range(len(centres)):
        distance = 0.0
        for row in range(size):
            score = 0.0
            for column in range(row + 1):
                score += whiteners[k, row, column] * (point[column] - centres[k, column])
            distance += score * score
        parts[0, k] = proposal.log_peaks[k] - (DEGREES + size) / 2 * math.log(1 + distance / DEGREES)
        parts[1, k], top = distance, max(top, parts[0, k])
    total = 0.0
    for k in range(len(centres)):
        parts[0, k] = math.exp(parts[0, k] - top)
        total += parts[0, k]
    for k in range(len(centres)):
        parts[0, k] /= total
    return top + math.log(total)


@compiled()
def log_weights(points: Array, model: Model, proposal: Proposal) -> Array:
    """The log of the joint density of data and point, over the proposal's density."""
    work, parts = np.empty((4, model.classes)), np.empty((2, len(proposal.weights)))
    found = np.empty(len(points))
    for h in range(len(points)):
        found[h] = log_joint(points[h], model, work) - _log_proposal(points[h], proposal, parts)
    return found


@compiled()
def _pick(shares: Array, uniform: float) -> int:
    for k in range(len(shares) - 1):
        uniform -= shares[k]
        if uniform < 0:
            return k
    return len(shares) - 1


@compiled(error_model="numpy")
def _regroup(point: Array, trial: Array, work: Array, uniform: Array, normal: float) -> float:
    """Merge two adjacent classes and split one, keeping the mean and total variance (Richardson and Green 1997).

    Fills in `trial`, and returns the log of the Hastings factor.
    """
    levels, masses, steps = work[0], work[1], work[2]
    _, shape, factor = _unpack(point, levels, masses)
    gaps = len(masses) - 1
    j, k, share = int(uniform[0] * gaps), int(uniform[1] * gaps), uniform[2]
    mass, gap = masses[j] + masses[j + 1], levels[j + 1] - levels[j]
    within = 1 / shape + masses[j] * masses[j + 1] / mass * gap**2
    levels[j], masses[j] = levels[j] + gap * masses[j + 1] / mass, mass
    for m in range(j + 1, gaps):
        levels[m], masses[m] = levels[m + 1], masses[m + 1]
    # A new gap is log-normal about the spread within the merged classes.
    new_gap, score = math.sqrt(within) * math.exp(normal), math.log(gap / math.sqrt(within))
    factor += math.log(masses[k] / mass * new_gap / gap) + (normal**2 - score**2) / 2
    within -= masses[k] * share * (1 - share) * new_gap**2
    for m in range(gaps, k, -1):
        levels[m], masses[m] = levels[m - 1], masses[m - 1]
    levels[k], masses[k] = levels[k] - new_gap * (1 - share), masses[k] * share
    levels[k + 1], masses[k + 1] = levels[k + 1] + new_gap * share, masses[k + 1] * (1 - share)
    for m in range(gaps):
        steps[m] = levels[m + 1] - levels[m]
        if steps[m] <= 0 or within <= 0:
            return -np.inf
    first = len(point) - 2 * gaps - 1
    for m in range(first + 1):
        trial[m] = point[m]
    trial[first + 1] = math.log(math.exp(point[first]) / within - 1)
    _mend_stick(masses, trial[first + 2 : first + 2 + gaps])
    _mend_stick(steps, trial[first + 2 + gaps :])
    return factor - _unpack(trial, levels, masses)[2]


@compiled()
def cycle_length(classes: int) -> int:
    return len(CYCLE) if classes > 1 else len(CYCLE) // 2


class Noise(NamedTuple):
    """The random numbers of a walk, with the axes walker and step. The chi-squares have `DEGREES` degrees of freedom
    for a jump, and as many more as the point has coordinates for a local move."""

    normal: Array
    uniform: Array
    jump_chi_square: Array
    local_chi_square: Array


@compiled()
def _within_part(
    point: Array, trial: Array, proposal: Proposal, part: int, stride: float, spread: float, normal: Array
) -> None:
    """An autoregressive step about the part's centre (Cotter et al. 2013). A stride of 1 is an independent draw."""
    centres, roots, kept = proposal.centres, proposal.roots, math.sqrt(1 - stride**2)
    for row in range(len(point)):
        trial[row] = centres[part, row] + kept * (point[row] - centres[part, row])
        for column in range(row + 1):
            trial[row] += stride * spread * roots[part, row, column] * normal[column]


@compiled(error_model="numpy")
def walk(
    points: Array, heights: Array, model: Model, proposal: Proposal, origin: Proposal, power: float, noise: Noise
) -> tuple[Array, Array, Array]:
    """Metropolis-Hastings paths from each point, on the density origin^(1 - power) * posterior^power.

    Returns the paths, their log weights against `proposal`, and the last heights: log weights against `origin`.
    """
    walkers, steps, size = noise.normal.shape
    path, weights, last_heights = np.empty((walkers, steps, size)), np.empty((walkers, steps)), np.empty(walkers)
    work, spare = np.empty((4, model.classes)), np.empty((2, len(origin.weights)))
    parts, trial_parts = np.empty((2, len(proposal.weights))), np.empty((2, len(proposal.weights)))
    trial, cycle = np.empty(size), cycle_length(model.classes)
    for w in range(walkers):
        point, height = points[w].copy(), heights[w]
        at_point = _log_proposal(point, proposal, parts)
        density = power * height + _log_proposal(point, origin, spare)
        for step in range(steps):
            uniform, normal, factor = noise.uniform[w, step], noise.normal[w, step], 0.0
            move = CYCLE[step % cycle]
            if move == JUMP:
                spread = math.sqrt(DEGREES / noise.jump_chi_square[w, step])
                _within_part(point, trial, proposal, _pick(proposal.weights, uniform[0]), 1.0, spread, normal)
            elif move == LOCAL:
                part = _pick(parts[0], uniform[0])
                spread = math.sqrt((DEGREES + parts[1, part]) / noise.local_chi_square[w, step])
                _within_part(point, trial, proposal, part, 0.1 ** uniform[1], spread, normal)
            elif move == REGROUP:
                factor = _regroup(point, trial, work, uniform, normal[0])
            else:
                for row in range(size):
                    trial[row] = point[row] + (2 * normal[0] if row == model.design.shape[1] + 1 else 0)
            if math.isfinite(factor):
                at_origin, at_trial = _log_proposal(trial, origin, spare), _log_proposal(trial, proposal, trial_parts)
                trial_height = log_joint(trial, model, work) - at_origin
                if move in (JUMP, LOCAL):
                    # These two are reversible under the proposal.
                    factor = at_point - at_trial
                if math.log(uniform[3]) < power * trial_height + at_origin - density + factor:
                    point, trial, parts, trial_parts = trial, point, trial_parts, parts
                    height, density, at_point = trial_height, power * trial_height + at_origin, at_trial
            for row in range(size):
                path[w, step, row] = point[row]
            weights[w, step] = density - at_point
        last_heights[w] = height
    return path, weights, last_heights
