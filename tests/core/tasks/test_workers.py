"""One job, two jobs and a Dask cluster give the same bytes, even if a worker dies."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import mapcore
from mapcore.posterior import Gamma

COMMANDS = [
    "fit eb-gamma example:lip --bootstrap 20",
    "fit npml long.csv --by period --bootstrap 5",
    "compare example:lip -m eb-gamma -m eb-local -m npml --folds 3",
    "simulate example:lip -m eb-gamma -m eb-local --replicates 4 --pattern mixed",
    "report long.csv --by period -m eb-global -m smr",
]


@pytest.fixture(autouse=True)
def long_table():
    lip = mapcore.read("example:lip")
    periods = [{"period": n, "id": lip.ids, "observed": lip.observed + n, "expected": lip.expected} for n in range(6)]
    pd.concat(map(pd.DataFrame, periods)).to_csv("long.csv", index=False)


@pytest.fixture(scope="module")
def cluster(lacking, tmp_path_factory):
    """A scheduler and three worker processes on loopback. Nothing restarts a worker that dies."""
    try:
        import distributed
    except ImportError:
        lacking("Dask is not installed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_port=0, **local) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--host", "127.0.0.1", "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        folder = tmp_path_factory.mktemp("workers")
        workers = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(3)]
        try:
            scheduler.wait_for_workers(3, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def written(cli, command, flags):
    name = "out.html" if command.startswith("report") else "out.json"
    assert cli(f"{command} {flags} -o {name}").exit_code == 0
    return Path(name).read_bytes()


def dying(token, always=False):
    """A method that ends its process on the third period: once, by taking the token, or always."""

    def fit(areas, options, settings):
        if areas.observed.min() == 2 and token.exists():
            if not always:
                token.unlink()
            os._exit(1)
        return Gamma(shape=areas.observed + 1, rate=areas.exposure)

    return mapcore.Method(name="dying", summary="", fit=fit)


def check_survival(**where):
    atlas, token = mapcore.read("long.csv", by="period"), Path("token").resolve()
    calm = mapcore.fit(dying(token), atlas)
    token.touch()
    fit = mapcore.fit(dying(token), atlas, **where)
    assert not token.exists()
    assert fit.summary["converged"]
    pd.testing.assert_frame_equal(fit.areas, calm.areas, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_two_jobs_change_nothing(command, cli):
    assert written(cli, command, "--jobs 2") == written(cli, command, "")


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_cluster_changes_nothing(command, cli, cluster):
    assert written(cli, command, f"--scheduler {cluster[0]}") == written(cli, command, "")


def test_a_cluster_survives_the_loss_of_a_worker(cluster):
    address, workers = cluster
    check_survival(scheduler=address)
    deadline = time.monotonic() + 30
    while all(worker.poll() is None for worker in workers) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert sum(worker.poll() is not None for worker in workers) == 1


@pytest.mark.slow
def test_local_jobs_survive_the_loss_of_a_worker():
    check_survival(jobs=2)


@pytest.mark.slow
def test_a_group_that_always_kills_its_worker_fails_alone():
    token = Path("token").resolve()
    token.touch()
    groups = mapcore.fit(dying(token, always=True), mapcore.read("long.csv", by="period"), jobs=2).tables["groups"]
    assert groups["converged"].tolist() == [True, True, False, True, True, True]
    assert "worker process died" in groups["error"][2]


def test_an_address_without_a_scheduler_is_bad_input(cli, cluster):
    result = cli("fit eb-gamma example:lip --bootstrap 5 --scheduler nonsense://")
    assert (result.exit_code, "no Dask scheduler" in result.stderr) == (2, True)
