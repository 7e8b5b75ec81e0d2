"""Nations and regions among their districts, and cases with no place."""

import numpy as np
import pandas as pd
import pytest

import mapcore

CODES = {
    "zeros": lambda region, district: f"{region:02}{district:03}",
    "prefixes": lambda region, district: "DE" + str(region or "") + str(district or ""),
    "lengths": lambda region, district: str(
        7 if not region else 90 + region if not district else 1000 + 7 * district + region
    ),
    "names": lambda region, district: (
        "".join(chr(97 + (7 * region + 11 * district + k) % 26) for k in range(3)) + "x" * region + "z" * district
    ),
}


def hierarchy(codes, size, nation=True, seed=0):
    """Three regions of `size` districts, in no order."""
    rng = np.random.default_rng(seed)
    districts = pd.DataFrame([(r, d + 1) for r in (1, 2, 3) for d in range(size)], columns=["region", "district"])
    people = rng.integers(20_000, 300_000, len(districts))
    districts = districts.assign(observed=rng.poisson(people / 400), population=people)
    regions = districts.assign(district=0).groupby(["region", "district"], as_index=False).sum()
    whole = regions.assign(region=0).groupby(["region", "district"], as_index=False).sum()
    table = pd.concat([districts, regions, *[whole] * nation]).sample(frac=1, random_state=seed).reset_index(drop=True)
    table["id"] = [CODES[codes](*pair) for pair in zip(table["region"], table["district"], strict=True)]
    return table, sorted(table["id"][table["district"] > 0])


COLUMNS = ["id", "observed", "population"]


@pytest.mark.parametrize("nation", [True, False])
@pytest.mark.parametrize(("codes", "size"), [("zeros", 20), ("prefixes", 9), ("lengths", 20), ("names", 5)])
def test_only_the_lowest_level_is_used(codes, size, nation):
    table, lowest = hierarchy(codes, size, nation)
    areas = mapcore.read(table[COLUMNS])
    assert (sorted(areas.ids), areas.notes[0].flag) == (lowest, "--keep")


@pytest.mark.parametrize("clue", ["level", "parent"])
def test_a_column_shows_the_levels_where_counts_are_suppressed(clue):
    table, lowest = hierarchy("names", 20)
    table["level"] = np.select([table["district"] > 0, table["region"] > 0], ["Kreis", "Land"], "Bund")
    table["parent"] = [
        CODES["names"](r * (d > 0), 0) * (r > 0) for r, d in zip(table["region"], table["district"], strict=True)
    ]
    table["observed"] = table["observed"].astype(str).mask(table["observed"] < 100, "<100")
    assert sorted(mapcore.read(table[[*COLUMNS, clue]]).ids) == lowest


def test_levels_that_cannot_be_told_apart_are_refused(refused):
    table, lowest = hierarchy("names", 20)
    with refused("3 levels", "--where", "--drop"):
        mapcore.read(table[COLUMNS])
    assert sorted(mapcore.read(table[COLUMNS], drop=list(set(table["id"]) - set(lowest))).ids) == lowest


def test_a_country_beside_some_of_its_areas_is_refused(save, refused):
    with refused("--where 'type=Town'"):
        mapcore.read(save("id,type,observed,population\nX,Country,900,500000\na,Town,5,3000\nb,Town,9,4100\n"))


def test_a_total_that_lacks_one_small_area_gets_a_warning():
    table = hierarchy("names", 20)[0].query("district > 0")[COLUMNS]
    table.loc[len(table) + 9] = ["X", int(0.99 * table["observed"].sum()), int(0.99 * table["population"].sum())]
    assert mapcore.read(table).notes[0].flag == "--drop"


AREAS = "id,observed,population\na,300,9000\nb,200,7100\n"


@pytest.mark.parametrize(
    ("row", "flags"),
    [
        ("Nicht zugeordnet,3,", {"drop": "Nicht zugeordnet"}),
        ("99999,3,0", {"drop": "99999"}),
        ("xx,40,0", {"drop": "xx"}),
        (",3,", {"where": "id!="}),
    ],
)
def test_cases_with_no_place_are_refused_and_then_counted(row, flags, save, refused):
    with refused(f"{row.split(',')[1]} cases", "--where"):
        mapcore.read(save(AREAS + row))
    assert mapcore.read("data.csv", **flags).ids.tolist() == ["a", "b"]


def test_a_real_area_without_people_stays(save):
    assert len(mapcore.read(save(AREAS + "c,2,0\nd,50,\n"))) == 4


@pytest.mark.parametrize("codes", ["zeros", "names"])
def test_totals_stay_out_when_a_filter_or_a_gap_takes_one_of_their_parts(codes):
    table, lowest = hierarchy(codes, 5)
    assert sorted(mapcore.read(table[COLUMNS], drop=lowest[0]).ids) == lowest[1:]
    years = pd.concat([table.assign(year=2020)[table["id"] != lowest[0]], table.assign(year=2021)])
    assert sorted(mapcore.read(years[[*COLUMNS, "year"]], by="year").map.ids) == lowest


@pytest.mark.parametrize("seed", range(5))
def test_rounded_levels_are_known_by_their_order(seed):
    table, lowest = hierarchy("names", 4, seed=seed)
    table = table.sort_values(["region", "district"]).round({"population": -2})
    table["observed"] = 5 * (table["observed"] / 5).round()
    assert sorted(mapcore.read(table[COLUMNS]).ids) == lowest


@pytest.mark.parametrize("label", ["Average", "davon a-Stadt", "Statewide"])
def test_rows_that_say_that_they_are_no_area(label, save):
    assert len(mapcore.read(save(f"{AREAS}{label},250,8050\n"))) == 2
