"""Find the table in rows of cells: below any title, above any footnotes, and without empty rows."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.toolkit import listing, warn
from mapcore_tables.files.sheet import ROW_NAMES, ROW_NUMBERS, cell_text, plain
from mapcore_tables.files.text import HEAD_ROWS

Row = Sequence[Any]
# Room for a column for each period. A file with more has probably lost its line ends.
_MOST_COLUMNS = 25_000
_FOOTNOTE = re.compile(r"(data )?(sources?|(foot)?notes?) ?:|[*†©] ?\w+ \w", re.IGNORECASE)


def header_test(wanted: Sequence[str]) -> Callable[[Row], bool]:
    names = {plain(name) for name in wanted}
    return lambda row: filled(row) > 1 and any(plain(cell) in names for cell in row)


def frame_from_rows(
    rows: list[Any], title: str, wanted: Sequence[str], delimiter: str | None, gap: tuple[int, int] = (0, 0)
) -> pd.DataFrame:
    """`wanted` are column names by which to know the header. The index is the row number in the file.

    `gap` says after how many rows, and how many rows, the caller has taken out.
    """
    if not any(map(filled, rows)):
        raise InputError(f"{title} is empty. It needs a header, and a row for each area.")
    top = _header_position(rows, wanted)
    header = [cell_text(cell) for cell in rows[top]]
    if len(header) > _MOST_COLUMNS:
        raise InputError(
            f"{title} has {len(header):,} columns, and the limit is {_MOST_COLUMNS:,}. Check its line ends, or keep "
            "only the columns that you need."
        )
    body = rows[top + 1 : _body_end(rows, top, title)]
    numbers = np.arange(len(body)) + top + 2
    numbers[numbers > gap[0]] += gap[1]
    # Nearly every row starts with its id, so look further only at those that do not.
    kept = np.array([bool(len(row) > 1 and row[0] and row[0] != header[0]) for row in body], bool)
    for position in np.flatnonzero(~kept):
        kept[position] = not _is_filler(body[position], header)
    if not kept.all():
        body, numbers = [row for row, keep in zip(body, kept, strict=True) if keep], numbers[kept]
    if not body:
        raise InputError(f"{title} has a header but no rows. It needs a row for each area.")
    if delimiter is None:
        frame = pd.DataFrame(body, index=numbers, dtype=object)
    else:
        header, body = _squared(header, body, numbers, title, delimiter)
        # Arrow strings, because every later pass over them is many times faster.
        cells = pd.array(list(itertools.chain.from_iterable(body)), dtype="string[pyarrow]")
        columns = {k: cells.take(np.arange(k, len(cells), len(header))) for k in range(len(header))}
        frame = pd.DataFrame(columns, index=numbers)
    if header[0] == "":
        header[0] = ROW_NAMES
    frame.columns = pd.Index([name or f"(column {i + 1})" for i, name in enumerate(header)], dtype=object)
    if header[0] == ROW_NAMES and not any(map(cell_text, frame[ROW_NAMES])):
        frame = frame.drop(columns=ROW_NAMES)
    if delimiter is not None:
        check_quotes(frame, title, delimiter)
    return frame.rename_axis(ROW_NUMBERS)


def filled(row: Row) -> int:
    return sum(cell_text(cell) != "" for cell in row)


def _header_position(rows: list[Any], wanted: Sequence[str]) -> int:
    """The fullest row that holds a wanted name, or else the first that is about as full as any."""
    head = rows[:HEAD_ROWS]
    if named := [position for position, row in enumerate(head) if header_test(wanted)(row)]:
        return max(named, key=lambda position: filled(head[position]))
    widest = max(map(filled, head))
    return next(p for p, row in enumerate(rows) if filled(row) >= max(widest - 1, min(widest, 2), 1))


def _body_end(rows: list[Any], top: int, title: str) -> int:
    """Where footnotes start: closing lines of prose that hold no number in a cell of its own."""
    end = position = len(rows)
    while position > top + 1:
        cells = [text for text in map(cell_text, rows[position - 1]) if text]
        position -= 1
        if not cells:
            continue
        set_apart = not filled(rows[position - 1])
        is_prose = " " in cells[0] or cells[0].endswith(":")
        is_bare = (set_apart or len(rows[position]) < len(rows[top])) and not any(map(_is_number, cells))
        if _FOOTNOTE.match(cells[0]) or (is_prose and is_bare):
            end = position
        elif len(cells) > 1 or not is_prose:
            break
    if notes := [cell_text(next(filter(cell_text, row))) for row in rows[end:] if filled(row)]:
        warn("footnotes", f"{title}: skipped the text below the table, from '{notes[0][:40]}'.")
    return end


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[<≤]?[\d.,-]+|suppressed|missing|n/?a", text, re.IGNORECASE))


def _is_filler(row: Row, header: list[str]) -> bool:
    """An empty row, a comment, or the header again where files were pasted together."""
    cells = [cell_text(cell) for cell in row]
    return not any(cells) or cells == header or (len(cells) == 1 and cells[0].startswith(("#", "```")))


def _squared(
    header: list[str], body: list[Any], numbers: np.ndarray, title: str, delimiter: str
) -> tuple[list[str], list[Any]]:
    """Give every row of a text file the header's length, or refuse where cells may have shifted."""
    lengths = np.fromiter(map(len, body), int, len(body))
    while header[-1] == "" and not any(cell_text(c) for row in body for c in row[len(header) - 1 :]):
        header = header[:-1]
    if header[-1] == "":
        raise InputError(f"{title} has values in a last column that has no name. Name it, or remove the values.")
    long = [i for i in np.flatnonzero(lengths > len(header)) if any(map(cell_text, body[i][len(header) :]))]
    if long and (lengths == len(header) + 1).all() and _has_row_names(body, delimiter):
        return ["", *header], body
    if long:
        raise InputError(
            f"{title} has more cells than its {len(header)} column names in row {listing(numbers[long])}. "
            f"Put quotes around any value that contains {delimiter!r}."
        )
    if (short := lengths < len(header)).any():
        warn(
            "short-rows",
            f"{title} has too few cells in row {listing(numbers[short])}. The last columns are read as blank.",
        )
    for position in np.flatnonzero(lengths != len(header)):
        body[position] = [*body[position], *[""] * len(header)][: len(header)]
    return header, body


def _has_row_names(body: list[Any], delimiter: str) -> bool:
    """R's write.table gives row names no heading. With commas, an unquoted decimal comma looks the same."""
    distinct = len({row[0] for row in body}) == len(body)
    return distinct and (delimiter != "," or not all(row[-1].isdigit() and row[-2].isdigit() for row in body))


def check_quotes(frame: pd.DataFrame, title: str, delimiter: str) -> None:
    """An unclosed quote swallows the rows after it into one cell."""
    for _, cells in frame.items():
        for number, cell in cells[cells.str.contains("\n", regex=False)].items():
            if cell.partition("\n")[2].count(delimiter) >= frame.shape[1] - 1:
                raise InputError(f"{title} has a quote in row {number} that is never closed. Close or remove it.")
