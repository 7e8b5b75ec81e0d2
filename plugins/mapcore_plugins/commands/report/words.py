"""Numbers and lists as the page writes them."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd


def number(value: Any, decimals: int | None = None) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if pd.isna(value):
        return "–"
    if decimals is not None:
        return f"{value:z,.{decimals}f}"
    return f"{value:,.0f}" if math.isfinite(value) and (value % 1 == 0 or abs(value) >= 1000) else f"{value:.4g}"


def rough(value: float) -> str:
    """Three digits."""
    return f"{float(f'{value:.3g}'):z,.10g}"


def percent(share: float) -> str:
    return f"{100 * share:.6g}%"


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.00099 else f"p = {value:.2g}"


def counted(count: float, noun: str) -> str:
    return f"{number(count)} {noun}{'s' * bool(count != 1)}"


def listing(names: Sequence[str], most: int = 8) -> str:
    """Semicolons part names that have commas, such as "Anson County, NC"."""
    *first, last = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else names
    comma = "; " if any("," in name for name in names[: most + 1]) else ", "
    return f"{comma.join(first)}{comma if comma == '; ' and len(first) > 1 else ' '}and {last}" if first else last


def period(label: str) -> str:
    """A plain number would not read as a time."""
    return f"period {label}" if label.isdecimal() and len(label) < 4 else label


def span(start: Any, end: Any) -> str:
    return "" if pd.isna(start) else period(start) if start == end else f"{period(start)} to {end}"
