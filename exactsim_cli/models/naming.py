"""The path quantity that a name or a call in an estimate stands for."""

import bisect
import math
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.in_time import as_boundary
from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import (
    ZERO,
    Expr,
    ExpressionError,
    evaluate,
    substitute,
    variable,
    variables,
    walk,
)
from exactsim_cli.expressions.vocabulary import SUMMARIES
from exactsim_cli.models.bonds import bond_price
from exactsim_cli.models.integrals import integral_quantity
from exactsim_cli.models.model import Model
from exactsim_cli.models.quantities import DATED, MONITORED, Quantity, same_date
from exactsim_cli.wording import number_text

OF_A_FUNCTION = ("integral", *SUMMARIES)


@dataclass(frozen=True)
class EstimateContext:
    """What the estimates of a config may refer to. `times` is ascending. A lone model has the name ""."""

    params: Params
    models: Mapping[str, Model]
    horizon: float
    times: Sequence[float]
    correlated: Set[str] = frozenset()  # the factors that are not independent of all others


def named(name: str, context: EstimateContext) -> Quantity:
    """A quantity without arguments, such as x_max or stock.x."""
    if name == "t":
        raise ExpressionError(
            "'t' cannot be used: an estimate is about a whole path, so the running time is supported only in a level "
            "and inside integral(...) or mean_over(...). Name a date, as in x(0.5), or a time such as hit_time(level)"
        )
    factor, _, kind = name.rpartition(".")
    _check_kind(factor, kind, context)
    return Quantity(kind, factor=factor)


def called(node: Expr, context: EstimateContext, column: Callable[[Quantity], Expr]) -> Expr:
    """A call such as stays_above(80), as an expression in the variables that `column` gives for quantities."""
    (factor, _, kind), args = node.name.rpartition("."), node.args
    if kind in OF_A_FUNCTION:
        _check_times(kind, context)
        date = _date(kind, args[1], context) if args[1:] else context.horizon
        if factor in context.models:
            return column(_of_own_states(factor, kind, args[0], date, context))
        return _of_any_states(kind, args[0], date, context, column)
    _check_kind(factor, kind, context)
    if kind == "bond":
        quantity = _bond(_date(kind, args[0], context), _constant(kind, args[1]), context.models[factor])
    elif kind in DATED:
        date = _date(kind, args[0], context)
        quantity = Quantity(kind) if date == context.horizon else Quantity(kind, (date,))
    else:
        quantity = _with_levels(kind, args, context.horizon)
    return column(quantity.of(factor))


def _check_times(kind: str, context: EstimateContext) -> None:
    if (kind == "average" or kind in SUMMARIES) and not context.times:
        raise ExpressionError(f"{kind} is taken over `times`; add, for example, times: {{count: 12}}")


def _check_kind(factor: str, kind: str, context: EstimateContext) -> None:
    if factor not in context.models:
        raise ExpressionError(
            f"'{kind}' needs the name of a factor in front, as in {next(iter(context.models))}.{kind}"
        )
    _check_times(kind, context)
    if kind in MONITORED and (context.models[factor].variance or factor in context.correlated):
        where = "under heston" if context.models[factor].variance else f"for '{factor}', a correlated factor"
        x = Quantity("x", factor=factor).column
        raise ExpressionError(
            f"{kind} watches the path at every moment, which no exact method does {where}. Watch it at the dates "
            f"of `times` instead, with min_over({x}) or max_over({x}), as in min_over({x}) > 80"
        )


def _states_of(model: Model) -> list[str]:
    return ["x", "v"] if model.variance else ["x"]


def _of_own_states(factor: str, kind: str, function: Expr, date: float, context: EstimateContext) -> Quantity:
    """An integral or a summary of one factor, whose states may be written with its name or without."""
    states = _states_of(context.models[factor])
    function = substitute(function, {f"{factor}.{state}": variable(state) for state in states})
    if not _depends_only_on(function, *states, "t"):
        allowed = "x, the state at the running time," + " v, its variance," * ("v" in states)
        others = f". For a function of several factors write {kind}(...) with no name in front" * bool(factor)
        raise ExpressionError(f"the function in {kind}(...) may use only {allowed} and t{others}")
    if kind in SUMMARIES:
        return Quantity(kind, (), f"{kind}({as_text(function)})", (function,), factor)
    return integral_quantity(function, date, context.horizon).of(factor)


def _of_any_states(
    kind: str, function: Expr, date: float, context: EstimateContext, column: Callable[[Quantity], Expr]
) -> Expr:
    """An integral or a summary with no factor's name in front. It becomes one factor's own where it can."""
    owners = {
        f"{name}.{state}": name for name, model in context.models.items() for state in _states_of(model)
    }
    if not _depends_only_on(function, *owners, "t"):
        raise ExpressionError(
            f"the function in {kind}(...) may use only t and the states at the running time, each with the name "
            f"of its factor, as in {next(iter(owners))}"
        )
    states = sorted(variables(function) - {"t"})
    first = owners[states[0]] if states else next(iter(context.models))
    if all(owners[state] == first for state in states):
        return column(_of_own_states(first, kind, function, date, context))
    if kind in SUMMARIES:
        return column(Quantity(kind, (), f"{kind}({as_text(function)})", (function,)))
    slopes = {state: derivative(function, state) for state in states}
    if not (is_affine_in(function, states) and all(slope.is_number for slope in slopes.values())):
        raise ExpressionError(
            "an integral of several factors must be linear in them, as integral(a.x - 2*b.x) is. Write other sums "
            "term by term; for any other function use mean_over(f), the mean over `times`"
        )
    rest = substitute(function, dict.fromkeys(states, 0.0))
    total = ZERO if rest is ZERO else column(_of_own_states(first, kind, rest, date, context))
    for state, slope in slopes.items():
        total += slope * column(_of_own_states(owners[state], kind, variable(state), date, context))
    return total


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


def _bond(date: float, maturity: float, model: Model) -> Quantity:
    maturity = date if same_date(date, maturity) else maturity
    if not date <= maturity < math.inf:
        raise ExpressionError(
            f"bond(date, maturity) needs a finite maturity that is not before the date {date:g}"
        )
    label = f"bond({number_text(date)}, {number_text(maturity)})"
    return Quantity("bond", (date, maturity), label, (bond_price(model, date, maturity),))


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
