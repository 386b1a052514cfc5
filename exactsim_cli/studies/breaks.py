"""The places in x at which a drift or a volatility steps or kinks, for `exactsim check`."""

import contextlib

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.switches import gauges, switch_points
from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate, variables
from exactsim_cli.lamperti.formulas import formula
from exactsim_cli.models.problem import Problem
from exactsim_cli.report.summary import Record

# How far from 0 to look, in units of x0 or 1. A coefficient with very many switches is searched less far.
_RANGES = (1e6, 1e3, 10.0)
# A search resolves a share of its range, so places near 0 need ranges of their own.
_SPLITS = np.array([-1, -1e-6, -1e-12, 0, 1e-12, 1e-6, 1])
# Shares of the horizon. They are not round, so that a switch that moves is on no fixed one at these times.
_MOMENTS = np.arange(1, 17) * (5**0.5 - 1) / 2 % 1


def breaks_in_x(problem: Problem) -> list[Record]:
    """For the drift and the volatility, if it is not smooth: its `steps`, its `kinks`, and switches that move."""
    found = []
    for name, function in (("drift", problem.model.drift), ("volatility", problem.model.volatility)):
        places, times = _switches(function, problem), problem.horizon * _MOMENTS[:, None]
        steps = _is_step(function, places, times)
        kinks = ~steps & _is_step(derivative(function), places, times)
        moving = [formula(gauge) for gauge, _ in gauges([function]) if variables(gauge) == {"x", "t"}]
        if steps.any() or kinks.any() or moving:
            lists = {"steps": places[steps].tolist(), "kinks": places[kinks].tolist(), "moving": moving}
            found.append({"coefficient": name, **lists})
    return found


def _switches(function: Expr, problem: Problem) -> Floats:
    """Inside the domain. The ends of the pieces that are searched come with them, and do no harm."""
    model = problem.model
    for extent in np.multiply(_RANGES, max(abs(model.x0), 1.0)):
        ends = np.unique(np.clip(extent * _SPLITS, *model.domain))
        with contextlib.suppress(ExpressionError):
            parts = [switch_points([function], "x", *span) for span in zip(ends, ends[1:], strict=False)]
            places = np.concatenate(parts)
            places[np.abs(places) < 1e-20 * extent] = 0.0
            return np.unique([float(f"{place:.13g}") for place in places])[1:-1]
    return np.empty(0)


def _is_step(function: Expr, places: Floats, times: Floats) -> Bools:
    """Whether the function changes across each place by more than its slope and rounding explain, at some time."""
    gap = np.where(places == 0, 1e-12, 1e-11 * np.abs(places))
    beside = {"x": np.array([places - gap, places + gap])[:, None], "t": times}
    values, slopes = evaluate(function, beside), evaluate(derivative(function), beside)
    with np.errstate(all="ignore"):
        explained = (1.5 * gap * np.abs(slopes) + 1e-9 * np.abs(values)).sum(axis=0) + 1e-14
        return (np.abs(values[1] - values[0]) > explained).any(axis=0)
