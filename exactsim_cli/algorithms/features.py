"""What a problem may ask of an algorithm besides its quantities.

An algorithm lists the features that it supports and is refused for all others, so a new feature is claimed
by no algorithm until one says so.
"""

from collections.abc import Collection
from enum import Enum, auto

from exactsim_cli.lamperti.analysis import frozen_analyses
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.model import REFLECT, RESET
from exactsim_cli.models.problem import Problem

NO_TRUE_INTEGRAL = (
    "it gives only an unbiased estimate of integral(x), which must then enter linearly or as exp(c*integral(x)); "
    "for any other function use mean_over(x), the mean over `times`"
)


class Feature(Enum):
    """In the order in which they are examined: those that need the model's analysis come last."""

    STOCHASTIC_VARIANCE = auto()
    OTHER_FACTORS = auto()  # beside which its rows have to be plain paths, with no weights
    JUMPS = auto()
    VARYING_INTENSITY = auto()
    TIME_DEPENDENCE = auto()  # of the drift or the volatility
    MOVING_LEVEL = auto()
    MOVING_EDGE = auto()
    WALL = auto()  # an edge that reflects because `boundary` says so
    RESET = auto()
    TRUE_INTEGRAL = auto()  # integral(x) itself, not an unbiased estimate of it
    START_ON_EDGE = auto()
    ABSORBING_EDGE = auto()  # within reach of the diffusion
    REFLECTING_EDGE = auto()


def unsupported_feature(problem: Problem, supported: Collection[Feature]) -> str | None:
    """Why an algorithm with only these features cannot take the problem, if it cannot."""
    reasons = (_need(problem, feature) for feature in Feature if feature not in supported)
    return next(filter(None, reasons), None)


def _need(problem: Problem, feature: Feature) -> str | None:
    """If the problem has this feature, the refusal of an algorithm that lacks it."""
    model = problem.model
    match feature:
        case Feature.STOCHASTIC_VARIANCE:
            return "it is for one-dimensional models, and heston has two" if model.variance else None
        case Feature.OTHER_FACTORS:
            return "it is for a single `model`" if problem.is_factor else None
        case Feature.JUMPS:
            return "it does not simulate jumps" if model.jumps else None
        case Feature.VARYING_INTENSITY:
            varies = model.jumps and not model.jumps.intensity.is_number
            return "it needs a constant jump intensity" if varies else None
        case Feature.TIME_DEPENDENCE:
            return (
                "it needs a drift and a volatility that do not depend on time"
                if model.depends_on_time
                else None
            )
        case Feature.MOVING_LEVEL:
            return "it needs levels that do not move" if problem.moving_levels else None
        case Feature.MOVING_EDGE:
            return "it needs a domain whose edges do not move" if any(model.moving_edges) else None
        case Feature.WALL:
            is_wall = model.has_edge_rule(REFLECT) and not model.linear
            return "it takes no reflecting wall" if is_wall else None
        case Feature.RESET:
            is_reset = model.has_edge_rule(RESET) and not model.linear
            return "it takes no edge that resets" if is_reset else None
        case Feature.TRUE_INTEGRAL:
            return NO_TRUE_INTEGRAL if problem.needs_true_integral else None
        case Feature.START_ON_EDGE:
            return "it cannot start on an edge of the domain" if model.x0 in model.domain else None
        case Feature.ABSORBING_EDGE:
            return _at_edge(problem, Behaviour.ABSORBING, "the path can be absorbed at x = {:.8g}")
        case Feature.REFLECTING_EDGE:
            return _at_edge(
                problem, Behaviour.REFLECTING, "the path reaches the edge x = {:.8g} and is reflected there"
            )


def _at_edge(problem: Problem, behaviour: Behaviour, reason: str) -> str | None:
    for analysis in frozen_analyses(problem.model, problem.horizon):
        for side, edge in enumerate(analysis.edges):
            if edge.behaviour is behaviour and analysis.can_reach(side):
                return reason.format(edge.x)
    return None
