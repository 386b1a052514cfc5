"""`transition` for GBM and for Brownian motion with a drift, when a path is watched between its dates."""

import math

import numpy as np

from exactsim_cli.algorithms.base import NoOptions
from exactsim_cli.algorithms.closed_form.barriers import inside_edges
from exactsim_cli.algorithms.closed_form.drifting import DriftingMotion, log_positions
from exactsim_cli.algorithms.closed_form.drifting_events import new_scratch, simulate_events
from exactsim_cli.algorithms.closed_form.drifting_ranges import simulate_ranges
from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.jumps import jump_inputs
from exactsim_cli.algorithms.paths.sampler import RecordingSampler
from exactsim_cli.arrays import Floats
from exactsim_cli.brownian.ranges import Bridges
from exactsim_cli.compiled.random import Rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.expressions.tree import ZERO
from exactsim_cli.models.model import REFLECT, RESET, GeometricLaw
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, EXTREMES, HITS, STATES

# Bridge laws divide by the variance. One this small over the horizon moves no double of log x.
_LEAST_VARIANCE = 1e-200
# Up to this standard deviation of log X, the discount of GBM needs no band.
_NEARLY_DETERMINISTIC = 1e-3


def drifting_motion(problem: Problem) -> DriftingMotion | None:
    """The problem's model as such a motion, if it is one and the problem is for this module."""
    model, kinds, linear = problem.model, problem.kinds, inside_edges(problem.model)
    if linear is None or (not linear.power and linear.kappa is not ZERO) or any(model.moving_edges):
        return None
    if model.depends_on_time or problem.moving_levels or problem.integrals:
        return None
    if not model.linear and (model.has_edge_rule(REFLECT) or model.has_edge_rule(RESET)):
        return None
    sigma, is_gbm = linear.sigma.value, isinstance(model.law, GeometricLaw)
    spread = sigma * math.sqrt(problem.horizon)
    if "discount" in kinds:
        applies = is_gbm and spread <= _NEARLY_DETERMINISTIC
    else:
        is_watched = not model.linear or kinds & (BARRIERS | EXTREMES | HITS)
        applies = bool(is_watched) and (is_gbm or 1e-100 < spread < 1e100)
    drift = -linear.kappa.value - sigma * sigma / 2 if linear.power else linear.inflow.value
    variance_rate = max(sigma * sigma, _LEAST_VARIANCE / problem.horizon)
    if not (applies and abs(drift) * problem.horizon < 1e100 and 1e-300 < variance_rate < 1e300):
        return None

    def positions(states: Floats) -> Floats:
        return log_positions(states, model.x0) if linear.power else states - model.x0

    (low, high), levels = positions(np.array(model.domain)), np.array([-math.inf, *problem.levels, math.inf])
    # A level beyond an edge is never reached, although its position may round to the edge's.
    levels = np.select(
        [levels < model.domain[0], levels > model.domain[1]], [-math.inf, math.inf], positions(levels)
    )
    return DriftingMotion(
        bool(linear.power),
        drift,
        sigma,
        variance_rate,
        levels,
        (low, high),
        model.interior,
    )


class ConstantDrift(RecordingSampler):
    """Follows each path along the Brownian bridges between its dates and jumps."""

    def __init__(self, problem: Problem, options: NoOptions, motion: DriftingMotion) -> None:
        super().__init__(problem, options)
        self.motion, jumps = motion, problem.model.jumps
        self.intensity, self.jumps = jumps.intensity.value if jumps else 0.0, jump_inputs(problem.model)
        self.needs_only_ranges = problem.kinds <= STATES | BARRIERS | EXTREMES and not (
            jumps or problem.wants_variates or np.isfinite(motion.edges).any()
        )

    def fill(self, rng: Rng, buffers: PathBuffers) -> None:
        if self.needs_only_ranges:
            simulate_ranges(rng, self.motion, buffers, allocate(Bridges, 1))
        else:
            simulate_events(rng, self.motion, self.intensity, self.jumps.private(), buffers, new_scratch())
