"""The quantities of a path that an estimate can use, and estimates as expressions in them."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import (
    Expr,
    ExpressionError,
    bind,
    fold,
    parameter,
    rebuild,
    variable,
    variables,
    walk,
)
from exactsim_cli.expressions.vocabulary import CALLS, PLAIN
from exactsim_cli.wording import number_text

# Kinds of quantity, in the groups that algorithms declare.
DATED = frozenset({"x", "discount"})
BARRIERS = frozenset({"stays_above", "stays_below", "stays_between"})
HITS = frozenset({"hit_time", "hit_value"})
STATES = frozenset({"x", "average"})
EXTREMES = frozenset({"x_min", "x_max"})
DEFAULTS = frozenset({"alive", "default_time"})
JUMP_SUMS = frozenset({"jumps", "jump_total"})


@dataclass(frozen=True, order=True)
class Quantity:
    """One number that is recorded of each path: a kind, with its levels or its date.

    `x` and `discount` without a date are at the horizon.
    """

    kind: str
    args: tuple[float, ...] = ()

    @cached_property
    def column(self) -> str:
        """Its name in the samples, and in expressions."""
        return f"{self.kind}({', '.join(map(number_text, self.args))})" if self.args else self.kind

    @property
    def corridor(self) -> tuple[float, float]:
        """The open interval that a `stays_` quantity is about."""
        low = -math.inf if self.kind == "stays_below" else self.args[0]
        return low, math.inf if self.kind == "stays_above" else self.args[-1]


@dataclass(frozen=True)
class Estimand:
    """What an estimate estimates: the mean of `value`, whose variables are the columns of `quantities`."""

    value: Expr
    quantities: tuple[Quantity, ...]
    given_reference: float | None = None
    # The expression as written, before its parameters were bound and its quantities became columns.
    symbolic: Expr | None = field(default=None, compare=False, repr=False)


def same_date(a: float, b: float) -> bool:
    """Equal but for rounding, as 0.1 * 3 and 0.3 are."""
    return math.isclose(a, b, rel_tol=1e-14)


def parse_estimate(
    text: str, params: Params, horizon: float, times: Sequence[float], reference: float | None
) -> Estimand:
    """The estimand that `text` describes. `times` must be ascending."""
    found: dict[str, Quantity] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op not in ("variable", "call"):
            return rebuild(node, args)
        quantity = _quantity(node.name, args, horizon, times)
        found[quantity.column] = quantity
        return variable(quantity.column)

    symbolic = parse(text, {**params, "T": parameter("horizon", horizon)}, (*PLAIN, "t"), CALLS)
    _refuse_time(symbolic)
    value = fold(bind(symbolic), visit)
    used = variables(value)
    quantities = tuple(quantity for column, quantity in found.items() if column in used)
    if not is_affine_in(value, [q.column for q in quantities if q.kind == "discount"]):
        raise ExpressionError(
            "discount is an unbiased estimate, not the discount factor itself, so it must enter linearly; "
            "write discount * (...), outside any function, comparison or product with another discount"
        )
    return Estimand(value, quantities, reference, symbolic)


def _refuse_time(estimate: Expr) -> None:
    if "t" not in variables(estimate):
        return
    for node in walk(estimate):
        if node.op == "call" and node.name not in DATED and "t" in variables(node):
            raise ExpressionError(
                f"a level that moves with time is not supported; {node.name}(...) takes a constant"
            )
    raise ExpressionError(
        "'t' cannot be used: an estimate is about a whole path, and dependence on the running time is not "
        "supported. Name a date, as in x(0.5), or a time of the path, such as hit_time(level)"
    )


def _quantity(kind: str, args: list[Expr], horizon: float, times: Sequence[float]) -> Quantity:
    if not all(arg.is_number for arg in args):
        what = "date" if kind in DATED else "level"
        raise ExpressionError(
            f"a {what} that depends on the path is not supported; {kind}(...) takes a constant"
        )
    if any(math.isnan(arg.value) for arg in args):
        raise ExpressionError(f"the argument of {kind}(...) is undefined (NaN)")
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
    after = bisect.bisect_left(times, values[0])
    neighbours = times[max(after - 1, 0) : after + 1]
    return Quantity(kind, (next((time for time in neighbours if same_date(time, values[0])), values[0]),))
