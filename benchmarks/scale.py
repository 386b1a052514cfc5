"""Cost against horizon, paths and threads, and memory against paths and dates."""

from collections.abc import Iterator

from benchmarks.cases import TARGETS
from benchmarks.timing import net_nanoseconds, run_command
from exactsim_cli.report.layout import Sheet


def measure() -> Iterator[Sheet]:
    well, ou = TARGETS["double_well"].config, TARGETS["ou"].config
    usual, at_ten = net_nanoseconds(well, 2e7), net_nanoseconds({**well, "horizon": 10}, 1e6)
    ratios = {
        "time for horizon 100 over that for 10": net_nanoseconds({**well, "horizon": 100}, 2e5) / at_ten,
        "time for 2e8 paths over that for 2e7": 10 * net_nanoseconds(well, 2e8) / usual,
        "speed on two threads over that on one": usual / net_nanoseconds(well, 6e7, workers=2),
        "time with samples.parquet over that without": net_nanoseconds(well, 2e7, writes=True) / usual,
    }
    yield Sheet(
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
    yield Sheet("Peak memory on all cores", ["run", "MB", "seconds"], rows)
