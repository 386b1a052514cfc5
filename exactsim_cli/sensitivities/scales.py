"""The change in a key that would move the law of a path by about its own spread. Bumps are shares of that."""

import contextlib
import math
from collections.abc import Iterator, Mapping

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.switches import gauges
from exactsim_cli.expressions.tree import evaluate, variables
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import MONITORED
from exactsim_cli.models.system import AnyProblem, state_columns
from exactsim_cli.sensitivities.variants import Variants

_NO_SPREAD = 1e-12  # as a share of the state


def scale_of(variants: Variants, key: str, pilot: Mapping[str, Floats]) -> float:
    """The key's own size, unless the model shows that a much smaller or larger change is what matters."""
    size, problem = variants.size(key), variants.at(()).problem
    step = 1e-6 * (size or 1.0)
    for shift in (step, -step):
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            moves = np.array([0.0, *_moves(problem, variants.at(((key, shift),)).problem, pilot)])
            if speed := moves[np.isfinite(moves)].max() / step:
                return float(np.clip(size or math.inf, 0.3 / speed, 1 / speed))
    return size or 1.0


def _moves(problem: AnyProblem, moved: AnyProblem, pilot: Mapping[str, Floats]) -> Iterator[float]:
    """How far each part of the problem has moved, in units of the spread that it acts on."""
    for (column, factor), other in zip(state_columns(problem).items(), moved.factors.values(), strict=True):
        yield from _moves_of_model(factor, other, float(np.std(pilot[column] - pilot[column][0])))
    for estimate, other_estimate in zip(problem.estimates.values(), moved.estimates.values(), strict=True):
        for (gauge, _), (other_gauge, _) in zip(
            gauges([estimate.value]), gauges([other_estimate.value]), strict=False
        ):
            if (names := variables(gauge) | variables(other_gauge)) <= pilot.keys():
                columns = {name: pilot[name] for name in names}
                before, after = evaluate(gauge, columns), evaluate(other_gauge, columns)
                yield np.abs(after - before).mean() / before.std()


def _moves_of_model(factor: Problem, moved: Problem, spread_at_horizon: float) -> Iterator[float]:
    def places(of: Problem) -> Floats:
        levels = (
            level for quantity in of.quantities if quantity.kind in MONITORED for level in quantity.args
        )
        return np.array([*(evaluate(edge, {"t": 0.0}) for edge in of.model.edges), *levels])

    model, other, horizon = factor.model, moved.model, factor.horizon
    variance = model.variance.process.x0 if model.variance else 0.0
    at = {"t": horizon / 2, "v": variance, "x": np.array(model.x0)}
    # Mean reversion makes the first smaller, and absorption or a skewed law can spoil the second.
    spreads = float(np.abs(evaluate(model.volatility, at))) * math.sqrt(horizon), spread_at_horizon
    spread = min((each for each in spreads if each > _NO_SPREAD * abs(model.x0)), default=math.nan)
    states = model.x0 + spread * np.array([-0.5, 0.0, 0.5])
    at["x"] = states[(model.domain[0] < states) & (states < model.domain[1])]
    sigma = evaluate(model.volatility, at)
    yield from np.abs(evaluate(other.volatility, at) / sigma - 1)
    yield from np.abs(evaluate(other.drift, at) - evaluate(model.drift, at)) * spread / sigma**2
    yield abs(other.x0 - model.x0) / spread
    if len(before := places(factor) - model.x0) == len(after := places(moved) - other.x0):
        # A bump must not carry the start across a level.
        yield from np.abs(after - before) / np.minimum(spread, np.abs(before))
