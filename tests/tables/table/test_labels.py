"""The parsers of ages, periods, markers and tests."""

import datetime
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mapcore
from mapcore_tables.meaning.ages import parse_band, read_bands
from mapcore_tables.meaning.markers import Markers, parse_bounds
from mapcore_tables.meaning.periods import overlap, read_periods
from mapcore_tables.meaning.where import Test as Where
from mapcore_tables.meaning.where import matching


@pytest.mark.parametrize(
    ("band", "labels"),
    [
        ((5, 15), ["From 5 to 14 years", "De 5 a 14 años", "de 5 à 14 ans", "5 bis unter 15 Jahre", "5 tot 15 jaar"]),
        ((5, 15), ["５～１４歳", "A05-A14", "5-14 lat", "от 5 до 14 лет", "Entre 5 y 14 años", "5 t/m 14"]),
        ((80, math.inf), ["De 80 anos ou mais", "80 y más", "80 ans et plus", "80 Jahre und älter", "80歳以上"]),
        ((80, math.inf), ["80 e oltre", "ab 80", "80 years or over", "A80+", "80-"]),
        ((0, 1), ["Menor 1 ano", "Menores de 1 año", "moins de 1 an", "unter 1 Jahr", "1歳未満", "Less than 1 year"]),
        (None, ["0 a 6 dias", "7-11 months", "2019", "2015-2019"]),
    ],
)
def test_ages_in_other_languages(band, labels):
    assert [parse_band(label) for label in labels] == [band] * len(labels)


@pytest.mark.parametrize(
    ("labels", "ends"),
    [
        (["0", "1", "5", "15", "65"], [1, 5, 15, 65, math.inf]),
        (["15", "20", "25"], [20, 25, 30]),
        (["0-5", "5-10", "10+"], [5, 10, math.inf]),
        (["30", "31", "32"], [31, 32, 33]),
    ],
)
def test_bands_that_only_make_sense_together(labels, ends):
    assert [beyond for _, beyond in read_bands(labels)[0].values()] == ends


@pytest.mark.parametrize(
    ("labels", "first", "last"),
    [
        (["2019", "2019.0", "2019 (provisional)", "2019年"], "2019-01-01", "2019-12-31"),
        (["2015-2019", "2015 - 19", "2015 to 2019", "2015–2019"], "2015-01-01", "2019-12-31"),
        (["2019/20", "2019/2020", "2019-20"], "2019-04-01", "2020-03-31"),
        (["2019/20 - 21/22"], "2019-04-01", "2022-03-31"),
        (["2020-02", "2020/02", "2020/Fev", "Feb 2020", "2020M02"], "2020-02-01", "2020-02-29"),
        (["2020-Q2", "Q2 2020"], "2020-04-01", "2020-06-30"),
        (["2021-W01"], "2021-01-04", "2021-01-10"),
        (["2020-02-27", "2020-02-27T00:00:00Z", "27.02.2020", "27/2/20"], "2020-02-27", "2020-02-27"),
        (["2/27/20"], "2020-02-27", "2020-02-27"),
    ],
)
def test_periods(labels, first, last):
    start, end = (datetime.date.fromisoformat(day).toordinal() for day in (first, last))
    assert read_periods(labels) == dict.fromkeys(labels, (start, end + 1))


@pytest.mark.parametrize(
    ("labels", "certain"),
    [
        (["2010-12", "2011-13"], True),
        (["2019", "2019-2021"], True),
        (["2019-2020", "2020-2021"], False),
        (["2010-11", "2010-12", "2011-01"], None),
        (["2019/20", "2020/21"], None),
        (["2010-2014", "2015-2019"], None),
    ],
)
def test_overlaps(labels, certain):
    assert (overlap(read_periods(labels)) or [None])[-1] is certain


@pytest.mark.parametrize(
    ("bounds", "texts"),
    [
        (
            (0, 4),
            ["<5", "< 5", "≤4", "4 or fewer", "Fewer than 5", "menos de 5", "moins de 5 cas", "5未満", "[<5]", "＜５"],
        ),
        ((1, 4), ["1-4", "1 – 4", "1 to 4", "between 1 and 4", "entre 1 y 4", "1～4"]),
        (None, ["<0", "4-1", ">5", "5+", "*", "few"]),
    ],
)
def test_words_that_state_a_bound(bounds, texts):
    assert [parse_bounds(text) for text in texts] == [bounds] * len(texts)


@given(
    st.text("0129-+<=.,/ ()aqwy!*", max_size=14), st.lists(st.text("0129-/ .w", max_size=10), min_size=1, max_size=4)
)
def test_any_text_is_parsed_or_refused(text, levels):
    assert all(start < end for start, end in read_periods([text, *levels]).values())
    assert all(first < beyond for first, beyond in read_bands([text, *levels])[0].values())
    try:
        meaning = Markers.of({}, [text], None).count(text.partition("=")[0])
        assert meaning is None or not meaning[0] > meaning[1]
    except mapcore.InputError as error:
        assert "--cell" in str(error)
    try:
        assert all(
            len(matching(value, levels, False)[0]) == len(levels) for value in Where.parse(f"a={text}").values(levels)
        )
    except mapcore.InputError as error:
        assert "--where" in str(error)
