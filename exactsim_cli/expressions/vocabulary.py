"""The words of the expression language, and what to tell someone who uses one that is not available."""

import math
from collections.abc import Collection

from exactsim_cli.wording import shortened, suggestion

CONSTANTS = {"pi": math.pi, "inf": math.inf}
FUNCTIONS = (
    "abs",
    "exp",
    "log",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "atan",
    "min",
    "max",
    "where",
)
KEYWORDS = ("and", "or", "not")
INTENSITY_VARIABLES = ("x", "t", "jumps", "jump_total")
SIZE_VARIABLES = (*INTENSITY_VARIABLES, "z")
# The quantities of a path: those that stand alone, and the number of arguments of those that take some.
PLAIN = ("x", "average", "x_max", "x_min", "alive", "default_time", "jumps", "jump_total", "discount")
CALLS = {
    **dict.fromkeys(("x", "discount", "stays_above", "stays_below", "hit_time", "hit_value"), 1),
    "stays_between": 2,
}
RESERVED = frozenset({*CONSTANTS, *FUNCTIONS, *KEYWORDS, *SIZE_VARIABLES, *PLAIN, *CALLS, "T"})

# A parameter may have the name of one of these, and wins outside a call.
SUMMARIES = ("sum_over", "mean_over", "max_over", "min_over")
UNRESERVED_CALLS = {**dict.fromkeys(SUMMARIES, 1), "integral": 1, "bond": 2}
# These take a date after their other arguments, if it is not the horizon.
WITH_OPTIONAL_DATE = ("integral",)

_EARLIER_JUMPS = (
    "dependence on earlier jumps is not supported here; only estimates and model.jumps may use it"
)
_MISPLACED = {
    **dict.fromkeys(
        [*PLAIN, *CALLS], "it is a quantity of a whole path, which is supported only in estimates"
    ),
    "x": "dependence on the state is not supported here; for coefficients of your own, use type: custom",
    "t": "dependence on time is not supported here; coefficients, levels, edges and integrands may use t",
    "T": "the horizon is T only in estimates; elsewhere, name it under params and use that name for horizon too",
    "z": "it is a jump's mark, which only the jump's size may use",
    "jumps": _EARLIER_JUMPS,
    "jump_total": _EARLIER_JUMPS,
}
# These look like a word of ours that means something else, so the nearest spelling would mislead.
_OTHER_NAMES = {
    "x0": "define it under params and use that for model.x0 too; in an estimate it is x(0)",
    **dict.fromkeys(("x_mean", "x_avg"), "the mean of the state over `times` is called average"),
}
_OTHER_FUNCTIONS = {
    "ln": "write log",
    "log10": "write log(...) / log(10)",
    "log2": "write log(...) / log(2)",
    "log1p": "write log(1 + ...)",
    "expm1": "write exp(...) - 1",
    "exp2": "write 2**(...)",
    "pow": "write a**b",
    "cbrt": "write (...)**(1/3)",
    "cot": "write 1 / tan(...)",
    "coth": "write 1 / tanh(...)",
    "sinc": "write sin(a) / a",
    "logit": "write log(a / (1 - a))",
    "arctan": "write atan",
    **dict.fromkeys(("sign", "sgn"), "write (a > 0) - (a < 0)"),
    **dict.fromkeys(
        (
            *(arc + name for arc in ("a", "arc") for name in ("sin", "cos", "sinh", "cosh", "tanh", "tan2")),
            "mean",
        ),
        "it is not supported",
    ),
}


def about_name(name: str, available: Collection[str]) -> str:
    """The error for a name that is not among the available variables and parameters."""
    if name in _MISPLACED:
        return f"'{name}' cannot be used: {_MISPLACED[name]}"
    if "." in name:
        return _about_dotted(name, available)
    if name.lower() == "nan":
        return "NaN is not a number that can be used; give a value"
    if name.lower() in ("yes", "no", "on", "off", "true", "false"):
        return f"'{name}' is a yes/no word, not a number; write a number such as 1 or 0"
    hint = _OTHER_NAMES.get(name) or f"define it under params, or {suggestion(name, available)}"
    return f"unknown name '{shortened(name)}'; {hint}"


def _about_dotted(name: str, available: Collection[str]) -> str:
    factor, _, word = name.partition(".")
    known = [other.split(".") for other in available if "." in other]
    if not known:
        return (
            f"'{shortened(name)}' cannot be used: a factor's name stands in front of a quantity only in the estimates "
            "of a config with `factors`. One factor cannot enter the coefficients of another"
        )
    if words := [other for owner, other in known if owner == factor]:
        return f"the factor '{factor}' has no quantity '{shortened(word)}'; {suggestion(word, words)}"
    return f"unknown factor '{shortened(factor)}'; {suggestion(factor, (owner for owner, _ in known))}"


def about_function(name: str, available: Collection[str]) -> str:
    """The error for a call of a name that is not among the available functions."""
    if name in _MISPLACED:
        return about_name(name, ())
    if "." in name:
        return _about_dotted(name, available)
    if name in UNRESERVED_CALLS:
        return f"'{name}' cannot be used: {_MISPLACED['average']}"
    hint = _OTHER_FUNCTIONS.get(name) or f"define it under curves, or {suggestion(name, available)}"
    return f"unknown function '{shortened(name)}'; {hint}"
