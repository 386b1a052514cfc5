"""The sampler of a group of correlated factors."""

import math

import numpy as np

from exactsim_cli.algorithms.base import Draw, NoOptions, PathSource
from exactsim_cli.algorithms.closed_form.correlated.at_dates import AtDates, jumps_commute
from exactsim_cli.algorithms.closed_form.correlated.at_events import AtEvents
from exactsim_cli.algorithms.closed_form.correlated.responses import Level, Responses
from exactsim_cli.algorithms.paths.affine_integrals import IntegralReader, integral_obstacle
from exactsim_cli.algorithms.paths.buffers import JUMP_COUNT, TOTALS, PathBuffers, allocate_buffers
from exactsim_cli.algorithms.paths.columns import read_draw
from exactsim_cli.algorithms.paths.probes import probed_integrals, probing_obstacle, strata_for
from exactsim_cli.algorithms.side_by_side import side_by_side
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng, make_rng, total_variates
from exactsim_cli.expressions.tree import ExpressionError
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import System


def correlated_obstacle(problem: Problem) -> str | None:
    """Why a factor cannot be part of a group, if it cannot."""
    try:
        level = Level.of(problem)
    except ExpressionError as error:
        return str(error)
    if not np.isfinite(level.flow.steps(np.array([0.0, problem.horizon]))).all():
        return "its variance overflows before the horizon"
    return probing_obstacle(problem, "for this correlated factor") or integral_obstacle(problem)


class Correlated(PathSource):
    """Draws the states of all factors, and the true integrals of the Gaussian ones, from their joint normal law."""

    def __init__(self, group: System, options: NoOptions) -> None:
        super().__init__()
        self.group, self.problems, self.responses = group, list(group.factors.values()), Responses(group)
        strata = strata_for(integral for problem in self.problems for integral in probed_integrals(problem))
        self.readers = [IntegralReader(problem, strata) for problem in self.problems]
        is_plain = len(strata) == 1 and all(map(jumps_commute, self.problems))
        self.method = AtDates(group, self.responses) if is_plain else AtEvents(group, self.responses, strata)

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        capacity = 4 * count * any(problem.wants_jump_table for problem in self.problems)
        while True:
            states, buffers = self._filled(rng := make_rng(seed), count, capacity)
            if not capacity or (most := max(int(each.counters[JUMP_COUNT]) for each in buffers)) <= capacity:
                break
            capacity = most  # the same seed gives the same paths, now with room for all their jumps
        draws = [read_draw(problem, each, rng) for problem, each in zip(self.problems, buffers, strict=True)]
        draw = side_by_side(dict(zip(self.group.factors, draws, strict=True)))
        draw.variates = total_variates(rng)
        if self.group.wants_variates:
            draw.columns["variates"] = np.full(count, draw.variates / count)
        for problem, rows in zip(self.problems, states, strict=True):
            if (least := problem.model.interior[0]) > -math.inf and rows.min() <= least:
                draw.rounded += int(np.count_nonzero((rows == least).any(axis=0)))
        return draw

    def _advance(
        self, rng: Rng, states: Floats, areas: Floats, buffers: list[PathBuffers]
    ) -> tuple[Floats, Floats] | None:
        return self.method.fill(rng, states, areas, buffers)

    def _filled(self, rng: Rng, count: int, capacity: int) -> tuple[Floats, list[PathBuffers]]:
        with_areas, dates = self.responses.with_areas, len(self.problems[0].dates)
        states = np.empty((len(self.problems), dates, count))
        areas = np.empty((len(with_areas), dates, count))
        buffers = [
            allocate_buffers(problem, count, capacity)._replace(states=rows)
            for problem, rows in zip(self.problems, states, strict=True)
        ]
        for each in buffers:
            if len(each.totals):  # those of a factor without jumps
                each.totals[:], each.totals[TOTALS.index("default_time")] = 0.0, math.inf
        with np.errstate(all="ignore"):
            probes = self._advance(rng, states, areas, buffers)
        for index, reader in enumerate(self.readers):
            own_areas = areas[with_areas.index(index)] if index in with_areas else areas[:0]
            reader.fill(buffers[index], own_areas, {"t": probes[0], "x": probes[1][index]} if probes else {})
        return states, buffers
