"""What a user gives a compartment model, sorted into inputs, definitions and starts."""

import reprlib
from collections import ChainMap
from collections.abc import Collection, Mapping
from typing import Any

from .._text import perhaps
from ..inputs._space import AMOUNT, RATE, REAL, Domain, Input
from ._groups import Axes, member_names, positions, size_of
from ._parser import parse_expression
from ._schedules import Schedule, require_order
from ._scope import Definition
from ._structure import Text, structure_of, title_of
from ._syntax import Member, normalised
from ._values import Entries, Placeholder, is_array, map_entries, shape_of, texts_in


class Specification:
    """Every entry of an array, a schedule or a start becomes an input or a definition by itself.

    ``given`` holds the inputs, ``definitions`` what the structure lacks, and ``starts`` the name of
    each compartment's start. ``amounts`` are the keywords that count people.
    """

    def __init__(
        self,
        flows: tuple[str, ...],
        groups: Axes,
        keywords: Mapping[str, Any],
        initial: Mapping[str, Any],
        amounts: Collection[str] = ("N",),
    ) -> None:
        self.structure = structure_of(_text(flows, groups, keywords, initial))
        self.keywords = tuple(keywords)
        self.definitions: dict[str, Definition] = {}
        self.starts: dict[str, str] = {}
        self._stems: dict[str, str] = {}  # For each key of ``initial``, the name of its value.
        self._entries, self._axes = Entries(), dict(self.structure.vocabulary.axes)
        for name in amounts:
            if self._axes.get(name):
                raise ValueError(
                    f"{name} must be one number; give the size of each group another name, such "
                    "as n. In a rate, N[age] is the starting total of one group"
                )
        self._require_steady_population()
        for name, value in keywords.items():
            if name != "N" or not initial:
                self._add(name, value)
        for key, value in initial.items():
            self._add_start(key, value)
        if "N" in keywords and initial:
            self._add("N", keywords["N"])
        self._sort([*amounts, *map(_start_owner, initial)])

    def _require_steady_population(self) -> None:
        structure = self.structure
        if structure.reached(["N"]) & {"t", *structure.families, *structure.schedules}:
            raise ValueError(
                "N is the starting total, so it cannot follow the compartments or the time; give "
                "such a definition another name, as in alive='S + I + R'"
            )

    def _add(self, name: str, value: Any) -> None:
        is_named = name in self.structure.vocabulary.definitions
        self._entries.add(name, value, () if is_named else self._axes[name])

    def _add_start(self, key: str, value: Any) -> None:
        structure, words = self.structure, self.structure.vocabulary
        chosen = structure.choose("initial", key)
        if chosen is None:
            raise ValueError(
                f"initial names {key!r}{perhaps(key, structure.families)}, but no flow leaves or "
                f"enters it; the compartments are {', '.join(structure.families)}"
            )
        family, selection = chosen
        members, whole = structure.selected(*chosen), words.axes[family]
        axes = tuple(axis for axis, k in zip(whole, selection, strict=True) if k is None)
        is_taken = f"{family}0" in words.axes or family == "R"
        stem = title_of(f"{family}(0)" if is_taken else f"{family}0", whole, selection)
        self._stems[key], self._axes[stem] = stem, axes
        if axes and (is_array(value) or shape_of(key, value)):
            self._entries.add(stem, value, axes, absent=0.0, title=_start_owner(key))
            names = member_names(stem, axes)
        else:
            self._entries.add(stem, value, ())
            names = [stem] * len(members)
            expansion = None
            if isinstance(value, str):
                expansion = structure.expansion(_start_owner(key), str(value), axes)
                structure.require_room(expansion.size * size_of(axes))
                names = member_names(stem, axes)
                for name, position in zip(names, positions(axes), strict=True):
                    self.definitions[name] = structure.define(expansion, position)
            is_zero = isinstance(value, int | float) and value == 0
            is_clear = is_zero or key != family or (expansion and expansion.reading.axes)
            if members[1:] and not is_clear:
                each = f"{family}[{', '.join(axis.name for axis in axes)}]"
                raise ValueError(
                    f"initial gives {family} one value, but it has {len(members)} members; give "
                    f"a list, or write {each!r} for that value in each, or {members[0]!r} for one"
                )
        for member, name in zip(members, names, strict=True):
            if member in self.starts:
                raise ValueError(f"initial gives {member} a start twice; remove one")
            self.starts[member] = name

    def _sort(self, amounts: Collection[str]) -> None:
        structure = self.structure
        owners = {stem: _start_owner(key) for key, stem in self._stems.items()}
        counted = structure.reached(amounts, only_factors=True)
        self.given: dict[str, tuple[Any, Domain]] = {}
        self.texts: dict[str, str] = {}
        self.tags: dict[str, Any] = {}
        size = 0
        for name, (value, keyword, position, is_time) in self._entries.entries.items():
            owner = owners.get(keyword, keyword)
            if isinstance(value, Placeholder):
                self.tags[name], value = value.tag, value.value
            if not isinstance(value, str):
                domain = AMOUNT if owner in counted else RATE if owner in structure.rates else REAL
                self.given[name] = value, REAL if is_time else domain
                continue
            self.texts[name] = str(value)
            if name != keyword:
                axes = self._axes[keyword][: len(position)]
                expansion = structure.expansion(owner, str(value), axes)
                structure.require_room(size := size + expansion.size)
                self.definitions[name] = structure.define(expansion, position)
        for name, schedule in self._entries.schedules.items():
            needs = [*schedule.times, *schedule.values, *filter(None, [schedule.period]), "t"]
            self.definitions[name] = Definition(schedule, needs, name, name)

    def require_order(self, inputs: Mapping[str, Input]) -> None:
        """Refuses a schedule whose times cannot ascend, whatever values they take."""

        def bounds(name: str) -> tuple[float, float]:
            value = inputs.get(name)
            if value is None or isinstance(value, float):
                return (REAL.lower, REAL.upper) if value is None else (value, value)
            return value.lower, value.upper

        for name, schedule in self._entries.schedules.items():
            period = None if schedule.period is None else bounds(schedule.period)[1]
            require_order(f"the schedule {name}", list(map(bounds, schedule.times)), period)

    def unused(self) -> list[str]:
        """The keywords that no flow, start or definition mentions."""
        words = self.structure.vocabulary
        return [name for name in words.shapes if name not in words.used and name != "N"]

    @property
    def trees(self) -> Mapping[str, Any]:
        """For each keyword and start, the name of its entry, or an array or schedule of names."""
        return self._entries.trees

    def start_key(self, name: str) -> str | None:
        """The key in ``initial`` whose whole value has this name, such as "I" for I0."""
        return next((key for key, stem in self._stems.items() if stem == name), None)

    def entry_named(self, text: str) -> str | None:
        """The entry that ``nu[40+]``, ``nu['40+']`` or ``nu[-1]`` stands for."""
        if text in self._entries.entries:
            return text
        try:
            member = parse_expression("", text).rate
        except ValueError:
            return None
        axes = self._axes.get(member.name, ()) if isinstance(member, Member) else ()
        if not axes or len(axes) != len(member.indices):
            return None
        at = tuple(axis.find(index) for axis, index in zip(axes, member.indices, strict=True))
        name = title_of(member.name, axes, at)
        return name if None not in at and name in self._entries.entries else None

    def arguments(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keywords and the starts again, with these values for their entries."""
        find = ChainMap[str, Any](values, self.texts).__getitem__  # type: ignore[arg-type]

        def rebuilt(name: str) -> Any:
            tree = self._entries.trees[name]
            return find(tree) if isinstance(tree, str) else map_entries(tree, find)

        keywords = {name: rebuilt(name) for name in self.keywords}
        return keywords, {key: rebuilt(stem) for key, stem in self._stems.items()}


def _start_owner(key: str) -> str:
    return f"initial[{key!r}]"


def _text(
    flows: tuple[str, ...], groups: Axes, keywords: Mapping[str, Any], initial: Mapping[str, Any]
) -> Text:
    shapes: list[tuple[str, tuple[int, ...]]] = []
    definitions, others, schedules = [], [], []
    for name, value in keywords.items():
        if isinstance(value, str):
            definitions.append((name, str(value)))
        elif not (isinstance(value, Schedule) or is_array(value)):
            shapes.append((name, ()))
        else:
            shapes.append((name, shape_of(name, value)))
            others += [(name, str(text)) for text in texts_in(value)]
            schedules += [name] if isinstance(value, Schedule) else []
    for key, value in initial.items():
        shape_of(_start_owner(key), value)
        others += [(_start_owner(key), str(text)) for text in texts_in(value)]
    if not groups and not any("[" in x for x in (*flows, *(x for _, x in definitions + others))):
        # Nothing is indexed, so an array is a mistake for one number, and is refused as such.
        shapes = [(name, ()) for name, _ in shapes]
    parts = definitions, shapes, dict.fromkeys(others), schedules
    return Text(flows, groups, *map(tuple, parts))  # type: ignore[arg-type]


def read_initial(initial: Any) -> dict[str, Any]:
    if not isinstance(initial, Mapping) or not all(isinstance(name, str) for name in initial):
        raise TypeError(
            f"initial must be a dict such as {{'S': 990, 'I': 10}}, not {reprlib.repr(initial)}"
        )
    return {key if "[" in key else normalised(key): value for key, value in initial.items()}
