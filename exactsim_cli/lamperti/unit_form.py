"""The unit-volatility form: with y = integral of dx / sigma, the diffusion is dY = alpha dt + dW.

Its likelihood against Brownian motion is exp(A(Y_t) - A(Y_0) - integral of phi), where A is the integral
of alpha over y and phi = (alpha^2 + dalpha/dy) / 2. By Ito's formula, alpha = mu / sigma - sigma' / 2.
"""

from functools import cached_property

import numpy as np

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.expressions.powers import collect_powers, quotient
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.lamperti.coordinate import ChangeOfVariable
from exactsim_cli.models.model import Model


class UnitForm:
    """sigma, alpha and phi of a model as expressions in x, each with interval bounds.

    With `from_edges`, x stands for the coordinate that is measured from the edges, here and in all that is built on
    the form. `start`, `domain` and `sigma` are then those of that coordinate.
    """

    def __init__(self, model: Model, from_edges: bool = False) -> None:
        self.model, self.change = model, ChangeOfVariable(model, from_edges)
        self.start, self.domain = self.change.start, self.change.domain

        def tidy(expression: Expr) -> Expr:
            # Collecting powers would break up the factors that vanish at an edge.
            return expression if from_edges else collect_powers(expression, positive=model.domain[0] >= 0)

        alpha = tidy(quotient(model.drift, model.volatility) - tidy(derivative(model.volatility)) / 2)
        phi = tidy((alpha**2 + model.volatility * derivative(alpha)) / 2)
        self.drift, self.alpha, self.phi = map(self.change.function, (model.drift, alpha, phi))
        self.sigma = self.change.volatility(model.volatility)
        self.sigma_slope = tidy(derivative(self.sigma))

    def place(self, u: float, width: float = 0.0) -> str:
        """A point of the form's coordinate, for a message."""
        x = float(self.change.states(np.array(0.0 if abs(u) <= 4 * width else u)))
        return f"x = {0.0 if abs(x) < 1e-300 else x:.8g}"

    @cached_property
    def sigma_bounds(self) -> Enclosure:
        return Enclosure(self.sigma)

    @cached_property
    def alpha_bounds(self) -> Enclosure:
        return Enclosure(self.alpha)

    @cached_property
    def phi_bounds(self) -> Enclosure:
        return Enclosure(self.phi)
