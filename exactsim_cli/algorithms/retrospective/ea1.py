"""The Exact Algorithm of Beskos and Roberts, for bounded phi, with Casella and Roberts's barriers.

Skeletons of length at most 1 / (M - m) are merged. Between its points an accepted path is a Brownian
bridge, which gives its dates, extremes and hitting times.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from exactsim_cli.algorithms.base import Algorithm, Draw, Sampler
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.paths.buffers import PathState, allocate_buffers
from exactsim_cli.algorithms.paths.columns import read_draw
from exactsim_cli.algorithms.retrospective.ea1_kernel import SKELETON_SIZE, Ea1Inputs, simulate
from exactsim_cli.algorithms.retrospective.reach import longest_step, phi_is_bounded, reachable_span
from exactsim_cli.algorithms.retrospective.truncation import (
    barriers_of,
    killing_corridor,
    rao_blackwell_obstacle,
)
from exactsim_cli.compiled.random import make_rng
from exactsim_cli.compiled.structs import allocate
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.fields import Keyword, Positive, Section
from exactsim_cli.lamperti.analysis import SIDES, analysis_of
from exactsim_cli.lamperti.sharp_bounds import sharp_phi_bounds
from exactsim_cli.lamperti.table import build_table, positions_of
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, EXTREMES, HITS, JUMP_SUMS, STATES

# Certified bounds exceed the true ones by about 1e-11; that must not rule out a step of exactly 1 / (M - m).
_SLACK = 1 + 1e-9


class Options(Section):
    test: Annotated[Literal["thinning", "series"], Keyword] = Field(
        "thinning", description="Poisson thinning, or the alternating series of the 2005 paper."
    )
    estimator: Annotated[Literal["plain", "rao_blackwell"], Keyword] = Field(
        "plain", description="rao_blackwell gives each stays_... as its probability given the skeleton."
    )
    step: Positive | None = Field(
        None, description="Length of one skeleton. Default: 1 / (max phi - min phi)."
    )


def _unbounded_sides(problem: Problem) -> list[int]:
    analysis = analysis_of(problem.model, problem.horizon)
    return [
        side
        for side in SIDES
        if analysis.edges[side].is_near
        or not (phi_is_bounded(analysis, side, 1) and phi_is_bounded(analysis, side, -1))
    ]


def _obstacle(problem: Problem, options: Options) -> str | None:
    analysis, corridor = analysis_of(problem.model, problem.horizon), killing_corridor(problem)
    for side in _unbounded_sides(problem):
        if math.isinf(corridor[side]):
            edge = analysis.edges[side]
            what = "y has a finite edge at" if edge.is_near else "phi is unbounded towards"
            return f"{what} x = {edge.x:g}, and no barrier on that side kills every estimate"
    return analysis.roughness.reason or (
        rao_blackwell_obstacle(problem) if options.estimator == "rao_blackwell" else None
    )


class ExactAlgorithm(Sampler):
    """Rejection sampling of whole Brownian paths, under one global bound on phi."""

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        analysis, corridor = analysis_of(problem.model, problem.horizon), killing_corridor(problem)
        truncated = [side in _unbounded_sides(problem) for side in SIDES]
        reached, tight = reachable_span(analysis, from_anywhere=True)
        span = [corridor[side] if truncated[side] else reached[side] for side in SIDES]
        table = build_table(analysis, span[0], span[1], tight)

        # Beyond a barrier the drift is held constant, so phi there is alpha^2 / 2.
        end_slopes = evaluate(analysis.form.alpha, {"x": np.array(span)})
        phis = [*sharp_phi_bounds(analysis.form, table), *(end_slopes[truncated] ** 2 / 2)]
        phi_low, phi_range = float(min(phis)), float(np.ptp(phis))
        slopes = float(table.panels["alpha_low"][:-1].min()), float(table.panels["alpha_high"][:-1].max())
        step = options.step or min(
            float(longest_step(problem.horizon, slopes[1] - slopes[0])),
            _SLACK / phi_range if phi_range else math.inf,
        )
        longest = _SLACK if options.test == "series" else 30
        if min(step, problem.horizon) * phi_range > longest * (1 + 1e-15):
            raise InputError(
                f"algorithm.step: {step:g} is too long for this model; the most is {longest / phi_range:.6g}"
            )

        self.barriers = barriers_of(problem) if options.estimator == "rao_blackwell" else []
        self.inputs = Ea1Inputs(
            table=table,
            start=float(positions_of(table, np.array([problem.model.x0]))[0]),
            step=step,
            phi_low=phi_low,
            phi_range=phi_range,
            slopes=slopes,
            truncated=(truncated[0], truncated[1]),
            end_slopes=(float(end_slopes[0]), float(end_slopes[1])),
            uses_series=options.test == "series",
            levels=positions_of(table, np.array([-math.inf, *problem.levels, math.inf])),
            corridors=positions_of(table, np.ravel([q.corridor for q in self.barriers])).reshape(-1, 2),
        )
        self.traits.details = {"phi_low": phi_low, "phi_high": phi_low + phi_range, "step": step}
        if any(truncated):
            self.traits.not_a_sample = "the drift is truncated at the barriers, so killed paths have no x"

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        rng, buffers = make_rng(seed), allocate_buffers(self.problem, count)
        survival, stopped = np.ones((len(self.barriers), count)), np.zeros(count, bool)
        inputs = self.inputs._replace(table=self.inputs.table.private())
        simulate(
            rng, inputs, buffers, allocate(PathState, 1), np.empty((2, SKELETON_SIZE)), survival, stopped
        )
        draw = read_draw(self.problem, buffers, rng)
        draw.columns.update(
            {barrier.column: row for barrier, row in zip(self.barriers, survival, strict=True)}
        )
        draw.stopped = stopped if any(self.inputs.truncated) else None
        return draw


ALGORITHM = Algorithm(
    name="ea1",
    summary="Beskos-Roberts and Casella-Roberts: phi bounded, or bounded between killing barriers",
    exact=True,
    sampler=ExactAlgorithm,
    obstacle=_obstacle,
    options=Options,
    quantities={*STATES, *EXTREMES, *BARRIERS, *HITS, *DEFAULTS, *JUMP_SUMS},
    features={Feature.ABSORBING_EDGE, Feature.REFLECTING_EDGE},  # only behind a barrier that kills
)
