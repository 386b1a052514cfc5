"""Heston's stochastic volatility, and with `jumps` Bates's model."""

from dataclasses import replace
from typing import Literal

from exactsim_cli.expressions.in_time import first_fault
from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import Coefficient, FieldError, NonNegative, NonNegativeCoefficient, Positive
from exactsim_cli.models.cir import square_root_model
from exactsim_cli.models.family import DiffusionFamily
from exactsim_cli.models.model import HALF_LINE, VARIANCE, Model, StochasticVariance
from exactsim_cli.models.recognition import with_closed_form


class Heston(DiffusionFamily):
    equation = "dX = mu X dt + sqrt(V) X dW, dV = kappa (theta - V) dt + sigma sqrt(V) dZ, dW dZ = rho dt"

    type: Literal["heston"]
    x0: Positive
    v0: NonNegative
    mu: Coefficient
    kappa: NonNegativeCoefficient
    theta: NonNegativeCoefficient
    sigma: NonNegativeCoefficient
    rho: Coefficient

    def diffusion(self, params: Params, horizon: float) -> Model:
        for key in ("domain", "boundary"):
            if getattr(self, key) is not None:
                raise FieldError(
                    key,
                    "heston has no edges to set, since no exact method knows when it meets a level. "
                    "Watch the level at the dates of `times`, as in min_over(x) > 80",
                )
        mu, kappa, theta, sigma, rho = self.coefficients("mu", "kappa", "theta", "sigma", "rho")
        for side in (rho, -rho):
            if side.value < -1 if side.is_number else first_fault(side, horizon, -1.0):
                raise FieldError("rho", "is a correlation, and must be between -1 and 1")
        process = with_closed_form(square_root_model("cir", self.v0, kappa, theta, sigma))
        model = Model(self.type, self.x0, mu * X, VARIANCE**0.5 * X, HALF_LINE)
        return replace(model, variance=StochasticVariance(process, rho, mu))
