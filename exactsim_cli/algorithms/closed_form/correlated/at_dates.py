"""Correlated factors from one date to the next, all paths by the same step.

Jumps whose size does not depend on the level are independent of it. They are simulated apart, as the same model
without noise or drift, and added on.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.correlated.responses import Responses
from exactsim_cli.algorithms.closed_form.in_time import TransitionInTime
from exactsim_cli.algorithms.paths.buffers import PathBuffers, allocate_buffers
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.compiled.bulk_correlated import TILE, Root, correlate_tile, draw_tile, root_of, scratch_for
from exactsim_cli.compiled.elementary import exp
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.tree import ZERO, X, substitute, variables
from exactsim_cli.models.gaussian_flow import NO_STEP, Step
from exactsim_cli.models.integrals import integral_quantity
from exactsim_cli.models.model import LinearCoefficients
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.models.system import System

# Steps whose correlations differ by no more than this rounding share one root.
_SAME = 1e-14
_NONE_GIVEN = np.empty((0, 0, 0))
_MEAN_FIELDS = [Step._fields.index(name) for name in ("decay", "shift", "weight", "area")]


class JointLaw(NamedTuple):
    """The step to each date, for the kernel. Rows of noise are those of `Responses`."""

    x0: Floats
    is_geometric: Bools
    least: float  # a geometric state that underflows is rounded up to this
    owners: Ints
    means: Floats  # by date and factor: the decay, shift, weight and area of its `Step`
    spreads: Floats  # by date and row: the standard deviation
    roots: Ints  # by date: which of the following has its correlations
    matrices: Floats
    widths: Ints
    ranks: Ints


def jumps_commute(problem: Problem) -> bool:
    """Whether a factor's jumps, and all that is wanted of them, are the same wherever its level is."""
    model = problem.model
    if not model.jumps:
        return True
    size = model.jumps.size
    if problem.wants_jump_table or not (
        model.is_gaussian or "jump_total" not in variables(size) | problem.kinds
    ):
        return False
    if model.is_gaussian:
        return "x" not in variables(size)
    return is_affine_in(size, ["x"]) and substitute(size, {"x": 0}) is ZERO


class AtDates:
    """Fills the buffers of a group whose jumps all commute."""

    def __init__(self, group: System, responses: Responses) -> None:
        self.dates, self.responses = next(iter(group.factors.values())).dates, responses
        self.law = _joint_law(responses, self.dates, max(f.model.interior[0] for f in group.factors.values()))
        self.jump_parts = {
            index: TransitionInTime(_jumps_alone(problem, responses.levels[index].has_area), NoOptions())
            for index, problem in enumerate(group.factors.values())
            if problem.model.jumps
        }

    def fill(
        self, rng: Rng, states: Floats, areas: Floats, buffers: list[PathBuffers], given: Floats = _NONE_GIVEN
    ) -> None:
        """`states` is the memory of the buffers' states, by factor. `areas` takes the integrals from 0.

        The independent normal variates may be `given`, by date, row of noise and path.
        """
        rows = len(self.law.owners)
        _simulate(rng, self.law, given, states, areas, np.empty((2, rows, TILE)), scratch_for(rows))
        for index, sampler in self.jump_parts.items():
            sampler.fill(rng, part := allocate_buffers(sampler.problem, states.shape[2]))
            if self.law.is_geometric[index]:
                with np.errstate(all="ignore"):
                    states[index] = np.where(
                        part.states, np.maximum(states[index] * part.states, self.law.least), 0
                    )
            else:
                states[index] += part.states
            if len(part.integrals):
                areas[self.responses.with_areas.index(index)] += part.integrals
            if len(buffers[index].totals):
                buffers[index].totals[:] = part.totals


def _jumps_alone(problem: Problem, has_area: bool) -> Problem:
    """The problem of what the jumps add to a Gaussian factor, or by what they multiply a geometric one."""
    model, linear = problem.model, problem.model.linear
    assert linear is not None
    quiet = LinearCoefficients(ZERO, linear.kappa if model.is_gaussian else ZERO, ZERO, linear.power)
    model = replace(
        model,
        x0=linear.power,
        drift=-quiet.kappa * X,
        volatility=ZERO,
        linear=quiet,
        law=None,
        kicks=(),
        fit=None,
    )
    areas = tuple(integral_quantity(X, date, problem.horizon) for date in problem.dates) if has_area else ()
    # Asking for variates makes it keep all the totals.
    return replace(problem, model=model, estimates={"areas": Estimand(X, areas)}, wants_variates=True)


def _joint_law(responses: Responses, dates: tuple[float, ...], least: float) -> JointLaw:
    levels, times = responses.levels, np.union1d(0.0, dates)
    steps = np.array([level.flow.steps(times, level.kicks) for level in levels])
    if not dates[0]:
        steps = np.insert(steps, 0, np.array(NO_STEP), axis=2)
    step = Step(*steps.transpose(1, 2, 0))
    variances = np.hstack([step.variance, np.asarray(step.area_variance)[:, responses.with_areas]])
    roots: list[Root] = []
    chosen, last = [], np.array(np.inf)
    for start, end in pairwise([0.0, *dates]):
        _, correlation = responses.noise_law(start, end)
        if not np.abs(correlation - last).max() <= _SAME:
            roots.append(root_of(last := correlation))
        chosen.append(len(roots) - 1)
    matrices, widths, ranks = map(np.array, zip(*roots, strict=True))
    return JointLaw(
        x0=np.array([level.x0 for level in levels]),
        is_geometric=np.array([level.is_geometric for level in levels]),
        least=least,
        owners=responses.owners,
        means=np.ascontiguousarray(steps[:, _MEAN_FIELDS].transpose(2, 0, 1)),
        spreads=np.ascontiguousarray(np.sqrt(variances.clip(0))),
        roots=np.array(chosen),
        matrices=matrices,
        widths=widths,
        ranks=ranks,
    )


@kernel
def _simulate(
    rng: Rng, law: JointLaw, given: Floats, states: Floats, areas: Floats, tiles: Floats, scratch: Floats
) -> None:
    """A tile of paths goes through all dates. `tiles` has their levels and integrals, and their noise."""
    now, noises, factors = tiles[0], tiles[1], len(law.x0)
    for first in range(0, states.shape[2], TILE):
        count = min(TILE, states.shape[2] - first)
        for row in range(len(now)):
            for i in range(count):
                now[row, i] = law.x0[row] if row < factors and not law.is_geometric[row] else 0.0
        for date in range(len(law.roots)):
            which = law.roots[date]
            root = Root(law.matrices[which], law.widths[which], law.ranks[which])
            if len(given):
                for row in range(root.rank):
                    for i in range(count):
                        scratch[row * count + i] = given[date, row, first + i]
                correlate_tile(root, scratch, noises, 0, count)
            else:
                draw_tile(rng, root, scratch, noises, 0, count)
            # Backwards, since an integral needs the level before the step.
            for row in range(len(now) - 1, -1, -1):
                owner, spread = law.owners[row], law.spreads[date, row]
                (decay, shift, weight, area), level, noise = law.means[date, owner], now[owner], noises[row]
                if row >= factors:
                    total, out = now[row], areas[row - factors, date, first : first + count]
                    for i in range(count):
                        total[i] += weight * level[i] + area + spread * noise[i]
                        out[i] = total[i]
                    continue
                out, x0 = states[row, date, first : first + count], law.x0[row]
                for i in range(count):
                    level[i] = out[i] = decay * level[i] + (shift + spread * noise[i])
                for i in range(count if law.is_geometric[row] else 0):
                    out[i] = max(x0 * exp(out[i]), law.least)
