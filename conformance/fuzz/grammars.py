"""Whole inputs, made from the grammar of each kind of file."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from random import Random
from typing import Any

import words
from trial import Trial


def _table(header: Sequence[str], rows: Iterable[Sequence[object]], mark: str = ",") -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter=mark, lineterminator="\n").writerows([header, *rows])
    return text.getvalue().encode()


def _or_odd(usual: object, rng: Random, chance: float = 0.03) -> str:
    return rng.choice((words.whole, words.cell))(rng) if rng.random() < chance else str(usual)


def _counts(rng: Random, column: str, labels: list[str], flags: dict[str, Any]) -> Trial:
    """By `column`: in one table or two, as a list of cases, or with a column for each label."""
    labels = [_or_odd(label, rng) for label in labels]
    cells, layout = list(itertools.product("ABC", labels)), rng.choice(("one", "one", "two", "list", "wide"))
    if rng.random() < 0.25:
        flags["where"] = [words.where(rng, column, labels)]
    others = labels if rng.random() < 0.6 else {"age": words.ages, "time": words.times}[column](rng, len(labels))
    people = _table(["id", column, "population"], [(*cell, 900) for cell in itertools.product("ABC", others)])
    if layout == "one":
        rows = [(*cell, _or_odd(rng.randrange(9), rng, 0.01), _or_odd(900, rng, 0.01)) for cell in cells]
        return Trial({"a.csv": _table(["id", column, "observed", "population"], rows)}, "a.csv", flags)
    if layout == "wide":
        cases = _table(["id", *labels], [[area, *(rng.randrange(9) for _ in labels)] for area in "ABC"])
        flags = {name: value for name, value in flags.items() if name != column} | {"wide": column}
    elif layout == "list":
        cases, flags["count_rows"] = _table(["id", column], rng.choices(cells, k=9)), True
    else:
        cases = _table(["id", column, "observed"], [(*cell, rng.randrange(9)) for cell in cells])
    return Trial({"a.csv": cases, "b.csv": people}, "a.csv", flags | {"population_file": "b.csv"})


def ages(rng: Random) -> Trial:
    return _counts(rng, "age", words.ages(rng, rng.randint(1, 5)), {"age": "age"})


def periods(rng: Random) -> Trial:
    flags = {"time": "time", "period": words.period(rng)} if rng.random() < 0.35 else {"time": "time"}
    return _counts(rng, "time", words.times(rng, rng.randint(1, 4)), flags)


def numbers(rng: Random) -> Trial:
    marker = words.cell(rng)
    header = ["id", "sex", "observed", rng.choice(("population", "expected")), "z"]
    rows = [
        [*cell, *(marker if rng.random() < 0.12 else _or_odd(usual, rng) for usual in (rng.randrange(9), 900, 0.5))]
        for cell in itertools.product(["A", "B", "C", "Total"][: rng.randint(1, 4)], ["F", "M"])
    ]
    flags = {"cell": [words.declared(rng, marker)], "covariate": "z", "suppressed_range": words.bound(rng)}
    flags = {name: value for name, value in flags.items() if rng.random() < 0.4}
    flags[rng.choice(("stratum", "sum_over", "by"))] = "sex"
    return Trial({"a.csv": _table(header, rows, rng.choice(",;\t|"))}, "a.csv", flags)


def neighbors(rng: Random) -> Trial:
    size, first = rng.randint(1, 5), rng.choice((0, 1, 1))
    ids = list(range(first, first + size))
    lists = {area: [other for other in ids if abs(area - other) == 1 and rng.random() < 0.9] for area in ids}
    pairs = [(area, other) for area in ids for other in lists[area]]
    matrix = [[int(other in lists[area]) for other in ids] for area in ids]

    def lines(rows: Iterable[Iterable[object]], mark: str = " ") -> str:
        return "\n".join(mark.join(_or_odd(word, rng, 0.05) for word in row) for row in rows)

    header = rng.choice(([size], [0, size, "map", "id"], [0, size, "map", "Unknown"]))
    num, adj = lines([map(len, lists.values())], ","), lines([[other + 1 - first for _, other in pairs]], ",")
    forms = (
        ("n.gal", lines([header, *(row for area in ids for row in ([area, len(lists[area])], lists[area]))])),
        ("n.gwt", lines([header, *((*pair, 1.5) for pair in pairs)])),
        ("n.graph", lines([[size], *([area, len(lists[area]), *lists[area]] for area in ids)])),
        ("n.txt", f"list(num = c({num}), adj = c({adj}), sumNumNeigh = {_or_odd(len(pairs), rng)})"),
        ("n.txt", lines(matrix)),
        ("n.csv", lines([["", *ids], *([area, *row] for area, row in zip(ids, matrix, strict=True))], ",")),
        ("n.csv", lines([("from", "to"), *pairs], ",")),
        ("n.csv", lines([(*pair, rng.randrange(3)) for pair in pairs], ",")),
    )
    name, text = rng.choice(forms)
    table = _table(["id", "observed", "expected"], [(area, 2, 3) for area in ids])
    return Trial({name: text.encode(), "a.csv": table}, "a.csv", {"neighbors": name})


def satscan(rng: Random) -> Trial:
    def dates() -> list[list[str]]:
        usual = (["1984", "1985"], ["84", "05"], ["2001/11/3", "2001/12/9"], ["2001/1", "2002/6"], words.times(rng, 2))
        return [[date] for date in rng.choice(usual)]

    absent: list[list[str]] = [[]]
    strata, when = rng.choice((absent, [["1"], ["2"]])), rng.choice((absent, dates(), dates()))
    cases, people = (list(itertools.product("ABC", times, strata)) for times in (when, rng.choice((dates(), when))))
    tables = {
        "x.cas": [[area, rng.randrange(5), *time, *level] for area, time, level in cases],
        "x.ctl": [[area, rng.randrange(9), *time, *level] for area, time, level in cases],
        "x.pop": [[area, *(time or ["1990"]), 900, *level] for area, time, level in people],
        "x.geo": [[area, rng.uniform(-95, 95), rng.uniform(-95, 95)] for area in "ABC"],
    }
    files = {
        name: "\n".join(" ".join(_or_odd(word, rng, 0.015) for word in row) for row in rows).encode()
        for name, rows in tables.items()
        if name == "x.cas" or rng.random() < 0.6
    }
    return Trial(files, "x.cas", {"time": "time", "period": words.period(rng)} if rng.random() < 0.2 else {})
