"""Find the further columns, such as sex or cause, that tell an area's rows apart, and say what kind each is."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing
from mapcore_tables.files.labels import Labels, combined
from mapcore_tables.meaning.ages import are_bands
from mapcore_tables.meaning.periods import read_periods
from mapcore_tables.meaning.words import HEADINGS, is_release, is_sex, is_total, is_unknown
from mapcore_tables.table.columns import is_among
from mapcore_tables.table.rows import Rows

ICD_RANGE = re.compile(r"(?<![A-Za-z\d])([A-Z]\d\d)(?:\.(\d))?(?: ?[-–] ?([A-Z]?\d\d)(?:\.(\d))?)?(?![\d])")
_MOST_WORDS = 5000


def kind_of(name: str, labels: Labels) -> str:
    """A key of `HEADINGS`, or "" if neither the heading nor the labels say."""
    levels = [level for level in labels.levels[:_MOST_WORDS] if not (is_total(level) or is_unknown(level))]
    by_name = next((kind for kind, names in HEADINGS.items() if names(name)), "")
    if by_name in ("release", "measure") or not levels:
        return by_name
    if len(read_periods(levels)) == len(levels):
        return "period"
    if any(map(is_release, levels)):
        return "release"
    tests = {"sex": all(map(is_sex, levels)), "cause": all(map(ICD_RANGE.search, levels)), "age": are_bands(levels)}
    return by_name or next((kind for kind, holds in tests.items() if holds), "")


def further_columns(rows: Rows, preferred: Collection[str] = ()) -> dict[str, Labels]:
    """The fewest and likeliest columns that, with the labels, give each row its own combination."""
    keys = start = rows.keys(rows.labels)
    if keys.max() + 1 == len(rows):
        return {}
    sheet, columns, flags = rows.source.sheet, rows.source.columns, rows.source.flags
    busy = {*columns.taken, *rows.labels, *sheet.labels.values()}
    stated = [*sheet.roles.get("sum_over", ()), *sheet.roles.get("overlapping", ())]
    candidates = []
    for name in sheet.columns():
        if (
            name in busy
            or (finer := combined([keys, (labels := rows.column(sheet.labelled(name))).codes])).max() == keys.max()
        ):
            continue
        # A rate or a row number tells rows apart too, but its values do not come back in other areas.
        per_area = (combined([rows.ids.codes, labels.codes]).max() + 1) / len(rows.ids.levels)
        recurs = per_area > max(0.75 * len(labels.levels), 1) and finer.max() > 1.5 * keys.max()
        is_known = (recurs or not _are_measurements(labels)) and kind_of(name, labels) != ""
        if is_among(name, flags.sum_over) or name in stated or is_known or (recurs and name not in columns.numeric):
            rank = (is_among(name, flags.sum_over), name in stated, name in preferred, is_known, recurs, finer.max())
            candidates.append((rank, name, labels))
    found: dict[str, Labels] = {}
    for _, name, labels in sorted(candidates, key=lambda candidate: candidate[0], reverse=True):
        if (finer := combined([keys, labels.codes])).max() > keys.max():
            found[name], keys = labels, finer
    if (repeated := pd.Index(keys).duplicated(keep=False)).any():
        raise repeated_rows_error(rows, keys if found else start, repeated, [])
    return found


def _are_measurements(labels: Labels) -> bool:
    """Numbers that are nearly all different, under a heading such as Age Adjusted Rate."""
    numbers = pd.to_numeric(pd.Series(labels.levels[:_MOST_WORDS]).str.replace(",", "."), errors="coerce")
    return bool(
        (numbers % 1 > 0).any() or (numbers.notna().mean() > 0.5 and len(labels.levels) > len(labels.codes) / 2)
    )


def repeated_rows_error(
    rows: Rows, keys: Array, repeated: Array, differing: Sequence[str], advice: str = ""
) -> InputError:
    """Name the repeated rows, and the columns that tell them apart."""
    if not differing:
        twins, sheet = rows.line[keys == keys[repeated.argmax()]], rows.source.sheet
        free = [name for name in sheet.columns() if name not in rows.source.columns.taken]
        differing = [name for name in free if len(sheet.coded(name).take(twins).levels) > 1]
    remedy = "Remove or add up the repeats, or name the right column with --id."
    if differing:
        remedy = f"They differ in {listing(differing, repr)}. " + (
            advice
            or "Name such a column with --age or --stratum if it divides the people, with --sum-over to add up its "
            "rows, with --where to pick some, with --by to fit each on its own, or with --id if it is part of the id."
        )
    order = np.flatnonzero(repeated)
    order = order[np.argsort(keys[order], kind="stable")]
    return InputError(f"{rows.title} repeats an id in {rows.name_rows(order, most=4)}. {remedy}")
