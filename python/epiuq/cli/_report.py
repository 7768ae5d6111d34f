"""What a command found: for the screen, for JSON and for a folder."""

import csv
import dataclasses
import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._text import Block, figure, printable
from ..io._files import write_atomically
from ..io._saved import saved_bytes
from ..law import Law
from ..law._table import columns, masses, shown

_MOST_ROWS = 24


@dataclasses.dataclass
class Report:
    """Each of ``pictures`` draws on the axes given as ``ax=``. ``saved`` holds models and fits."""

    blocks: list[Block] = dataclasses.field(default_factory=list)
    data: dict[str, Any] = dataclasses.field(default_factory=dict)
    table: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    pictures: dict[str, Callable[..., Any]] = dataclasses.field(default_factory=dict)
    saved: dict[str, Any] = dataclasses.field(default_factory=dict)

    def add_rows(self, of: str, rows: dict[str, Any]) -> None:
        for name, column in ({"of": [of] * len(rows["time"])} | rows).items():
            self.table.setdefault(name, []).extend(column)

    def show_rows(self, heading: str, rows: dict[str, Any], tol: float) -> None:
        count = len(rows["time"])
        every = -(-count // _MOST_ROWS)
        kept = sorted({*range(0, count, every), count - 1})
        if every > 1:
            heading += f" ({len(kept)} of {count} rows; --json and --out have them all)"
        thinned = {name: [column[k] for k in kept] for name, column in rows.items()}
        if "data" in thinned:
            thinned["data"] = ["" if math.isnan(y) else figure(y) for y in thinned["data"]]
        self.blocks += [heading, shown(thinned, tol)]

    def add_laws(self, laws: list[Law], quantiles: Any) -> None:
        """Laws that have no times share one table, a row each."""
        if not laws:
            return
        rows = [{name: c[0] for name, c in columns(law, quantiles).items()} for law in laws]
        table = {"law": [law.name for law in laws]}
        table |= {name: [row[name] for row in rows] for name in rows[0]}
        notes = [
            f"{law.name}: {line}" for law in laws for line in masses(law) if _is_news(law, line)
        ]
        self.blocks += [shown(table, max(max(law.tol for law in laws), 1e-6)), "\n".join(notes)]
        for law, row in zip(laws, rows, strict=True):
            chances = {
                n: getattr(law, n) for n in ("prob_already", "prob_never") if hasattr(law, n)
            }
            self.data.setdefault("laws", {})[law.name] = row | chances

    def write(self, folder: Path, source: Path | None) -> list[str]:
        files = {"table.csv": _csv(self.table)} if self.table else {}
        files |= {f"{name}.json": saved_bytes(thing) for name, thing in self.saved.items()}
        files |= {f"{name}.png": _png(draw) for name, draw in self.pictures.items()}
        contents = {folder / name: content for name, content in files.items()}
        for path in contents:
            if source is not None and path.exists() and path.samefile(source):
                raise ValueError(f"--out would overwrite {source}; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(contents)
        return [str(path) for path in contents]


def _is_news(law: Law, line: str) -> bool:
    """The table already shows a law that is one number, or nothing but steps."""
    return "never" in line or sum(atom.mass for atom in law.atoms) < 0.99 * law.cdf(np.inf)


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if math.isnan(value) else repr(float(value))
    # A spreadsheet would run text that starts like a formula.
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _csv(table: dict[str, list[Any]]) -> bytes:
    text = io.StringIO()
    rows = [tuple(table), *zip(*table.values(), strict=True)]
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _png(draw: Callable[..., Any]) -> bytes:
    from matplotlib.figure import Figure

    canvas, picture = Figure(figsize=(7.5, 4.5), layout="constrained"), io.BytesIO()
    draw(ax=canvas.subplots())
    canvas.savefig(picture, format="png", dpi=130)
    return picture.getvalue()
