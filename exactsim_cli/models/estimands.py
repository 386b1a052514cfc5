"""From the text of an estimate to an expression in the columns of path quantities."""

from exactsim_cli.expressions.calculus import is_affine_in
from exactsim_cli.expressions.parser import parse
from exactsim_cli.expressions.tree import (
    Expr,
    ExpressionError,
    apply,
    call,
    fold,
    rebuild,
    variable,
    walk,
)
from exactsim_cli.expressions.vocabulary import CALLS, PLAIN, UNRESERVED_CALLS
from exactsim_cli.models.integrals import unbiased_form
from exactsim_cli.models.model import VARIANCE
from exactsim_cli.models.naming import OF_A_FUNCTION, EstimateContext, called, named
from exactsim_cli.models.quantities import ESTIMATED, INTEGRALS, Estimand, Quantity

Found = dict[str, Quantity]  # by column


def parse_estimate(text: str, context: EstimateContext) -> Estimand:
    """The mean of the expression in `text`."""
    value, found = _in_columns(text, context)
    true_integrals = set()
    # The estimates of independent factors are independent, so their product is unbiased if each of them is.
    for factor in dict.fromkeys(quantity.factor for quantity in _used(value, found)):
        if (unbiased := _unbiased_in(factor, value, found, context)) is None:
            true_integrals.add(factor)
        value = unbiased or value
    _check_correlated_estimates(value, found, context)
    return Estimand(value, _used(value, found), true_integrals=frozenset(true_integrals))


def parse_variable(text: str, context: EstimateContext) -> Estimand:
    """The same for an expression whose whole law matters, so that no unbiased estimate may stand in for a part."""
    value, found = _in_columns(text, context)
    estimated = [quantity for quantity in _used(value, found) if quantity.kind in ESTIMATED]
    for quantity in estimated:
        state = context.models[quantity.factor].true_integrand
        if not _is_drawn_itself(quantity, context):
            true = (
                f"Write it with integral({state.name}), which is the path's own, or with" if state else "Use"
            )
            raise ExpressionError(
                f"{quantity.column} is only an unbiased estimate: it has the right mean, but not the right law. "
                f"{true} mean_over(f), the mean over `times`"
            )
    return Estimand(value, _used(value, found), true_integrals=frozenset(q.factor for q in estimated))


def conditioned(mean: Estimand, given: Estimand) -> Estimand:
    """The mean over the paths on which `given` is not 0."""
    return Estimand(
        apply("where", given.value, mean.value, 0),
        tuple(dict.fromkeys([*given.quantities, *mean.quantities])),
        true_integrals=mean.true_integrals | given.true_integrals,
        condition=given.value,
    )


def _in_columns(text: str, context: EstimateContext) -> tuple[Expr, Found]:
    found: Found = {}

    def column(quantity: Quantity) -> Expr:
        found[quantity.column] = quantity
        return variable(quantity.column)

    value = fold(
        _parsed(text, context),
        lambda node, args: called(node, context, column) if node.op == "call" else rebuild(node, args),
    )
    for name in (node.name for node in walk(value) if node.op == "variable" and node.name not in found):
        column(named(name, context))
    return value, found


def _parsed(text: str, context: EstimateContext) -> Expr:
    params = {**context.params, "T": context.horizon}
    names, calls = dict.fromkeys([*PLAIN, "t"]), CALLS | UNRESERVED_CALLS
    for factor, model in context.models.items():
        prefix, of_variance = f"{factor}." * bool(factor), {"v": 1} if model.variance else {}
        names |= dict.fromkeys([*of_variance, *(prefix + name for name in (*PLAIN, *of_variance))])
        calls |= {prefix + name: arity for name, arity in (CALLS | UNRESERVED_CALLS | of_variance).items()}
    parsed = parse(text, params, names, calls)
    if not isinstance(own_v := params.get("v"), Expr):
        return parsed

    def visit(node: Expr, args: list[Expr]) -> Expr:
        """A parameter called v wins, except as the function of a quantity such as integral(v) under Heston."""
        factor, _, kind = node.name.rpartition(".")
        model = context.models.get(factor)
        if node.op == "call" and kind in OF_A_FUNCTION and model and model.variance:
            return call(node.name, node.args[0], *args[1:])
        return own_v if node is VARIANCE else rebuild(node, args)

    return fold(parsed, visit)


def _used(value: Expr, found: Found) -> tuple[Quantity, ...]:
    """In the order in which they are written."""
    return tuple(found[node.name] for node in walk(value) if node.op == "variable")


def _unbiased_in(factor: str, value: Expr, found: Found, context: EstimateContext) -> Expr | None:
    """An equal expression that is linear in what is only estimated of this factor.

    None if there is none, but the factor's integral can be drawn itself.
    """
    own = [quantity for quantity in _used(value, found) if quantity.factor == factor]
    if not is_affine_in(value, [q.column for q in own if q.kind == "discount"]):
        raise ExpressionError(
            "discount is an unbiased estimate, not the discount factor itself, so it must enter linearly; "
            "write discount * (...), outside any function, comparison or product with another discount"
        )
    if not (integrals := [quantity for quantity in own if quantity.kind == "integral"]):
        return value
    if (unbiased := unbiased_form(value, found, context.horizon, factor)) is not None:
        return unbiased
    if all(_is_drawn_itself(quantity, context) for quantity in integrals):
        return None
    raise ExpressionError(
        "this integral is an unbiased estimate, not the integral itself, so it must enter linearly, or as "
        "exp(c*integral(f) + ...) entering linearly. For any other function use mean_over(f), the mean over `times`"
    )


def _is_drawn_itself(quantity: Quantity, context: EstimateContext) -> bool:
    model = context.models[quantity.factor]
    return (
        quantity.kind == "integral" and model.true_integrand is not None and quantity.is_true_integral(model)
    )


def _check_correlated_estimates(value: Expr, found: Found, context: EstimateContext) -> None:
    """Correlated factors estimate their integrals from the same random times, so a product of two is biased."""
    estimated = [
        q.column
        for q in _used(value, found)
        if q.kind in INTEGRALS
        and q.factor in context.correlated
        and not q.is_true_integral(context.models[q.factor])
    ]
    if len(estimated) > 1 and not is_affine_in(value, estimated):
        raise ExpressionError(
            f"{' and '.join(estimated[:2])} are unbiased estimates along correlated paths, so they cannot be "
            "multiplied. Use mean_over(f), the mean over `times`, for one of them"
        )
