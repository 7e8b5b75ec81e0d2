"""A normal field on the map's graph that sums to zero over given groups of areas."""

import numpy as np
from scipy import sparse

from mapcore.numerics import Array

from .algebra import Groups, inverse_root
from .cholesky import Factors, Pattern


class Field:
    """Each of its `layers` has the graph's Laplacian R, with 1 on the diagonal for an island, as its structure.

    `groups` labels the areas, and no link joins two groups. Islands are under no constraint, whatever their label.
    """

    def __init__(self, links: sparse.csr_array, groups: Array, layers: int = 1) -> None:
        degrees = np.diff(links.indptr)
        self.links, self.layers, self.degrees = links, layers, np.maximum(degrees, 1).astype(float)
        members, labels = np.flatnonzero(degrees), np.zeros(len(groups), int)
        _, first, labels[members] = np.unique(groups[members], return_index=True, return_inverse=True)
        self.groups, self.anchors = Groups(labels, degrees > 0), members[first]
        self.pattern = Pattern(links, layers)


class Constrained:
    """A stack of fields with precision `weight` R + `blocks`, given the constraints.

    `blocks` has the axes field, layer, layer and area.

    R is singular. The usual cure, a small ridge, changes the model and loses half the digits. Here one area of each
    group is anchored by 1 more on its diagonal. Two updates, of rank one for each group and layer, then impose the
    constraint and take the anchor away again, exactly.
    """

    def __init__(self, field: Field, weight: Array, blocks: Array) -> None:
        groups, layers, identity = field.groups, field.layers, np.eye(field.layers)
        anchor = np.bincount(field.anchors, minlength=len(field.degrees))
        blocks = blocks + identity[..., None] * (weight[:, None] * field.degrees + anchor)[:, None, None]
        self._groups, self._factors = groups, Factors(field.pattern, blocks, -weight)
        sides = np.concatenate([identity[..., None] * groups.linked, identity[..., None] * anchor])
        solved = self._factors.solve(np.broadcast_to(sides, (len(weight), *sides.shape)))
        of_sum, of_anchor = solved[:, :layers], solved[:, layers:]
        # Within a group, the covariance is that of the anchored field - lost lost' + regained regained'.
        self._sum_root, of_sums = self._root(groups.totals(of_sum))
        lost = self._mixed(self._sum_root, of_sum)
        of_anchor = of_anchor - self._mixed(lost[..., field.anchors], lost)
        slack_root, of_slack = self._root(identity[..., None] - of_anchor[..., field.anchors])
        self._updates = np.concatenate([lost, self._mixed(slack_root, of_anchor)], axis=1)
        self._signs = np.repeat([-1.0, 1.0], layers)[:, None]
        self.log_determinant = self._factors.log_determinant + of_sums + of_slack - layers * np.log(groups.sizes).sum()

    @staticmethod
    def _root(by_group: Array) -> tuple[Array, Array]:
        root, log_determinant = inverse_root(np.moveaxis(by_group, -1, 1))
        return np.moveaxis(root, 1, -1), log_determinant.sum(axis=1)

    def _mixed(self, by_group: Array, columns: Array) -> Array:
        """The columns times each group's own matrix."""
        return np.einsum("kabn,kaln->kbln", self._groups.spread(by_group), columns)

    def _update(self, shares: Array) -> Array:
        return np.einsum("k...an,kaln->k...ln", self._groups.spread(shares), self._updates)

    def solve(self, right: Array) -> Array:
        """The covariance times `right`, which has the axes field, any others, layer and area."""
        shares = self._groups.totals(np.einsum("kaln,k...ln->k...an", self._updates, right))
        solved = self._factors.solve(right)
        solved += self._update(self._signs * shares)
        return solved

    def blocks(self) -> Array:
        """The covariances within each area."""
        return self._factors.inverse_blocks() + np.einsum(
            "kaln,kamn->klmn", self._signs[..., None] * self._updates, self._updates
        )

    def draw(self, rng: np.random.Generator) -> Array:
        free = self._factors.draw(rng)
        excess = np.einsum("kabg,kag->kbg", self._sum_root, self._groups.totals(free))
        return free + self._update(np.concatenate([-excess, rng.standard_normal(excess.shape)], axis=1))
