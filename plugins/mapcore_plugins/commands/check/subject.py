"""A method with the data that it is checked against."""

import functools

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from mapcore import Areas, Candidate, Fit, Settings
from mapcore.numerics import Array


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Subject:
    """`areas` are in the order of their ids, so that no fold or random number depends on the order of the rows."""

    areas: Areas
    candidate: Candidate
    settings: Settings
    fit: Fit

    @property
    def name(self) -> str:
        return self.candidate.method.name

    @property
    def is_binomial(self) -> bool:
        return self.candidate.method.is_binomial(self.candidate.options)

    @functools.cached_property
    def exposure(self) -> Array:
        """What the method's risks multiply. With strata, that is the expected counts of its own fit."""
        if self.areas.strata is not None and "expected" in self.fit.areas:
            return self.fit.areas["expected"].to_numpy(float)
        return self.areas.exposure

    @functools.cached_property
    def usable(self) -> Array:
        """The areas with a count or its bounds, and all else that the method needs."""
        return self.areas.has_data & (self.exposure > 0) & ~self.fit.noted("missing-value").to_numpy()

    @functools.cached_property
    def hidden(self) -> Array:
        return self.areas.least_counts < (self.settings.suppress_below or 0)

    @functools.cached_property
    def count_range(self) -> tuple[Array, Array]:
        """The least and most that each count can be, for all that the result may tell."""
        areas, limit = self.areas, self.settings.suppress_below or 0
        most = areas.observed if areas.bounds is None else np.fmax(areas.observed, areas.bounds[:, 1])
        return np.where(self.hidden, 0, areas.least_counts), np.where(self.hidden, np.fmax(most, limit - 1), most)

    def links_among(self, rows: Array) -> sparse.csr_array | None:
        """Two-way links among these areas, if they have any."""
        if (links := self.areas.neighbors) is None:
            return None
        links = links.maximum(links.T)[rows][:, rows]
        return links if links.nnz else None

    def on_the_map(self, rows: Array, values: Array) -> tuple[sparse.csr_array | None, Array]:
        """The links among these rows, and their values. An area's cells are alike, so with time each area's mean."""
        if (time := self.areas.time) is None:
            return self.links_among(rows), values
        means = pd.DataFrame(values).groupby(time.area[rows]).mean()
        first = np.flatnonzero(time.period == 0)
        places = first[pd.Index(time.area[first]).get_indexer(means.index)]
        return self.links_among(places), means.to_numpy().reshape(-1, *values.shape[1:])

    @property
    def fits_periods_apart(self) -> bool:
        method = self.candidate.method
        return self.areas.time is not None and "time" not in {*method.needs, *method.takes}

    def others(self, *names: str) -> str:
        """Those of the methods that advice can name: not this one, and none that the data cannot run."""
        unable = {self.name, *(("bym2",) if self.areas.neighbors is None else ())}
        if self.areas.time is not None and self.areas.neighbors is not None:
            names = tuple("space-time" if name == "bym2" else name for name in names)
        *first, last = [name for name in names if name not in unable] or ["npml"]
        return f"{', '.join(first)} or {last}" if first else last
