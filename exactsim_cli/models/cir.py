"""The square-root process of Cox, Ingersoll and Ross."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import Expr, X
from exactsim_cli.fields import NonNegative, NonNegativeCoefficient
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, LinearCoefficients, Model


def square_root_model(family: str, x0: float, kappa: Expr, theta: Expr, sigma: Expr) -> Model:
    """The square-root diffusion with these parameters."""
    linear = LinearCoefficients(kappa * theta, kappa, sigma, 0.5)
    return Model(family, x0, kappa * (theta - X), sigma * X**0.5, HALF_LINE, linear=linear)


class CoxIngersollRoss(DiffusionFamily):
    equation = "dX = kappa (theta - X) dt + sigma sqrt(X) dW"

    type: Literal["cir"]
    x0: NonNegative
    kappa: NonNegativeCoefficient
    theta: NonNegativeCoefficient
    sigma: NonNegativeCoefficient

    def diffusion(self, params: Params, horizon: float) -> Model:
        return square_root_model(self.type, self.x0, *self.coefficients("kappa", "theta", "sigma"))
