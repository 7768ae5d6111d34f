"""Runs clang-tidy once on every C++ source, in parallel. Usage: tidy.py BUILD_DIR"""

import concurrent.futures
import json
import os
import subprocess
import sys
from pathlib import Path


def main(build: Path) -> int:
    # A kernel is compiled for each instruction set; the first, the baseline, stands for all.
    commands: dict[str, dict[str, str]] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        commands.setdefault(entry["file"], entry)
    database = build / "tidy"
    database.mkdir(exist_ok=True)
    (database / "compile_commands.json").write_text(json.dumps(list(commands.values())))

    def check(source: str) -> bool:
        command = ["clang-tidy", "--quiet", "-p", str(database), source]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            print(result.stdout or result.stderr, flush=True)
        return result.returncode == 0

    with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
        clean = list(pool.map(check, commands))
    print(f"clang-tidy: {sum(clean)} of {len(clean)} files are clean")
    return int(not all(clean))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
