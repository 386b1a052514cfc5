"""Runs the benchmarks named on the command line, or all of them, and prints Markdown tables."""

import platform
import sys

from benchmarks import exactness, in_time, rivals, scale, speed, start_up
from exactsim_cli.report.layout import as_markdown
from exactsim_cli.runner.threads import usable_cores

BENCHMARKS = {
    "speed": speed.measure,
    "in_time": in_time.measure,
    "rivals": rivals.measure,
    "start_up": start_up.measure,
    "scale": scale.measure,
    "exactness": exactness.measure,
}

if unknown := set(sys.argv[1:]) - BENCHMARKS.keys():
    sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
print(f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}\n")
for name in sys.argv[1:] or BENCHMARKS:
    for sheet in BENCHMARKS[name]():
        print(as_markdown(sheet), end="\n\n", flush=True)
