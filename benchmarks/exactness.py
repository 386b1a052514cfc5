"""The tuned samplers at 1e9 paths, where a mean is tested to within 0.0001 standard deviations."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import chdtrc

from benchmarks.cases import OTHERS, TARGETS
from benchmarks.table import Table
from benchmarks.workloads import WORKLOADS
from exactsim_cli.arrays import Floats
from exactsim_cli.config.load import read_document, validate
from exactsim_cli.reference.lookup import Missing
from exactsim_cli.report.layout import figure
from exactsim_cli.report.summary import Truth, summarise
from exactsim_cli.runner.block import Block
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine

Config = dict[str, Any]
_PATHS = 1e9
# For a workload: the quantity whose law is tested, and an estimate of the chance that it is above c.
_SURVIVOR = "x*stays_above(85)", "(x > {c})*stays_above(85)"
_MAXIMUM = "x_max", "1 - stays_below({c})"
_PATH_LAWS = {
    "local_vol_barrier": _SURVIVOR,
    "local_vol_range": _MAXIMUM,
    "gbm_barrier": _SURVIVOR,
    "gbm_lookback": _MAXIMUM,
    "merton_barrier": _SURVIVOR,
    "decision": ("min(default_time, T)", "default_time > {c}"),
}


def _chances_above(config: Config, estimate: str, edges: Floats) -> Floats:
    estimates = {f"above_{index}": estimate.format(c=repr(edge)) for index, edge in enumerate(edges.tolist())}
    values = Truth(validate(read_document({**config, "estimates": estimates})).problem()).values.values()
    return np.array([np.nan if isinstance(value, Missing) else value.value for value in values])


def _row(name: str, config: Config, paths: float, bins: int, above: str = "") -> list[str]:
    """The estimate `mean` against its reference, and the law of `law` on bins of about equal chance."""
    job = prepare(read_document({**config, "samples": paths, "seed": 1}))
    truth, pilot = Truth.of(job), job.independent(0).block(0, True).samples["law"]
    edges = np.unique(np.quantile(pilot, np.arange(1, bins) / bins))
    counts = np.zeros(len(edges) + 1)

    def count(block: Block) -> None:
        below = np.searchsorted(np.sort(block.samples["law"]), edges, "right")
        counts[:] += np.diff(below, prepend=0, append=block.count)

    with open_engine(None, None, None) as engine:
        record = summarise(job, engine.simulate(job, [count], keeps_samples=True), truth)
    assert not isinstance(truth.law, Missing)
    cdf = 1 - _chances_above(config, above, edges) if above else truth.law.cdf(edges)
    expected = paths * np.diff(cdf, prepend=0, append=1)
    p_value = chdtrc(len(edges), ((counts - expected) ** 2 / expected).sum())
    return [name, f"{record['estimates']['mean']['z']:.2f}", figure(p_value)]


def _model_rows(paths: float) -> Iterator[list[str]]:
    for name, case in (TARGETS | OTHERS).items():
        config = {**case.config, "algorithm": "band_walk", "estimates": {"mean": "x", "law": "x"}}
        yield _row(name, config, paths, 100)


def _workload_rows(paths: float) -> Iterator[list[str]]:
    for name, (quantity, above) in _PATH_LAWS.items():
        config = WORKLOADS[name]["config"]
        estimates = {"mean": config["estimates"]["v"], "law": quantity}
        yield _row(name, {**config, "estimates": estimates}, paths, 20, above)


def measure(is_quick: bool = False) -> Iterator[Table]:
    """A quick run takes a tenth of the paths."""
    paths = _PATHS / 10 if is_quick else _PATHS
    title = f"{paths:.0e} paths against the reference".replace("+0", "")
    yield Table(title, ["model", "z of the mean", "p of chi-square on 100 bins"], _model_rows(paths))
    yield Table(title, ["workload", "z of the mean", "p of chi-square on 20 bins"], _workload_rows(paths))
