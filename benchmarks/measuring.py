"""Timing whole processes, and reporting each result as a ratio against its bound."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

BUILD = Path(__file__).resolve().parent.parent / "build" / "benchmarks"
SIGNWISE = [sys.executable, "-m", "signwise"]
# Linux hands a process's peak memory down through exec, so a small launcher starts the command.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[2], sys.argv[2:]), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - start} {usage.ru_maxrss * 1024}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Run(NamedTuple):
    seconds: float
    peak_bytes: float


def run(*command: object, repeats: int = 3) -> Run:
    """The best time and the worst peak of several runs."""
    # An installed package has its bytecode.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    runs = []
    for _ in range(repeats):
        with tempfile.NamedTemporaryFile("r") as figures:
            launcher = [sys.executable, "-S", "-c", _LAUNCHER, figures.name, *map(str, command)]
            done = subprocess.run(launcher, capture_output=True, text=True, env=environment)
            if done.returncode:
                sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
            runs.append(Run(*map(float, figures.read().split())))
    return Run(min(own.seconds for own in runs), max(own.peak_bytes for own in runs))


class Paired(NamedTuple):
    """Medians over the rounds: of the first time over the second, and of each time."""

    ratio: float
    first: float
    second: float

    @property
    def detail(self) -> str:
        return f"{self.first:.2f} s against {self.second:.2f} s"


def paired(first: Callable[[], float], second: Callable[[], float], rounds: int = 3) -> Paired:
    """Time two jobs by turns, so that a slow spell of the machine meets both of them."""
    times = [(first(), second()) for _ in range(rounds)]
    return Paired(median(a / b for a, b in times), *map(median, zip(*times, strict=True)))


def seconds(work: object, repeats: int = 3) -> float:
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


class Results:
    def __init__(self, name: str) -> None:
        self.path = BUILD / f"{name}.json"
        self.rows: list[dict[str, object]] = []
        BUILD.mkdir(parents=True, exist_ok=True)

    def add(
        self,
        what: str,
        value: float,
        detail: str = "",
        *,
        least: float = -float("inf"),
        most: float = float("inf"),
    ) -> None:
        met = bool(least <= value <= most)
        bound = f"at least {least:g}" if least > 0 else f"at most {most:g}" if most < 1e99 else ""
        self.rows.append(
            {"what": what, "value": value, "bound": bound, "met": met, "detail": detail}
        )
        verdict = f" [{bound}: {'met' if met else 'MISSED'}]" if bound else ""
        print(f"{what}: {value:.3g}{verdict} {detail}", flush=True)

    def finish(self) -> None:
        self.path.write_text(json.dumps(self.rows, indent=2))
        sys.exit(not all(row["met"] for row in self.rows))
