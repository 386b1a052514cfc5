"""What can be said of the unit-volatility form in closed form."""

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.powers import collect_powers, quotient
from exactsim_cli.expressions.tree import ONE, Expr, evaluate, substitute, variables
from exactsim_cli.lamperti.in_time.clock import Clock
from exactsim_cli.models.model import Model


class ClockedForm:
    """The closed-form parts of the unit-volatility form on the clock v, as expressions in t and x."""

    def __init__(self, model: Model) -> None:
        self.model = model
        at_start = substitute(model.volatility, {"x": model.x0})
        speed = at_start / float(evaluate(at_start, {"t": 0.0})) if variables(at_start) else ONE
        self.pace = speed**2  # dv/dt

        def tidy(expression: Expr) -> Expr:
            return collect_powers(expression, positive=model.domain[0] >= 0)

        # On the clock of t, alpha without dF/dt.
        self.frozen_alpha = tidy(
            quotient(model.drift, model.volatility) - tidy(derivative(model.volatility)) / 2
        )
        self.rho, self.beta = speed / model.volatility, self.frozen_alpha / speed
        self.beta_x = tidy(derivative(self.beta))
        self.rho_v, self.beta_v = (derivative(part, "t") / self.pace for part in (self.rho, self.beta))
        self.rho_vv = derivative(self.rho_v, "t") / self.pace

    def clock(self, times: Floats) -> Clock:
        """v, on the slabs between these times."""
        return Clock(times, evaluate(self.pace, {"t": points_on(times)}))
