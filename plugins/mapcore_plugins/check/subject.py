"""A method with the data that it is checked against."""

import functools

import attrs
import numpy as np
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

    def others(self, *names: str) -> str:
        """Those of the methods that advice can name: not this one, and none that the data cannot run."""
        unable = {self.name, *(("bym2",) if self.areas.neighbors is None else ())}
        *first, last = [name for name in names if name not in unable] or ["npml"]
        return f"{', '.join(first)} or {last}" if first else last
