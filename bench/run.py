"""Runs the benchmarks, each in a process of its own, and prints their tables in Markdown."""

import argparse
import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from matplotlib.figure import Figure
from measure import machine

MANUAL = Path(__file__).resolve().parents[1] / "docs/performance.md"
COLOURS = ["#E69F00", "#009E73", "#CC79A7", "#D55E00", "#555555"]
SECTIONS = {
    script.stem.removeprefix("bench_"): script
    for script in sorted(Path(__file__).parent.glob("bench_*.py"))
}


def draw(rows: list[tuple[str, str, float, float]], picture: Path) -> None:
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
        # At least one power of ten must be in view, or the axis has no label.
        left, right = ax.get_xlim()
        widening = max(10 * left / right, 1) ** 0.5
        ax.set_xlim(left / widening, right * widening)
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(alpha=0.3)
        ax.legend(fontsize="small")
    figure.savefig(picture, dpi=90)


def run(name: str, environment: dict[str, str]) -> str | None:
    """What the benchmark printed, or None if it failed."""
    section, _, cases = name.partition(":")
    command = [sys.executable, str(SECTIONS[section]), *filter(None, cases.split(","))]
    print(f"\n## {name}", flush=True)
    start, lines = time.perf_counter(), []
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    print(f"\n[{name} took {time.perf_counter() - start:.0f} s]", file=sys.stderr)
    return None if process.returncode else "".join(lines)


def record(printed: dict[str, str]) -> None:
    """Replaces whatever stands between ``<!-- NAME -->`` and ``<!-- end -->`` in the manual."""

    def renewed(block: re.Match[str]) -> str:
        if block[1] not in printed:
            return block[0]
        return f"<!-- {block[1]} -->\n\n{printed[block[1]].strip()}\n\n<!-- end -->"

    text = re.sub(r"(?s)<!-- (\w+) -->.*?<!-- end -->", renewed, MANUAL.read_text("utf-8"))
    MANUAL.write_text(text, "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"any of {', '.join(SECTIONS)}; all by default. Single cases are named as in "
        "published:ages or scaling:days,groups",
    )
    parser.add_argument(
        "--record",
        action="store_true",
        help="put the tables of whole benchmarks in the manual, and after a full run its picture",
    )
    options = parser.parse_intermixed_args()
    for name in options.names:
        section, _, cases = name.partition(":")
        if section not in SECTIONS:
            parser.error(f"there is no benchmark {section}; choose from {', '.join(SECTIONS)}")
        if cases and section not in ("published", "scaling"):
            parser.error(f"{section} has no single cases; only published and scaling have")
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        points = Path(folder, "points")
        points.touch()
        environment = os.environ | {
            "EPIUQ_BENCH_RECORD": str(points),
            # Idle BLAS threads spin, and would take a core from whatever is timed next.
            "OPENBLAS_NUM_THREADS": "1",
            "PYTHONIOENCODING": "utf-8",
        }
        printed = {name: run(name, environment) for name in options.names or SECTIONS}
        rows = [json.loads(line) for line in points.read_text().splitlines()]
    if options.record:
        finished = {name: text for name, text in printed.items() if text is not None}
        record(finished | {"machine": machine()})
    if failed := [name for name, text in printed.items() if text is None]:
        sys.exit(f"these benchmarks failed: {', '.join(failed)}")
    if options.record and not options.names:
        draw(rows, MANUAL.with_suffix(".png"))


if __name__ == "__main__":
    main()
