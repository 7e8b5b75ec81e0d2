"""Neighbours as GAL and INLA graph files."""

from pathlib import Path

import numpy as np
from scipy import sparse

from mapcore import Areas, InputError
from mapcore.toolkit import listing, warn


def check_gal(areas: Areas, *_: object) -> None:
    if spaced := [name for name in areas.ids if len(name.split()) != 1]:
        raise InputError(f"GAL cannot hold ids with spaces: {listing(spaced, repr)}. Use other ids, or .graph.")


def write_gal(areas: Areas, path: Path) -> None:
    ids = areas.ids
    lines = [f"0 {len(ids)} mapcore id"]
    for name, others in zip(ids, _lists(areas.neighbors), strict=True):
        lines += [f"{name} {len(others)}", " ".join(ids[others])]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_inla(areas: Areas, path: Path) -> None:
    """Areas are numbered from 1 in the order of the result's rows."""
    assert areas.neighbors is not None
    links = areas.neighbors
    if (links != links.T).nnz:
        warn("links-both-ways", "INLA needs symmetric neighbours, so one-way links are written both ways.")
        links = links + links.T
    records = (" ".join(map(str, [row + 1, len(others), *(others + 1)])) for row, others in enumerate(_lists(links)))
    path.write_text("\n".join([str(links.shape[0]), *records]) + "\n", encoding="utf-8")


def _lists(links: sparse.csr_array) -> list[np.ndarray]:
    return np.split(links.indices, links.indptr[1:-1])
