"""Steps and kinks in x whose place moves with time, as that of x > 1 + t does."""

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import ZERO, Expr, apply, substitute, variables
from exactsim_cli.reference.features import switches
from exactsim_cli.reference.results import Unresolved

_MAX_FRONTS = 16


def fronts(functions: list[Expr]) -> list[Expr]:
    """Their places, in t. Element edges must follow the steps; for kinks, finer elements will do."""
    steps, kinks = [], []
    for function in functions:
        stepping = set(switches(function, steps_only=True))
        for switch in (switch for switch in switches(function) if variables(switch) == {"x", "t"}):
            places = _solved(switch, ZERO)
            if switch not in stepping:
                kinks += places or []
            elif places is None:
                raise Unresolved("a function steps on a condition in t and x that cannot be solved for x")
            else:
                steps += places
    if len(set(steps)) > _MAX_FRONTS:
        raise Unresolved("a function steps at too many places that move with time")
    return list(dict.fromkeys(steps + kinks if len({*steps, *kinks}) <= _MAX_FRONTS else steps))


def _solved(function: Expr, value: Expr) -> list[Expr] | None:
    """The x at which a function has this value, by undoing its operations from the outside in."""
    if is_affine_in(function, ["x"]):
        slope = derivative(function)
        return [] if slope is ZERO else [(value - substitute(function, {"x": 0})) / slope]
    moving = ["x" in variables(arg) for arg in function.args]
    if sum(moving) != 1:
        return None
    inner, other = function.args[moving.index(True)], function.args[-1 if moving[0] else 0]
    match function.op:
        case "add":
            values = [value - other]
        case "sub":
            values = [value + other if moving[0] else other - value]
        case "mul":
            values = [value / other]
        case "div":
            values = [value * other if moving[0] else other / value]
        case "neg" | "abs":
            values = [-value, value] if function.op == "abs" else [-value]
        case "exp" | "log":
            values = [apply("log" if function.op == "exp" else "exp", value)]
        case "sqrt":
            values = [value**2]
        case "pow" if moving[0]:
            root = apply("abs", value) ** (1 / other)
            values = [root, -root]
        case _:
            return None
    found = [_solved(inner, each) for each in values]
    return None if None in found else [place for places in found for place in places or []]
