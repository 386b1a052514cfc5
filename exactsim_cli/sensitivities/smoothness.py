"""The variables in which an expression is not smooth. The answers are safe: they may name too many."""

from exactsim_cli.expressions.tree import Expr, variables, walk

_COMPARISONS, _KINKS = ("lt", "le", "eq"), ("min", "max", "abs")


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


def steep(root: Expr) -> set[str]:
    """Those that move a discontinuity, or a kink with an infinite slope, such as that of sqrt(max(x - K, 0))."""
    roots = (
        node
        for node in walk(root)
        if node.op in ("sqrt", "log") or (node.op == "pow" and not node.args[1].value >= 1)
    )
    return stepping(root).union(*(kinking(node.args[0]) for node in roots))
