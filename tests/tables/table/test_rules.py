"""The rules of reading, for any table: all is accounted for, nothing is counted twice, and no guess is silent."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mapcore
from mapcore_tables.flags import DataFlags
from mapcore_tables.read import read_with_sources

AGES = ["0-44", "45-64", "65+"]
seeds = st.integers(0, 10_000)


def clean_table(seed, size=None):
    rng = np.random.default_rng(seed)
    ids = [f"A{number}" for number in rng.permutation(size or rng.integers(5, 12)) + 101]
    table = pd.DataFrame(itertools.product(ids, AGES), columns=["id", "age"])
    people = rng.integers(3000, 90_000, len(table))
    return table.assign(observed=rng.poisson(people * rng.uniform(0.001, 0.01, len(table))), population=people)


def divided(table, rng, name, levels, people_too):
    """Each row as several, which share out its cases, and its people or else repeat them."""
    shares = rng.dirichlet(np.full(len(levels), 8), len(table))
    parts = {"observed": rng.multinomial(table["observed"], shares)}
    if people_too:
        parts["population"] = rng.multinomial(table["population"], shares)
    return pd.concat(
        table.assign(**{name: level}, **{column: values[:, k] for column, values in parts.items()})
        for k, level in enumerate(levels)
    ).reset_index(drop=True)


def with_total(table, name, label, people_repeat=False):
    keys = [column for column in table if column not in (name, "observed", "population")]
    sums = table.groupby(keys, sort=False).agg({"observed": "sum", "population": "first" if people_repeat else "sum"})
    return pd.concat([table, sums.reset_index().assign(**{name: label})], ignore_index=True)


def with_regions(table):
    region = "R" + (table["id"].str[1:].astype(int) % 2).astype(str)
    keys = [column for column in table if column not in ("observed", "population")]
    regions = table.assign(id=region).groupby(keys, sort=False).sum().reset_index()
    return pd.concat([table, with_total(regions, "id", "Ruritania")], ignore_index=True)


REWRITINGS = {
    "sexes": lambda table, rng: divided(table, rng, "sex", ["F", "M"], people_too=True),
    "both sexes": lambda table, rng: with_total(table, "sex", rng.choice(["Both", "T"])) if "sex" in table else table,
    "causes": lambda table, rng: divided(table, rng, "cause", ["heart", "lung", "other"], people_too=False),
    "all causes": lambda table, rng: with_total(table, "cause", "All causes", True) if "cause" in table else table,
    "all ages": lambda table, rng: with_total(table, "age", rng.choice(["All ages", "Total", "Insgesamt", "0+"])),
    "regions": lambda table, rng: with_regions(table),
    "nation": lambda table, rng: (
        table if "Ruritania" in set(table["id"]) else with_total(table, "id", rng.choice(["Total", "Utopia"]))
    ),
    "row order": lambda table, rng: table.sample(frac=1, random_state=rng).reset_index(drop=True),
}


def in_layout(table, layout):
    """The table, and the flags that read it."""
    if layout == "long":
        return table, {"age": "age"}
    keys = [column for column in table if column not in ("observed", "population")]
    # The people do not depend on the cause.
    people = table.drop(columns=["observed", *{"cause"} & set(table)]).drop_duplicates(
        [k for k in keys if k != "cause"]
    )
    cases = table.drop(columns="population")
    if layout == "two files":
        return cases, {"age": "age", "population_file": people.reset_index(drop=True)}

    def wide(part, values):
        rows = [column for column in part if column not in ("age", values)]
        return part.pivot(index=rows, columns="age", values=values).reset_index().rename_axis(columns=None)

    return wide(cases, "observed"), {"id": "id", "wide": "age", "population_file": wide(people, "population")}


@pytest.mark.slow
@settings(max_examples=150)
@given(seeds, st.sets(st.sampled_from(list(REWRITINGS))), st.sampled_from(["long", "two files", "wide"]))
def test_no_rewriting_of_a_clean_table_changes_the_result(seed, chosen, layout):
    clean, rng = clean_table(seed), np.random.default_rng(seed)
    table, before = clean, mapcore.read(clean, age="age")
    for name in filter(chosen.__contains__, REWRITINGS):
        table = REWRITINGS[name](table, rng)
    data, flags = in_layout(table, layout)
    after = mapcore.read(data, **flags)
    assert before.notes == ()
    assert sorted(after.ids) == sorted(before.ids)
    after = after.take(pd.Index(after.ids).get_indexer(before.ids))
    assert_array_equal([after.strata.observed, after.strata.exposure], [before.strata.observed, before.strata.exposure])
    # Whatever was added up or left out is announced, and nothing else is.
    assert bool(after.notes) == (len(table) > len(clean))


def result_totals(areas):
    known = np.nansum(areas.least_counts), np.nansum(areas.exposure)
    return np.array(known)


CELLS = {
    "id": ["a", "b", "c", "d", "Total", "Unassigned"],
    "sex": ["f", "m", "M", "All", "unknown"],
    "age": ["0-4", "5+", "5 and over", "NS", "Total"],
    "year": ["2019", "2020"],
    "observed": ["0", "1", "7", "30", "", "<5"],
    "population": ["900", "1200", "5003", "0", ""],
}
FLAGS = [
    *({"age": "age"}, {"stratum": "sex"}, {"by": "year"}, {"where": "year=2020"}, {"where": "sex!=f"}),
    *({"drop": "a"}, {"keep": "Total"}, {"sum_over": ["year"]}, {"sum_over": ["sex", "year"]}, {"area_totals": True}),
]
messy_tables = st.lists(
    st.tuples(*map(st.sampled_from, CELLS.values())), min_size=2, max_size=14, unique_by=lambda row: row[:4]
).map(lambda rows: pd.DataFrame(rows, columns=list(CELLS)))


def stated(cells):
    """What a column holds, counted here without mapcore: a bound as its least."""
    return sum(int(cell) for cell in cells if str(cell).isdigit())


@pytest.mark.slow
@settings(max_examples=300)
@given(messy_tables, st.lists(st.sampled_from(FLAGS), max_size=3))
def test_what_went_in_is_in_the_result_or_left_out(table, chosen):
    try:
        result, (source,) = read_with_sources(table, DataFlags(**{k: v for flags in chosen for k, v in flags.items()}))
    except mapcore.InputError:
        assume(False)
    groups = result.groups.values() if isinstance(result, mapcore.Atlas) else [result]
    cases, people = sum(result_totals(areas) for areas in groups if isinstance(areas, mapcore.Areas))
    accounts = source.ledger.accounts()
    left = {part: sum(entry[part] for entry in accounts["left_out"]) for part in ("rows", "cases", "people")}
    assert len(table) == accounts["rows_used"] + left["rows"]
    assert stated(table["observed"]) == cases + left["cases"]
    assert stated(table["population"]) == people + left["people"]


@pytest.mark.slow
@settings(max_examples=100)
@given(seeds, st.sets(st.sampled_from(list(REWRITINGS))), st.sampled_from(["two files", "wide"]), st.booleans())
def test_two_files_are_accounted_for(seed, chosen, layout, filtered):
    table, rng = clean_table(seed), np.random.default_rng(seed)
    for name in filter(chosen.__contains__, REWRITINGS):
        table = REWRITINGS[name](table, rng)
    data, flags = in_layout(table, layout)
    areas, sources = read_with_sources(data, DataFlags(**flags, where=["age=45.."] * filtered))
    parts = zip((data, flags["population_file"]), sources, ("cases", "people"), result_totals(areas), strict=True)
    for frame, source, part, used in parts:
        accounts = source.ledger.accounts()
        assert frame.select_dtypes("number").sum().sum() == used + sum(entry[part] for entry in accounts["left_out"])
        assert len(frame) == accounts["rows_used"] + sum(entry["rows"] for entry in accounts["left_out"])


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 4, 6, 9, 14, 25, 60])
@pytest.mark.parametrize("rounding", [1, 100, 1000])
def test_clean_maps_lose_no_area(size, rounding):
    """Chance must hardly ever make one area the sum of others. These maps have regions and numbered ids to tempt it."""
    rng = np.random.default_rng([size, rounding])
    for _ in range(25):
        people = np.ceil(rng.lognormal(9.5, 0.9, size) / rounding) * rounding
        table = {"id": np.arange(size) + 1, "region": rng.integers(1, 4, size), "type": rng.choice(["u", "r"], size)}
        frame = pd.DataFrame(table | {"observed": rng.poisson(people / 500), "population": people})
        assert len(mapcore.read(frame)) == size
