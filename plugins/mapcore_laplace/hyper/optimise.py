"""The search for a peak of the hyperparameters' posterior."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from mapcore.numerics import Array
from mapcore_laplace.conditional.corrections import Conditionals, corrected
from mapcore_laplace.conditional.modes import Modes, find_modes
from mapcore_laplace.guesses import guess_predictors
from mapcore_laplace.hyper.proposal import Frame
from mapcore_laplace.model import Model
from mapcore_laplace.sparse.lanes import WIDTH

_CELLS_AT_ONCE = 50_000
# Slack for values that are integrated, and for those that only point the way. The first leaves errors of about 0.02.
_FINE, _ROUGH = 0.1, 0.002


@attrs.frozen(kw_only=True, eq=False)
class Peak:
    """`mode` is that at the centre of `stencil`, and `changes` are its first and second differences along the axes."""

    frame: Frame
    log_posterior: float
    stencil: Frame
    mode: Array
    changes: Array

    def start(self, points: Array) -> Array:
        standard = self.stencil.standard(points)
        # Far out, a parabola would run away.
        moves = np.hstack([standard, np.minimum(standard**2, 4 * np.abs(standard))]) @ self.changes
        return self.mode + np.clip(moves, -0.5, 0.5, out=moves)


def _stacks(model: Model, points: Array, peak: Peak, slack: float = 0.0) -> Iterator[tuple[Array, Modes]]:
    step = WIDTH * max(_CELLS_AT_ONCE // (len(peak.mode) * model.pattern.layers * WIDTH), 1)
    for first in range(0, len(points), step):
        stack = np.clip(points[first : first + step], *model.box)
        yield stack, find_modes(model, stack, peak.start(stack), slack)


@np.errstate(all="ignore")
def log_posterior_at(model: Model, points: Array, peak: Peak) -> Array:
    values = [modes.log_posterior for _, modes in _stacks(model, points, peak, _FINE)]
    return _inside(model, points, np.concatenate(values))


@np.errstate(all="ignore")
def conditionals_at(model: Model, points: Array, peak: Peak) -> Conditionals:
    return Conditionals.joined([corrected(model, *stack) for stack in _stacks(model, points, peak)])


def _inside(model: Model, points: Array, log_posterior: Array) -> Array:
    is_inside = (np.clip(points, *model.box) == points).all(axis=1)
    return np.where(np.isfinite(log_posterior) & is_inside, log_posterior, -np.inf)


@np.errstate(all="ignore")
def optimise(model: Model, point: Array) -> Peak:
    """Newton's method with differences over about one standard deviation.

    Such wide steps see the bulk of the posterior and not its rounding. The integration needs only a rough centre.
    """
    size, start = len(point), guess_predictors(model.likelihood)
    identity, pairs = np.eye(size), np.triu_indices(size, 1)
    stencil = np.vstack([np.zeros(size), identity, -identity, identity[pairs[0]] + identity[pairs[1]]])
    if len(stencil) > WIDTH:
        start = find_modes(model, point[None], start, _FINE).predictors[0]
    frame = Frame(point, identity * min(0.3, 3 / np.sqrt(len(start))))
    best = Peak(frame=frame, log_posterior=-np.inf, stencil=frame, mode=start, changes=np.zeros((2 * size, len(start))))
    reach, before = 1.0, np.zeros(size)
    for _ in range(60):
        points = frame.points(stencil)
        found = [
            (modes.log_posterior, modes.predictors)
            for _, modes in _stacks(model, points, best, max(_ROUGH * len(start), _FINE))
        ]
        log_posterior, modes = map(np.concatenate, zip(*found, strict=True))
        log_posterior = _inside(model, points, log_posterior)
        if not log_posterior[0] > best.log_posterior - 1:
            reach = np.abs(frame.centre - best.stencil.centre).max() / 3
            frame = Frame(best.stencil.centre + (frame.centre - best.stencil.centre) / 3, frame.axes)
            continue
        rises = np.maximum(log_posterior[1:] - log_posterior[0], -1e4)
        gradient, bends = (rises[:size] - rises[size : 2 * size]) / 2, rises[:size] + rises[size : 2 * size]
        second, inverse = np.diag(bends), np.linalg.inv(frame.axes)
        second[pairs] = second[pairs[::-1]] = rises[2 * size :] - rises[pairs[0]] - rises[pairs[1]]
        curvatures, directions = np.linalg.eigh(-inverse @ second @ inverse)
        # A flat or hollow direction gets a standard deviation of 1, about that of the prior.
        axes = directions / np.sqrt(np.maximum(np.abs(curvatures), 1)) @ directions.T
        distance = np.linalg.norm(axes @ inverse @ gradient)
        step = _within(reach, directions, np.maximum(np.abs(curvatures), 1), inverse @ gradient)
        ahead, behind = np.split(np.nan_to_num(modes[1 : 1 + 2 * size] - modes[0]), 2)
        changes, gain = np.vstack([ahead - behind, ahead + behind]) / 2, log_posterior[0] - best.log_posterior
        # Towards a bound the density levels off, and Newton's steps there are all about alike.
        creeping = distance > 1.5 and np.linalg.norm(step - before) < 0.4 * np.linalg.norm(before) < 0.2 * reach
        centre, before = frame.centre + step * (2.5 if creeping else 1), step
        centre[model.folded] = np.abs(centre[model.folded])
        best = Peak(
            frame=Frame(centre, axes), log_posterior=log_posterior[0], stencil=frame, mode=modes[0], changes=changes
        )
        frame = best.frame
        reach *= 2 if np.linalg.norm(step) > 0.9 * reach and gain < np.inf else 1
        if (distance < 1.5 or gain < 0.1) and np.abs(bends).max() < 8:
            break
    return best


def _within(reach: float, directions: Array, curvatures: Array, gradient: Array) -> Array:
    """Newton's step, damped until it is no longer than `reach`."""
    for damping in itertools.chain([0.0], 1.3 ** np.arange(-5.0, 120)):
        if np.linalg.norm(step := (gradient @ directions) / (curvatures + damping)) <= reach:
            break
    return directions @ step
