"""Derivatives and linearity of expression trees.

These work on our own trees rather than SymPy's because a run needs them at every start, and because a
step's derivative has to stay visible to interval arithmetic as a `spike`.
"""

from collections.abc import Callable, Collection

from exactsim_cli.expressions.tree import ONE, ZERO, Expr, ExpressionError, apply, fold, on_curve

# The outer derivative, from the operand and the function's own value.
_CHAIN: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda u, f: -ONE,
    "abs": lambda u, f: apply("where", apply("lt", u, ZERO), -1, 1),
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "sqrt": lambda u, f: 0.5 / f,
    "sin": lambda u, f: apply("cos", u),
    "cos": lambda u, f: -apply("sin", u),
    "tan": lambda u, f: 1 + f**2,
    "sinh": lambda u, f: apply("cosh", u),
    "cosh": lambda u, f: apply("sinh", u),
    "tanh": lambda u, f: 1 - f**2,
    "atan": lambda u, f: 1 / (1 + u**2),
    "spike": lambda u, f: f,
}


def derivative(root: Expr, name: str = "x", *, spikes: bool = False) -> Expr:
    """The derivative in a variable, away from the switches of comparisons.

    With `spikes`, the derivative's interval bound is infinite across a switch.
    """

    def choice(condition: Expr, a: Expr, b: Expr) -> Expr:
        return a if a is b else apply("where", condition, a, b)

    def visit(node: Expr, slopes: list[Expr]) -> Expr:
        if not node.args and node.name == name:
            return ONE
        if all(slope is ZERO for slope in slopes):
            return ZERO
        u, v, du, dv = node.args[0], node.args[-1], slopes[0], slopes[-1]
        if node.curve:
            return on_curve(node.curve.slope_with_impulses if spikes else node.curve.slope, u) * du
        match node.op:
            case "call":
                raise ExpressionError(f"the argument of {node.name}(...) moves with {name}")
            case "add" | "sub":
                return apply(node.op, du, dv)
            case "mul":
                return du * v + u * dv
            case "div":
                return (du - node * dv) / v
            case "pow" if dv is ZERO:
                return v * u ** (v - 1) * du
            case "pow":
                return node * (dv * apply("log", u) + (ZERO if du is ZERO else v * du / u))
            case "lt" | "le" | "eq":
                return apply("spike", u - v) if spikes else ZERO
            case "min":
                return choice(apply("lt", u, v), du, dv)
            case "max":
                return choice(apply("lt", v, u), du, dv)
            case "where":
                switch = du if u.op in ("lt", "le", "eq") else du * apply("spike", u)
                return choice(u, slopes[1], slopes[2]) + (switch if spikes else ZERO)
        return _CHAIN[node.op](u, node) * du

    return fold(root, visit)


def is_affine_in(root: Expr, names: Collection[str]) -> bool:
    """Whether the named variables enter only linearly: never in a function, a test or each other's product."""
    curved = 2

    def degree(node: Expr, degrees: list[int]) -> int:
        if not any(degrees):
            return int(node.op == "variable" and node.name in names)
        if node.op == "mul":
            return sum(degrees)
        passes_through = (
            node.op in ("add", "sub", "neg")
            or (node.op == "div" and not degrees[1])
            or (node.op == "where" and not degrees[0])
        )
        return max(degrees) if passes_through else curved

    return fold(root, degree) < curved
