"""From the text of an estimate to an expression in the columns of path quantities."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.in_time import as_boundary
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import (
    Expr,
    ExpressionError,
    X,
    bind,
    evaluate,
    fold,
    parameter,
    rebuild,
    variable,
    variables,
    walk,
)
from exactsim_cli.expressions.vocabulary import CALLS, PLAIN, SUMMARIES, UNRESERVED_CALLS
from exactsim_cli.models.bonds import bond_price
from exactsim_cli.models.integrals import integral_quantity, unbiased_form
from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import DATED, Estimand, Quantity, same_date
from exactsim_cli.wording import number_text

_OF_A_FUNCTION = ("integral", *SUMMARIES)


@dataclass(frozen=True)
class EstimateContext:
    """What the estimates of a config may refer to. `times` is ascending."""

    params: Params
    model: Model
    horizon: float
    times: Sequence[float]


def parse_estimate(text: str, context: EstimateContext, reference: float | None) -> Estimand:
    """The estimand that `text` describes."""
    params = {**context.params, "T": parameter("horizon", context.horizon)}
    symbolic = parse(text, params, (*PLAIN, "t"), CALLS | UNRESERVED_CALLS)
    found: dict[str, Quantity] = {}

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "call":
            return rebuild(node, args)
        quantity = _called(node, context)
        found[quantity.column] = quantity
        return variable(quantity.column)

    value = fold(bind(symbolic), visit)
    for name in (node.name for node in walk(value) if node.op == "variable" and node.name not in found):
        found[name] = _plain(name, context)
    estimand = Estimand(value, _used(value, found), reference, symbolic=symbolic)
    if not is_affine_in(value, [q.column for q in estimand.quantities if q.kind == "discount"]):
        raise ExpressionError(
            "discount is an unbiased estimate, not the discount factor itself, so it must enter linearly; "
            "write discount * (...), outside any function, comparison or product with another discount"
        )
    if not any(quantity.kind == "integral" for quantity in estimand.quantities):
        return estimand
    if (unbiased := unbiased_form(value, found, context.horizon)) is not None:
        return replace(estimand, value=unbiased, quantities=_used(unbiased, found))
    if context.model.is_gaussian and all(
        q.functions == (X,) for q in estimand.quantities if q.kind == "integral"
    ):
        return replace(estimand, needs_true_integral=True)
    raise ExpressionError(
        "this integral is an unbiased estimate, not the integral itself, so it must enter linearly, or as "
        "exp(c*integral(f) + ...) entering linearly. For any other function use mean_over(f), the mean over `times`"
    )


def _used(value: Expr, found: dict[str, Quantity]) -> tuple[Quantity, ...]:
    """In the order in which they are written."""
    return tuple(found[node.name] for node in walk(value) if node.op == "variable")


def _plain(name: str, context: EstimateContext) -> Quantity:
    if name == "t":
        raise ExpressionError(
            "'t' cannot be used: an estimate is about a whole path, so the running time is supported only in a level "
            "and inside integral(...) or mean_over(...). Name a date, as in x(0.5), or a time such as hit_time(level)"
        )
    _check_times(name, context)
    return Quantity(name)


def _check_times(kind: str, context: EstimateContext) -> None:
    if (kind == "average" or kind in SUMMARIES) and not context.times:
        raise ExpressionError(f"{kind} is taken over `times`; add, for example, times: {{count: 12}}")


def _called(node: Expr, context: EstimateContext) -> Quantity:
    kind, args = node.name, node.args
    if kind in _OF_A_FUNCTION:
        _check_times(kind, context)
        if not _depends_only_on(args[0], "x", "t"):
            raise ExpressionError(
                f"the function in {kind}(...) may use only x, the state at the running time, and t"
            )
        if kind in SUMMARIES:
            return Quantity(kind, (), f"{kind}({as_text(args[0])})", args[:1])
        return integral_quantity(
            args[0], _date(kind, args[1], context) if args[1:] else context.horizon, context.horizon
        )
    if kind == "bond":
        return _bond(_date(kind, args[0], context), _constant(kind, args[1]), context)
    if kind in DATED:
        date = _date(kind, args[0], context)
        return Quantity(kind) if date == context.horizon else Quantity(kind, (date,))
    return _with_levels(kind, args, context.horizon)


def _depends_only_on(expression: Expr, *names: str) -> bool:
    return variables(expression) <= set(names) and all(node.op != "call" for node in walk(expression))


def _constant(kind: str, argument: Expr) -> float:
    if not argument.is_number:
        raise ExpressionError(
            f"a date that depends on the path or on t is not supported; {kind}(...) takes a constant"
        )
    if math.isnan(argument.value):
        raise ExpressionError(f"the argument of {kind}(...) is undefined (NaN)")
    return argument.value


def _date(kind: str, argument: Expr, context: EstimateContext) -> float:
    """The date, taken to be the horizon or one of `times` if it is that but for rounding."""
    date, horizon, times = _constant(kind, argument), context.horizon, context.times
    if same_date(date, horizon):
        return horizon
    if not 0 <= date <= horizon:
        raise ExpressionError(f"the date in {kind}({date:g}) must lie between 0 and the horizon {horizon:g}")
    after = bisect.bisect_left(times, date)
    return next((time for time in times[max(after - 1, 0) : after + 1] if same_date(time, date)), date)


def _bond(date: float, maturity: float, context: EstimateContext) -> Quantity:
    maturity = date if same_date(date, maturity) else maturity
    if not date <= maturity < math.inf:
        raise ExpressionError(
            f"bond(date, maturity) needs a finite maturity that is not before the date {date:g}"
        )
    label = f"bond({number_text(date)}, {number_text(maturity)})"
    return Quantity("bond", (date, maturity), label, (bond_price(context.model, date, maturity),))


def _with_levels(kind: str, levels: tuple[Expr, ...], horizon: float) -> Quantity:
    for level in levels:
        if not _depends_only_on(level, "t"):
            raise ExpressionError(
                f"a level that depends on the path is not supported; {kind}(...) takes a constant or a function of t"
            )
        if level.is_number:
            _constant(kind, level)
    text = f"{kind}({', '.join(map(as_text, levels))})"
    try:
        levels = tuple(level if level.is_number else as_boundary(level, horizon) for level in levels)
    except ExpressionError as error:
        raise ExpressionError(f"the level in {kind}(...) {error}") from None
    starts = tuple(float(evaluate(level, {"t": 0.0})) for level in levels)
    if kind == "stays_between" and starts[0] >= starts[1]:
        raise ExpressionError(
            "stays_between(a, b) needs a below b" + " at t = 0" * any(map(variables, levels))
        )
    if not any(map(variables, levels)):
        return Quantity(kind, starts)
    return Quantity(kind, starts, text, levels)
