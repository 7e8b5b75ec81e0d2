import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import mapcore
from mapcore._output.terminal import readable
from mapcore_tables.flags import data_flags


@pytest.mark.slow
@pytest.mark.parametrize("command", ["--help", "methods", "methods npml --json", "plugins", "fit eb-car --help"])
def test_listings_import_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "mapcore", *command.split()], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "click" in imported
    assert not imported & {"numpy", "scipy", "pandas", "numba", "matplotlib"}


def test_a_pipe_gets_full_precision_and_no_messages(cli):
    result = cli("fit smr example:sids")
    assert (
        result.table["estimate"].tolist() == mapcore.fit("smr", mapcore.read("example:sids")).areas["estimate"].tolist()
    )
    assert result.stderr.startswith("Note: Expected counts")


def test_standard_input(cli):
    assert cli("fit crude - --per 100", stdin="id,observed,population\na,3,50\n").table["estimate"][0] == 6


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit eb-gama example:lip", "Did you mean 'eb-gamma'"),
        ("methods npmle", "Did you mean 'npml'"),
        ("fti smr", "Did you mean 'fit'"),
        ("fit smr example:lips", "Did you mean 'lip'"),
        ("fit smr example:sids --observed SID47", "Did you mean 'SID74'"),
        ("fit smr bad.cvs", "Did you mean 'bad.csv'"),
        ("fit smr bad.csv", "'observed' is negative in row 3 (id b). Correct it"),
        ("fit smr bad.csv --observed other --neighbors map.gal", "not in map.gal: b."),
        ("fit eb-local example:berlin", "needs neighbours"),
        ("fit smr example:lip -o map.png", "--geometry"),
        ("fit smr example:lip -o out.xls", "Did you mean '.xlsx'"),
        ("fit smr example:lip -o nowhere/out.csv", "folder does not exist"),
        ("fit smr example:lip --as spdep::EBest", "belongs to eb-global"),
        ("fit eb-gamma example:lip --estimation ml --as DCluster::empbaysmooth", "--estimation moments"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, words, cli, save):
    save("id,observed,expected,other\na,1,2,1\nb,-1,2,1\n", "bad.csv")
    save("0 2 layer id\na 1\nc\nc 1\na\n", "map.gal")
    result = cli(command)
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert words in result.stderr


def test_no_output_is_written_if_another_cannot_be(cli):
    assert cli("fit smr example:lip -o good.csv -o map.png").exit_code == 2
    assert not Path("good.csv").exists()


def test_a_view_chooses_the_options_that_match_it(cli):
    result = cli("fit eb-gamma example:lip --as DCluster::empbaysmooth -o out.json")
    assert "--estimation moments" in result.stderr
    # Clayton and Kaldor's moment estimate; maximum likelihood gives 1.876.
    assert json.loads(Path("out.json").read_text())["nu"] == pytest.approx(1.6351, abs=1e-4)


def test_data_flags_are_the_arguments_of_read():
    names = [option.name for option in data_flags()]
    assert sorted(names) == sorted(list(inspect.signature(mapcore.read).parameters)[1:])


def test_methods_and_examples_are_described(cli):
    entry = json.loads(cli("methods eb-local --json").stdout)
    assert (entry["needs"], entry["options"][0]["choices"]) == (["neighbors"], ["geoda", "spdep"])
    assert "--variant geoda|spdep" in cli("methods eb-local").stdout
    assert cli("examples").stdout.count("Source:") == 4


def test_the_terminal_table_is_short_and_readable(random_map):
    lines = readable(mapcore.fit("eb-gamma", mapcore.read("example:sids"), per=1000)._contents()).splitlines()
    assert lines[1].split()[:5] == ["37009", "Ashe", "1", "1091", "0.917"]
    assert lines[-1].startswith("eb-gamma: rate per 1,000, 95% intervals, exceedance over 2.021")
    assert "470 more rows" in readable(mapcore.fit("smr", random_map(500, 0))._contents())
