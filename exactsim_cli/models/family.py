"""What the config sections of all model families share."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import ModelWrapValidatorHandler, ValidationInfo, model_validator

from exactsim_cli.expressions.in_time import first_fault
from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import ZERO, Expr, variables
from exactsim_cli.expressions.vocabulary import INTENSITY_VARIABLES, SIZE_VARIABLES
from exactsim_cli.fields import (
    FINITE,
    NOT_NEGATIVE,
    FieldError,
    InTime,
    Section,
    formula,
    params_of,
    parse_constant,
)
from exactsim_cli.models.domain import WrittenRules, with_edges
from exactsim_cli.models.marks import NO_MARK, Mark
from exactsim_cli.models.model import Jumps, Model
from exactsim_cli.models.recognition import with_closed_form


class JumpSection(Section):
    """Jumps at rate `intensity` that add `size` to the state."""

    intensity: Annotated[str, formula(*INTENSITY_VARIABLES)]
    size: Annotated[str, formula(*SIZE_VARIABLES)]
    mark: Mark | None = None

    @model_validator(mode="after")
    def _mark_is_given_if_used(self, info: ValidationInfo) -> Self:
        if self.mark is None and "z" in variables(parse(self.size, params_of(info), SIZE_VARIABLES)):
            raise FieldError(
                "size", "uses the mark z; add its law, such as mark: {type: normal, mean: 0, std: 1}"
            )
        return self

    def build(self, params: Params) -> Jumps:
        intensity = parse(self.intensity, params, INTENSITY_VARIABLES)
        size = parse(self.size, params, SIZE_VARIABLES)
        return Jumps(intensity, size, self.mark or NO_MARK)


class Family(Section):
    """The keys of one `type` of model, and the equation that they stand for."""

    equation: ClassVar[str]
    type: str
    domain: list[InTime] | None = None
    boundary: WrittenRules | None = None
    _coefficients: Mapping[str, Expr] = {}

    @model_validator(mode="wrap")
    @classmethod
    def _keep_coefficients(
        cls, written: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        family = validate(written)
        family._coefficients = {
            key: parse_constant(written[key], params_of(info), ["t"])
            for key, value in family
            if isinstance(value, float) or FINITE in cls.model_fields[key].metadata
        }
        return family

    def coefficients(self, *keys: str) -> list[Expr]:
        """These keys as numbers, or as expressions in t."""
        return [self._coefficients[key] for key in keys]

    def model(self, params: Params, horizon: float) -> Model:
        """The model, with its closed-form law if it has one."""
        for key, coefficient in self._coefficients.items():
            least = 0.0 if NOT_NEGATIVE in type(self).model_fields[key].metadata else -math.inf
            if variables(coefficient) and (fault := first_fault(coefficient, horizon, least)):
                wanted = "0 or greater" if fault[1] < least else "a finite number"
                raise FieldError(
                    key, f"must be {wanted} up to the horizon, but is {fault[1]:.3g} at t = {fault[0]:.6g}"
                )
        model = with_edges(self.build(params, horizon), self.domain, self.boundary, params, horizon)
        has_no_jumps = model.jumps and model.jumps.intensity is ZERO
        return with_closed_form(replace(model, jumps=None) if has_no_jumps else model)

    @abstractmethod
    def build(self, params: Params, horizon: float) -> Model:
        """The model on its own domain."""


class DiffusionFamily(Family):
    """A family without jumps of its own, to which the user may add some."""

    jumps: JumpSection | None = None

    @abstractmethod
    def diffusion(self, params: Params, horizon: float) -> Model:
        """`build`, without the jumps."""

    def build(self, params: Params, horizon: float) -> Model:
        return replace(
            self.diffusion(params, horizon), jumps=self.jumps.build(params) if self.jumps else None
        )
