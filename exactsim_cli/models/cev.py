"""Constant elasticity of variance, with a linear drift."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import (
    Coefficient,
    NonNegative,
    NonNegativeCoefficient,
    PositiveCoefficient,
    Real,
)
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, LinearCoefficients, Model


class ConstantElasticity(DiffusionFamily):
    equation = "dX = (a - b X) dt + sigma X^gamma dW"

    type: Literal["cev"]
    x0: NonNegative
    a: NonNegativeCoefficient
    b: Coefficient
    sigma: PositiveCoefficient
    gamma: Real

    def diffusion(self, params: Params, horizon: float) -> Model:
        a, b, sigma, gamma = self.coefficients("a", "b", "sigma", "gamma")
        linear = LinearCoefficients(a, b, sigma, 0.5) if self.gamma == 0.5 else None
        return Model(self.type, self.x0, a - b * X, sigma * X**gamma, HALF_LINE, linear=linear)
