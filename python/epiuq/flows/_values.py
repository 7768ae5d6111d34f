"""A model's keywords, which may be arrays and schedules, as single entries with names."""

import dataclasses
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._text import perhaps
from ._groups import Group
from ._schedules import Schedule

# Empirical: these bound the time that a model takes to build, and the depth of its arrays.
MOST_ENTRIES = 1_000_000
_MOST_AXES = 8
_LISTED = (list, tuple, range, Mapping)


class Placeholder:
    """An entry that takes ``value``. The model reports its ``tag`` under the entry's name."""

    def __init__(self, value: Any, tag: Any) -> None:
        self.value, self.tag = value, tag


def is_array(value: Any) -> bool:
    if type(value) in (float, int):
        return False
    is_listed = isinstance(value, _LISTED) or getattr(value, "ndim", 0) > 0
    return is_listed or bool(_distribution_shape(value))


def _distribution_shape(value: Any) -> tuple[int, ...]:
    """That of the parameters of a frozen SciPy distribution, whose entries are independent."""
    if not (hasattr(value, "dist") and hasattr(value, "kwds")):
        return ()
    given = *value.args, *value.kwds.values()
    return () if {*map(type, given)} <= {int, float} else np.broadcast_shapes(*map(np.shape, given))


def _rows(value: Any) -> tuple[list[Any] | None, Sequence[Any]]:
    """The labels of the first axis, if it has any, and what lies along it."""
    if isinstance(value, Mapping):
        return list(value), list(value.values())
    if hasattr(value, "iloc"):
        return list(value.index), [value.iloc[k] for k in range(len(value))]
    if shape := _distribution_shape(value):
        args = [np.broadcast_to(x, shape) for x in value.args]
        kwds = {name: np.broadcast_to(x, shape) for name, x in value.kwds.items()}
        return None, [
            value.dist(*(x[k] for x in args), **{name: x[k] for name, x in kwds.items()})
            for k in range(shape[0])
        ]
    if np.ma.isMA(value):
        value = np.ma.filled(value.astype(float), np.nan)
    return None, value if isinstance(value, Sequence) else np.asarray(value).tolist()


def map_entries(value: Any, change: Callable[[Any], Any], depth: int = 0) -> Any:
    """The same array, dict or schedule, with ``change`` applied to each entry."""
    if depth > _MOST_AXES + 2:
        raise ValueError(f"an array may have {_MOST_AXES} axes at most")
    if isinstance(value, Schedule):
        times, values = (map_entries(x, change, depth + 1) for x in (value.times, value.values))
        period = None if value.period is None else change(value.period)
        return dataclasses.replace(value, times=tuple(times), values=tuple(values), period=period)
    if not is_array(value):
        return change(value)
    labels, rows = _rows(value)
    changed = [map_entries(row, change, depth + 1) for row in rows]
    if hasattr(value, "iloc"):
        return Labelled(labels or [], changed)
    if labels is not None:
        return dict(zip(labels, changed, strict=True))
    return tuple(changed) if isinstance(value, tuple) else changed


class Labelled:
    """Rows in order, as in pandas, with labels that may or may not be those of a group."""

    ndim = 1

    def __init__(self, index: list[Any], rows: list[Any]) -> None:
        self.index, self.iloc = index, rows

    def __len__(self) -> int:
        return len(self.iloc)


def shape_of(name: str, value: Any) -> tuple[int, ...]:
    """The lengths along the first entries. Other rows are checked when the entries are named."""
    shape: list[int] = []
    count = 1
    while is_array(value) or isinstance(value, Schedule):
        if isinstance(value, Schedule):
            count, value = count * len(value.values), value.values[0]
            continue
        shape.append(_length(value))
        count *= shape[-1]
        if not count:
            raise ValueError(f"{name} is empty; give an entry for each member of its group")
        if count > MOST_ENTRIES or len(shape) > _MOST_AXES:
            raise ValueError(
                f"{name} is larger than the limit of {MOST_ENTRIES:,} entries and {_MOST_AXES} axes"
            )
        value = _rows(value)[1][0]
    return tuple(shape)


def _length(array: Any) -> int:
    return (_distribution_shape(array) or [len(array)])[0]


def texts_in(value: Any, depth: int = 0) -> Iterator[str]:
    """The definitions among the entries."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Schedule):
        yield from texts_in((*value.times, *value.values, value.period), depth + 1)
    elif is_array(value) and depth <= _MOST_AXES + 1:
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            return
        if _distribution_shape(value):
            return
        for row in _rows(value)[1]:
            if type(row) is not float:
                yield from texts_in(row, depth + 1)


class Entry(NamedTuple):
    """``owner`` is its keyword, and ``position`` its place along that keyword's groups."""

    value: Any
    owner: str
    position: tuple[int, ...]
    is_time: bool = False


class Entries:
    """Names the entries of keywords. ``trees`` holds each keyword with names for its entries."""

    def __init__(self) -> None:
        self.entries: dict[str, Entry] = {}
        self.schedules: dict[str, Schedule] = {}  # Of the names of entries.
        self.trees: dict[str, Any] = {}

    def add(
        self, name: str, value: Any, axes: Sequence[Group], absent: Any = None, title: str = ""
    ) -> None:
        """``absent`` fills the labels that a dict leaves out. Errors use ``title`` for the name."""
        self._owner, self._axes, self._absent, self._title = name, axes, absent, title or name
        self.trees[name] = self._walk(name, value, ())
        if len(self.entries) > MOST_ENTRIES:
            raise ValueError(f"with {name}, the inputs have more than {MOST_ENTRIES:,} entries")

    def _name(self, stem: str, position: tuple[int, ...]) -> str:
        labels = (axis.spellings[k] for axis, k in zip(self._axes, position, strict=False))
        return f"{stem}[{', '.join(labels)}]" if position else stem

    def _walk(self, stem: str, value: Any, position: tuple[int, ...]) -> Any:
        is_last = len(position) == len(self._axes)
        if type(value) is not float:
            if isinstance(value, Schedule):
                return self._schedule(stem, value, position)
            if callable(value) and not hasattr(value, "pdf") and not isinstance(value, type):
                raise TypeError(
                    f"{self._name(stem, position)} must be a number or a distribution, not a "
                    'function; write it as a definition, such as "0.3 * exp(-t / 30)", or give '
                    "a table of its values with eq.schedule"
                )
            if not is_last and is_array(value):
                where = self._name(self._title + stem[len(self._owner) :], position)
                rows = self._in_order(where, value, len(position))
                return [self._walk(stem, row, (*position, k)) for k, row in enumerate(rows)]
        name = self._name(stem, position)
        if not is_last or (position and is_array(value)):
            lengths = " x ".join(str(axis.size) for axis in self._axes)
            raise ValueError(
                f"{name} = {reprlib.repr(value)} does not fit: {self._title} must have the "
                f"shape {lengths}, with rows of equal length"
            )
        if hasattr(value, "iloc"):
            raise TypeError(
                f"{name} is a table, but nothing indexes it; for a function of time, give "
                f"eq.schedule({name}.index, {name})"
            )
        # A mask such as ages >= 60 is meant as zeros and ones.
        if name != self._owner and isinstance(value, bool | np.bool_):
            value = float(value)
        self.entries[name] = Entry(value, self._owner, position)
        return name

    def _in_order(self, where: str, value: Any, depth: int) -> Sequence[Any]:
        axis, (labels, rows) = self._axes[depth], _rows(value)
        words = [str(label) for label in axis.labels]
        by_label = dict(zip(map(str, labels), rows, strict=True)) if labels is not None else {}
        is_pandas = hasattr(value, "iloc")
        # An index such as 0, 1, 2 says nothing, but one that has some of the labels is meant.
        is_meant = axis.name and labels != list(range(len(rows))) and by_label.keys() & set(words)
        if labels is None or (is_pandas and not is_meant):
            if len(rows) != axis.size:
                raise ValueError(
                    f"{where} has {len(rows)} entries, but {axis.name or 'its first row'} has "
                    f"{axis.size}; give one for each of {axis.listing}"
                )
            return rows
        if unknown := sorted(by_label.keys() - set(words)):
            raise ValueError(
                f"{where} has the label {unknown[0]!r}{perhaps(unknown[0], words)}, but "
                f"{axis.name or 'an array that no group indexes'} has {axis.listing}"
            )
        if len(by_label) < len(rows):
            raise ValueError(f"{where} has a label twice; give one entry for each")
        filler = self._absent
        if filler is None and (missing := [word for word in words if word not in by_label]):
            raise ValueError(f"{where} lacks the label {missing[0]!r}; give an entry for each")
        for later in reversed(self._axes[depth + 1 :]):
            filler = [filler] * later.size
        return [by_label.get(word, filler) for word in words]

    def _schedule(self, stem: str, schedule: Schedule, position: tuple[int, ...]) -> Schedule:
        """Its values may be arrays, whose entries then share the times."""
        name = self._name(stem, position)
        if stem != self._owner:
            raise TypeError(f"{name} is a schedule within a schedule; give the inner one a name")
        moments = {f"{name}[time {k}]": time for k, time in enumerate(schedule.times)}
        times = tuple(moments)
        period = None if schedule.period is None else f"{name}[period]"
        moments |= {period: schedule.period} if period else {}
        trees = [self._walk(f"{stem}[{k}]", x, position) for k, x in enumerate(schedule.values)]
        self.entries |= {key: Entry(x, self._owner, position, True) for key, x in moments.items()}
        named = Schedule(times, tuple(trees), schedule.kind, period)
        self._add_members(stem, named, position)
        return named

    def _add_members(self, stem: str, schedule: Schedule, position: tuple[int, ...]) -> None:
        if len(position) == len(self._axes):
            self.schedules[self._name(stem, position)] = schedule
            return
        for k, values in enumerate(zip(*schedule.values, strict=True)):
            self._add_members(stem, dataclasses.replace(schedule, values=values), (*position, k))
