"""The unit-volatility form as formulas for people to read. Samplers never use these."""

from typing import Any

import sympy

from exactsim_cli.expressions.tree import Expr, fold, walk
from exactsim_cli.lamperti.unit_form import UnitForm

_LONGEST = 300
_TOO_LONG = "(too long to show)"
_OPERATIONS: dict[str, Any] = {
    "add": sympy.Add,
    "sub": lambda a, b: a - b,
    "mul": sympy.Mul,
    "div": lambda a, b: a / b,
    "pow": sympy.Pow,
    "neg": lambda a: -a,
    "sqrt": sympy.sqrt,
    "exp": sympy.exp,
    "log": sympy.log,
    "lt": lambda a, b: sympy.Symbol(f"({a} < {b})"),
    "le": lambda a, b: sympy.Symbol(f"({a} <= {b})"),
    "eq": lambda a, b: sympy.Symbol(f"({a} == {b})"),
}


def _symbolic(root: Expr) -> Any:
    """Built node by node: SymPy never sees the user's text, which its parser would execute."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node.is_number:
            return (
                sympy.Integer(int(node.value))
                if node.value.is_integer() and abs(node.value) < 10
                else sympy.Float(node.value)
            )
        return (
            _OPERATIONS.get(node.op, sympy.Function(node.name or node.op))(*args)
            if args
            else sympy.Symbol(node.name)
        )

    return fold(root, visit)


def _shown(formula: Any) -> str:
    rounded = formula.xreplace({value: _rounded(value) for value in formula.atoms(sympy.Float)})
    text = sympy.sstr(rounded, full_prec=False)
    return text if len(text) <= _LONGEST else _TOO_LONG


def _rounded(value: Any) -> Any:
    short = sympy.Float(value, 6)
    return sympy.Integer(round(short)) if 0.5 < abs(short) < 1e6 and float(short).is_integer() else short


def _is_small(root: Expr) -> bool:
    """SymPy works on trees, which can be exponentially larger than our graphs."""
    return len(walk(root)) < 200 and fold(root, lambda node, sizes: 1 + sum(sizes)) < 400


def formula(root: Expr) -> str:
    """An expression as text, tidied and rounded to six digits."""
    return _shown(_symbolic(root)) if _is_small(root) else _TOO_LONG


def unit_form_formulas(form: UnitForm) -> dict[str, str]:
    """The transform, alpha and phi as text: in y where sigma is a power of x, else in x.

    No other integral is tried, as SymPy may never return.
    """
    x, y = sympy.Symbol("x"), sympy.Symbol("y", positive=True)
    scale, power = _symbolic(form.sigma).as_coeff_exponent(x) if _is_small(form.phi + form.sigma) else (x, x)
    if not (scale.is_number and scale.is_positive and power.is_number):
        numerical = "the integral of dx / volatility, computed numerically"
        return {"y": numerical, "alpha": formula(form.alpha), "phi": formula(form.phi)}
    if float(power) == 1:
        transform, inverse = sympy.log(x) / scale, sympy.exp(scale * y)
    else:
        factor = scale * abs(1 - power)
        transform, inverse = x ** (1 - power) / factor, (factor * y) ** (1 / (1 - power))
    alpha, phi = (_symbolic(function).subs(x, inverse) for function in (form.alpha, form.phi))
    # Above a power of 1 this y falls as x rises, which turns the drift round.
    return {"y": _shown(transform), "alpha": _shown(-alpha if power > 1 else alpha), "phi": _shown(phi)}
