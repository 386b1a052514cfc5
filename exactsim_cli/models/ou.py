"""The Ornstein-Uhlenbeck process, or Vasicek's short rate."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import NonNegative, Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import Model, OrnsteinUhlenbeckLaw


class OrnsteinUhlenbeck(DiffusionFamily):
    equation = "dX = kappa (theta - X) dt + sigma dW"

    type: Literal["ou"]
    x0: Real
    kappa: Real
    theta: Real
    sigma: NonNegative

    def diffusion(self, params: Params) -> Model:
        law = OrnsteinUhlenbeckLaw(self.kappa, self.theta, self.sigma)
        kappa, theta, sigma = self.symbols("kappa", "theta", "sigma")
        return Model(self.type, self.x0, kappa * (theta - X), sigma, law=law)
