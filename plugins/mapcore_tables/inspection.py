"""What reading made of the data, as plain values: the roles, the ledgers, the totals, the map and the notes."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mapcore import Areas, Atlas, InputError
from mapcore.toolkit import collecting, flag
from mapcore_tables.files.sheet import Sheet
from mapcore_tables.flags import parse_data_flags
from mapcore_tables.place.cells import by_area
from mapcore_tables.proposal import PEOPLE, proposed_flags
from mapcore_tables.read import load, read_with_sources
from mapcore_tables.table.rows import Source

_EXAMPLES = 3
_NO_PEOPLE = f"No column seems to hold the people. Name one with --population, or put their file in place of {PEOPLE}."
# These say how to open the file, and nothing of what is in it.
_OF_THE_FILE = ("layer", "encoding", "decimal", "read_as")


def inspect_data(data: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Without flags for the columns, it tries the likeliest, and reports a refusal as the `problem`."""
    with collecting(quiet=True):
        if given.keys() - _OF_THE_FILE:
            return _inspected(data, given)
        sheet = load(data, ["observed", "expected"], parse_data_flags(given))
        if sheet.flags and data != "-":
            return _inspected(data, given)
        if data == "-":
            data = sheet.frame
        proposed = {**given, **proposed_flags(sheet)}
        try:
            return _inspected(data, proposed, "-" if data is sheet.frame else data) | {"proposed": proposed != given}
        except InputError as error:
            found: dict[str, Any] = {"data": sheet.title, "columns": _columns(sheet, _proposed_roles(sheet, proposed))}
            found |= {"rows_read": len(sheet), "rows_used": 0, "left_out": [], "areas": 0, "observed": 0, "notes": []}
            return found | {"command": _command("crude", data, proposed), "proposed": True, "problem": str(error)}


def _inspected(data: Any, given: Mapping[str, Any], typed: Any = None) -> dict[str, Any]:
    lacks_people = given.get("population_file") is PEOPLE
    if lacks_people and given.get("count_rows"):
        raise InputError(_NO_PEOPLE)
    flags = parse_data_flags({**given, "population_file": None} if lacks_people else given)
    result, sources = read_with_sources(data, flags, needs_people=not lacks_people)
    whole = result.map if isinstance(result, Atlas) else by_area(result).without_counts()
    notes = (whole if isinstance(result, Atlas) else result).notes
    groups = (
        {", ".join(map("{} {}".format, result.by, key)): one for key, one in result.groups.items()}
        if isinstance(result, Atlas)
        else {"": result}
    )
    read = [areas for areas in groups.values() if isinstance(areas, Areas)]
    files = [
        {"data": s.sheet.title, "columns": _columns(s.sheet.original or s.sheet, _roles(s)), **s.ledger.accounts()}
        for s in sources
    ]
    strata = read[0].strata
    kind = "population" if read[0].expected is None else "expected"
    found = files[0] | {
        "population_file": files[1] if len(files) > 1 else None,
        "areas": len(whole),
        "observed": sum(float(np.nansum(areas.observed)) for areas in read),
        kind: sum(float(np.nansum(areas.exposure)) for areas in read),
        "suppressed": sum(int(areas.suppressed.sum()) for areas in read),
        "without_data": sum(int((~areas.has_data).sum()) for areas in read),
        "strata": {name: list(dict.fromkeys(values)) for name, values in strata.labels.items()} if strata else {},
        "periods": list(read[0].time.labels) if read[0].time else [],
        "groups": [
            {"group": name, "error": str(one) * isinstance(one, InputError)} for name, one in groups.items() if name
        ],
        "map": _map(whole, read),
    }
    if lacks_people:
        found |= {kind: None, "problem": _NO_PEOPLE}
    found["notes"] = [{"code": n.code, "message": str(n), "flag": n.flag} for n in notes]
    method = "bym2" if whole.neighbors is not None else "quadrat" if whole.case_control else "eb-gamma"
    method = "space-time" if method == "bym2" and read[0].time else method
    return found | {"command": _command(method, typed or data, given), "proposed": False}


def _map(whole: Areas, read: Sequence[Areas]) -> dict[str, Any] | None:
    if whole.neighbors is None and whole.coordinates is None:
        return None
    has_rows = {
        name
        for areas in read
        for name in (areas.time.area if areas.time else areas.ids)[
            ~(np.isnan(areas.least_counts) & np.isnan(areas.exposure))
        ]
    }
    found = {
        "shapes": 0 if whole.geometry is None else sum(shape is not None for shape in whole.geometry),
        "coordinates": None if whole.coordinates is None else "longitude and latitude" if whole.lonlat else "planar",
        "without_rows": [name for name in whole.ids if name not in has_rows],
    }
    if (links := whole.neighbors) is None:
        return found
    from scipy.sparse.csgraph import connected_components

    islands = whole.ids[np.diff((links + links.T).indptr) == 0].tolist()
    parts = int(connected_components(links, directed=False)[0])
    return found | {"links": (links + links.T).nnz // 2, "parts": parts, "islands": islands}


def _roles(source: Source) -> dict[str, str]:
    columns, sheet = source.columns, source.sheet
    roles = {
        column: "filter" for test in source.flags.where if (column := sheet.find(test.partition("=")[0].rstrip("! ")))
    }
    roles |= dict.fromkeys(source.added_up, "added up")
    several = {"covariate": columns.covariates, "stratum": columns.strata, "by": columns.by, "id": columns.id}
    roles |= {column: role for role, names in several.items() for column in names}
    single = {
        "name": columns.name,
        "within": columns.within,
        "age": columns.age,
        "time": columns.time,
        "observed": columns.observed,
        columns.kind: columns.exposure,
    }
    single |= dict(zip("xy", columns.coordinates or (), strict=False))
    return roles | {column: role for role, column in single.items() if column}


def _proposed_roles(sheet: Sheet, proposed: Mapping[str, Any]) -> dict[str, str]:
    named = {
        role: value for role, value in {**sheet.roles, **proposed}.items() if role not in ("overlapping", "sum_over")
    }
    return {
        name: role
        for role, value in named.items()
        for name in ([value] if isinstance(value, str) else value if isinstance(value, list) else ())
    }


def _columns(sheet: Sheet, roles: Mapping[str, str]) -> list[dict[str, Any]]:
    def described(name: str) -> dict[str, Any]:
        levels = sheet.coded(name).levels
        return {
            "name": name,
            "role": roles.get(name, ""),
            "distinct": len(levels),
            "examples": levels[:_EXAMPLES].tolist(),
        }

    return [described(name) for name in sheet.columns()]


def _command(method: str, data: Any, given: Mapping[str, Any]) -> str:
    words = ["mapcore", "fit", method, data if isinstance(data, str) else "-"]
    for name, value in given.items():
        for one in value if isinstance(value, list | tuple) else [value]:
            words += (
                [flag(name)]
                if one is True
                else [f"{flag(name)}={one}"]
                if str(one).startswith("-")
                else [flag(name), str(one)]
            )
    return shlex.join(words)
