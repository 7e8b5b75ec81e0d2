import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import mapcore
from mapcore_tables.place.ids import locate


def positions(ids, map_ids):
    return locate(np.array(ids, object), np.array(map_ids, object)).tolist()


@pytest.mark.parametrize(
    ("ids", "map_ids"),
    [
        (["0500000US01003", "0500000US01001"], ["1001", "1003"]),
        (["1003", "1001"], ["0500000US01001", "0500000US01003"]),
        (["359020 BOA", "359010 ÁGUA"], ["3590105", "3590209"]),
        (["3590209", "3590105"], ["359010", "359020"]),
        (["Birch (01003)", "01001 - Alder"], ["01001", "01003"]),
        (["02 SAO BRAS", "01 Évora"], ["Evora", "São Brás"]),
    ],
)
def test_other_spellings_match(ids, map_ids):
    assert positions(ids, map_ids) == [1, 0]


@pytest.mark.parametrize(
    ("ids", "map_ids"),
    [(["359010", "359020"], ["3590105", "3590106"]), (["11", "12"], ["115", "127"]), (["01", "001"], ["1"])],
)
def test_what_is_not_one_to_one_does_not(ids, map_ids):
    assert positions(ids, map_ids) == [-1, -1]


names = st.lists(st.text("01aA .US", max_size=7), min_size=1, max_size=6, unique=True)


@given(names, names)
def test_no_two_ids_get_one_place(ids, map_ids):
    found = positions(ids, map_ids)
    assert len({place for place in found if place >= 0}) == sum(place >= 0 for place in found)
    assert all(map_ids[place] == name for name, place in zip(ids, found, strict=True) if name in map_ids)


@pytest.mark.parametrize("by", [(), "cause"])
@pytest.mark.parametrize("on_map", [{"GEOID": ["11017", "01001"]}, {"state": ["11", "01"], "county": ["017", "001"]}])
def test_codes_are_padded_as_the_map_demands(on_map, by):
    table = pd.DataFrame({"state": [1, 11], "county": [1, 17], "cause": "x", "observed": [3, 4], "population": 90})
    shapes = geopandas.GeoDataFrame(on_map, geometry=shapely.box([0, 1000], 0, [1000, 2000], 1000), crs=27700)
    areas = mapcore.read(table, id=["state", "county"], geometry=shapes, by=by)
    areas = areas.groups["x",] if by else areas
    assert (areas.ids.tolist(), areas.coordinates[:, 0].tolist()) == (["01001", "11017"], [1500, 500])
