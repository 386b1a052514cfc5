"""Recognising an infinite mean from the form of the payoff and the model.

A grid sees only where most of the mass is, and an event of any positive chance can make a mean infinite.
So each way of becoming large is tried on paper: a state or an extreme goes to an end of the domain or to a
pole, a mark goes far out, or a path is absorbed. The rest of the path is ordinary meanwhile.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate, substitute, variable, variables, walk
from exactsim_cli.models.marks import Mark
from exactsim_cli.models.quantities import INTEGRALS, Quantity
from exactsim_cli.reference.centring import centred
from exactsim_cli.reference.growth import Growth, exponential, growth_of, raised, times
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.mean_path import decayed_time
from exactsim_cli.reference.payoffs.poles import MOVING, has_pole
from exactsim_cli.reference.payoffs.rewriting import (
    EXTREMES,
    STAYS,
    THROUGHOUT,
    PayoffRewriter,
    grouped,
    summands,
)
from exactsim_cli.reference.pde.boundaries import may_absorb
from exactsim_cli.reference.quadrature import NOT_FINITE
from exactsim_cli.reference.results import Unresolved
from exactsim_cli.reference.tails import DomainEnd, diverges, mark_tails

FAR_TAIL = "the mean is infinite: the estimate grows faster than the tail of the law falls"
POLE = "the mean is infinite or undefined: paths come arbitrarily close to a pole of the estimate"
_MAX_QUANTITIES, _MAX_ORDINARY_STATES = 8, 9
_MANY_JUMPS = Growth(
    1.0, rate=-math.inf, rate_power=1, rate_log_power=1
)  # a Poisson count's tail, at any rate


@dataclass(frozen=True)
class _Excursion:
    """A path on which `quantity` is far out on one side, and every other state is at `ordinary`."""

    quantity: Quantity
    side: int
    ordinary: float


class InfiniteMeans:
    """Refuses the payoffs of one problem whose mean is sure to be infinite."""

    def __init__(self, rewriter: PayoffRewriter, ends: tuple[DomainEnd, DomainEnd]) -> None:
        self.rewriter, self.model = rewriter, ends[0].model
        self.ends = ends

    def check(self, payoff: Expr) -> None:
        """Raises `Unresolved` with the reason, if the mean is infinite."""
        self._check_payoff(payoff)
        for term in grouped(summands(payoff)):
            quantities = self.rewriter.quantities_in(term)
            for integral in (quantity for quantity in quantities if quantity.kind in INTEGRALS):
                self._check_integral(integral, term)

    def _check_integral(self, integral: Quantity, term: Expr) -> None:
        """At a few times, and on each side that no barrier shuts off."""
        barriers = [q for q in self.rewriter.quantities_in(term) if q.kind in STAYS]
        barriers = [q for q in barriers if substitute(term, {q.column: 0}) is ZERO]
        is_open = [STAYS[side] not in {barrier.kind for barrier in barriers} for side in (0, 1)]
        times = max(integral.args) * np.array([0.01, 0.5, 0.99])
        for function in dict.fromkeys(substitute(integral.integrand, {"t": time}) for time in times):
            if integral.kind == "integral":
                self._check_payoff(math.prod((variable(q.column) for q in barriers), start=function))
            elif any(is_open[end.side] and end.makes_exponential_infinite(function) for end in self.ends):
                raise Unresolved(FAR_TAIL)

    def _check_payoff(self, payoff: Expr) -> None:
        """Terms are tried one by one, which is quick. Since they may cancel, the whole payoff has the last word."""
        if all(end.has_every_moment for end in self.ends) and _is_polynomially_bounded(payoff):
            return
        if any(end.edge == self.model.x0 and end.absorbs for end in self.ends):
            return  # the path never leaves its start
        for term in grouped(summands(payoff)):
            quantities = self.rewriter.quantities_in(term)
            if len(quantities) <= _MAX_QUANTITIES:
                for excursion in self._excursions(term, quantities):
                    if self._reason(term, excursion) and (reason := self._reason(payoff, excursion)):
                        raise Unresolved(reason)

    def _excursions(self, term: Expr, quantities: list[Quantity]) -> Iterator[_Excursion]:
        moving = [quantity for quantity in quantities if quantity.kind in ("x", *EXTREMES)]
        ordinary = [self.model.x0]
        if len(moving) > 1:  # a strike may switch the payoff off at the start
            numbers = [node.value for node in walk(term) if node.is_number]
            ordinary += [factor * value for value in numbers for factor in (1.01, 0.99)]
        low, high = self.model.domain
        ordinary = [ordinary[0], *(state for state in ordinary[1:] if low < state < high)]
        if not moving and {"discount", "jump_total", "overshoot"} & {q.kind for q in quantities}:
            moving = [Quantity("x")]
        for quantity, side, state in itertools.product(moving, (0, 1), ordinary[:_MAX_ORDINARY_STATES]):
            if quantity.kind != EXTREMES[1 - side]:
                yield _Excursion(quantity, side, state)

    def _along(self, payoff: Expr, excursion: _Excursion, place: float, is_absorbed: bool = False) -> Expr:
        """The payoff in MOVING and the discounts alone, on a path that goes to `place`."""
        outward, x0 = 2 * excursion.side - 1, self.model.x0
        visited = (min(x0, excursion.ordinary, place), max(x0, excursion.ordinary, place))
        date = self.rewriter.date_of(excursion.quantity)

        def value(quantity: Quantity) -> Expr | float:
            is_left = bool(quantity.args) and visited[0] <= quantity.args[0] <= visited[1]
            if quantity == excursion.quantity or quantity.kind == EXTREMES[excursion.side]:
                return MOVING
            if quantity.kind == "x":
                stays_there = is_absorbed and self.rewriter.date_of(quantity) >= date
                return MOVING if stays_there else excursion.ordinary
            if quantity.kind in EXTREMES:
                return visited[1 - excursion.side]
            if quantity.kind in STAYS:
                return float(not is_left or (quantity.args[0] == place and not is_absorbed))
            if quantity.kind in ("hit_time", "default_time"):
                return date / 2 if (is_left if quantity.args else is_absorbed) else math.inf
            if quantity.kind == "jump_total" or (
                quantity.kind == "overshoot" and outward * (quantity.args[0] - x0) > 0
            ):
                return variable("jumped")
            if quantity.kind == "discount":
                return variable("discount")
            if quantity.kind in ("jumps", THROUGHOUT, *INTEGRALS):
                return 1.0
            return float(quantity.kind == "alive" and not is_absorbed)

        return substitute(payoff, {q.column: value(q) for q in self.rewriter.quantities_in(payoff)})

    def _reason(self, payoff: Expr, excursion: _Excursion) -> str | None:
        end = self.ends[excursion.side]
        along = self._along(payoff, excursion, end.edge)
        if self._is_infinite_when_absorbed(payoff, excursion):
            return NOT_FINITE
        if self._diffusion_diverges(payoff, along, excursion) or self._jumps_diverge(
            payoff, along, excursion
        ):
            return FAR_TAIL
        return POLE if self._has_pole(payoff, excursion) else None

    def _growth(
        self, along: Expr, end: DomainEnd, state: Growth | None, jumped: Growth | None
    ) -> Growth | None:
        function = centred(along, {MOVING.name: end.origin}, 1.0, at_a_zero=True)
        return growth_of(function, {MOVING.name: state, "jumped": jumped, "discount": Growth(1.0)})

    def _discount_date(self, payoff: Expr) -> float:
        quantities = self.rewriter.quantities_in(payoff)
        return max((self.rewriter.date_of(q) for q in quantities if q.kind == "discount"), default=0.0)

    def _must_return(self, payoff: Expr, excursion: _Excursion) -> bool:
        """Whether the payoff looks at a state after the excursion, which then has to be ordinary again."""
        start = self.rewriter.date_of(excursion.quantity) if excursion.quantity.kind == "x" else 0.0
        return any(
            q.kind == "x" and self.rewriter.date_of(q) > start for q in self.rewriter.quantities_in(payoff)
        )

    def _diffusion_diverges(self, payoff: Expr, along: Expr, excursion: _Excursion) -> bool:
        end, discounted = self.ends[excursion.side], "discount" in variables(along)
        if discounted and end.makes_discount_infinite:
            weight = self._growth(derivative(along, "discount"), end, end.approach, Growth(0.0))
            if weight is not None and abs(weight.factor) > 0 and weight.rate >= 0:
                return True
        growth = self._growth(along, end, end.approach, Growth(0.0))
        if growth is None or growth.is_bounded:
            return False
        date = self.rewriter.date_of(excursion.quantity)
        density = end.density(date, excursion.quantity.kind != "x", discounted)
        if density is not None and density.rate and self._must_return(payoff, excursion):
            density = replace(density, rate=-math.inf)  # the way back costs as much again, or more
        return diverges(growth, density)

    def _first_jump(self, excursion: _Excursion) -> tuple[Expr, Mark] | None:
        """Where a jump from the start lands, in the mark alone, if there can be one in time for the excursion."""
        jumps, date = self.model.jumps, self.rewriter.date_of(excursion.quantity)
        for time in date * np.linspace(1e-3, 0.999, 9) if jumps else ():
            at = {"x": self.model.x0, "t": time, "jumps": 0.0, "jump_total": 0.0}
            if jumps and evaluate(jumps.intensity, at) > 0:
                return substitute(jumps.landing, at), jumps.mark
        return None

    def _jumps_diverge(self, payoff: Expr, along: Expr, excursion: _Excursion) -> bool:
        end, jump = self.ends[excursion.side], self._first_jump(excursion)
        is_seen = end.is_slow and not self._must_return(payoff, excursion)
        if jump is None or not (
            is_seen or excursion.quantity.kind != "x" or MOVING.name not in variables(along)
        ):
            return False
        discount_date = self._discount_date(payoff) if "discount" in variables(along) else 0.0
        for tail in mark_tails(jump[1]):
            state = tail.growth(jump[0] - end.origin)
            if state is None or not _goes_to(state, end):
                continue
            growth = self._growth(along, end, state, state if math.isinf(end.edge) else Growth(1.0))
            if discount_date and math.isinf(end.edge):
                growth = times(growth, self._discount_after(state, end, discount_date))
            if diverges(growth, tail.density):
                return True
        return is_seen and not discount_date and self._many_jumps_diverge(along, end)

    def _discount_after(self, state: Growth, end: DomainEnd, date: float) -> Growth | None:
        """A lower bound on the discount of a path that jumps to `state`: early if that is negative, else late."""
        if end.side:
            return raised(state, -1)  # the chance that the jump comes so late that it costs nothing
        jumps = self.model.jumps
        may_come_late = jumps is not None and "t" in variables(jumps.intensity) | variables(jumps.size)
        if may_come_late or not end.is_slow or math.isnan(end.reversion):
            return None
        return exponential(times(state, Growth(-decayed_time(end.reversion, date))))

    def _many_jumps_diverge(self, along: Expr, end: DomainEnd) -> bool:
        """Jumps outward that go on at a steady rate and size take a path to w with the chance of w of them."""
        jumps = self.model.jumps
        if jumps is None or math.isfinite(end.edge) or not variables(jumps.size) <= {"x", "z"}:
            return False
        rate = growth_of(jumps.intensity, {"x": end.approach, "t": None, "jumps": None, "jump_total": None})
        if rate is None or not rate.factor > 0 or not rate.is_bounded or rate.vanishes:
            return False
        mark = mark_law(jumps.mark)
        sizes = [
            growth_of(substitute(jumps.size, {"z": z}), {"x": end.approach})
            for z in mark.value(mark.edges[[0, -1]])
        ]
        if not any(size and size.factor * end.approach.factor > 0 and not size.vanishes for size in sizes):
            return False
        return diverges(self._growth(along, end, end.approach, end.approach), _MANY_JUMPS)

    def _is_infinite_when_absorbed(self, payoff: Expr, excursion: _Excursion) -> bool:
        end = self.ends[excursion.side]
        if math.isinf(end.edge) or (excursion.quantity.kind == "x" and not may_absorb(self.model, end.side)):
            return False
        along = self._along(payoff, excursion, end.edge, is_absorbed=True)
        value = evaluate(along, {MOVING.name: end.edge, "jumped": 1.0, "discount": 1.0})
        return bool(np.isinf(value)) and (end.absorbs or self._jumps_onto(end, excursion))

    def _jumps_onto(self, end: DomainEnd, excursion: _Excursion) -> bool:
        if (jump := self._first_jump(excursion)) is None:
            return False
        landing, law = jump
        excess, mark = (2 * end.side - 1) * (landing - end.edge), mark_law(law)
        if mark.constant is not None or "z" not in variables(excess):
            return bool(evaluate(excess, {"z": mark.constant or 0.0}) >= 0)
        limits = [tail.growth(excess) for tail in mark_tails(law)]
        is_past = evaluate(excess, {"z": mark.value(mark.edges)}) > 0
        return bool(is_past.any()) or any(limit is not None and limit.factor > 0 for limit in limits)

    def _has_pole(self, payoff: Expr, excursion: _Excursion) -> bool:
        """Whether the payoff fails to be integrable where a part of a denominator is 0."""
        if self.model.volatility is ZERO:
            return False
        return has_pole(
            partial(self._along, payoff, excursion), self.model.x0, self.ends[excursion.side].edge
        )


def _is_polynomially_bounded(payoff: Expr) -> bool:
    """A quick test that most payoffs pass."""

    def passes(node: Expr) -> bool:
        if node.op in ("div", "pow"):
            return node.args[1].is_number and (node.op == "div" or node.args[1].value >= 0)
        return node.op not in ("exp", "log", "tan", "sinh", "cosh") and not math.isinf(node.value)

    return all(passes(node) and "_time" not in node.name for node in walk(payoff))


def _goes_to(state: Growth, end: DomainEnd) -> bool:
    is_far = state.vanishes if math.isfinite(end.edge) else not state.is_bounded
    return is_far and state.factor * end.approach.factor > 0
