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

import numpy as np

import exactsim_cli

EXACTSIM = [sys.executable, "-m", "exactsim_cli"]
REPEATS = 4


def best_seconds(action: Callable[[], object], repeats: int = REPEATS, warms_up: bool = True) -> float:
    """The least of several timings, after any call to warm up."""
    if warms_up:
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


@dataclass(frozen=True)
class Timer:
    """Seconds for a run of `paths`, and for a run that does nothing but start."""

    paths: float
    whole: Callable[[], float]
    start_up: Callable[[], float]


def command_timer(config: dict[str, Any], paths: float, workers: int = 1, writes: bool = False) -> Timer:
    flags = ["--workers", str(workers), *([] if writes else ["--no-samples"])]

    def seconds(count: float) -> float:
        return run_command({**config, "samples": count, "reference": "none"}, *flags).seconds

    return Timer(paths, lambda: seconds(round(paths) + 1000), lambda: seconds(1000))


def python_timer(config: dict[str, Any], paths: float) -> Timer:
    """Through `exactsim_cli.run`, on one thread."""

    def seconds(count: float) -> float:
        whole = {**config, "samples": count, "seed": 1, "reference": "none"}
        return best_seconds(lambda: exactsim_cli.run(whole, workers=1, keep_samples=False), 1, False)

    return Timer(paths, lambda: seconds(round(paths) + 1000), lambda: seconds(1000))


def function_timer(action: Callable[[int], object], paths: int) -> Timer:
    return Timer(paths, lambda: best_seconds(lambda: action(paths), 5), lambda: 0.0)


def nanoseconds_per_path(*timers: Timer) -> list[float]:
    """The timers take turns and each keeps its best, so that a slow spell of the machine does not skew a ratio."""
    rounds = np.array([[(timer.whole(), timer.start_up()) for timer in timers] for _ in range(REPEATS)])
    return [
        (whole - start_up) / timer.paths * 1e9
        for timer, (whole, start_up) in zip(timers, rounds.min(axis=0), strict=True)
    ]
