"""Make ids of several columns, and join the ids of a table to those of a map."""

import itertools
import re
import shlex
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import counted, listing, warn
from mapcore_tables.files.labels import Labels, combined, first_rows, folded

# Brazil's municipalities have six digits, and a check digit.
_SHORTEST_CHECKED = 5
_MOST_PADDING = 4


def index_of(ids: Array) -> pd.Index:
    return pd.Index(ids, dtype=object)


def loose(name: str) -> str:
    """What is left of an id after a spreadsheet: no leading zeros, ".0", case, accents or spare spaces."""
    name = folded(name)
    if match := re.fullmatch(r"(\d+)(\.0*)?", name):
        return match[1].lstrip("0") or "0"
    # As R writes 100000.
    return f"{float(name):.0f}" if re.fullmatch(r"\d(\.\d+)?e\+\d\d", name) else name


def code_of(name: str) -> str:
    """The code in a cell that has more: the Census Bureau's 0500000US01001, or a code beside a name."""
    if name.isalnum() and "US" not in name:
        return name
    match = re.fullmatch(r"\d{3}\w{4}US(\w*)|([A-Z]{0,3}\d+)[ :|_–-]+[^\W\d].*|.*\w ?[(\[]([A-Z]{0,3}\d+)[)\]]", name)
    return match[match.lastindex or 0] if match else name


def _name_of(name: str) -> str:
    match = re.fullmatch(r"[A-Z]{0,3}\d+[ :|_–-]+([^\W\d].*)|(.*\w) ?[(\[][A-Z]{0,3}\d+[)\]]", name)
    return match[match.lastindex or 0] if match else name


_KEYS: tuple[Callable[[str], str], ...] = (loose, lambda name: loose(code_of(name)), lambda name: loose(_name_of(name)))


def locate(ids: Array, map_ids: Array) -> Array:
    """The position of each id among the distinct `map_ids`, or -1. No two ids get the same."""
    positions = match_many(ids, map_ids)
    shared = pd.Index(positions).duplicated(keep=False) & (positions >= 0)
    positions[shared & (ids != np.append(map_ids, "")[positions])] = -1
    return positions


def match_many(ids: Array, map_ids: Array) -> Array:
    """An id with no exact match takes a loose one, if only one of `map_ids` fits. Several ids may take the same."""
    positions = index_of(map_ids).get_indexer(index_of(ids))
    for key in _KEYS:
        if not (lost := np.flatnonzero(positions < 0)).size:
            return positions
        positions[lost] = _by_keys([key(name) for name in ids[lost]], [key(name) for name in map_ids])
    if (positions < 0).mean() > 0.5:
        positions = np.where(positions < 0, _by_check_digit(ids, map_ids), positions)
    return positions


def _by_keys(ours: Sequence[str], theirs: Sequence[str]) -> Array:
    single = np.flatnonzero(~index_of(np.array(theirs, object)).duplicated(keep=False))
    return np.append(single, -1)[
        index_of(np.array(theirs, object)[single]).get_indexer(index_of(np.array(ours, object)))
    ]


def _by_check_digit(ids: Array, map_ids: Array) -> Array:
    """Where the codes of one side have one more digit, and are told apart without it."""
    sides = [[code_of(name) for name in names] for names in (ids, map_ids)]
    lengths = [int(np.median([len(code) for code in codes] or [0])) for codes in sides]
    short = min(lengths)
    cut = [
        [code[:short] if code.isdigit() and len(code) == size else f"{side}:{code}" for code in codes]
        for side, (codes, size) in enumerate(zip(sides, lengths, strict=True))
    ]
    if short < _SHORTEST_CHECKED or max(lengths) != short + 1 or any(len(set(codes)) < len(codes) for codes in cut):
        return np.full(len(ids), -1)
    return _by_keys(*cut)


def report_loose(ids: Array, map_ids: Array, positions: Array, title: str) -> None:
    matched = np.flatnonzero(positions >= 0)
    if (differing := matched[ids[matched] != map_ids[positions[matched]]]).size:
        pairs = listing(differing, lambda row: f"{ids[row]} to {map_ids[positions[row]]}", most=3)
        warn("ids-matched-loosely", f"Matched ids that are written differently in {title}: {pairs}.")


def composed(parts: Sequence[Labels]) -> Labels:
    """Codes are joined, each as wide as the widest of its column. Anything else is joined by a comma."""
    if len(parts) == 1:
        return parts[0]
    keys = combined(part.codes for part in parts)
    texts = [part.values[first_rows(keys)] for part in parts]
    return Labels(keys, texts[0]).renamed(_joined(texts, _widths(texts)))


def respelled(parts: Sequence[Array], ids: Array, known: Array) -> Array:
    """The same ids, with their parts padded as those that are `known` demand."""
    widths = _widths(parts)
    if widths is None or not len(known):
        return ids
    trials = (
        [
            [widths[0], *map(sum, zip(widths[1:], more, strict=True))]
            for more in itertools.product(range(_MOST_PADDING), repeat=min(len(parts), 4) - 1)
        ]
        if len(parts) <= 4
        else [widths]
    )
    spellings = {loose(code_of(name)): code_of(name) for name in known}
    best = max(
        (_joined(parts, trial) for trial in trials), key=lambda found: sum(loose(name) in spellings for name in found)
    )
    return np.array([spellings.get(loose(name), name) for name in best], object)


def _widths(parts: Sequence[Array]) -> list[int] | None:
    """None unless nearly all are digits: a row of totals may have a word."""
    digits = [[text for text in texts if _is_code(text)] for texts in parts]
    if any(len(own) < 0.5 * len(texts) for own, texts in zip(digits, parts, strict=True)):
        return None
    return [max(len(text.removesuffix(".0")) for text in own) for own in digits]


def _is_code(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+(\.0)?", text))


def _joined(parts: Sequence[Array], widths: Sequence[int] | None) -> list[str]:
    def one(texts: tuple[str, ...]) -> str:
        if widths is None or not all(_is_code(text) for text in texts if text):
            return ", ".join(filter(None, texts))
        return "".join(text and text.removesuffix(".0").zfill(width) for text, width in zip(texts, widths, strict=True))

    return [one(texts) for texts in zip(*parts, strict=True)]


def unplaced_error(fault: str, ids: Array, cases: Array, advice: str, names: Sequence[str] | Array = ()) -> InputError:
    shown = [f"{id} ({name})" if name not in ("", id) else id for id, name in zip(ids, names, strict=False)] or ids
    drop = " ".join(f"--drop {shlex.quote(name)}" for name in ids) if len(ids) <= 4 else "--drop ID"
    held = counted(round(np.nansum(cases)), "case")
    return InputError(
        f"{fault} {listing(shown)}. They hold {held}. Leave them out with {drop}, or with --where. {advice}"
    )
