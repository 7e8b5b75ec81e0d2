import gzip
import json
import pickle
import struct
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest

import mapcore
from mapcore._registry import registry

SECRET = 7.123456789


@pytest.fixture(scope="module")
def sids():
    return mapcore.read("example:sids")


@pytest.mark.slow
@pytest.mark.parametrize("method", [name for name, m in registry().methods.items() if not {"strata", "time"} & m.needs])
def test_hidden_rows_keep_nothing_that_depends_on_their_count(method, sids, required):
    plain = mapcore.fit(method, sids, **required(method))
    safe = mapcore.fit(method, sids, suppress_below=5, disclosure="display", **required(method))
    small = sids.observed < 5
    derived = safe.areas.columns.difference(["id", "name", "population", "expected", "region", "note"])
    assert safe.areas.loc[small, derived].isna().all(axis=None)
    assert set(safe.areas["note"][small]) == {"suppressed: count below 5"}
    pd.testing.assert_frame_equal(safe.areas[~small], plain.areas[~small], check_dtype=False)
    for table in safe.tables.values():
        if "area" in table:
            assert (
                table[table["area"].isin(sids.ids[small])]
                .drop(columns=["area", "population", "geometry", "note"], errors="ignore")
                .isna()
                .all(axis=None)
            )
    assert "checksum" not in safe.summary


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet", "rds", "gpkg", "geojson", "pickle"])
def test_no_file_holds_a_hidden_count(suffix, sids):
    areas = attrs.evolve(sids, observed=np.append(SECRET, sids.observed[1:]))

    def holds_secret(**options):
        fit, path = mapcore.fit("crude", areas, **options), Path(f"out.{suffix}")
        path.write_bytes(pickle.dumps(fit)) if suffix == "pickle" else fit.write(path)
        if suffix == "parquet":
            return SECRET in pd.read_parquet(path)["observed"].tolist()
        raw = path.read_bytes()
        raw = gzip.decompress(raw) if suffix == "rds" else raw
        raw = zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml") if suffix == "xlsx" else raw
        return any(form in raw for form in (b"7.12345678", struct.pack(">d", SECRET), struct.pack("<d", SECRET)))

    assert holds_secret()
    assert not holds_secret(suppress_below=10)


def test_r_views_hide_the_same_rows(sids):
    small = sids.observed < 5
    view = mapcore.fit("eb-local", sids, suppress_below=5).as_r("spdep::EBlocal")
    assert view[small].isna().all(axis=None)
    assert np.isnan(np.array(view.attrs["parameters"]["m"])[small]).all()
    assert mapcore.fit("probability-map", sids, suppress_below=5).as_r("spdep::choynowski")[small].isna().all(axis=None)


def test_a_small_total_hides_the_model_too(chain):
    fit = mapcore.fit("eb-global", chain([1, 2], [100, 100]), suppress_below=10)
    assert fit.parameters.empty
    assert "threshold" not in fit.summary["options"]


def test_a_single_hidden_count_is_warned_of(chain):
    with pytest.warns(mapcore.MapcoreWarning, match="Only one count is hidden"):
        mapcore.fit("crude", chain([1, 20, 0], [100, 100, 0]), suppress_below=10, disclosure="display")


def test_stored_notes_name_no_area(cli, save):
    data = save("id,observed,population\nsecret,3,0\nb,20,100\nc,2,100\n")
    assert "secret" in cli(f"fit crude {data} --suppress-below 5 --disclosure display -o out.json").stderr
    assert "secret" not in str(json.loads(Path("out.json").read_text())["summary"])


@pytest.mark.parametrize(
    ("rule", "verdicts"),
    [
        ("wonder", ["unreliable", "unreliable", "unreliable", "reliable"]),
        ("nchs", ["unreliable", "reliable", "reliable", "reliable"]),
        ("ons", ["withheld", "unreliable", "unreliable", "reliable"]),
    ],
)
def test_reliability_rules(rule, verdicts, chain):
    areas = mapcore.fit("crude", chain([9, 10, 19, 20, np.nan], [1000] * 5), reliability=rule).areas
    assert areas["reliability"][:4].tolist() == verdicts
    assert pd.isna(areas["reliability"][4])
    assert np.isnan(areas["estimate"][0]) == (rule == "ons")


def test_nchs_flags_a_wide_interval_despite_enough_cases(save):
    # Area a's rate rests on one case among ten old people.
    data = save("id,age,observed,population\na,0-64,11,90000\na,65+,1,10\nb,0-64,11,90000\nb,65+,1,9000\n")
    fit = mapcore.fit("direct", mapcore.read(data, age="age"), reliability="nchs")
    assert fit.areas["reliability"].tolist() == ["unreliable", "reliable"]


def test_neighbours_do_not_repeat_a_hidden_rate(chain):
    with pytest.warns(mapcore.MapcoreWarning, match="pools nearby areas"):
        fit = mapcore.fit("eb-local", chain([np.nan, 3, 20, 30, 2], [1000] * 5), suppress_below=5, disclosure="display")
    assert fit.areas["estimate"].isna().tolist() == [True, True, False, False, True]
    assert fit.tables["priors"]["mean"].isna().all()


def test_a_view_of_a_hidden_total_is_refused(chain, refused):
    with refused("--suppress-below"):
        mapcore.fit("eb-gamma", chain([1, 2, 0], [9, 9, 9]), suppress_below=5).as_r("MASS::glm.nb")


def test_reliability_judges_the_count_behind_an_estimate_in_every_table(sids):
    fit = mapcore.fit("aggregate", sids, reliability="ons")
    regions = fit.tables["regions"].set_index("region")
    assert (regions["reliability"] == "reliable").tolist() == (regions["observed"] >= 20).tolist()
    assert fit.areas["reliability"].tolist() == regions["reliability"][fit.areas["region"]].tolist()
    drawn = mapcore.fit("spatial-filter", sids, min_exposure=4000, reliability="ons").tables["grid"]
    assert 0 < (drawn["observed"] < 10).sum() == drawn["estimate"].isna().sum()


@pytest.mark.parametrize("method", ["smr", "eb-global", "eb-gamma", "eb-lognormal", "eb-local", "npml", "bym2"])
def test_nothing_tells_one_hidden_total_from_another(method, chain):
    for name, counts in (("none", [0, 0, 0, 0]), ("some", [0, 3, 0, 1])):
        mapcore.fit(method, chain(counts, [10, 20, 30, 40]), suppress_below=5).write(f"{name}.json")
    assert Path("none.json").read_bytes() == Path("some.json").read_bytes()
