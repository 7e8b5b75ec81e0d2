"""Grammars of single cells and flags, with their extreme values."""

from random import Random

# Some are decimal to Python's int, some only to str.isdigit, and some become digits when normalised.
_DIGITS = ("０１２３４５６７８９", "٠١٢٣٤٥٦٧٨٩", "०१२३४५६७८९", "⁰¹²³⁴⁵⁶⁷⁸⁹", "⓪①②③④⑤⑥⑦⑧⑨", "0፩፪፫፬፭፮፯፰፱")
_WHOLE = (0, 1, 12, 13, 53, 99, 150, 1599, 1600, 2199, 9999, 99_999, 2**31, 2**53 + 1, 2**63 - 1, 2**63, 10**30)
_NUMBERS = (
    *("-1", "-0", "+3", "0.5", "1e308", "-1e308", "1e309", "1e200", "1e-320", "1e-200", "inf", "-inf", "nan", "0x1F"),
    *("1_000", "1,234", "1.234,5", "1 234", "1'234", "1,2,3", "(5)", "5%", "1e", ".", "00", "2020.0", "9" * 400),
)
_MARKERS = ("", " ", "*", "-", "..", "NA", "Suppressed", "missing", "Unreliable", "Total", "All", "Unknown", "TRUE")
SIGNS = (*"\0\t\r\n\"',;|=#()[]\\/.-+<> \x1a\x1c\x85\xa0\u2028\ufeff\u200b\u0301ßİ½😀", "\r\n", '""', "..", "---")
_AGES = (
    *("{a}", "{a}-{b}", "{a} to {b} years", "{a}+", "<{a}", "<={a}", ">{a}", "[{a},{b})", "({a},{b}]", "[{a},Inf)"),
    *("{a} and over", "Y{a}-{b}", "Y_GE{a}", "{a} bis unter {b}", "{a}歳以上", "{a}.5", "{a}-Sep", "-{a}"),
)
_TIMES = (
    *("{y}", "{y}-{z}", "{y}/{z}", "{y}/{yy}", "{y}-{yy}", "{y}/{yy} - {z}/{z}", "{y}-Q{n}", "{y}H{n}", "{y}-W{n:02}"),
    *("{y}-{n:02}", "{y}{n:02}", "{y}-{n:02}-{d:02}", "{d}/{n}/{y}", "{n}/{d}/{yy}", "{y}{n:02}{d:02}", "Jan-{yy}"),
    *("Dec {y}", "FY{y}", "{n}", "{n}-{d}", "{y}{d}", "{y}-12-31", "01/01/{y}", "31/12/{y}", "{d}.{n}.{y}"),
)
_YEARS = (1, 100, 1599, 1600, 1601, 1900, 2199, 2200, 9998, 9999)


def whole(rng: Random) -> str:
    return respelt(str(rng.choice(_WHOLE) if rng.random() < 0.5 else rng.randrange(100)), rng)


def respelt(text: str, rng: Random, chance: float = 0.1) -> str:
    """Now and then in other digits, or very long."""
    if rng.random() > chance:
        return text
    if rng.random() < 0.3:
        return text + rng.choice(("9", "0", " ", ",", "=", "a", "(", "1-", "1,")) * rng.choice((30, 5000, 140_000))
    return text.translate(str.maketrans("0123456789", rng.choice(_DIGITS)))


def bound(rng: Random) -> str:
    return rng.choice(("<{}", "<={}", "{}-{}", "{} or fewer", "[{} to {}]", ">{}")).format(whole(rng), whole(rng))


def ages(rng: Random, count: int) -> list[str]:
    """Consecutive bands in one style."""
    style, first, width = rng.choice(_AGES), rng.choice((0, 0, 0, 1, 60, 145)), rng.choice((0, 1, *[5] * 6, 10**20))
    style = style if rng.random() < 0.5 else "{a}-{b}"
    starts = [first + step * width for step in range(count)]
    bands = [style.format(a=start, b=start + width - (rng.random() < 0.95)) for start in starts]
    return [*bands[:-1], rng.choice((bands[-1], f"{starts[-1]}+"))]


def times(rng: Random, count: int) -> list[str]:
    """Periods in one style, mostly in a run."""
    style, year = rng.choice(_TIMES), rng.choice((2019, 2019, 1600, 2197, rng.choice(_YEARS)))
    has_parts = "{n" in style and rng.random() < 0.7
    part, day, labels = rng.choice((1, 1, 9)), rng.choice((1, 13, 28, 28, 31)), []
    for _ in range(count):
        last = rng.choice(_YEARS) if rng.random() < 0.05 else year + 1
        labels.append(style.format(y=f"{year:04}", z=last, yy=f"{last % 100:02}", n=part, d=day))
        year, part = year + (not has_parts), part + has_parts
        if rng.random() < 0.05:
            year, part = rng.choice((year, *_YEARS)), rng.choice((0, 1, 4, 12, 52, 53))
    return labels


def cell(rng: Random) -> str:
    """Anything that a cell might hold."""
    kinds = (whole(rng), bound(rng), *map(rng.choice, (_NUMBERS, _NUMBERS, _MARKERS, _MARKERS, SIGNS)))
    return respelt(rng.choice((*kinds, *ages(rng, 1), *times(rng, 1))), rng)


def where(rng: Random, column: str, values: list[str]) -> str:
    def value() -> str:
        return rng.choice((rng.choice(values), rng.choice(values), cell(rng), *times(rng, 1)))

    wanted = rng.choice(("{}", "{},{}", "{}..{}", "{}..{}", "{}..", "..{}", "..", "", "{}..{},{}"))
    sign = rng.choice(("=", "=", "=", "=", "!=", "!=", "==", ">=", ""))
    return respelt(column, rng, 0.03) + sign + respelt(wanted.format(value(), value(), value()), rng, 0.05)


def declared(rng: Random, marker: str) -> str:
    return respelt(f"{marker}={rng.choice((whole(rng), bound(rng), cell(rng), 'suppressed', 'missing'))}", rng)


def period(rng: Random) -> str:
    return rng.choice(("day", "week", "month", "quarter", "year", "year", "2", "2", whole(rng)))
