"""Cost against horizon, paths and threads, and memory against paths and dates."""

from collections.abc import Iterator

from benchmarks.cases import TARGETS
from benchmarks.table import Table
from benchmarks.timing import command_timer, nanoseconds_per_path, run_command


def measure() -> Iterator[Table]:
    well, ou = TARGETS["double_well"].config, TARGETS["ou"].config
    usual, tenfold, on_two, written, at_ten, at_hundred = nanoseconds_per_path(
        command_timer(well, 1e7),
        command_timer(well, 1e8),
        command_timer(well, 4e7, workers=2),
        command_timer(well, 2e7, writes=True),
        command_timer({**well, "horizon": 10}, 1e6),
        command_timer({**well, "horizon": 100}, 2e5),
    )
    ratios = {
        "time for horizon 100 over that for 10": at_hundred / at_ten,
        "time for 1e8 paths over that for 1e7": 10 * tenfold / usual,
        "speed on two threads over that on one": tenfold / on_two,
        "time with samples.parquet over that without": written / tenfold,
    }
    yield Table(
        "Scaling of band_walk on the double well",
        ["what", "ratio"],
        [[k, f"{v:.2f}"] for k, v in ratios.items()],
    )

    runs = {
        f"{paths:.0e} paths of ou, written".replace("+0", ""): {**ou, "samples": paths}
        for paths in (1e6, 1e8, 1e9)
    }
    runs["1e8 paths of double_well, written"] = {**well, "samples": 1e8}
    runs["1e5 paths of ou at 2,520 dates, written"] = {**ou, "samples": 1e5, "times": {"count": 2520}}
    usages = {name: run_command(config, watches_memory=True) for name, config in runs.items()}
    rows = [[name, f"{usage.megabytes:.0f}", f"{usage.seconds:.1f}"] for name, usage in usages.items()]
    yield Table("Peak memory on all cores", ["run", "MB", "seconds"], rows)
