"""The jump-to-default extended CEV stock model of Carr and Linetsky."""

from typing import Literal

from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import X
from exactsim_cli.fields import (
    Coefficient,
    NonNegativeCoefficient,
    Positive,
    PositiveCoefficient,
    Real,
)
from exactsim_cli.models.family import Family
from exactsim_cli.models.marks import NO_MARK
from exactsim_cli.models.model import HALF_LINE, Jumps, Model


class JumpToDefault(Family):
    equation = "dX = (r + L) X dt + a X^(beta+1) dW, jumping to 0 at rate L = b + c a^2 X^(2 beta)"

    type: Literal["jdcev"]
    x0: Positive
    r: Coefficient
    a: PositiveCoefficient
    beta: Real
    b: NonNegativeCoefficient
    c: NonNegativeCoefficient

    def build(self, params: Params, horizon: float) -> Model:
        r, a, beta, b, c = self.coefficients("r", "a", "beta", "b", "c")
        loading = c * a * a
        drift = (r + b) * X + loading * X ** (2 * beta + 1)
        default = Jumps(b + loading * X ** (2 * beta), -X, NO_MARK)
        return Model(self.type, self.x0, drift, a * X ** (beta + 1), HALF_LINE, default)
