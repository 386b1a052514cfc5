"""The laws of a jump's mark z."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from exactsim_cli.fields import FieldError, NonNegative, Positive, Real, Section, normalise_type, requires


class Constant(Section):
    type: Literal["constant"] = "constant"
    value: Real


class Uniform(Section):
    type: Literal["uniform"] = "uniform"
    low: Real
    high: Real

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise FieldError("high", f"must not be below low, which is {self.low:g}")
        return self


class Normal(Section):
    type: Literal["normal"] = "normal"
    mean: Real
    std: NonNegative


class Lognormal(Section):
    """exp(N), with N normal of mean mu and standard deviation sigma."""

    type: Literal["lognormal"] = "lognormal"
    mu: Real
    sigma: NonNegative


class Exponential(Section):
    type: Literal["exponential"] = "exponential"
    rate: Positive


class DoubleExponential(Section):
    """An exponential of rate_up with probability p_up, else minus an exponential of rate_down."""

    type: Literal["double_exponential"] = "double_exponential"
    p_up: Annotated[Real, requires(lambda p: 0 <= p <= 1, "is a probability and must be between 0 and 1")]
    rate_up: Positive
    rate_down: Positive


Mark = Annotated[
    Constant | Uniform | Normal | Lognormal | Exponential | DoubleExponential,
    Field(discriminator="type"),
    BeforeValidator(normalise_type),
]
NO_MARK = Constant(value=0)
