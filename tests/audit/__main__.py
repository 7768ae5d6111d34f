"""Runs the audit: ``python -m audit [--count N] [--seed S]``, from the tests' folder."""

import argparse
import collections
import concurrent.futures
import functools
import multiprocessing
import os
import sys

from .runner import ENGINES, engine_of, solve_within
from .verdicts import FAULTS, VERDICTS

_MOST_NEEDLESS = 0.01
_PROGRESS = 250  # The counts so far are shown after each so many problems.


def _arguments():
    parser = argparse.ArgumentParser(prog="python -m audit", description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="how many problems")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--engine", choices=ENGINES, help="only this engine's share of them")
    parser.add_argument("--only", type=int, nargs="+", help="show these problems in full")
    parser.add_argument("--show", nargs="+", choices=VERDICTS, default=FAULTS)
    parser.add_argument(
        "--seconds", type=float, default=2, help="processor time for one problem; 0 for no limit"
    )
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    return parser.parse_args()


def _print_results(seed, number, report, verdicts):
    if shown := [result for result in report.results if result.verdict in verdicts]:
        print(f"python -m audit --seed {seed} --only {number}\n  {report.problem}")
        for verdict, question, detail, warned in shown:
            note = " (warned)" if warned and verdict == "undecided" else ""
            print(f"  {verdict}{note}: {question} = {detail}", flush=True)


def _print_counts(counts):
    columns = ["problems", "unsettled", "cut short", "results", *VERDICTS]
    print(" " * 12, *(f"{column:>9}" for column in columns))
    for engine, row in counts.items():
        print(f"{engine:12}", *(f"{row[column]:9}" for column in columns), flush=True)


def main():
    options = _arguments()
    numbers = options.only or [
        number for number in range(options.count) if options.engine in (None, engine_of(number))
    ]
    # The processes fill the cores already.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    counts = {engine: collections.Counter() for engine in [*ENGINES, "all"]}
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(options.processes, context) as pool:
        reports = pool.map(functools.partial(solve_within, options.seconds, options.seed), numbers)
        for number, report in zip(numbers, reports, strict=True):
            _print_results(options.seed, number, report, VERDICTS if options.only else options.show)
            verdicts = [result.verdict for result in report.results]
            for row in counts[engine_of(number)], counts["all"]:
                row.update(verdicts, problems=1, results=len(verdicts))
                row["cut short"] += report.cut_short
                row["unsettled"] += set(verdicts) <= {"undecided"}
            if counts["all"]["problems"] % _PROGRESS == 0 and number != numbers[-1]:
                _print_counts(counts)
    _print_counts(counts)
    total = counts["all"]
    needless = total["needless"] / max(total["results"], 1)
    print(f"{total['missed']} silent misses; {needless:.2%} of results warned needlessly")
    return any(total[fault] for fault in FAULTS) or needless >= _MOST_NEEDLESS


if __name__ == "__main__":
    sys.exit(main())
