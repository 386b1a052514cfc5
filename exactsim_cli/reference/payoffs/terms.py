"""The mean of an estimate at one resolution: each term goes to the method that fits its quantities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.cancellation import replaced
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import (
    ONE,
    TIME,
    ZERO,
    Expr,
    X,
    apply,
    evaluate,
    substitute,
    variable,
    variables,
    walk,
)
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.affine import affine_means
from exactsim_cli.reference.bonds import affine_bond
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import FREE, NO_LEVELS, Conditions
from exactsim_cli.reference.payoffs.conditional import OTHER
from exactsim_cli.reference.payoffs.extremes import RunningExtreme
from exactsim_cli.reference.payoffs.first_exit import given_first
from exactsim_cli.reference.payoffs.normal import jointly_normal_mean
from exactsim_cli.reference.payoffs.passage import passage_law
from exactsim_cli.reference.payoffs.rewriting import (
    EXTREMES,
    STAYS,
    THROUGHOUT,
    PayoffRewriter,
    grouped,
    multiplied_out,
    summands,
)
from exactsim_cli.reference.payoffs.two_dates import marched_two_date_mean, two_date_mean
from exactsim_cli.reference.pde.generator import JUMP_SUMS
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import ForwardProblem
from exactsim_cli.reference.pde.stepping import WorkBudget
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
    prefers_normal_laws: bool = False  # also where a model without t has the PDE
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
            f"hit_value({as_text(q.levels[0])})" if q.kind == "overshoot" else q.column
            for q in self.rewriter.quantities_in(term)
        ]
        return Unsupported(f"no closed form or PDE covers this function of {shortened(', '.join(names))}")

    def _term(self, term: Expr) -> Mean:
        quantities = self.rewriter.quantities_in(term)
        if _of_kind(quantities, *JUMP_SUMS):
            return self._jump_sum(term, quantities)
        if times := _of_kind(quantities, "hit_time", "default_time"):
            return self._timed(term, times)
        weights = _of_kind(quantities, "discount", "exp_integral") or _of_kind(quantities, "integral")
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
        if _of_kind(quantities, *EXTREMES):
            return self._extreme(payoff, quantities, conditions)
        if moving := [q for q in _of_kind(quantities, *STAYS, THROUGHOUT) if q.functions]:
            self.laws.solver.budget.spend(WorkBudget.LIMIT / _MAX_EXPANSIONS)
            failed, held = (substitute(payoff, {moving[0].column: value}) for value in (0, 1))
            parts = [(failed, conditions), (_minus(held, failed), self._with(conditions, moving[0]))]
            return sum((self._weighted(*part) for part in parts if part[0] is not ZERO), NOTHING)
        means = [
            self._in_corridor(part, (low, high), conditions)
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

    def _in_corridor(self, payoff: Expr, corridor: Corridor, conditions: Conditions) -> Mean:
        if self.laws.must_leave(corridor):
            return NOTHING
        conditions = conditions.inside(self.laws.without_unreachable(corridor))
        quantities = self.rewriter.quantities_in(payoff)
        states = {self.rewriter.date_of(q): q.column for q in _of_kind(quantities, "x")}
        has_levels = conditions.levels != NO_LEVELS
        ends = conditions.dates | (
            {self.rewriter.horizon} if has_levels or "alive" in variables(payoff) else set()
        )
        if not (states or ends or quantities):
            return Mean(payoff.value)
        dates = {*states, max({*states, *ends}, default=0.0)}
        # The solver for constant coefficients stops discounting only at a date of its own.
        is_steady = not self.laws.needs_marching(conditions) and len(dates | ends) <= 2
        has_integrals = bool(_of_kind(quantities, "integral"))
        is_one_state = len(dates) == 1 and conditions == FREE and not has_integrals
        may_be_normal = not is_one_state and (self.prefers_normal_laws or has_integrals or not is_steady)
        if may_be_normal and (known := jointly_normal_mean(self.laws, payoff, quantities, conditions)):
            return known
        if has_integrals:
            raise self._unsupported(payoff)
        if len(dates) > 2:
            return self._by_first_state(payoff, states, conditions)
        last = max(dates)
        payoff = substitute(
            payoff, {name: X if date == last else variable(OTHER) for date, name in states.items()}
        )
        if is_steady:
            return self._steady(payoff, sorted(dates | ends), conditions)
        return self._marched(payoff, sorted(dates), conditions)

    def _steady(self, payoff: Expr, dates: list[float], conditions: Conditions) -> Mean:
        until, last = conditions.discount_date, dates[-1]
        if len(dates) == 2:
            problem = ForwardProblem((dates[0], last), conditions.corridor, until is not None)
            mean = two_date_mean(self.laws.solver, problem, payoff, until == last, self.resolution)
            return self._with_origin_discounted(mean, until)
        is_bond = payoff.is_number and conditions.levels == NO_LEVELS
        if is_bond and (bond := affine_bond(self.rewriter.model, last)):
            return bond.scaled(payoff.value)
        mean = expectation(self.laws.at(last, self.resolution, conditions), payoff)
        return self._with_origin_discounted(mean, until)

    def _marched(self, payoff: Expr, dates: list[float], conditions: Conditions) -> Mean:
        solver, last = self.laws.marching, dates[-1]
        if len(dates) == 2:
            mean = marched_two_date_mean(solver, solver.course(conditions, *dates), payoff, self.resolution)
        else:
            mean = expectation(self.laws.at(last, self.resolution, conditions), payoff)
        if not mean.payout and conditions != FREE:  # the march ends once next to no path is left
            payout = float(evaluate(payoff, {"x": solver.model.x0, OTHER: solver.model.x0, "alive": 1.0}))
            payout = abs(payout) if 0 < abs(payout) < math.inf else 1.0
            mean += Mean(0.0, 1e-11 * payout, from_pde=True, payout=payout)
        if conditions.last_date or conditions.discount_date:  # the weight varies too
            mean = replace(mean, spread=max(mean.spread, mean.size / 10))
        return self._with_origin_discounted(mean, conditions.discount_date)

    def _by_first_state(self, payoff: Expr, states: dict[float, str], conditions: Conditions) -> Mean:
        """Split on a test of the earliest state, as in an autocallable. It becomes a factor on the weight."""
        date = min(states)
        tests = (
            node for node in walk(payoff) if node.op in ("lt", "le") and variables(node) == {states[date]}
        )
        if (test := next(tests, None)) is None:
            raise self._unsupported(payoff)
        self.laws.solver.budget.spend(WorkBudget.LIMIT / _MAX_EXPANSIONS)
        gate, total = substitute(test, {states[date]: X}), NOTHING
        for outcome, factor in ((ONE, gate), (ZERO, 1 - gate)):
            if (part := replaced(payoff, {test: outcome})) is not ZERO:
                gated = replace(conditions, gates=(*conditions.gates, (date, factor)))
                total += self._in_corridor(part, EVERYWHERE, gated)
        return total

    def _with_origin_discounted(self, mean: Mean, until: float | None) -> Mean:
        """The PDE discounts only by the state's distance from the frame's origin."""
        exponent = -self.laws.frame.origin * (until or 0.0)
        if exponent == 0:
            return mean
        # In two halves, since the whole factor may be out of range where the product is not.
        scaled = mean.scaled(math.exp(exponent / 2)).scaled(math.exp(exponent / 2))
        return scaled + Mean(0.0, 1e-15 * abs(exponent) * scaled.size + math.ulp(0), payout=mean.payout)

    def _extreme(self, payoff: Expr, quantities: list[Quantity], conditions: Conditions) -> Mean:
        until = conditions.discount_date
        extreme = _of_kind(quantities, *EXTREMES)[0]
        side, other = EXTREMES.index(extreme.kind), variable(OTHER)
        renamed = {extreme.column: other}
        for barrier in (q for q in _of_kind(quantities, STAYS[side]) if not q.functions):
            renamed[barrier.column] = apply(
                "lt", *(other, self.laws.frame.coordinate(barrier.args[0]))[:: 2 * side - 1]
            )
        if variables(payoff) - {*renamed, "x", "alive"} or until not in (None, self.rewriter.horizon):
            raise self._unsupported(payoff)
        if conditions.integrand is not None or any(self.rewriter.model.moving_edges):
            raise Unsupported(
                "no closed form or PDE covers an extreme together with a moving edge or an integral"
            )
        payoff = substitute(payoff, renamed)
        if self.laws.steep_drift and conditions == FREE and "x" not in variables(payoff):
            return expectation(self.laws.steep_drift.extreme(side), payoff, OTHER)
        mean = RunningExtreme(self.laws, side, conditions).mean(payoff, self.resolution)
        return self._with_origin_discounted(mean, until)

    def _short_of(self, quantities: list[Quantity]) -> Conditions:
        """That the levels of these quantities, if they have any, are not reached."""
        conditions = FREE
        for quantity in (quantity for quantity in quantities if quantity.args):
            side = self.rewriter.side_of(quantity.args[0])
            conditions = conditions.within(side, self.laws.frame.level(quantity.levels[0]))
        return conditions

    def _timed(self, term: Expr, times: list[Quantity]) -> Mean:
        """Once the first of the times has come, the payoff must depend on that time and its side alone."""
        sides = [self.rewriter.side_of(time.args[0]) if time.args else None for time in times]
        if len(times) > 1 and (len(times) > 2 or set(sides) != {0, 1}):
            raise self._unsupported(term)
        exits = [(time, *way) for time in times for way in self._ways_out(term, time, times)]
        if any(variables(paid) - {time.column} for time, _, paid in exits):
            raise self._unsupported(term)
        waiting = [self.rewriter.not_yet(time) for time in times]
        never = substitute(
            term, {**{w.name: ONE for w in waiting}, **{time.column: math.inf for time in times}}
        )
        conditions = self._short_of(times)
        is_steady = len(times) == 1 and not self.laws.needs_marching(conditions)
        if is_steady and times[0].args and self.laws.without_unreachable(conditions.corridor) == EVERYWHERE:
            return self.mean(never)
        if is_steady and len({paid for _, _, paid in exits}) == 1:
            mean = expectation(self._steady_passage(conditions.corridor), exits[0][2], times[0].column)
        else:
            marching = self.laws.marching
            course = marching.course(conditions, self.rewriter.horizon, is_timed=True)
            outcome = marching.solve(course, self.resolution)
            laws = [
                outcome.passage(side) if time.args else outcome.absorption(side) for time, side, _ in exits
            ]
            mean = sum(
                (
                    expectation(law, paid, time.column)
                    for law, (time, _, paid) in zip(laws, exits, strict=True)
                ),
                NOTHING,
            )
        return mean + (
            NOTHING if never is ZERO else self.mean(apply("where", math.prod(waiting, start=ONE), never, 0))
        )

    def _ways_out(self, term: Expr, time: Quantity, times: list[Quantity]) -> list[tuple[int, Expr]]:
        """The sides on which this time may come before any other, and the payoff then."""
        come = substitute(term, {self.rewriter.not_yet(time).name: 0.0})
        for other in (other for other in times if other != time):
            come = given_first(come, time.column, other.column, self.rewriter.horizon)
        if time.args:
            return [(self.rewriter.side_of(time.args[0]), come)]
        model = self.laws.solver.model
        return [
            (
                side,
                substitute(
                    come, {"x": substitute(moving, {"t": variable(time.column)}) if moving else fixed}
                ),
            )
            for side, (fixed, moving) in enumerate(zip(model.domain, model.moving_edges, strict=True))
            if math.isfinite(fixed)
        ]

    def _steady_passage(self, corridor: Corridor) -> Distribution:
        if self.laws.steep_drift and corridor != EVERYWHERE:
            return self.laws.steep_drift.passage(next(level for level in corridor if math.isfinite(level)))
        return passage_law(self.laws.solver, corridor, self.resolution)

    def _jump_sum(self, term: Expr, quantities: list[Quantity]) -> Mean:
        """A multiple of the number of jumps, of their sum, or of the overshoot at a level."""
        summed = quantities[0]
        slope = derivative(term, summed.column)
        if len(quantities) > 1 or not is_affine_in(term, [summed.column]) or not slope.is_number:
            raise self._unsupported(term)
        solver, marching, conditions = self.laws.solver, self.laws.marching, self._short_of([summed])
        if self.laws.needs_marching(conditions):
            value = marching.solve(marching.course(conditions, solver.horizon), self.resolution).jump_sum(
                summed.kind
            )
        else:
            sums = self.laws.on_a_grid(conditions, self.resolution).evolution.jump_sums
            value = float(sums[JUMP_SUMS.index(summed.kind)])
        if summed.kind == "jumps":
            scale = Mean(0.0, 1e-8 * abs(value) + 1e-13, math.sqrt(abs(value)), payout=1.0)
        else:  # sizes have the tails and the scale of the state's own change
            scale = expectation(self.laws.at(solver.horizon, self.resolution), X - solver.model.x0)
        mean = Mean(value, scale.error + 1e-9 * abs(value), scale.spread, True, abs(value), scale.payout)
        return mean.scaled(slope.value) + self.mean(substitute(term, {summed.column: 0}))
