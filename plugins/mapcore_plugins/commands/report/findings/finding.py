"""One finding."""

from typing import NamedTuple


class Finding(NamedTuple):
    """`headline` must be true when read alone. `details` are paragraphs, and `caveat` is the small print."""

    topic: str
    headline: str
    details: tuple[str, ...] = ()
    caveat: str = ""


def sentences(*parts: str) -> str:
    return " ".join(filter(None, parts))
