"""Weighted samples of the hyperparameters' posterior: from a surrogate, or where none fits, from true heights."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import attrs
import numpy as np
from scipy import special

from mapcore.numerics import Array

from .corrections import Parts
from .lanes import WIDTH
from .model import Model
from .search import Peak, heights_at
from .surrogate import Frame, Surrogate, even_normals, monomials, proposal, proposal_density, resampled

# In the log density. An error of this size that grew steadily over a standard deviation would move a mean by as much.
_MOST_ERROR = 0.08
_MOST_ROUNDS, _MOST_POOLED, _ENOUGH = 12, 6, 500
_SAMPLE, _EFFECTIVE, _MOST_SAMPLE = 2048, 3000, 65_536


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Sample:
    """The `points` came from a distribution with the log `density`. `heights` are Laplace's, less `corrections`."""

    points: Array
    density: Array
    heights: Array
    corrections: Array

    @functools.cached_property
    def weights(self) -> Array:
        return special.softmax(self.heights + self.corrections - self.density)

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    def equally_likely(self, count: int) -> Array:
        """Rows, which may repeat."""
        return np.searchsorted(np.cumsum(self.weights), (np.arange(count) + 0.5) / count)


class Sampler(ABC):
    """Laplace's heights are cheap, and their corrections are not. So those are interpolated from a few points."""

    sample: Sample
    _correction: tuple[Frame, int, Array] | None = None

    def __init__(self, model: Model, peak: Peak, frame: Frame) -> None:
        self._model, self._peak, self._size, self.frame = model, peak, len(frame.centre), frame

    @abstractmethod
    def completed(self) -> "Sampler":
        """One whose `sample` is large, and can be trusted."""

    @abstractmethod
    def learn(self, points: Array, heights: Array) -> None:
        """Take in true heights, and sample again if they can help."""

    def correct(self, parts: Parts, weights: Array) -> None:
        degree = 1 + (len(weights) >= 1.3 * math.comb(self._size + 2, 2))
        root = (weights + 0.02 * weights.mean())[:, None] ** 0.5
        design = monomials(self.frame.standard(parts.points), degree)
        self._correction = self.frame, degree, np.linalg.lstsq(root * design, root[:, 0] * parts.corrections)[0]
        self.sample = attrs.evolve(self.sample, corrections=self._corrections(self.sample.points))

    def _corrections(self, points: Array) -> Array:
        if self._correction is None:
            return np.zeros(len(points))
        frame, degree, shares = self._correction
        standard = frame.standard(points)
        # Beyond the points that it was fitted to, it goes on straight.
        beyond = np.maximum(np.linalg.norm(standard, axis=1) / 3, 1)
        return (monomials(standard / beyond[:, None], degree) @ shares - shares[0]) * beyond

    def _draw(self, count: int, heights_of: Callable[[Array], Array]) -> bool:
        """Sample, and move the frame to the sample. This says whether it was about there already."""
        standard, density = proposal(count, self._size)
        points = self.frame.points(standard)
        kept = (points[:, list(self._model.prior.folded)] >= 0).all(axis=1) & (
            points.clip(*self._model.box) == points
        ).all(axis=1)
        points, before = points[kept], self.frame
        self.sample = Sample(
            points=points, density=density[kept], heights=heights_of(points), corrections=self._corrections(points)
        )
        self.frame = before.blended(points, self.sample.weights)
        return before.is_like(self.frame)


class Survey(Sampler):
    """Heights are computed where the posterior has mass, until a surrogate predicts them well."""

    def __init__(self, model: Model, peaks: list[Peak]) -> None:
        super().__init__(model, peaks[0], peaks[0].frame)
        self._step, self._rounds = WIDTH * math.ceil(math.comb(self._size + 2, 2) * 2 / WIDTH), 0
        standard = 1.35 * even_normals(self._step // 2, self._size)
        groups = [peak.frame.points(np.vstack([standard, -standard])) for peak in peaks]
        self._heights = np.concatenate([heights_at(model, *pair) for pair in zip(groups, peaks, strict=True)])
        self._points = np.vstack(groups)
        if len(peaks) > 1:
            self.frame = self.frame.blended(self._points, np.full(len(self._points), 1 / len(self._points)))
        self._first_frame = self.frame
        self._fit(self._points)

    def learn(self, points: Array, heights: Array) -> None:
        self._points, self._heights = np.vstack([self._points, points]), np.append(self._heights, heights)
        self._fit(self.sample.points[self.sample.equally_likely(256)])

    def _fit(self, typical: Array) -> None:
        self._surrogate, self._count = Surrogate(self._model, typical, self._points, self._heights), _SAMPLE
        for _ in range(4):
            if self._draw(self._count, self._surrogate):
                break

    def completed(self) -> Sampler:
        while True:
            errors = self._surrogate.errors(self.sample.points[self.sample.equally_likely(256)])
            if np.mean(np.minimum(errors, 1) ** 2) <= _MOST_ERROR**2:
                if (lack := _EFFECTIVE / self.sample.effective_size) <= 1 or self._count == _MOST_SAMPLE:
                    return self
                self._count = min(self._count * 2 ** math.ceil(math.log2(lack)), _MOST_SAMPLE)
                self._draw(self._count, self._surrogate)
            elif self._rounds < _MOST_ROUNDS:
                self._rounds += 1
                self._explore()
            else:
                return Importance(self._model, self._peak, self._first_frame).completed()

    def _explore(self) -> None:
        """At points spread over the flattened posterior, where the surrogate is least sure."""
        sample = self.sample
        rows = resampled(special.softmax((sample.heights + sample.corrections) * 0.6 - sample.density), 4 * self._step)
        standard = self._surrogate.standard(points := sample.points[rows])
        nearest = self._surrogate.squared_distances(standard).min(axis=1)
        worth = np.minimum(self._surrogate.errors(points), 2) * np.exp(
            0.15 * (sample.heights[rows] - sample.heights.max())
        )
        chosen: list[int] = []
        for _ in range(min(self._step // (1 + (self._rounds < 3 < self._size)), len(rows))):
            chosen.append(int((nearest * worth).argmax()))
            nearest = np.minimum(nearest, ((standard - standard[chosen[-1]]) ** 2).sum(axis=1))
        self.learn(points[chosen], heights_at(self._model, points[chosen], self._peak))


class Importance(Sampler):
    """Adaptive importance sampling. It takes ten times as many heights, and assumes nothing of their shape."""

    def learn(self, points: Array, heights: Array) -> None:
        pass

    def completed(self) -> Sampler:
        if not hasattr(self, "sample"):
            true_heights = functools.partial(heights_at, self._model, peak=self._peak)
            for _ in range(6):
                if self._draw(64 * self._size, true_heights):
                    break
            self._gather(true_heights)
        return self

    def _gather(self, heights_of: Callable[[Array], Array]) -> None:
        """Pool samples (Cornuet et al. 2012). Each goes where those before were too thin, as in an arm of a ridge."""
        frames, samples = [self.frame], []
        while True:
            self._draw(768 * self._size, heights_of)
            samples.append(self.sample)
            points, heights = (np.concatenate([getattr(s, name) for s in samples]) for name in ("points", "heights"))
            logs = [proposal_density(own.standard(points)) - np.linalg.slogdet(own.axes)[1] for own in frames]
            density = np.logaddexp.reduce(logs)
            self.sample = Sample(points=points, density=density, heights=heights, corrections=self._corrections(points))
            if self.sample.effective_size > _ENOUGH or len(frames) == _MOST_POOLED:
                break
            squares = self.sample.weights**2
            self.frame = frames[0].blended(points, squares / squares.sum())
            frames.append(self.frame)
        self.frame = frames[0].blended(points, self.sample.weights)
