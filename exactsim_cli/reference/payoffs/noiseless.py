"""Estimates under OU, GBM or CIR with no noise, or with too little to matter: the payoff on the one path."""

import math

import numpy as np

from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, Estimand, Quantity
from exactsim_cli.reference.features import switches
from exactsim_cli.reference.mean_path import MeanPath
from exactsim_cli.reference.quadrature import NOT_FINITE
from exactsim_cli.reference.results import CLOSED_FORM, Unresolved, Value

_UNDECIDED = "there is next to no noise, and the path comes too close to a level or a step of the estimate"
Uncertain = tuple[float, float]  # a value and its margin


def value_on_path(problem: Problem, path: MeanPath, estimate: Estimand) -> Value:
    """The error adds up what each quantity's margin does to the payoff."""
    found = {quantity.column: _quantity(problem, path, quantity) for quantity in estimate.quantities}
    # Entry 0 is the path itself; entries 2k + 1 and 2k + 2 move quantity k down and up by its margin.
    varied = {name: np.full(2 * len(found) + 1, value) for name, (value, _) in found.items()}
    for k, (name, (_, margin)) in enumerate(found.items()):
        varied[name][2 * k + 1 : 2 * k + 3] += (-margin, margin)

    def with_margin(values: np.ndarray) -> Uncertain:
        values = np.atleast_1d(values)
        changes = np.where(values[1:] == values[0], 0.0, np.abs(values[1:] - values[0]))
        return float(values[0]), float(np.fmax.reduce(changes.reshape(-1, 2), axis=1).sum())

    value, error = with_margin(evaluate(estimate.value, varied))
    for switch in switches(estimate.value, steps_only=True):
        distance, margin = with_margin(evaluate(switch, varied))
        if margin > 0 and abs(distance) <= margin:
            raise Unresolved(_UNDECIDED)
    if not math.isfinite(value + error):
        raise Unresolved(NOT_FINITE)
    return Value(value, error + 1e-15 * abs(value), CLOSED_FORM)


def _quantity(problem: Problem, path: MeanPath, quantity: Quantity) -> Uncertain:
    kind, horizon = quantity.kind, problem.horizon
    if kind == "x":
        return _state(path, problem.date_of(quantity))
    if kind == "average":
        states = [_state(path, time) for time in problem.times]
        return math.fsum(value for value, _ in states) / len(states), max(margin for _, margin in states)
    if kind in ("x_min", "x_max"):
        return path.extreme(int(kind == "x_max"), horizon)
    if kind == "discount":
        date = problem.date_of(quantity)
        exponent, margin = path.integral(date), max(path.margin(date), path.start_margin(date))
        value = math.exp(-exponent)
        return value, value * math.expm1(date * margin + 1e-13 * (1 + abs(exponent))) + math.ulp(0)
    if kind in BARRIERS:
        low, high = quantity.corridor
        levels = [level for level in (low, high) if math.isfinite(level)]
        return float(
            low < path.x0 < high and not any(_reaches(path, level, horizon) for level in levels)
        ), 0.0
    if kind in ("hit_time", "hit_value"):
        return _hit(path, quantity, horizon)
    if kind in ("alive", "default_time"):
        is_dead = path.elasticity == 0.5 and path.inflow == 0 and _reaches(path, 0.0, horizon)
        return (0.0 if is_dead else 1.0 if kind == "alive" else math.inf), 0.0
    return 0.0, 0.0  # there are no jumps


def _state(path: MeanPath, time: float) -> Uncertain:
    return path.at(time), path.margin(time)


def _reaches(path: MeanPath, level: float, horizon: float) -> bool:
    reaches = path.reaches(level, horizon)
    if reaches is None:
        raise Unresolved(_UNDECIDED)
    return reaches


def _hit(path: MeanPath, quantity: Quantity, horizon: float) -> Uncertain:
    level, wants_time = quantity.args[0], quantity.kind == "hit_time"
    if not _reaches(path, level, horizon):
        return (math.inf, 0.0) if wants_time else _state(path, horizon)
    if not wants_time or level == path.x0:
        return (0.0 if wants_time else level), 0.0
    time = path.time_to(level)
    margin = path.margin(time) * 2  # noise grows a little while the path is late
    spread = max(abs(path.time_to(level + shift) - time) for shift in (-margin, margin))
    return time, min(spread, horizon)
