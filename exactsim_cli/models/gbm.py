"""Geometric Brownian motion."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import NonNegative, Positive, Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, GeometricLaw, Model


class GeometricBrownianMotion(DiffusionFamily):
    equation = "dX = mu X dt + sigma X dW"

    type: Literal["gbm"]
    x0: Positive
    mu: Real
    sigma: NonNegative

    def diffusion(self, params: Params) -> Model:
        law = GeometricLaw(self.mu, self.sigma)
        mu, sigma = self.symbols("mu", "sigma")
        return Model(self.type, self.x0, mu * X, sigma * X, HALF_LINE, law=law)
