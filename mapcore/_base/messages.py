"""Errors, the class of warnings, and phrases for both."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any

_SHOWN = 8


class InputError(ValueError):
    """The data or the options cannot be used. The message gives the cause and the remedy."""


class MethodError(RuntimeError):
    """A method failed or broke its contract. The message names the distribution that provides it."""


class MapcoreWarning(UserWarning):
    """Something that mapcore assumed, changed or left out."""


def listing(items: Iterable[Any], describe: Callable[[Any], str] = str, most: int = _SHOWN) -> str:
    """Name the first few items and count the rest."""
    items = list(items)
    shown = ", ".join(describe(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    """Such as "1 area" or "2,000 areas"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(typed: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest match to a mistyped name, or else the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    # The same letters in another order are the likeliest slip, and difflib ranks them low.
    transposed = [choice for choice in by_lower_case if sorted(choice) == sorted(typed.lower())]
    nearest = transposed or difflib.get_close_matches(typed.lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listing(by_lower_case.values(), most=30)}." if by_lower_case else "There are none."


def flag(name: str) -> str:
    """An option as the command line spells it."""
    return "--" + name.replace("_", "-")
