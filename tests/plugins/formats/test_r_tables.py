import gzip
import json
from pathlib import Path

import pyarrow
import pytest
import shapely

import mapcore
from mapcore_plugins.formats.r import parser as r_parser
from mapcore_plugins.formats.r import reader as r_reader

TABLE = "d <- data.frame(id = c('a', 'b'), observed = c(3L, 4L), population = c(10, 20))\n"


@pytest.mark.slow
def test_other_objects_do_not_stop_a_workspace(rscript):
    rscript(
        TABLE
        + """
        f <- compiler::cmpfun(function(x, ...) { g <- function(y) y + 1; for (i in x) switch(i, a = g(1), b = 2); x })
        sourced <- compiler::cmpfun(eval(parse(text = "function(x) { function(y) { y ~ x } }", keep.source = TRUE)))
        model <- glm(observed ~ 1, poisson, d); e <- new.env(); e$self <- e; delayedAssign("p", 1 + 1, assign.env = e)
        bytes <- as.raw(0:255); base <- mean; builtin <- sum; attached <- as.environment("package:stats")
        generator <- setRefClass("Thing", fields = list(a = "numeric")); thing <- generator(a = 1)
        z <- 1i; call <- quote(a[, 1]); lookup <- data.frame(code = 1:2, meaning = c("u", "v"))
        for (i in 1:1500) assign(paste0("n", i), i)
        last <- d; rm(d); kept <- c(setdiff(ls(), "last"), "last")
        save(list = kept, file = "a.RData"); save(list = kept, file = "b.rda", version = 2, compress = "bzip2")
        kept <- c("f", "bytes", "e", "last")
        save(list = kept, file = "c.RDA", compress = "xz"); save(list = kept, file = "d.rdata", ascii = TRUE)
        save(list = kept, file = "e.rds", compress = FALSE); saveRDS(last, "f.RData")"""
    )
    Path("g.rda").write_bytes(pyarrow.compress(Path("e.rds").read_bytes(), "zstd", asbytes=True))
    for name in ("a.RData", "b.rda", "c.RDA", "d.rdata", "e.rds", "f.RData", "g.rda"):
        assert mapcore.read(name).observed.tolist() == [3, 4]


def test_tables_in_lists_and_refusals(rscript, refused, save, monkeypatch):
    rscript(
        TABLE
        + """study <- list(data = d, n = 2); save(study, file = "list.rda"); save(sum, file = "none.rda")
        saveRDS(list(old = d, new = transform(d, observed = 7:8)), "two.rds"); saveRDS(d, "one.rds")"""
    )
    assert mapcore.read("list.rda").observed.tolist() == [3, 4]
    assert mapcore.read("two.rds", layer="new").observed.tolist() == [7, 8]
    with refused("old, new", "--layer"):
        mapcore.read("two.rds")
    with refused("does not hold a data frame"):
        mapcore.read("none.rda")
    with refused("Cannot read"):
        mapcore.read(save(gzip.decompress(Path("one.rds").read_bytes())[:-30], "cut.rds"))
    monkeypatch.setattr(r_parser, "_MOST_BYTES", 100)
    with refused("unpacks to over"):
        mapcore.read("one.rds")


@pytest.mark.parametrize("version", [2, 3])
def test_classes_of_columns(rscript, opened, cells, version):
    rscript(
        f"""big <- readBin(as.raw(c(1,0,0,0,0,0,32,0, 0,0,0,0,0,0,0,128, rep(255, 8))), "double", 3, endian = "little")
        d <- list(
            down = 3:1, deferred = as.character(c(100000L, NA, 7L)), real = as.character(c(1e5, 0.1 + 0.2, NA)),
            sorted = sort(c(3, 1, 2)), flag = c(TRUE, NA, FALSE), count = c(1L, NA, 3L),
            level = factor(c("hi", NA, "lo"), c("lo", "hi"), ordered = TRUE), na = addNA(factor(c("x", NA, "NA"))),
            day = as.Date(c("2021-01-18", NA, "1600-03-01")),
            iday = structure(c(0L, NA, -1L), class = c("IDate", "Date")),
            time = as.POSIXct(c("2021-01-04 00:30", NA, "2021-07-04 23:59"), tz = "Asia/Tokyo"),
            parts = as.POSIXlt(c("2020-02-29", NA, "1999-12-31"), tz = "UTC"),
            big = structure(big, class = "integer64"), span = as.difftime(c(1, 2.5, NA), units = "weeks"),
            area = structure(c(1, 2, 3), units = list(numerator = "km"), class = "units"),
            sex = structure(c(2, 9, 1), labels = c(Men = 1, Women = 2), na_values = 9,
                            class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")),
            scaled = scale(1:3), pair = cbind(lo = 1:3, hi = 4:6), inner = data.frame(a = 7:9),
            ragged = list(1:2, NULL, sum), single = list(1, 2, 3), odd = structure(1:3, class = "packed"))
        saveRDS(structure(d, row.names = c(NA, -3L), groups = data.frame(g = 1),
                          class = c("grouped_df", "tbl_df", "tbl", "data.frame")), "d.rds", version = {version})"""
    )
    table = r_reader.read(opened("d.rds"))
    assert {name: cells(column) for name, column in table.frame.items()} == {
        "down": [3, 2, 1],
        "deferred": ["100000", None, "7"],
        "real": ["1e+05", "0.3", None],
        "sorted": [1, 2, 3],
        "flag": [True, None, False],
        "count": [1, None, 3],
        "level": ["hi", None, "lo"],
        "na": ["x", None, "NA"],
        "day": ["2021-01-18", None, "1600-03-01"],
        "iday": ["1970-01-01", None, "1969-12-31"],
        "time": ["2021-01-04", None, "2021-07-04"],
        "parts": ["2020-02-29", None, "1999-12-31"],
        "big": [2**53 + 1, None, -1],
        "span": [1, 2.5, None],
        "area": [1, 2, 3],
        "sex": [2, None, 1],
        "sex (label)": ["Women", None, "Men"],
        "scaled": [-1, 0, 1],
        "pair.lo": [1, 2, 3],
        "pair.hi": [4, 5, 6],
        "inner.a": [7, 8, 9],
        "single": [1, 2, 3],
    }
    assert table.labels == {"sex": "sex (label)"}
    assert table.frame.level.cat.ordered and list(table.frame.level.cat.categories) == ["lo", "hi"]
    assert [(note.code, "'odd'" in note) for note in table.notes] == [("time-unit", False), ("unknown-class", True)]


def test_times_without_a_zone_are_local_as_in_r(rscript, opened, cells):
    days = rscript(
        """d <- data.frame(day = as.POSIXct("2021-01-04"), moment = as.POSIXct("2021-01-04 23:30"))
        saveRDS(d, "d.rds"); cat(format(d$day, "%F"), format(d$moment, "%F"))"""
    ).split()
    table = r_reader.read(opened("d.rds"))
    assert cells(table.frame.day) + cells(table.frame.moment) == days
    assert [(note.code, "'moment'" in note) for note in table.notes] == [("time-zone", True)]


def test_marked_and_native_text(rscript, opened):
    rscript(
        """latin <- "Z\\xfcrich"; Encoding(latin) <- "latin1"; marked <- c(latin, "\\u0141\\u00f3d\\u017a")
        native <- function(...) rawToChar(as.raw(c(...)))
        saveRDS(data.frame(name = c(marked, native(0xc3, 0x85, 0x73))), "utf8.rds", version = 2)
        saveRDS(data.frame(name = c(marked, native(0xcb, 0xee, 0xe3))), "page.rds", compress = FALSE)"""
    )

    def read(*arguments):
        table = r_reader.read(opened(*arguments))
        assert table.frame.name[:2].tolist() == ["Zürich", "Łódź"]
        return table.frame.name[2], [note.flag for note in table.notes]

    assert read("utf8.rds") == ("Ås", [])
    assert read("page.rds") == ("Ëîã", ["--encoding"])
    assert read("page.rds", "cp1251") == ("Лог", [])
    raw = Path("page.rds").read_bytes()
    Path("stated.rds").write_bytes(raw[:14] + b"\0\0\0\6CP1251" + raw[18 + raw[17] :])
    assert read("stated.rds") == ("Лог", [])


@pytest.mark.slow
def test_every_type_of_shape(rscript, opened):
    ring, hole = "(0 0,4 0,4 4,0 4,0 0)", "(1 1,1 2,2 2,1 1)"
    same = [
        *("POINT (1 2)", "POINT ZM (1 2 3 4)", "MULTIPOINT ((1 2),(3 4))", "LINESTRING M (0 0 9,1 2 9)"),
        *("MULTILINESTRING ((0 0,1 2),(3 3,4 5))", f"POLYGON ({ring},{hole})", "POLYGON Z ((0 0 5,1 0 5,1 1 5,0 0 5))"),
        *(f"MULTIPOLYGON (({ring},{hole}),((7 7,8 7,8 8,7 7)))", f"GEOMETRYCOLLECTION (POINT (1 2),POLYGON ({ring}))"),
        *(f"{kind} EMPTY" for kind in ("POINT", "MULTIPOINT", "LINESTRING", "POLYGON", "MULTIPOLYGON")),
    ]
    areas = {
        "TRIANGLE ((0 0,2 0,0 2,0 0))": 2,
        "TIN (((0 0,2 0,0 2,0 0)))": 2,
        f"POLYHEDRALSURFACE (({ring}))": 16,
        "CURVEPOLYGON (CIRCULARSTRING (0 0,2 0,0 0))": 3.14159,
        "MULTISURFACE (CURVEPOLYGON (COMPOUNDCURVE (CIRCULARSTRING (1 0,0 -1,0 1),(0 1,0 0,1 0))))": 2.35619,
    }
    rscript(
        f"""library(sf); wkt <- c({json.dumps([*same, *areas])[1:-1]})
        for (i in seq_along(wkt)) saveRDS(st_sf(id = 1, shape = st_as_sfc(wkt[i])), paste0(i, ".rds"))"""
    )
    frames = [r_reader.read(opened(f"{at + 1}.rds")).frame for at in range(len(same) + len(areas))]
    assert all(frame.crs is None for frame in frames)
    found = [frame.geometry.iloc[0] for frame in frames]
    assert [shape.wkt for shape in found[: len(same)]] == [shapely.force_2d(shapely.from_wkt(t)).wkt for t in same]
    assert [shape.area for shape in found[len(same) :]] == pytest.approx(list(areas.values()), rel=2e-3)


@pytest.mark.slow
def test_the_active_shapes_and_their_system(rscript, opened):
    rscript(
        """library(sf); at <- function(x, crs) st_sfc(st_point(c(x, 2)), crs = crs)
        d <- st_sf(id = 1, first = at(1, 4326), second = at(5, 27700), sf_column_name = "second"); saveRDS(d, "two.rds")
        saveRDS(structure(d, class = "data.frame", sf_column = NULL), "plain.rds")
        old <- function(epsg, text) {
            d <- unclass(st_sf(id = 1, geometry = at(1, 4326)))
            attr(d$geometry, "crs") <- structure(list(epsg = epsg, proj4string = text), class = "crs")
            structure(d, class = c("sf", "data.frame"))
        }
        saveRDS(old(3035L, "+proj=laea"), "code.rds"); saveRDS(old(NA_integer_, NA_character_), "none.rds")
        saveRDS(old(NA_integer_, "+proj=utm +zone=33 +datum=WGS84"), "text.rds")"""
    )
    frames = {name: r_reader.read(opened(f"{name}.rds")).frame for name in ("two", "plain", "code", "text", "none")}
    assert [frame.crs and frame.crs.to_epsg() for frame in frames.values()] == [27700, 4326, 3035, 32633, None]
    assert list(frames["two"].columns) == ["id", "second"] and frames["two"].geometry.x[0] == 5


@pytest.mark.slow
def test_sp_polygons(rscript, opened, refused):
    areas = rscript(
        """library(sf); d <- st_sf(id = 1:2, geometry = st_as_sfc(crs = 27700, c("POLYGON ((9 0,9 1,8 1,9 0))",
            "MULTIPOLYGON (((0 0,7 0,7 7,0 7,0 0),(1 1,1 6,6 6,6 1,1 1)),((2 2,5 2,5 5,2 5,2 2),(3 3,3 4,4 4,3 3)))")))
        saveRDS(as(d, "Spatial"), "sp.rds"); saveRDS(as(st_boundary(d[1, ]), "Spatial"), "lines.rds")
        cat(st_area(d))"""
    )
    frame = r_reader.read(opened("sp.rds")).frame
    assert frame.area.tolist() == list(map(float, areas.split())) and frame.is_valid.all() and frame.crs.is_projected
    with refused("st_as_sf"):
        mapcore.read("lines.rds")
