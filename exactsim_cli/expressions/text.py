"""Trees back to text, for the names of columns. Different trees give different text."""

from exactsim_cli.expressions.tree import Expr, fold
from exactsim_cli.wording import number_text

_COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(6)
_INFIX = {
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "eq": (" == ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("**", _POWER),
}


def as_text(root: Expr) -> str:
    """Text that parses back to this bound expression."""

    def visit(node: Expr, operands: list[tuple[str, int]]) -> tuple[str, int]:
        def operand(index: int, least: int) -> str:
            text, binding = operands[index]
            return text if binding >= least else f"({text})"

        if node.is_number:
            return number_text(node.value), _SIGN if node.value < 0 else _ATOM
        if not operands:
            return node.name, _ATOM
        if node.op == "neg":
            return f"-{operand(0, _POWER)}", _SIGN
        if node.op in _INFIX:
            symbol, binding = _INFIX[node.op]
            chains = binding in (_SUM, _PRODUCT)
            return operand(0, binding + (not chains)) + symbol + operand(1, binding + 1), binding
        return f"{node.name or node.op}({', '.join(text for text, _ in operands)})", _ATOM

    return fold(root, visit)[0]
