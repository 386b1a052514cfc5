"""The tuned band_walk at 1e8 paths: the mean is tested to within 0.0004 standard deviations."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from benchmarks.cases import OTHERS, TARGETS
from benchmarks.table import Table
from exactsim_cli.config.load import read_document
from exactsim_cli.reference.lookup import Missing
from exactsim_cli.report.layout import figure
from exactsim_cli.report.summary import Truth, summarise
from exactsim_cli.runner.block import Block
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine

PATHS, _BINS = 1e8, 100


def _row(name: str, config: dict[str, object]) -> list[str]:
    job = prepare(
        read_document(
            {**config, "algorithm": "band_walk", "samples": PATHS, "seed": 1, "estimates": {"mean": "x"}}
        )
    )
    truth = Truth.of(job)
    assert not isinstance(truth.law, Missing)
    edges = np.unique(
        np.quantile(job.independent(0).block(0, True).samples["x"], np.arange(1, _BINS) / _BINS)
    )
    counts = np.zeros(len(edges) + 1)

    def count(block: Block) -> None:
        counts[:] += np.diff(
            np.searchsorted(np.sort(block.samples["x"]), edges, "right"), prepend=0, append=block.count
        )

    with open_engine(None, None, None) as engine:
        record = summarise(job, engine.simulate(job, [count], keeps_samples=True), truth)
    expected = PATHS * np.diff(truth.law.cdf(edges), prepend=0, append=1)
    p_value = chdtrc(len(edges), ((counts - expected) ** 2 / expected).sum())
    return [name, f"{record['estimates']['mean']['z']:.2f}", figure(p_value)]


def measure() -> Iterator[Table]:
    rows = (_row(name, case.config) for name, case in (TARGETS | OTHERS).items())
    yield Table(
        "1e8 paths against the reference", ["model", "z of the mean", "p of chi-square on 100 bins"], rows
    )
