"""Damage to a trial's text, its encoding and its flags. The names of files are never changed."""

import re
from random import Random
from typing import Any

import words
from samples import TEXT_FILES
from trial import Trial

_FIELD = r'[^,;\t\n"]+'
_ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251", "shift_jis", "utf-7")
_ODD_CODECS = ("hex", "rot13", "idna", "punycode", "unicode_escape", "undefined", "nonsense", "")
_ONE_COLUMN = ("name", "observed", "population", "age", "time", "controls", "case")
_SEVERAL_COLUMNS = ("id", "stratum", "by", "sum_over", "covariate")


def mutated(trial: Trial, rng: Random) -> Trial:
    files, flags = dict(trial.files), dict(trial.flags)
    for _ in range(rng.choice((1, 1, 2, 3))):
        name = rng.choice([name for name in files if name.endswith(TEXT_FILES)])
        text, chance = files[name].decode(errors="surrogateescape"), rng.random()
        if chance < 0.25:
            flags |= _flag(text, rng)
        elif chance < 0.32:
            files[name] = text.encode(rng.choice(_ENCODINGS), errors="replace")[: rng.choice((None, None, -1))]
        else:
            change = rng.choice((_one_field, _one_field, _one_value, _one_column, _lines, _signs))
            files[name] = change(text or "\n", rng).encode(errors="surrogateescape")
    if rng.random() < 0.1:
        return Trial(files, trial.data, rng.choice(({}, flags)), inspect=True)
    return Trial(files, trial.data, flags)


def _one_field(text: str, rng: Random) -> str:
    spans = [match.span() for match in re.finditer(rng.choice((_FIELD, r"\w+")), text)]
    start, end = rng.choice(spans or [(0, 0)])
    return text[:start] + rng.choice((words.cell(rng), words.respelt(text[start:end], rng, 1))) + text[end:]


def _one_value(text: str, rng: Random) -> str:
    """Wherever it stands, so that a table stays regular."""
    old, new = rng.choice(re.findall(rng.choice((_FIELD, r"\d+")), text) or [""]), words.cell(rng)[:5000]
    return re.sub(rf"(?<!\w){re.escape(old)}(?!\w)", lambda _: new, text, count=100)


def _one_column(text: str, rng: Random) -> str:
    mark, value = max(",;\t ", key=text.count), words.cell(rng)[:5000]
    header, *rows = (line.split(mark) for line in text.split("\n")[:200])
    place, change = rng.randrange(len(header)), rng.choice(("fill", "fill", "drop", "repeat"))
    for row in rows if change == "fill" else (header, *rows):
        own = row[place : place + 1]
        row[place : place + 1] = {"fill": [value] * len(own), "drop": [], "repeat": own * 2}[change]
    return "\n".join(map(mark.join, (header, *rows)))


def _lines(text: str, rng: Random) -> str:
    lines = text.split("\n")
    start, end = sorted(rng.randrange(len(lines) + 1) for _ in range(2))
    before, part, after = lines[:start], lines[start:end], lines[end:]
    choices = (before + after, lines[:end] + part + after, part, lines[: rng.randrange(4)], part + before + after)
    return "\n".join(rng.choice((*choices, [*before, words.cell(rng), *part, *after])))


def _signs(text: str, rng: Random) -> str:
    place, sign = rng.randrange(len(text)), rng.choice((*words.SIGNS, "\udcff", "\udc81"))
    swapped = text.replace(rng.choice(',;\t\n" '), sign)
    return rng.choice((text[:place], text[:place] + sign + text[place:], swapped))


def _flag(text: str, rng: Random) -> dict[str, Any]:
    # Neither a null nor a byte that is not text comes from a keyboard.
    typed = re.sub("[\0\udc80-\udcff]", "", text)
    rows = [re.findall(_FIELD, line) or [""] for line in typed.split("\n")[:200]]
    place = rng.randrange(len(rows[0]))
    column, values = rows[0][place], [row[place] for row in rows[1:] if place < len(row)] or [""]
    choices = (
        *[{"where": [words.where(rng, column, values)]}] * 4,
        *[{"cell": [words.declared(rng, rng.choice((*values, "*", "", "Suppressed")))]}] * 2,
        {"suppressed_range": words.bound(rng)},
        {rng.choice(_ONE_COLUMN): column},
        {rng.choice(_SEVERAL_COLUMNS): [column]},
        {rng.choice(("drop", "keep")): [rng.choice(values)]},
        {"time": column, "period": words.period(rng)},
        {"encoding": rng.choice((*_ENCODINGS, *_ODD_CODECS))},
        rng.choice(({"decimal": "comma"}, {"wide": "age"}, {"wide": "time"}, {"area_totals": True})),
    )
    return rng.choice(choices)
