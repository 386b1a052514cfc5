"""Runs the benchmarks named on the command line, or all of them, and prints Markdown tables."""

import argparse
import platform
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import (
    edges,
    exactness,
    factors,
    figures,
    heston_prices,
    in_time,
    rivals,
    scale,
    speed,
    start_up,
    workloads,
)
from benchmarks.table import Table
from exactsim_cli.runner.threads import usable_cores

SECTIONS: dict[str, Callable[[], Iterator[Table]]] = {
    "workloads": workloads.measure,
    "speed": speed.measure,
    "in_time": in_time.measure,
    "factors": factors.measure,
    "figures": figures.measure,
    "rivals": rivals.measure,
    "start_up": start_up.measure,
    "scale": scale.measure,
    "exactness": exactness.measure,
    "heston_prices": heston_prices.measure,
    "edges": edges.measure,
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
parser.add_argument(
    "--quick", action="store_true", help="fewer paths; without a section, the workloads in about two minutes"
)
parser.add_argument(
    "--against", default=workloads.RELEASE, metavar="COMMIT", help="to time the workloads beside"
)
parser.add_argument("--only", nargs="+", default=(), choices=workloads.WORKLOADS, metavar="WORKLOAD")
arguments = parser.parse_args()
if unknown := set(arguments.sections) - SECTIONS.keys():
    parser.error(f"unknown section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")

SECTIONS["workloads"] = partial(workloads.measure, arguments.against, arguments.only, arguments.quick)
SECTIONS["exactness"] = partial(exactness.measure, arguments.quick)

print(f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}\n")
for name in arguments.sections or (["workloads"] if arguments.quick or arguments.only else SECTIONS):
    for table in SECTIONS[name]():
        table.print()
