"""Dates as numbers on a model's time axis."""

import dataclasses
import datetime
import re
import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _checks
from ._types import Array

Dates: TypeAlias = NDArray[np.datetime64]

_SECONDS = {"hours": 3600, "days": 86_400, "weeks": 604_800}
_MONTHS = {"months": 1, "years": 12}
UNITS = (*_SECONDS, *_MONTHS)
STAMP = "datetime64[us]"
_SECOND = np.timedelta64(1_000_000, "us")
_FURTHEST_SECONDS = 1e12
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")


def _months(dates: Any) -> Array:
    """Since 1970. The first of each month is a whole number, however long the months are."""
    month = dates.astype("datetime64[M]")
    first, following = month.astype(STAMP), (month + 1).astype(STAMP)
    return np.asarray(month.astype(float) + (dates - first) / (following - first))


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Time zero is at ``origin``."""

    origin: np.datetime64
    unit: str = "days"

    def __str__(self) -> str:
        return f"{self.unit} since {self.spelled(np.zeros(1))[0]}"

    def times(self, dates: Dates) -> Array:
        if self.unit in _SECONDS:
            return np.asarray((dates - self.origin) / _SECOND / _SECONDS[self.unit], dtype=float)
        return np.asarray((_months(dates) - _months(self.origin)) / _MONTHS[self.unit])

    def dates(self, t: Array) -> Dates:
        length = _SECONDS.get(self.unit) or _MONTHS[self.unit] * 31 * _SECONDS["days"]
        if (np.abs(t) > _FURTHEST_SECONDS / length).any():
            raise ValueError(f"t = {np.abs(t).max():g} {self.unit} is too far off to be a date")
        if self.unit in _SECONDS:
            start: Any = self.origin
            seconds = t * _SECONDS[self.unit]
        else:
            months = _months(self.origin) + t * _MONTHS[self.unit]
            month = np.floor(months).astype(int).astype("datetime64[M]")
            start = month.astype(STAMP)
            seconds = months % 1 * (((month + 1).astype(STAMP) - start) / _SECOND)
        return np.asarray(start + np.rint(seconds).astype(np.int64) * _SECOND)

    def spelled(self, t: Array) -> list[str]:
        dates = self.dates(t)
        whole_days = (dates == dates.astype("datetime64[D]")).all()
        return list(np.datetime_as_string(dates, unit="D" if whole_days else "s").tolist())


def _is_missing(item: Any) -> bool:
    """None, or pandas' NA, which cannot be compared as NaN can."""
    return item is None or item is getattr(sys.modules.get("pandas"), "NA", None)


def _as_dates(name: str, value: Any) -> Dates | None:
    if not isinstance(value, list | tuple | str | datetime.date) and not hasattr(value, "dtype"):
        return None
    try:
        given = np.asarray(value)
    except ValueError:
        return None
    if given.dtype.kind == "M":
        return given.astype(STAMP)
    if given.dtype.kind not in "OU":
        return None
    items: list[Any] = []
    for item in given.flat:
        item = getattr(item, "start_time", item)  # A pandas Period.
        if _is_missing(item) or item != item:
            items.append(None)
        elif isinstance(item, datetime.datetime):
            items.append(item.replace(tzinfo=None))
        elif isinstance(item, datetime.date) or _ISO_DATE.fullmatch(str(item)):
            items.append(item)
        else:
            return None
    try:
        return np.array(items, dtype=STAMP).reshape(given.shape) if any(items) else None
    except ValueError as error:
        raise ValueError(f"{name} holds a date that does not exist: {error}") from None


def as_numbers(name: str, value: Any) -> Array:
    """A private copy, with NaN for None and for pandas' missing values."""
    dtype = getattr(value, "dtype", None)
    if hasattr(value, "isna") and getattr(dtype, "kind", "O") in "fiu":
        value = value.to_numpy(dtype=float, na_value=np.nan)
    elif isinstance(value, list | tuple) or (dtype == np.dtype(object) and np.ndim(value) == 1):
        absent = value.isna() if hasattr(value, "isna") else map(_is_missing, value)
        value = [np.nan if gap else item for item, gap in zip(value, absent, strict=True)]
    return _checks.array(name, value).copy()


def first_times(name: str, value: Any) -> tuple[Array, Calendar | None]:
    """Numbers stay as they are; dates and durations become days."""
    dates = _as_dates(name, value)
    if dates is None or np.isnat(dates).all():
        if getattr(getattr(value, "dtype", None), "kind", "") == "m":
            return np.asarray(np.asarray(value) / np.timedelta64(1, "D")), None
        return as_numbers(name, value), None
    calendar = Calendar(dates[~np.isnat(dates)].min())
    return calendar.times(dates), calendar


def times_on(calendar: Calendar | None, name: str, value: Any) -> Array:
    """Numbers or dates, on an axis that is already settled."""
    dates = _as_dates(name, value)
    if dates is None:
        return first_times(name, value)[0]
    if calendar is None:
        raise TypeError(f"{name} holds dates, but the data's times are numbers; give numbers")
    return calendar.times(dates)
