"""Line up a reference table, such as a standard population, with the strata of the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mapcore import InputError, Strata
from mapcore.numerics import Array
from mapcore.toolkit import listing, warn
from mapcore_tables.files.load import load_sheet
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.meaning.ages import Band, band_label, common_bands, parse_bands, read_bands
from mapcore_tables.meaning.numbers import Numbers
from mapcore_tables.meaning.words import is_total


def match_strata(
    strata: Strata, source: Any, columns: Sequence[str], *, title: str | None = None
) -> tuple[Array, pd.DataFrame]:
    table = load_sheet(source, columns)
    title = title or table.title
    present = {name: found for name in columns if (found := table.find(name))}
    if not present:
        raise InputError(f"{title} needs a column named {' or '.join(columns)}.")
    shared = {
        name: found
        for name in strata.labels
        if (found := table.find(name) or (table.find("age") if name == strata.age else None))
    }
    if not shared:
        raise InputError(f"{title} needs a column for one of the strata: {listing(strata.labels)}.")
    if pooled := [name for name in strata.labels if name not in shared]:
        warn("strata-pooled", f"{title} has no column for {listing(pooled)}, so those strata are pooled.")
    for column in shared.values():
        table = table.take(~(total := table.coded(column).where(is_total)) | total.all())
    ours = pd.DataFrame({name: strata.labels[name] for name in shared})
    theirs = pd.DataFrame({name: table.text(column) for name, column in shared.items()})
    if strata.age in shared:
        ours[strata.age], theirs[strata.age] = _merged_ages(ours[strata.age], theirs[strata.age], title)

    our_keys, their_keys = (side.apply(lambda labels: labels.str.casefold()) for side in (ours, theirs))
    group, groups = pd.factorize(pd.MultiIndex.from_frame(our_keys))
    their_group = groups.get_indexer(pd.MultiIndex.from_frame(their_keys))
    used = their_group >= 0
    result = ours.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True)
    rows = np.bincount(their_group[used], minlength=len(groups))
    if (rows == 0).any():
        lacking = listing(result[rows == 0].itertuples(index=False), " ".join)
        raise InputError(f"{title} has no row for {lacking}. Add it, or use the same labels as the data.")
    sums = _sums(table.take(used), present, their_group[used], title)
    return group, result.assign(**sums, rows=rows)


def _merged_ages(ours: pd.Series, theirs: pd.Series, title: str) -> list[list[str]]:
    sides = [parse_bands(ours, "The data"), _their_bands(theirs, title)]
    merged = common_bands(sides[0].values(), sides[1].values(), title)
    covered = (merged[0][0], merged[-1][1])
    if any(not covered[0] <= first < covered[1] for first, _ in sides[1].values()):
        warn("part-of-standard", f"The data cover ages {band_label(covered)}, so only that part of {title} is used.")
    return [
        [next((band_label(band) for band in merged if band[0] <= bands[label][0] < band[1]), "") for label in labels]
        for labels, bands in zip((ours, theirs), sides, strict=True)
    ]


def _their_bands(labels: pd.Series, title: str) -> dict[str, Band]:
    bands, assumed = read_bands(list(labels.unique()))
    if not assumed or len(bands) < labels.nunique():
        return parse_bands(labels, title)
    warn("age-bands", f"{title}: the ages are read as {assumed}.")
    return bands


def _sums(table: Sheet, columns: dict[str, str], group: Array, title: str) -> dict[str, Array]:
    numbers = Numbers(table, {found: name for name, found in columns.items()})
    numbers.check(np.arange(len(table)))
    sums = {}
    for name, found in columns.items():
        values = numbers[found].least
        if np.isnan(values).any():
            where = listing(np.flatnonzero(np.isnan(values)), table.describe)
            raise InputError(f"{title}: '{found}' is missing in {where}. Fill it in.")
        sums[name] = np.bincount(group, values)
    return sums
