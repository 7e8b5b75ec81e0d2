"""Sizes past which input is refused at once, before it can exhaust memory."""

from mapcore._base.messages import InputError

LIMITS = {
    "areas": 10_000_000,
    "neighbour links": 100_000_000,
    "periods": 20_000,
    "grid cells": 100_000_000,
    "unpacked bytes": 2_000_000_000,
    "possible counts": 20_000_000,
}


def check_limit(what: str, number: int, cause: str, remedy: str) -> None:
    if number > LIMITS[what]:
        raise InputError(f"{cause} {number:,} {what}, and the limit is {LIMITS[what]:,}. {remedy}")
