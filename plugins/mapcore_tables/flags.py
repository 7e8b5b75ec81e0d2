"""The data flags. Each is one field here, from which its flag, help, argument of `read` and checks all derive."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

import attrs
import click

from mapcore import InputError
from mapcore.toolkit import flag, suggestion


def _one(metavar: str, help: str, convert: Callable[[Any], Any] = str, **to_click: Any) -> Any:
    about = {"metavar": metavar, "help": help, **to_click}
    return attrs.field(default=None, converter=attrs.converters.optional(convert), metadata=about)


def _several(metavar: str, help: str) -> Any:
    about = {"metavar": metavar, "help": f"{help} May repeat.", "multiple": True}
    return attrs.field(default=(), converter=_texts, metadata=about)


def _switch(help: str) -> Any:
    return attrs.field(default=False, converter=bool, metadata={"help": help, "is_flag": True})


def _texts(values: Any) -> tuple[str, ...]:
    if values is None:
        return ()
    if isinstance(values, Mapping):
        # where={"year": 2020} and cell={"*": "1-4"}, as Python's users would write them.
        return tuple(f"{name}={','.join(_texts(value))}" for name, value in values.items())
    return tuple(map(str, values if isinstance(values, Iterable) and not isinstance(values, str) else [values]))


def _as_given(value: Any) -> Any:
    return value


def _gap(value: float) -> float:
    if not (math.isfinite(value) and value >= 0):
        raise InputError(f"--snap must be at least 0, in the units of the polygons; got {value}.")
    return value


def _period(value: Any) -> str:
    if (text := str(value).lower()) not in ("day", "week", "month", "quarter", "year") and not (
        text.isdecimal() and len(text) < 10 and int(text) > 0
    ):
        raise InputError(f"--period must be day, week, month, quarter, year or a whole number; got {value!r}.")
    return text


def _choice(name: str, first: str, second: str, help: str) -> Any:
    def checked(value: str) -> str:
        if value not in (first, second):
            raise InputError(f"{flag(name)} must be {first} or {second}; got {value!r}.")
        return value

    return _one(f"{first}|{second}", help, checked)


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class DataFlags:
    id: tuple[str, ...] = _several("COLUMN", "Area ids, or one part of them.")
    name: str | None = _one("COLUMN", "Area names, carried into the result.")
    observed: str | None = _one("COLUMN", "Counts of cases.")
    expected: str | None = _one("COLUMN", "Expected counts. Estimates are then relative risks.")
    population: str | None = _one("COLUMN", "Populations or person-years. Estimates are then rates.")
    population_file: Any = _one(
        "FILE", "The populations, joined by the ids, strata and periods that it shares.", _as_given
    )
    count_rows: bool = _switch("Each row is one case. The people are in --population-file.")
    controls: str | None = _one("COLUMN", "Counts of controls, in place of a population. Estimates are odds ratios.")
    case: str | None = _one("COLUMN", "In a table of people: 1 for a case and 0 for a control.")
    covariate: tuple[str, ...] = _several(
        "COLUMN", "A covariate: numbers, categories, or such as log(income) or income/1000."
    )
    smooth: tuple[str, ...] = _several("COLUMN", "A covariate whose effect may be curved.")
    baseline: tuple[str, ...] = _several("COLUMN=LEVEL", "Take this covariate as categories, set against this one.")
    within: str | None = _one("COLUMN", "Each area's wider region, from the table or the shapes.")
    age: str | None = _one("COLUMN", "Age bands, in a table with a row for each area and stratum.")
    stratum: tuple[str, ...] = _several("COLUMN", "Another stratum, such as sex.")
    time: str | None = _one("COLUMN", "Years, dates or ranges. The result has a row for each area and period.")
    period: str | None = _one(
        "day|week|month|quarter|year|N", "Group the times so, or N of the data's own at a time.", _period
    )
    by: tuple[str, ...] = _several("COLUMN", "Treat each value, such as a cause or a sex, on its own.")
    wide: Literal["age", "time"] | None = _choice(
        "wide", "age", "time", "There is a column for each age band, or period."
    )
    where: tuple[str, ...] = _several("TEST", "Keep the rows with COLUMN=A,B, COLUMN!=A or COLUMN=LOW..HIGH.")
    drop: tuple[str, ...] = _several("ID", "Leave out this area, or this level of a stratum.")
    keep: tuple[str, ...] = _several("ID", "Keep this area or level, although it looks like a total.")
    sum_over: tuple[str, ...] = _several("COLUMN", "Add up this column's rows. People who repeat in each count once.")
    area_totals: bool = _switch("Each row repeats the count of its whole area.")
    x: str | None = _one("COLUMN", "Eastings or longitudes.")
    y: str | None = _one("COLUMN", "Northings or latitudes.")
    geometry: Any = _one("FILE", "Shapes to join by id: shapefile, GeoPackage or GeoJSON.", _as_given)
    geometry_id: str | None = _one("COLUMN", "The id column of --geometry.")
    crs: str | None = _one("CODE", "System of coordinates that state none, such as EPSG:4326, or planar.", _as_given)
    neighbors: Any = _one("FILE|RULE", "A file, or queen, rook, knn:K or distance:D. Polygons imply queen.", _as_given)
    snap: float | None = _one("NUMBER", "Widest gap across which polygons touch, in their own units.", _gap, type=float)
    link_islands: bool = _switch("Link each area without neighbours to its nearest area.")
    read_as: str | None = _one("FORMAT", "The format of DATA, as `mapcore plugins` lists them; or plain, for none.")
    layer: str | None = _one("NAME", "The sheet of a workbook, the layer of a GeoPackage, or the R object.")
    encoding: str | None = _one("NAME", "Encoding of text that is not Unicode, such as cp1250.")
    decimal: Literal["point", "comma"] | None = _choice(
        "decimal", "point", "comma", "The decimal mark, where ambiguous."
    )
    cell: tuple[str, ...] = _several("TEXT=MEANING", "What a marker means: a number, a range, suppressed or missing.")
    suppressed_range: str | None = _one("A-B", "What a suppressed count can be. The default is the agency's, or 0-9.")

    def __attrs_post_init__(self) -> None:
        if sum(column is not None for column in (self.expected, self.population, self.controls, self.case)) > 1:
            raise InputError("Give only one of --expected, --population, --controls and --case.")
        named = {name.strip().casefold() for name in (*self.covariate, *self.smooth)}
        for text in self.baseline:
            column, _, level = text.partition("=")
            if column.strip().casefold() not in named or not level.strip():
                raise InputError(f"--baseline must be COLUMN=LEVEL, for a column of --covariate; got {text!r}.")
        if (self.x is None) != (self.y is None):
            raise InputError("Give both --x and --y, or neither.")
        if self.count_rows and (self.observed or self.case):
            raise InputError("With --count-rows each row is one case, so leave out --observed and --case.")
        if self.count_rows and self.population_file is None and not self.time:
            raise InputError("A list of cases does not say how many people there are. Give --population-file.")
        if (self.controls or self.case) and (self.population_file is not None or self.wide):
            raise InputError("Cases and controls must be in one plain table. Leave out --population-file and --wide.")

    @property
    def given(self) -> set[str]:
        """The flags that the user gave."""
        values = ((field, getattr(self, field.name)) for field in attrs.fields(type(self)))
        return {flag(field.name) for field, value in values if value is not field.default}


def parse_data_flags(values: Mapping[str, Any]) -> DataFlags:
    known = attrs.fields_dict(DataFlags)
    if unknown := [name for name in values if name not in known]:
        raise InputError(f"read has no option '{unknown[0]}'. {suggestion(unknown[0], known)}")
    return DataFlags(**values)


def data_flags() -> list[click.Option]:
    return [click.Option([flag(field.name)], **field.metadata) for field in attrs.fields(DataFlags)]
