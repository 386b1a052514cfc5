"""The config as a whole, and the problem that it describes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from exactsim_cli.config.curves import CurveSection
from exactsim_cli.config.estimates import PLAIN, EstimateSection, check_controls
from exactsim_cli.config.factors import Correlations, Factors, system_of
from exactsim_cli.config.sensitivities import SensitivitySection, check_keys, with_links
from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import ExpressionError
from exactsim_cli.fields import (
    Extended,
    FieldError,
    Flag,
    Integer,
    Keyword,
    NonNegative,
    Positive,
    Section,
    between,
    keyword,
    params_of,
    requires,
    shorthand,
)
from exactsim_cli.models.correlation import correlation_matrix
from exactsim_cli.models.family import Family
from exactsim_cli.models.model import Model
from exactsim_cli.models.naming import EstimateContext
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity, same_date
from exactsim_cli.models.registry import ModelSection
from exactsim_cli.models.system import AnyProblem

MAX_SAMPLES = 10**12
MAX_DATES = 10_000
MAX_ESTIMATES = 1_000
MAX_SENSITIVITIES = 100
MAX_SWEEP = 10_000

_RESERVED_COLUMNS = ("weight", "variates")


def _check_label(label: str) -> str:
    if not label.strip() or len(label) > 100 or not label.isprintable():
        raise ValueError("a name must be 1 to 100 printable characters")
    return label


def _check_run_name(name: str) -> str:
    if re.search(r"[/\\]", name) or not name.strip(". "):
        raise ValueError(
            "the name becomes a folder under results/, so it cannot be a path; use --out for that"
        )
    return name


Label = Annotated[str, AfterValidator(_check_label)]


class EvenTimes(Section):
    """`count` dates, evenly spaced up to the horizon."""

    count: Annotated[Integer, between(1, MAX_DATES)]


class AlgorithmChoice(Section):
    """An algorithm's name. The other keys are its options, which the algorithm itself checks."""

    model_config = ConfigDict(extra="allow")

    name: Annotated[str, BeforeValidator(keyword)] = "auto"

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Output(Section):
    jumps: Flag = Field(False, description="Write a row for every jump.")
    variates: Flag = Field(False, description="Record how many random variates each path took.")


class Config(Section):
    """One exactsim run. Any number may be a constant expression."""

    name: Annotated[Label, AfterValidator(_check_run_name)] = Field(
        "run", description="Names the result folder. Default: the file's stem."
    )
    params: dict[str, Extended] = Field({}, description="Named constants, usable in every expression.")
    curves: dict[str, CurveSection] | None = Field(
        None, description="Functions of one argument, from tables."
    )
    model: ModelSection | None = None
    factors: Factors | None = None
    correlation: Correlations | None = None
    horizon: Positive
    times: (
        Annotated[
            list[NonNegative], requires(lambda t: len(t) <= MAX_DATES, f"the limit is {MAX_DATES:,} dates")
        ]
        | EvenTimes
    ) = Field([], description="Dates at which to record the state.")
    samples: Annotated[Integer, between(2, MAX_SAMPLES)] = 100_000
    seed: Annotated[Integer, requires(lambda seed: seed >= 0, "must be 0 or greater")] | None = Field(
        None, description="Default: fresh entropy, recorded in the output."
    )
    algorithm: Annotated[AlgorithmChoice, shorthand("name")] = AlgorithmChoice()
    reference: Annotated[Literal["auto", "none"], Keyword] = Field(
        "auto", description="none skips reference values and the KS test."
    )
    estimates: Annotated[
        dict[Label, Annotated[EstimateSection, shorthand("value")]],
        requires(lambda e: 1 <= len(e) <= MAX_ESTIMATES, f"give between 1 and {MAX_ESTIMATES:,} estimates"),
    ] = Field({"mean": EstimateSection(value="x")}, description="Expressions in a path's quantities.")
    sensitivities: Annotated[
        dict[Label, Annotated[SensitivitySection, shorthand("to")]] | None,
        requires(
            lambda s: len(s or ()) <= MAX_SENSITIVITIES, f"the limit is {MAX_SENSITIVITIES} sensitivities"
        ),
    ] = Field(None, description="Derivatives of each mean in a key, as in {delta: model.x0}, or in two.")
    sampling: Annotated[Literal["plain", "sobol"], Keyword] = Field(
        "plain", description="sobol takes scrambled Sobol points for Gaussian transitions."
    )
    tolerance: Positive | None = Field(None, description="Run until every standard error is below this.")
    work_limit: Positive | None = Field(
        None, description="Refuse a run that would draw more random variates."
    )
    output: Output = Output()
    sweep: dict[str, list[Any]] = Field({}, description="Dotted keys and the values to run for each.")

    _definitions: Params = {}
    _written: Mapping[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _with_a_mean_for_each_factor(cls, written: Any) -> Any:
        factors = written.get("factors") if isinstance(written, Mapping) else None
        if factors and isinstance(factors, Mapping) and written.get("estimates") is None:
            return {**written, "estimates": {f"{name}.x": f"{name}.x" for name in factors}}
        return written

    @model_validator(mode="after")
    def _describes_a_problem(self, info: ValidationInfo) -> Self:
        self._definitions = params_of(info)
        self._written = info.context.get("written", {}) if info.context and self.sensitivities else {}
        if self.model and self.factors:
            raise FieldError("factors", "this stands in place of `model`; make that one of the factors")
        if not (self.model or self.factors):
            raise FieldError("model", "this key is required; add 'model: ...', or 'factors: ...' for several")
        if self.correlation and self.model:
            remedy = (
                "heston's correlation is its key rho" if self.model.type == "heston" else "a model has one"
            )
            raise FieldError("correlation", f"this is for the Brownian motions of `factors`; {remedy}")
        check_controls(self.estimates)
        self._check_names(self.problem())
        if self.sensitivities:
            check_keys(self.sensitivities, self.resolved())
        return self

    def _check_names(self, problem: AnyProblem) -> None:
        """Each figure is a column of the samples, beside the quantities."""
        columns = {quantity.column: quantity for quantity in problem.quantities}
        for name, estimate in problem.estimates.items():
            if name in _RESERVED_COLUMNS or (name in columns and not _is_exactly(estimate, columns[name])):
                raise FieldError(
                    ("estimates", name), "another column of the samples has this name; rename it"
                )
        taken = {*columns, *self.estimates}
        for name, estimate in problem.estimates.items():
            added = [PLAIN] * bool(self.estimates[name].controls) + [
                *(self.sensitivities or ())
            ] * estimate.is_mean
            for row in (f"{name}.{suffix}" for suffix in added):
                if row in taken:
                    raise FieldError(
                        ("estimates", name), f"this gives the figure '{row}', whose name is taken; rename one"
                    )
                taken.add(row)
        if self.sensitivities and not any(estimate.is_mean for estimate in problem.estimates.values()):
            raise FieldError("sensitivities", "these are taken of plain means, and `estimates` has none")

    @property
    def families(self) -> Mapping[str, Family]:
        """The section of each factor. That of a lone model has the name ""."""
        return {"": self.model} if self.model else self.factors or {}

    @property
    def has_more_than_means(self) -> bool:
        return bool(self.sensitivities) or any(e.controls or e.given or e.of for e in self.estimates.values())

    def problem(self) -> AnyProblem:
        """The models, and what is wanted of them."""
        times, models = self._times(), {name: self._model(name) for name in self.families}
        correlation = correlation_matrix(self.correlation or {}, models)
        correlated = {name for name, row in zip(models, correlation, strict=True) if (row != 0).sum() > 1}
        context = EstimateContext(self._definitions, models, self.horizon, times, correlated)
        estimates = {name: self._estimate(name, context) for name in self.estimates}
        alone = {
            name: Problem(model, self.horizon, times, {}, self.output.jumps, self.output.variates)
            for name, model in models.items()
        }
        problem: AnyProblem = (
            replace(alone[""], estimates=estimates)
            if self.model
            else system_of(alone, correlation, estimates)
        )
        if any(len(factor.dates) > MAX_DATES + 1 for factor in problem.factors.values()):
            raise FieldError("estimates", f"these use too many dates; the limit is {MAX_DATES:,}")
        return problem

    def _model(self, name: str) -> Model:
        try:
            return self.families[name].model(self._definitions, self.horizon)
        except FieldError as error:
            raise FieldError((*place_of(name), *error.path), str(error)) from None
        except ExpressionError as error:
            raise FieldError(place_of(name), str(error)) from None

    def _times(self) -> tuple[float, ...]:
        if isinstance(self.times, EvenTimes):
            count = self.times.count
            return (*(self.horizon * i / count for i in range(1, count)), self.horizon)
        times = [self.horizon if same_date(time, self.horizon) else time for time in self.times]
        if times and max(times) > self.horizon:
            raise FieldError(("times", times.index(max(times))), f"is after the horizon {self.horizon:g}")
        if len(set(times)) < len(times):
            raise FieldError("times", "a date is listed twice; list each once")
        return tuple(sorted(times))

    def _estimate(self, name: str, context: EstimateContext) -> Estimand:
        try:
            return self.estimates[name].estimand(context)
        except FieldError as error:
            raise FieldError(("estimates", name, *error.path), str(error)) from None

    def resolved(self) -> dict[str, Any]:
        """Plain data that repeats this run when given as a config."""
        left_out = {"sweep", *["sampling"] * (self.sampling == "plain")}
        resolved = self.model_dump(mode="json", exclude_none=True, exclude=left_out)
        if self.sensitivities:
            resolved = with_links(resolved, self._written, self._definitions.keys())
        if self.factors:
            return resolved
        # The edges go last. A saved sweep is recognised by a digest that depends on the order of the keys.
        model = sorted(resolved["model"].items(), key=lambda item: item[0] in ("domain", "boundary"))
        return {**resolved, "model": dict(model)}


def place_of(factor: str) -> tuple[str, ...]:
    """The key under which a factor is written."""
    return ("factors", factor) if factor else ("model",)


def _is_exactly(estimate: Estimand, quantity: Quantity) -> bool:
    return estimate.is_mean and estimate.value.op == "variable" and estimate.quantities == (quantity,)
