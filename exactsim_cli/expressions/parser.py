"""Text to tree, by recursive descent over a fixed grammar. Nothing is ever handed to Python or SymPy."""

import functools
import math
import re
from collections.abc import Collection, Mapping

from exactsim_cli.expressions.curves import Curve
from exactsim_cli.expressions.tree import (
    ZERO,
    Expr,
    ExpressionError,
    apply,
    call,
    number,
    on_curve,
    variable,
)
from exactsim_cli.expressions.vocabulary import (
    CONSTANTS,
    FUNCTIONS,
    KEYWORDS,
    WITH_OPTIONAL_DATE,
    about_function,
    about_name,
)
from exactsim_cli.wording import shortened

# What a config defines, by name: a parameter's value, or a curve.
Params = Mapping[str, Expr | float | Curve]

MAX_LENGTH = 10_000
MAX_NESTING = 50

NAME = r"[^\W\d]\w*"

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
# A name may have a factor's name in front, as in stock.x.
_TOKEN = re.compile(rf"\s*(?:({_NUMBER})|({NAME}(?:\.{NAME})?)|(\*\*|<=|>=|==|!=|[-+*/^<>(),])|(\S))")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "‐": "-", "‑": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
)
_COMPARISONS = {
    "<": lambda a, b: apply("lt", a, b),
    ">": lambda a, b: apply("lt", b, a),
    "<=": lambda a, b: apply("le", a, b),
    ">=": lambda a, b: apply("le", b, a),
    "==": lambda a, b: apply("eq", a, b),
    "!=": lambda a, b: 1 - apply("eq", a, b),
}
_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_HINTS = {
    "=": "write == to compare",
    "%": "write a percentage as a fraction, such as 0.05",
    "&": "write 'and'",
    "|": "write 'or', or abs(...)",
    ":": "a time or ratio such as 1:30 is ambiguous; write one number or a fraction, such as 1.5 or 1/30",
}
_DECIMAL_COMMA = (
    "a comma between digits is ambiguous (a decimal comma or a thousands separator); "
    "write decimals with a point, as in 0.5, and a space after a comma that separates values"
)


def parse(
    text: str,
    params: Params | None = None,
    names: Collection[str] = (),
    calls: Mapping[str, int] | None = None,
) -> Expr:
    """The tree of `text`, in which `names` are variables and `calls` are extra functions, by arity."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    return _Parser(text.translate(_TYPOGRAPHY), params or {}, names, calls or {}).whole()


def _truth(value: Expr) -> Expr:
    return value if value.op in ("lt", "le", "eq") else 1 - apply("eq", value, ZERO)


class _Parser:
    def __init__(self, text: str, params: Params, names: Collection[str], calls: Mapping[str, int]) -> None:
        self.text, self.params, self.names, self.calls = text, params, names, calls
        self.tokens = list(_TOKEN.finditer(text.rstrip()))
        self.position = self.depth = 0

    def whole(self) -> Expr:
        result = self.disjunction()
        if self.peek():
            raise self.unexpected("an operator such as *")
        return result

    def peek(self) -> str:
        return self.tokens[self.position].group().strip() if self.position < len(self.tokens) else ""

    def take(self, *choices: str) -> str:
        token = self.peek()
        if token not in choices:
            return ""
        self.position += 1
        return token

    def at_comma_between_digits(self) -> bool:
        at = self.tokens[self.position].end() - 1
        return self.peek() == "," and re.fullmatch(r"\d,\d", self.text[at - 1 : at + 2]) is not None

    def unexpected(self, wanted: str) -> ExpressionError:
        token = self.peek()
        if not token:
            return ExpressionError(f"the expression ends where {wanted} should follow")
        if self.at_comma_between_digits():
            return ExpressionError(_DECIMAL_COMMA)
        column = self.tokens[self.position].end() - len(token) + 1
        hint = _HINTS.get(token, f"expected {wanted}")
        return ExpressionError(f"unexpected '{shortened(token)}' at character {column}; {hint}")

    def disjunction(self) -> Expr:
        result = self.conjunction()
        while self.take("or"):
            result = apply("max", _truth(result), _truth(self.conjunction()))
        return result

    def conjunction(self) -> Expr:
        result = self.negation()
        while self.take("and"):
            result = _truth(result) * _truth(self.negation())
        return result

    def negation(self) -> Expr:
        negations = 0
        while self.take("not"):
            negations += 1
        result = self.comparison()
        for _ in range(negations):
            result = apply("eq", result, ZERO)
        return result

    def comparison(self) -> Expr:
        left, links = self.sum(), []
        while symbol := self.take(*_COMPARISONS):
            right = self.sum()
            links.append(_COMPARISONS[symbol](left, right))
            left = right
        return functools.reduce(Expr.__mul__, links) if links else left

    def sum(self) -> Expr:
        result = self.product()
        while symbol := self.take("+", "-"):
            result = apply(_BINARY[symbol], result, self.product())
        return result

    def product(self) -> Expr:
        result = self.factor()
        while symbol := self.take("*", "/"):
            result = apply(_BINARY[symbol], result, self.factor())
        return result

    def factor(self) -> Expr:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"the expression is nested too deeply; the limit is {MAX_NESTING} levels")
        if sign := self.take("+", "-"):
            result = self.factor() if sign == "+" else -self.factor()
        else:
            result = self.atom()
            if self.take("**", "^"):
                result = result ** self.factor()
        self.depth -= 1
        return result

    def atom(self) -> Expr:
        if self.take("("):
            result = self.disjunction()
            if not self.take(")"):
                raise self.unexpected("')'")
            return result
        digits, name = self.tokens[self.position].group(1, 2) if self.peek() else (None, None)
        if not digits and (not name or name in KEYWORDS):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if name:
            return self.function(name) if self.take("(") else self.named(name)
        if math.isinf(value := float(digits or "")):
            raise ExpressionError(f"{shortened(digits or '')} is too large; the limit is 1.8e308")
        return number(value)

    def named(self, name: str) -> Expr:
        if name in self.names:
            return variable(name)
        if name in CONSTANTS:
            return number(CONSTANTS[name])
        if name in self.params and not isinstance(value := self.params[name], Curve):
            return value if isinstance(value, Expr) else number(value)
        if name in FUNCTIONS or name in self.calls or name in self.params:
            raise ExpressionError(f"'{name}' is a function; write {name}(...)")
        raise ExpressionError(about_name(name, [*self.names, *CONSTANTS, *self.params]))

    def function(self, name: str) -> Expr:
        curve = self.params.get(name)
        if name not in FUNCTIONS and name not in self.calls and not isinstance(curve, Curve):
            if name in self.names or name in CONSTANTS or name in self.params:
                raise ExpressionError(f"'{name}' is not a function; to multiply, write {name}*(...)")
            curves = [key for key, value in self.params.items() if isinstance(value, Curve)]
            raise ExpressionError(about_function(name, [*FUNCTIONS, *self.calls, *curves]))
        args, tight_comma = [self.disjunction()], False
        while self.peek() == ",":
            tight_comma |= self.at_comma_between_digits()
            self.position += 1
            args.append(self.disjunction())
        if not self.take(")"):
            raise self.unexpected("')'")
        arity = self.calls.get(name, {"where": 3, "min": 2, "max": 2}.get(name, 1))
        arity += name.rpartition(".")[2] in WITH_OPTIONAL_DATE and len(args) > arity
        if tight_comma and len(args) > arity:
            raise ExpressionError(_DECIMAL_COMMA)
        if name in ("min", "max") and len(args) >= arity:
            return functools.reduce(lambda a, b: apply(name, a, b), args)
        if len(args) != arity:
            raise ExpressionError(f"{name} takes {arity} argument{'s' * (arity > 1)}, not {len(args)}")
        if isinstance(curve, Curve):
            return on_curve(curve, args[0])
        return call(name, *args) if name in self.calls else apply(name, *args)
