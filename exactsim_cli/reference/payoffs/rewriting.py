"""Rewriting an estimate in fewer kinds of quantity, and splitting it into terms."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from exactsim_cli.expressions.switches import switch_points
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import (
    ONE,
    ZERO,
    Expr,
    X,
    apply,
    evaluate,
    fold,
    number,
    rebuild,
    substitute,
    variable,
    variables,
)
from exactsim_cli.models.model import RESET
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, INTEGRALS, Estimand, Quantity
from exactsim_cli.reference.affine import is_never_absorbed
from exactsim_cli.reference.centring import centred
from exactsim_cli.reference.features import switches
from exactsim_cli.reference.frame import Frame
from exactsim_cli.reference.results import Unsupported
from exactsim_cli.wording import shortened

STAYS = ("stays_above", "stays_below")  # by the side of the start on which the level lies
EXTREMES = ("x_min", "x_max")
ALIVE = variable("alive")
THROUGHOUT = "at_all_times"  # the kind of the indicator that its function holds at each of `times`


def of_kind(quantities: list[Quantity], *kinds: str) -> list[Quantity]:
    return [quantity for quantity in quantities if quantity.kind in kinds]


class PayoffRewriter:
    """Rewrites estimates in fewer kinds of quantity, and knows the quantity behind each variable."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.horizon, self.times = problem.model, problem.horizon, problem.times
        self._has_jumps = self.model.jumps is not None or self.model.has_edge_rule(RESET)
        self._quantities = {"x": Quantity("x"), "alive": Quantity("alive")}

    def quantities_in(self, payoff: Expr) -> list[Quantity]:
        return sorted(self._quantities[name] for name in variables(payoff))

    def unsupported(self, term: Expr) -> Unsupported:
        """The error for a term that no method covers."""
        names = [
            f"hit_value({as_text(q.levels[0])})" if q.kind == "overshoot" else q.column
            for q in self.quantities_in(term)
        ]
        return Unsupported(f"no closed form or PDE covers this function of {shortened(', '.join(names))}")

    def date_of(self, quantity: Quantity) -> float:
        return quantity.args[0] if quantity.args else self.horizon

    def side_of(self, level: float) -> int:
        return int(level > self.model.x0)

    def _variable(self, quantity: Quantity) -> Expr:
        self._quantities[quantity.column] = quantity
        return variable(quantity.column)

    def stays(self, side: int, level: Expr) -> Expr:
        """The indicator that the path never reaches `level`, which starts below (side 0) or above it."""
        outward, start = 2 * side - 1, level.value if level.is_number else float(evaluate(level, {"t": 0.0}))
        if outward * start <= outward * self.model.x0:
            return ZERO
        if not level.is_number:
            return self._variable(
                Quantity(STAYS[side], (start,), f"{STAYS[side]}({as_text(level)})", (level,))
            )
        if math.isinf(start) or outward * start > outward * self.model.domain[side]:
            return ONE
        return self._variable(Quantity(STAYS[side], (start,)))

    def not_yet(self, time: Quantity) -> Expr:
        """The indicator that a hitting or default time is infinite."""
        return self.stays(self.side_of(time.args[0]), time.levels[0]) if time.args else ALIVE

    def may_overshoot(self, quantity: Quantity) -> bool:
        """Whether a path can pass the quantity's level without touching it."""
        paths = [path for path in (*quantity.levels, *self.model.moving_edges) if path]
        can_step = any(switches(path, steps_only=True) for path in paths)
        return self._has_jumps or bool(self.model.kicks) or can_step

    def _may_come_at_the_horizon(self, time: Quantity) -> bool:
        """Whether that has a positive chance, through a kick or a step just then."""
        at = {"t": self.horizon * np.array([1 - 2e-13, 1 - 1e-13, 1])}
        moves = [
            np.abs(np.diff(evaluate(path, at)))
            for path in (*time.functions, *self.model.moving_edges)
            if path
        ]
        return self.horizon in dict(self.model.kicks) or any(
            last > 10 * before + 1e-14 for before, last in moves
        )

    def rewrite(self, estimate: Estimand) -> Expr:
        """The payoff in states, one-sided barriers, extremes, hitting times, integrals and sums over jumps."""
        plain = substitute(estimate.value, {q.column: self._plain(q) for q in estimate.quantities})
        payoff = fold(plain, lambda node, args: self._as_barrier(node.op, args) or rebuild(node, args))
        # Such an extreme is left only where it is not compared with a constant.
        extremes = [q for q in self.quantities_in(payoff) if q.kind in ("max_over", "min_over")]
        return substitute(
            payoff, {q.column: reduce(partial(apply, q.kind[:3]), self._over_times(q)) for q in extremes}
        )

    def in_frame(self, payoff: Expr, frame: Frame) -> Expr:
        """A rewritten payoff with its states, extremes and sums of jump sizes measured in `frame`."""
        kinds = {quantity.column: quantity.kind for quantity in self.quantities_in(payoff)}
        sizes = {
            name: frame.unit * variable(name) for name in kinds if kinds[name] in ("jump_total", "overshoot")
        }
        origins = {name: frame.origin for name in kinds if kinds[name] in ("x", *EXTREMES)}
        return centred(substitute(payoff, sizes), origins, frame.unit, frame.origin in self.model.domain)

    def _state(self, date: float) -> Expr:
        if date == 0:
            return number(self.model.x0)
        return X if date == self.horizon else self._variable(Quantity("x", (date,)))

    def _over_times(self, summary: Quantity) -> list[Expr]:
        return [substitute(summary.functions[0], {"t": time, "x": self._state(time)}) for time in self.times]

    def _plain(self, quantity: Quantity) -> Expr:
        kind = quantity.kind
        if kind in BARRIERS:
            above = ONE if kind == "stays_below" else self.stays(0, quantity.levels[0])
            return above * (ONE if kind == "stays_above" else self.stays(1, quantity.levels[-1]))
        if kind in ("sum_over", "mean_over"):
            return sum(self._over_times(quantity), ZERO) / (len(self.times) if kind == "mean_over" else 1)
        if kind == "bond":
            return substitute(quantity.functions[0], {"x": self._state(quantity.args[0])})
        if kind in INTEGRALS and max(quantity.args) == 0:
            return ZERO if kind == "integral" else ONE
        if kind == "x":
            return self._state(self.date_of(quantity))
        if kind == "average":
            return sum(map(self._state, self.times), ZERO) / len(self.times)
        if kind == "discount" and self.date_of(quantity) == 0:
            return ONE
        if kind in ("jumps", "jump_total") and not self._has_jumps:
            return ZERO
        if kind in ("alive", "default_time") and is_never_absorbed(self.model):
            return ONE if kind == "alive" else number(math.inf)
        if kind in EXTREMES and self.model.x0 == self.model.domain[EXTREMES.index(kind)]:
            return number(self.model.x0)
        if kind == "hit_time" and self.not_yet(quantity).is_number:
            return number(math.inf if self.not_yet(quantity) is ONE else 0)
        if kind == "hit_value":
            return self._hit_value(quantity)
        return self._variable(quantity)

    def _hit_value(self, quantity: Quantity) -> Expr:
        waiting, level = self.not_yet(quantity), quantity.levels[0]
        if level.args:
            time = self._plain(replace(quantity, kind="hit_time", label=f"hit_time({as_text(level)})"))
            level = substitute(level, {"t": time})
        value = apply("where", waiting, X, level)
        if waiting.is_number or not self.may_overshoot(quantity):
            return value
        return value + self._variable(
            replace(quantity, kind="overshoot", label=quantity.label and f"over{quantity.label}")
        )

    def _throughout(self, condition: Expr) -> Expr:
        """The indicator that a condition on t and x holds at each of `times`."""
        at_start = substitute(condition, {"t": 0.0, "x": self.model.x0}) if 0 in self.times else ONE
        if not any(self.times):
            return at_start
        return at_start * self._variable(
            Quantity(THROUGHOUT, (), f"{THROUGHOUT}({as_text(condition)})", (condition,))
        )

    def _as_barrier(self, op: str, args: list[Expr]) -> Expr | None:
        """A comparison of an extreme with a constant, or of a time with the horizon, is a barrier event."""
        if op not in ("lt", "le", "eq") or {arg.op for arg in args} != {"number", "variable"}:
            return None
        constant_first = args[0].is_number
        constant, named = args if constant_first else args[::-1]
        quantity, level = self._quantities[named.name], constant.value
        if op == "eq":
            is_time = quantity.kind in ("hit_time", "default_time")
            return self.not_yet(quantity) if is_time and level == math.inf else None
        # Both orders come down to quantity < level (strict) or quantity <= level.
        below = self._below(quantity, level, strict=(op == "lt") != constant_first)
        return 1 - below if below is not None and constant_first else below

    def _is_a_stop_of_an_edge(self, level: float) -> bool:
        """Whether a moving edge starts or rests at a level inside the domain. Extremes have an atom there."""
        for edge in filter(None, self.model.moving_edges):
            times = switch_points([edge], "t", 0.0, self.horizon)
            if level in evaluate(edge, {"t": np.append(times, (times[:-1] + times[1:]) / 2)}):
                return level not in self.model.domain
        return False

    def _below(self, quantity: Quantity, level: float, strict: bool) -> Expr | None:
        if quantity.kind == "max_over":
            return self._throughout(apply("lt" if strict else "le", quantity.functions[0], level))
        if quantity.kind == "min_over":
            return 1 - self._throughout(apply("le" if strict else "lt", level, quantity.functions[0]))
        # The two comparisons differ only where the quantity has an atom: at an edge, or at infinity.
        if quantity.kind in EXTREMES and self.model.volatility is ZERO:
            return None  # without noise the start is such a place too
        if quantity.kind == EXTREMES[not strict] and self._is_a_stop_of_an_edge(level):
            return None  # the question is whether a path passes the level, and many only touch it
        if quantity.kind == "x_max":
            return ONE if level == self.model.domain[1] and not strict else self.stays(1, number(level))
        if quantity.kind == "x_min":
            return ZERO if level == self.model.domain[0] and strict else 1 - self.stays(0, number(level))
        if quantity.kind in ("hit_time", "default_time") and level >= self.horizon:
            if level == self.horizon and strict and self._may_come_at_the_horizon(quantity):
                return None
            return ONE if level == math.inf and not strict else 1 - self.not_yet(quantity)
        return None


def summands(payoff: Expr) -> list[Expr]:
    """Terms that add up to `payoff`, through sums and constant factors."""
    terms, stack = [], [(1.0, payoff)]
    while stack:
        factor, node = stack.pop()
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node.op in ("add", "sub"):
            stack += [(factor if node.op == "add" else -factor, last), (factor, first)]
        elif node.op == "neg":
            stack.append((-factor, first))
        elif node.op in ("mul", "div") and last.is_number and last.value != 0:
            stack.append((factor * last.value if node.op == "mul" else factor / last.value, first))
        elif node.op == "mul" and first.is_number:
            stack.append((factor * first.value, last))
        else:
            terms.append(factor * node)
    return terms


def grouped(terms: list[Expr]) -> list[Expr]:
    """One sum for each set of variables, so that it is integrated once and cancels before that."""
    groups: dict[frozenset[str], Expr] = defaultdict(lambda: ZERO)
    for term in terms:
        groups[frozenset(variables(term))] += term
    return list(groups.values())


def multiplied_out(term: Expr) -> list[Expr]:
    """Terms that add up to `term`, with its first product over a sum expanded; just `term` if it has none."""
    if term.op in ("mul", "div"):
        first, last = term.args
        if len(parts := _parts(first)) > 1:
            return [apply(term.op, part, last) for part in parts]
        if term.op == "mul" and len(parts := _parts(last)) > 1:
            return [first * part for part in parts]
    return [term]


def _parts(factor: Expr) -> list[Expr]:
    terms = grouped(summands(factor))
    return terms if len(terms) > 1 else multiplied_out(factor)
