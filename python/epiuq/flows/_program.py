"""Arithmetic as a list of terms, each made from earlier ones. The core runs such lists."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._parser import Formula


def _locate(x: Any, table: Sequence[float]) -> Any:
    return np.searchsorted(table, x, side="right") * 1.0


def _lookup(k: Any, table: Sequence[Any]) -> Any:
    places, *entries = np.broadcast_arrays(np.clip(np.nan_to_num(k), 0, len(table) - 1), *table)
    return np.take_along_axis(np.array(entries), places.astype(int)[None], axis=0)[0]


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "negate": operator.neg,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "step": lambda x: np.heaviside(x, 1.0),
    "clamp": lambda x: np.maximum(x, 0.0),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": np.divide,
    "power": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "tanh": np.tanh,
    "expm1": np.expm1,
    "log1p": np.log1p,
    "floor": np.floor,
    "locate": _locate,
    "lookup": _lookup,
}
# In the order of the core's Op.
_CODES = {
    op: code
    for code, op in enumerate(["constant", "input", "state", "time", *_FUNCTIONS, "integral"])
}
# A table lists the entries that a locate or a lookup reads. It is no number itself.
_FUNCTIONS["table"] = lambda *entries: entries
# Python works these out for floats, and never warns.
_PLAIN = ("negate", "add", "subtract", "multiply")
# Empirical: whole powers up to this become products, which are faster than a general power.
_HIGHEST_WHOLE_POWER = 64

Exported = tuple[list[tuple[int, int, int, float]], dict[int, int], list[list[int]]]


class Term(NamedTuple):
    op: str
    operands: tuple[int, ...] = ()
    value: float = 0.0  # A constant's value; an input's or a state's index.


def work_out(op: str, values: Sequence[Any]) -> float:
    if op in _PLAIN:
        return float(_FUNCTIONS[op](*values))
    with np.errstate(all="ignore"):
        return float(_FUNCTIONS[op](*values))


class Program:
    """Terms are named by their place. Equal terms are one term, and constants are worked out.

    ``locate(x, table)`` is the number of the table's entries up to x, ``lookup(k, table)`` is its
    entry k, and ``integral(rate, window)`` integrates the rate over the latest window of time.
    """

    def __init__(self, terms: Iterable[Term] = ()) -> None:
        self.terms: list[Term] = []
        self._places: dict[tuple[str, tuple[int, ...], float], int] = {}
        self._constants: dict[int, float] = {}
        self._stateful: set[int] = set()
        for term in terms:
            self._place(*term)

    def _place(self, op: str, operands: tuple[int, ...], value: float = 0.0) -> int:
        fields, count = (op, operands, value), len(self.terms)
        place = self._places.setdefault(fields, count)
        if place == count:
            # Term's own constructor would take as long as all the rest.
            self.terms.append(tuple.__new__(Term, fields))
            if op == "constant":
                self._constants[place] = value
            elif op == "state" or not self._stateful.isdisjoint(operands):
                self._stateful.add(place)
        return place

    def leaf(self, op: str, value: float = 0.0) -> int:
        return self._place(op, (), value)

    def number(self, value: float) -> int:
        return self._place("constant", (), value)

    def fixed(self, place: int) -> float | None:
        return self._constants.get(place)

    def uses_state(self, place: int) -> bool:
        return place in self._stateful

    def apply(self, op: str, *operands: int) -> int:
        """Raises ArithmeticError where constants give no finite number."""
        constants = self._constants
        if (operands[0] not in constants and operands[-1] not in constants) or op == "table":
            return self._place(op, operands)
        values = list(map(constants.get, operands))
        if op in ("locate", "lookup"):
            return self._read_table(op, constants[operands[0]], self.terms[operands[1]].operands)
        if op == "integral":
            return operands[0] if values[0] == 0 else self._place(op, operands)
        if op == "divide" and values[1] == 0:
            raise ArithmeticError("it divides by zero")
        if None not in values:
            result = work_out(op, values)
            if not math.isfinite(result):
                raise ArithmeticError(f"{op}({', '.join(f'{v:g}' for v in values)}) is {result}")
            return self.number(result)
        if op in ("add", "multiply") and values[0] is not None:
            operands, values = operands[::-1], values[::-1]
        if (op, values[-1]) in (("add", 0), ("subtract", 0), ("multiply", 1), ("divide", 1)):
            return operands[0]
        if op in ("multiply", "divide") and 0 in values:
            return self.number(0.0)
        # A switch such as floor(t / 49) needs the true quotient, since 49 * (1 / 49) < 1.
        is_rate = op == "divide" and operands[0] in self._stateful
        if is_rate and values[1] is not None and math.isfinite(1 / values[1]):
            return self.apply("multiply", operands[0], self.number(1 / values[1]))
        if op == "power" and values[1] in range(-_HIGHEST_WHOLE_POWER, _HIGHEST_WHOLE_POWER + 1):
            return self._whole_power(operands[0], int(values[1] or 0))
        return self._place(op, operands)

    def _read_table(self, op: str, x: float, entries: Sequence[int]) -> int:
        if op == "lookup":
            return entries[int(min(max(x, 0), len(entries) - 1))]
        return self.number(float(sum(self._constants[entry] <= x for entry in entries)))

    def _whole_power(self, base: int, exponent: int) -> int:
        if exponent < 0:
            return self.apply("divide", self.number(1.0), self._whole_power(base, -exponent))
        if exponent == 0:
            return self.number(1.0)
        root = self._whole_power(base, exponent // 2)
        square = self.apply("multiply", root, root)
        return self.apply("multiply", square, base) if exponent % 2 else square

    def total(self, places: Iterable[int]) -> int:
        total = None
        for place in places:
            total = place if total is None else self.apply("add", total, place)
        return self.number(0.0) if total is None else total

    def formula(self, formula: Formula, names: Mapping[str, int]) -> int:
        if isinstance(formula, str):
            return names[formula]
        if isinstance(formula, float):
            return self.number(formula)
        op, arguments = formula
        if op == "during":
            start, end, time = (self.formula(part, names) for part in arguments)
            begun, ended = (self.reached(time, moment) for moment in (start, end))
            return self.apply("multiply", begun, self.apply("subtract", self.number(1.0), ended))
        first = arguments[0]
        place = names[first] if type(first) is str else self.formula(first, names)
        if op == "modulo":
            return self.modulo(place, self.formula(arguments[1], names))
        for other in arguments[1:]:
            place = self.apply(
                op, place, names[other] if type(other) is str else self.formula(other, names)
            )
        return place if len(arguments) > 1 else self.apply(op, place)

    def reached(self, x: int, level: int) -> int:
        return self.apply("step", self.apply("subtract", x, level))

    def modulo(self, x: int, period: int) -> int:
        turns = self.apply("floor", self.apply("divide", x, period))
        return self.apply("subtract", x, self.apply("multiply", period, turns))

    def adopt(
        self, other: "Program", roots: Sequence[int], changes: Mapping[int, int] | None = None
    ) -> list[int]:
        """Copies terms of another program. ``changes`` pairs some of those with terms here."""
        moved = dict(changes or {})
        for place in other.needed(roots):
            if place not in moved:
                op, operands, value = other.terms[place]
                moved[place] = self._place(op, tuple([moved[k] for k in operands]), value)
        return [moved[root] for root in roots]

    def needed(self, roots: Iterable[int]) -> list[int]:
        """The places of the terms that these are made from, themselves included, in order."""
        found, waiting = set(), list(roots)
        while waiting:
            if (place := waiting.pop()) not in found:
                found.add(place)
                waiting += self.terms[place].operands
        return sorted(found)

    def evaluate(self, roots: Sequence[int], given: Callable[[Term], Any | None]) -> list[Any]:
        """Evaluates in NumPy. ``given`` supplies the leaves, and may overrule any other term."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for place in self.needed(roots):
                term = self.terms[place]
                value = term.value if term.op == "constant" else given(term)
                operands = (values[operand] for operand in term.operands)
                values[place] = _FUNCTIONS[term.op](*operands) if value is None else value
        return [values[root] for root in roots]

    def substitute(self, roots: Sequence[int], changes: Mapping[int, int]) -> list[int]:
        moved = dict(changes)
        for place in self.needed(roots):
            op, operands, _ = self.terms[place]
            if place not in moved:
                moved[place] = self.apply(op, *(moved[k] for k in operands)) if operands else place
        return [moved[root] for root in roots]

    def export(self, roots: Iterable[int]) -> Exported:
        """The terms that these need, as the core takes them; the new place of each; the tables."""
        places: dict[int, int] = {}
        tables: dict[int, tuple[int, list[int]]] = {}
        rows: list[tuple[int, int, int, float]] = []
        for place in self.needed(roots):
            op, operands, value = self.terms[place]
            if op == "table":
                tables[place] = len(tables), [places[entry] for entry in operands]
                continue
            places[place] = len(rows)
            if op in ("locate", "lookup", "integral"):
                first, last = places[operands[0]], operands[1]
                value = self._constants[last] if op == "integral" else float(tables[last][0])
                rows.append((_CODES[op], first, first, value))
            elif operands:
                rows.append((_CODES[op], places[operands[0]], places[operands[-1]], 0.0))
            else:
                rows.append((_CODES[op], 0 if op == "constant" else int(value), 0, value))
        return rows, places, [entries for _, entries in tables.values()]
