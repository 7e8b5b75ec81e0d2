"""Bytes to text, and delimited text to rows of cells."""

import codecs
import csv
import gc
import gzip
import io
import re
from collections.abc import Callable
from pathlib import Path

from mapcore import InputError
from mapcore.toolkit import check_limit, reading, warn

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_UNPACKED = 2_000_000_000
HEAD_ROWS = 60


def read_bytes(path: Path) -> bytes:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if path.suffix.lower() != ".gz":
        return raw
    with reading(str(path), "a gzip file"), gzip.open(io.BytesIO(raw)) as packed:
        raw = packed.read(_MOST_UNPACKED + 1)
    check_limit("unpacked bytes", len(raw), f"{path} holds at least", "Unpack it, and split it.", most=_MOST_UNPACKED)
    return raw


def decode(raw: bytes, title: str, encoding: str | None = None) -> str:
    """Text with "\\n" for line ends, and no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    if encoding is None and 10 * raw[:200].count(0) > len(raw[:200]):
        even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)
        encoding = "utf-16-be" if even > 4 * odd else "utf-16-le" if odd > 4 * even else None
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is not a known encoding. Try cp1252, cp1250 or utf-16.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise InputError(f"{title} is not valid {encoding} ({error}). Check --encoding.") from None
        text = _guessed(raw, title)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{title} has NUL bytes, so it is not a text file. Save it as CSV, or check its extension.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _guessed(raw: bytes, title: str) -> str:
    """Text that is not valid UTF-8: either it has a few damaged bytes, or it is in a Windows code page."""
    text = raw.decode(errors="replace")
    if len(re.findall(r"[^\0-\x7f]", text)) > 2 * text.count("\ufffd"):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        warn(
            "damaged-text",
            f"{title} has bytes that are not UTF-8, first in line {line}. They are replaced by \ufffd.",
            "--encoding",
        )
        return text
    text = raw.decode("cp1252", errors="replace")
    if "\0" not in text and (word := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        warn(
            "encoding",
            f"{title} is not UTF-8, so it is read as Windows-1252. If '{word[0]}' is wrong, give --encoding.",
            "--encoding",
        )
    return text


def split_rows(text: str, title: str) -> list[list[str]]:
    text, delimiter = delimited(text, title)
    return rows_of(text, delimiter, title)


def first_lines(text: str) -> str:
    return "\n".join(text[:200_000].split("\n", HEAD_ROWS)[:HEAD_ROWS])


def delimited(text: str, title: str, is_header: Callable[[list[str]], bool] = lambda row: False) -> tuple[str, str]:
    """The text, and its delimiter: one that reveals a header, or else the one that gives most regular rows."""
    if declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text):
        return "\n" + text[declared.end() :], declared[1]
    head = first_lines(text)

    def merit(delimiter: str) -> tuple[bool, bool, int, int]:
        rows = [row for row in rows_of(head, delimiter, title) if len(row) > 1]
        widths = [len(row) for row in rows]
        usual = max(set(widths), key=widths.count, default=0)
        # Spaces occur inside names too, so they are the delimiter only if nothing else is.
        return (
            any(map(is_header, rows)),
            len(rows) > 1 and delimiter != " ",
            widths.count(usual),
            delimiter != ",",
        )

    return text, max(_DELIMITERS, key=merit)


def rows_of(text: str, delimiter: str, title: str) -> list[list[str]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    # A cell can hold a whole polygon as text.
    limit = csv.field_size_limit(2**31 - 1)
    # Collecting garbage among a million new lists would double the time.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return list(reader)
    except csv.Error as error:
        raise InputError(f"{title}, line {reader.line_num}: {error}. Save it again as CSV.") from None
    finally:
        csv.field_size_limit(limit)
        if collecting:
            gc.enable()
