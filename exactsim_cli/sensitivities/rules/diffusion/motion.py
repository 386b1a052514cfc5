"""The rates at which a key changes a model of one dimension."""

import math
from dataclasses import dataclass

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import ZERO, Expr, apply, number, variable, variables
from exactsim_cli.models import marks
from exactsim_cli.models.model import Jumps, Model
from exactsim_cli.sensitivities.nudge import SHIFT, NotCovered, Nudge, rate_of, unshifted
from exactsim_cli.sensitivities.smoothness import stepping

Z = variable("z")


@dataclass(frozen=True)
class Motion:
    """The rates of change of the parts of `model`. That of a jump's size includes any move of its mark."""

    model: Model
    nearby_jumps: list[Jumps]
    x0: float
    drift: Expr
    volatility: Expr
    intensity: Expr
    size: Expr
    mark_score: Expr

    @classmethod
    def of(cls, nudge: Nudge, name: str) -> "Motion":
        def fixed_parts(model: Model) -> tuple[object, ...]:
            return model.domain, model.moving_edges, model.edge_rules, model.jumps is None

        def rate(four: list[Expr]) -> Expr:
            moving = nudge.moving(four)
            if SHIFT.name in stepping(moving) or "jump_total" in variables(moving):
                raise NotCovered
            return rate_of(moving)

        model = nudge.problem.factors[name].model
        nearby: list[Model] = nudge.each(lambda problem: problem.factors[name].model)
        if model.variance or any(other.kicks or fixed_parts(other) != fixed_parts(model) for other in nearby):
            raise NotCovered
        intensity = size = mark_score = ZERO
        jumps = [other.jumps for other in nearby if other.jumps]
        if model.jumps:
            mark_rate, mark_score = _of_mark(nudge, jumps)
            intensity = rate([each.intensity for each in jumps])
            size = rate([each.size for each in jumps]) + derivative(model.jumps.size, "z") * mark_rate
            if mark_rate is not ZERO and "z" in stepping(model.jumps.size):
                raise NotCovered
        drift, volatility = (
            rate([other.drift for other in nearby]),
            rate([other.volatility for other in nearby]),
        )
        return cls(model, jumps, nudge.rate_of_start(name), drift, volatility, intensity, size, mark_score)

    @property
    def must_move_paths(self) -> bool:
        """Whether the new law of the paths has no density against the old."""
        return bool(self.x0) or self.volatility is not ZERO or self.size is not ZERO


def _of_mark(nudge: Nudge, jumps: list[Jumps]) -> tuple[Expr, Expr]:
    """The tangent and the score of the mark. A law whose support moves has the first, and any other the second."""
    densities = [_log_density(each.mark) for each in jumps]
    if all(densities):
        return ZERO, rate_of(nudge.moving([density for density in densities if density]))
    standardised = nudge.moving([_standardised(each.mark) for each in jumps])
    rate = rate_of(standardised)
    return ZERO if rate is ZERO else -rate / derivative(unshifted(standardised), "z"), ZERO


def _log_density(mark: marks.Mark) -> Expr | None:
    """Up to terms that no key can move."""

    def log(value: float) -> Expr:
        return apply("log", value)

    match mark:
        case marks.Normal(mean=mean, std=std) if std:
            return -(((Z - mean) / std) ** 2) / 2 - log(std)
        case marks.Lognormal(mu=mu, sigma=sigma) if sigma:
            return -(((apply("log", Z) - mu) / sigma) ** 2) / 2 - log(sigma)
        case marks.Exponential(rate=rate):
            return log(rate) - rate * Z
        case marks.DoubleExponential(p_up=p, rate_up=up, rate_down=down):
            return apply("where", apply("lt", 0, Z), log(p * up) - up * Z, log((1 - p) * down) + down * Z)
    return None


def _standardised(mark: marks.Mark) -> Expr:
    """A function of z whose law no key moves."""
    if isinstance(mark, marks.Uniform) and mark.low < mark.high:
        return (Z - mark.low) / (mark.high - mark.low)
    if len(set(values := mark.typical())) > 1 or not math.isfinite(values[0]):
        raise NotCovered
    return Z - number(values[0])
