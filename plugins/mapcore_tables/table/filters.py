"""Leave out the rows that the user, or the format, does not want. With two files, each flag applies to both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mapcore import InputError
from mapcore.numerics import Array
from mapcore.toolkit import listing, suggestion, warn
from mapcore_tables.files.labels import Labels
from mapcore_tables.ledger import Reason
from mapcore_tables.meaning.ages import are_bands
from mapcore_tables.meaning.where import Test, matching
from mapcore_tables.meaning.words import HEADINGS
from mapcore_tables.place.ids import loose, match_many
from mapcore_tables.table.nested_areas import wider_ids
from mapcore_tables.table.rows import TIME, Rows, quoted

_KEEP = "--keep ID keeps one, and --where picks among them."


def filtered(files: Sequence[Rows]) -> list[Rows]:
    flags = files[0].source.flags
    for value in flags.keep:
        if not any(_named(rows, value).any() or rows.source.sheet.find(value) for rows in files):
            raise InputError(f"--keep {value!r} is no id, label or column in {files[0].title}. Check its spelling.")
    steps = [*(_where(files, Test.parse(test)) for test in flags.where), *([_drop(files)] if flags.drop else [])]
    steps += [_of_format(files, rows, text) for rows in files for text in rows.source.sheet.left_out]
    _check_ranges(files, steps)
    # A total is known by its parts, so it is sought while they are all there.
    wider = wider_ids(files[-1], [step.masks[-1] for step in steps])
    kept = list(files)
    for step in steps:
        masks = [
            None if mask is None or (step.optional and mask[rows.line].all()) else mask
            for rows, mask in zip(kept, step.masks, strict=True)
        ]
        kept = _without(kept, masks, step.reason, step.remedy, step.leading)
    is_wider = files[-1].ids.where(wider.__contains__) & ~files[-1].kept_areas()
    if not is_wider[kept[-1].line].any() or is_wider[kept[-1].line].all():
        return kept
    reason = Reason(
        "total", f"the totals of other areas: {quoted(kept[-1].ids, is_wider[kept[-1].line], str)}", "--keep"
    )
    return _without(
        kept, [None] * (len(files) - 1) + [is_wider], reason, "If one is a real area, --keep ID keeps it.", [True, True]
    )


def times_left_out(files: Sequence[Rows], timely: Sequence[str]) -> Array:
    """The lines of the cases that flags leave out for their period, and not for what else they are."""
    cases, flags, sheet = files[0], files[0].source.flags, files[0].source.sheet
    tests = [test for test in map(Test.parse, flags.where) if sheet.find(test.column) in timely]
    dropped = set(map(loose, flags.drop))
    masks = [np.asarray(_where(files, test).masks[0]) for test in tests]
    masks += [sheet.coded(name).where(lambda level: loose(level) in dropped) for name in timely if dropped]
    return np.any([np.zeros(len(cases), bool), *masks], axis=0)


class _Step(NamedTuple):
    """For each file, any mask of the lines to leave out. An `optional` one is passed over if it would leave none.

    `unclear` are the lines that a range cannot place.
    """

    masks: Sequence[Array | None]
    reason: Reason
    remedy: str | None
    leading: Sequence[bool]
    optional: bool = False
    unclear: Sequence[tuple[Labels, Array] | None] = ()


def _drop(files: Sequence[Rows]) -> _Step:
    values, dropped = files[0].source.flags.drop, [np.zeros(len(rows), bool) for rows in files]
    for value in values:
        masks = [_named(rows, value) for rows in files]
        if not any(mask.any() for mask in masks):
            raise InputError(f"--drop {value!r} is no id or label in {files[0].title}. Check its spelling.")
        if len(files) > 1 and files[0].source.columns.time and masks[0].any() and _is_period(files[1], value):
            # The periods around it still need its census.
            masks[1] = np.zeros(len(files[1]), bool)
        dropped = [before | mask for before, mask in zip(dropped, masks, strict=True)]
    names = set(map(loose, values))
    leading = [rows.has_people or any(loose(name) in names for name in rows.names().levels) for rows in files]
    return _Step(dropped, Reason("dropped", f"what --drop names: {listing(values, repr)}", "--drop"), "", leading)


def _is_period(rows: Rows, value: str) -> bool:
    return TIME in rows.labels and loose(value) in map(loose, rows.labels[TIME].levels)


def _of_format(files: Sequence[Rows], owner: Rows, text: str) -> _Step:
    mask = owner.source.sheet.left_out[text] & ~owner.kept_areas()
    remedy = _KEEP * bool(np.nansum(owner.least[mask]) > 0)
    masks = [mask if rows is owner else None for rows in files]
    return _Step(masks, Reason("not-an-area", text, "--keep"), remedy, [True, True], optional=True)


def _check_ranges(files: Sequence[Rows], steps: Sequence[_Step]) -> None:
    for step in steps:
        for position, (labels, unclear) in ((k, found) for k, found in enumerate(step.unclear) if found):
            for other in steps:
                if other is not step and (mask := other.masks[position]) is not None and not other.unclear:
                    unclear = unclear & ~mask
            if unclear.any():
                raise InputError(
                    f"--where cannot tell whether {quoted(labels, unclear)} in {files[position].title} is in its "
                    "range. Add it to the range after a comma, or leave it out with --drop."
                )


def _without(
    files: list[Rows], masks: Sequence[Array | None], reason: Reason, remedy: str | None, leading: Sequence[bool]
) -> list[Rows]:
    """`masks` are over the lines of each sheet. An area that a `leading` file loses altogether leaves the other too."""
    own_rows = [np.zeros(len(rows), bool) if m is None else m[rows.line] for rows, m in zip(files, masks, strict=True)]
    leaving = list(own_rows)
    for first, other in ((0, 1), (1, 0)) if len(files) == 2 else ():
        ids = files[first].ids
        lost = np.flatnonzero(np.bincount(ids.codes, ~own_rows[first]) == 0)
        if leading[first] and lost.size:
            there = match_many(files[other].ids.levels, ids.levels)
            leaving[other] = leaving[other] | np.isin(there, lost)[files[other].ids.codes]
    for rows, mask in zip(files, own_rows, strict=True):
        if mask.all():
            rows.leave(mask, reason, remedy)
    return [rows.leave(mask, reason, remedy) for rows, mask in zip(files, leaving, strict=True)]


def _where(files: Sequence[Rows], test: Test) -> _Step:
    sheets = [rows.source.sheet for rows in files]
    columns = [sheet.find(test.column) for sheet in sheets]
    if not any(columns):
        sheets[0].require(test.column, "where")
    if columns[0] and columns[-1] == files[-1].source.columns.time and len(files) > 1:
        # The periods that are kept may lie between census years that are not.
        columns[1] = None
    having = {position: column for position, column in enumerate(columns) if column}
    known = [
        level
        for k, column in having.items()
        for name in {column, sheets[k].labelled(column)}
        for level in sheets[k].coded(name).levels
    ]
    found, unclear = ([np.zeros(len(rows), bool) for rows in files] for _ in range(2))
    for value in test.values(known):
        matches = {k: _matching_rows(files[k], column, value) for k, column in having.items()}
        if not any(mask.any() for mask, _ in matches.values()):
            hint = suggestion(value, known) if ".." not in value else f"Its values are {listing(dict.fromkeys(known))}."
            raise InputError(f"--where: '{test.column}' has no value that matches {value!r}. {hint}")
        for k, (inside, unplaced) in matches.items():
            found[k], unclear[k] = found[k] | inside, unclear[k] | unplaced
    lacks = not all(sheet.find(test.column) for sheet in sheets)
    if lacks and (any(HEADINGS[k](test.column) for k in ("sex", "race", "age")) or are_bands(known)):
        lacking = sheets[columns.index(None)].title
        message = f"{lacking} has no column '{test.column}', so --where leaves it whole. It must cover the same people."
        warn("where-in-one-file", message, "--where")
    doubts = [
        (sheets[k].coded(sheets[k].labelled(c)), unclear[k] & ~found[k]) if c else None for k, c in enumerate(columns)
    ]
    return _Step(
        masks=[mask == test.negated if column else None for mask, column in zip(found, columns, strict=True)],
        reason=Reason("where", f"the rows that fail --where {test.typed}", "--where"),
        remedy=None,
        leading=[_picks_areas(rows, test.column) for rows in files],
        unclear=doubts if any(doubt and doubt[1].any() for doubt in doubts) else (),
    )


def _matching_rows(rows: Rows, column: str, value: str) -> tuple[Array, Array]:
    """A column of codes answers to its labels first."""
    sheet = rows.source.sheet
    for name in dict.fromkeys([sheet.labelled(column), column]):
        labels, is_age = sheet.coded(name), name == rows.source.columns.age
        inside, unclear = matching(value, labels.levels.tolist(), is_age, rows.is_list)
        if inside.any():
            break
    return inside[labels.codes], unclear[labels.codes]


def _picks_areas(rows: Rows, name: str) -> bool:
    """An area can lose all its cases to a test of age or cause, and still be an area."""
    columns, column = rows.source.columns, rows.source.sheet.find(name)
    return bool(column and (rows.has_people or column in (*columns.id, columns.name) or HEADINGS["place"](column)))


def _named(rows: Rows, value: str) -> Array:
    """The rows with this id or name; or else with this level of a stratum, or of any other column of text."""
    sheet, columns, wanted = rows.source.sheet, rows.source.columns, loose(value)
    if (found := rows.ids.where(lambda level: level == value)).any():
        return found
    if value and (found := (match_many(rows.ids.levels, np.array([value], object)) == 0)[rows.ids.codes]).any():
        return found
    others = [name for name in sheet.columns() if name not in columns.numeric and name not in columns.taken]
    # A number, or a blank, could be that of any column, such as a rate.
    is_text = any(sign.isalpha() for sign in value)
    for name in [*filter(None, [columns.name]), *columns.dividing, *columns.by, *columns.id, *others]:
        is_fit = is_text or name not in others or HEADINGS["period"](name) or not value.replace(".", "").isdigit()
        if (
            is_fit
            and (value or name not in others)
            and (found := sheet.coded(name).where(lambda level: loose(level) == wanted)).any()
        ):
            return found
    for labels in list(rows.labels.values())[1:]:
        if (found := labels.where(lambda level: loose(level) == wanted)).any():
            return found
    return found
