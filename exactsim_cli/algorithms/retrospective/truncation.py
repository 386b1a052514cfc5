"""Casella and Roberts's conditions on the estimates: truncating the drift (section 4.1), and Rao-Blackwell."""

import math

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.tree import substitute, variables
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, Quantity


def barriers_of(problem: Problem) -> list[Quantity]:
    return [quantity for quantity in problem.quantities if quantity.kind in BARRIERS]


def killing_corridor(problem: Problem) -> tuple[float, float]:
    """The narrowest interval after leaving which no estimate depends on where the path goes."""
    barriers, x0 = barriers_of(problem), problem.model.x0

    def kills(level: float) -> bool:
        broken = {q.column: 0.0 for q in barriers if not q.corridor[0] < level < q.corridor[1]}
        return not any(variables(substitute(e.value, broken)) for e in problem.estimates.values())

    low, high = problem.model.domain
    levels = [level for barrier in barriers for level in barrier.args if low < level < high and kills(level)]
    return (
        max((level for level in levels if level < x0), default=-math.inf),
        min((level for level in levels if level > x0), default=math.inf),
    )


def rao_blackwell_obstacle(problem: Problem) -> str | None:
    """Why a barrier's indicator may not be replaced by its mean given the skeleton: it must enter linearly."""
    columns = [barrier.column for barrier in barriers_of(problem)]
    if used := sorted(problem.kinds - {"x", "average", "alive", *BARRIERS}):
        return f"its rao_blackwell estimator does not give {', '.join(used)}"
    if not all(estimate.is_mean for estimate in problem.estimates.values()):
        return "its rao_blackwell estimator gives only plain means"
    if not all(is_affine_in(estimate.value, columns) for estimate in problem.estimates.values()):
        return "its rao_blackwell estimator needs each stays_... to enter linearly; for two sides use stays_between"
    return None
