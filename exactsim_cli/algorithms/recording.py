"""The base of the samplers whose kernel fills a Record."""

from abc import abstractmethod

import numpy as np

from exactsim_cli.algorithms.base import Draw, Sampler
from exactsim_cli.algorithms.record import JUMPS, Record, new_record, read_draw
from exactsim_cli.compiled.random import Rng, make_rng


class RecordingSampler(Sampler):
    @abstractmethod
    def fill(self, rng: Rng, record: Record) -> None: ...

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        capacity = 4 * count if self.problem.wants_jump_table else 0
        while True:
            rng, record = make_rng(seed), new_record(self.problem, count, capacity)
            self.fill(rng, record)
            if not capacity or record.counters[JUMPS] <= capacity:
                return read_draw(self.problem, record, rng)
            # The same seed gives the same paths, now with room for all their jumps.
            capacity = int(record.counters[JUMPS])
