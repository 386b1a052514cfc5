"""The base of the samplers whose kernel fills PathBuffers."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import Draw, Sampler
from exactsim_cli.algorithms.paths.buffers import JUMP_COUNT, PathBuffers, allocate_buffers
from exactsim_cli.algorithms.paths.columns import read_draw
from exactsim_cli.compiled.random import Rng, make_rng
from exactsim_cli.models.problem import Problem


class RecordingSampler(Sampler):
    """A sampler that only has to supply a kernel; the buffers and the columns are handled here."""

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        # The living states nearest to each edge that this sampler can give. Any nearer one is recorded as these.
        self.resolution = list(problem.model.interior)

    @abstractmethod
    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        """Simulate a path for each column of the buffers."""

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        jumps = self.problem.model.jumps
        probes = math.ceil(jumps.probe_rate * self.problem.horizon) if jumps else 0
        capacity = (4 + probes) * count if self.problem.wants_jump_table else 0
        while True:
            rng, buffers = make_rng(seed), allocate_buffers(self.problem, count, capacity)
            self.fill(rng, buffers)
            if not capacity or buffers.counters[JUMP_COUNT] <= capacity:
                draw = read_draw(self.problem, buffers, rng)
                draw.rounded = self._paths_at_resolution(buffers)
                return draw
            # The same seed gives the same paths, now with room for all their jumps.
            capacity = int(buffers.counters[JUMP_COUNT])

    def _paths_at_resolution(self, buffers: PathBuffers) -> int:
        """How many paths have a state or an extreme that stands in for one nearer to an edge."""
        rounded = np.zeros(buffers.states.shape[1], bool)
        for side, (edge, limit) in enumerate(zip(self.problem.model.domain, self.resolution, strict=True)):
            wants_extreme = (buffers.wants_min, buffers.wants_max)[side]
            for rows in (
                (buffers.states, buffers.totals[side : side + wants_extreme]) if math.isfinite(edge) else ()
            ):
                if rows.size and (rows.max() >= limit if side else rows.min() <= limit):
                    rounded |= ((rows >= limit if side else rows <= limit) & (rows != edge)).any(axis=0)
        return int(np.count_nonzero(rounded))
