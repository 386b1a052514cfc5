"""How long the user waits: for help, for a first run, for a later one, and after Ctrl-C."""

import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.table import Table
from benchmarks.timing import EXACTSIM, best_seconds
from benchmarks.workloads import ROOT


def measure() -> Iterator[Table]:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "EXACTSIM_CACHE_DIR": f"{folder}/cache"}

        def start(*command: str) -> subprocess.Popen[bytes]:
            quiet = subprocess.DEVNULL
            return subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)

        def seconds(*command: str, interrupt_after: float = 0) -> float:
            process = start(*command)
            if interrupt_after:
                time.sleep(interrupt_after)
                process.send_signal(signal.SIGINT)
            began = time.perf_counter()
            if process.wait() != (130 if interrupt_after else 0):
                raise RuntimeError(f"{' '.join(command)} failed")
            return time.perf_counter() - began

        typer = best_seconds(lambda: seconds(sys.executable, "-c", "import typer"), 10)
        help_ = best_seconds(lambda: seconds(*EXACTSIM, "--help"), 10)
        rows = [["--help", f"{help_:.2f}", f"{help_ / typer:.1f} times importing typer"]]
        endless = [*EXACTSIM, "run", "configs/sine.yaml", "--samples", "1e10", "--no-samples"]
        rows.append(["Ctrl-C while compiling", f"{seconds(*endless, interrupt_after=2):.2f}", ""])
        first_runs = {}
        for path in sorted([*ROOT.glob("configs/*.yaml"), *ROOT.glob("configs/examples/*.yaml")]):
            environment["EXACTSIM_CACHE_DIR"] = f"{folder}/{path.stem}"
            first_runs[path.stem] = seconds(*EXACTSIM, "run", str(path))
        slowest = max(first_runs, key=first_runs.__getitem__)
        for what, value, note in (
            (
                "first run ever, median",
                statistics.median(first_runs.values()),
                f"of the {len(first_runs)} configs",
            ),
            ("first run ever, slowest", first_runs[slowest], slowest),
        ):
            rows.append([what, f"{value:.1f}", note])
        for name in ("cir", "jdcev"):
            environment["EXACTSIM_CACHE_DIR"] = f"{folder}/{name}"
            later = min(
                seconds(*EXACTSIM, "run", f"configs/{name}.yaml", "--samples", "1e5") for _ in range(3)
            )
            rows.append([f"later run, {name}", f"{later:.2f}", "100,000 paths, references and files"])
        rows.append(["Ctrl-C while sampling", f"{seconds(*endless, interrupt_after=4):.2f}", ""])
    yield Table("Waiting", ["what", "seconds", "note"], rows)
