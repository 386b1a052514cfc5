"""Running a walk over tables that widen for the paths that leave them."""

import threading
from abc import abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from exactsim_cli.algorithms.localized.walk import WAITING, Queue
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.compiled.jit import prepared
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.lamperti.analysis import SIDES
from exactsim_cli.models.problem import Problem

# How far a table goes on each side, as a place in a fixed sequence, so that blocks share their tables.
Depths = tuple[int, ...]
Inputs = TypeVar("Inputs", bound=tuple[Any, ...])


class WideningSampler(RecordingSampler, Generic[Inputs]):
    """A path that leaves the table waits, and goes on from that very point once the others are done."""

    first_depths: Depths

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        self._per_thread = threading.local()

    @abstractmethod
    def widened(self, side: int, depth: int, u: float) -> int:
        """The first depth, from this one on, whose table goes beyond the coordinate u or as far as any does."""

    @abstractmethod
    def new_inputs(self, depths: Depths, buffers: PathBuffers) -> Inputs:
        """What one thread's kernel needs on the table of these depths."""

    @abstractmethod
    def walk(self, rng: Rng, inputs: Inputs, buffers: PathBuffers, queue: Queue) -> None:
        """Run the kernel until every path in the queue has ended or left the table."""

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        count, depths = buffers.states.shape[1], self.first_depths
        queue = Queue(count, False, allocate(PathState, count, zeroed=False), np.zeros(2, np.int64))
        self.walk(rng, self._inputs(depths, buffers), buffers, queue)
        while waiting := int(queue.counts[WAITING]):
            states = queue.paths["u"][:waiting]
            depths = tuple(
                self.widened(side, depths[side], (states.min(), states.max())[side]) for side in SIDES
            )
            try:
                inputs = self._inputs(depths, buffers)
            except InputError as error:
                raise RunError(f"a path went where it cannot be followed: {error}") from None
            queue = Queue(waiting, True, queue.paths, np.zeros(2, np.int64))
            self.walk(rng, inputs, buffers, queue)

    def _inputs(self, depths: Depths, buffers: PathBuffers) -> Inputs:
        known = vars(self._per_thread).setdefault("inputs", {})
        if depths not in known:
            known[depths] = prepared(self.new_inputs(depths, buffers))
        return known[depths]
