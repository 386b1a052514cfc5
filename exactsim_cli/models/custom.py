"""A drift and a volatility written by the user."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.fields import Extended, FieldError, Real, formula
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import REAL_LINE, Model


class Custom(DiffusionFamily):
    equation = "dX = drift(X) dt + volatility(X) dW"

    type: Literal["custom"]
    x0: Real
    drift: Annotated[str, formula("x")]
    volatility: Annotated[str, formula("x")]
    domain: list[Extended] = list(REAL_LINE)

    @model_validator(mode="after")
    def _starts_inside(self) -> Self:
        if len(self.domain) != 2 or self.domain[0] >= self.domain[1]:
            raise FieldError("domain", "must be [low, high] with low below high, such as [0, inf]")
        if not self.domain[0] < self.x0 < self.domain[1]:
            raise FieldError("x0", f"must lie strictly inside the domain {self.domain}")
        return self

    def diffusion(self, params: Params) -> Model:
        drift, volatility = parse(self.drift, params, ["x"]), parse(self.volatility, params, ["x"])
        return Model(self.type, self.x0, drift, volatility, (self.domain[0], self.domain[1]))
