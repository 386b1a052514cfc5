"""Geometric Brownian motion."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import ZERO, X
from exactsim_cli.fields import (
    Coefficient,
    NonNegativeCoefficient,
    Positive,
)
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, LinearCoefficients, Model


class GeometricBrownianMotion(DiffusionFamily):
    equation = "dX = mu X dt + sigma X dW"

    type: Literal["gbm"]
    x0: Positive
    mu: Coefficient
    sigma: NonNegativeCoefficient

    def diffusion(self, params: Params, horizon: float) -> Model:
        mu, sigma = self.coefficients("mu", "sigma")
        linear = LinearCoefficients(ZERO, -mu, sigma, 1.0)
        return Model(self.type, self.x0, mu * X, sigma * X, HALF_LINE, linear=linear)
