import json

import pytest

TABLE = """code,name,year,age,deaths,residents
01,Alder,2020,0-64,3,900
01,Alder,2020,65+,20,100
02,Birch,2020,0-64,<5,500
02,Birch,2020,65+,7,80
01,Alder,2019,0-64,4,890
01,Alder,2019,65+,18,99
02,Birch,2019,0-64,1,510
02,Birch,2019,65+,9,70
,Total,2020,All ages,33,1580
"""
FLAGS = "--id code --observed deaths --population residents --age age"


@pytest.fixture
def inspect(cli):
    return lambda words, **more: json.loads(cli(f"inspect {words} --json", **more).stdout)


def test_the_accounts_the_map_and_the_guesses(inspect, save):
    graph = save("0 4 map id\n01 1\n02\n02 1\n01\n03 0\n04 0\n", "map.gal")
    found = inspect(f"{save(TABLE)} {FLAGS} --where year=2020 --neighbors {graph}")
    assert (found["rows_read"], found["rows_used"], found["areas"], found["observed"]) == (9, 4, 4, 23)
    assert [(e["code"], e["rows"], e["cases"], e["people"]) for e in found["left_out"]] == [
        ("where", 4, 32, 1569),
        ("total", 1, 33, 1580),
    ]
    assert (found["population"], found["suppressed"], found["strata"]) == (1580, 1, {"age": ["0-64", "65+"]})
    assert [found["map"][key] for key in ("links", "parts", "islands", "without_rows")] == [
        1,
        3,
        ["03", "04"],
        ["03", "04"],
    ]
    assert [(note["code"], note["flag"]) for note in found["notes"]] == [
        ("total", "--keep"),
        ("areas-without-rows", ""),
    ]
    assert [column["role"] for column in found["columns"]] == ["id", "name", "filter", "age", "observed", "population"]


def test_it_fits_nothing_and_says_each_thing_once(cli, save):
    result = cli(f"inspect {save(TABLE)} {FLAGS} --by year")
    assert (result.exit_code, result.stderr, result.stdout.count("skipped the total")) == (0, "", 1)


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (TABLE, "--id code --population residents --observed deaths --where year=2020 --age age"),
        ("id,observed,expected\na,1,2\n", ""),
        (
            "Kreis;Einwohner;Todesfälle\nA;9000;5\nB;700;1\n",
            "--id Kreis --population Einwohner --observed 'Todesfälle'",
        ),
        ("town,pop,2018,2019,2020\nA,900,1,2,3\nB,700,4,5,6\n", "--id town --wide time --population pop"),
    ],
)
def test_the_proposed_command_runs(table, flags, inspect, cli, save):
    command = inspect(save(table))["command"]
    assert command == f"mapcore fit eb-gamma data.csv {flags}".strip()
    assert cli(command.removeprefix("mapcore ")).exit_code == 0


def test_without_people_it_still_counts_the_cases(inspect):
    found = inspect("-", stdin="county,deaths\nA,5\nB,7\nTotal,12\n")
    assert (found["areas"], found["observed"], found["population"]) == (2, 12, None)
    assert "--population-file" in found["command"] and "--population" in found["problem"]


def test_a_list_of_cases_is_accounted_for_by_its_rows(inspect, save):
    people = save("town,age,population\nA,0-49,90\nA,50+,80\nB,0-49,70\nB,50+,60\n", "people.csv")
    cases = save("case,town,age\n1,A,20\n2,A,20\n3,A,\n4,A,71.5\n5,A,\n")
    assert "--count-rows" in inspect(cases)["command"]
    found = inspect(f"{cases} --count-rows --id town --age age --population-file {people}")
    assert (found["rows_read"], found["rows_used"], found["left_out"][0]["rows"], found["observed"]) == (5, 3, 2, 3)
    assert (found["columns"][0]["distinct"], found["population_file"]["people_used"]) == (5, 300)


def test_with_flags_a_refusal_is_that_of_a_fit(cli, save):
    result = cli(f"inspect {save(TABLE)} --observed deaths")
    assert (result.exit_code, "--population" in result.stderr) == (2, True)
