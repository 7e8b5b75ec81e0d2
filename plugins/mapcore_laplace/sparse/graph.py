"""The posterior of the effects that link areas, with the coefficients and the periods held at 0.

Those are the field's layers, and as one more layer any levels. Arrays have the axes point, any others, layer and area.
"""

import numpy as np

from mapcore.numerics import Array

from .field import Constrained, Field
from .levels import Levels


class Spatial:
    """`blocks` is the data's precision within each area."""

    def __init__(self, field: Field, rho: Array, blocks: Array) -> None:
        ridge = (1 - rho)[:, None, None, None] * np.eye(field.layers)[..., None]
        self._field = Constrained(field, rho, blocks + ridge)
        self.log_determinant = self._field.log_determinant

    def solve(self, force: Array) -> Array:
        return self._field.solve(force)

    def blocks(self) -> Array:
        return self._field.blocks()

    def draw(self, rng: np.random.Generator) -> Array:
        return self._field.draw(rng)


class Levelled(Spatial):
    """Components share nothing but the condition on the levels' mean, so one solve eliminates all the levels."""

    def __init__(self, field: Field, rho: Array, blocks: Array, levels: Levels, probit: Array) -> None:
        super().__init__(field, rho, blocks[:, :-1, :-1])
        self._levels, prior = levels, levels.prior(probit)
        # A level of 1, and the field's answer to it.
        self.left = _with_level(-super().solve(blocks[:, -1, :-1]), levels.linked)
        self.root = levels.root((levels.totals((self.left * blocks[:, -1]).sum(axis=1)) + prior.sds**-2) ** -0.5)
        self.log_determinant = self.log_determinant + self.root.log_determinant - prior.log_determinant

    def level_response(self, force: Array) -> Array:
        totals = self._levels.totals(np.einsum("kln,kqln->kqn", self.left, force))
        return self.root.times(self.root.transposed_times(totals))

    def _to_areas(self, levels: Array) -> Array:
        return self.left[:, None] * self._levels.spread(levels)[:, :, None]

    def solve(self, force: Array) -> Array:
        return _with_level(super().solve(force[..., :-1, :])) + self._to_areas(self.level_response(force))

    def blocks(self) -> Array:
        blocks = self.left[:, :, None] * self._to_areas((self.root.sds**2 - self.root.lost**2)[:, None])
        blocks[:, :-1, :-1] += super().blocks()
        return blocks

    def draw(self, rng: np.random.Generator) -> Array:
        levels = self.root.times(rng.standard_normal(self.root.sds[:, None].shape))
        return _with_level(super().draw(rng)) + self._to_areas(levels)[:, 0]


def _with_level(layers: Array, level: Array | float = 0.0) -> Array:
    return np.concatenate([layers, np.broadcast_to(level, layers[..., :1, :].shape)], axis=-2)
