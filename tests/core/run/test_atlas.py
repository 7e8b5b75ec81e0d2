import json
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import mapcore
from mapcore.posterior import Gamma


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([["lung", "skin"], ["f", "m"], list("abcdefgh")], names=["cause", "sex", "id"])
    table = rows.to_frame(index=False).assign(expected=rng.uniform(5, 30, 32).round(2), x=list(range(8)) * 4, y=0)
    table["observed"] = rng.poisson(table["expected"] * rng.gamma(4, 0.25, 32))
    table.to_csv("long.csv", index=False)
    return table


def logged(areas, options, settings):
    """Notes each call in a file, and stops like Ctrl-C at the call that another file names."""
    with Path("calls").open("a") as calls:
        calls.write(".")
    if Path(f"stop{len(Path('calls').read_text())}").exists():
        raise KeyboardInterrupt
    return Gamma(shape=areas.observed + 1, rate=areas.exposure)


LOGGED = mapcore.Method(name="logged", summary="", fit=logged)


def calls_made(source="long.csv", method=LOGGED, **options):
    Path("calls").write_text("")
    fit = mapcore.fit(method, mapcore.read(source, by=["cause", "sex"]), resume="kept", **options)
    return len(Path("calls").read_text()), fit


def test_each_group_is_fitted_as_it_would_be_alone(table):
    flags = {"neighbors": "knn:2", "crs": "planar"}
    fit = mapcore.fit("eb-local", mapcore.read(table.sample(frac=1, random_state=1), by=["cause", "sex"], **flags))
    assert list(fit.areas)[:3] == ["cause", "sex", "id"]
    assert len(fit.tables["groups"]) == 4
    for key, rows in table.groupby(["cause", "sex"]):
        own = fit.areas.set_index(["cause", "sex"]).sort_index().loc[key].sort_values("id").reset_index(drop=True)
        assert_frame_equal(own, mapcore.fit("eb-local", mapcore.read(rows, **flags)).areas)


def test_rates_are_judged_against_their_own_group(table):
    table = table.rename(columns={"expected": "population"})
    table["observed"] *= np.where(table["cause"] == "lung", 50, 1)
    fit = mapcore.fit("crude", mapcore.read(table, by=["cause", "sex"]))
    sums = table.groupby(["cause", "sex"])[["observed", "population"]].transform("sum")
    assert ((fit.verdicts() == "high") == (fit.areas["lower"] > sums["observed"] / sums["population"])).all()


def test_an_area_without_a_row_in_one_group_is_missing_there(table):
    areas = mapcore.fit("smr", mapcore.read(table.drop(index=0), by=["cause", "sex"])).areas
    assert len(areas) == 32
    assert areas[areas["estimate"].isna()][["cause", "sex", "id", "note"]].values.tolist() == [
        ["lung", "f", "a", "no data"]
    ]


def test_a_failing_group_is_reported_and_the_others_kept(table, cli):
    table.loc[9, "observed"] = -1
    table.to_csv("long.csv", index=False)
    result = cli("fit eb-gamma long.csv --by cause --by sex -o out.json")
    assert result.exit_code == 3
    assert "The group cause lung, sex m failed" in result.stderr
    fit = mapcore.Fit.read("out.json")
    assert fit.areas["estimate"].notna().sum() == 24
    assert fit.tables["groups"]["converged"].tolist() == [True, False, True, True]
    assert sorted(path.name for path in Path().iterdir()) == ["long.csv", "out.json"]


def test_if_every_group_fails_the_input_is_bad(table, cli):
    result = cli("fit eb-local long.csv --by cause --by sex")
    assert (result.exit_code, "needs neighbours" in result.stderr) == (2, True)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "json", "rds", "gpkg", "geojson", "png"])
def test_every_format_takes_an_atlas(table, cli, suffix):
    assert cli(f"fit npml long.csv --by cause --by sex --crs EPSG:27700 -o out.{suffix}").exit_code == 0
    if read := {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet, "gpkg": geopandas.read_file}.get(
        suffix
    ):
        options = {"gpkg": {"layer": "areas"}, "xlsx": {"engine": "openpyxl"}}.get(suffix, {})
        keys = ["cause", "sex", "id", "observed"]
        assert read(f"out.{suffix}", **options)[keys].values.tolist() == table[keys].values.tolist()


def test_commands_take_an_atlas(table):
    study = mapcore.run("compare", mapcore.read(table[table["sex"] == "f"], by="cause"), ["smr", "eb-global"])
    alone = mapcore.run("compare", mapcore.read(table[16:24]), ["smr", "eb-global"])
    assert_frame_equal(
        study.tables["methods"][2:].drop(columns="cause").reset_index(drop=True), alone.tables["methods"]
    )


def test_an_interrupted_run_resumes_without_redoing_finished_groups(table):
    Path("stop3").touch()
    with pytest.raises(KeyboardInterrupt):
        calls_made()
    calls, resumed = calls_made()
    assert calls == 2
    Path("stop3").unlink()
    shutil.rmtree("kept")
    calls, fresh = calls_made()
    assert calls == 4
    for name, fit in (("resumed", resumed), ("fresh", fresh)):
        fit.write(f"{name}.json")
    assert Path("resumed.json").read_bytes() == Path("fresh.json").read_bytes()


@pytest.mark.slow
def test_work_from_other_data_options_or_code_is_never_reused(table):
    assert [calls_made()[0], calls_made()[0]] == [4, 0]
    assert calls_made(level=0.9)[0] == calls_made(seed=2)[0] == calls_made(suppress_below=3)[0] == 4
    assert calls_made(table.assign(observed=table["observed"] + (table.index == 0)))[0] == 1
    assert calls_made(table.assign(x=table["x"] * 2))[0] == 4
    assert calls_made(method=mapcore.Method(name="logged", summary="", fit=lambda *given: logged(*given)))[0] == 4


def test_a_damaged_checkpoint_is_done_again(table):
    calls_made()
    file = next(Path("kept").iterdir())
    file.write_bytes(file.read_bytes()[:100])
    assert calls_made()[0] == 1


def test_the_same_command_resumes_by_itself(table, cli, monkeypatch):
    command = "fit aggregate long.csv --by cause --by sex --neighbors knn:2 --crs planar --min-exposure 40 -o out.json"
    assert cli(command).exit_code == 0
    whole = json.loads(Path("out.json").read_bytes())
    Path("out.json").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("mapcore._cli.outputs.write", lambda *_, **__: exec("raise OSError('The disk is full')"))
        assert cli(command).exit_code == 1
    assert "Reused 4 finished groups" in cli(command).stderr
    assert json.loads(Path("out.json").read_bytes()) == whole
    assert not Path("out.json.partial").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by cuase", "Did you mean 'cause'"),
        ("--by id", "another role"),
        ("--by sex --where id=a,b --sum-over sex", "another role"),
        ("--by cause --by sex --as epitools::pois.exact", "nothing like --by"),
    ],
)
def test_bad_requests(table, cli, flags, message):
    result = cli(f"fit smr long.csv {flags}")
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["compare --folds 2 -o out.json", "simulate --replicates 2 -o out.json", "report -o out.html"]
)
def test_every_command_resumes(table, cli, command):
    line, output = (
        f"{command} long.csv --by cause --by sex -m smr -m eb-global --resume kept",
        Path(command.split()[-1]),
    )
    assert cli(line).exit_code == 0
    first = output.read_bytes()
    assert "Reused 4 finished groups" in cli(line).stderr
    assert output.read_bytes() == first
