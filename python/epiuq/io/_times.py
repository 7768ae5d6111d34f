"""The time of each row, from one column or several."""

import dataclasses
import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._calendar import STAMP, Dates
from .._types import Array
from ._dates import clock_time, is_date, month_number, read_dates, read_weeks, year_and_week
from ._numbers import decimal_mark, is_number, read_number
from ._table import Table, key, tidy

_SAYS_WEEK = re.compile(r"week|wk|woche|^kw$|semana|semaine|settimana")
_SAYS_MONTH = re.compile(r"month|^mon?$|monat|maand|m[eê]s|mois")
_SAYS_DATE = re.compile(r"dat[eau]|fecha|stamp|epoch")


@dataclasses.dataclass
class TimeReader:
    """``headings`` are those of the time columns. ``notes`` gathers what the user should know."""

    headings: Sequence[str]
    table: Table
    dayfirst: bool | None
    weeks: str | None
    decimal: str | None
    notes: list[str] = dataclasses.field(default_factory=list)

    def is_time(self, cells: Sequence[Any]) -> bool:
        if not (is_number(cells[0]) or is_date(cells[0])):
            return False
        return all(
            is_number(cell) or month_number(key(cell)) or re.search(r"\d", tidy(cell))
            for cell in cells[1:]
        )

    def read(self, rows: Sequence[Sequence[Any]], lines: Sequence[int]) -> Array | Dates:
        columns = list(zip(*rows, strict=True))
        if len(columns) == 1:
            return self._one_column(columns[0], lines)
        if len(columns) == 2 and not is_number(columns[0][0]):
            return self._one_column([_joined(*pair) for pair in zip(*columns, strict=True)], lines)
        parts = [
            [_whole(cell, line) for cell, line in zip(column, lines, strict=True)]
            for column in columns
        ]
        second = key(self.headings[1])
        if len(parts) == 2 and (self.weeks or _SAYS_WEEK.search(second)):
            return self._weeks(list(zip(parts[0], parts[1], strict=True)), lines)
        if len(parts) == 2 and not _SAYS_MONTH.search(second):
            raise ValueError(
                f"{self.headings[1]!r} is headed neither as a week nor as a month; time= takes "
                "(year, week), (year, month), (year, month, day) or (date, time of day). "
                "For weeks give weeks='iso' or weeks='mmwr'"
            )
        texts = ["-".join(map(str, fields)) for fields in zip(*parts, strict=True)]
        for text, year, line in zip(texts, parts[0], lines, strict=True):
            if year < 1000 or not is_date(text):
                raise ValueError(f"line {line}: {text} is no date; time= takes the year first")
        return read_dates(texts, lines, False)

    def _weeks(self, pairs: Sequence[tuple[int, int]], lines: Sequence[int]) -> Dates:
        dates, notes = read_weeks(pairs, lines, self.weeks)
        self.notes += notes
        return dates

    def _one_column(self, cells: Sequence[Any], lines: Sequence[int]) -> Array | Dates:
        numeric = [is_number(cell) for cell in cells]
        if all(numeric):
            return self._numbers(cells, lines)
        weeks = [year_and_week(cell) for cell in cells]
        if self.weeks or _SAYS_WEEK.search(key(self.headings[0])):
            short = [re.fullmatch(r"(\d{4})[-/_ ](\d\d?)", tidy(cell)) for cell in cells]
            weeks = [(int(s[1]), int(s[2])) if s else w for s, w in zip(short, weeks, strict=True)]
        if all(weeks):
            return self._weeks([pair for pair in weeks if pair], lines)
        for cell, line, is_plain, week in zip(cells, lines, numeric, weeks, strict=True):
            if week or (is_plain and not is_date(cell)):
                raise ValueError(
                    f"line {line}: {tidy(cell)!r} is not a date as the other times are; "
                    "write all the times one way"
                )
        return read_dates(cells, lines, self.dayfirst)

    def _numbers(self, cells: Sequence[Any], lines: Sequence[int]) -> Array | Dates:
        """Most are plain times, but dates can pass for numbers, and would be spaced wrongly."""
        heading = key(self.headings[0])
        if all(re.fullmatch(r"\d\d\.(19|20)\d\d", tidy(cell)) for cell in cells) and (
            _SAYS_MONTH.search(heading) or _SAYS_DATE.search(heading)
        ):
            return read_dates(cells, lines, False)
        point = self.decimal or decimal_mark(cells, lines, self.table)
        values = np.array([read_number(cell, point) for cell in cells], dtype=float)
        if np.isnan(values).any():
            k = int(np.isnan(values).argmax())
            raise ValueError(f"line {lines[k]}: {cells[k]!r} is no number with decimal={point!r}")
        least, most, is_whole = values.min(), values.max(), (values % 1 == 0).all()
        digits = [f"{value:.0f}" for value in values] if is_whole else []
        if is_whole and least > 1500_00_00 and most < 2200_00_00 and all(map(is_date, digits)):
            return read_dates(digits, lines, False)
        if is_whole and least > 1500_00 and most < 2200_00:
            pairs = [(int(text[:4]), int(text[4:])) for text in digits]
            if self.weeks or _SAYS_WEEK.search(heading):
                return self._weeks(pairs, lines)
            if all(1 <= part <= 53 for _, part in pairs):
                if not _SAYS_MONTH.search(heading) or any(part > 12 for _, part in pairs):
                    raise ValueError(
                        f"line {lines[0]}: {digits[0]} may be a year with a week or with a month; "
                        "give weeks='iso' or weeks='mmwr', or head the column 'month'"
                    )
                return read_dates([f"{year}-{month}" for year, month in pairs], lines, False)
        if _SAYS_DATE.search(heading):
            # A spreadsheet's count of days, and Unix time in seconds and in milliseconds.
            for low, high, origin, microseconds in (
                (1e4, 8e4, "1899-12-30", 86_400e6),
                (1e8, 5e9, "1970-01-01", 1e6),
                (1e11, 5e12, "1970-01-01", 1e3),
            ):
                if low < least and most < high:
                    elapsed = np.rint(values * microseconds / 1e3).astype("timedelta64[ms]")
                    return np.asarray(np.datetime64(origin) + elapsed, dtype=STAMP)
        steps = np.diff(values)
        is_cyclic = _SAYS_WEEK.search(heading) or _SAYS_MONTH.search(heading)
        if is_cyclic and (steps < 0).any() and (steps > 0).any():
            self.notes.append(
                f"{self.headings[0]!r} rises and falls, and the rows were sorted by it. "
                "If it starts again each year, give the year's column too in time="
            )
        return values


def _joined(day: Any, clock: Any) -> str:
    if clock_time(key(clock))[0]:
        raise ValueError(f"{tidy(clock)!r} is no time of day, such as 14:30")
    return f"{day.date() if isinstance(day, datetime.datetime) else day} {clock}"


def _whole(cell: Any, line: int) -> int:
    for point in ".,":
        value = read_number(key(cell).removeprefix("w"), point)
        if value is not None and value % 1 == 0 and 0 < value < 10_000:
            return int(value)
    if month := month_number(key(cell)):
        return month
    raise ValueError(f"line {line}: {tidy(cell)!r} is no year, month, week or day")
