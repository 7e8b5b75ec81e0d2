"""No mistake, crash or slip of units costs more than one clear message."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import attrs
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xlsxwriter

import mapcore
from mapcore._cli import outputs
from mapcore._contracts.options import Settings
from mapcore._registry import registry
from mapcore._run import groups as grouped
from mapcore._tasks import checkpoints
from mapcore.numerics import compiled
from mapcore_plugins.methods.any_method import bootstrap

posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs signals and resource limits.")


@pytest.fixture
def groups(save):
    return save("id,fid,observed,expected\n" + "".join(f"{i},{g},{i * g % 13},5\n" for g in (1, 2) for i in range(9)))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("-o a.png --legend model -o a.json", "--legend"),
        ("-o a.csv --table paramters", "'parameters'"),
        ("-o a.png --panel nope", "'nope'"),
        ("-o a.nc", "no draws"),
        (f"-o {'a' * 300}.csv", "too long"),
    ],
)
def test_a_wrong_output_is_refused_before_the_work(cli, monkeypatch, flags, words):
    monkeypatch.setattr(bootstrap, "bootstrapped", lambda *_: pytest.fail("The work began."))
    result = cli(f"fit eb-gamma example:sids --bootstrap 1000 {flags}")
    assert result.exit_code == 2 and words in result.stderr and not list(Path().iterdir())


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="It needs a folder that even root cannot write.")
def test_an_unwritable_folder_is_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr(bootstrap, "bootstrapped", lambda *_: pytest.fail("The work began."))
    assert "Cannot write /proc/a.csv" in cli("fit eb-gamma example:lip --bootstrap 9 -o /proc/a.csv").stderr


def test_a_mistake_found_after_the_work_spares_the_other_outputs_and_the_result(cli, monkeypatch):
    assert cli("fit smr example:sids -o a.png --panel nope -o a.csv").exit_code == 2
    assert [path.name for path in Path().iterdir()] == ["a.csv"]
    monkeypatch.setattr(outputs, "WORTH_KEEPING", 0)
    result = cli("fit smr example:sids -o b.csv --table paramters")
    (kept,) = Path().glob("b-kept-*.json")
    assert kept.name in result.stderr and len(mapcore.Fit.read(kept).areas) == 100


def test_a_run_removes_only_its_own_groups_and_survives_the_loss_of_their_folder(cli, groups, monkeypatch):
    checkpoints.save("a.csv.partial", other := "f" * 64, {"of": "another run"})
    assert cli(f"fit smr {groups} --by fid -o a.csv").exit_code == 0
    assert [path.stem for path in Path("a.csv.partial").iterdir()] == [other]
    attempt = grouped._attempt
    monkeypatch.setattr(grouped, "_attempt", lambda *given: (shutil.rmtree("b.csv.partial"), attempt(*given))[1])
    assert cli(f"fit smr {groups} --by fid -o b.csv").exit_code == 0 and len(pd.read_csv("b.csv")) == 18


@pytest.mark.slow
@posix_only
def test_workers_end_when_their_parent_is_killed(save):
    script = """import os, time
from mapcore._tasks.workers import local_workers
def work():
    print(os.getpid(), flush=True)
    time.sleep(600)
with local_workers(2) as workers:
    list(workers.finished({0: work}))
"""
    with subprocess.Popen(
        [sys.executable, save(script, "run.py")], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.send_signal(signal.SIGKILL)
        # The pipe closes when the last process that inherited it has ended.
        assert parent.communicate(timeout=120)[0] == b""


@pytest.mark.slow
@posix_only
def test_a_full_disk_gets_one_message_that_names_each_file(save):
    names = [f"a.{extension}" for extension in ("csv", "xlsx", "gpkg", "geojson", "pdf", "rds", "nc")]
    script = """import resource
from mapcore._cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
main()
"""
    # Without -B, the limit would leave half-written bytecode behind.
    command = [sys.executable, "-B", save(script, "run.py"), "fit", "bym2", "example:sids", "--draws", "50"]
    done = subprocess.run([*command, *(f"-o{name}" for name in names)], capture_output=True, text=True)
    (message,) = [line for line in done.stderr.splitlines() if not line.startswith("Note:") and "font" not in line]
    assert done.returncode == 1 and all(f"Cannot write {name}" in message for name in names)
    assert not list(Path().glob("a.*")) and not list(Path().glob(".mapcore*"))


def test_lack_of_memory_gets_a_remedy(cli, monkeypatch):
    monkeypatch.setattr(mapcore.numerics.Places, "nearest", lambda *_: np.empty(2**58))
    result = cli("fit eb-local example:sids --neighbors knn:3")
    assert result.exit_code == 1 and "not enough memory" in result.stderr


def test_code_is_compiled_where_it_cannot_be_cached():
    # numba can no more cache a function without a file than one on a read-only disk.
    scope = {}
    exec("def double(x): return 2 * x", scope)
    assert compiled()(scope["double"])(4) == 8


def test_notes_appear_before_the_work(cli, monkeypatch):
    seen = []
    monkeypatch.setattr("click.echo", lambda text, **_: seen.append(text))
    monkeypatch.setattr(bootstrap, "bootstrapped", lambda _, __, result, ___: seen.append("work") or result)
    cli("fit eb-gamma example:sids --bootstrap 9 --where NAME!=Ashe --neighbors distance:5000 -o a.csv")
    assert ["Check its unit" in text for text in seen[: seen.index("work")]].count(True) == 1


def test_every_amount_of_work_has_a_limit():
    # The map itself bounds these, or they set no work.
    others = {
        "seed",
        "suppress_below",
        "nearest",
        "max_areas",
        "max_duration",
        "cases",
        "regions",
        "order",
        "scored_folds",
    }
    owners = [*registry().methods.values(), *(c for c in registry().commands.values() if hasattr(c, "options"))]
    fields = [field for options in (Settings, *(o.options for o in owners)) for field in attrs.fields(options)]
    assert {f.name for f in fields if f.type in (int, int | None) and not f.metadata["below"]} <= others


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("random-partition", {"partitions": 10**9}, "below 10,000,000"),
        ("eb-gamma", {"bootstrap": 999_999}, "The limit there is 25,000"),
        ("bym2", {}, "at most 750"),
        ("eb-car", {}, "at most 750"),
    ],
)
def test_too_much_work_is_refused_with_its_limit(chain, refused, method, options, words):
    with refused(words):
        mapcore.fit(method, chain(np.ones(2000), np.ones(2000) * 99, neighbors=1 - np.eye(2000)), **options)


def test_a_far_stray_cell_is_found_before_the_sheet_is_loaded(refused):
    with xlsxwriter.Workbook("far.xlsx") as book:
        for name in ("near", "far"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["observed", "expected"])
            sheet.write_row(1, 0, [3, 2])
        sheet.write("CA1000000", "stray")
    with refused("'far'", "CA1000000"):
        mapcore.read("far.xlsx")
    assert mapcore.read("far.xlsx", layer="near").observed.tolist() == [3]


@pytest.mark.parametrize("name", ["fid", "geom", "Estimate"])
def test_a_group_may_have_a_name_that_geopackage_has(cli, groups, save, name):
    save(Path(groups).read_text().replace("fid", name))
    assert cli(f"fit smr {groups} --by {name} -o a.gpkg").exit_code == 0
    assert geopandas.read_file("a.gpkg", layer="areas")[f"by_{name}"].tolist() == ["1"] * 9 + ["2"] * 9


@pytest.mark.parametrize(
    ("text", "is_formula"), [("+1+1", True), ("@SUM(1)", True), ("-2+3", True), ("-2.5", False), ("-", False)]
)
def test_what_a_spreadsheet_would_run_is_warned_of(cli, text, is_formula):
    assert (
        "formula" in cli("fit smr - -o a.csv", f"id,name,observed,expected\n1,{text},3,2\n2,b,5,4\n").stderr
    ) == is_formula


def test_geojson_follows_rfc_7946_or_says_why_not(cli):
    assert cli("fit crude example:sids -o a.geojson").exit_code == 0
    content = json.loads(Path("a.geojson").read_text())
    rings = shapely.get_exterior_ring(
        shapely.get_parts([shapely.geometry.shape(f["geometry"]) for f in content["features"]])
    )
    assert "crs" not in content and len(rings) == 108 and shapely.is_ccw(rings).all()
    assert (
        "no known system" in cli("fit smr - -o b.geojson", "observed,expected,x,y\n3,2,500,700\n5,4,900,800\n").stderr
    )


@pytest.mark.slow
def test_r_gets_draws_by_position(rscript):
    mapcore.fit("bym2", mapcore.read("example:sids"), draws=20).write("d.rds", table="draws")
    said = rscript('d <- readRDS("d.rds"); cat(length(posterior::as_draws_rvars(d)$risk), attr(d, "areas")[1])')
    assert said == "100 37009"
