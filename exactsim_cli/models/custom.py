"""A drift and a volatility written by the user."""

import math
from typing import Annotated, Literal

from exactsim_cli.expressions.in_time import FAR, as_boundary, extent
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import Expr, ExpressionError, bind, evaluate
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
        (lower, low), (upper, high) = (_edge(edge, side, horizon) for side, edge in enumerate(edges))
        return Model(self.type, self.x0, drift, volatility, (low, high), moving_edges=(lower, upper))


def _edge(edge: Expr, side: int, horizon: float) -> tuple[Expr | None, float]:
    """The edge if it moves, and how far outward it goes."""
    bound = bind(edge)
    if bound.is_number:
        return None, bound.value
    try:
        finite = as_boundary(bound, horizon)
    except ExpressionError as error:
        raise FieldError(("domain", side), f"this edge {error}") from None
    farthest = extent(finite, horizon)[side]
    return edge if finite is bound else finite, farthest if abs(farthest) < FAR else farthest * math.inf
