"""The laws of a jump's mark z."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from exactsim_cli.fields import FieldError, NonNegative, Positive, Real, Section, normalise_type, requires

_DEVIATIONS, _MEANS = (-3.1, 0.1, 3.1), (0.03, 1.1, 6.1)


class Constant(Section):
    type: Literal["constant"] = "constant"
    value: Real

    def typical(self) -> list[float]:
        """A few values that span the law, for probing an expression in z. Every mark has this."""
        return [self.value]

    @property
    def support(self) -> tuple[float, float]:
        """And this."""
        return self.value, self.value


class Uniform(Section):
    type: Literal["uniform"] = "uniform"
    low: Real
    high: Real

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.high < self.low:
            raise FieldError("high", f"must not be below low, which is {self.low:g}")
        return self

    def typical(self) -> list[float]:
        return [self.low + share * (self.high - self.low) for share in (0.03, 0.47, 0.97)]

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high


class Normal(Section):
    support: ClassVar = -math.inf, math.inf

    type: Literal["normal"] = "normal"
    mean: Real
    std: NonNegative

    def typical(self) -> list[float]:
        return [self.mean + deviations * self.std for deviations in _DEVIATIONS]


class Lognormal(Section):
    """exp(N), with N normal of mean mu and standard deviation sigma."""

    support: ClassVar = 0.0, math.inf

    type: Literal["lognormal"] = "lognormal"
    mu: Real
    sigma: NonNegative

    def typical(self) -> list[float]:
        return [math.exp(min(self.mu + deviations * self.sigma, 700)) for deviations in _DEVIATIONS]


class Exponential(Section):
    support: ClassVar = 0.0, math.inf

    type: Literal["exponential"] = "exponential"
    rate: Positive

    def typical(self) -> list[float]:
        return [means / self.rate for means in _MEANS]


class DoubleExponential(Section):
    """An exponential of rate_up with probability p_up, else minus an exponential of rate_down."""

    support: ClassVar = -math.inf, math.inf

    type: Literal["double_exponential"] = "double_exponential"
    p_up: Annotated[Real, requires(lambda p: 0 <= p <= 1, "is a probability and must be between 0 and 1")]
    rate_up: Positive
    rate_down: Positive

    def typical(self) -> list[float]:
        return [means / rate for rate in (self.rate_up, -self.rate_down) for means in _MEANS]


Mark = Annotated[
    Constant | Uniform | Normal | Lognormal | Exponential | DoubleExponential,
    Field(discriminator="type"),
    BeforeValidator(normalise_type),
]
NO_MARK = Constant(value=0)
