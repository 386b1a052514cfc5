"""The unit-volatility form: with y = integral of dx / sigma, the diffusion is dY = alpha dt + dW.

Its likelihood against Brownian motion is exp(A(Y_t) - A(Y_0) - integral of phi), where A is the integral
of alpha over y and phi = (alpha^2 + dalpha/dy) / 2. By Ito's formula, alpha = mu / sigma - sigma' / 2.
"""

from functools import cached_property

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.expressions.powers import collect_powers
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.models.model import Model


class UnitForm:
    """sigma, alpha and phi of a model as expressions in x, each with interval bounds."""

    def __init__(self, model: Model) -> None:
        self.model, self.sigma = model, model.volatility
        self.sigma_slope = self._collected(derivative(self.sigma))
        self.alpha = self._collected(model.drift / self.sigma - self.sigma_slope / 2)
        self.phi = self._collected((self.alpha**2 + self.sigma * derivative(self.alpha)) / 2)

    def _collected(self, expression: Expr) -> Expr:
        return collect_powers(expression, positive=self.model.domain[0] >= 0)

    @cached_property
    def sigma_bounds(self) -> Enclosure:
        return Enclosure(self.sigma)

    @cached_property
    def alpha_bounds(self) -> Enclosure:
        return Enclosure(self.alpha)

    @cached_property
    def phi_bounds(self) -> Enclosure:
        return Enclosure(self.phi)
