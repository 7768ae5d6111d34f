"""Dates as people write them."""

import contextlib
import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._calendar import STAMP, Dates
from ._table import key, tidy

# English, Spanish, French, German, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january enero janvier januar janner gennaio janeiro januari",
    "february febrero fevrier februar febbraio fevereiro februari",
    "march marzo mars marz maerz mrz marco maart mrt",
    "april abril avril aprile",
    "may mayo mai maggio maio mei",
    "june junio juin juni giugno junho",
    "july julio juillet juli luglio julho",
    "august agosto aout augustus",
    "september septiembre septembre settembre setembro",
    "october octubre octobre oktober ottobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezember dicembre dezembro",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = {
    "st",
    "nd",
    "rd",
    "th",
    "of",
    "de",
    "del",
    "er",
    "t",
    "m",
    "年",
    "月",
    "日",
    "년",
    "월",
    "일",
}
_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.? ?m\.?)?"
    r" ?(z|utc|gmt)?(?: ?([-+])(\d\d):?(\d\d)?)?$"
)
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_WEEK = re.compile(r"(\d{4})[-_ /]? ?(?:w|ew|wk|week ?|kw ?|s)(\d{1,2})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[- /]?(\d{4})")


def month_number(word: str) -> int | None:
    word = "".join(c for c in unicodedata.normalize("NFKD", word) if c.isalpha())
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    }
    return months.pop() if len(months) == 1 else None


def clock_time(text: str) -> tuple[str, datetime.timedelta, datetime.timedelta | None]:
    """The text before a time of day, that time, and its offset from UTC if it states one."""
    found = _CLOCK.search(text)
    if found is None or int(found[1]) > 24 or int(found[2]) > 59:
        return text, datetime.timedelta(0), None
    hours = int(found[1]) % 12 + 12 * (found[4] == "p") if found[4] else int(found[1])
    seconds = float((found[3] or "0").replace(",", "."))
    offset = datetime.timedelta(hours=int(found[7] or 0), minutes=int(found[8] or 0))
    return (
        text[: found.start()],
        datetime.timedelta(hours=hours, minutes=int(found[2]), seconds=seconds),
        (-offset if found[6] == "-" else offset) if found[5] or found[6] else None,
    )


def year_and_week(cell: Any) -> tuple[int, int] | None:
    found = _WEEK.fullmatch(key(cell))
    return None if found is None else (int(found[1]), int(found[2]))


def _fields(text: str, dayfirst: bool) -> tuple[str, int, int] | None:
    """The year as written, the month and the day."""
    if quarter := _QUARTER.fullmatch(text):
        return quarter[1] or quarter[4], 3 * int(quarter[2] or quarter[3]) - 2, 1
    if re.search(r"[^\w\s,./-]", text):
        return None
    numbers, months = re.findall(r"[0-9]+", text), []
    for word in re.findall(r"[^\W\d_]+", text):
        if month := month_number(word):
            months.append(month)
        elif word not in _FILLERS and not any(day.startswith(word) for day in _WEEKDAYS):
            return None
    if len(numbers) == 1 and len(numbers[0]) == 8 and not months:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if months[1:] or not numbers or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    year_first = len(numbers[0]) == 4
    year, rest = (numbers[0], numbers[1:]) if year_first else (numbers[-1], numbers[:-1])
    parts = [int(number) for number in rest]
    # "Jan-20" may be a month or a day, so a date without a day needs its year in full.
    if len(year) == 1 or len(parts) + len(months) not in ((1, 2) if len(year) == 4 else (2,)):
        return None
    if months:
        return year, months[0], parts[0] if parts else 1
    if len(parts) == 1:
        return year, parts[0], 1
    return (year, parts[1], parts[0]) if dayfirst and not year_first else (year, parts[0], parts[1])


def _moment(
    cell: Any, dayfirst: bool
) -> tuple[datetime.datetime, datetime.timedelta | None] | None:
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None), None
    if isinstance(cell, str) and _ISO_DAY.fullmatch(cell):  # By far the commonest, so it is quick.
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(cell), None
    text, clock, offset = clock_time(key(cell).removeprefix("'")[:80])
    if (fields := _fields(text, dayfirst)) is None:
        return None
    year = int(fields[0])
    if len(fields[0]) == 2:
        year += 2000 if year < 69 else 1900  # As POSIX has it.
    try:
        return datetime.datetime(year, *fields[1:]) + clock, offset
    except (ValueError, OverflowError):
        return None


def is_date(cell: Any) -> bool:
    return bool(_moment(cell, True) or _moment(cell, False) or year_and_week(cell))


def read_dates(cells: Sequence[Any], lines: Sequence[int], dayfirst: bool | None) -> Dates:
    """One order of day and month must serve the whole column."""
    distinct = list(dict.fromkeys(cells))
    orders = (True, False) if dayfirst is None else (dayfirst,)
    readings = [{cell: _moment(cell, order) for cell in distinct} for order in orders]
    whole = [reading for reading in readings if all(reading.values())]

    def place(cell: Any) -> str:
        return f"{tidy(cell)!r} on line {lines[cells.index(cell)]}"

    if not whole:
        faults = [next(cell for cell in distinct if not reading[cell]) for reading in readings]
        if dayfirst is not None:
            raise ValueError(f"{place(faults[0])} is no date with dayfirst={dayfirst}")
        raise ValueError(
            f"{place(faults[1])} has the day first, but {place(faults[0])} does not; "
            "write all the dates one way"
        )
    if whole[1:] and whole[0] != whole[1]:
        doubtful = next(cell for cell in distinct if whole[0][cell] != whole[1][cell])
        raise ValueError(
            f"{place(doubtful)} may have the day or the month first, and no other date settles "
            "it; give dayfirst=True or dayfirst=False"
        )
    moments = [moment for cell in cells if (moment := whole[0][cell])]
    # Daily reports keep to the local clock, so that summer time leaves no odd hour between them.
    is_daily = len({local.time() for local, _ in moments}) == 1
    home = next((offset for _, offset in moments if offset is not None), datetime.timedelta(0))
    return np.array(
        [local if is_daily or away is None else local - away + home for local, away in moments],
        dtype=STAMP,
    )


def _week_start(year: int, week: int, system: str) -> datetime.date | None:
    """In both systems the first week holds 4 January. ISO's start on Monday, MMWR's on Sunday."""

    def first(year: int) -> datetime.date:
        fourth = datetime.date(year, 1, 4)
        return fourth - datetime.timedelta((fourth.weekday() + (system == "mmwr")) % 7)

    if not (1 < year < 9999 and 1 <= week <= 53):
        return None
    start = first(year) + datetime.timedelta(weeks=week - 1)
    return start if start < first(year + 1) else None


def read_weeks(
    pairs: Sequence[tuple[int, int]], lines: Sequence[int], system: str | None
) -> tuple[Dates, list[str]]:
    """The first day of each week, and a note if the choice of system mattered."""
    systems = ("iso", "mmwr") if system is None else (system,)
    readings = {name: [_week_start(*pair, name) for pair in pairs] for name in systems}
    whole = {name: np.array(days, dtype=STAMP) for name, days in readings.items() if all(days)}
    if not whole:
        k = readings[systems[0]].index(None)
        raise ValueError(f"line {lines[k]}: {pairs[k][0]} has no week {pairs[k][1]}")
    chosen = min(whole, key=lambda name: np.ptp(whole[name]))
    spacings = {(days - days.min()).tobytes() for days in whole.values()}
    note = (
        f"ISO and MMWR weeks differ over these years; they were read as {chosen.upper()} weeks, "
        "which need no week 53. Give weeks='iso' or weeks='mmwr' to say which they are"
    )
    return whole[chosen], [note] * (len(spacings) > 1)
