"""Distances as SaTScan has them: in the plane, or by chords of a sphere."""

import functools

import attrs
import numpy as np

from mapcore.numerics import Array

_EARTH_KM = 6367.0


@attrs.frozen(eq=False)
class Points:
    """`xyz` has a row for each place. Straight lines between them are in the order of the real distances."""

    xyz: Array
    on_globe: bool

    @classmethod
    def of(cls, coordinates: Array, lonlat: bool) -> "Points":
        if not lonlat:
            return cls(np.array(coordinates, float), False)
        lon, lat = np.radians(coordinates).T
        return cls(
            _EARTH_KM * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]), True
        )

    def __len__(self) -> int:
        return len(self.xyz)

    def take(self, rows: Array) -> "Points":
        return Points(self.xyz[rows], self.on_globe)

    def squared_chords(self, origins: Array, others: Array) -> Array:
        """Between places, by their positions, which broadcast."""
        return functools.reduce(np.add, ((axis[origins] - axis[others]) ** 2 for axis in self.xyz.T))

    def arc(self, chord: Array) -> Array:
        return 2 * _EARTH_KM * np.arcsin(np.minimum(chord / (2 * _EARTH_KM), 1)) if self.on_globe else chord
