"""Payoffs in one hitting or default time, or in the hitting times of two levels, once the first has come.

The other time is then known only to be later. That settles `a < b` and `min(a, b, T)`, but not `b - a`.
"""

import math
from dataclasses import dataclass

from exactsim_cli.expressions.tree import (
    ONE,
    ZERO,
    Expr,
    apply,
    fold,
    rebuild,
    substitute,
    variable,
    variables,
)
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import FREE, Conditions
from exactsim_cli.reference.payoffs.passage import passage_law
from exactsim_cli.reference.payoffs.rewriting import (
    PayoffRewriter,
)
from exactsim_cli.reference.pde.boundaries import may_absorb
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.quadrature import NOTHING, Mean, expectation


def short_of(laws: StateLaws, rewriter: PayoffRewriter, quantities: list[Quantity]) -> Conditions:
    """That the levels of these quantities, if they have any, are not reached."""
    conditions = FREE
    for quantity in (quantity for quantity in quantities if quantity.args):
        conditions = conditions.within(
            rewriter.side_of(quantity.args[0]), laws.frame.level(quantity.levels[0])
        )
    return conditions


def mean_once_come(
    laws: StateLaws, rewriter: PayoffRewriter, term: Expr, times: list[Quantity], resolution: int
) -> Mean | None:
    """The part of a term's mean from the paths on which a time comes; None if the level is out of reach.

    The payoff must then depend on the first time and its side alone.
    """
    sides = [rewriter.side_of(time.args[0]) if time.args else None for time in times]
    if len(times) > 1 and (len(times) > 2 or set(sides) != {0, 1}):
        raise rewriter.unsupported(term)
    exits = [(time, *way) for time in times for way in _ways_out(laws, rewriter, term, time, times)]
    if any(variables(paid) - {time.column} for time, _, paid in exits):
        raise rewriter.unsupported(term)
    conditions = short_of(laws, rewriter, times)
    if len({paid for _, _, paid in exits}) == len(times) == 1 and not laws.needs_marching(conditions):
        law = _steady_passage(laws, conditions.corridor, resolution)
        return expectation(law, exits[0][2], times[0].column) if law else None
    course = laws.marching.course(conditions, rewriter.horizon, is_timed=True)
    outcome, mean = laws.marching.solve(course, resolution), NOTHING
    for time, side, paid in exits:
        law = outcome.passage(side) if time.args else outcome.absorption(side, with_steps=False)
        mean += expectation(law, paid, time.column)
        for date, stranded in [] if time.args else outcome.stranded(side):
            mean += expectation(stranded, substitute(term, {"alive": 0, time.column: date}))
    return mean


def _steady_passage(laws: StateLaws, corridor: Corridor, resolution: int) -> Distribution | None:
    if corridor != EVERYWHERE and laws.without_unreachable(corridor) == EVERYWHERE:
        return None
    if corridor != EVERYWHERE and laws.steep_drift:
        return laws.steep_drift.passage(next(level for level in corridor if math.isfinite(level)))
    return passage_law(laws.solver, corridor, resolution)


def _ways_out(
    laws: StateLaws, rewriter: PayoffRewriter, term: Expr, time: Quantity, times: list[Quantity]
) -> list[tuple[int, Expr]]:
    """The sides on which this time may come before any other, and the payoff then."""
    come = substitute(term, {rewriter.not_yet(time).name: 0.0})
    for other in (other for other in times if other != time):
        come = _given_first(come, time.column, other.column, rewriter.horizon)
    if time.args:
        return [(rewriter.side_of(time.args[0]), come)]
    edges = [substitute(edge, {"t": variable(time.column)}) for edge in laws.solver.model.edges]
    sides = [side for side in (0, 1) if may_absorb(laws.model, side)]
    return [(side, substitute(come, {"x": edges[side]})) for side in sides]


@dataclass(frozen=True)
class _Later:
    """The least of the later time and of `cap`, if there is one."""

    cap: Expr | None = None


def _given_first(payoff: Expr, first: str, later: str, horizon: float) -> Expr:
    """The payoff when the time `first` is within the horizon and before the time `later`, without that if possible."""
    time, other = variable(first), variable(later)

    def plain(part: Expr | _Later) -> Expr:
        if isinstance(part, Expr):
            return part
        return other if part.cap is None else apply("min", other, part.cap)

    def is_by_then(part: Expr | _Later) -> bool:
        return part is time or (
            isinstance(part, Expr) and part.op == "min" and any(map(is_by_then, part.args))
        )

    def visit(node: Expr, args: list[Expr | _Later]) -> Expr | _Later:
        if node is other:
            return _Later()
        for side in (0, 1) if node.op in ("min", "lt", "le", "eq") else ():
            one, rest = args[side], args[1 - side]
            if (
                node.op == "min"
                and one is time
                and isinstance(rest, Expr)
                and rest.is_number
                and rest.value >= horizon
            ):
                return time
            if isinstance(one, _Later) and is_by_then(rest):
                if one.cap is None:
                    return rest if node.op == "min" else ONE if side and node.op != "eq" else ZERO
                return visit(node, [one.cap, rest][:: 1 - 2 * side])
            if isinstance(one, _Later) and node.op == "min":
                caps = [cap for cap in (one.cap, rest.cap if isinstance(rest, _Later) else rest) if cap]
                return _Later(apply("min", *caps) if len(caps) == 2 else next(iter(caps), None))
        if node.op == "max" and ONE in args and all(_is_indicator(plain(arg)) for arg in args):
            return ONE
        return rebuild(node, [plain(arg) for arg in args])

    return plain(fold(payoff, visit))


def _is_indicator(node: Expr) -> bool:
    if node.op == "sub" and node.args[0] is ONE:
        return _is_indicator(node.args[1])
    return node is ONE or node.op in ("lt", "le", "eq") or node.name.startswith("stays_")
