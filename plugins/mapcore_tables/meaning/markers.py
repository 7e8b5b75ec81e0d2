"""What a cell means when it is not a number: a bound, a hidden count, or nothing known."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Self

import attrs

from mapcore import InputError
from mapcore_tables.files.labels import folded

Range = tuple[float, float]
MISSING: Range = (math.nan, math.nan)
SUPPRESSED = "suppressed"
USUAL_RANGE: Range = (0, 9)

_MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", ".", "..", "...", ":"),
    *("missing", "not applicable", "not available", "unreliable", "(x)"),
)
# The Census Bureau's. Among counts, another agency's stars may hide small ones, so there they must be declared.
_MISSING_BESIDE_COUNTS = ("n", "**", "***", "*****")
CENSUS_CODES = tuple(-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9))
_N = "([0-9]{1,9})"
_BELOW = (
    rf"(?:<|(?:fewer|less) than|under|below|menos (?:de|que)|menor (?:de|que|a)|moins de|inferieur a|weniger als|"
    rf"unter|meno di|minder dan|mindre an|ponizej|менее) ?{_N}|{_N} ?(?:未満|미만)"
)
_AT_MOST = (
    rf"(?:<=|≤|≦|at most|up to|ate|hasta|bis|fino a) ?{_N}|"
    rf"{_N} ?(?:(?:or|and|o|ou|oder|of) (?:fewer|less|under|menos|moins|weniger|meno|minder)|以下|이하)"
)
_BETWEEN = rf"(?:between |entre |de |von )?{_N} ?(?:-|~|to|and|a|y|et|e|bis) ?{_N}"
_DATE = r"\d+[-/ ]?[a-z]{3,4}|[a-z]{3,4}[-/ ]\d+|\d+[-/.]\d+[-/.]\d+( .*)?"


def looks_like_date(text: str) -> bool:
    months = "jan|feb|mar|apr|may|mai|jun|jul|aug|sep|oct|okt|nov|dec|dez"
    text = text.lower()
    return bool(re.fullmatch(_DATE, text) and (not re.search("[a-z]", text) or re.search(months, text)))


def parse_bounds(text: str) -> Range | None:
    """The least and most that these words allow a count to be."""
    text = re.sub(r" (?:cases|deaths|events|casos|cas|falle)$", "", folded(text).strip("[]()"))
    for pattern, step in ((_BELOW, 1), (_AT_MOST, 0)):
        if match := re.fullmatch(pattern, text):
            most = int(match[1] or match[2]) - step
            return (0, most) if most >= 0 else None
    if (match := re.fullmatch(_BETWEEN, text)) and int(match[1]) <= int(match[2]):
        return int(match[1]), int(match[2])
    return None


@attrs.frozen(kw_only=True)
class Markers:
    """`declared` are those of the format and of --cell, folded. `suppressed` is None unless one of them says."""

    declared: Mapping[str, str] = attrs.field(factory=dict)
    suppressed: Range | None = None

    @classmethod
    def of(cls, of_format: Mapping[str, str], cells: Sequence[str], suppressed_range: str | None) -> Self:
        declared = {folded(str(marker)): folded(str(meaning)) for marker, meaning in of_format.items()}
        if faulty := [meaning for meaning in declared.values() if _meaning(meaning) is None]:
            raise InputError(f"The format gives a marker the meaning '{faulty[0]}'. Try --read-as plain.")
        declared |= dict(map(_split, cells))
        stated = declared.pop(SUPPRESSED, SUPPRESSED)
        if suppressed_range is None:
            return cls(declared=declared, suppressed=None if stated == SUPPRESSED else _meaning(stated))
        if (suppressed := parse_bounds(suppressed_range)) is None:
            raise InputError(f"--suppressed-range must look like 0-9 or <5; got {suppressed_range!r}.")
        return cls(declared=declared, suppressed=suppressed)

    def is_suppressed(self, text: str) -> bool:
        return self.declared.get(text, text) == SUPPRESSED

    def count(self, text: str) -> Range | None:
        """What folded text means among counts, if that is known."""
        if self.is_suppressed(text):
            return self.suppressed or USUAL_RANGE
        if text in self.declared:
            return _meaning(self.declared[text])
        return MISSING if text in _MISSING else parse_bounds(text)

    def value(self, text: str) -> Range | None:
        """The same in any other column, where a hidden value is a missing one, and so is any blank."""
        if text in ("", SUPPRESSED):
            return MISSING
        if text in self.declared:
            meaning = self.count(text)
            return meaning if meaning and meaning[0] == meaning[1] else MISSING
        return MISSING if text in (*_MISSING, *_MISSING_BESIDE_COUNTS) else None


def _meaning(text: str) -> Range | None:
    if text in ("missing", SUPPRESSED):
        return MISSING
    if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", text):
        return float(text), float(text)
    return parse_bounds(text)


def _split(cell: str) -> tuple[str, str]:
    """Either side may hold an equals sign, as in <=5=1-5. No meaning holds two."""
    for sign in list(re.finditer("=", cell))[-2:]:
        if _meaning(meaning := folded(cell[sign.end() :])) is not None:
            return folded(cell[: sign.start()]), meaning
    raise InputError(
        f"--cell must be TEXT=MEANING, where the meaning is a number, a range such as 1-4, suppressed or missing; "
        f"got {cell!r}."
    )
