"""What `mapcore inspect` found, as text."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import click

from mapcore.toolkit import counted, listing

_WIDTH, _MOST_COLUMNS = 110, 60


def lines(found: dict[str, Any]) -> Iterator[str]:
    for file in filter(None, (found, found.get("population_file"))):
        yield click.style(file["data"], bold=True)
        yield from _columns(file["columns"])
        if "cases_read" in file:
            yield from ["", *_ledger(file), ""]
    if found["areas"]:
        yield from _result(found)
    if found["notes"]:
        yield from ["", click.style("Notes", bold=True)]
        yield from (_wrapped(note["message"], "  - ") for note in found["notes"])
    heading = "The likeliest command. Check its columns:" if found["proposed"] else "Next"
    yield from ["", click.style(heading, bold=True), f"  {found['command']}"]
    if "problem" in found:
        yield from ["", _wrapped(f"It does not run yet: {found['problem']}")]


def _columns(columns: list[dict[str, Any]]) -> Iterator[str]:
    shown = [column for place, column in enumerate(columns) if place < _MOST_COLUMNS or column["role"]]
    rows = [
        [_short(c["name"], 40), c["role"], f"{c['distinct']:,}", _short(", ".join(map(_short, c["examples"])), 45)]
        for c in shown
    ]
    yield from _aligned([["column", "role", "values", "first values"], *rows], right=[2])
    if len(shown) < len(columns):
        yield f"  and {counted(len(columns) - len(shown), 'more column')}"


def _ledger(file: dict[str, Any]) -> Iterator[str]:
    parts = ["rows", *(part for part in ("cases", "people") if file[f"{part}_read"])]
    rows = [[*(_number(file[f"{part}_read"]) for part in parts), "read"]]
    rows += [[*(_number(entry[part]) for part in parts), f"left out: {entry['reason']}"] for entry in file["left_out"]]
    rows += [[*(_number(file[f"{part}_used"]) for part in parts), "used"]]
    kinds = {column["role"] for column in file["columns"]}
    header = ["expected" if part == "people" and "expected" in kinds else part for part in parts]
    yield from _aligned([[*header, ""], *rows], right=range(len(parts)))


def _result(found: dict[str, Any]) -> Iterator[str]:
    sizes = [(found.get("expected"), "expected"), (found.get("population"), "people")]
    exposure = next((f"{_number(size)} {unit}" for size, unit in sizes if size is not None), "no people")
    gaps = [
        f"{found[key]:,} {words}"
        for key, words in (("suppressed", "known only within bounds"), ("without_data", "without data"))
        if found[key]
    ]
    yield click.style("Result", bold=True)
    yield (
        f"  {counted(found['areas'], 'area')}, {_number(found['observed'])} known cases, {exposure}"
        + f" (counts: {', '.join(gaps)})" * bool(gaps)
    )
    yield from (_wrapped(f"{name}: {listing(levels, most=25)}", "  ") for name, levels in found["strata"].items())
    if periods := found["periods"]:
        yield _wrapped(f"{counted(len(periods), 'period')}: {listing(periods, most=25)}", "  ")
    if groups := found["groups"]:
        yield _wrapped(f"{counted(len(groups), 'group')}: {listing((group['group'] for group in groups), repr)}", "  ")
        yield from (_wrapped(f"{group['group']} failed: {group['error']}", "  ") for group in groups if group["error"])
    if place := found["map"]:
        facts = [
            counted(place["shapes"], "shape") * bool(place["shapes"]),
            place["coordinates"] and f"coordinates are {place['coordinates']}",
        ]
        if "links" in place:
            facts += [f"{counted(place['links'], 'pair')} of neighbours in {counted(place['parts'], 'part')}"]
        yield f"  Map: {'; '.join(filter(None, facts))}"
        for key, words in (("without_rows", "On the map, with no data"), ("islands", "Islands")):
            if place.get(key):
                yield _wrapped(f"{words}: {listing(place[key])}", "  ")


def _aligned(rows: list[list[str]], right: Sequence[int]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(width) if k in right else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield f"  {'  '.join(cells)}".rstrip()


def _number(value: float) -> str:
    return f"{value:,.2f}".removesuffix(".00")


def _short(text: str, most: int = 20) -> str:
    text = "".join(sign if sign.isprintable() else " " for sign in text)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _wrapped(text: str, start: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=start,
        subsequent_indent=" " * (len(start) + 2 * (start == "  ")),
        break_on_hyphens=False,
    )
