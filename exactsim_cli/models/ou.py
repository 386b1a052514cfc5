"""The Ornstein-Uhlenbeck process, or Vasicek's short rate."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import Coefficient, NonNegativeCoefficient, Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import LinearCoefficients, Model


class OrnsteinUhlenbeck(DiffusionFamily):
    equation = "dX = kappa (theta - X) dt + sigma dW"

    type: Literal["ou"]
    x0: Real
    kappa: Coefficient
    theta: Coefficient
    sigma: NonNegativeCoefficient

    def diffusion(self, params: Params, horizon: float) -> Model:
        kappa, theta, sigma = self.coefficients("kappa", "theta", "sigma")
        linear = LinearCoefficients(kappa * theta, kappa, sigma, 0.0)
        return Model(self.type, self.x0, kappa * (theta - X), sigma, linear=linear)
