"""Each scheme's step, as an expression in x and t at its start, its length and its Brownian increment."""

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.powers import collect_powers
from exactsim_cli.expressions.tree import ZERO, Expr, X, apply, variable
from exactsim_cli.models.model import Model, SquareRootLaw

STEP, NOISE = variable("dt"), variable("dW")


def euler(model: Model) -> Expr:
    """The Euler-Maruyama step: mu dt + sigma dW."""
    return model.drift * STEP + model.volatility * NOISE


def milstein(model: Model) -> Expr:
    """Euler's step plus sigma sigma' (dW^2 - dt) / 2."""
    sigma = model.volatility
    factor = collect_powers(sigma * derivative(sigma) / 2, positive=model.domain[0] >= 0)
    if not factor.is_number:
        factor = apply("where", apply("eq", sigma, ZERO), 0, factor)
    return euler(model) + factor * (NOISE * NOISE - STEP)


def implicit_milstein(model: Model) -> Expr:
    """Kahl and Jackel's scheme, implicit in the drift; a drift that is not linear is linearised."""
    return milstein(model) / (1 - derivative(model.drift) * STEP)


def alfonsi1(model: Model) -> Expr:
    """Alfonsi's first-order step for CIR: equation (49) of Giesecke and Smelov."""
    law = _square_root_law(model)
    damping = 1 - law.kappa / 2 * STEP
    return (
        (damping * X**0.5 + law.sigma / 2 * NOISE / damping) ** 2 + (law.inflow - law.sigma**2 / 4) * STEP - X
    )


def alfonsi2(model: Model) -> Expr:
    """Alfonsi's second-order step, their equation (50): half a step of the drift on each side of the noise."""
    law = _square_root_law(model)
    decay = apply("exp", -law.kappa / 2 * STEP)
    span = (
        2 * apply("exp", -law.kappa / 4 * STEP) * apply("sinh", law.kappa / 4 * STEP) / law.kappa
        if law.kappa
        else STEP / 2
    )
    inflow = (law.inflow - law.sigma**2 / 4) * span
    return decay * ((inflow + decay * X) ** 0.5 + law.sigma / 2 * NOISE) ** 2 + inflow - X


def alfonsi_obstacle(model: Model) -> str | None:
    """Why Alfonsi's schemes do not apply to this model, if they do not."""
    if model.depends_on_time or any(model.moving_edges):
        return "it needs constant coefficients and fixed edges"
    if not isinstance(model.law, SquareRootLaw):
        return "it is for the square-root models only, with their own domain and boundary"
    return None if 4 * model.law.inflow >= model.law.sigma**2 else "it needs 4 kappa theta >= sigma^2"


def _square_root_law(model: Model) -> SquareRootLaw:
    assert isinstance(model.law, SquareRootLaw)
    return model.law
