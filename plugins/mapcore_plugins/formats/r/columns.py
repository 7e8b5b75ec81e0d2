"""One of R's vectors as a column, by the meaning of its class."""

import datetime
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from mapcore_plugins.formats.dates import dates
from mapcore_plugins.formats.r.objects import Value

# Classes whose stored numbers are their values.
_PLAIN = {
    *("numeric", "double", "integer", "logical", "AsIs", "array", "matrix", "table", "xtabs", "ts", "impute"),
    *("units", "difftime", "hms", "vctrs_vctr", "pillar_num", "pillar_vctr"),
    *("labelled", "labelled_spss", "haven_labelled", "haven_labelled_spss"),
}
# What R's NA and NaN become when they are taken for 64-bit integers, beside those integers' own NA.
_NO_INTEGER = (-(2**63), 0x7FF00000000007A2, 0x7FF80000000007A2, 0x7FF8000000000000)
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def column(value: Value) -> Any | None:
    """An array, or None if the class gives the stored numbers a meaning that is not known here."""
    classes = set(value.classes)
    if "POSIXlt" in classes:
        months = dates((value.part("year").numbers() - 70) * 12 + value.part("mon").numbers(), "M")
        return months + np.nan_to_num(value.part("mday").numbers() - 1).astype(int).astype("timedelta64[D]")
    if value.kind == "character":
        texts, absent = value.texts(), value.attribute("na_values").texts()
        return np.array([None if text in absent else text for text in texts], object)
    if value.kind in ("list", "other"):
        return None
    if "factor" in classes:
        return _factor(value)
    if "integer64" in classes and value.kind == "double":
        whole = np.ascontiguousarray(value.stored).view(np.int64)
        return _integers(whole, np.isin(whole, _NO_INTEGER))
    numbers = value.numbers()
    if "Date" in classes:
        return dates(numbers)
    if "POSIXct" in classes:
        return _days(numbers, _zone(value))
    if classes & {"yearmon", "yearqtr"}:
        return dates(np.round((numbers - 1970) * 12), "M")
    return _plain(value, numbers) if classes <= _PLAIN else None


def value_labels(value: Value) -> dict[Any, str]:
    """The words for the codes of a labelled vector."""
    labels = value.attribute("labels")
    codes = labels.texts() or labels.numbers().tolist()
    return {code: word for code, word in zip(codes, labels.attribute("names").texts(), strict=False) if word}


def zone_is_guessed(value: Value) -> bool:
    """Whether times name no zone that is known. If all are midnight here, then this zone is theirs."""
    if "POSIXct" not in value.classes or _zone(value) is not None:
        return False
    return any(moment and moment.time() != datetime.time() for moment in _moments(np.unique(value.numbers()), None))


def _plain(value: Value, numbers: np.ndarray) -> Any:
    # SPSS declares some codes, such as 999, to be missing.
    absent = np.isnan(numbers) | np.isin(numbers, value.attribute("na_values").numbers())
    if len(limits := value.attribute("na_range").numbers()) == 2:
        absent |= (numbers >= limits[0]) & (numbers <= limits[1])
    if value.kind == "double":
        return np.where(absent, np.nan, numbers)
    if value.kind == "logical":
        return pd.arrays.BooleanArray(numbers != 0, absent) if absent.any() else numbers != 0
    return _integers(np.where(absent, 0, numbers).astype(np.int64), absent)


def _integers(values: np.ndarray, absent: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(np.where(absent, 0, values), absent) if absent.any() else values


def _factor(value: Value) -> pd.Categorical:
    # A level may itself be NA, or repeat.
    positions, levels = pd.factorize(np.array([None, *value.attribute("levels").texts()], object))
    codes = positions[np.nan_to_num(value.numbers()).astype(int)]
    return pd.Categorical.from_codes(codes, levels, ordered="ordered" in value.classes)


def _zone(value: Value) -> datetime.tzinfo | None:
    """None is this computer's zone, in which R too shows times that name none."""
    name = value.attribute("tzone").text()
    if name in ("UTC", "GMT"):
        return datetime.UTC
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        return None


def _moments(seconds: np.ndarray, zone: datetime.tzinfo | None) -> list[datetime.datetime | None]:
    return [
        (_EPOCH + datetime.timedelta(seconds=second)).astimezone(zone) if -6e10 < second < 2.5e11 else None
        for second in seconds.tolist()
    ]


def _days(seconds: np.ndarray, zone: datetime.tzinfo | None) -> np.ndarray:
    """The day on the calendar in that zone, which near midnight is not the day in UTC."""
    distinct, positions = np.unique(seconds, return_inverse=True)
    ordinals = np.array([moment.toordinal() if moment else np.nan for moment in _moments(distinct, zone)], float)
    return dates(ordinals[positions] - _EPOCH.toordinal())
