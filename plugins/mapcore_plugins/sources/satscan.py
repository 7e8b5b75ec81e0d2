"""SaTScan's files of cases, controls, people and places. They have no header, and those of one study share a name."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mapcore import InputError, InputFile, Note, Table

_DATE = r"(1[6-9]|2[01])\d\d(/\d\d?){0,2}"
# A year of two digits from here on is of the twentieth century.
_PIVOT = 40


def _fields(content: bytes, title: str, least: int) -> pd.DataFrame:
    try:
        text = content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    lines = enumerate(text.splitlines(), start=1)
    rows = {
        number: [field.strip('"') for field in re.findall(r'"[^"]*"|\S+', line)]
        for number, line in lines
        if line.strip()
    }
    if not rows:
        raise InputError(f"{title} is empty.")
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if len(row) != width or width < least:
            raise InputError(
                f"{title} has {len(row)} fields in line {number}, and needs {max(width, least)} in each, set apart by "
                "spaces or tabs."
            )
    return pd.DataFrame(list(rows.values()), list(rows), dtype=object)


def _numbers(cells: pd.Series, title: str, what: str, whole: bool = False) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce")
    if (bad := ~np.isfinite(numbers) | (whole & ((numbers % 1 != 0) | (numbers < 0)))).any():
        line = bad.idxmax()
        raise InputError(
            f"{title} has {cells[line]!r} in line {line}, where {what} must stand. SaTScan's files have no header."
        )
    return numbers


def _beside(file: InputFile, extension: str) -> Path | None:
    paths = (file.path.with_suffix(spelt) for spelt in (extension, extension.upper())) if file.path else ()
    return next((path for path in paths if path.is_file()), None)


def _strata(fields: pd.DataFrame) -> dict[str, pd.Series]:
    return {f"stratum{number}": fields[column] for number, column in enumerate(fields, start=1)}


def _with_centuries(times: pd.Series) -> pd.Series:
    """Numbers that run through the pivot count periods, and are no years."""
    if not times.str.fullmatch(r"\d\d").all() or times.astype(int).between(_PIVOT - 5, _PIVOT + 5).any():
        return times
    return times.map(lambda year: str(int(year) + (1900 if int(year) >= _PIVOT else 2000)))


def _counts(content: bytes, title: str, name: str, strata: int | None) -> pd.DataFrame:
    """`strata` is their number, if a file of people tells."""
    fields = _fields(content, title, 2)
    more = fields.shape[1] - 2
    has_time = more > 0 and (strata is None or more > strata or fields[2].str.fullmatch(_DATE).all())
    times = {"time": fields[2] if strata is None else _with_centuries(fields[2])} if has_time else {}
    counts = _numbers(fields[1], title, "a whole count", whole=True)
    return pd.DataFrame({"id": fields[0], name: counts, **times, **_strata(fields.iloc[:, 2 + has_time :])})


def _with_second_period(frame: pd.DataFrame) -> pd.DataFrame:
    """A row of 0 shows that times which happen to be evenly apart have empty periods between them."""
    times = frame["time"]
    if times.nunique() < 2 or not times.str.fullmatch(rf"{_DATE}|\d{{1,5}}").all():
        return frame
    year, *rest = min([int(part) for part in time.split("/")] for time in times.unique())
    try:
        second = (
            str(year + 1)
            if not rest
            else (
                pd.Period(year=year, month=rest[0], day=rest[-1] if rest[1:] else 1, freq="MD"[len(rest) - 1]) + 1
            ).strftime("%Y/%m/%d" if rest[1:] else "%Y/%m")
        )
    except ValueError:
        return frame
    zeros = {name: 0 for name in ("observed", "controls") if name in frame}
    return pd.concat([frame, frame[:1].assign(time=second, **zeros)])


def read_cases(file: InputFile) -> Table:
    people, controls, places = (_beside(file, extension) for extension in (".pop", ".ctl", ".geo"))
    strata = None if people is None else _fields(people.read_bytes(), str(people), 3).shape[1] - 3
    frame = _counts(file.content(), file.title, "observed", strata)
    flags: dict[str, Any] = {"population_file": people, "geometry": places, "time": "time" * ("time" in frame)}
    if controls is not None and people is None:
        others = _counts(controls.read_bytes(), str(controls), "controls", None)
        if others.shape[1] != frame.shape[1]:
            raise InputError(f"{controls} and {file.title} must have the same fields.")
        frame, flags["controls"] = pd.concat([frame, others]).fillna({"observed": 0, "controls": 0}), "controls"
    frame = _with_second_period(frame) if "time" in frame and frame["time"].str.count("/").nunique() == 1 else frame
    # Repeated rows add up.
    frame = frame.groupby(
        [name for name in frame if name not in ("observed", "controls")], sort=False, as_index=False
    ).sum()
    flags["stratum"] = [name for name in frame if name.startswith("stratum")]
    used = {"--population-file": people, "--geometry": places, "--controls": None if people else controls}
    notes = [
        Note(f"Reading {path.name} beside {file.title}.", code="companion", flag=flag)
        for flag, path in used.items()
        if path
    ]
    if people is None and "time" in frame and not frame["time"].str.fullmatch(_DATE).all():
        message = (
            f"The third field of {file.title} is taken as time. If it is a stratum, put a time such as 1 before it."
        )
        notes.append(Note(message, code="generic-time"))
    return Table(frame=frame, flags={name: value for name, value in flags.items() if value}, notes=notes)


def read_controls(file: InputFile) -> Table:
    raise InputError(
        f"{file.title} has only the controls. Give the .cas file of the same name, beside which it is read."
    )


def read_people(file: InputFile) -> Table:
    """A census year stands for its first of July, and a month for its fifteenth."""
    fields = _fields(file.content(), file.title, 3)
    times = _with_centuries(fields[1])
    if times.str.fullmatch(_DATE).all():
        times = times + times.str.count("/").map({0: "/7/1", 1: "/15", 2: ""})
    sizes = _numbers(fields[2], file.title, "a population")
    frame = pd.DataFrame({"id": fields[0], "time": times, "population": sizes, **_strata(fields.iloc[:, 3:])})
    if times.nunique() == 1:
        frame = frame.drop(columns="time")
    frame = frame.groupby([name for name in frame if name != "population"], sort=False, as_index=False).sum()
    return Table(frame=_in_every_census(frame) if "time" in frame else frame)


def _in_every_census(frame: pd.DataFrame) -> pd.DataFrame:
    """Each place may have its own census times. Between those its people change evenly, and beyond them not at all."""
    times = pd.Series(frame["time"].unique())
    moments = pd.to_datetime(times, format="%Y/%m/%d", errors="coerce").map(pd.Timestamp.toordinal, na_action="ignore")
    moments = pd.to_numeric(times if moments.isna().all() else moments, errors="coerce")
    listed = frame.groupby("id", sort=False)["time"].nunique()
    if (listed == len(times)).all() or moments.isna().any():
        return frame
    keys, at = [name for name in frame if name not in ("time", "population")], dict(zip(times, moments, strict=True))
    parts = [frame]
    for _, own in frame[frame["id"].isin(listed.index[listed < len(times)])].groupby("id", sort=False):
        known = sorted(own["time"].unique(), key=at.__getitem__)
        sizes = own.pivot(index=keys, columns="time", values="population")[known].fillna(0)
        for time in times[~times.isin(known)]:
            shares = [np.interp(at[time], [at[one] for one in known], row) for row in np.eye(len(known))]
            parts.append((sizes @ shares).rename("population").reset_index().assign(time=time))
    return pd.concat(parts, ignore_index=True)


def read_places(file: InputFile) -> Table:
    """The file does not say whether it has x and y, or latitude and longitude."""
    import geopandas

    fields = _fields(file.content(), file.title, 3)
    if fields.shape[1] > 3:
        raise InputError(f"{file.title} has {fields.shape[1] - 1} coordinates for each place, and mapcore takes two.")
    first, second = (_numbers(fields[column], file.title, "a coordinate") for column in (1, 2))
    could_be_degrees = first.abs().max() <= 90 and second.abs().max() <= 180
    are_degrees = could_be_degrees and ((first % 1).any() or (second % 1).any())
    doubt = Note(
        f"{file.title} has whole numbers, which are taken as x and y. Give whole degrees in a CSV file, with --x and "
        "--y.",
        code="planar",
    )
    points = geopandas.points_from_xy(*((second, first) if are_degrees else (first, second)))
    return Table(
        frame=geopandas.GeoDataFrame({"id": fields[0].to_numpy()}, geometry=points),
        notes=[doubt] * bool(could_be_degrees and not are_degrees),
    )
