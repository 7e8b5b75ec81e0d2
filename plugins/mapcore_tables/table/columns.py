"""Decide which column holds what. A flag wins over what the format says, and that over a column's name."""

from collections.abc import Collection, Sequence

import attrs

from mapcore import InputError
from mapcore.toolkit import flag, listing
from mapcore_tables.files.sheet import ROW_NAMES, Sheet, plain
from mapcore_tables.flags import DataFlags


@attrs.frozen(kw_only=True)
class Columns:
    """The roles in one sheet. With two files, each has only its own.

    `kind` is that of the exposure: "expected", "population", "controls", or "case" for a table of people.
    """

    id: tuple[str, ...]
    name: str | None
    observed: str | None
    exposure: str | None
    kind: str
    covariates: tuple[str, ...]
    age: str | None
    strata: tuple[str, ...]
    by: tuple[str, ...]
    time: str | None
    coordinates: tuple[str, str] | None
    within: str | None = None

    @property
    def numeric(self) -> dict[str, str]:
        """The role of each column of numbers."""
        roles = dict.fromkeys(self.covariates, "covariate") | dict.fromkeys(self.coordinates or (), "x")
        counts = {self.observed: "observed", self.exposure: self.kind} if self.kind != "case" else {}
        return roles | {name: role for name, role in counts.items() if name is not None}

    @property
    def dividing(self) -> tuple[str, ...]:
        """The strata, with age last."""
        return (*self.strata, *([self.age] if self.age else []))

    @property
    def taken(self) -> set[str]:
        return {*self.id, *self.dividing, *self.by, *filter(None, (self.time, self.observed, self.exposure))}


def choose_columns(
    sheet: Sheet, flags: DataFlags, *, has_cases: bool, has_people: bool, other: Sheet | None, has_shapes: bool
) -> Columns:
    """`other` is the second of two files: a column that it has need not be here too."""

    def named(name: str | None, role: str, shared: bool = True) -> str | None:
        if name is None or (shared and other is not None and not sheet.find(name) and other.find(name)):
            return None
        return sheet.require(name, role)

    def several(names: Sequence[str], role: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for name in names if (column := named(name, role))))

    def one(role: str, by_name: bool = True, shared: bool = True) -> str | None:
        if getattr(flags, role) is not None:
            return named(getattr(flags, role), role, shared)
        return sheet.roles.get(role) or (sheet.find(role) if by_name else None)

    observed = exposure = None
    if has_cases and not flags.count_rows:
        observed = one("case", False) or one("observed", shared=False) or sheet.require("observed", "observed")
    kind = next((role for role in ("case", "controls", "population", "expected") if getattr(flags, role)), None)
    kind = kind or ("expected" if "population" not in sheet.roles and one("expected") else "population")
    if has_people and kind != "case" and (exposure := one(kind, shared=False)) is None:
        raise InputError(
            f"{sheet.title} has no column 'expected' or 'population'. Name the exposure with --expected or "
            f"--population{', or give --population-file' * has_cases}. "
            f"The columns are: {listing(sheet.frame.columns, most=30)}."
        )
    by, strata = several(flags.by, "by"), tuple(map(sheet.labelled, several(flags.stratum, "stratum")))
    age = (age := one("age", False)) and sheet.labelled(age)
    others = {
        sheet.labelled(column)
        for name in (*flags.by, *flags.sum_over, flags.time or "")
        if name and (column := sheet.find(name))
    }
    age = None if flags.age is None and age in others else age
    columns = Columns(
        id=several(flags.id, "id") or _usual_id(sheet),
        name=one("name"),
        observed=observed,
        exposure=exposure,
        kind=kind,
        covariates=several(flags.covariate, "covariate"),
        age=age,
        strata=tuple(name for name in strata if name != age),
        by=by,
        time=named(flags.time, "time", shared=not has_cases),
        coordinates=None,
        within=named(flags.within, "within"),
    )
    # Beside polygons, columns called x and y are often in some other system; in a list of cases, they are homes.
    by_name = not has_shapes and not (flags.count_rows and has_cases)
    x, y = one("x", by_name), one("y", by_name)
    if x and y and (counts := {x, y} & {observed, exposure}) and flags.x is not None:
        raise InputError(f"'{counts.pop()}' is named as both a count and a coordinate. Check --x and --y.")
    if x and y and not {x, y} & columns.taken:
        columns = attrs.evolve(columns, coordinates=(x, y))
    _check(sheet, columns, flags, has_other=other is not None)
    return columns


def _usual_id(sheet: Sheet) -> tuple[str, ...]:
    found = sheet.roles.get("id") or sheet.find("id") or sheet.find(ROW_NAMES) or ()
    return (found,) if isinstance(found, str) else tuple(found)


def _check(sheet: Sheet, columns: Columns, flags: DataFlags, has_other: bool) -> None:
    if columns.observed == columns.exposure and columns.observed is not None:
        raise InputError(f"'{columns.observed}' is named as both the count and the exposure. Name two columns.")
    # Besides making no sense, that would give hidden counts away.
    if columns.observed is not None and columns.observed in (*columns.covariates, columns.within, columns.name):
        raise InputError(f"'{columns.observed}' is the count, so it cannot also be a covariate, a region or a name.")
    if columns.dividing and columns.kind in ("case", "controls"):
        raise InputError("Cases and controls cannot have strata. Leave out --age and --stratum.")
    reason = "strata" if columns.dividing else "groups" if columns.by else "periods" * bool(columns.time)
    if reason and columns.id in ((), (ROW_NAMES,)) and not has_other:
        raise InputError(f"{sheet.title} has {reason}, so it needs a column of area ids. Name it with --id.")
    taken = {*columns.id, *columns.dividing, *columns.numeric}
    summed = [column for name in flags.sum_over if (column := sheet.find(name))]
    # A period can well be a covariate too, for a linear trend.
    others = {*taken, *columns.by, *summed} - set(columns.covariates)
    timed = ("time", list(filter(None, [columns.time])), others)
    for role, names, busy in (("by", columns.by, taken), ("sum_over", summed, {*taken, *columns.by}), timed):
        if both := [name for name in names if {name, sheet.labelled(name)} & busy]:
            raise InputError(f"{flag(role)} names {listing(both, repr)}, which has another role. Give each column one.")


def mentioned(flags: DataFlags) -> list[str]:
    """Every column that a flag names, but for the counts and exposures."""
    tested = [test.partition("=")[0].rstrip("! ") for test in flags.where]
    singles = filter(None, (flags.name, flags.within, flags.age, flags.time, flags.x, flags.y))
    return [*flags.id, *flags.covariate, *flags.stratum, *flags.by, *flags.sum_over, *tested, *singles]


def is_among(name: str, names: Collection[str]) -> bool:
    return plain(name) in map(plain, names)
