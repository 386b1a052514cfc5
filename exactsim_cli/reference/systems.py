"""The true mean of an estimate in several factors, as a sum of products of means in one factor each."""

from collections.abc import Callable, Mapping

from exactsim_cli.expressions.tree import ONE, Expr, apply, fold, substitute, variable, variables
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.models.system import System
from exactsim_cli.reference.results import CLOSED_FORM, Unsupported, Value
from exactsim_cli.wording import shortened

# A product of functions of one factor each, by factor. A constant has the name "".
Term = Mapping[str, Expr]
_MOST_TERMS = 2000


def system_value(system: System, estimate: Estimand, value_of: Callable[[Problem, Estimand], Value]) -> Value:
    """`value_of` gives the mean of an estimate in one factor."""
    quantities = {quantity.column: quantity for quantity in estimate.quantities}
    known: dict[tuple[str, Expr], Value] = {}

    def mean(factor: str, function: Expr) -> Value:
        if function.is_number:
            return Value(function.value, 0.0, CLOSED_FORM)
        if (factor, function) not in known:
            own = {name: quantities[name].of("") for name in sorted(variables(function))}
            renamed = substitute(
                function, {name: variable(quantity.column) for name, quantity in own.items()}
            )
            known[factor, function] = value_of(system.factors[factor], Estimand(renamed, tuple(own.values())))
        return known[factor, function]

    if joint := [name for name in variables(estimate.value) if not quantities[name].factor]:
        raise Unsupported(
            f"no closed form or PDE covers {shortened(min(joint))}, which is in several factors"
        )
    terms = _separated(estimate.value, {name: quantity.factor for name, quantity in quantities.items()})
    for term in terms:
        if not system.are_independent(*(names := [name for name in term if name])):
            raise Unsupported(
                f"no closed form or PDE covers this function of {_listed(names)}, which are correlated"
            )
    total = Value(0.0, 0.0, CLOSED_FORM)
    for term in terms:
        product = Value(1.0, 0.0, CLOSED_FORM)
        for factor, function in term.items():
            product *= mean(factor, function)
        total += product + Value(0.0, 2e-16 * len(term) * abs(product.value), CLOSED_FORM)
    return total


def _listed(names: list[str]) -> str:
    return shortened(" and ".join(names))


def _separated(payoff: Expr, owners: Mapping[str, str]) -> list[Term]:
    """Terms that add up to the payoff. `owners` has the factor of each variable."""

    def visit(node: Expr, operands: list[list[Term]]) -> list[Term]:
        factors = {name for terms in operands for term in terms for name in term} - {""}
        if node.op == "variable" or len(factors) < 2:
            return [{owners[node.name] if node.op == "variable" else min(factors, default=""): node}]
        if (terms := _combined(node, operands)) is None or len(terms) > _MOST_TERMS:
            raise Unsupported(
                f"no closed form or PDE covers this function of {_listed(sorted(factors))}; "
                "sums and products of functions of one factor have one"
            )
        return terms

    return fold(payoff, visit)


def _combined(node: Expr, operands: list[list[Term]]) -> list[Term] | None:
    first, last = operands[0], operands[-1]
    minus: list[Term] = [{"": -ONE}]
    match node.op:
        case "add":
            return first + last
        case "sub":
            return first + _product(minus, last)
        case "neg":
            return _product(minus, first)
        case "mul":
            return _product(first, last)
        case "div" if len(last) == 1:
            return _product(first, [{name: 1 / part for name, part in last[0].items()}])
        case "pow" if node.args[1].is_number and node.args[1].value == 2:
            return _product(first, first)
        case "pow" if node.args[1].is_number and node.args[1].value.is_integer() and len(first) == 1:
            return [{name: part ** node.args[1] for name, part in first[0].items()}]
        case "exp" if all(len(term.keys() - {""}) <= 1 for term in first):
            terms: list[Term] = [{}]
            for term in first:
                name = max(term)
                terms = _product(
                    terms, [{name: apply("exp", term[name] * (term.get("", ONE) if name else ONE))}]
                )
            return terms
        case "where" if len(first) == 1:
            holds: list[Term] = [{name: 1 - apply("eq", part, 0) for name, part in first[0].items()}]
            fails: list[Term] = [{}, *_product(minus, holds)]
            if len(holds[0]) == 1:
                fails = [{name: 1 - part for name, part in holds[0].items()}]
            return _product(holds, operands[1]) + _product(fails, last)
    return None


def _product(a: list[Term], b: list[Term]) -> list[Term]:
    if len(a) * len(b) > _MOST_TERMS:
        raise Unsupported("the estimate has too many terms in several factors")
    return [{name: p.get(name, ONE) * q.get(name, ONE) for name in {**p, **q}} for p in a for q in b]
