"""Resolving a config's `params` and `curves`, which may use each other in any order."""

import re
from typing import Any

from pydantic import ValidationError

from exactsim_cli.config.curves import MAX_CURVES, MAX_POINTS, CurveSection
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint, explained
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.curves import Curve
from exactsim_cli.expressions.parser import NAME
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.expressions.vocabulary import RESERVED, UNRESERVED_CALLS
from exactsim_cli.fields import parse_constant

MAX_PARAMS = 1_000
_SECTIONS = {"params": (MAX_PARAMS, "numbers"), "curves": (MAX_CURVES, "curves")}


def resolve_definitions(document: Document) -> dict[str, Expr | Curve]:
    """The value of each parameter, and each curve."""
    written: dict[str, tuple[str, Any]] = {}
    for section, (most, what) in _SECTIONS.items():
        entries = document.data.get(section) or {}
        if not isinstance(entries, dict) or len(entries) > most:
            raise InputError(
                complaint(document, (section,), f"expected a mapping of at most {most:,} names to {what}")
            )
        for name in entries.keys() & written.keys():
            raise InputError(
                complaint(document, (section, name), "a parameter has this name too; rename one")
            )
        written |= {name: (section, value) for name, value in entries.items()}
    needs = {name: _names_in(value) & written.keys() for name, (_, value) in written.items()}
    defined: dict[str, Expr | Curve] = {}
    while needs:
        ready = next((name for name in needs if needs[name] <= defined.keys()), None)
        name = next(iter(needs)) if ready is None else ready
        section, value = written[name]
        try:
            if section == "curves" and not isinstance(value, dict):
                raise ValueError(
                    "expected points, as in {at: [0, 1], values: [0.2, 0.3]}, or a file and two of its columns, "
                    "as in {file: zero.csv, at: years, values: rate}"
                )
            if ready is None:
                raise ValueError("parameters or curves are defined in a circle; give one of them a number")
            _check_name(name, section)
            if section == "params":
                defined[name] = parse_constant(value, defined)
            else:
                defined[name] = CurveSection.model_validate(value, context={"params": defined}).curve(name)
        except ValidationError as error:
            raise explained(error, document, CurveSection, at=(section, name)) from None
        except ValueError as error:
            raise InputError(complaint(document, (section, str(name)), str(error))) from None
        del needs[name]
    if (
        points := sum(len(curve.knots) for curve in defined.values() if isinstance(curve, Curve))
    ) > MAX_POINTS:
        raise InputError(
            complaint(
                document, ("curves",), f"there are {points:,} points in all; the limit is {MAX_POINTS:,}"
            )
        )
    return defined


def _names_in(value: Any) -> set[str]:
    numbers = [value.get("at"), value.get("values")] if isinstance(value, dict) else value
    return set(re.findall(rf"(?<![\w.]){NAME}", str(numbers)))


def _check_name(name: Any, section: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(NAME, name):
        what = "parameter" if section == "params" else "curve"
        raise ValueError(f"a {what}'s name must be letters, digits and _, and not start with a digit")
    if name in RESERVED or (section == "curves" and name in UNRESERVED_CALLS):
        hint = "; T is always the horizon" if name == "T" else ""
        raise ValueError(f"'{name}' already has a meaning in expressions{hint}; choose another name")
