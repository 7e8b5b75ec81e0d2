"""The same table, saved in each ordinary way, gives the same areas or a message that names the cause."""

import codecs
import contextlib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mapcore

CLEAN = "id,name,observed,expected\n01001,Zürich,9,1.38\nNA,Åre,1039,1234.5\n1E5,Saint Malo,0,3\n"
FRAME = pd.DataFrame(
    {"id": ["01001", "NA", "1E5"], "name": ["Zürich", "Åre", "Saint Malo"]}
    | {"observed": [9, 1039, 0], "expected": [1.38, 1234.5, 3]}
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "a stray byte": b"Title \xff\n" + CLEAN.encode(),
    "pasted from a page": f"```csv\n{CLEAN}```\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "points for thousands": GERMAN.replace("1039", "1.039").replace("1234", "1.234"),
    "commas for thousands": CLEAN.replace("1039", '"1,039"').replace("1234.5", '"1,234.5"'),
    "spaces for thousands": GERMAN.replace("1039", "1\u00a0039").replace("1234", "1 234"),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Lip cancer, Scotland, 1975, by county\n\n" + CLEAN,
    "padded title": "Table 1,,,\n,,,\n" + CLEAN,
    "footnote": CLEAN + "\nSource: the registry, 2020\n",
    "padded footnote": CLEAN + "Source: the registry,,,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "other case": CLEAN.replace("id,name,observed,expected", "ID, Name, OBSERVED , Expected"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "write.csv": FRAME.set_axis([1, 2, 3]).to_csv(quoting=1),
    "write.table": FRAME.set_axis([1, 2, 3]).to_csv(sep=" ", index_label=False),
    "ids as row names": CLEAN.replace("id,", '"",', 1),
    "header repeated": CLEAN.replace("1E5", "id,name,observed,expected\n1E5"),
    "total row": CLEAN + "Total,,1048,1238.88\n",
    "unlabelled total": CLEAN + ",,1048,1238.88\n",
}


def assert_is_the_table(areas):
    found = [areas.ids, areas.names, areas.observed, areas.expected]
    assert [column.tolist() for column in found] == [FRAME[name].tolist() for name in FRAME]


@pytest.mark.parametrize("variant", VARIANTS)
def test_text_files(variant, save):
    assert_is_the_table(mapcore.read(save(VARIANTS[variant])))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.xlsx", lambda name: FRAME.to_excel(name, index=False, startrow=2, startcol=1)),
        ("t.XLSX", lambda name: FRAME.astype(str).to_excel(name, index=False, engine="openpyxl")),
        ("t.xls", lambda name: FRAME.to_csv(name, sep="\t", index=False)),
        ("t.parquet", lambda name: FRAME.set_index("id").to_parquet(name)),
        ("t.dta", lambda name: FRAME.astype({"expected": "float32"}).to_stata(name, version=118)),
        ("t.dbf", lambda name: pyogrio.write_dataframe(FRAME, name, driver="ESRI Shapefile")),
        ("t.gpkg", lambda name: pyogrio.write_dataframe(FRAME, name)),
    ],
)
def test_other_formats(name, write):
    write(name.lower())
    Path(name.lower()).rename(name)
    assert_is_the_table(mapcore.read(name))


def test_frames_with_any_types():
    assert_is_the_table(mapcore.read(FRAME.convert_dtypes()))
    assert_is_the_table(mapcore.read(FRAME.astype("category").set_index("id")))


def test_r_data_frames(rscript):
    rscript(
        """d <- data.frame(id = factor(c("01001", "NA", "1E5")), name = c("Z\\u00fcrich", "\\u00c5re", "Saint Malo"),
                           observed = c(9L, 1039L, 0L), expected = c(1.38, 1234.5, 3))
        saveRDS(d, "plain.rds"); class(d) <- c("tbl_df", "tbl", "data.frame"); saveRDS(d, "tibble.rds", compress = "xz")
        saveRDS(data.frame(observed = c(NA, 2L), expected = c(1, NA), row.names = c(37001L, 4L)), "gaps.rds")"""
    )
    assert_is_the_table(mapcore.read("plain.rds"))
    assert_is_the_table(mapcore.read("tibble.rds"))
    gaps = mapcore.read("gaps.rds")
    assert_array_equal([gaps.observed, gaps.expected], [[np.nan, 2], [1, np.nan]])
    assert gaps.ids.tolist() == ["37001", "4"]


def test_the_sheet_with_the_data_is_found(refused):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    for title, count in (("2019", 3), ("2020", 4)):
        sheet = book.create_sheet(title)
        for row in (["id", "observed", "population"], [4013, count, 100]):
            sheet.append(row)
    book.save("book.xlsx")
    first = mapcore.read("book.xlsx")
    assert (first.ids[0], first.observed[0], "--layer" in first.notes[0]) == ("4013", 3, True)
    assert mapcore.read("book.xlsx", layer="2020").observed[0] == 4
    with refused("no sheet"):
        mapcore.read("book.xlsx", layer="2021")


def test_another_code_page_is_flagged_and_can_be_named(save):
    data = save("id,observed,expected\nŁódź,1,2\n".encode("cp1250"))
    assert "--encoding" in mapcore.read(data).notes[0]
    assert mapcore.read(data, encoding="cp1250").ids[0] == "Łódź"


@pytest.mark.parametrize("value", ["1,234", "1.234"])
def test_an_ambiguous_number_is_named(value, save, refused):
    data = save(f"id;observed;population\na;3;{value}\n")
    with refused(value, "row 2", "--decimal"):
        mapcore.read(data)
    read = {mark: mapcore.read(data, decimal=mark).population[0] for mark in ("point", "comma")}
    assert read == ({"point": 1234, "comma": 1.234} if "," in value else {"point": 1.234, "comma": 1234})


def test_zero_missing_and_suppressed_stay_apart(save):
    cells = ["0", "", "NA", "Suppressed", "<5", "1-9", "<=3", "12 (Unreliable)"]
    data = save("observed,population\n" + "".join(f"{cell},100\n" for cell in cells))
    areas, gap = mapcore.read(data), [np.nan, np.nan]
    assert_array_equal(areas.observed, [0, *[np.nan] * 6, 12])
    assert_array_equal(areas.bounds, [gap, gap, gap, [0, 9], [0, 4], [1, 9], [0, 3], gap])
    assert mapcore.read(data, suppressed_range="1-15").bounds[3].tolist() == [1, 15]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,1,2\nb,-3,2\nc,-1,2", ("negative", "row 3 (id b), row 4 (id c)")),
        ("a,1,inf", ("infinite", "row 2 (id a)")),
        ("a,1,1e999", ("infinite",)),
        ("a,1,2\nb,1,2\na,2,2", ("repeats", "row 2 (id a), row 4 (id a)")),
        ("a,1,2\n,5,1", ("blank", "row 3")),
        ("a,many,2", ("'many' in row 2", "Suppressed")),
        ("a,-,2", ("'-' in row 2",)),
        ("a,1_000,2", ("'1_000'",)),
        ("a,09-Jan,2", ("'09-Jan'", "date")),
        ("a,1,<5", ("'<5'",)),
        ("a,1,2,5\nb,1,2", ("more cells", "row 2")),
        ("a,1,2,5\nb,1,2,7", ("more cells",)),
        ('"a,1,2\nb,1,2\nc,1,2', ("never closed", "row 2")),
        ('a,1,"2,5"\nb,1,2.5', ("mixes",)),
        ("", ("no rows",)),
    ],
)
def test_faults_are_refused_by_row(rows, words, save, refused):
    with refused("data.csv", *words):
        mapcore.read(save(f"id,observed,expected\n{rows}\n"))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "rds", "shp", "gpkg", "geojson", "csv"])
def test_damaged_files_are_refused(suffix, save, refused):
    with refused(f"bad.{suffix}"):
        mapcore.read(save(b"PK\x03\x04\x00\x01\xff" * 9, f"bad.{suffix}"))


def test_exposure_columns(save, refused):
    data = save("observed,expected,population\n1,2,300\n")
    assert mapcore.read(data).population is None
    assert mapcore.read(data, population="population").exposure[0] == 300
    with refused("--expected or --population", "births"):
        mapcore.read(save("observed,births\n1,2\n"))
    with refused("2 columns named 'observed'"):
        mapcore.read(save("observed,observed,expected\n1,2,3\n"))


COUNTIES = "".join(f"c{i},{i},{100 * i + i * i}\n" for i in range(1, 7))


@pytest.mark.parametrize(
    "rows",
    [
        "Scotland,21,2191\n" + COUNTIES,
        COUNTIES + "All,22,2191\n",
        COUNTIES.replace("c1,1,101", "c1,1,") + "Scotland,21,2191\n",
        COUNTIES.replace("c4", "North,6,614\nc4") + "South,15,1577\nScotland,21,2191\n",
    ],
    ids=["first", "a case of unknown residence", "a blank part", "subtotals"],
)
def test_totals_under_any_name_are_not_areas(rows, save):
    areas = mapcore.read(save("id,observed,population\n" + rows))
    assert areas.ids.tolist() == [f"c{i}" for i in range(1, 7)]
    assert "skipped" in areas.notes[0]


def test_an_area_as_large_as_the_rest_stays_if_its_count_differs(save):
    areas = mapcore.read(save(f"id,observed,population\nCity,40,2191\n{COUNTIES}"))
    assert (len(areas), "If it is their total" in areas.notes[0]) == (7, True)


def test_decimal_coordinates_do_not_settle_a_population(save, refused):
    with refused("1.234", "--decimal"):
        mapcore.read(save("id;observed;population;x;y\na;10;1.234;8.51;50.12\nb;3;950;8.6;50.2\n"))


def test_stata_labels_name_strata_but_do_not_replace_values():
    frame = pd.DataFrame({"id": [7, 7], "age": [1, 2], "observed": [0, 4], "population": [50, 60]})
    labels = {"id": {7: "Ayr"}, "age": {1: "0-39", 2: "40+"}, "observed": {0: "None"}}
    frame.to_stata("t.dta", value_labels=labels)
    areas = mapcore.read("t.dta", age="age")
    assert (areas.ids[0], areas.observed[0], areas.strata.labels[areas.strata.age][1]) == ("7", 4, "40+")


@pytest.mark.slow
@given(
    st.lists(st.integers(0, 10**11), min_size=1, max_size=6),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", "."), ("", ",")]),
    st.sampled_from([",", ";", "\t"]),
)
def test_any_regional_spelling_reads_back(save, hundredths, marks, delimiter):
    spelled = [f"{n / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]}) for n in hundredths]
    rows = [f'a{i}{delimiter}7{delimiter}"{text}"' for i, text in enumerate(spelled)]
    areas = mapcore.read(save("\n".join([delimiter.join(["id", "observed", "expected"]), *rows])))
    assert areas.expected.tolist() == [n / 100 for n in hundredths]


@given(st.text(alphabet='ab12,;\t"\n .-<é#', max_size=50), st.booleans())
def test_any_text_is_read_or_refused(save, body, with_header):
    with contextlib.suppress(mapcore.InputError):
        assert len(mapcore.read(save("id,observed,expected\n" * with_header + body))) > 0


def test_cases_and_controls(save, refused):
    records = mapcore.read(save("x,y,status\n0,0,Case\n1,1,control\n2,0,1\n3,1,\n"), case="status")
    counts = mapcore.read(save("observed,well\n2,5\n0,3\n"), controls="well")
    assert_array_equal([records.observed, records.population], [[1, 0, 1, np.nan], [1, 1, 1, 1]])
    assert (counts.population.tolist(), counts.case_control, records.case_control) == ([7, 3], True, True)
    with refused("is not a risk"):
        mapcore.fit("crude", counts)
    with refused("neither case nor control", "row 3"):
        mapcore.read(save("x,y,status\n0,0,1\n1,1,2\n"), case="status")
