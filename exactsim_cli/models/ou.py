"""The Ornstein-Uhlenbeck process, or Vasicek's short rate."""

from collections.abc import Mapping
from typing import Literal

from exactsim_cli.expressions.tree import X, number
from exactsim_cli.fields import Positive, Real
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import Model, OrnsteinUhlenbeckLaw


class OrnsteinUhlenbeck(DiffusionFamily):
    equation = "dX = kappa (theta - X) dt + sigma dW"

    type: Literal["ou"]
    x0: Real
    kappa: Real
    theta: Real
    sigma: Positive

    def diffusion(self, params: Mapping[str, float]) -> Model:
        law = OrnsteinUhlenbeckLaw(self.kappa, self.theta, self.sigma)
        return Model(self.type, self.x0, self.kappa * (self.theta - X), number(self.sigma), law=law)
