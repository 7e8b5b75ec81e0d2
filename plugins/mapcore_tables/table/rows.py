"""Rows of counts on their way to `Areas`. A step can only lose one through `leave`, which accounts for it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import counted, listing, warn
from mapcore_tables.files.labels import Labels, combined, first_rows, folded
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags
from mapcore_tables.ledger import CASES, PEOPLE, ROWS, Ledger, Reason
from mapcore_tables.meaning.numbers import Numbers
from mapcore_tables.place.ids import loose
from mapcore_tables.table.columns import Columns

ID, TIME = "(id)", "(time)"


@attrs.frozen(kw_only=True, eq=False)
class Source:
    """One file. `added_up` are the columns over which reading has summed its rows."""

    sheet: Sheet
    columns: Columns
    numbers: Numbers
    ledger: Ledger
    flags: DataFlags
    added_up: set[str] = attrs.field(factory=set)


@attrs.frozen(eq=False)
class Origin:
    """Which `lines` of a source are still in play, and the row that each is now part of."""

    source: Source
    lines: Array
    owner: Array


@attrs.frozen(kw_only=True, eq=False)
class Rows:
    """`labels` has the id, and the columns that tell an area's rows apart. `line` is a row's first in `source`.

    A count lies between `least` and `most`, which are NaN if it is missing. A file without cases has 0 for them,
    and one without people has 0 for `exposure`.
    """

    labels: Mapping[str, Labels]
    least: Array
    most: Array
    exposure: Array
    line: Array
    origins: tuple[Origin, ...]

    def __len__(self) -> int:
        return len(self.line)

    @property
    def is_list(self) -> bool:
        """Whether each line of the file was one case."""
        return self.source.sheet.repeats is not None

    @property
    def source(self) -> Source:
        return self.origins[0].source

    @property
    def title(self) -> str:
        return self.source.sheet.title

    @property
    def ids(self) -> Labels:
        return self.labels[ID]

    @property
    def has_cases(self) -> bool:
        return any(o.source.columns.observed or (o.source.columns.exposure is None) for o in self.origins)

    @property
    def has_people(self) -> bool:
        return any(origin.source.columns.exposure for origin in self.origins)

    def column(self, name: str) -> Labels:
        return self.source.sheet.coded(name).take(self.line)

    def names(self) -> Labels:
        return self.column(name) if (name := self.source.columns.name) else self.ids

    def name_rows(self, rows: Array, most: int = 8) -> str:
        return self.source.sheet.name_rows(self.line[rows], most)

    def keys(self, names: Iterable[str]) -> Array:
        return combined(self.labels[name].codes for name in names)

    def keys_without(self, name: str) -> Array:
        return self.keys(other for other in self.labels if other != name)

    def with_labels(self, labels: Mapping[str, Labels]) -> Self:
        return attrs.evolve(self, labels={**self.labels, **labels})

    def kept_by_user(self, labels: Labels) -> Array:
        """The rows whose label --keep names."""
        wanted = {loose(text) for text in self.source.flags.keep}
        return labels.where(lambda level: loose(level) in wanted) if wanted else np.zeros(len(labels.codes), bool)

    def kept_areas(self) -> Array:
        return self.kept_by_user(self.ids) | self.kept_by_user(self.names())

    def leave(self, mask: Array, reason: Reason, remedy: str | None = "") -> Self:
        """Without these rows. The user is told, unless `remedy` is None because the user asked for it."""
        if not mask.any():
            return self
        if mask.all():
            raise InputError(
                f"Nothing is left of {self.title} after skipping {reason.text}. {remedy or 'Check the flags.'}"
            )
        for origin in self.origins:
            lines, ledger = origin.lines[mask[origin.owner]], origin.source.ledger
            ledger.leave(lines, reason)
            if remedy is not None and lines.size:
                cases = ledger.total(lines, CASES)
                held = counted(int(ledger.total(lines, ROWS)), "row") + f" with {counted(round(cases), 'case')}" * (
                    cases > 0
                )
                message = f"{origin.source.sheet.title}: skipped {reason.text} ({held}). {remedy}"
                warn(reason.code, message.strip(), reason.flag)
        return self.select(np.flatnonzero(~mask))

    def discount(self, mask: Array, reason: Reason, part: str) -> None:
        """Record that the cases or people of these rows do not reach the result, although the rows are used."""
        for origin in self.origins if mask.any() else ():
            origin.source.ledger.leave(origin.lines[mask[origin.owner]], reason, (part,))

    def merged(self, names: Sequence[str], people_once: Reason | None = None) -> Self:
        """One row for each combination of these labels. A sum with an unknown part is unknown."""
        keys = self.keys(names)
        first = first_rows(keys)
        least, most, exposure = (np.bincount(keys, values) for values in (self.least, self.most, self.exposure))
        if people_once is not None:
            stated = np.flatnonzero(~np.isnan(self.exposure))[::-1]
            counted_in = first.copy()
            counted_in[keys[stated]] = stated
            exposure = self.exposure[counted_in]
            self.discount(counted_in[keys] != np.arange(len(self)), people_once, PEOPLE)
        unknown = Reason("part-unknown", "parts of a sum whose other parts are unknown")
        self.discount(np.isnan(least)[keys], unknown, CASES)
        self.discount(np.isnan(exposure)[keys], unknown, PEOPLE)
        return type(self)(
            labels={name: self.labels[name].take(first) for name in names},
            least=least,
            most=most,
            exposure=exposure,
            line=self.line[first],
            origins=tuple(attrs.evolve(origin, owner=keys[origin.owner]) for origin in self.origins),
        )

    def split(self, names: Sequence[str]) -> Iterator[tuple[tuple[str, ...], Self]]:
        """The rows of each combination of these labels, which they no longer have."""
        keys, (origin,) = self.keys(names), self.origins
        place = np.empty(len(self), np.intp)
        others = attrs.evolve(self, labels={n: labels for n, labels in self.labels.items() if n not in names})
        for rows, own in zip(_positions(keys), _positions(keys[origin.owner]), strict=True):
            place[rows] = np.arange(len(rows))
            part = attrs.evolve(origin, lines=origin.lines[own], owner=place[origin.owner[own]])
            key = tuple(self.labels[name].levels[self.labels[name].codes[rows[0]]] for name in names)
            yield key, others._with(rows, (part,))

    def select(self, rows: Array) -> Self:
        """Only for a look at some rows: it accounts for nothing."""
        place = np.full(len(self), -1)
        place[rows] = np.arange(len(rows))
        owners = [place[origin.owner] for origin in self.origins]
        origins = (
            Origin(o.source, o.lines[own >= 0], own[own >= 0]) for o, own in zip(self.origins, owners, strict=True)
        )
        return self._with(rows, tuple(origins))

    def _with(self, rows: Array, origins: tuple[Origin, ...]) -> Self:
        labels = {name: labels.take(rows) for name, labels in self.labels.items()}
        arrays = {name: getattr(self, name)[rows] for name in ("least", "most", "exposure", "line")}
        return type(self)(labels=labels, origins=origins, **arrays)


def _positions(keys: Array) -> list[Array]:
    return np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])


def quoted(labels: Labels, mask: Array, describe: Callable[[str], str] = repr) -> str:
    """The labels of these rows, for a message."""
    return listing(labels.take(mask).levels, describe)


def one_spelling(rows: Rows, name: str) -> Rows:
    """Labels that differ only in case or spaces are one, unless an area has rows for both, as for Aa and AA."""
    labels = rows.labels[name]
    keys = [
        "".join(level.casefold().split()) if level.isascii() else folded(level.casefold()) for level in labels.levels
    ]
    if len(set(keys)) == len(keys):
        return rows
    usual: dict[str, str] = {}
    for position in np.lexsort((labels.levels.astype(str), -np.bincount(labels.codes))):
        usual.setdefault(keys[position], labels.levels[position])
    alike = rows.with_labels({name: labels.renamed(usual[key] for key in keys)})
    if not rows.is_list and alike.keys(rows.labels).max() < rows.keys(rows.labels).max():
        return rows
    others = listing([level for level in labels.levels if level not in usual.values()], repr)
    where = "the ids" if name == ID else repr(name)
    warn("spelling", f"{rows.title}: in {where}, other spellings of the same labels are merged: {others}.")
    return alike
