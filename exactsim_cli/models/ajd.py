"""The affine jump-diffusion: a square-root process with jumps at an affine rate."""

from dataclasses import replace
from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X, variable
from exactsim_cli.fields import NonNegative, NonNegativeCoefficient
from exactsim_cli.models.cir import square_root_model
from exactsim_cli.models.family import Family
from exactsim_cli.models.marks import Mark
from exactsim_cli.models.model import Jumps, Model


class AffineJumpDiffusion(Family):
    equation = "dX = kappa (theta - X) dt + sigma sqrt(X) dW, jumping by z at rate lambda0 + lambda1 X"

    type: Literal["ajd"]
    x0: NonNegative
    kappa: NonNegativeCoefficient
    theta: NonNegativeCoefficient
    sigma: NonNegativeCoefficient
    lambda0: NonNegativeCoefficient
    lambda1: NonNegativeCoefficient
    mark: Mark

    def build(self, params: Params, horizon: float) -> Model:
        diffusion = square_root_model(self.type, self.x0, *self.coefficients("kappa", "theta", "sigma"))
        lambda0, lambda1 = self.coefficients("lambda0", "lambda1")
        return replace(diffusion, jumps=Jumps(lambda0 + lambda1 * X, variable("z"), self.mark))
