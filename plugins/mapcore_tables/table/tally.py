"""Count a list of cases first, so that later steps work on its distinct rows and not on millions."""

import math
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pandas as pd

from mapcore.toolkit import warn
from mapcore_tables.files.labels import combined, first_rows
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags
from mapcore_tables.meaning.words import HEADINGS, names_tally
from mapcore_tables.table.columns import Columns, is_among, mentioned

_SAMPLE = 2000


def tallied(sheet: Sheet, columns: Columns, people: Sheet, flags: DataFlags) -> Sheet:
    """With only the columns that matter, and the first row of each combination of them, which has its `repeats`."""
    named = {*columns.taken, *columns.numeric, *filter(None, [columns.name]), *sheet.labels, *sheet.labels.values()}

    def matters(name: str) -> bool:
        if name in named or is_among(name, mentioned(flags)) or people.find(name):
            return True
        sample = sheet.frame[name].iloc[:_SAMPLE].astype(str)
        if names_tally(name) and sample.str.fullmatch(r"\d+(\.0)?").all() and 1 < sample.nunique() < len(sample):
            message = f"{sheet.title} has a column '{name}', but --count-rows takes each row for one case."
            warn("rows-counted", f"{message} If it holds counts, give --observed in its place.", "--observed")
        # Years and categories recur, as dates and the cases' own numbers hardly do.
        return bool((flags.drop or HEADINGS["period"](name)) and sample.nunique() <= 100)

    names = list(filter(matters, sheet.columns()))
    with ThreadPoolExecutor() as pool:
        coded = list(pool.map(sheet.coded, names))
    codes = [*(labels.codes for labels in coded), *(mask.astype(int) for mask in sheet.left_out.values())]
    widths = [*(len(labels.levels) for labels in coded), *[2] * len(sheet.left_out)]
    keys = np.ravel_multi_index(codes, widths) if math.prod(widths) < 4 * len(sheet) else combined(codes)
    repeats = np.bincount(keys)
    first = np.sort(first_rows(keys)[repeats > 0])
    own = {name: labels.take(first) for name, labels in zip(names, coded, strict=True)}
    cells = {
        name: pd.Categorical.from_codes(labels.codes, pd.Index(labels.levels, dtype=object))
        for name, labels in own.items()
    }
    return attrs.evolve(
        sheet,
        frame=pd.DataFrame(cells, sheet.frame.index[first]),
        # The places of single cases are not those of their areas.
        geometry=None,
        left_out={reason: mask[first] for reason, mask in sheet.left_out.items()},
        repeats=repeats[keys[first]],
        original=sheet,
    )
