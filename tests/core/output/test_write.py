import json
import os
import warnings
from pathlib import Path

import attrs
import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mapcore
from mapcore._output import tables
from mapcore._output.write import writers
from mapcore._registry import registry

VIEWS = [(method.name, view) for method in registry().methods.values() for view in method.r_views]


@pytest.fixture(scope="module")
def sids():
    areas = mapcore.read("example:sids")
    names = ['=HYPERLINK("x")', "Åre", *areas.names[2:]]
    return attrs.evolve(areas, observed=np.append(areas.observed[:-1], np.nan), names=names)


@pytest.fixture(scope="module")
def fit(sids):
    with warnings.catch_warnings(action="ignore"):
        return mapcore.fit("npml", sids, per=1000)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", lambda name: pd.read_csv(name, dtype={"id": str})),
        ("out.tsv", lambda name: pd.read_csv(name, dtype={"id": str}, sep="\t")),
        ("out.xlsx", lambda name: pd.read_excel(name, dtype={"id": str}, engine="openpyxl")),
        ("out.parquet", pd.read_parquet),
        ("out.gpkg", lambda name: pd.DataFrame(geopandas.read_file(name, layer="areas").drop(columns="geometry"))),
        ("out.geojson", lambda name: pd.DataFrame(geopandas.read_file(name).drop(columns="geometry"))),
    ],
)
def test_tables_read_back(name, read, fit):
    fit.write(name)
    assert_frame_equal(read(name).fillna({"note": ""}), fit.areas, check_dtype=False, rtol=1e-14)


def test_shapes_follow_ids_when_rows_are_reordered(fit, sids):
    attrs.evolve(fit, areas=fit.areas[::-1]).write("out.gpkg")
    written = geopandas.read_file("out.gpkg", layer="areas")
    assert written.geometry.iloc[0].equals(sids.geometry[-1])
    assert written.crs.to_epsg() == 4267


@pytest.mark.parametrize("options", [{}, {"suppress_below": 5, "reliability": "ons"}])
@pytest.mark.parametrize("method", ["npml", "eb-local", "eb-gamma"])
def test_json_reads_back_whole(method, options, sids):
    fit = mapcore.fit(method, sids, **options)
    fit.write("out.json")
    assert list(json.loads(Path("out.json").read_bytes())) == ["format", "summary", "parameters", "areas", "tables"]
    again = mapcore.Fit.read("out.json")
    assert again.summary == fit.summary
    assert again.tables.keys() == fit.tables.keys()
    for name, table in tables.all_tables(fit._contents()).items():
        assert_frame_equal(tables.all_tables(again._contents())[name], table, check_exact=True)


def test_a_stored_result_of_format_1_still_opens():
    path = Path(__file__).with_name("format1.json")
    stored, fit = json.loads(path.read_bytes()), mapcore.Fit.read(path)
    assert fit.summary == stored["summary"]
    assert fit.areas.to_dict("records") == stored["areas"]
    assert fit.as_r("CAMAN::mixalg")["t"].tolist() == [row["point"] for row in stored["tables"]["support"]]


def test_other_json_is_refused(fit, save, refused):
    with refused("not a mapcore result"):
        mapcore.Fit.read(save("[1]", "x.json"))
    with refused("format 2", "Upgrade"):
        mapcore.Fit.read(save('{"format": 2, "summary": {}, "parameters": [], "areas": []}', "x.json"))
    fit.write("out.json")
    with refused("Fit.read"):
        mapcore.read("out.json")


def test_a_name_like_a_formula_stays_text(fit):
    fit.write("out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx")["areas"].cell(2, list(fit.areas).index("name") + 1)
    assert (cell.value, cell.data_type) == ('=HYPERLINK("x")', "s")
    with pytest.warns(mapcore.MapcoreWarning, match="formula"):
        fit.write("out.csv")


@pytest.mark.slow
@pytest.mark.parametrize("suffix", writers(of_fit=True))
def test_an_interrupted_write_leaves_the_earlier_file(suffix, fit, save, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    name, fit = save("earlier", f"out{suffix}"), attrs.evolve(fit, draws={"mean": np.ones((2, 9))})
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fit.write(name)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [(name, "earlier")]


def test_no_input_is_overwritten(cli, save):
    inputs = {
        "data.csv": "id,age,observed,population\na,0-39,1,90\na,40+,2,80\n",
        "map.gal": "1\na 0\n",
        "std.csv": "age,population\n0-39,1\n40+,1\n",
    }
    for name, text in inputs.items():
        save(text, name)
    Path("link.csv").symlink_to("data.csv")
    for target in (*inputs, "link.csv", "./data.csv"):
        result = cli(f"fit direct data.csv --age age --neighbors map.gal --standard std.csv -o {target}")
        assert (result.exit_code, "never overwritten" in result.stderr) == (2, True)
    assert {name: Path(name).read_text() for name in inputs} == inputs


@pytest.mark.slow
@pytest.mark.parametrize(("method", "view"), VIEWS, ids=[f"{method} {view.function}" for method, view in VIEWS])
def test_every_view_survives_gaps_json_and_each_format(method, view, sids, save, required):
    areas, options = sids, {**view.options, **required(method)}
    if "strata" in registry().methods[method].needs:
        rows = "a,0-39,1,90\na,40+,2,80\nb,0-39,0,90\nb,40+,0,80\nc,0-39,,9\nc,40+,2,8\n"
        areas = mapcore.read(save("id,age,observed,population\n" + rows), age="age")
    mapcore.fit(method, areas, **options).write("direct.csv", as_r=view.function)
    mapcore.fit(method, areas, **options).write("fit.json")
    for suffix in ("csv", "json", "xlsx", "parquet", "rds"):
        mapcore.Fit.read("fit.json").write(f"out.{suffix}", as_r=view.function)
    rows = 1 if view.function == "DCluster::stone.stat" else len(areas)
    assert len(pd.read_csv("out.csv", skip_blank_lines=False)) == rows
    assert Path("out.csv").read_text() == Path("direct.csv").read_text()


def test_a_view_ignores_per_and_refuses_other_options(sids, refused):
    views = [mapcore.fit("eb-local", sids, per=per).as_r("spdep::EBlocal") for per in (1, 1000)]
    assert_frame_equal(*views)
    with refused("--estimation moments"):
        mapcore.fit("eb-gamma", sids).as_r("DCluster::empbaysmooth")


@pytest.mark.slow
def test_r_reads_the_three_tables_with_na(rscript, sids):
    mapcore.fit("npml", sids, suppress_below=1).write("fit.rds")
    mapcore.fit("probability-map", sids).write("view.rds", as_r="spdep::choynowski")
    printed = rscript(
        """fit <- readRDS("fit.rds"); areas <- fit$areas; view <- readRDS("view.rds")
        stopifnot(is.data.frame(areas), is.data.frame(fit$parameters), isTRUE(fit$summary$converged),
                  identical(areas$observed[100], NA_real_), identical(areas$category[2], NA_integer_),
                  identical(view$type[100], NA), areas$name[2] == "\\u00c5re", is.character(areas$id))
        cat(names(fit), nrow(areas), fit$summary$method)"""
    )
    assert printed == "areas parameters summary tables 100 npml"


def test_a_table_with_its_own_shapes_goes_into_every_format(sids, refused):
    fit = mapcore.fit("aggregate", sids, per=1000)
    regions = fit.tables["regions"]
    np.testing.assert_allclose(regions["estimate"], 1000 * regions["observed"] / regions["population"])
    for suffix in ("gpkg", "geojson", "csv", "json", "rds", "xlsx"):
        fit.write(f"out.{suffix}", table="regions")
    layer = geopandas.read_file("out.gpkg", layer="regions")
    assert (layer.crs.to_epsg(), layer.geometry[0].equals(regions["geometry"][0])) == (4267, True)
    assert len(geopandas.read_file("out.geojson")) == len(pd.read_csv("out.csv")) == len(regions)
    assert mapcore.Fit.read("out.json").tables["regions"]["geometry"].tolist() == regions["geometry"].tolist()
    with refused("Did you mean 'regions'"):
        fit.write("out.csv", table="region")
    with refused("no shapes"):
        fit.write("out.png", table="parameters")
