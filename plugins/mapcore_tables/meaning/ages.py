"""Age bands, matched by meaning. A band is (first age, first age beyond it)."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence

from mapcore import InputError
from mapcore.toolkit import listing
from mapcore_tables.files.labels import folded
from mapcore_tables.meaning.markers import looks_like_date
from mapcore_tables.meaning.words import is_total, is_unknown

Band = tuple[float, float]

_MOST_CODES = 25
_OLDEST = 150
# From here up, the last of bands that are named by their first year has no end.
_OLD = 60
_FILLER = (
    r"(?<![^\W\d_])(?:aged?s?|agegroup|years?|yrs?|old|of|x|from|between|anos?|ans?|jahr(?:en?)?|jahrige|jaar|"
    r"anni|anno|ar|lata?|let|лет|года?|vuotta|ev|eves|yas|ani|anys|de|di|da|von|van|od|от|entre)(?![^\W\d_])|"
    r"[歳才岁세]|^[ya](?=[\d ])|(?<=-)a(?=\d)"
)
_AND = "and|or|&|y|o|e|ou|et|und|oder|en|og|och|eller|i|и|ja|a|es|ve|si|及"
_MORE = "over|older|above|more|up|mas|mais|plus|mehr|alter|oltre|piu|ouder|meer|derover|aldre|wiecej|старше|более|"
_MORE += "eldre|mer|yli|vice|tobb|felett|uzeri|peste|mes|以上"
# Other ways to say what the forms below say in English.
_SAME = (
    (r"(?<=\d) ?(?:bis unter|tot) ?(?=\d)", " to under "),
    (r"(?<=\d) ?(?:~|through|thru|and|a|al|ate|bis|t/m|till?|do|до|y|e|et|und) ?(?=\d)", "-"),
    (r"^(?:younger than|menor(?:es)?|menos|moins|unter|meno|jonger dan|ponizej|моложе|до)(?: que)?", "<"),
    (r"^(?:<|under|less than) ?(?:one|un|d'un|une|um|einem)$|^infants?$|^(?:0 ?- ?11|< ?12) months$", "<1"),
    (r"^(?:up to|ate|hasta|fino a|bis)", "<="),
    (r"^(?:older than|mas|mais|mayor(?:es)?|plus|uber|piu|powyzej|старше)(?: que)? ?(?=\d)", ">"),
    (r"^ab ?(?=\d)", ">="),
    (r"(\d+) ?(?:未満|미만)", r"<\1"),
    (rf"(?<=\d) ?(?:(?:{_AND})? ?(?:{_MORE})|(?:{_AND}) ?\+|이상|-|~|p)$", "+"),
)
_FORMS = (
    (r"(\d+) ?(?:-|to| ) ?(\d+)", lambda first, last: (first, last + 1)),
    (r"(\d+) ?(?:-|to) ?(?:<|under) ?(\d+)", lambda first, beyond: (first, beyond)),
    (r"\[(\d+), ?(\d+)\)", lambda first, beyond: (first, beyond)),
    (r"\[(\d+), ?(\d+)\]", lambda first, last: (first, last + 1)),
    (r"\((-?\d+), ?(\d+)\]", lambda before, last: (max(before + 1, 0), last + 1)),
    (r"(?:<|under|less than|below|lt) ?(\d+)", lambda beyond: (0, beyond)),
    (r"(?:<=|≤) ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)", lambda last: (0, last + 1)),
    (r"(\d+) ?(?:\+|plus)", lambda first: (first, math.inf)),
    (r"(?:>=|≥|ge) ?(\d+)|\[(\d+), ?inf[)\]]", lambda first: (first, math.inf)),
    (r"(?:>|over|above) ?(\d+)|\((\d+), ?inf[)\]]", lambda before: (before + 1, math.inf)),
    (r"(\d+)", lambda age: (age, age + 1)),
)


def parse_band(label: str) -> Band | None:
    if len(label) > 60:
        return None
    text = re.sub(r"[._]", " ", re.sub(r"^(\d+)\.0$", r"\1", folded(label)))
    text = " ".join(re.sub(_FILLER, " ", text).split())
    for pattern, same in _SAME:
        text = re.sub(pattern, same, text)
    for pattern, band_of in _FORMS:
        if match := re.fullmatch(pattern, text, re.ASCII):
            first, beyond = band_of(*(int(number) for number in match.groups() if number is not None))
            return (first, beyond) if first < beyond and first < _OLDEST else None
    return None


def read_bands(labels: Sequence[str], exact: bool = False) -> tuple[dict[str, Band], str]:
    """The bands of those labels that have one, read together; and what that assumed, if anything.

    With `exact`, a bare number is one person's age.
    """
    if exact:
        years = {label: int(match[1]) for label in labels if (match := re.fullmatch(r"(\d{1,3})(?:[.,]\d+)?", label))}
        bands = {label: (years[label], years[label] + 1) if label in years else parse_band(label) for label in labels}
        return {label: band for label, band in bands.items() if band and band[0] < _OLDEST}, ""
    known = {label: band for label in labels if (band := parse_band(label))}
    ordered = sorted(set(known.values()))
    starts = [first for first, _ in ordered]
    if len(ordered) > 1 and math.isinf(ordered[-1][1]) and ordered[-2][1] + 1 == starts[-1] > ordered[-2][0] + 2:
        # "Over 65" after 15-64.
        return {
            label: (band[0] - 1, band[1]) if band == ordered[-1] and not label[0].isdigit() else band
            for label, band in known.items()
        }, ""
    if len(ordered) < 3:
        return known, ""
    is_single = all(beyond == first + 1 for first, beyond in ordered[:-1])
    if is_single and all(first % 5 == 0 or first == 1 for first in starts):
        is_open = starts[0] == 0 or starts[-1] >= _OLD or math.isinf(ordered[-1][1])
        ends = [*starts[1:], math.inf if is_open else 2 * starts[-1] - starts[-2]]
        assumed = "the first year of each band"
    elif not is_single and all(younger[1] == older[0] + 1 for younger, older in itertools.pairwise(ordered)):
        ends, assumed = [beyond - 1 for _, beyond in ordered], "bands that stop short of their second number"
    else:
        return known, ""
    return {label: (band[0], ends[ordered.index(band)]) for label, band in known.items()}, assumed


def are_codes(labels: Sequence[str]) -> bool:
    """Whether these are 1, 2, 3 and so on for age groups, rather than years."""
    ages = [label for label in labels if not (is_total(label) or is_unknown(label))]
    if not ages or not all(re.fullmatch(r"[0-9]{1,2}", label) for label in ages):
        return False
    return min(map(int, ages)) <= 1 and max(map(int, ages)) <= _MOST_CODES and not read_bands(ages)[1]


def are_bands(labels: Sequence[str]) -> bool:
    """Whether these can be nothing but age bands."""
    ages = [label for label in labels if not (is_total(label) or is_unknown(label))]
    return len(ages) < _OLDEST and not all(map(str.isdigit, ages)) and all(map(parse_band, ages))


def made_of_others(bands: Collection[Band]) -> set[Band]:
    """Those bands, such as 0-14 beside 0-4, 5-9 and 10-14, that narrower ones fill exactly."""

    def is_filled(whole: Band) -> bool:
        reached = {whole[0]}
        for first, beyond in sorted(bands):
            if first in reached and (first, beyond) != whole:
                reached.add(beyond)
        return whole[1] in reached

    return set(filter(is_filled, bands)) if len(bands) < 2 * _OLDEST else set()


def band_label(band: Band) -> str:
    first, beyond = band
    if math.isinf(beyond):
        return f"{first:g}+"
    if beyond == first + 1:
        return f"age {first:g}" if first else "<1"
    return f"{first:g}-{beyond - 1:g}"


def parse_bands(labels: Iterable[str], where: str, allow_gaps: bool = False) -> dict[str, Band]:
    """The band of each label. Together they must run without overlap or gap."""
    parsed = {label: parse_band(label) for label in labels}
    if dates := [label for label in parsed if looks_like_date(label)]:
        raise InputError(
            f"{where} has {listing(dates, repr)}: a spreadsheet has turned age bands such as 5-9 into dates. "
            "Format the column as text and retype them, or write them as '5 to 9'."
        )
    if unread := [label for label, band in parsed.items() if band is None]:
        raise InputError(
            f"{where} has {listing(unread, repr)}, not an age band. Write 0-4, 5 to 9, <1 or 85+; "
            "or, if it is no age, leave it out with --drop."
        )
    bands = {label: band for label, band in parsed.items() if band is not None}
    if are_codes(list(bands)):
        raise InputError(
            f"{where} has {listing(bands)}, which look like codes for age groups. Write each band's ages, "
            "as in 0-4 and 85+; or for single years, '1 year' and '2 years'."
        )
    names = {band: label for label, band in bands.items()}
    for younger, older in itertools.pairwise(sorted(names)):
        if younger[1] > older[0] or (younger[1] < older[0] and not allow_gaps):
            fault = "overlap" if younger[1] > older[0] else "leave a gap"
            raise InputError(
                f"{where}: the age bands '{names[younger]}' and '{names[older]}' {fault}. Give each band's "
                "first and last age, as in 0-4, 5-9 and 85+, and cover each age once. --drop leaves out a band."
            )
    return bands


def common_bands(ours: Iterable[Band], theirs: Iterable[Band], title: str) -> list[Band]:
    """The finest bands into which both sets merge, over the range of `ours`."""
    our_cuts, their_cuts = ({end for band in bands for end in band} for bands in (ours, theirs))
    shared = sorted(our_cuts & their_cuts)
    merged = list(itertools.pairwise(shared))
    clashes = {min(our_cuts), max(our_cuts)} - their_cuts
    for first, beyond in merged:
        inner = [[cut for cut in cuts if first < cut < beyond] for cuts in (our_cuts, their_cuts)]
        if all(inner):
            clashes.update(inner[0])
    if clashes:
        theirs_named = listing(itertools.pairwise(sorted(their_cuts)), band_label, most=25)
        raise InputError(
            f"The data's age bands break at {listing(sorted(clashes), lambda age: f'{age:g}')}, which does not "
            f"fit those of {title} ({theirs_named}). Regroup the ages, or give a file with matching bands."
        )
    return merged
