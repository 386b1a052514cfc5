"""The price of a bond on a path, under the affine short-rate models."""

from exactsim_cli.expressions.tree import Expr, ExpressionError
from exactsim_cli.models.model import Model


def bond_price(model: Model, date: float, maturity: float) -> Expr:
    """The price at `date` of a unit paid at `maturity`, as an expression in the state x at that date."""
    raise ExpressionError("bond(date, maturity) is not supported for this model")
