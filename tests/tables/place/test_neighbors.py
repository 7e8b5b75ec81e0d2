import contextlib
import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import mapcore
from mapcore._base import limits

TABLE = pd.DataFrame({"id": ["b", "c", "a", "d"], "observed": [5, 9, 1, 2], "expected": 3.0})
CHAIN = {"a": {"b"}, "b": {"a", "c"}, "c": {"b"}, "d": set()}
BY_ID = {
    "long.gal": "0 4 layer id\na 1\nb\nb 2\na c\nc 1\nb\nd 0\n\n",
    "short.GAL": "4\r\nd  0\r\n\r\na 1\r\nb\r\nb  2\r\na  c\r\nc 1\r\nb",
    "distances.gwt": "0 4 layer id\na b 2.5\nb a 2.5\nb c 0\nc b 0\n",
    "pairs.csv": "from,to\na,b\nb,a\nb,c\nc,b\n",
    "weights.csv": "from,to,w\na,b,0.5\nb,a,1\nb,c,1\nc,b,1\na,d,0.0\n",
    "numbered.csv": "OID,src,nbr\n1,a,b\n2,b,a\n3,b,c\n4,c,b\n",
    "cased.csv": ",D,C,B,A\na,0,0,1,0\nb,0,1,0,1\nc,0,0,1,0\nd,0,0,0,0\n",
    "once.csv": "a;b\nc;b\n",
    "matrix.csv": ",d,c,b,a\na,0,0,1,0\nb,0,1,0,1\nc,0,0,1,0\nd,0,0,0,0\n",
    "headed.csv": "a,b,c,d\n0,1,0,0\n1,0,1,0\n0,1,0,0\n0,0,0,0\n",
}
BY_POSITION = {
    "one.gal": "4\n1 2\n2 3\n2 1\n1\n3 1\n1\n4 0\n\n",
    "zero.gal": "4\n0 2\n1 2\n1 1\n0\n2 1\n0\n3 0\n",
    "zero.gwt": "4\n0 1 1\n0 2 1\n1 0 1\n2 0 1\n",
    "one.graph": "# a comment\n4\n1 2 2 3 # another\n2 1\n1 3 1 1\n4 0\n",
    "zero.adj": "4 0 2 1 2 1 1 0 2 1 0 3 0",
    "bugs.txt": "list(num = c(2, 1, 1, 0),\n adj = c(2, 3,\n1,\n1\n), sumNumNeigh = 4)",
    "bare.txt": "0 1 1 0\n1 0 0 0\n1 0 0 0\n0 0 0 0\n",
    "from_r.csv": '"","V1","V2","V3","V4"\n"1",0,1,1,0\n"2",1,0,0,0\n"3",1,0,0,0\n"4",0,0,0,0\n',
}


@pytest.mark.parametrize("name", [*BY_ID, *BY_POSITION])
def test_every_format_gives_the_same_graph(name, save, links):
    areas = mapcore.read(TABLE, neighbors=save((BY_ID | BY_POSITION)[name], name))
    assert links(areas) == CHAIN
    assert any("by position" in note for note in areas.notes) == (name in BY_POSITION)


def test_python_objects(links):
    matrix = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
    labelled = pd.DataFrame(matrix, index=TABLE["id"], columns=TABLE["id"]).sort_index()
    for source in (CHAIN, SimpleNamespace(neighbors=CHAIN), matrix, sparse.csr_array(matrix), labelled):
        assert links(mapcore.read(TABLE, neighbors=source)) == CHAIN


@pytest.mark.slow
def test_libpysal_graphs_follow_the_frame_that_they_came_from(links):
    libpysal = pytest.importorskip("libpysal")
    weights = libpysal.weights.W({0: [1, 2], 1: [0], 2: [0], 3: []}, silence_warnings=True)
    for graph in (weights, libpysal.graph.Graph.from_W(weights)):
        assert links(mapcore.read(TABLE, neighbors=graph)) == CHAIN
        assert links(mapcore.read(TABLE.sort_values("id"), neighbors=graph)) == CHAIN


def test_numbers_match_as_ids_before_positions(save, links):
    table = pd.DataFrame({"id": [2, 3, 1], "observed": 1, "expected": 2})
    areas = mapcore.read(table, neighbors=save("3\n1 1 2\n2 2 1 3\n3 1 2\n", "map.graph"))
    assert links(areas)["2"] == {"1", "3"}
    assert "as ids, not as positions" in areas.notes[0]


def test_a_header_that_names_its_column_is_followed(save, links):
    table = pd.DataFrame({"id": [1, 2, 3], "POLY_ID": [2, 3, 1], "observed": 1, "expected": 2})
    assert links(mapcore.read(table, neighbors=save("0 3 m POLY_ID\n1 1\n2\n2 2\n1 3\n3 1\n2", "m.gal")))["1"] == {
        "2",
        "3",
    }


@pytest.mark.parametrize("typed", ["4013", "4013.0", "4.013e+03"])
def test_lost_zeros_are_matched_when_one_to_one(typed, save, links, refused):
    data = save(f"id,observed,expected\n{typed},1,2\n10,1,2\n")
    areas = mapcore.read(data, neighbors={"04013": ["10"], "10": ["04013"]})
    assert links(areas)["10"] == {typed}
    assert f"{typed} to 04013" in areas.notes[0]
    with refused(typed):
        mapcore.read(data, neighbors={"04013": ["10"], "004013": [], "10": []})


def test_ids_on_one_side_only(save, links, refused):
    graph = save(BY_ID["long.gal"], "map.gal")
    areas = mapcore.read(TABLE[1:], neighbors=graph)
    assert (areas.ids[-1], links(areas)) == ("b", CHAIN)
    last = mapcore.fit("eb-local", areas).areas.iloc[-1]
    assert (last["note"][:7], np.isnan(last["observed"]), last["estimate"]) == ("no data", True, pytest.approx(10 / 6))
    for name in ("long.gal", "distances.gwt", "pairs.csv"):
        with refused(name, "x", "y"):
            mapcore.read(TABLE.assign(id=list("bxyd")), neighbors=save(BY_ID[name], name))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.gal", "1000000000000\na 0\n", ("1,000,000,000,000 areas", "limit")),
        ("m.gwt", "0 1000000000000 x id\n", ("limit",)),
        ("m.graph", "4\n1 999999999 2\n", ("should list 4",)),
        ("m.gal", "0 4 x id\na 2\nb\nb 2\na c\nc 1\nb\nd 0\n", ("line 2", "area a should have 2")),
        ("m.gal", "0 4 x id\na 1\nb\nb 1\na\n", ("should list 4",)),
        ("m.gal", "2\na 1\nz\nb 0\n", ("names z",)),
        ("m.gal", "2\na 0\na 0\n", ("more than once",)),
        ("m.gal", "id,x\n", ("must start",)),
        ("m.gal", "3\n1 0\n2 0\n3 0\n", ("positions do not fit",)),
        ("m.gwt", "4\na b\n", ("line 2",)),
        ("m.txt", "list(num = c(1, 1), adj = c(2, 1), sumNumNeigh = 4)", ("contradicts",)),
        ("m.txt", "list(num = c(1, 1), adj = c(0, 1))", ("outside 1 to 2",)),
        ("m.csv", "0,1\n1,0\n", ("has 2 rows",)),
    ],
)
def test_faulty_files_are_refused(name, text, words, save, refused):
    with refused(name, *words):
        mapcore.read(TABLE, neighbors=save(text, name))


def test_nearest_and_distance_rules(links, refused):
    table = TABLE.assign(x=[1000, 1003, 999, 1050], y=500)
    assert links(mapcore.read(table, neighbors="distance:3")) == CHAIN
    assert links(mapcore.read(table, neighbors="knn:1")) == {"a": {"b"}, "b": {"a"}, "c": {"b"}, "d": {"c"}}
    linked = mapcore.read(table, neighbors="distance:3", link_islands=True)
    assert links(linked) == CHAIN | {"c": {"b", "d"}, "d": {"c"}}
    for rule in ("knn:4", "knn:0", "knn", "distance:-1", "distance:far", "quen"):
        with refused("--neighbors"):
            mapcore.read(table, neighbors=rule)


@pytest.mark.parametrize(
    ("names", "flags"), [(("lon", "lat"), {}), (("x", "y"), {}), (("e", "n"), {"crs": "EPSG:4326"})]
)
def test_degrees_are_measured_on_the_globe(names, flags, links):
    # At 70 degrees north, b is 76 km east of a, and c is 111 km north of it though fewer degrees away.
    table = pd.DataFrame(
        {"id": list("abc"), names[0]: [20, 22, 20], names[1]: [70, 70, 71], "observed": 1, "expected": 2}
    )
    for rule in ("knn:1", "distance:77"):
        assert links(mapcore.read(table, x=names[0], y=names[1], neighbors=rule, **flags))["a"] == {"b"}
    assert links(mapcore.read(table, x=names[0], y=names[1], neighbors="knn:1", crs="planar"))["a"] == {"c"}


def test_rules_that_link_everything_are_refused_before_they_are_built(refused):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(0, 1e4, 20_000), "y": 500.0, "observed": 1, "expected": 2})
    for rule in ("distance:1e9", "knn:19999"):
        with refused("neighbour links", "limit"):
            mapcore.read(table, neighbors=rule)


def test_limits_on_areas_and_cells(monkeypatch, save, refused):
    with refused("possible counts", "limit"):
        mapcore.fit("eb-gamma", mapcore.read(save("observed,expected\n<999999999,2\n3,2\n")))
    monkeypatch.setitem(limits.LIMITS, "grid cells", 10)
    with refused("16 grid cells"):
        mapcore.read(TABLE.assign(s=list("wxyz")), stratum="s")
    monkeypatch.setitem(limits.LIMITS, "areas", 3)
    with refused("4 areas"):
        mapcore.read(TABLE)


@pytest.mark.slow
@given(
    st.lists(st.text("01aZ.-", min_size=1, max_size=3), min_size=2, max_size=7, unique=True),
    st.randoms(use_true_random=False),
    st.sampled_from(["out.gal", "out.graph"]),
)
def test_written_graphs_read_back(links, ids, random, name):
    graph = {area: set() for area in ids}
    for first, second in (random.sample(ids, 2) for _ in ids[1:]):
        graph[first].add(second)
        graph[second].add(first)
    table = pd.DataFrame({"id": ids, "observed": 1, "expected": 2})
    # Beside 00 and 01, the code 0 would be taken for their total.
    mapcore.fit("smr", mapcore.read(table, neighbors=graph, keep=ids)).write(name)
    assert links(mapcore.read(table[::-1] if name == "out.gal" else table, neighbors=name, keep=ids)) == graph


@pytest.mark.slow
@given(
    st.lists(st.sampled_from([*"01234ab", "\n", "\n", ",", "#", "-1", "²", "num=c(", "adj=c(", ")"]), max_size=25),
    st.sampled_from(["m.gal", "m.gwt", "m.graph", "m.csv", "m.txt"]),
)
def test_any_neighbour_file_is_read_or_refused(save, tokens, name):
    with contextlib.suppress(mapcore.InputError):
        assert mapcore.read(TABLE, neighbors=save(" ".join(tokens), name)).neighbors.shape[0] >= 4


@pytest.mark.slow
def test_spdata_files_and_nb_objects_read_as_spdep_reads_them(rscript, links):
    found = json.loads(
        rscript(
            """files <- list.files(system.file("weights", package = "spData"), full.names = TRUE)
            read <- function(file) {
                nb <- if (grepl("GWT$", file)) spdep::read.gwt2nb(file) else spdep::read.gal(file, override.id = TRUE)
                saveRDS(nb, paste0(basename(file), ".rds"))
                saveRDS(spdep::nb2listw(nb, zero.policy = TRUE), paste0(basename(file), ".listw.rds"))
                ids <- as.character(attr(nb, "region.id"))
                setNames(lapply(nb, function(ends) ids[ends]), ids)
            }
            cat(jsonlite::toJSON(lapply(setNames(nm = files), read)))"""
        )
    )
    assert len(found) >= 5
    for path, theirs in found.items():
        table = pd.DataFrame({"id": list(theirs)[::-1], "observed": 1, "expected": 2})
        name = path.rsplit("/", 1)[1]
        for source in (path, f"{name}.rds", f"{name}.listw.rds"):
            assert links(mapcore.read(table, neighbors=source)) == {area: set(ends) for area, ends in theirs.items()}


@pytest.mark.slow
def test_spdep_reads_our_gal(rscript):
    mapcore.fit("smr", mapcore.read("example:lip")).write("lip.gal")
    assert rscript("cat(spdep::read.gal('lip.gal', override.id = TRUE)[[1]])") == "5 9 11 19"
