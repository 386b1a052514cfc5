"""band_walk's vector loops only anticipate its rule."""

import numpy as np
import pytest

from exactsim_cli.algorithms.localized.band_walk import lanes as vector
from exactsim_cli.algorithms.localized.band_walk.general import lanes as timed
from exactsim_cli.algorithms.localized.band_walk.general.rule import finish_proposal
from exactsim_cli.algorithms.localized.band_walk.general.walk import go_to_next_piece
from exactsim_cli.algorithms.localized.band_walk.plain import lanes as plain
from exactsim_cli.algorithms.localized.band_walk.plain.passing import pass_date
from exactsim_cli.algorithms.localized.band_walk.plain.rule import (
    UNFINISHED,
    is_hopeless_exit,
    set_up_piece,
    settle_event,
    start_afresh,
)
from exactsim_cli.algorithms.localized.piece import REJECTED, TIME_UP
from exactsim_cli.algorithms.localized.walk import Queue
from exactsim_cli.algorithms.paths.buffers import PathState, allocate_buffers
from exactsim_cli.algorithms.paths.events import begin
from exactsim_cli.brownian.exits import Exits
from exactsim_cli.compiled.jit import inlined, kernel
from exactsim_cli.compiled.random import make_rng, uniform
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.config.load import read_document
from exactsim_cli.lamperti.in_time.fit import PHI, POTENTIAL
from exactsim_cli.lamperti.in_time.squeeze import leaf_at, plane_at
from exactsim_cli.lamperti.in_time.surface import place_of, position_of, value_at
from exactsim_cli.lamperti.table import locate
from exactsim_cli.runner.job import prepare
from tests.support import JDCEV, cir, custom, ou, sine

HOPELESS = vector.VERDICTS


def two_sets_of(struct):
    """Two records of lanes, and their memory as two rows of words."""
    lanes = allocate(struct, 2)
    return lanes, lanes.view(np.int64).reshape(2, -1)


@inlined
def _copy_first_to_second(words):
    for i, word in enumerate(words[0]):
        words[1, i] = word


@kernel
def _count_verdicts(rng, inputs, buffers, paths, scratch, words, exits, counts):
    """The first lanes are judged in vector loops; a copy of them settles the same events by the rule."""
    lanes, copy, panels, path = scratch[0], scratch[1], inputs.table.panels, paths[0]
    begin(rng, buffers, path, 0)
    for sweep in range(2000):
        for i in range(vector.WIDTH if sweep % 20 == 0 else 0):
            y = panels[1 + int(uniform(rng) * (len(panels) - 3))].y
            set_up_piece(inputs, buffers, lanes, i, path, y, locate(inputs.table, y))
        vector.draw_variates(rng, lanes, vector.WIDTH)
        plain.propose_events(inputs.own.squeeze, lanes, vector.WIDTH)
        _copy_first_to_second(words)
        plain.judge_events(inputs.own.squeeze, lanes, vector.WIDTH)
        for i in range(vector.WIDTH):
            verdict = lanes.verdict[i]
            if verdict == vector.DOUBTFUL and is_hopeless_exit(inputs, copy, i):
                verdict = HOPELESS
            # Without a clearance, the rule takes nothing from the squeezes.
            copy.clearance[i], copy.lists[0, 0] = 0.0, i
            plain.cut_at_exits(rng, copy, exits[0], copy.lists[0, :1])
            ending = settle_event(
                rng, inputs, buffers, copy, i, path, False
            )  # which raises if a bound is broken
            expected = (UNFINISHED, REJECTED, ending, UNFINISHED, TIME_UP, TIME_UP, TIME_UP, REJECTED)[
                verdict
            ]
            passes_date = copy.date[i] > lanes.date[i]
            agrees = ending == expected and (
                verdict == vector.DOUBTFUL or passes_date == (verdict == vector.PASSES_DATE)
            )
            counts[int(not agrees), verdict] += 1
            if verdict == vector.PASSES_DATE:
                pass_date(inputs, buffers, lanes, i, path, 0.0)
            elif verdict != vector.GOES_ON:
                start_afresh(inputs, lanes, i)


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
    job = prepare(
        read_document({"model": model, "horizon": 1, "times": [0.002, 0.1], "algorithm": "band_walk"})
    )
    buffers, counts = allocate_buffers(job.problem, 1), np.zeros((2, vector.VERDICTS + 1), np.int64)
    inputs, rng = job.sampler._inputs(job.sampler.first_depths, buffers), make_rng(np.random.SeedSequence(1))
    lanes = two_sets_of(plain.PlainLanes)
    _count_verdicts(rng, inputs, buffers, allocate(PathState, 1), *lanes, allocate(Exits, 1), counts)
    assert not counts[1].any()
    goes_on, restarts, _, passes_date, accepted, dated, _, hopeless = counts[0]
    assert min(goes_on, restarts, passes_date, accepted + dated) > 1000 and hopeless > 100


@kernel
def _count_verdicts_in_time(rng, inputs, buffers, queue, paths, scratch, words, counts):
    """As above. The rule finishes the copy's proposal, which is compared if the vector loops ended theirs."""
    lanes, copy, path = scratch[0], scratch[1], paths[0]
    for i in range(vector.WIDTH):
        begin(rng, buffers, path, 0)
        v, y = uniform(rng) * inputs.bounds.edges[-1], inputs.start + (uniform(rng) - 0.5) / 2
        leaf = leaf_at(inputs.squeeze, inputs.bounds, v, len(inputs.bounds.slabs))
        go_to_next_piece(rng, inputs, buffers, queue, lanes, np.uint64(i), path, (leaf, v, y), False)
    for _ in range(1500):
        vector.draw_variates(rng, lanes, vector.WIDTH)
        timed.propose_events(inputs, lanes, vector.WIDTH)
        _copy_first_to_second(words)
        timed.judge_events(lanes, vector.WIDTH)
        for i in range(vector.WIDTH):
            verdict, piece = lanes.verdict[i], finish_proposal(rng, inputs, buffers, copy, np.uint64(i), path)
            is_there = abs(piece.y - lanes.following[i]) + abs(piece.v - lanes.clock[i]) < 1e-12
            if verdict == vector.GOES_ON:
                agrees = not is_there and piece.v >= lanes.clock[i]
            else:
                agrees = is_there and piece.ending == (REJECTED if verdict == vector.RESTARTS else TIME_UP)
                vector.restart(lanes, i)
            counts[int(not agrees and verdict != vector.DOUBTFUL), verdict] += 1


IN_TIME = [
    custom("x - x**3 + 0.5*sin(3*t)", 1, 0.5),
    custom("2*sin(5*t) - x", "1 + 0.3*sin(x + 2*t)", 0),
    custom("-abs(x)*(1 + t)", "where(t < 0.5, 1, 1 + 0.3*tanh(x))", 0.3),
    custom("x*(1 + 0.5*sin(6*t) - x)", "0.5*x", 1, (0, "inf")),
]


def inputs_in_time(model):
    estimates = {"v": f"stays_below({model['x0']} + 1.2 + 0.2*sin(4*t))"}
    job = prepare(read_document({"model": model, "horizon": 1, "estimates": estimates}))
    buffers = allocate_buffers(job.problem, 1)
    return job.sampler._inputs(job.sampler.first_depths, buffers), buffers


@pytest.mark.parametrize("model", IN_TIME, ids=str)
def test_every_vector_verdict_in_time_is_the_rules(model):
    rng, paths, counts = (
        make_rng(np.random.SeedSequence(1)),
        allocate(PathState, 1),
        np.zeros((2, vector.VERDICTS), np.int64),
    )
    queue = Queue(1, False, paths, np.zeros(2, np.int64))
    _count_verdicts_in_time(rng, *inputs_in_time(model), queue, paths, *two_sets_of(timed.TimedLanes), counts)
    assert not counts[1].any()
    goes_on, restarts, _, _, accepted, dated, _ = counts[0]
    assert min(goes_on, restarts, accepted + dated) > 1000


@kernel
def _fill_misses(squeeze, surface, bounds, clocks, states, misses):
    for i, v in enumerate(clocks):
        leaf = leaf_at(squeeze, bounds, v, len(bounds.slabs))
        y = position_of(surface, bounds.slabs[leaf], v, states[i])
        for which in (POTENTIAL, PHI):
            plane = plane_at(squeeze, bounds, which, leaf, y)
            value = plane.intercept + plane.slope * y + plane.rate * (v - bounds.edges[leaf])
            true = value_at(surface, place_of(surface, bounds.slabs[leaf], v, y), which)
            misses[i, which - POTENTIAL] = abs(value - true) / plane.width
        misses[i, 2] = not bounds.edges[leaf] <= v <= bounds.edges[leaf + 1]


@pytest.mark.parametrize("model", IN_TIME, ids=str)
def test_the_planes_enclose_their_functions_everywhere(model):
    inputs, rng, misses = inputs_in_time(model)[0], np.random.default_rng(1), np.empty((300_000, 3))
    nodes, edges = inputs.surface.x_nodes, inputs.bounds.edges
    states = np.interp(rng.uniform(-1, len(nodes), len(misses)), np.arange(len(nodes)), nodes)
    clocks = np.interp(rng.uniform(-1, len(edges), len(misses)), np.arange(len(edges)), edges)
    _fill_misses(inputs.squeeze, inputs.surface, inputs.bounds, clocks, states, misses)
    assert not misses[:, 2].any()
    assert 0.5 < misses.max() <= 1
