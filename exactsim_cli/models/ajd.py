"""The affine jump-diffusion: a square-root process with jumps at an affine rate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

from exactsim_cli.expressions.tree import ZERO, X, variable
from exactsim_cli.fields import NonNegative, Positive
from exactsim_cli.models.cir import square_root_model
from exactsim_cli.models.family import Family
from exactsim_cli.models.marks import Mark
from exactsim_cli.models.model import Jumps, Model


class AffineJumpDiffusion(Family):
    equation = "dX = kappa (theta - X) dt + sigma sqrt(X) dW, jumping by z at rate lambda0 + lambda1 X"

    type: Literal["ajd"]
    x0: NonNegative
    kappa: NonNegative
    theta: NonNegative
    sigma: Positive
    lambda0: NonNegative
    lambda1: NonNegative
    mark: Mark

    def build(self, params: Mapping[str, float]) -> Model:
        intensity = self.lambda0 + self.lambda1 * X
        jumps = None if intensity is ZERO else Jumps(intensity, variable("z"), self.mark)
        return replace(square_root_model(self.type, self.x0, self.kappa, self.theta, self.sigma), jumps=jumps)
