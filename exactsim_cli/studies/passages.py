"""Which level or edge a path meets first, and when: the data of the picture of hitting times."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.algorithms.schemes.one_factor import time_grid
from exactsim_cli.arrays import Floats
from exactsim_cli.config.load import overridden
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.lamperti.analysis import edges_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.domain import may_absorb
from exactsim_cli.models.model import RESET
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, DEFAULTS, HITS
from exactsim_cli.report.plots import PassageSample
from exactsim_cli.runner.block import Block, Columns
from exactsim_cli.runner.job import Job, prepare
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.studies.variants import PATHS_ALONE

_MOST_PATHS = 200_000
Pair = tuple[Expr | None, Expr | None]


@dataclass(frozen=True)
class Corridor:
    """The lower and the upper level, and the lower and the upper absorbing edge, each in t, where there is one."""

    levels: Pair
    edges: Pair

    @classmethod
    def of(cls, problem: Problem) -> "Corridor":
        return cls(_nearest_levels(problem), _absorbing_edges(problem))

    @property
    def names(self) -> list[str | None]:
        """What bounds each side, for a picture."""
        return [
            f"level {as_text(level)}" if level else f"edge {as_text(edge)}" if edge else None
            for level, edge in zip(self.levels, self.edges, strict=True)
        ]


def _nearest_levels(problem: Problem) -> Pair:
    """Those of the hitting quantities, or if there are none, those of the barriers. Else an edge that resets."""
    hits = [q for q in problem.quantities if q.kind in HITS]
    watched = hits or [q for q in problem.quantities if q.kind in BARRIERS and problem.starts_inside(q)]
    gaps = {
        level: start - problem.model.x0
        for q in watched
        for level, start in zip(q.levels, q.args, strict=True)
    }
    lower, upper = (
        min(
            (level for level in gaps if 0 < sign * gaps[level] < math.inf),
            key=lambda level: abs(gaps[level]),
            default=edge if rule.kind == RESET else None,
        )
        for sign, edge, rule in zip((-1, 1), problem.model.edges, problem.model.edge_rules, strict=True)
    )
    return lower, upper


def _absorbing_edges(problem: Problem) -> Pair:
    """A jump can end on any finite edge, which matters if the estimates ask about defaults."""
    model = problem.model

    def absorbs(side: int) -> bool:
        if model.moving_edges[side] or ((model.jumps or model.kicks) and problem.kinds & DEFAULTS):
            return True
        classes = None if model.variance else edges_of(model, problem.horizon)
        return bool(classes and classes[side].behaviour is Behaviour.ABSORBING)

    lower, upper = (
        edge if may_absorb(model, side) and absorbs(side) else None for side, edge in enumerate(model.edges)
    )
    return lower, upper


def first_passages(engine: Engine, job: Job, corridor: Corridor) -> PassageSample:
    """The times at which fresh paths leave the corridor, by side. The run itself need not keep any."""
    watched = [f"hit_time({as_text(level)})" for level in corridor.levels if level]
    watched += ["default_time"] * any(corridor.edges)
    changes = {
        "estimates": {"exit time": f"min({', '.join(watched)}, T)"},
        "samples": min(job.samples, _MOST_PATHS),
        "times": None if job.is_exact else job.problem.factors[""].dates,  # a scheme's steps end on these too
        **dict.fromkeys(["output", *["algorithm"] * job.is_exact]),
        **PATHS_ALONE,
    }
    fresh = replace(prepare(overridden(job.document, changes, "--plot")), seed=job.seed).independent(6)
    parts: list[Floats] = []
    problem = fresh.problem.factors[""]

    def keep(block: Block) -> None:
        parts.append(_times_by_side(problem, corridor, block.samples))

    engine.simulate(fresh, [keep], keeps_samples=True)
    times = np.concatenate(parts, axis=1)
    # A path that starts on an edge and stays there has not passed anywhere.
    is_lower, is_hit = times[0] <= times[1], np.isfinite(times) & (times > 0)
    steps = getattr(fresh.choice.options, "steps", None)
    return PassageSample(
        (times[0, is_lower & is_hit[0]], times[1, ~is_lower & is_hit[1]]),
        fresh.samples,
        time_grid(problem, steps) if steps else None,
    )


def _times_by_side(problem: Problem, corridor: Corridor, samples: Columns) -> Floats:
    """Two rows: when each path meets the lower and the upper side, or inf."""
    times = np.full((2, len(samples["x"])), np.inf)
    for quantity in problem.quantities:
        if quantity.kind == "hit_time":
            times[int(quantity.args[0] > problem.model.x0)] = samples[quantity.column]
    if any(corridor.edges):
        absorbed = samples["default_time"]
        moment = {"t": np.minimum(absorbed, problem.horizon)}
        gaps = [
            np.abs(samples["x"] - (evaluate(edge, moment) if edge else np.inf)) for edge in corridor.edges
        ]
        times = np.minimum(times, np.where(np.argmin(gaps, axis=0) == [[0], [1]], absorbed, np.inf))
    return times
