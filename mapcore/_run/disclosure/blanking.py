"""Blank what may not be shown, in any table, by its layout."""

from collections.abc import Collection

import attrs
import numpy as np
import pandas as pd

from mapcore._base.arrays import Array
from mapcore._contracts.layout import Layout
from mapcore._contracts.notes import HIDDEN, Note
from mapcore._results.fit import Fit
from mapcore._results.tables import SAFE_COLUMNS, blanked


def hidden_note(least: int) -> Note:
    return Note(f"suppressed: count below {least}", code=HIDDEN)


def without_counts(table: pd.DataFrame, layout: Layout, rows: Array) -> pd.DataFrame:
    return blanked(table, rows, keep=table.columns.difference([*layout.counts, *layout.raw]))


def without_sums(table: pd.DataFrame, layout: Layout, rows: Array) -> pd.DataFrame:
    """A sum that holds a stand-in must not pass for a count."""
    return without_counts(table, attrs.evolve(layout, counts=cases(layout)), rows)


def without_any_count(table: pd.DataFrame, columns: Collection[str]) -> pd.DataFrame:
    return table.assign(**dict.fromkeys(columns, np.nan))


def cases(layout: Layout) -> list[str]:
    return [name for name in layout.counts if name != "controls"]


def small_counts(table: pd.DataFrame, layout: Layout, least: int) -> Array:
    return (table[cases(layout)] < least).any(axis=1).to_numpy(bool)


def blanked_table(table: pd.DataFrame, layout: Layout, rows: Array, least: int, why: str = "") -> pd.DataFrame:
    """A method's own table, with only the labels of these rows and of those whose own count is small."""
    hidden = rows | small_counts(table, layout, least)
    labels = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    # A sentence can quote the row's count.
    labels = [name for name in labels if name in SAFE_COLUMNS or not table[name].str.contains(r"\d cases?\b").any()]
    if "geometry" in table or "note" in table:
        notes = table["note"] if "note" in table else pd.Series("", table.index)
        table = table.assign(note=notes.mask(hidden, str(why or hidden_note(least))))
        labels.append("note")
    return blanked(table, hidden, keep=(*layout.key, "population", "region", "geometry", *labels))


def for_publication(fit: Fit, *area_notes: Note) -> Fit:
    """Without the input's counts, and a checksum that would confirm a guess at them."""
    assert fit._source is not None
    return attrs.evolve(
        fit,
        summary={name: value for name, value in fit.summary.items() if name != "checksum"},
        source=fit._source.without_counts(),
        area_notes=tuple(dict.fromkeys([*fit._area_notes, *area_notes])),
    )
