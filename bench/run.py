"""Runs every benchmark in a process of its own, and draws error against time.

Usage: run.py PICTURE
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

COLOURS = ["#E69F00", "#009E73", "#CC79A7", "#D55E00", "#555555"]


def draw(rows: list[tuple[str, str, float, float]], picture: str) -> None:
    contests = list(dict.fromkeys(row[0] for row in rows))
    figure = Figure(figsize=(12, 3.7 * -(-len(contests) // 3)), layout="constrained")
    for place, contest in enumerate(contests, 1):
        ax = figure.add_subplot(-(-len(contests) // 3), 3, place, xscale="log", yscale="log")
        # What follows a comma in a method's name is its setting.
        methods: dict[str, list[tuple[float, float]]] = {}
        for name, method, milliseconds, error in rows:
            if name == contest:
                methods.setdefault(method.split(",")[0], []).append(
                    (milliseconds, max(error, 1e-15))
                )
        styles = itertools.cycle(zip(COLOURS, "s^Dv+", strict=True))
        for method, points in methods.items():
            colour, marker = ("#0072B2", "o") if method.startswith("epiuq") else next(styles)
            ax.plot(*zip(*sorted(points), strict=True), color=colour, marker=marker, label=method)
        ax.set(title=contest, xlabel="time (ms)", ylabel="error")
        ax.margins(0.15)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record")
        environment = os.environ | {"EPIUQ_BENCH_RECORD": str(record)}
        for script in sorted(Path(__file__).parent.glob("bench_*.py")):
            subprocess.run([sys.executable, script], check=True, env=environment)
        draw([json.loads(line) for line in record.read_text().splitlines()], sys.argv[1])
