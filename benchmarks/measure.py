"""The timer and the table that every benchmark shares."""

from __future__ import annotations

import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

COST_COLUMNS = ("CPU s", "Wall s", "Peak MB")
_MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024
# A child's peak memory starts at its parent's, so commands are started from a small process.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:], stderr=sys.stdout)
wall = time.perf_counter() - started
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, wall, used.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Measurement:
    """What something cost, and what it returned or printed."""

    cpu_seconds: float
    wall_seconds: float
    peak_mb: float
    result: Any = None

    @property
    def cells(self) -> tuple[str, str, str]:
        """The cost, formatted to go under `COST_COLUMNS`."""
        return f"{self.cpu_seconds:.2f}", f"{self.wall_seconds:.2f}", f"{self.peak_mb:,.0f}"


def measure(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Measurement:
    """Call a function here. CPU time counts all threads, and child processes that ended.

    Peak memory is this whole process's: during the call on Linux, and so far elsewhere.
    """
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    cpu, wall = _cpu_seconds(), time.perf_counter()
    result = function(*args, **kwargs)
    return Measurement(_cpu_seconds() - cpu, time.perf_counter() - wall, _peak_mb(), result)


def measure_command(
    arguments: Sequence[str | os.PathLike[str]], *, cwd: str | os.PathLike[str] | None = None
) -> Measurement:
    """Run a command, start-up included. Its output is the result; a failure raises."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *arguments]
    done = subprocess.run(launch, cwd=cwd, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stdout}{done.stderr}")
    cpu, wall, peak = map(float, done.stderr.split()[-3:])
    return Measurement(cpu, wall, peak / _MAXRSS_PER_MB, done.stdout)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in which a `Measurement` fills three cells."""
    lines = [list(header), ["---"] * len(header)]
    for row in rows:
        lines.append([text for cell in row for text in _cells(cell)])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def hardware() -> str:
    """A line that says where the figures were measured."""
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(x.partition(":")[2].strip() for x in lines if x.startswith("model name"))
    system = f"{platform.system()}, Python {platform.python_version()}"
    return f"{processor}, {os.cpu_count()} cores, {system}; reference {_reference_seconds():.2f} s"


def _reference_seconds() -> float:
    """Python's start and its import of pandas, which show how fast the machine is just now."""
    command = [sys.executable, "-c", "import pandas"]
    return sorted(measure_command(command).wall_seconds for _ in range(3))[1]


def _cells(cell: object) -> Sequence[str]:
    return cell.cells if isinstance(cell, Measurement) else [str(cell).replace("|", r"\|")]


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_mb() -> float:
    with suppress(OSError, StopIteration):
        lines = Path("/proc/self/status").read_text().splitlines()
        return next(int(x.split()[1]) for x in lines if x.startswith("VmHWM")) / _MAXRSS_PER_MB
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MAXRSS_PER_MB
