"""Joining random streams into blocks changes the cost of many estimates, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from exactsim_cli.config.load import read_document
from exactsim_cli.runner import job as job_module
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.simulate import open_engine
from tests.support import ou

JUMPING = {"model": ou(jumps={"intensity": 1, "size": 0.5}), "output": {"jumps": True}}
MULTILEVEL = {"model": ou(), "algorithm": {"name": "multilevel", "steps": 4}}


def job_with(estimates, **keys):
    payoffs = {f"e{i}": f"max(x - {i / estimates}, 0)" for i in range(estimates)}
    config = {"model": ou(), "horizon": 1, "samples": 20_001, "seed": 1, "estimates": payoffs}
    return prepare(read_document(config | keys))


def run(job, journal=None):
    blocks = []
    with open_engine(1, None, None) as engine:
        return engine.simulate(job, [blocks.append], True, journal), blocks


def test_the_number_of_blocks_does_not_grow_with_the_estimates():
    few, many = (replace(job_with(count), samples=10**6) for count in (100, 1000))
    assert many.block_size < few.block_size and many.block_count == few.block_count


@pytest.mark.parametrize("keys", [JUMPING, MULTILEVEL], ids=["jumps", "multilevel"])
def test_joined_streams_give_the_same_results(keys, monkeypatch):
    job = job_with(300, **keys)
    joined, joined_blocks = run(job)
    monkeypatch.setattr(job_module, "_JOINED_PATHS", 1)
    apart, blocks = run(job)
    assert len(joined_blocks) < len(blocks) and joined.counters == apart.counters
    for table in ("samples", "jumps"):
        for name in list(getattr(blocks[0], table))[:4]:
            ours, theirs = (
                np.concatenate([getattr(b, table)[name] for b in bs]) for bs in (joined_blocks, blocks)
            )
            assert np.array_equal(ours, theirs)
    ours, theirs = joined.moments["e7"], apart.moments["e7"]
    assert (ours.mean, ours.std_error) == pytest.approx((theirs.mean, theirs.std_error), rel=1e-12)


def test_a_journal_that_ends_inside_a_block_is_resumed(tmp_path, monkeypatch):
    job, path = job_with(300), tmp_path / "journal"
    with monkeypatch.context() as patch:
        patch.setattr(job_module, "_JOINED_PATHS", 1)
        journal = Journal(path, {})
        for index in range(5):
            journal.append(job.block(index, True), 0.0)
        journal.close()
    journal = Journal(path, {})
    resumed = run(job, journal)[0]
    journal.close()
    assert np.array_equal(resumed.states, run(job)[0].states)
