"""The fate of every row of a file, and of its cases and people: used, or left out for a stated reason."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mapcore.numerics import Array

ROWS, CASES, PEOPLE = "rows", "cases", "people"


class Reason(NamedTuple):
    code: str
    text: str
    flag: str = ""


class Ledger:
    """It has a line for each row of the sheet. `numbers` are their rows in the file, which a wide one repeats.
    In a list of cases, a line stands for `repeats` rows.

    A suppressed count enters as the least that it can be, and an unknown one as 0.
    """

    def __init__(self, numbers: pd.Index, repeats: Array | None, cases: Array, people: Array) -> None:
        self._numbers, self._repeats = numbers, repeats
        self._amounts = {CASES: cases, PEOPLE: people}
        self._reasons: list[Reason] = []
        # 0 for used, or else the place of the reason, from 1.
        self._fates = {part: np.zeros(len(numbers), np.int32) for part in (ROWS, CASES, PEOPLE)}

    def leave(self, lines: Array, reason: Reason, parts: tuple[str, ...] = (ROWS, CASES, PEOPLE)) -> None:
        """A row can be used while its people are not, as when they are counted in another."""
        if reason not in self._reasons:
            self._reasons.append(reason)
        for part in parts:
            fates = self._fates[part]
            fates[lines[fates[lines] == 0]] = self._reasons.index(reason) + 1

    def use(self, lines: Array, part: str) -> None:
        self._fates[part][lines] = 0

    def total(self, lines: Array, part: str) -> float:
        if part == ROWS and self._repeats is not None:
            return float(self._repeats[lines].sum())
        if part == ROWS:
            return len(lines) if self._numbers.is_unique else self._numbers[lines].nunique()
        return float(np.nansum(self._amounts[part][lines]))

    def accounts(self) -> dict[str, Any]:
        """What was read, what was used, and each reason for the difference."""
        fates, size = self._fates[ROWS], len(self._reasons) + 1
        if not self._numbers.is_unique:
            # A wide row is used if any of its cells is.
            fates = pd.Series(fates).groupby(self._numbers.to_numpy()).min().to_numpy()
        sums: dict[str, Any] = {ROWS: np.bincount(fates, self._repeats, size).astype(int).tolist()}
        for part, amounts in self._amounts.items():
            known = np.where(np.isfinite(amounts), amounts, 0)
            sums[part] = np.bincount(self._fates[part], known, size).tolist()
        left_out = [
            {"code": reason.code, "reason": reason.text, "flag": reason.flag} | {part: sums[part][k] for part in sums}
            for k, reason in enumerate(self._reasons, start=1)
            if any(sums[part][k] for part in sums)
        ]
        read = {f"{part}_read": sum(sums[part]) for part in sums}
        return read | {f"{part}_used": sums[part][0] for part in sums} | {"left_out": left_out}
