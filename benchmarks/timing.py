"""Timing functions and the command line."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

EXACTSIM = [sys.executable, "-m", "exactsim_cli"]
REPEATS = 3


def best_seconds(action: Callable[[], object], repeats: int = REPEATS) -> float:
    """The least of several timings, after one call to warm up."""
    action()
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        timings.append(time.perf_counter() - start)
    return min(timings)


@dataclass(frozen=True)
class Usage:
    seconds: float
    megabytes: float


def run_command(config: dict[str, Any], *flags: str, watches_memory: bool = False) -> Usage:
    """One `exactsim run` in a scratch folder. Memory is the peak resident size, as Linux reports it."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.json").write_text(json.dumps({"seed": 1, **config}))
        start = time.perf_counter()
        process = subprocess.Popen(
            [*EXACTSIM, "run", "config.json", "--json", *flags],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        )
        peak = 0.0
        while watches_memory and process.poll() is None:
            peak = max(peak, _peak_megabytes(process.pid))
            time.sleep(0.02)
        errors = process.communicate()[1]
        seconds = time.perf_counter() - start
        if process.returncode:
            raise RuntimeError(errors.decode())
        return Usage(seconds, peak)


def _peak_megabytes(pid: int) -> float:
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return 0.0


def net_nanoseconds(config: dict[str, Any], paths: float, workers: int = 1, writes: bool = False) -> float:
    """Per path through the command line: the time of a long run less that of a short one."""
    flags = ["--workers", str(workers), *([] if writes else ["--no-samples"])]
    short, long = (
        min(
            run_command({**config, "samples": count, "reference": "none"}, *flags).seconds
            for _ in range(REPEATS)
        )
        for count in (1000, paths + 1000)
    )
    return (long - short) / paths * 1e9
