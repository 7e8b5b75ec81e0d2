"""Sizes past which input is refused at once, before it can exhaust memory."""

from mapcore._base.messages import InputError

LIMITS = {
    "areas": 10_000_000,
    "neighbour links": 100_000_000,
    "grid cells": 100_000_000,
    "possible counts": 20_000_000,
}


def check_limit(what: str, number: int, cause: str, remedy: str, *, most: int | None = None) -> None:
    """Refuse more than `most` of `what`. Areas, neighbour links and grid cells have limits of their own."""
    if number > (most := LIMITS[what] if most is None else most):
        raise InputError(f"{cause} {number:,} {what}, and the limit is {most:,}. {remedy}")
