"""Runs every benchmark, each in a process of its own so that peak memory is its own."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for script in sorted(Path(__file__).parent.glob("bench_*.py")):
        subprocess.run([sys.executable, script], check=True)
