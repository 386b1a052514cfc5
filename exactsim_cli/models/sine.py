"""The test model of Beskos and Roberts."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import ONE, X, apply
from exactsim_cli.fields import Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import Model


class Sine(DiffusionFamily):
    equation = "dX = sin(X) dt + dW"

    type: Literal["sine"]
    x0: Real

    def diffusion(self, params: Params, horizon: float) -> Model:
        return Model(self.type, self.x0, apply("sin", X), ONE)
