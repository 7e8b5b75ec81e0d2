"""A large file is parsed in another way than a small one, and must give the same table."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mapcore
from mapcore_tables.files import delimited
from mapcore_tables.files.load import load_sheet

ROWS = [f"a{number},Name {number},{number % 7},{100 + number}" for number in range(300)]
ODD_LINES = [
    *("", ",,,", "id,name,observed,population", "# a comment", 'b,"Alder, ZZ",1,9', 'c,"two\nlines",1,9', "d,short"),
    *(
        "e,long,1,9,5",
        'f, "spaced, quote",1,9',
        " g , Åre , 1 , 9 ",
        'h,"unclosed,1,9',
        "\ufeffid,name,observed,population",
    ),
]


def outcome(name):
    try:
        sheet = load_sheet(name, ["observed"])
    except mapcore.InputError as error:
        return str(error)
    return sheet.frame.index.tolist(), {column: sheet.text(column).tolist() for column in sheet.columns()}


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(0, 300), st.sampled_from(ODD_LINES)), max_size=2),
    st.sampled_from(["", "Deaths by area\n\n", "sep=,\n"]),
    st.sampled_from(["", "\nSource: the registry\n"]),
    st.sampled_from(["\n", "\r\n", "\r", ",\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_both_ways_agree(save, odd, title, footer, end, encoding):
    rows = list(ROWS)
    for position, line in odd:
        rows.insert(position, line)
    text = title + end.join(["id,name,observed,population", *rows, ""]) + footer
    name = save(text.encode(encoding, errors="ignore"))
    careful = outcome(name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "LARGE", 2000)
        assert outcome(name) == careful


def test_a_regular_large_file_is_not_split_in_python(save, monkeypatch):
    monkeypatch.setattr(delimited, "LARGE", 2000)
    monkeypatch.setattr(delimited.Delimited, "rows", None)
    text = "\n".join(["id,name,observed,population", *ROWS])
    assert mapcore.read(save(gzip.compress(text.encode()), "data.csv.gz")).population.tolist() == [*range(100, 400)]
