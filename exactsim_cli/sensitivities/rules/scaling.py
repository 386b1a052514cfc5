"""The derivative in the start of a price that is proportional to it, as under gbm and heston: dX / dx0 = X / x0."""

from collections.abc import Sequence
from dataclasses import replace

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.tree import ZERO, substitute, variables
from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import DEFAULTS, EXTREMES, Quantity
from exactsim_cli.models.system import correlation_among
from exactsim_cli.sensitivities.nudge import SHIFT, NotCovered, Nudge
from exactsim_cli.sensitivities.rule import Paths, Read, Response, Rule

_PROPORTIONAL, _UNCHANGED = {"x", "jump_total", *EXTREMES}, {"v", "jumps", *DEFAULTS}


def scaling_rules(nudge: Nudge, factors: Sequence[str], reads: Sequence[Read]) -> list[Rule]:
    if nudge.rate(nudge.each(lambda problem: correlation_among(problem, factors))).any():
        raise NotCovered
    growths = {name: _growth(nudge, name) for name in factors}
    for read in reads:
        functions = set[str]().union(*map(variables, read.functions))
        if SHIFT.name in functions or (
            growths[read.quantity.factor] and not _scales(read.quantity, functions)
        ):
            raise NotCovered
    scaled = (read.quantity for read in reads if read.quantity.kind in _PROPORTIONAL)
    return [_Scaling({q.column: growths[q.factor] for q in scaled if growths[q.factor]})]


def _scales(quantity: Quantity, function_of: set[str]) -> bool:
    is_of_the_variance = bool(quantity.functions) and "v" in function_of and "x" not in function_of
    return quantity.kind in _PROPORTIONAL | _UNCHANGED or is_of_the_variance


def _growth(nudge: Nudge, name: str) -> float:
    """The rate of change of log x0, if nothing else in this factor moves."""
    model, nearby = nudge.problem.factors[name].model, nudge.each(lambda problem: problem.factors[name].model)
    if any(replace(other, x0=model.x0) != model for other in nearby):
        raise NotCovered
    if not (rate := nudge.rate_of_start(name)):
        return 0.0
    if not _is_proportional(model):
        raise NotCovered
    return rate / model.x0


def _is_proportional(model: Model) -> bool:
    if any(model.moving_edges) or not (model.variance or (model.linear and model.linear.power == 1)):
        return False
    if model.jumps is None:
        return True
    intensity, size = model.jumps.intensity, model.jumps.size
    sees_the_level = variables(intensity) & {"x", "jump_total"} or "jump_total" in variables(size)
    return not sees_the_level and is_affine_in(size, ["x"]) and substitute(size, {"x": 0}) is ZERO


class _Scaling(Rule):
    def __init__(self, growths: dict[str, float]) -> None:
        self.growths, self.moved = growths, frozenset(growths)

    def respond(self, paths: Paths) -> Response:
        return Response({column: growth * paths.columns[column] for column, growth in self.growths.items()})
