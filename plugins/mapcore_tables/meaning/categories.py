"""A covariate of categories becomes columns of 0 and 1, one for each level but the baseline."""

from collections.abc import Mapping, Sequence

import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing, suggestion, warn
from mapcore_tables.files.labels import Labels, first_rows, folded
from mapcore_tables.meaning.words import is_no_place


def chosen_baselines(stated: Sequence[str], covariates: Sequence[str]) -> dict[str, str]:
    """The level that --baseline names for each of these columns."""
    pairs = {folded(column): level.strip() for column, _, level in (text.partition("=") for text in stated)}
    return {name: pairs[folded(name)] for name in covariates if folded(name) in pairs}


def as_indicators(name: str, labels: Array, baseline: str | None) -> tuple[Mapping[str, Array], str]:
    """The columns, and the baseline. `labels` has each area's level, which is empty if it is unknown."""
    levels = sorted(set(labels) - {""}, key=_natural)
    if len(levels) < 2:
        raise InputError(f"The covariate '{name}' is the same in every area that has it. Leave it out.")
    matching = [level for level in levels if baseline is None or folded(level) == folded(baseline)]
    if not matching:
        raise InputError(f"No area with data has '{baseline}' as its '{name}'. {suggestion(str(baseline), levels)}")
    others = [level for level in levels if level != matching[0]]
    if baseline is None:
        message = f"'{name}' is taken as a category: {listing(others)} are each set against {matching[0]}."
        warn("category", message, "--baseline")
    return {f"{name}={level}": np.where(labels == "", np.nan, labels == level) for level in others}, matching[0]


def as_regions(labels: Labels) -> Labels:
    """One wider region however it is spelt, under its first spelling. One such as Unknown is empty."""
    alike = Labels.of(map(folded, labels.levels)).codes
    spellings = labels.levels[first_rows(alike)][alike]
    return labels.renamed("" if is_no_place(name) else name.strip() for name in spellings)


def _natural(level: str) -> tuple[int, str]:
    return len(level) if level.isdecimal() else 0, folded(level)
