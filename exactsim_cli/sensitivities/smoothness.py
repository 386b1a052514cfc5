"""The variables in which an expression is not smooth. The answers are safe: they may name too many."""

from collections.abc import Mapping

from exactsim_cli.expressions.ranges import Bounds, range_of
from exactsim_cli.expressions.tree import Expr, variables, walk

_COMPARISONS, _KINKS = ("lt", "le", "eq"), ("min", "max", "abs")
_PLAIN = ("add", "sub", "neg", "mul", "div", "pow", "sqrt", "log", "exp")


def stepping(root: Expr) -> set[str]:
    """Those that move a discontinuity."""
    found = set[str]()
    for node in walk(root):
        if node.op in _COMPARISONS:
            found |= variables(node)
        elif node.op == "where" or (node.curve and node.curve.steps.any()):
            found |= variables(node.args[0])
    return found


def kinking(root: Expr) -> set[str]:
    """Those that move a discontinuity or a kink."""
    return stepping(root).union(*(variables(node) for node in walk(root) if node.op in _KINKS or node.curve))


def steep(root: Expr, ranges: Mapping[str, Bounds]) -> set[str]:
    """Those that move a discontinuity, or a place where the slope is infinite.

    That of sqrt(max(x - K, 0)) is, and abs(x - K) / (x - K) is a digital. `ranges` show which divisors can be 0.
    """
    found = stepping(root)
    for node in walk(root):
        exponent = node.args[1].value if node.op == "pow" else 1.0
        if node.op in ("sqrt", "log") or exponent < 1:
            found |= kinking(node.args[0])
        if divisor := node.args[1] if node.op == "div" else node.args[0] if exponent < 0 else None:
            low, high = range_of(divisor, ranges)
            is_an_edge = divisor.op == "variable" and 0 in (low, high)
            found |= variables(divisor) if low <= 0 <= high and not is_an_edge else set()
    return found


def is_plain(root: Expr) -> bool:
    """Whether it has no step, kink or saturation, at which it could change on rare paths alone."""
    return all(node.op in _PLAIN or not node.args for node in walk(root))
