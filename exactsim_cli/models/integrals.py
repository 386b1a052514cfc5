"""Rewriting an estimate so that it stays unbiased when its integrals are only estimated.

A sampler can give an unbiased estimate of an integral, or of the exponential of one, but no other function of
either is unbiased. So an estimate must be a sum of terms with at most one such factor each; products of
exponentials are first merged into one.
"""

from collections import defaultdict
from collections.abc import Callable

from exactsim_cli.expressions.powers import power_terms
from exactsim_cli.expressions.text import as_text
from exactsim_cli.expressions.tree import ONE, ZERO, Expr, X, apply, fold, rebuild, variable
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.wording import number_text

# The estimated factor of a term: none, an integral, or exp of the sum of c * integral(f, date) as {(f, date): c}.
Exponent = tuple[tuple[tuple[Expr, float], float], ...]
Factor = Quantity | Exponent
Terms = dict[Factor, Expr]  # with the coefficient of each
_NO_FACTOR: Exponent = ()
_MOST_TERMS = 10_000


class _Biased(Exception):
    pass


def _integral_text(function: Expr, date: float, horizon: float) -> str:
    return f"integral({as_text(function)}{f', {number_text(date)}' * (date != horizon)})"


def integral_quantity(function: Expr, date: float, horizon: float) -> Quantity:
    """The integral of a function of t and x up to a date."""
    return Quantity("integral", (date,), _integral_text(function, date, horizon), (function,))


def unbiased_form(value: Expr, quantities: dict[str, Quantity], horizon: float, owner: str) -> Expr | None:
    """An equal expression that is linear in the estimated quantities of one factor, their owner; None if none is.

    The quantities that it needs are added to `quantities`.
    """

    def visit(node: Expr, operands: list[Terms]) -> Terms:
        quantity = quantities[node.name] if node.op == "variable" else None
        quantity = quantity if quantity and quantity.factor == owner else None
        if quantity and quantity.kind == "integral":
            return {quantity: ONE}
        if quantity and quantity.kind == "discount":
            return {(((X, quantity.args[0] if quantity.args else horizon), -1.0),): ONE}
        if all(terms.keys() == {_NO_FACTOR} for terms in operands):
            return {_NO_FACTOR: rebuild(node, [terms[_NO_FACTOR] for terms in operands])}
        return _combined(node, operands)

    try:
        terms = fold(value, visit)
    except _Biased:
        return None
    total = ZERO
    for factor, coefficient in terms.items():
        if factor:
            quantity = factor if isinstance(factor, Quantity) else _exponential(factor, horizon).of(owner)
            quantities[quantity.column] = quantity
            coefficient *= variable(quantity.column)
        total += coefficient
    return total


def _combined(node: Expr, operands: list[Terms]) -> Terms:
    first, last = operands[0], operands[-1]
    match node.op:
        case "neg":
            return _each(first, lambda coefficient: -coefficient)
        case "add" | "sub":
            return {key: apply(node.op, first.get(key, ZERO), last.get(key, ZERO)) for key in first | last}
        case "mul":
            return _product(first, last)
        case "div" if last.keys() == {_NO_FACTOR}:
            return _each(first, lambda coefficient: coefficient / last[_NO_FACTOR])
        case "div":
            return _product(first, _power(last, -1.0))
        case "sqrt":
            return _power(first, 0.5)
        case "pow" if node.args[1].is_number:
            return _power(first, node.args[1].value)
        case "pow" if node.args[0].is_number and node.args[0].value > 0:
            return _exp(_each(last, lambda coefficient: coefficient * apply("log", node.args[0])))
        case "exp":
            return _exp(first)
        case "where" if first.keys() == {_NO_FACTOR}:
            condition, then = first[_NO_FACTOR], operands[1]
            return {
                key: apply("where", condition, then.get(key, ZERO), last.get(key, ZERO))
                for key in then | last
            }
    raise _Biased


def _each(terms: Terms, change: Callable[[Expr], Expr]) -> Terms:
    return {factor: change(coefficient) for factor, coefficient in terms.items()}


def _merged(parts: Exponent) -> Exponent:
    sums: dict[tuple[Expr, float], float] = defaultdict(float)
    for integral, weight in parts:
        sums[integral] += weight
    kept = (part for part in sums.items() if part[1])
    return tuple(sorted(kept, key=lambda part: (part[0][1], as_text(part[0][0]))))


def _product(a: Terms, b: Terms) -> Terms:
    if len(a) * len(b) > _MOST_TERMS:
        raise _Biased
    terms: Terms = defaultdict(lambda: ZERO)
    for left in a:
        for right in b:
            if not (isinstance(left, Quantity) or isinstance(right, Quantity)):
                terms[_merged(left + right)] += a[left] * b[right]
            elif left and right:
                raise _Biased
            else:
                terms[left or right] += a[left] * b[right]
    return dict(terms)


def _power(terms: Terms, exponent: float) -> Terms:
    if len(terms) > 1 and exponent in (2, 3, 4):
        return _product(terms, _power(terms, exponent - 1) if exponent > 2 else terms)
    (factor, coefficient), *others = terms.items()
    if others or isinstance(factor, Quantity):
        raise _Biased
    return {tuple((integral, weight * exponent) for integral, weight in factor): coefficient**exponent}


def _exp(terms: Terms) -> Terms:
    parts = []
    for factor, coefficient in terms.items():
        if isinstance(factor, Quantity) and coefficient.is_number:
            parts.append(((factor.functions[0], factor.args[0]), coefficient.value))
        elif factor:
            raise _Biased
    return {_merged(tuple(parts)): apply("exp", terms.get(_NO_FACTOR, ZERO))}


def _exponential(exponent: Exponent, horizon: float) -> Quantity:
    """As `discount` if it is that, which more samplers give."""
    functions = tuple(-f if weight == -1 else weight * f for (f, _), weight in exponent)
    dates = tuple(date for (_, date), _ in exponent)
    if len(functions) == 1 and power_terms(functions[0], positive=False) == {1: -1}:
        return Quantity("discount", () if dates[0] == horizon else dates)
    terms = []
    for (function, date), weight in exponent:
        factor = "" if abs(weight) == 1 else f"{number_text(abs(weight))}*"
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{_integral_text(function, date, horizon)}")
    text = " ".join(terms)
    return Quantity("exp_integral", dates, f"exp({text[0].strip('+')}{text[2:]})", functions)
