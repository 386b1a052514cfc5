"""`transition` for coefficients in t, and for integrals along the path."""

import functools

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.cells import cells_of
from exactsim_cli.algorithms.closed_form.legs import Legs, NoClosedForm, legs_of
from exactsim_cli.algorithms.closed_form.staircases import staircases_of
from exactsim_cli.algorithms.closed_form.stepping import GAUSSIAN, KIND_OF_POWER
from exactsim_cli.algorithms.closed_form.varying import (
    Tallies,
    VaryingLaw,
    simulate_legs,
    simulate_paths,
)
from exactsim_cli.algorithms.paths.affine_integrals import (
    AffineIntegral,
    affine_integral,
    exponent_of_mean,
)
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.tree import ExpressionError
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, EXTREMES, HITS

# Each costs a square-root model a number for every date and path.
_MOST_SLOPES = 16
_TRUE_INTEGRAL_REMEDY = (
    ", and no other exact algorithm gives integral(x) itself; "
    "use mean_over(x), the mean over `times`, in its place"
)


def obstacle_in_time(problem: Problem) -> str | None:
    """Why `TransitionInTime` cannot take a problem whose model is linear, if it cannot."""
    if missing := sorted(problem.kinds & (BARRIERS | EXTREMES | HITS)):
        reason = "when a coefficient or a level depends on t"
        if problem.integrals or "discount" in problem.kinds:
            reason = "with an integral" if problem.integrals else "with discount"
        elif problem.kinds & EXTREMES:
            missing = sorted(problem.kinds & EXTREMES)
        return (
            f"it does not give {', '.join(missing)} {reason}"
            + _TRUE_INTEGRAL_REMEDY * problem.needs_true_integral
        )
    try:
        _plan(problem)
    except (NoClosedForm, ExpressionError) as error:
        return str(error)
    return None


@functools.lru_cache(maxsize=2)
def _plan(problem: Problem) -> tuple[Legs, list[AffineIntegral], list[float]]:
    """The legs, the integrals, and the distinct slopes in x of those and of the discount."""
    linear = problem.model.linear
    assert linear is not None
    integrals = [affine_integral(problem, quantity) for quantity in problem.integrals]
    slopes = sorted(
        {span[2] for each in integrals for span in each.spans} | {-1.0 for _ in problem.kinds & {"discount"}}
    )
    if linear.power == 1 and slopes:
        raise NoClosedForm("it gives neither discount nor integral(x) for gbm")
    if linear.power == 0.5 and slopes:
        if slopes[-1] > 0 or any(each.spans and not each.is_exponential for each in integrals):
            raise NoClosedForm(
                "for a square-root model with coefficients in t it gives integral(x) only as exp(-c*integral(x)), "
                "with c >= 0"
            )
        if len(slopes) > _MOST_SLOPES:
            raise NoClosedForm(f"it gives exp(-c*integral(x)) for at most {_MOST_SLOPES} values of c")
    kick_times = tuple(time for time, _ in problem.model.kicks)
    legs = legs_of(
        linear, problem.dates, kick_times, linear.power == 0.5 and bool(slopes), bool(problem.model.jumps)
    )
    if legs.absorbs and "default_time" in problem.kinds:
        raise NoClosedForm("it does not give the time of absorption")
    return legs, integrals, slopes


class TransitionInTime(RecordingSampler):
    """Steps each path from one date or jump to the next, by laws that were worked out beforehand.

    A Gaussian model's integral is drawn along with its states if an estimate uses the integral itself. Otherwise
    an exponential of it is its mean given the states, which has less variance.
    """

    def __init__(self, problem: Problem, options: NoOptions) -> None:
        super().__init__(problem, options)
        model, (legs, self.integrals, self.slopes) = problem.model, _plan(problem)
        assert model.linear is not None
        self.law = VaryingLaw(
            KIND_OF_POWER[model.linear.power],
            model.interior[0],
            legs.absorbs,
            legs.times,
            np.ascontiguousarray(legs.flow.steps(legs.times, model.kicks).T),
            legs.degrees,
            legs.coefficients,
            any(each.spans and not each.is_exponential for each in self.integrals),
        )
        self.stairs = staircases_of(legs.clocks) if legs.clocks else None
        self.cells, self.jumps = cells_of(model, legs), jump_inputs(model)
        self.intensity = model.jumps.intensity.value if model.jumps else 0.0

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        rows = 2 * bool(self.slopes) if self.law.kind == GAUSSIAN else len(self.slopes)
        tallies = Tallies(np.array(self.slopes, float), np.zeros((rows, *buffers.states.shape)))
        if self.intensity or len(buffers.totals):
            jumps, paths = self.jumps.private(), allocate(PathState, 1)
            simulate_paths(
                rng, self.law, self.stairs, self.cells, self.intensity, jumps, tallies, buffers, paths
            )
        else:
            simulate_legs(rng, self.law, self.stairs, tallies, buffers)
        with np.errstate(all="ignore"):
            self._read_integrals(tallies.sums, buffers)

    def _exponent(self, slope: float, sums: Floats) -> Floats:
        """log E exp(slope times the integral), from tallies."""
        if self.law.kind == GAUSSIAN:
            return exponent_of_mean(slope, sums[0], sums[1])
        return sums[self.slopes.index(slope)]

    def _read_integrals(self, sums: Floats, buffers: PathBuffers) -> None:
        for date in range(1, sums.shape[1] if len(sums) else 0):
            sums[:, date] += sums[:, date - 1]
        if len(buffers.discounts):
            np.exp(self._exponent(-1.0, sums), out=buffers.discounts)
        for row, integral in zip(buffers.integrals, self.integrals, strict=True):
            row[:] = integral.offset
            for first, stop, slope in integral.spans:
                within = sums[:, stop - 1] - (sums[:, first - 1] if first else 0.0)
                row += self._exponent(slope, within) if integral.is_exponential else slope * within[0]
            if integral.is_exponential:
                np.exp(row, out=row)
