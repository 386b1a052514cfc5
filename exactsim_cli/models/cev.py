"""Constant elasticity of variance, with a linear drift."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import NonNegative, Positive, Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, Model, SquareRootLaw


class ConstantElasticity(DiffusionFamily):
    equation = "dX = (a - b X) dt + sigma X^gamma dW"

    type: Literal["cev"]
    x0: Positive
    a: NonNegative
    b: Real
    sigma: Positive
    gamma: Real

    def diffusion(self, params: Params) -> Model:
        law = SquareRootLaw(self.a, self.b, self.sigma) if self.gamma == 0.5 else None
        a, b, sigma, gamma = self.symbols("a", "b", "sigma", "gamma")
        return Model(self.type, self.x0, a - b * X, sigma * X**gamma, HALF_LINE, law=law)
