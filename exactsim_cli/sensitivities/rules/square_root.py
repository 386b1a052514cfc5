"""The likelihood ratio under cir, from its noncentral chi-square density. The Feller condition need not hold.

For dX = (a - k X) dt + s sqrt(X) dW, a step of length h from x to y has the log density

    (n + 1) log c - u - v + n log y + L(n, u v),

with n = 2 a / s^2 - 1, c = 2 k / (s^2 (1 - exp(-k h))), u = c x exp(-k h), v = c y, and exp L(n, w) the sum of
w^j / (j! Gamma(n + 1 + j)), which is a scaled Bessel function I_n(2 sqrt w). By Girsanov's theorem, that density
times the mean of exp(-r integral of X) given both ends is the same with g = sqrt(k^2 + 2 r s^2) for k, times
exp((g - k) (y - x - a h) / s^2). The difference of the two scores is the tangent of the discount's logarithm.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import ExpressionError
from exactsim_cli.models.model import Model, SquareRootLaw
from exactsim_cli.models.quantities import ESTIMATED, MONITORED
from exactsim_cli.sensitivities.nudge import NotCovered, Nudge
from exactsim_cli.sensitivities.rule import Needs, Paths, Read, Response, Rule, dated
from exactsim_cli.sensitivities.rules.bessel import HIGHEST_ORDER, LARGEST_ARGUMENT, bessel_slopes
from exactsim_cli.sensitivities.rules.integrals import affine_motion, dates_of

# With a lower n + 1, states underflow with a chance above 1e-18, and the score has their logarithm.
_LEAST_SHAPE = 0.06


class _Step(NamedTuple):
    """The coefficients of one step at one discount rate. `constant` has the terms that are free of x and y."""

    order: float
    scale: float
    log_scale: float
    log_decay: float
    tilt: float
    constant: float

    @classmethod
    def of(cls, law: SquareRootLaw, duration: float, rate: float) -> "_Step":
        variance = law.sigma**2
        g = math.sqrt(law.kappa**2 + 2 * rate * variance) if rate else law.kappa
        shape, scale = 2 * law.inflow / variance, 2 / (variance * duration * exprel(-g * duration))
        tilt = (g - law.kappa) / variance
        constant = shape * math.log(scale) - tilt * law.inflow * duration
        return cls(shape - 1, scale, math.log(scale), -g * duration, tilt, constant)


def square_root_rules(nudge: Nudge, factors: Sequence[str], reads: Sequence[Read]) -> list[Rule]:
    models = [problem.factors[factors[0]].model for problem in (nudge.problem, *nudge.nearby)]
    if len(factors) > 1 or any(read.quantity.kind in {"integral", *MONITORED} for read in reads):
        raise NotCovered
    try:
        return [_SquareRoot(nudge, factors[0], reads, [_law_of(model) for model in models])]
    except ExpressionError:
        raise NotCovered from None


def _law_of(model: Model) -> SquareRootLaw:
    law = model.law
    if model.jumps or not isinstance(law, SquareRootLaw):
        raise NotCovered
    if not _LEAST_SHAPE * law.sigma**2 < 2 * law.inflow < HIGHEST_ORDER * law.sigma**2:
        raise NotCovered
    return law


class _SquareRoot(Rule):
    has_score = True

    def __init__(self, nudge: Nudge, name: str, reads: Sequence[Read], laws: list[SquareRootLaw]) -> None:
        self.nudge, self.laws, horizon = nudge, laws, nudge.problem.horizon
        dates, self.x0 = dates_of(reads, horizon), nudge.problem.factors[name].model.x0
        self.x0_rate = nudge.rate_of_start(name)
        states = [dated("x", name, date, horizon) for date in dates]
        self.columns, self.durations = [state.column for state in states], np.diff([0.0, *dates])
        self.plain = [self._step(duration, 0.0, 0.0) for duration in self.durations]
        if max(step.scale for step, _ in self.plain) * self.x0 > LARGEST_ARGUMENT / 1000:
            raise NotCovered
        self.discounted = {}
        for read in (read for read in reads if read.quantity.kind in ESTIMATED):
            motion = affine_motion(nudge, read)
            rates = (
                -np.sum([(0.0, 0.0), *(t[1:] for t in motion.terms if t[0] >= date)], axis=0)
                for date in dates
            )
            steps = [
                self._step(duration, *rate) for duration, rate in zip(self.durations, rates, strict=True)
            ]
            self.discounted[read.quantity.column] = motion.offset_rate, steps
        self.start_column = dated("x", name, 0.0, horizon).column
        self.needs = Needs(frozenset(states))
        self.moved = frozenset([*self.discounted, *[self.start_column] * bool(self.x0_rate)])

    def _step(self, duration: float, rate: float, rate_of_rate: float) -> tuple[_Step, _Step]:
        """A step's coefficients, and their rates of change."""
        rates = [rate + rate_of_rate * shift for shift in (0.0, *self.nudge.shifts)]
        if min(rates) < 0:
            raise NotCovered
        step, *nearby = (_Step.of(law, duration, each) for law, each in zip(self.laws, rates, strict=True))
        return step, _Step(*(float(self.nudge.rate(four)) for four in zip(*nearby, strict=True)))

    def respond(self, paths: Paths) -> Response:
        score = self._score(paths, self.plain)
        tangents = {
            column: paths.columns[column] * (self._score(paths, steps) - score + offset_rate)
            for column, (offset_rate, steps) in self.discounted.items()
        }
        if self.x0_rate:
            tangents[self.start_column] = np.full(paths.count, self.x0_rate)
        return Response(tangents, score)

    def _score(self, paths: Paths, steps: list[tuple[_Step, _Step]]) -> Floats:
        score, x, log_x_rate = (
            np.zeros(paths.count),
            np.array(self.x0),
            self.x0_rate and self.x0_rate / self.x0,
        )
        for column, (step, rate) in zip(self.columns, steps, strict=True):
            y = paths.columns[column]
            if any(rate) or log_x_rate:
                u, v = step.scale * math.exp(step.log_decay) * x, step.scale * y
                log_u_rate = rate.log_scale + rate.log_decay + log_x_rate
                in_log_w, in_order = bessel_slopes(step.order, u * v, bool(rate.order))
                score += (log_u_rate + rate.log_scale) * in_log_w - rate.log_scale * v
                score += rate.constant - log_u_rate * u - step.tilt * log_x_rate * x
                score += rate.tilt * (y - x) if rate.tilt else 0.0
                score += rate.order * (np.log(y) + in_order) if rate.order else 0.0
            x, log_x_rate = y, 0.0
        return score
