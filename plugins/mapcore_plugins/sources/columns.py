"""What the readers of exports ask of a header."""

from collections.abc import Iterable

import pandas as pd

from mapcore import InputError


def require_once(frame: pd.DataFrame, names: Iterable[str | None], title: str) -> None:
    """Only the columns that a reader uses, since an export may repeat the heading of others."""
    headings = frame.columns.value_counts()
    for name in filter(None, names):
        if name not in headings:
            raise InputError(f"{title} has no column '{name}' in its header. Export it again, or give --read-as plain.")
        if headings[name] > 1:
            raise InputError(f"{title} has more than one column named '{name}'. Rename or remove one.")
