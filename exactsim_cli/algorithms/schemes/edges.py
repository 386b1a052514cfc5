"""What a scheme does with a path that steps onto an edge: stop it, push it back, or let it go on.

To go on is full truncation: the state may stray outside the domain, and the coefficients see the edge.
"""

import math

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.in_time import parts_in_time, smooth_intervals
from exactsim_cli.expressions.tree import Expr, X, apply, evaluate
from exactsim_cli.lamperti.analysis import SIDES, edges_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.model import AUTO, REFLECT, Model
from exactsim_cli.models.problem import Problem


def is_wall(problem: Problem, side: int) -> bool:
    """Whether a path that passes this edge is put back: the edge reflects, and full truncation would not do that."""
    model, kind = problem.model, problem.model.edge_rules[side].kind
    if model.moving_edges[side] or kind not in (AUTO, REFLECT) or math.isinf(edge := model.domain[side]):
        return kind == REFLECT
    if kind == AUTO and model.linear:
        return False
    times = _telling_times(problem)
    leads_inward = _leads_inward(model, side, times)
    if kind == REFLECT:
        return not leads_inward.all() or _has_noise(model, side, times)
    if leads_inward.any() or not (edges := edges_of(model, problem.horizon)):
        return False
    return edges[side].behaviour is Behaviour.REFLECTING or (
        model.x0 == edge and edges[side].lets_paths_leave
    )


def stops_paths(problem: Problem, side: int, times: Floats) -> Bools:
    """For each step, whether a fixed edge that is no wall absorbs or resets a path that steps onto it.

    A scheme can step onto an `auto` edge that the diffusion never reaches, and goes on if its next step leads inward.
    """
    model, kind = problem.model, problem.model.edge_rules[side].kind
    if math.isinf(model.domain[side]) or kind != AUTO:
        return np.full(len(times) - 1, kind not in (AUTO, REFLECT))
    # A grid that starts at 0 has a first step of no length, which is judged as the second.
    middles = (times[:-1] + np.maximum(times[1:], times[times > 0][0])) / 2 * model.depends_on_time
    goes_on = _leads_inward(model, side, middles)
    if goes_on.any():
        push = (1 - 2 * side) * _on_edge(model.drift, model, side, middles)
        hardest = middles[np.argmax(np.where(goes_on, push, 0))]
        edges = edges_of(model.frozen(float(hardest)) if model.depends_on_time else model, problem.horizon)
        goes_on &= not (
            edges[side].behaviour is Behaviour.ABSORBING if edges else _has_noise(model, side, hardest)
        )
    return ~goes_on


def state_for_coefficients(problem: Problem, step: float) -> Expr:
    """Where a scheme with this step reads its coefficients: at x, but not too near a singular wall.

    On such a wall a path would stick (no volatility) or be thrown to infinity (a pole of the drift). So within one
    step's reach of it the coefficients are held. That layer shrinks with the step, and the diffusion spends no
    time on the wall, so the scheme still converges.
    """
    state = X
    for side in SIDES:
        if not problem.model.moving_edges[side] and is_wall(problem, side) and _is_singular(problem, side):
            state = apply("min" if side else "max", state, _one_step_inside(problem, side, step))
    return state


def _telling_times(problem: Problem) -> Floats:
    parts = parts_in_time([problem.model.drift, problem.model.volatility])
    return points_on(smooth_intervals(parts, problem.horizon)).ravel()


def _on_edge(function: Expr, model: Model, side: int, times: Floats) -> Floats:
    return evaluate(function, {"x": model.domain[side], "t": times, "jumps": 0.0, "jump_total": 0.0})


def _has_noise(model: Model, side: int, times: Floats) -> bool:
    return bool((_on_edge(model.volatility, model, side, times) > 0).any())


def _leads_inward(model: Model, side: int, times: Floats) -> Bools:
    """At each time, whether the drift on the edge is finite and inward, and the jump intensity finite."""
    push = (1 - 2 * side) * _on_edge(model.drift, model, side, times)
    rate = _on_edge(model.jumps.intensity, model, side, times) if model.jumps else 0.0
    return (push > 0) & (push < math.inf) & np.isfinite(rate)


def _is_singular(problem: Problem, side: int) -> bool:
    model, times = problem.model, _telling_times(problem)
    parts = [model.drift, model.volatility, *([model.jumps.intensity] if model.jumps else [])]
    is_finite = all(np.isfinite(_on_edge(part, model, side, times)).all() for part in parts)
    return not (is_finite and _has_noise(model, side, times))


def _one_step_inside(problem: Problem, side: int, step: float) -> float:
    """The state nearest to an edge whose distance from it is more than a typical step from there covers."""
    model, inward = problem.model, 1 - 2 * side
    edges = edges_of(model, problem.horizon)
    if not (edges and edges[side].is_near):
        return model.interior[side]
    distances = 2.0 ** np.arange(-300, 300, 0.25)
    distances = distances[
        (distances > 1e-14 * abs(model.domain[side])) & (distances <= np.ptp(model.domain) / 4)
    ]
    states = model.domain[side] + inward * distances
    there = {"x": states, "t": np.linspace(0, problem.horizon, 9)[:, None]}
    push = np.maximum(inward * evaluate(model.drift, there), 0)
    reach = (evaluate(model.volatility, there) * math.sqrt(step) + push * step).max(axis=0)
    return float(states[np.argmax(np.append(reach[:-1] < distances[:-1], True))])
