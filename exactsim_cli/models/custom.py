"""A drift and a volatility written by the user."""

from typing import Annotated, Literal

from exactsim_cli.expressions.in_time import extent, first_fault
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import Expr, bind, evaluate, variables
from exactsim_cli.fields import FieldError, InTime, Real, formula, parse_constant
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import REAL_LINE, Model


class Custom(DiffusionFamily):
    equation = "dX = drift(t, X) dt + volatility(t, X) dW"

    type: Literal["custom"]
    x0: Real
    drift: Annotated[str, formula("x", "t")]
    volatility: Annotated[str, formula("x", "t")]
    domain: list[InTime] = list(REAL_LINE)

    def diffusion(self, params: Params, horizon: float) -> Model:
        edges = [parse_constant(edge, params, ["t"]) for edge in self.domain]
        start = [float(evaluate(edge, {"t": 0.0})) for edge in edges]
        if len(start) != 2 or not start[0] < start[1]:
            raise FieldError("domain", "must be [low, high] with low below high, such as [0, inf]")
        if not start[0] < self.x0 < start[1]:
            raise FieldError("x0", f"must lie strictly inside the domain {start}")
        drift, volatility = (parse(text, params, ["x", "t"]) for text in (self.drift, self.volatility))
        lower, upper = (edge if variables(bind(edge)) else None for edge in edges)
        low, high = (_farthest(bind(edge), side, horizon) for side, edge in enumerate(edges))
        return Model(self.type, self.x0, drift, volatility, (low, high), moving_edges=(lower, upper))


def _farthest(edge: Expr, side: int, horizon: float) -> float:
    """How far outward an edge goes."""
    if edge.is_number:
        return edge.value
    if fault := first_fault(edge, horizon):
        raise FieldError(("domain", side), f"this edge is undefined or not finite at t = {fault[0]:.6g}")
    return extent(edge, horizon)[side]
