"""A drift and a volatility written by the user."""

from typing import Annotated, Literal

from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.fields import InTime, Real, formula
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
        drift, volatility = (parse(text, params, ["x", "t"]) for text in (self.drift, self.volatility))
        return Model(self.type, self.x0, drift, volatility)
