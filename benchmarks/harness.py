"""Timing and memory of whole commands, shared by the benchmarks."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

CONFIGS = Path(__file__).resolve().parent.parent / "configs"


def command(*arguments, **options) -> tuple[float, float, float]:
    """Seconds, and peak MB of the main process and of it with all its children."""
    line = [sys.executable, "-m", "spectjoint", *map(str, arguments), "--quiet"]
    began, own, together = time.perf_counter(), 0, 0
    with psutil.Popen(line, stderr=subprocess.PIPE, **options) as process:
        while True:
            try:
                process.wait(0.1)
                break
            except psutil.TimeoutExpired:
                pass
            try:
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
            except psutil.NoSuchProcess:
                continue
            own, together = max(own, sizes[0]), max(together, sum(sizes))
        if process.returncode:
            sys.exit(process.stderr.read().decode())
    return time.perf_counter() - began, own / 1e6, together / 1e6


def milliseconds(function: Callable[[], object], seconds: float = 1.0) -> float:
    """The median time of one call, after a warm-up."""
    function()
    times: list[float] = []
    while sum(times) < seconds or len(times) < 3:
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return 1000 * statistics.median(times)
