"""The workloads of workloads.yaml, timed in this checkout and in another commit, which take turns."""

import contextlib
import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from benchmarks.table import Table
from benchmarks.timing import Timer, nanoseconds_per_path

ROOT = Path(__file__).parents[1]
WORKLOADS: dict[str, dict[str, Any]] = yaml.safe_load((ROOT / "benchmarks/workloads.yaml").read_text())
RELEASE = "5bb3ff0"
# Reads configs and prints seconds. It imports the exactsim_cli of the folder that it starts in.
_STOPWATCH = """
import json, sys, time
import exactsim_cli
for line in sys.stdin:
    start = time.perf_counter()
    exactsim_cli.run(json.loads(line), workers=1, keep_samples=False)
    print(time.perf_counter() - start, flush=True)
"""
Stopwatch = Callable[[dict[str, Any], float], float]


@contextlib.contextmanager
def _stopwatch(folder: Path) -> Iterator[Stopwatch]:
    """A function that gives the seconds for a config and a number of paths, in the checkout in this folder."""
    command, pipe = [sys.executable, "-c", _STOPWATCH], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as process:

        def seconds(config: dict[str, Any], paths: float) -> float:
            assert process.stdin and process.stdout
            whole = {**config, "samples": int(paths), "seed": 1, "reference": "none"}
            print(json.dumps(whole), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"this config failed in {folder}: {whole}")
            return float(answer)

        yield seconds


@contextlib.contextmanager
def _checkout_of(commit: str) -> Iterator[Path]:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"cannot check out {commit}: {archive.stderr.decode().strip()}")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def _timer(timed: Callable[[float], float], paths: float, seconds: float) -> Timer:
    """A timer with at least these paths, and more where that is what it takes to fill the seconds."""
    timed(1000)  # loads the kernel
    paths *= max(1.0, 0.2 * seconds / timed(0.2 * paths))
    # Plans are made on first use, so the short run has to be long enough to make most of them.
    return Timer(paths, partial(timed, 1.1 * paths), partial(timed, 0.1 * paths))


def _rows(commit: str, names: Sequence[str], share: float) -> Iterator[list[str]]:
    with _checkout_of(commit) as folder, _stopwatch(ROOT) as ours, _stopwatch(folder) as theirs:
        for name in names:
            config, gain = WORKLOADS[name]["config"], WORKLOADS[name]["gain"]
            paths = WORKLOADS[name]["paths"] * share
            timers = [_timer(partial(seconds, config), paths, 2 * share) for seconds in (ours, theirs)]
            here, there = nanoseconds_per_path(*timers)
            yield [
                name,
                f"{here:.0f}",
                f"{there:.0f}",
                f"{there / here:.1f}",
                str(gain) * (commit == RELEASE),
            ]


def measure(commit: str = RELEASE, names: Sequence[str] = (), is_quick: bool = False) -> Iterator[Table]:
    """All workloads, or those named. A quick run takes a fifth of the paths."""
    header = ["workload", "ns", f"{commit}, ns", "gain", "gain wanted"]
    yield Table(
        "Workloads, per path", header, _rows(commit, names or list(WORKLOADS), 0.2 if is_quick else 1)
    )
