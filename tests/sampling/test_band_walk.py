"""band_walk's vector loops only anticipate its rule."""

import numpy as np
import pytest

from exactsim_cli.algorithms.localized.band_walk import lanes as vector
from exactsim_cli.algorithms.localized.band_walk.rule import UNFINISHED, restart, set_up_piece, settle_event
from exactsim_cli.algorithms.localized.piece import REJECTED, TIME_UP
from exactsim_cli.algorithms.paths.buffers import PathState, allocate_buffers
from exactsim_cli.algorithms.paths.events import begin
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import make_rng, uniform
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.config.load import read_document
from exactsim_cli.lamperti.table import locate
from exactsim_cli.runner.job import prepare
from tests.support import JDCEV, cir, custom, ou, sine


@kernel
def _count_verdicts(rng, inputs, buffers, paths, scratch, counts):
    """The first lanes are judged in vector loops; a copy of them settles the same events by the rule."""
    lanes, copy, panels = scratch[0], scratch[1], inputs.table.panels
    begin(rng, buffers, paths[0], 0)
    for sweep in range(4000):
        for i in range(vector.WIDTH if sweep % 20 == 0 else 0):
            y = panels[1 + int(uniform(rng) * (len(panels) - 3))].y
            set_up_piece(inputs, lanes, i, paths[0], y, locate(inputs.table, y), uniform(rng))
        vector.propose_events(rng, inputs.own.squeeze, lanes, vector.WIDTH)
        scratch[1] = scratch[0]
        vector.judge_events(lanes, vector.WIDTH)
        for i in range(vector.WIDTH):
            ending = settle_event(rng, inputs, copy, i, paths[0], False)  # which raises if a bound is broken
            expected = (UNFINISHED, REJECTED, TIME_UP, TIME_UP, ending)[lanes.verdict[i]]
            counts[int(ending != expected), lanes.verdict[i]] += 1
            if lanes.verdict[i] != vector.GOES_ON:
                restart(lanes, i)


@pytest.mark.parametrize(
    "model",
    [
        ou(),
        sine(),
        cir(0.25, 0.28, 0.3, 0.02),
        JDCEV,
        custom("x - x**3 + sin(5*x)", "1 + 0.5*cos(x)"),
        ou(50, 0, 0.3, 2),
    ],
    ids=lambda model: model["type"],
)
def test_every_vector_verdict_is_the_rules(model):
    job = prepare(read_document({"model": model, "horizon": 1, "algorithm": "band_walk"}))
    buffers, counts = allocate_buffers(job.problem, 1), np.zeros((2, 5), np.int64)
    inputs = job.sampler._inputs(job.sampler.first_depths, buffers)
    _count_verdicts(
        make_rng(np.random.SeedSequence(1)),
        inputs,
        buffers,
        allocate(PathState, 1),
        allocate(vector.Lanes, 2),
        counts,
    )
    assert not counts[1].any()
    goes_on, restarts, accepted, dated, _ = counts[0]
    assert min(goes_on, restarts, accepted + dated) > 1000
