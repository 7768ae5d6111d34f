"""Runs clang-tidy on every C++ source, in parallel. Usage: tidy.py BUILD_DIR [PATH ...]

Most of its time would go to reading the standard headers again for each file. So the sources that a
unity build compiles together are checked together. They are copied into one file, not included,
because some checks look at the main file only. The compiler then confirms, more cheaply, that each
of them also compiles alone.
"""

import collections
import concurrent.futures
import functools
import json
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ROOT / "cpp/src"
# These are precompiled for the files that include them all, so no missing include is hidden.
COMMON_HEADERS = {"algorithm", "cmath", "span", "vector"}
PARSE_ONLY = ("-O0", "-w")
UNKNOWN_TO_CLANG = {"-fno-code-hoisting"}

Command = tuple[str, ...]  # The compiler and its flags, without the names of files.


def commands_in(build: Path) -> dict[Path, Command]:
    """A kernel is compiled for each instruction set. The first, the baseline, stands for all."""
    commands: dict[Path, Command] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        words = shlex.split(entry["command"])
        commands.setdefault(Path(entry["file"]).resolve(), tuple(words[: words.index("-o")]))
    return commands


def unit_of(source: Path) -> str:
    if not source.is_relative_to(SOURCES):
        return "_".join(source.relative_to(ROOT).with_suffix("").parts)
    return "kernels" if source.stem.endswith("_kernel") else source.relative_to(SOURCES).parts[0]


@functools.cache
def system_headers(source: Path) -> frozenset[str]:
    text = source.read_text("utf-8")
    own = [SOURCES / name for name in re.findall(r'^#include "(.+)"', text, re.MULTILINE)]
    direct = frozenset(re.findall(r"^#include <(.+)>", text, re.MULTILINE))
    return direct.union(*(system_headers(header) for header in own if header.exists()))


def complaints(*command: str | Path) -> str:
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode == 0:
        return ""
    return result.stdout + result.stderr or f"{command[0]} ended with code {result.returncode}"


def tidy(sources: list[Path], command: Command, joined: Path) -> str:
    options = ["clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}"]
    flags = [flag for flag in command[1:] if flag not in UNKNOWN_TO_CLANG]
    if len(sources) == 1:
        return complaints(*options, sources[0], "--", *flags)
    lines, places = [], []
    for source in sources:
        own = source.read_text("utf-8").removesuffix("\n").split("\n")
        lines += own
        places += [f"{source}:{number}" for number in range(1, len(own) + 1)]
    joined.write_text("\n".join(lines) + "\n", "utf-8")
    found = complaints(*options, joined, "--", *flags)
    return re.sub(rf"{re.escape(str(joined))}:(\d+)", lambda at: places[int(at[1]) - 1], found)


def precompile(command: Command, header: Path) -> Path:
    header.write_text("".join(f"#include <{name}>\n" for name in sorted(COMMON_HEADERS)))
    output = f"{header}.gch"
    subprocess.run([*command, *PARSE_ONLY, "-x", "c++-header", header, "-o", output], check=True)
    return header


def compile_alone(source: Path, command: Command, header: Path) -> str:
    shortcut = ["-include", header] if system_headers(source) >= COMMON_HEADERS else []
    return complaints(*command, *PARSE_ONLY, *shortcut, "-fsyntax-only", source)


def main(build: Path, chosen: list[Path]) -> int:
    units: dict[tuple[str, Command], list[Path]] = collections.defaultdict(list)
    for source, command in sorted(commands_in(build).items()):
        if any(source.is_relative_to(path) for path in chosen or [ROOT]):
            units[unit_of(source), command].append(source)
    if not units:
        sys.exit("tidy.py: the build has no source in those paths")
    scratch = build / "tidy"
    scratch.mkdir(exist_ok=True)
    # The largest units go first and the short jobs last, so that the workers finish together.
    jobs: list[Callable[[], str]] = [
        functools.partial(tidy, sources, command, scratch / f"{name}_{k}.cpp")
        for k, ((name, command), sources) in enumerate(
            sorted(units.items(), key=lambda unit: -len(unit[1]))
        )
    ]
    headers: dict[Command, Path] = {}
    for (_, command), sources in units.items():
        if len(sources) > 1:
            if command not in headers:
                headers[command] = precompile(command, scratch / f"common_{len(headers)}.h")
            jobs += [
                functools.partial(compile_alone, s, command, headers[command]) for s in sources
            ]
    with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
        findings = [found for found in pool.map(lambda job: job(), jobs) if found]
    count = sum(map(len, units.values()))
    print("\n".join(findings) or f"clang-tidy: {count} files are clean")
    return int(bool(findings))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), [Path(path).resolve() for path in sys.argv[2:]]))
