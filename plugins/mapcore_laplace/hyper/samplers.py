"""Weighted samples of the hyperparameters' posterior: from a surrogate, or where none fits, from the model itself."""

import functools
import math
from abc import ABC, abstractmethod

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array
from mapcore.toolkit import progress, warn
from mapcore_laplace.conditional.corrections import Conditionals
from mapcore_laplace.hyper.optimise import Peak, log_posterior_at
from mapcore_laplace.hyper.proposal import Frame, even_normals, monomials, proposal, proposal_density, resampled
from mapcore_laplace.hyper.rules import FEW_CELLS
from mapcore_laplace.hyper.surrogate import Surrogate
from mapcore_laplace.model import Model
from mapcore_laplace.sparse.lanes import WIDTH

# In the log density. An error of this size that grew steadily over a standard deviation would move a mean by as much.
_MOST_ERROR = 0.08
_MOST_ROUNDS, _MOST_POOLED = 16, 6
# Points in a sample of the surrogate, and the effective sizes wanted of that and of one from the model.
_SAMPLE, _EFFECTIVE, _EFFECTIVE_EXACT = 2048, 2000, 500
_AT_ONCE = 8 * WIDTH
_TAIL_SHARE, _LEAST_TAIL, _MOST_TAILS = 0.2, 5e-4, 10


def leeway(size: int) -> float:
    """The more hyperparameters an error is shared among, the less of it moves any one."""
    return max(size / 3, 1)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Sample:
    """The `points` came from a proposal with the log `density`. `log_posterior` is Laplace's, without `corrections`."""

    points: Array
    density: Array
    log_posterior: Array
    corrections: Array

    @functools.cached_property
    def weights(self) -> Array:
        return special.softmax(self.log_posterior + self.corrections - self.density)

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def equally_likely(self, count: int) -> Array:
        """Rows, which may repeat."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)


class Sampler(ABC):
    """Laplace's log posterior is cheap, and its corrections are not. So those are interpolated from a few points."""

    sample: Sample
    _correction: tuple[Array, Array, int, Array] | None = None

    def __init__(self, model: Model, peak: Peak, frame: Frame) -> None:
        self._model, self._peak, self._size, self.frame = model, peak, len(frame.centre), frame
        # Where the sample came from, and how many points each gave.
        self._pooled: list[tuple[Frame, int]] = []

    @abstractmethod
    def completed(self) -> "Sampler":
        """One whose `sample` is large, and can be trusted."""

    @abstractmethod
    def learn(self, points: Array, log_posterior: Array) -> None:
        """Take in exact values, and sample again if they can help."""

    @abstractmethod
    def _log_posterior(self, points: Array) -> Array: ...

    def correct(self, parts: Conditionals, weights: Array) -> None:
        """They are nearly straight in the features."""
        features = self._model.features(parts.points)
        values, vectors = np.linalg.eigh(np.cov(features.T, aweights=weights, ddof=0))
        axes = (vectors / np.sqrt(np.maximum(values, 1e-6 * values[-1] + 1e-30)))[:, -self._size :]
        degree, centre = 1 + (len(weights) >= 1.3 * math.comb(self._size + 2, 2)), weights @ features
        root = (weights + 0.02 * weights.mean())[:, None] ** 0.5
        design = monomials((features - centre) @ axes, degree)
        shares = np.linalg.lstsq(root * design, root[:, 0] * parts.corrections)[0]
        self._correction = centre, axes, degree, shares
        self.sample = attrs.evolve(self.sample, corrections=self._corrections(self.sample.points))

    def _corrections(self, points: Array) -> Array:
        if self._correction is None:
            return np.zeros(len(points))
        centre, axes, degree, shares = self._correction
        standard = (self._model.features(points) - centre) @ axes
        # Beyond the points that it was fitted to, it goes on straight.
        beyond = np.maximum(np.linalg.norm(standard, axis=1) / 3, 1)
        return (monomials(standard / beyond[:, None], degree) @ shares - shares[0]) * beyond

    def _add(self, frame: Frame, count: int) -> None:
        """Pool so many points from around this frame with the sample (Cornuet et al. 2012)."""
        model, points = self._model, frame.points(proposal(count, self._size, len(self._pooled)))
        points = points[(points[:, model.folded] >= 0).all(axis=1) & (points.clip(*model.box) == points).all(axis=1)]
        values = self._log_posterior(points)
        if self._pooled:
            points, values = np.vstack([self.sample.points, points]), np.append(self.sample.log_posterior, values)
        self._pooled.append((frame, count))
        logs = [
            proposal_density(own.standard(points)) + np.log(n) - np.linalg.slogdet(own.axes)[1]
            for own, n in self._pooled
        ]
        density = functools.reduce(np.logaddexp, logs)
        self.sample = Sample(
            points=points, density=density, log_posterior=values, corrections=self._corrections(points)
        )

    def _settle(self, count: int, rounds: int) -> None:
        """Sample afresh, and move the frame to the sample, until it is about there already."""
        for _ in range(rounds):
            self._pooled, before = [], self.frame
            self._add(before, count)
            self.frame = before.blended(self.sample.points, self.sample.weights)
            if before.is_like(self.frame):
                break

    def _thicken(self, count: int) -> None:
        """Add points where those so far are too thin, as in an arm of a ridge."""
        squares = self.sample.weights**2
        self._add(self.frame.blended(self.sample.points, squares / squares.sum()), count)
        self.frame = self.frame.blended(self.sample.points, self.sample.weights)

    def _follow_arm(self, coordinate: int, count: int) -> None:
        """Add points in ever lower tails of a coordinate, until one is all but empty (Au and Beck 2001).

        A thin, curved arm can hold some of the mass although no point has hit it, and no weight would show that.
        """
        end, share = np.inf, _TAIL_SHARE**2
        for _ in range(_MOST_TAILS):
            values, weights = self.sample.points[:, coordinate], self.sample.weights
            order = np.argsort(values)
            mass = np.cumsum(weights[order])
            if (wanted := share * weights[values <= end].sum()) < _LEAST_TAIL:
                break
            tail = order[: max(int(np.searchsorted(mass, wanted)), 1) + 1]
            end, share = values[tail[-1]], _TAIL_SHARE
            self._add(self.frame.blended(self.sample.points[tail], weights[tail] / weights[tail].sum()), count)


class FromSurrogate(Sampler):
    """The log posterior is computed where it has mass, until a surrogate predicts it well."""

    def __init__(self, model: Model, peaks: list[Peak]) -> None:
        super().__init__(model, peaks[0], peaks[0].frame)
        # Few data leave long tails, and make points cheap.
        self._care = 2 if len(model.rows) <= FEW_CELLS else 1
        self._step, self._rounds = WIDTH * math.ceil(math.comb(self._size + 2, 2) * 2 / WIDTH), 0
        standard = 1.35 * even_normals(self._step // 2, self._size)
        groups = [peak.frame.points(np.vstack([standard, -standard])) for peak in peaks]
        for group in groups:
            group[:, model.folded] = np.abs(group[:, model.folded])
        self._values = np.concatenate([log_posterior_at(model, *pair) for pair in zip(groups, peaks, strict=True)])
        self._points = np.vstack(groups)
        if len(peaks) > 1:
            self.frame = self.frame.blended(self._points, np.full(len(self._points), 1 / len(self._points)))
        self._first_frame = self.frame
        self._fit(self._points)

    def _log_posterior(self, points: Array) -> Array:
        return self._surrogate(points)

    def learn(self, points: Array, log_posterior: Array) -> None:
        self._points, self._values = np.vstack([self._points, points]), np.append(self._values, log_posterior)
        self._fit(self.sample.points[self.sample.equally_likely(256)])

    def _fit(self, typical: Array) -> None:
        self._surrogate = Surrogate(self._model, typical, self._points, self._values)
        self._settle(_SAMPLE // 2, 3)
        self._is_full = False

    def _fill(self) -> None:
        for coordinate in self._model.folded:
            self._follow_arm(coordinate, _SAMPLE)
        for turn in range(_MOST_POOLED):
            if self.sample.effective_size < _EFFECTIVE * self._care:
                self._thicken(_SAMPLE * 2 ** (turn // 2))
        self._is_full = True

    def completed(self) -> Sampler:
        while True:
            errors = self._surrogate.errors(self.sample.points[self.sample.equally_likely(256)])
            if np.mean(np.minimum(errors, 1) ** 2) <= (_MOST_ERROR * leeway(self._size) / self._care) ** 2:
                if self._is_full:
                    return self
                self._fill()
            elif self._care > 1 and self._rounds >= _MOST_ROUNDS // 2:
                self._care = 1
            elif self._rounds < _MOST_ROUNDS:
                self._rounds += 1
                self._explore()
            else:
                return ByImportance(self._model, self._peak, self._first_frame).completed()

    def _explore(self) -> None:
        """At points spread over the flattened posterior, where the surrogate is least sure."""
        sample, count = self.sample, self._step // 2 if self._size > 3 and self._rounds < 8 else self._step
        flattened = special.softmax((sample.log_posterior + sample.corrections) * 0.6 - sample.density)
        rows = resampled(flattened, 4 * self._step)
        standard = self._surrogate.standard(points := sample.points[rows])
        nearest = self._surrogate.squared_distances(standard).min(axis=1)
        depths = sample.log_posterior.max() - sample.log_posterior[rows]
        worth, chosen = np.minimum(self._surrogate.errors(points), 2) * np.exp(-0.15 * depths), list[int]()
        for _ in range(min(WIDTH * math.ceil(count / WIDTH), len(rows))):
            chosen.append(int((nearest * worth).argmax()))
            nearest = np.minimum(nearest, ((standard - standard[chosen[-1]]) ** 2).sum(axis=1))
        self.learn(points[chosen], log_posterior_at(self._model, points[chosen], self._peak))


class ByImportance(Sampler):
    """Adaptive importance sampling. It takes ten times as many points, and assumes nothing of the posterior's shape."""

    def learn(self, points: Array, log_posterior: Array) -> None:
        pass

    def _log_posterior(self, points: Array) -> Array:
        batches = np.array_split(points, math.ceil(len(points) / _AT_ONCE))
        label = f"Integrating, pass {len(self._pooled) + 1} of at most {_MOST_POOLED}"
        return np.concatenate([log_posterior_at(self._model, batch, self._peak) for batch in progress(batches, label)])

    def completed(self) -> Sampler:
        if not self._pooled:
            warn(
                "slow-integration",
                "The posterior of the model's variances has an unusual shape, so they are integrated over in a slower "
                "way. It is as accurate, and can take twenty times as long.",
            )
            count = 512 * 2 ** math.ceil(math.log2(self._size))
            self._settle(count // 8, 6)
            self._settle(count, 1)
            while self.sample.effective_size < _EFFECTIVE_EXACT and len(self._pooled) < _MOST_POOLED:
                self._thicken(count)
        return self
