"""Payoffs in the hitting times of two levels, once the first of them has come.

The other time is then known only to be later. That settles `a < b` and `min(a, b, T)`, but not `b - a`.
"""

from dataclasses import dataclass

from exactsim_cli.expressions.tree import ONE, ZERO, Expr, apply, fold, rebuild, variable


@dataclass(frozen=True)
class _Later:
    """The least of the later time and of `cap`, if there is one."""

    cap: Expr | None = None


def given_first(payoff: Expr, first: str, later: str, horizon: float) -> Expr:
    """The payoff when the time `first` is within the horizon and before the time `later`, without that if possible."""
    time, other = variable(first), variable(later)

    def plain(part: Expr | _Later) -> Expr:
        if isinstance(part, Expr):
            return part
        return other if part.cap is None else apply("min", other, part.cap)

    def is_by_then(part: Expr | _Later) -> bool:
        return part is time or (
            isinstance(part, Expr) and part.op == "min" and any(map(is_by_then, part.args))
        )

    def visit(node: Expr, args: list[Expr | _Later]) -> Expr | _Later:
        if node is other:
            return _Later()
        for side in (0, 1) if node.op in ("min", "lt", "le", "eq") else ():
            one, rest = args[side], args[1 - side]
            if (
                node.op == "min"
                and one is time
                and isinstance(rest, Expr)
                and rest.is_number
                and rest.value >= horizon
            ):
                return time
            if isinstance(one, _Later) and is_by_then(rest):
                if one.cap is None:
                    return rest if node.op == "min" else ONE if side and node.op != "eq" else ZERO
                return visit(node, [one.cap, rest][:: 1 - 2 * side])
            if isinstance(one, _Later) and node.op == "min":
                caps = [cap for cap in (one.cap, rest.cap if isinstance(rest, _Later) else rest) if cap]
                return _Later(apply("min", *caps) if len(caps) == 2 else next(iter(caps), None))
        if node.op == "max" and ONE in args and all(_is_indicator(plain(arg)) for arg in args):
            return ONE
        return rebuild(node, [plain(arg) for arg in args])

    return plain(fold(payoff, visit))


def _is_indicator(node: Expr) -> bool:
    if node.op == "sub" and node.args[0] is ONE:
        return _is_indicator(node.args[1])
    return node is ONE or node.op in ("lt", "le", "eq") or node.name.startswith("stays_")
