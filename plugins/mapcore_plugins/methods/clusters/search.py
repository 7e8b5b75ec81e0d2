"""One scan: its windows, its spans of time, and the searches of the real map and of simulated ones."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse, special

from mapcore import Settings, run_tasks
from mapcore.numerics import Array

from . import kernels, replicates
from .baseline import Baseline
from .dispersion import Variation
from .plane import Points
from .windows import MOST_WINDOWS, Surroundings, Windows

_MOST_LANES, _MOST_VALUES = 512, 30_000_000


class Found(NamedTuple):
    """A window of `places` over the periods from `first` up to, and without, `beyond`."""

    llr: float
    centre: int
    places: Array
    first: int
    beyond: int


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Search:
    """`merge` adds areas up into the places at `points`. `spans` has rows of a first period and the one after the last.

    With `mid_p`, each map has windows of its own, among the `surroundings`.
    """

    baseline: Baseline
    merge: sparse.csr_array
    points: Points
    spans: Array
    sides: int
    windows: Windows | None
    surroundings: Surroundings | None = None
    mid_p: float = 0.0
    most_expected: float = np.inf

    @functools.cached_property
    def _edges(self) -> tuple[Array, Array]:
        """Only the ends of spans need running totals, from the first of them."""
        edges, columns = np.unique(self.spans, return_inverse=True)
        return edges, columns.reshape(-1, 2)

    def _running(self, values: Array) -> Array:
        edges, merged = self._edges[0], self.merge @ values
        if merged.shape[1] == 1:
            return np.hstack([np.zeros(merged.shape), merged])
        totals = np.cumsum(np.pad(merged, ((0, 0), (1, 0))), axis=1)[:, edges]
        return np.ascontiguousarray(totals - totals[:, :1], float)

    @functools.cached_property
    def _model(self) -> tuple[Array, Array, float, float, int]:
        people = 0.0 if self.baseline.people is None else float(self.baseline.people.sum())
        return (
            self._running(self.baseline.expected),
            self._edges[1],
            float(self.baseline.cases.sum()),
            people,
            self.sides,
        )

    def _windows_for(self, cases: Array) -> Windows:
        if self.windows is not None:
            return self.windows
        assert self.surroundings is not None
        cases, expected = (self.merge @ values[:, 0] for values in (cases, self.baseline.expected))
        mid_p = (
            special.pdtrc(cases, expected) + np.where(cases > 0, special.pdtrc(np.maximum(cases - 1, 0), expected), 1)
        ) / 2
        return self.surroundings.windows(mid_p < self.mid_p, expected, self.most_expected, MOST_WINDOWS)

    def _best(self, windows: Windows, running: Array, requests: Array) -> Array:
        return kernels.best_windows(windows.starts, windows.places, windows.sizes, running, *self._model, requests)

    def _everywhere(self) -> Array:
        size = self.merge.shape[0]
        return np.column_stack([np.arange(size), np.zeros(size, int), np.full(size, len(self._edges[0]))])

    def null_maxima(self, count: int, variation: Variation | None, settings: Settings) -> Array:
        """Each replicate has its own seed, so no result depends on how they are shared out."""
        lanes = max(min(_MOST_LANES, _MOST_VALUES // self._model[0].size), 8)
        batches = np.array_split(np.arange(count), min(max(math.ceil(count / lanes), settings.jobs), count))
        task = functools.partial(self._maxima, variation, settings.seed)
        return np.concatenate(run_tasks(task, batches, settings, "Replicates"))

    def _maxima(self, variation: Variation | None, seed: int, numbers: Array) -> Array:
        def drawn(number: int) -> Array:
            rng = np.random.default_rng([seed, number])
            return self.baseline.draw(rng, variation.risks(rng, self.baseline.cases.shape) if variation else None)

        if (windows := self.windows) is None:
            return np.array(
                [
                    self._best(self._windows_for(c), self._running(c), self._everywhere())[:, 0].max()
                    for c in map(drawn, numbers)
                ]
            )
        size, columns = self._model[0].shape
        # Lanes come in whole vectors. The spare ones repeat the first replicate.
        reach = np.zeros(-(-len(numbers) // 32) * 32, np.float32 if self._model[2] < 2**24 else float)
        # The search is as fast as it can read the cases, so they are small while they fit.
        cases = np.empty((size, columns - 1, len(reach)), np.uint16)
        for lane, number in enumerate(numbers):
            if (running := self._running(drawn(number))).max() >= 2**16:
                cases = cases.astype(reach.dtype, copy=False)
            cases[..., lane] = running[:, 1:]
        cases[..., len(numbers) :] = cases[..., :1]
        if columns > 2 or len(windows.sizes):
            found = replicates.maxima(windows.starts, windows.places, windows.sizes, cases, *self._model, reach)
        else:
            one_span = cases.reshape(size, -1), self._model[0][:, 1].copy(), *self._model[2:]
            found = replicates.circle_maxima(windows.starts, windows.places, *one_span, reach)
        return found[: len(numbers)]

    def clusters(self, names: Array, least: float, may_recur: bool) -> Iterator[Found]:
        """Best first, and apart from each other. After the first, only those whose LLR is above `least`.

        If they `may_recur`, clusters can share places when a whole period lies between them.
        """
        windows, running = self._windows_for(self.baseline.cases), self._running(self.baseline.cases)
        search = self._apart if len(windows.sizes) else functools.partial(self._of_centres, may_recur=may_recur)
        for number, found in enumerate(search(windows, running, names)):
            if number and found.llr <= least:
                return
            yield found

    def _found(self, windows: Windows, centre: int, row: Array) -> Found:
        return Found(row[0], centre, windows.members(centre, int(row[1])), *self.spans[int(row[2])])

    def _of_centres(self, windows: Windows, running: Array, names: Array, may_recur: bool) -> Iterator[Found]:
        """SaTScan's rule: each centre offers only its best window, and over time its best before and after that."""
        requests, offers, least = self._everywhere(), [], 0.0
        while len(requests):
            best = self._best(windows, running, requests)
            requests, best = requests[best[:, 0] > least], best[best[:, 0] > least]
            offers.append(np.column_stack([requests[:, 0], best]))
            (centre, earliest, latest), (first, beyond) = requests.T, self.spans[best[:, 2].astype(int)].T
            # The last period is in no further window.
            latest = np.minimum(latest, self.spans.max() - 1)
            requests, least = np.hstack([[centre, earliest, first - 1], [centre, beyond + 1, latest]]).T, 1.0
            requests = np.ascontiguousarray(requests[(requests[:, 1] < requests[:, 2]) & may_recur])
        rows = np.vstack(offers)
        centres = rows[:, 0].astype(int)
        taken = np.zeros((len(running), self.spans.max() + 2), bool)
        kept: list[tuple[Found, set[int]]] = []
        for row in np.lexsort([names[centres], rows[:, 2] - windows.starts[centres], -rows[:, 1].round(9)]):
            found = self._found(windows, centres[row], rows[row, 1:])
            if taken[found.places, found.first + 1 : found.beyond + 1].any():
                continue
            own = found, self._rim(found)
            near = (
                one for one in kept if not may_recur or (found.first <= one[0].beyond and one[0].first <= found.beyond)
            )
            if not any(_touches_rim(one, own) for one in near if own[1] or one[1]):
                taken[found.places, slice(found.first, found.beyond + 2) if may_recur else slice(None)] = True
                kept.append(own)
                yield found

    def _rim(self, found: Found) -> set[int]:
        """The places that are as far as a circle's last, and yet no members."""
        squares = self.points.squared_chords(np.array(found.centre), np.arange(len(self.points)))
        return set(np.flatnonzero(squares == squares[found.places].max()).tolist()) - set(found.places.tolist())

    def _apart(self, windows: Windows, running: Array, names: Array) -> Iterator[Found]:
        """The best of all windows that share no place with those before."""
        requests = self._everywhere()
        best = self._best(windows, running, requests)
        while (top := best[:, 0].max()) > 0:
            tied = (
                self._found(windows, centre, best[centre])
                for centre in np.flatnonzero(best[:, 0] > top - 1e-9).tolist()
            )
            found = min(tied, key=lambda one: (len(one.places), names[one.centre]))
            yield found
            running[found.places] = np.nan
            assert self.surroundings is not None
            near = np.isin(self.surroundings.nearest, found.places).any(axis=1)
            best[near] = self._best(windows, running, requests[near])


def _touches_rim(*clusters: tuple[Found, set[int]]) -> bool:
    """For SaTScan, two clusters also overlap if the smaller has a place on the rim of the larger."""
    (smaller, _), (_, rim) = sorted(clusters, key=lambda one: len(one[0].places))
    return not rim.isdisjoint(smaller.places.tolist())
