import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import Polygon, box

import mapcore

SQUARES = geopandas.GeoDataFrame(
    {"code": ["02", "10", "01", "07"], "observed": [4, 9, 1, 6], "population": [100, 120, 90, 400]},
    geometry=[box(0, 0, 1, 1), box(1, 0, 2, 1), box(0, 1, 1, 2), box(1, 1, 2, 2)],
    crs="EPSG:27700",
)
ROOK = {"02": {"10", "01"}, "10": {"02", "07"}, "01": {"02", "07"}, "07": {"10", "01"}}


def shapes(*polygons):
    return geopandas.GeoDataFrame(
        {"id": list("abcd")[: len(polygons)], "observed": 1, "expected": 2}, geometry=list(polygons)
    )


@pytest.mark.parametrize("name", ["m.shp", "m.gpkg", "m.geojson", "m.parquet"])
def test_map_files_imply_queen_neighbours_and_centroids(name, links):
    (SQUARES.to_parquet if name.endswith("parquet") else SQUARES.to_file)(name)
    areas = mapcore.read(name, id="code")
    assert links(areas)["02"] == {"10", "01", "07"}
    assert (areas.coordinates[1].tolist(), areas.lonlat) == ([1.5, 0.5], False)
    assert links(mapcore.read(name, id="code", neighbors="rook")) == ROOK


def test_a_table_joins_its_map_by_id(links, refused):
    SQUARES[["code", "geometry"]].to_file("m.gpkg")
    table = pd.DataFrame({"id": [1, 10, 2], "observed": [1, 9, 4], "population": 100})
    areas = mapcore.read(table, geometry="m.gpkg", neighbors="rook")
    assert areas.ids.tolist() == ["1", "10", "2", "07"]
    assert areas.coordinates.tolist() == [[0.5, 1.5], [1.5, 0.5], [0.5, 0.5], [1.5, 1.5]]
    assert links(areas)["2"] == {"1", "10"}
    with refused("not in m.gpkg", "99"):
        mapcore.read(table.assign(id=[1, 10, 99]), geometry="m.gpkg", geometry_id="code")
    with refused("--geometry-id", "code, other"):
        mapcore.read(table, geometry=SQUARES.assign(other=[1, 2, 10, 5]))


def test_names_can_come_from_the_map():
    table = pd.DataFrame({"code": ["01", "10"], "observed": 1, "expected": 2})
    areas = mapcore.read(table, id="code", geometry=SQUARES.assign(NAME=list("wxyz")), name="NAME")
    assert areas.names.tolist() == ["y", "x", "w", "z"]


def test_positions_refer_to_the_map_when_there_is_one(save, links):
    table = pd.DataFrame(SQUARES.drop(columns="geometry"))[::-1]
    graph = save("4\n1 1 2\n2 1 1\n3 0\n4 0\n", "m.graph")
    assert links(mapcore.read(table, id="code", geometry=SQUARES, neighbors=graph))["02"] == {"10"}


def test_parts_of_one_area_are_joined():
    table = pd.DataFrame({"id": ["a", "b"], "observed": 1, "expected": 2})
    areas = mapcore.read(table, geometry=SQUARES.assign(id=list("aaab")))
    assert shapely.area(areas.geometry).tolist() == [3, 1]


def test_geojson_feature_ids(save):
    features = [
        {"type": "Feature", "id": name, "properties": {"observed": 1, "expected": 2}, "geometry": None}
        for name in (7, 3)
    ]
    data = save(json.dumps({"type": "FeatureCollection", "features": features}), "m.geojson")
    assert mapcore.read(data).ids.tolist() == ["7", "3"]


@pytest.mark.parametrize("rule", ["queen", "rook"])
@pytest.mark.parametrize(
    "other",
    [
        box(1, 0.2, 2, 0.8),
        box(1 + 1e-7, 0, 2, 1),
        box(1 - 1e-3, 0.1, 2, 1.1),
        Polygon([(1, 0.1), (1, 0.9), (2, 0.1), (2, 0.9)]),
    ],
    ids=["no shared vertex", "sliver", "overlap", "invalid ring"],
)
def test_imperfect_borders_are_found(other, rule, links):
    assert links(mapcore.read(shapes(box(0, 0, 1, 1), other, box(5, 5, 6, 6)), neighbors=rule)) == {
        "a": {"b"},
        "b": {"a"},
        "c": set(),
    }


def test_snap_sets_the_widest_gap(links):
    apart = shapes(box(0, 0, 1, 1), box(1.01, 0, 2, 1), box(1.01, 1.01, 2, 2))
    assert links(mapcore.read(apart))["a"] == set()
    assert links(mapcore.read(apart, snap=0.02))["a"] == {"b", "c"}
    assert links(mapcore.read(apart, snap=0.02, neighbors="rook"))["a"] == {"b"}


def test_a_narrow_wedge_is_no_shared_edge(links):
    wedge = shapes(box(0, 0, 1, 1), Polygon([(1, 0), (2, 0), (1.02, 1)]))
    assert links(mapcore.read(wedge, neighbors="rook"))["a"] == set()


def test_an_area_across_the_antimeridian_has_its_centre_there():
    cut = shapely.MultiPolygon([box(179, 50, 180, 51), box(-180, 50, -179, 51)])
    assert np.allclose(mapcore.read(shapes(cut).set_crs(4326)).coordinates, [[180, 50.5]])


@pytest.mark.slow
def test_contiguity_equals_poly2nb_on_spdata(rscript, links):
    found = json.loads(
        rscript(
            """files <- list.files(system.file("shapes", package = "spData"), "shp$", full.names = TRUE)
            suppressMessages(sf::sf_use_s2(FALSE))
            both <- function(file) {
                map <- sf::st_geometry(sf::st_read(file, quiet = TRUE))
                if (inherits(map, "sfc_POINT")) return(list())
                lapply(c(queen = TRUE, rook = FALSE), function(queen) unclass(spdep::poly2nb(map, queen = queen)))
            }
            cat(jsonlite::toJSON(lapply(setNames(nm = files), both)))"""
        )
    )
    extra = {}
    for path, rules in found.items():
        frame = geopandas.read_file(path)[["geometry"]].assign(observed=1, expected=2)
        for rule, lists in dict(rules).items():
            theirs = {(i, j) for i, ends in enumerate(lists, start=1) for j in ends if i < j}
            graph = links(mapcore.read(frame, neighbors=rule))
            ours = {(int(i), int(j)) for i, ends in graph.items() for j in ends if int(i) < int(j)}
            assert theirs <= ours
            extra[path.rsplit("/", 1)[1], rule] = [frame.geometry[[i - 1, j - 1]].tolist() for i, j in ours - theirs]
    assert len(extra) >= 16
    # poly2nb compares vertices only. These pairs overlap along a border on which they share a single one.
    overlapping = extra.pop(("auckland.shp", "rook"))
    assert [first.intersection(second).length > 0.5 for first, second in overlapping] == [True] * 3
    # Egypt and Jordan are drawn 0.4 m apart, which is within our default snap.
    assert [0 < first.distance(second) < 4e-6 for first, second in extra.pop(("world.shp", "queen"))] == [True]
    assert not any(extra.values())
