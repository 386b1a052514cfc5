"""The mean of an estimate at one resolution: each term goes to the method that fits its quantities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    X,
    apply,
    substitute,
)
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.affine import affine_means
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import FREE, Conditions
from exactsim_cli.reference.payoffs.first_exit import mean_once_come, short_of
from exactsim_cli.reference.payoffs.rewriting import (
    EXTREMES,
    STAYS,
    THROUGHOUT,
    PayoffRewriter,
    grouped,
    multiplied_out,
    of_kind,
    summands,
)
from exactsim_cli.reference.payoffs.states import SPLITTING_COST, StateMeans
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.mesh import EVERYWHERE
from exactsim_cli.reference.quadrature import NOTHING, Mean, expectation
from exactsim_cli.reference.results import Unresolved, Unsupported

_MAX_EXPANSIONS = 200


def _minus(a: Expr, b: Expr) -> Expr:
    return ZERO if a is b else a - b


@dataclass
class Valuation:
    """Computes the mean of a rewritten payoff at one resolution of the PDE."""

    laws: StateLaws
    rewriter: PayoffRewriter
    resolution: int
    prefers_normal_laws: bool = False  # also where a model without t has the PDE
    expansions: int = 0

    @property
    def _states(self) -> StateMeans:
        return StateMeans(self.laws, self.rewriter, self.resolution, self.prefers_normal_laws)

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

    def _term(self, term: Expr) -> Mean:
        quantities = self.rewriter.quantities_in(term)
        if of_kind(quantities, *JUMP_SUMS):
            return self._jump_sum(term, quantities)
        if times := of_kind(quantities, "hit_time", "default_time"):
            return self._timed(term, times)
        weights = of_kind(quantities, "discount", "exp_integral") or of_kind(quantities, "integral")
        if not (weights and is_affine_in(term, [weight.column for weight in weights])):
            return self._weighted(term, FREE)
        # The term is affine in the weights, so each one's coefficient is a difference.
        none = {weight.column: 0.0 for weight in weights}
        rest = substitute(term, none)
        parts = [(_minus(substitute(term, {**none, q.column: 1}), rest), self._weight(q)) for q in weights]
        return sum((self._weighted(*part) for part in parts), self.mean(rest))

    def _in_frame(self, function: Expr) -> Expr:
        return self.laws.frame.function(function, self.rewriter.model)

    def _weight(self, quantity: Quantity) -> Conditions:
        if quantity.kind == "discount":
            return Conditions(discount_date=self.rewriter.date_of(quantity))
        function, date = self._in_frame(quantity.integrand), max(quantity.args)
        if date < self.rewriter.horizon:
            function = apply("where", apply("lt", TIME, date), function, 0)
        if quantity.kind == "integral":
            return Conditions(integrand=function, last_date=date)
        return Conditions(exponent=function, last_date=date)

    def _weighted(self, payoff: Expr, conditions: Conditions) -> Mean:
        """The mean of a payoff under the conditions. Its barriers become conditions too, one by one."""
        quantities = self.rewriter.quantities_in(payoff)
        if of_kind(quantities, *EXTREMES):
            return self._states.with_extreme(payoff, quantities, conditions)
        if moving := [q for q in of_kind(quantities, *STAYS, THROUGHOUT) if q.functions]:
            self.laws.solver.budget.spend(SPLITTING_COST)
            failed, held = (substitute(payoff, {moving[0].column: value}) for value in (0, 1))
            parts = [(failed, conditions), (_minus(held, failed), self._with(conditions, moving[0]))]
            return sum((self._weighted(*part) for part in parts if part[0] is not ZERO), NOTHING)
        means = [
            self._states.in_corridor(part, (low, high), conditions)
            for low, above in self._by_barrier(payoff, 0)
            for high, part in self._by_barrier(above, 1)
        ]
        return sum(means, NOTHING)

    def _with(self, conditions: Conditions, barrier: Quantity) -> Conditions:
        if barrier.kind in STAYS:
            return conditions.within(STAYS.index(barrier.kind), self.laws.frame.level(barrier.levels[0]))
        gate = self._in_frame(barrier.functions[0])
        gates = tuple((time, substitute(gate, {"t": time})) for time in self.rewriter.times if time > 0)
        return replace(conditions, gates=conditions.gates + gates)

    def _by_barrier(self, payoff: Expr, side: int) -> Iterator[tuple[float, Expr]]:
        """Levels, and payoffs made if the path stays short of them, that add up to `payoff`."""
        ascending = of_kind(self.rewriter.quantities_in(payoff), STAYS[side])
        barriers = ascending[:: 1 - 2 * side]  # farthest first
        stayed, before = {barrier.column: 0.0 for barrier in barriers}, ZERO
        for barrier in [None, *barriers]:
            if barrier:
                stayed[barrier.column] = 1.0
            current = substitute(payoff, stayed)
            if (gain := _minus(current, before)) is not ZERO:
                yield self.laws.frame.coordinate(barrier.args[0]) if barrier else EVERYWHERE[side], gain
            before = current

    def _timed(self, term: Expr, times: list[Quantity]) -> Mean:
        """The paths on which one of the times comes, and then the others."""
        waiting = [self.rewriter.not_yet(time) for time in times]
        never = substitute(
            term, {**{w.name: ONE for w in waiting}, **{time.column: math.inf for time in times}}
        )
        if (come := mean_once_come(self.laws, self.rewriter, term, times, self.resolution)) is None:
            return self.mean(never)
        return come + (
            NOTHING if never is ZERO else self.mean(apply("where", math.prod(waiting, start=ONE), never, 0))
        )

    def _jump_sum(self, term: Expr, quantities: list[Quantity]) -> Mean:
        """A multiple of the number of jumps, of their sum, or of the overshoot at a level."""
        summed = quantities[0]
        slope = derivative(term, summed.column)
        if len(quantities) > 1 or not is_affine_in(term, [summed.column]) or not slope.is_number:
            raise self.rewriter.unsupported(term)
        solver, marching, conditions = (
            self.laws.solver,
            self.laws.marching,
            short_of(self.laws, self.rewriter, [summed]),
        )
        if self.laws.needs_marching(conditions):
            outcome = marching.solve(marching.course(conditions, solver.horizon), self.resolution)
            value = outcome.jump_sum(summed.kind)
        else:
            sums = self.laws.on_a_grid(conditions, self.resolution).evolution.jump_sums
            value = float(sums[JUMP_SUMS.index(summed.kind)])
        if summed.kind == "jumps":
            scale = Mean(0.0, 1e-8 * abs(value) + 1e-13, math.sqrt(abs(value)), payout=1.0)
        else:  # sizes have the tails and the scale of the state's own change
            scale = expectation(self.laws.at(solver.horizon, self.resolution), X - solver.model.x0)
        mean = Mean(value, scale.error + 1e-9 * abs(value), scale.spread, True, abs(value), scale.payout)
        return mean.scaled(slope.value) + self.mean(substitute(term, {summed.column: 0}))
