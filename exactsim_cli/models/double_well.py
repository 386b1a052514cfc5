"""Motion in a potential with wells at -1 and 1."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import ONE, X
from exactsim_cli.fields import Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import Model


class DoubleWell(DiffusionFamily):
    equation = "dX = (X - X^3) dt + dW"

    type: Literal["double_well"]
    x0: Real

    def diffusion(self, params: Params, horizon: float) -> Model:
        return Model(self.type, self.x0, X - X**3, ONE)
