"""An entry of `estimates`: a mean, a conditional mean, a quantile or a tail mean."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from exactsim_cli.expressions.tree import ExpressionError
from exactsim_cli.fields import FieldError, Real, Section, expression_text, listed, requires
from exactsim_cli.models.estimands import conditioned, parse_estimate, parse_variable
from exactsim_cli.models.naming import EstimateContext
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.wording import shortened, suggestion

# An estimate with controls is reported without them too, under its name and this.
PLAIN = "plain"
_Text = Annotated[str, BeforeValidator(expression_text, json_schema_input_type=str | float)]
_Level = Annotated[Real, requires(lambda p: 0 < p < 1, "must lie strictly between 0 and 1, as 0.995 does")]
# The key that says what kind of figure it is, and the others that go with it.
_COMPANIONS = {"value": ("given", "controls"), "quantile": ("of",), "tail_mean": ("of",)}


class EstimateSection(Section):
    value: _Text | None = Field(None, description="The expression whose mean is wanted.")
    reference: Real | None = Field(None, description="The true value, if you know it.")
    given: _Text | None = Field(None, description="Take the mean over the paths on which this holds.")
    controls: Annotated[list[str], listed] | None = Field(
        None, description="Other estimates, with references, to use as control variates."
    )
    quantile: _Level | None = Field(None, description="In place of `value`: the level of a quantile.")
    tail_mean: _Level | None = Field(None, description="In place of `value`: the mean above this quantile.")
    of: _Text | None = Field(None, description="The expression whose quantile or tail mean is wanted.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        written = [key for key, value in self if value is not None and key != "reference"]
        kind = next((key for key in _COMPANIONS if key in written), None)
        if kind is None and self.of:
            raise FieldError("of", "add its level, as in quantile: 0.995 or tail_mean: 0.975")
        if kind is None:
            raise ValueError("the value is empty; write a number or an expression, or add 'value: ...'")
        for key in (key for key in written if key not in (kind, *_COMPANIONS[kind])):
            raise FieldError(
                key, f"this does not go with `{kind}`, which takes {' or '.join(_COMPANIONS[kind])}"
            )
        if kind != "value" and not self.of:
            raise FieldError(kind, "say of what, as in of: 100 - x")
        if self.given and self.controls:
            raise FieldError("controls", "these are for a plain mean, and do not go with `given`")
        return self

    def estimand(self, context: EstimateContext) -> Estimand:
        """What the entry asks for."""

        def parsed(key: str, parse: Callable[[str, EstimateContext], Estimand]) -> Estimand:
            try:
                return parse(getattr(self, key), context)
            except ExpressionError as error:
                raise FieldError(key, str(error)) from None

        if self.of:
            level = self.quantile or self.tail_mean
            estimand = replace(parsed("of", parse_variable), level=level, is_tail_mean=bool(self.tail_mean))
        elif self.given:
            estimand = conditioned(parsed("value", parse_estimate), parsed("given", parse_variable))
        else:
            estimand = parsed("value", parse_estimate)
        return replace(estimand, given_reference=self.reference)


def check_controls(estimates: Mapping[str, EstimateSection]) -> None:
    """Each control must be another estimate that is a plain mean."""
    for name, section in estimates.items():
        for control in section.controls or ():
            others = [other for other in estimates if other != name]
            if control == name:
                fault = "an estimate cannot be its own control"
            elif control not in others:
                fault = f"no estimate is called '{shortened(control)}'; {suggestion(control, others)}"
            elif estimates[control].of or estimates[control].given:
                fault = f"a control must be a plain mean, and '{control}' is not"
            else:
                continue
            raise FieldError(("estimates", name, "controls"), fault)
