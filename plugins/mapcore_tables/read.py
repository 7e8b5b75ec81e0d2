"""`mapcore.read`: tables, a map and neighbours, joined by id."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from mapcore import Areas, Atlas, InputError
from mapcore.toolkit import collecting, flag
from mapcore_tables.covariates import Covariates
from mapcore_tables.examples import find_example
from mapcore_tables.files.labels import Labels
from mapcore_tables.files.load import files_of, load_sheet
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import DataFlags, parse_data_flags
from mapcore_tables.groups import read_groups
from mapcore_tables.meaning.categories import as_regions
from mapcore_tables.place.cells import placed
from mapcore_tables.place.locating import located
from mapcore_tables.table.columns import is_among
from mapcore_tables.table.filters import filtered
from mapcore_tables.table.pipeline import read_rows
from mapcore_tables.table.rows import Source
from mapcore_tables.table.time.cases_only import NOBODY, lacks_people, stand_in_people
from mapcore_tables.table.time.steps import filtered_in_time
from mapcore_tables.table.to_rows import open_files


def read(data: Any, **given: Any) -> Areas | Atlas:
    return read_with_sources(data, parse_data_flags(given))[0]


def read_with_sources(data: Any, flags: DataFlags, needs_people: bool = True) -> tuple[Areas | Atlas, Sequence[Source]]:
    """With each table's columns, and the ledger of its rows. Without `needs_people`, the people are stand-ins."""
    if isinstance(data, str) and isinstance(flags.population_file, str) and data == flags.population_file == "-":
        raise InputError("Only one table can come from standard input. Give the other as a file.")
    named = flags
    if example := find_example(data):
        flags = _with_defaults(flags, example.flags)
    with collecting() as notes:
        cases = load(data, [*_counts(flags), *_ids(flags)], flags)
        flags = _with_defaults(flags, cases.flags)
        if flags.period and not flags.time and flags.wide != "time":
            raise InputError("--period groups the values of --time. Name that column too.")
        people, shapes = _load_others(cases, flags, needs_people)
        tables = [sheet for sheet in (cases, people) if sheet is not None]
        covariates, on_map = Covariates.of(flags, tables, shapes), _only_on_map(flags, tables, shapes)
        changes: dict[str, Any] = {**dict.fromkeys(on_map), "covariate": covariates.columns}
        of_tables = attrs.evolve(flags, **changes)
        files, age = open_files(cases, people, of_tables, shapes is not None, needs_people)
        sources = [rows.source for rows in files]
        coordinates = next(filter(None, (source.columns.coordinates for source in sources)), None)
        place = functools.partial(
            located,
            shapes=shapes,
            coordinates=coordinates,
            name_on_map=on_map.get("name"),
            regions_on_map=_regions_on(shapes, flags),
            flags=flags,
        )
        kept, calendar = filtered_in_time(files) if sources[0].columns.time else (filtered(files), None)
        if flags.by:
            areas = (atlas := read_groups(kept, age, calendar, place, covariates.worked_out)).map
        else:
            reading = read_rows(kept, age, calendar)
            areas = placed(
                covariates.worked_out(reading.areas), functools.partial(place, table=reading.sheet.take(reading.lines))
            )
    inputs = (data, flags.population_file, flags.geometry, named.neighbors, *cases.flags.values())
    paths = tuple(dict.fromkeys(file for source in inputs for file in files_of(source)))
    sources = [source for source in sources if source.sheet.title != NOBODY]
    accounts = tuple({"data": source.sheet.title, **source.ledger.accounts()} for source in sources)
    if len(accounts) == 1 and areas.suppressed.any():
        accounts[0].update(_stated_total(accounts[0], areas))
    areas = attrs.evolve(areas, notes=(*notes, *areas.notes), sources=paths, accounts=accounts)
    return attrs.evolve(atlas, map=areas) if flags.by else areas, sources


def _only_on_map(flags: DataFlags, tables: Sequence[Sheet], shapes: Sheet | None) -> dict[str, Any]:
    """The columns of names and of wider regions, by their flags, where no table has them and the shapes do."""
    named = {role: name for role in ("name", "within") if (name := getattr(flags, role))}
    found = {
        role: shapes and shapes.find(name) for role, name in named.items() if not any(t.find(name) for t in tables)
    }
    return {role: column for role, column in found.items() if column}


def _regions_on(shapes: Sheet | None, flags: DataFlags) -> Labels | None:
    if shapes is None or not flags.within or (column := shapes.find(flags.within)) is None:
        return None
    return as_regions(shapes.coded(column))


def _stated_total(account: Mapping[str, Any], areas: Areas) -> dict[str, float]:
    """From rows of totals that were left out, if they hold the same people, once or several times over."""
    assert areas.bounds is not None
    most = np.nansum(np.fmax(areas.observed, areas.bounds[:, 1]))
    for entry in account["left_out"] if account["people_used"] and areas.has_data.all() else ():
        times = entry["people"] / account["people_used"]
        if entry["code"] in ("total", "not-an-area") and times >= 1 and times % 1 < 1e-9:
            return {"cases_stated": total} if account["cases_used"] <= (total := entry["cases"] / times) <= most else {}
    return {}


def _with_defaults(flags: DataFlags, defaults: Mapping[str, Any]) -> DataFlags:
    """Those of an example or a format, where the user has said nothing else."""

    def is_open(name: str, value: Any) -> bool:
        # Someone who groups or adds up the years wants no --time.
        if name == "time" and is_among(value, [*flags.by, *flags.sum_over]):
            return False
        if name == "controls" and flags.population_file is not None:
            return False
        return flag("geometry" if name == "geometry_id" else name) not in flags.given

    return attrs.evolve(flags, **{name: value for name, value in defaults.items() if is_open(name, value)})


def _counts(flags: DataFlags) -> list[str]:
    return [flags.case or flags.observed or "observed", flags.expected or flags.population or "expected"]


def _ids(flags: DataFlags) -> list[str]:
    """Where no count is named, the ids show which row is the header."""
    return [*(flags.id or ["id"])] if flags.wide or flags.count_rows or flags.population_file is not None else []


def _load_others(cases: Sheet, flags: DataFlags, needs_people: bool) -> tuple[Sheet | None, Sheet | None]:
    others, people = attrs.evolve(flags, read_as=None), None
    if flags.population_file is not None:
        people = load(
            flags.population_file,
            [flags.expected or flags.population or "population", *_ids(flags)],
            others,
            own_layer=False,
        )
    elif (needs_people or flags.count_rows) and lacks_people(cases, flags):
        people = stand_in_people(cases, flags)
    return people, None if flags.geometry is None else load(flags.geometry, [], others)


def load(source: Any, wanted: list[str], flags: DataFlags, own_layer: bool = True) -> Sheet:
    if (example := find_example(source)) is None:
        return load_sheet(source, wanted, flags, own_layer)
    return attrs.evolve(load_sheet(example.table, wanted), title=str(source), roles=example.roles)
