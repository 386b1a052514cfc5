"""The quantities of a path that an estimate can use, and estimates as expressions in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.parser import parse
from exactsim_cli.expressions.tree import Expr, ExpressionError, fold, rebuild, variable, variables
from exactsim_cli.wording import number_text

PLAIN = ("x", "average", "x_max", "x_min", "alive", "default_time", "jumps", "jump_total", "discount")
DATED = ("x", "discount")
BARRIERS = {"stays_above": 1, "stays_below": 1, "stays_between": 2}
HITS = {"hit_time": 1, "hit_value": 1}
CALLS = {**dict.fromkeys(DATED, 1), **BARRIERS, **HITS}
KINDS = frozenset({*PLAIN, *CALLS})
# Groups that algorithms declare.
STATES = frozenset({"x", "average"})
EXTREMES = frozenset({"x_min", "x_max"})
DEFAULTS = frozenset({"alive", "default_time"})
JUMP_SUMS = frozenset({"jumps", "jump_total"})


@dataclass(frozen=True, order=True)
class Quantity:
    """A kind with its levels or its date. `x` and `discount` without a date are at the horizon."""

    kind: str
    args: tuple[float, ...] = ()

    @cached_property
    def column(self) -> str:
        return f"{self.kind}({', '.join(map(number_text, self.args))})" if self.args else self.kind

    @property
    def corridor(self) -> tuple[float, float]:
        """The open interval that a `stays_` quantity is about."""
        low = -math.inf if self.kind == "stays_below" else self.args[0]
        return low, math.inf if self.kind == "stays_above" else self.args[-1]


@dataclass(frozen=True)
class Estimand:
    """The mean of `value`, whose variables are the columns of `quantities`."""

    value: Expr
    quantities: tuple[Quantity, ...]
    given_reference: float | None = None


def same_date(a: float, b: float) -> bool:
    """Equal but for rounding, as 0.1 * 3 and 0.3 are."""
    return math.isclose(a, b, rel_tol=1e-14)


def parse_estimate(
    text: str, params: Mapping[str, float], horizon: float, times: Sequence[float], reference: float | None
) -> Estimand:
    found: dict[str, Quantity] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in ("variable", "call"):
            return rebuild(node, args)
        quantity = _quantity(node.name, args, horizon, times)
        found[quantity.column] = quantity
        return variable(quantity.column)

    value = fold(parse(text, {**params, "T": horizon}, PLAIN, CALLS), visit)
    quantities = tuple(found[column] for column in found if column in variables(value))
    if not is_affine_in(value, [q.column for q in quantities if q.kind == "discount"]):
        raise ExpressionError(
            "discount is an unbiased estimate, not the discount factor itself, so it must enter linearly; "
            "write discount * (...), outside any function, comparison or product with another discount"
        )
    return Estimand(value, quantities, reference)


def _quantity(kind: str, args: list[Expr], horizon: float, times: Sequence[float]) -> Quantity:
    if not all(arg.is_number and not math.isnan(arg.value) for arg in args):
        raise ExpressionError(f"the argument of {kind}(...) must be a constant number")
    values = tuple(arg.value for arg in args)
    if kind == "average" and not times:
        raise ExpressionError("average is the mean over `times`; add, for example, times: {count: 12}")
    if kind == "stays_between" and values[0] >= values[1]:
        raise ExpressionError("stays_between(a, b) needs a below b")
    if kind not in DATED or not values:
        return Quantity(kind, values)
    if same_date(values[0], horizon):
        return Quantity(kind)
    if not 0 <= values[0] <= horizon:
        raise ExpressionError(
            f"the date in {kind}({values[0]:g}) must lie between 0 and the horizon {horizon:g}"
        )
    return Quantity(kind, (next((time for time in times if same_date(time, values[0])), values[0]),))
