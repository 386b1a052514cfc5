"""What the config sections of all model families share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Self

from pydantic import ValidationInfo, model_validator

from exactsim_cli.expressions.parser import parse
from exactsim_cli.expressions.tree import ZERO, variables
from exactsim_cli.fields import FieldError, Section, formula, params_of
from exactsim_cli.models.marks import NO_MARK, Mark
from exactsim_cli.models.model import Jumps, Model

INTENSITY_VARIABLES = ("x", "t", "jumps", "jump_total")
SIZE_VARIABLES = (*INTENSITY_VARIABLES, "z")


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

    def build(self, params: Mapping[str, float]) -> Jumps | None:
        intensity = parse(self.intensity, params, INTENSITY_VARIABLES)
        size = parse(self.size, params, SIZE_VARIABLES)
        return None if intensity is ZERO else Jumps(intensity, size, self.mark or NO_MARK)


class Family(Section):
    equation: ClassVar[str]
    type: str

    @abstractmethod
    def build(self, params: Mapping[str, float]) -> Model: ...


class DiffusionFamily(Family):
    """A family without jumps of its own, to which the user may add some."""

    jumps: JumpSection | None = None

    @abstractmethod
    def diffusion(self, params: Mapping[str, float]) -> Model: ...

    def build(self, params: Mapping[str, float]) -> Model:
        return replace(self.diffusion(params), jumps=self.jumps.build(params) if self.jumps else None)
