"""Numbers as people write them. Zero, missing and suppressed stay three different things."""

import re
import shlex
import unicodedata
from collections.abc import Collection, Mapping

import attrs
import numpy as np
import pandas as pd

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing, warn
from mapcore_tables.files.labels import Labels, first_rows, folded
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.meaning.markers import CENSUS_CODES, MISSING, USUAL_RANGE, Markers, Range, looks_like_date

_WORDS = {"inf": np.inf, "+inf": np.inf, "infinity": np.inf, "-inf": -np.inf, "-infinity": -np.inf}
_TRUTH = {"true": 1, "false": 0}
_SPACES = "[ '\u2019]"
# A sign or bracket that points to a footnote, or one of Eurostat's flags.
_FOOTNOTE = r"(?<=\d)(?: ?[*†‡§¶]+| ?\[[a-z][a-z\d ]*\]| \([a-z]\d*\)| [bdeprsu]{1,3})$"
_MOST_LEVELS = 30
_WITH_UNIT = r"[$€£¥]? ?[+-]?[\d.,]+ ?[^\d+]{0,6}"
_ALSO_LEVELS = ("none", "n")
_SIGNED_ROLES = ("covariate", "x")
_WHOLE_ROLES = ("observed", "population")
# Sums, squares and ratios of numbers up to this size cannot overflow.
_LARGEST = 1e100


def _pattern(mark: str, group: str) -> str:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:{group}[0-9][0-9])+{group}[0-9]{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:e[+-]?[0-9]+)?"


_PATTERNS = {"point": _pattern(r"\.", ","), "comma": _pattern(",", r"\.")}


@attrs.frozen(kw_only=True, eq=False)
class _Cells:
    """A column's distinct texts, and which are numbers with a decimal point, or with a decimal comma.

    Row i has the text `codes[i]`, unless it is `typed` as a number.
    """

    text: pd.Series
    codes: Array
    valid: dict[str, Array]
    footnoted: Array
    typed: Array

    @property
    def evidence(self) -> dict[str, str]:
        """For each decimal mark, a cell that can only be read with it."""
        point, comma = self.valid["point"], self.valid["comma"]
        only = {"point": point & ~comma, "comma": comma & ~point}
        return {mark: self.text[cells].iloc[0] for mark, cells in only.items() if cells.any()}

    @property
    def ambiguous(self) -> Array:
        return self.valid["point"] & self.valid["comma"] & self.text.str.contains("[.,]").to_numpy(bool)


@attrs.frozen(kw_only=True, eq=False)
class Column:
    """The least and most that each cell can be, which are equal for a number and NaN where nothing is known.

    The masks mark the cells that could not be read, and those for which something was assumed. A number that the
    column cannot hold is only in `stated`, so that it reaches no sum before it is refused.
    """

    least: Array
    most: Array
    stated: Array
    unread: Array
    sentinel: Array
    guessed: Array
    footnoted: Array


class Numbers:
    """The numeric columns of one sheet. They are read together, because one can show another's decimal mark.

    `roles` maps each column to what it holds. A bad cell is refused only by `check`, since its row may be left out.
    A covariate that is all words, or among `categories`, gives positions in its `levels`.
    """

    def __init__(
        self,
        sheet: Sheet,
        roles: Mapping[str, str],
        decimal: str | None = None,
        markers: Markers | None = None,
        categories: Collection[str] = (),
    ) -> None:
        self._sheet, self._roles, self._decimal, self.markers = sheet, roles, decimal, markers or Markers()
        self._cells = {name: self._scan(name) for name in roles}
        self.levels: dict[str, Array] = {}
        worded = [name for name in roles if name in categories or (roles[name] == "covariate" and self._is_words(name))]
        self._columns = {name: self._category(name) for name in worded}
        self._cells = {name: cells for name, cells in self._cells.items() if name not in worded}
        self._columns |= {name: self._read(name) for name in self._cells}

    def __getitem__(self, name: str) -> Column:
        return self._columns[name]

    def check(self, rows: Array) -> None:
        """Refuse the bad cells of these rows, and announce what was assumed of the others."""
        sheet = self._sheet
        for name, column in self._columns.items():
            where = f"{sheet.title}: '{name}'"
            if (unread := rows[column.unread[rows]]).size:
                raise self._unread_error(name, unread)
            stated, is_signed = column.stated[rows], self._roles[name] in _SIGNED_ROLES
            for fault, is_bad in (("infinite", np.isinf(stated)), ("negative", (stated < 0) & (not is_signed))):
                if is_bad.any():
                    bad = listing(rows[is_bad], sheet.describe)
                    raise InputError(f"{where} is {fault} in {bad}. Correct it, or leave it blank if it is unknown.")
            if (huge := rows[np.abs(stated) > _LARGEST]).size:
                raise InputError(
                    f"{where} is beyond {_LARGEST:g} in {sheet.name_rows(huge)}. "
                    "Correct it, or leave it blank if it is unknown."
                )
            if (coded := rows[column.sentinel[rows]]).size:
                cells = self._quoted(name, coded)
                warn("census-code", f"{where} has the Census code for a missing value: {cells}.", "--cell")
            if (marked := rows[column.footnoted[rows]]).size:
                cells = self._quoted(name, marked)
                warn("footnote-marks", f"{where} has numbers with footnotes, which are ignored: {cells}.", "--cell")
            if column.guessed[rows].any():
                message = f"{where}: a suppressed count is taken to be {USUAL_RANGE[0]} to {USUAL_RANGE[1]}."
                warn("suppressed-range", f"{message} --suppressed-range sets another range.", "--suppressed-range")

    def _scan(self, name: str) -> _Cells:
        cells = self._sheet.frame[name]
        # A workbook can mix real numbers, which need no guessing, with numbers stored as text.
        typed = np.full(len(cells), np.nan)
        if cells.dtype.kind in "biuf":
            # Through text, so that single precision gives the 1.38 that was stored and not 1.3799999952.
            cells = cells.astype(str).astype(float) if cells.dtype == np.float32 else cells.astype("Float64")
            typed, labels = cells.to_numpy(float, na_value=np.nan), Labels(np.zeros(len(cells), int), np.array([""]))
        else:
            labels = self._sheet.coded(name)
            if cells.dtype == object and pd.api.types.infer_dtype(cells) != "string":
                typed[:] = [cell if isinstance(cell, int | float) else np.nan for cell in cells]
                labels = Labels.of(np.where(np.isnan(typed), labels.values, ""))
        text = pd.Series(labels.levels, dtype="string[pyarrow]")
        footnoted = np.zeros(len(text), bool)
        if (worded := ~text.str.fullmatch(r"[-0-9.,]*").to_numpy(bool)).any():
            tidied = labels.levels.astype(object)
            for position in np.flatnonzero(worded):
                tidied[position], footnoted[position] = self._tidied(tidied[position])
            text = pd.Series(tidied, dtype="string[pyarrow]")
        free = ~text.isin([marker for marker in self.markers.declared if self._applies(name, marker)]).to_numpy(bool)
        valid = {mark: text.str.fullmatch(pattern).to_numpy(bool) & free for mark, pattern in _PATTERNS.items()}
        return _Cells(text=text, codes=labels.codes, valid=valid, footnoted=footnoted, typed=typed)

    def _tidied(self, cell: str) -> tuple[str, bool]:
        """Folded, with plain digits and without spaces among them; and whether it lost a footnote."""
        if (text := folded(cell)) in self.markers.declared:
            return text, False
        if not text.isascii():
            text = "".join(str(unicodedata.decimal(sign, sign)) for sign in text.replace("٫", ".").replace("٬", " "))
        text = re.sub(r" *\(unreliable\)$", "", text)
        bare = re.sub(_FOOTNOTE, "", text)
        is_spaced = re.fullmatch(rf"[+-]?\d{{1,3}}(?:{_SPACES}\d{{3}})+(?:[.,]\d+)?", bare)
        return re.sub(_SPACES, "", bare) if is_spaced else bare, bare != text

    def _applies(self, name: str, marker: str) -> bool:
        """A number that stands for a range of counts is an ordinary number in any other column."""
        role, meaning = self._roles[name], self.markers.count(marker)
        if role == "observed" or not re.fullmatch(r"[0-9.]+", marker):
            return True
        return role != "x" and meaning is not None and not meaning[0] < meaning[1]

    def _meaning(self, name: str, text: str) -> Range | None:
        words = _WORDS | (_TRUTH if self._roles[name] == "covariate" else {})
        if text in words and text not in self.markers.declared:
            return words[text], words[text]
        return self.markers.count(text) if self._roles[name] == "observed" else self.markers.value(text)

    def _is_words(self, name: str) -> bool:
        """Many words, or numbers with a unit, are more likely a fault than categories."""
        cells = self._cells[name]
        if not np.isnan(cells.typed).all() or (cells.valid["point"] | cells.valid["comma"]).any():
            return False
        words = {word for word in cells.text if self._meaning(name, word) is None}
        return 0 < len(words) <= _MOST_LEVELS and not all(re.fullmatch(_WITH_UNIT, word) for word in words)

    def _category(self, name: str) -> Column:
        labels = self._sheet.coded(name)
        # One level however it is spelt, under its first spelling.
        codes, words = pd.factorize(np.array([folded(level) for level in labels.levels], object))
        self.levels[name] = np.array([level.strip() for level in labels.levels[first_rows(codes)]], object)
        unknown = np.array([word not in _ALSO_LEVELS and self.markers.value(word) is MISSING for word in words])
        positions, never = np.where(unknown[codes], np.nan, codes)[labels.codes], np.zeros(len(labels.codes), bool)
        return Column(
            least=positions,
            most=positions,
            stated=positions,
            unread=never,
            sentinel=never,
            guessed=never,
            footnoted=never,
        )

    def _read(self, name: str) -> Column:
        cells, mark = self._cells[name], self._decimal_mark(name)
        is_number, is_count = cells.valid[mark], self._roles[name] == "observed"
        digits = cells.text[is_number].str.replace("," if mark == "point" else ".", "", regex=False)
        ranges, unread, guessed = np.full((len(is_number), 2), np.nan), ~is_number, np.zeros(len(is_number), bool)
        ranges[is_number] = digits.str.replace(",", ".").str.lstrip("+").astype("float64[pyarrow]").to_numpy()[:, None]
        for position, word in cells.text[~is_number].items():
            meaning = self._meaning(name, word)
            ranges[position], unread[position] = meaning or MISSING, meaning is None
            guessed[position] = is_count and self.markers.suppressed is None and self.markers.is_suppressed(word)
        is_text = np.isnan(cells.typed)
        ranges = np.where(is_text[:, None], ranges[cells.codes], cells.typed[:, None]) + 0.0
        for marker in self.markers.declared:
            if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", marker) and self._applies(name, marker):
                ranges[(ranges == float(marker)).all(axis=1) & (~is_text | is_number[cells.codes])] = self._meaning(
                    name, marker
                )
        ranges[sentinel := np.isin(ranges[:, 0], CENSUS_CODES)] = np.nan
        stated, lowest = ranges[:, 0], -_LARGEST if self._roles[name] in _SIGNED_ROLES else 0
        if (impossible := (stated < lowest) | (stated > _LARGEST)).any():
            ranges = np.where(impossible[:, None], np.nan, ranges)
        return Column(
            least=ranges[:, 0],
            most=ranges[:, 1],
            stated=stated,
            unread=unread[cells.codes] & is_text,
            sentinel=sentinel,
            guessed=guessed[cells.codes] & is_text,
            footnoted=(cells.footnoted & is_number)[cells.codes] & is_text,
        )

    def _quoted(self, name: str, rows: Array) -> str:
        typed = self._sheet.coded(name)
        return listing(rows, lambda row: f"'{typed.levels[typed.codes[row]][:30]}' in {self._sheet.describe(row)}", 5)

    def _unread_error(self, name: str, rows: Array) -> InputError:
        first = self._sheet.text(name)[rows[0]][:30]

        def cell(meaning: str) -> str:
            return "--cell=" + shlex.quote(f"{first}={meaning}")

        remedy = f"If it is unknown, give {cell('missing')}."
        if looks_like_date(first):
            remedy = "A spreadsheet seems to have turned it into a date. Format the column as text and retype it."
        elif self._roles[name] == "observed":
            remedy = (
                f"Say what it means: {cell('0')}, {cell('missing')}, or a range such as {cell('1-4')}. "
                "Suppressed, <5 and 1-9 need no flag."
            )
        elif self._roles[name] == "covariate":
            remedy = f"If the column holds categories, give --baseline {shlex.quote(f'{name}={first}')}. {remedy}"
        return InputError(f"{self._sheet.title}: '{name}' is not a number: {self._quoted(name, rows)}. {remedy}")

    def _decimal_mark(self, column: str) -> str:
        if self._decimal:
            return self._decimal
        cells, where = self._cells[column], f"{self._sheet.title}: '{column}'"
        if len(own := cells.evidence) == 2:
            raise InputError(f"{where} mixes {own['point']} with {own['comma']}. Use one decimal mark throughout.")
        if own or not (ambiguous := cells.ambiguous).any():
            return next(iter(own), "point")
        row = int((cells.codes == ambiguous.argmax()).argmax())
        sample, whole = cells.text.iloc[ambiguous.argmax()], self._roles[column] in _WHOLE_ROLES
        where += f" has {sample} in {self._sheet.describe(row)}"
        others = {mark for other in self._cells.values() for mark in other.evidence}
        separator = self._sheet.delimiter
        is_plain_decimal = "." in sample and separator != ";" and not (whole and self._could_be_grouped(column))
        is_quoted_thousands = "," in sample and separator == "," and whole
        # Another column's decimals do not make it likely that people come in thousandths.
        is_doubtful = whole and others == {"point" if "." in sample else "comma"} and self._could_be_grouped(column)
        if len(others) == 1 and not (is_doubtful and separator != ","):
            mark = others.pop()
        elif is_plain_decimal or is_quoted_thousands:
            mark = "point"
        else:
            raise InputError(
                f"{where}, which could be {sample.replace(',', '.')} or {re.sub('[.,]', '', sample)}. "
                "Say which decimal mark the file uses, with --decimal point or --decimal comma."
            )
        if "," in sample or mark == "comma" or is_doubtful:
            is_decimal = (mark == "comma") == ("," in sample)
            reading = sample.replace(",", ".") if is_decimal else re.sub("[.,]", "", sample)
            warn("decimal", f"{where}, read as {reading}. If that is wrong, give --decimal.", "--decimal")
        return mark

    def _could_be_grouped(self, column: str) -> bool:
        """Whether points might mark thousands: then no plain number has four digits."""
        text = self._cells[column].text
        if self._sheet.delimiter == "," and self._roles[column] == "observed":
            return False
        return not text.str.fullmatch(r"\d{4,}").any()
