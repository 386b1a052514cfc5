"""The base of the samplers whose kernel is `variance_walk.walk`."""

from abc import abstractmethod
from typing import Any

import numpy as np

from exactsim_cli.algorithms.paths.affine_integrals import IntegralReader
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.probes import probed_integrals, probing_obstacle, strata_for
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.algorithms.paths.variance_walk import Course, Records, Steps, VarianceLanes
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.batches import BATCH
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.piecewise import antiderivative
from exactsim_cli.expressions.program import compile_program, private_copy
from exactsim_cli.expressions.tree import ZERO
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.variance_pieces import coefficients_at


def heston_obstacle(problem: Problem) -> str | None:
    """What no sampler of Heston's model takes."""
    if problem.model.jumps and not problem.model.jumps.intensity.is_number:
        return "under heston it needs a constant jump intensity"
    return probing_obstacle(problem, "under heston")


class VarianceSampler(RecordingSampler):
    """Steps from each of `ends` to the next, with the coefficients that hold in the middle. A subclass says how."""

    def __init__(self, problem: Problem, options: Any, ends: Floats) -> None:
        super().__init__(problem, options)
        model, variance = problem.model, problem.model.variance
        coefficients = coefficients_at(model, (np.append(0.0, ends[:-1]) + ends) / 2)
        self.reader = IntegralReader(problem, strata_for(probed_integrals(problem)))
        self.course = Course(
            ends=ends,
            coefficients=coefficients,
            v0=(variance.process if variance else model).x0,
            is_heston=variance is not None,
            least=model.interior[0],
            absorbs=not (variance or coefficients[:, 0].any()),
            growth=compile_program(antiderivative(variance.mu if variance else ZERO, problem.horizon)),
            intensity=model.jumps.intensity.value if model.jumps else 0.0,
            jumps=jump_inputs(model),
            strata=self.reader.strata,
        )

    @abstractmethod
    def walk(self, rng: Rng, course: Course, buffers: PathBuffers, records: Records) -> None:
        """Call the kernel."""

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        course, (dates, count) = self.course, buffers.states.shape
        records = Records(
            areas=np.empty((dates * self.reader.needs_areas, count)),
            probes=np.empty((3, len(course.strata) - 1, count)),
            paths=allocate(PathState, BATCH, zeroed=False),
            lanes=allocate(VarianceLanes, 1),
            steps=allocate(Steps, 1),
        )
        private = course._replace(growth=private_copy(course.growth), jumps=course.jumps.private())
        self.walk(rng, private, buffers, records)
        self.reader.fill(buffers, records.areas, dict(zip("txv", records.probes, strict=True)))
