"""The mean of an estimate at one resolution: each term goes to the method that fits its quantities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import ONE, ZERO, Expr, X, apply, substitute, variable, variables
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.affine import affine_means
from exactsim_cli.reference.bonds import affine_bond
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.payoffs.conditional import OTHER
from exactsim_cli.reference.payoffs.extremes import RunningExtreme
from exactsim_cli.reference.payoffs.passage import passage_law
from exactsim_cli.reference.payoffs.rewriting import (
    EXTREMES,
    STAYS,
    PayoffRewriter,
    grouped,
    multiplied_out,
    summands,
)
from exactsim_cli.reference.payoffs.two_dates import two_date_mean
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import ForwardProblem
from exactsim_cli.reference.quadrature import Mean, expectation
from exactsim_cli.reference.results import Unresolved, Unsupported
from exactsim_cli.wording import shortened

NOTHING = Mean(0.0)
_MAX_EXPANSIONS = 200


def _of_kind(quantities: list[Quantity], *kinds: str) -> list[Quantity]:
    return [quantity for quantity in quantities if quantity.kind in kinds]


def _minus(a: Expr, b: Expr) -> Expr:
    return ZERO if a is b else a - b


@dataclass
class Valuation:
    """Computes the mean of a rewritten payoff at one resolution of the PDE."""

    laws: StateLaws
    rewriter: PayoffRewriter
    resolution: int
    expansions: int = 0

    def mean(self, payoff: Expr) -> Mean:
        return sum(map(self._term_or_its_parts, grouped(summands(payoff))), NOTHING)

    def _term_or_its_parts(self, term: Expr) -> Mean:
        try:
            return self._term(term)
        except Unsupported:
            parts = summands(term)
            parts = parts if len(parts) > 1 else multiplied_out(term)
            self.expansions += 1
            if len(parts) == 1 or self.expansions > _MAX_EXPANSIONS:
                raise
        except Unresolved:
            if (known := self._linear_under_affine_jumps(term)) is None:
                raise
            return known
        return sum(map(self.mean, parts), NOTHING)

    def _linear_under_affine_jumps(self, term: Expr) -> Mean | None:
        """Where the PDE fails, as it does without volatility, a mean may still follow an ordinary equation."""
        quantities, frame = self.rewriter.quantities_in(term), self.laws.frame
        if len(quantities) != 1 or quantities[0].kind not in ("x", "jumps", "jump_total"):
            return None
        name, kind = quantities[0].column, quantities[0].kind
        means = affine_means(self.rewriter.model, self.rewriter.date_of(quantities[0]))
        if means is None or not is_affine_in(term, [name]):
            return None
        shift = frame.origin if kind == "x" else 0.0
        mean = Mean(means[kind].value - shift, means[kind].error, size=abs(means[kind].value))
        slope = derivative(term, name).value / (1.0 if kind == "jumps" else frame.unit)
        return mean.scaled(slope) + self.mean(substitute(term, {name: 0}))

    def _unsupported(self, term: Expr) -> Unsupported:
        names = [
            f"hit_value({q.args[0]:g})" if q.kind == "overshoot" else q.column
            for q in self.rewriter.quantities_in(term)
        ]
        return Unsupported(f"no closed form or PDE covers this function of {shortened(', '.join(names))}")

    def _term(self, term: Expr) -> Mean:
        quantities = self.rewriter.quantities_in(term)
        if _of_kind(quantities, *JUMP_SUMS):
            return self._jump_sum(term, quantities)
        if times := _of_kind(quantities, "hit_time", "default_time"):
            return self._timed(term, times[0])
        if discounts := _of_kind(quantities, "discount"):
            # The term is affine in the discounts, so each one's coefficient is a difference.
            none = {discount.column: 0.0 for discount in discounts}
            rest = substitute(term, none)
            parts = [
                (_minus(substitute(term, {**none, q.column: 1}), rest), self.rewriter.date_of(q))
                for q in discounts
            ]
            return sum((self._discounted(*part) for part in parts), self.mean(rest))
        return self._discounted(term, None)

    def _discounted(self, payoff: Expr, until: float | None) -> Mean:
        """The mean of a payoff without discounts, times the discount up to `until`."""
        quantities = self.rewriter.quantities_in(payoff)
        if _of_kind(quantities, *EXTREMES):
            return self._extreme(payoff, quantities, until)
        parts = [
            self._in_corridor(part, (low, high), until)
            for low, above in self._by_barrier(payoff, 0)
            for high, part in self._by_barrier(above, 1)
        ]
        return sum(parts, NOTHING)

    def _by_barrier(self, payoff: Expr, side: int) -> Iterator[tuple[float, Expr]]:
        """Levels, and payoffs made if the path stays short of them, that add up to `payoff`."""
        ascending = _of_kind(self.rewriter.quantities_in(payoff), STAYS[side])
        barriers = ascending[:: 1 - 2 * side]  # farthest first
        stayed, before = {barrier.column: 0.0 for barrier in barriers}, ZERO
        for barrier in [None, *barriers]:
            if barrier:
                stayed[barrier.column] = 1.0
            current = substitute(payoff, stayed)
            if (gain := _minus(current, before)) is not ZERO:
                yield self.laws.frame.coordinate(barrier.args[0]) if barrier else EVERYWHERE[side], gain
            before = current

    def _in_corridor(self, payoff: Expr, corridor: Corridor, until: float | None) -> Mean:
        if self.laws.must_leave(corridor):
            return NOTHING
        corridor = self.laws.without_unreachable(corridor)
        states = {
            self.rewriter.date_of(q): q.column for q in _of_kind(self.rewriter.quantities_in(payoff), "x")
        }
        dates = {*states, *([] if until is None else [until])}
        if corridor != EVERYWHERE or "alive" in variables(payoff):
            dates.add(self.rewriter.horizon)
        if not dates:
            return Mean(payoff.value)
        if len(dates) > 2:
            raise self._unsupported(payoff)
        last = max(dates)
        payoff = substitute(
            payoff, {name: X if date == last else variable(OTHER) for date, name in states.items()}
        )
        if len(dates) == 2:
            problem = ForwardProblem((min(dates), last), corridor, until is not None)
            mean = two_date_mean(self.laws.solver, problem, payoff, until == last, self.resolution)
            return self._with_origin_discounted(mean, until)
        if payoff.is_number and corridor == EVERYWHERE and (bond := affine_bond(self.rewriter.model, last)):
            return bond.scaled(payoff.value)
        mean = expectation(self.laws.at(last, self.resolution, corridor, until is not None), payoff)
        return self._with_origin_discounted(mean, until)

    def _with_origin_discounted(self, mean: Mean, until: float | None) -> Mean:
        """The PDE discounts only by the state's distance from the frame's origin."""
        exponent = -self.laws.frame.origin * (until or 0.0)
        if exponent == 0:
            return mean
        # In two halves, since the whole factor may be out of range where the product is not.
        scaled = mean.scaled(math.exp(exponent / 2)).scaled(math.exp(exponent / 2))
        return scaled + Mean(0.0, 1e-15 * abs(exponent) * scaled.size + math.ulp(0), payout=mean.payout)

    def _extreme(self, payoff: Expr, quantities: list[Quantity], until: float | None) -> Mean:
        extreme = _of_kind(quantities, *EXTREMES)[0]
        side, other = EXTREMES.index(extreme.kind), variable(OTHER)
        renamed = {extreme.column: other}
        for barrier in _of_kind(quantities, STAYS[side]):
            renamed[barrier.column] = apply(
                "lt", *(other, self.laws.frame.coordinate(barrier.args[0]))[:: 2 * side - 1]
            )
        if variables(payoff) - {*renamed, "x", "alive"} or until not in (None, self.rewriter.horizon):
            raise self._unsupported(payoff)
        payoff = substitute(payoff, renamed)
        if self.laws.steep_drift and until is None and "x" not in variables(payoff):
            return expectation(self.laws.steep_drift.extreme(side), payoff, OTHER)
        mean = RunningExtreme(self.laws.solver, side, until is not None).mean(payoff, self.resolution)
        return self._with_origin_discounted(mean, until)

    def _corridor_of(self, quantity: Quantity) -> Corridor:
        """The states short of the quantity's level, if it has one."""
        if not quantity.args:
            return EVERYWHERE
        level = self.laws.frame.coordinate(quantity.args[0])
        return (-math.inf, level) if self.rewriter.side_of(quantity.args[0]) else (level, math.inf)

    def _timed(self, term: Expr, time: Quantity) -> Mean:
        """Once the time has come the payoff must depend on it alone; until then it is infinite."""
        waiting, domain = self.rewriter.not_yet(time), self.laws.solver.model.domain
        known = {waiting.name: 0.0}
        edges = [edge for edge in domain if math.isfinite(edge)]
        if not time.args and len(edges) == 1:
            known["x"] = edges[0]
        come = substitute(term, known)
        if variables(come) - {time.column}:
            raise self._unsupported(term)
        never = substitute(term, {waiting.name: ONE, time.column: math.inf})
        corridor = self._corridor_of(time)
        if time.args and self.laws.without_unreachable(corridor) == EVERYWHERE:
            return self.mean(never)
        if self.laws.steep_drift and time.args:
            law = self.laws.steep_drift.passage(self.laws.frame.coordinate(time.args[0]))
        else:
            law = passage_law(self.laws.solver, corridor, self.resolution)
        later = NOTHING if never is ZERO else self.mean(apply("where", waiting, never, 0))
        return expectation(law, come, time.column) + later

    def _jump_sum(self, term: Expr, quantities: list[Quantity]) -> Mean:
        """A multiple of the number of jumps, of their sum, or of the overshoot at a level."""
        summed = quantities[0]
        slope = derivative(term, summed.column)
        if len(quantities) > 1 or not is_affine_in(term, [summed.column]) or not slope.is_number:
            raise self._unsupported(term)
        solver = self.laws.solver
        solution = solver.solve(
            solver.forward_problem(solver.horizon, self._corridor_of(summed)), self.resolution
        )
        value = float(solution.evolution.jump_sums[JUMP_SUMS.index(summed.kind)])
        if summed.kind == "jumps":
            scale = Mean(0.0, 1e-8 * abs(value) + 1e-13, math.sqrt(abs(value)), payout=1.0)
        else:  # sizes have the tails and the scale of the state's own change
            scale = expectation(self.laws.at(solver.horizon, self.resolution), X - solver.model.x0)
        mean = Mean(value, scale.error + 1e-9 * abs(value), scale.spread, True, abs(value), scale.payout)
        return mean.scaled(slope.value) + self.mean(substitute(term, {summed.column: 0}))
