"""What the config sections of all model families share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

from pydantic import ModelWrapValidatorHandler, ValidationInfo, model_validator

from exactsim_cli.expressions.parser import Params, parse
from exactsim_cli.expressions.tree import Expr, bind, parameter, variables
from exactsim_cli.expressions.vocabulary import INTENSITY_VARIABLES, SIZE_VARIABLES
from exactsim_cli.fields import FieldError, Section, formula, params_of, parse_constant
from exactsim_cli.models.marks import NO_MARK, Mark
from exactsim_cli.models.model import Jumps, Model
from exactsim_cli.models.recognition import recognised_law


class JumpSection(Section):
    """Jumps at rate `intensity` that add `size` to the state."""

    intensity: Annotated[str, formula(*INTENSITY_VARIABLES)]
    size: Annotated[str, formula(*SIZE_VARIABLES)]
    mark: Mark | None = None

    @model_validator(mode="after")
    def _mark_is_given_if_used(self, info: ValidationInfo) -> Self:
        if self.mark is None and "z" in variables(bind(parse(self.size, params_of(info), SIZE_VARIABLES))):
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
    _symbols: Mapping[str, Expr] = {}

    @model_validator(mode="wrap")
    @classmethod
    def _keep_symbols(
        cls, written: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        family = validate(written)
        family._symbols = {
            key: parameter(f"model.{key}", parse_constant(written[key], params_of(info)))
            for key, value in family
            if isinstance(value, float)
        }
        return family

    def symbols(self, *keys: str) -> list[Expr]:
        """These keys as parameters, each defined by the expression that was written for it."""
        return [self._symbols[key] for key in keys]

    def model(self, params: Params) -> Model:
        """The model with its parameters bound, and with its closed-form law if it has one."""
        model = self.build(params).bound()
        return replace(model, law=model.law or recognised_law(model))

    @abstractmethod
    def build(self, params: Params) -> Model:
        """The model, with its keys and the config's parameters as symbols."""


class DiffusionFamily(Family):
    """A family without jumps of its own, to which the user may add some."""

    jumps: JumpSection | None = None

    @abstractmethod
    def diffusion(self, params: Params) -> Model:
        """`build`, without the jumps."""

    def build(self, params: Params) -> Model:
        return replace(self.diffusion(params), jumps=self.jumps.build(params) if self.jumps else None)
