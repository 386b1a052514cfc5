"""Pydantic field types for config values. Each accepts a number or a constant expression in `params`."""

import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)
from pydantic.fields import FieldInfo

from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.expressions.whole_numbers import exact_value
from exactsim_cli.wording import number_text

_NUMBER_SCHEMA = WithJsonSchema({"type": ["number", "string"]})
_YAML_SPECIALS = re.compile(r"\s*([-+]?)\.?(inf|nan)(?:inity)?\s*", re.IGNORECASE)


class Section(BaseModel):
    """A mapping in a config. Unknown keys are errors, and an optional key left empty takes its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _without_empty_keys(cls, written: Any) -> Any:
        if not isinstance(written, Mapping):
            return written
        optional = {key for key, field in cls.model_fields.items() if not field.is_required()}
        return {key: value for key, value in written.items() if value is not None or key not in optional}


def params_of(info: ValidationInfo) -> Params:
    """The parameters of the config that is being validated."""
    return info.context["params"] if info.context else {}


def expression_text(value: Any) -> str:
    """A config value as the text of an expression."""
    if isinstance(value, bool):
        raise ValueError("a yes/no value is not a number; write a number such as 1 or 0")
    if isinstance(value, numbers.Real | Decimal):
        return str(value)
    if value is None or (isinstance(value, str) and not value.strip()):
        raise ValueError("the value is empty; write a number or an expression")
    if not isinstance(value, str):
        raise ValueError("expected a number or an expression, not a list or a mapping")
    return value


def parse_constant(value: Any, params: Params, names: Collection[str] = ()) -> Expr:
    """A config value as an expression in the parameters, and in these variables."""
    text = expression_text(value)
    if special := _YAML_SPECIALS.fullmatch(text):
        text = special[1] + special[2].lower()
    parsed = parse(text, params, names)
    if math.isnan(parsed.value):
        raise ValueError("the value is undefined (NaN); give a real number")
    return parsed


def constant(value: Any, params: Params) -> float:
    """The number that a config value stands for. It may be infinite."""
    if type(value) is float and not math.isnan(value):  # a curve has thousands
        return value + 0.0
    return parse_constant(value, params).value


def _number_or_text(value: Any, info: ValidationInfo) -> float | str:
    parsed = parse_constant(value, params_of(info), ["t"])
    return parsed.value if parsed.is_number else expression_text(value)


def _integer(value: Any, info: ValidationInfo) -> int:
    text = expression_text(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    if re.fullmatch(r"[0-9]{1,80}", text):
        return int(text)  # a seed has more digits than a float
    if re.fullmatch(r"[0-9]{1,3}(\.[0-9]{3})+|[0-9]{1,3}([ '][0-9]{3})+", text):
        raise ValueError("a thousands separator is ambiguous; write the digits alone, as in 100000 or 1e5")
    if math.isfinite(constant(text, params_of(info))):
        result = exact_value(text, params_of(info))
        if abs(result - round(result)) <= min(1e-15 * abs(result), 0.01):
            return round(result)
    raise ValueError("expected a whole number")


def _flag(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def keyword(value: Any) -> Any:
    """A name such as a model type, in any case and with - or a space for _."""
    if not isinstance(value, str):
        return value
    return re.sub(r"[- ]", "_", unicodedata.normalize("NFKC", value).strip().lower())


def requires(test: Callable[[Any], bool], remedy: str) -> AfterValidator:
    """A validator that refuses, with this remedy, a value that fails the test."""

    def check(value: Any) -> Any:
        if not test(value):
            raise ValueError(remedy)
        return value

    return AfterValidator(check)


@dataclass(frozen=True)
class _FormulaCheck:
    variables: tuple[str, ...]

    def __call__(self, value: Any, info: ValidationInfo) -> str:
        text = expression_text(value)
        parsed = parse(text, params_of(info), self.variables)
        if parsed.is_number and not math.isfinite(parsed.value):
            raise ValueError("the value is not a finite number")
        return text


def formula(*names: str) -> BeforeValidator:
    """Marks a string as an expression in these variables."""
    return BeforeValidator(_FormulaCheck(names), json_schema_input_type=str | float)


Extended = Annotated[
    float,
    BeforeValidator(lambda value, info: constant(value, params_of(info))),
    PlainSerializer(lambda value: value if math.isfinite(value) else number_text(value)),  # JSON has no inf
    _NUMBER_SCHEMA,
]
Real = Annotated[Extended, requires(math.isfinite, "must be a finite number")]
Positive = Annotated[Real, requires(lambda value: value > 0, "must be greater than 0")]
NonNegative = Annotated[Real, requires(lambda value: value >= 0, "must be 0 or greater")]
# A number, or the text of an expression in t.
InTime = Annotated[
    float | str,
    PlainValidator(_number_or_text),
    PlainSerializer(
        lambda value: value if isinstance(value, str) or math.isfinite(value) else number_text(value)
    ),
    _NUMBER_SCHEMA,
]
# These two pass an expression in t, and tell `Family` to check it over the horizon.
FINITE = requires(lambda value: isinstance(value, str) or math.isfinite(value), "must be a finite number")
NOT_NEGATIVE = requires(lambda value: isinstance(value, str) or value >= 0, "must be 0 or greater")
Coefficient = Annotated[InTime, FINITE]
NonNegativeCoefficient = Annotated[Coefficient, NOT_NEGATIVE]
PositiveCoefficient = Annotated[
    Coefficient,
    requires(lambda value: isinstance(value, str) or value > 0, "must be greater than 0"),
    NOT_NEGATIVE,
]
Integer = Annotated[int, BeforeValidator(_integer), _NUMBER_SCHEMA]
Flag = Annotated[bool, BeforeValidator(_flag)]
Keyword = BeforeValidator(keyword)
# Lets one name stand for a list of one.
listed = BeforeValidator(
    lambda value: [value] if isinstance(value, str) else value, json_schema_input_type=str | list[str]
)


def may_use_time(field: FieldInfo) -> bool:
    """Whether a key takes an expression in t, or a list of them."""
    checks = [getattr(rule, "func", None) for rule in field.metadata]
    is_formula = any("t" in getattr(check, "variables", ()) for check in checks)
    return is_formula or _number_or_text in checks or InTime in get_args(field.annotation)


def between(low: int, high: int) -> AfterValidator:
    return requires(lambda value: low <= value <= high, f"must be between {low:,} and {high:,}")


class FieldError(ValueError):
    """Raised by a check of a whole section to blame one of its keys."""

    def __init__(self, key: str | tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.path = (key,) if isinstance(key, str) else key


def normalise_type(section: Any) -> Any:
    """Lets `type: CIR` select the same section as `type: cir`."""
    if isinstance(section, Mapping) and "type" in section:
        return {**section, "type": keyword(section["type"])}
    return section


def shorthand(key: str) -> BeforeValidator:
    """Lets a bare value stand for the mapping {key: value}. An option left empty takes its default."""

    def expanded(value: Any) -> Any:
        if not isinstance(value, Mapping):
            return {key: value}
        return {name: item for name, item in value.items() if item is not None or name == key}

    return BeforeValidator(expanded, json_schema_input_type=str | float | dict[str, Any])
