"""The mean of a payoff in states, or in an extreme, once its barriers and weights have become conditions."""

import math
from dataclasses import dataclass, replace

from exactsim_cli.expressions.cancellation import replaced
from exactsim_cli.expressions.tree import (
    ONE,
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
from exactsim_cli.reference.bonds import affine_bond
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import FREE, NO_LEVELS, Conditions
from exactsim_cli.reference.payoffs.conditional import OTHER
from exactsim_cli.reference.payoffs.extremes import RunningExtreme
from exactsim_cli.reference.payoffs.normal import jointly_normal_mean
from exactsim_cli.reference.payoffs.rewriting import (
    EXTREMES,
    STAYS,
    PayoffRewriter,
    of_kind,
)
from exactsim_cli.reference.payoffs.two_dates import marched_two_date_mean, two_date_mean
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import ForwardProblem
from exactsim_cli.reference.pde.stepping import WorkBudget
from exactsim_cli.reference.quadrature import NOTHING, Mean, expectation
from exactsim_cli.reference.results import Unsupported

SPLITTING_COST = WorkBudget.LIMIT / 200  # each split doubles the terms, however cheap they are


@dataclass(frozen=True)
class StateMeans:
    """Chooses among the normal laws and the two solvers, at one resolution of the PDE."""

    laws: StateLaws
    rewriter: PayoffRewriter
    resolution: int
    prefers_normal_laws: bool

    def in_corridor(self, payoff: Expr, corridor: Corridor, conditions: Conditions) -> Mean:
        """The mean of a payoff in states, over the paths that stay in the corridor."""
        if self.laws.must_leave(corridor):
            return NOTHING
        conditions = conditions.inside(self.laws.without_unreachable(corridor))
        quantities = self.rewriter.quantities_in(payoff)
        states = {self.rewriter.date_of(q): q.column for q in of_kind(quantities, "x")}
        has_levels = conditions.levels != NO_LEVELS
        ends = conditions.dates | (
            {self.rewriter.horizon} if has_levels or "alive" in variables(payoff) else set()
        )
        if not (states or ends or quantities):
            return Mean(payoff.value)
        dates = {*states, max({*states, *ends}, default=0.0)}
        # The solver for constant coefficients stops discounting only at a date of its own.
        is_steady = not self.laws.needs_marching(conditions) and len(dates | ends) <= 2
        has_integrals = bool(of_kind(quantities, "integral"))
        is_one_state = len(dates) == 1 and conditions == FREE and not has_integrals
        may_be_normal = not is_one_state and (self.prefers_normal_laws or has_integrals or not is_steady)
        if may_be_normal and (known := jointly_normal_mean(self.laws, payoff, quantities, conditions)):
            return known
        if has_integrals:
            raise self.rewriter.unsupported(payoff)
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
        if conditions != FREE:  # a chance near the noise is known as well as it can be
            mean = replace(mean, spread=max(mean.spread, 1e-5 * mean.payout))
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
            raise self.rewriter.unsupported(payoff)
        self.laws.solver.budget.spend(SPLITTING_COST)
        gate, total = substitute(test, {states[date]: X}), NOTHING
        for outcome, factor in ((ONE, gate), (ZERO, 1 - gate)):
            if (part := replaced(payoff, {test: outcome})) is not ZERO:
                gated = replace(conditions, gates=(*conditions.gates, (date, factor)))
                total += self.in_corridor(part, EVERYWHERE, gated)
        return total

    def _with_origin_discounted(self, mean: Mean, until: float | None) -> Mean:
        """The PDE discounts only by the state's distance from the frame's origin."""
        exponent = -self.laws.frame.origin * (until or 0.0)
        if exponent == 0:
            return mean
        # In two halves, since the whole factor may be out of range where the product is not.
        scaled = mean.scaled(math.exp(exponent / 2)).scaled(math.exp(exponent / 2))
        return scaled + Mean(0.0, 1e-15 * abs(exponent) * scaled.size + math.ulp(0), payout=mean.payout)

    def with_extreme(self, payoff: Expr, quantities: list[Quantity], conditions: Conditions) -> Mean:
        """The mean of a payoff in one extreme and the final state."""
        until = conditions.discount_date
        extreme = of_kind(quantities, *EXTREMES)[0]
        side, other = EXTREMES.index(extreme.kind), variable(OTHER)
        renamed = {extreme.column: other}
        for barrier in (q for q in of_kind(quantities, STAYS[side]) if not q.functions):
            renamed[barrier.column] = apply(
                "lt", *(other, self.laws.frame.coordinate(barrier.args[0]))[:: 2 * side - 1]
            )
        if variables(payoff) - {*renamed, "x", "alive"} or until not in (None, self.rewriter.horizon):
            raise self.rewriter.unsupported(payoff)
        if conditions.integrand is not None or any(self.rewriter.model.moving_edges):
            raise Unsupported(
                "no closed form or PDE covers an extreme together with a moving edge or an integral"
            )
        payoff = substitute(payoff, renamed)
        if self.laws.steep_drift and conditions == FREE and "x" not in variables(payoff):
            return expectation(self.laws.steep_drift.extreme(side), payoff, OTHER)
        mean = RunningExtreme(self.laws, side, conditions).mean(payoff, self.resolution)
        return self._with_origin_discounted(mean, until)
