"""A column of text as codes and distinct values, so that work on its words is done once for each."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from mapcore.numerics import Array

# Latin, Greek and Cyrillic accents. Other scripts' marks tell words apart.
_ACCENTS = re.compile("[\u0300-\u036f]")
_PLAIN_LETTERS = str.maketrans("łøđæ‐‑‒–—―−〜", "loda-------~")


def folded(text: str) -> str:
    """Without case, accents, full-width forms and spare spaces."""
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text.casefold())).translate(_PLAIN_LETTERS)
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.casefold().split())


@attrs.frozen(eq=False)
class Labels:
    """Row i has the text `levels[codes[i]]`. The levels are distinct, all in use, and in the order of the rows."""

    codes: Array
    levels: Array

    @classmethod
    def of(cls, values: Iterable[str]) -> Self:
        return cls(*pd.factorize(np.array(values if isinstance(values, np.ndarray) else list(values), object)))

    @property
    def values(self) -> Array:
        return self.levels[self.codes]

    def take(self, rows: Array) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return type(self)(codes, self.levels[used])

    def renamed(self, texts: Iterable[str]) -> Self:
        """With a new text for each level. Those that get the same become one."""
        merged = self.of(texts)
        codes = self.codes if len(merged.levels) == len(self.levels) else merged.codes[self.codes]
        return type(self)(codes, merged.levels)

    def where(self, test: Callable[[str], Any]) -> Array:
        """The rows whose text passes."""
        return np.array([bool(test(level)) for level in self.levels], bool)[self.codes]


def combined(columns: Iterable[Array]) -> Array:
    """One code, from 0 in the order of the rows, for each combination of these columns of codes."""
    keys, *others = columns
    keys = keys.astype(np.int64, copy=False)
    for codes in others:
        width = int(codes.max(initial=0)) + 1
        keys = (keys if int(keys.max(initial=0)) * width < 2**62 else pd.factorize(keys)[0]) * width + codes
    return pd.factorize(keys)[0]


def first_rows(codes: Array) -> Array:
    """Where each code, from 0 up, is first found."""
    first = np.empty(int(codes.max(initial=-1)) + 1, np.intp)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return first
