"""The base of the samplers whose kernel fills PathBuffers."""

from abc import abstractmethod

import numpy as np

from exactsim_cli.algorithms.base import Draw, Sampler
from exactsim_cli.algorithms.paths.buffers import JUMP_COUNT, PathBuffers, allocate_buffers
from exactsim_cli.algorithms.paths.columns import read_draw
from exactsim_cli.compiled.random import Rng, make_rng


class RecordingSampler(Sampler):
    """A sampler that only has to supply a kernel; the buffers and the columns are handled here."""

    @abstractmethod
    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        """Simulate a path for each column of the buffers."""

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        capacity = 4 * count if self.problem.wants_jump_table else 0
        while True:
            rng, buffers = make_rng(seed), allocate_buffers(self.problem, count, capacity)
            self.fill(rng, buffers)
            if not capacity or buffers.counters[JUMP_COUNT] <= capacity:
                return read_draw(self.problem, buffers, rng)
            # The same seed gives the same paths, now with room for all their jumps.
            capacity = int(buffers.counters[JUMP_COUNT])
