"""The figures that a run reports: its estimates, with their controls, and what is derived from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.base import PathSource, pilot_draw
from exactsim_cli.algorithms.control_variates import best_multiples, less_multiples
from exactsim_cli.arrays import Floats
from exactsim_cli.config.document import Document
from exactsim_cli.config.estimates import PLAIN
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.models.quantities import Estimand
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.reference.lookup import Missing, Value, reference_value
from exactsim_cli.sensitivities.plan import Derivative


@dataclass(frozen=True)
class Controls:
    """Control variates with their true means, and the multiples that were fitted on a pilot."""

    estimands: tuple[Estimand, ...]
    means: tuple[Value, ...]
    multiples: Floats

    def applied(self, values: Floats, columns: Mapping[str, Floats]) -> Floats:
        pairs = zip(self.estimands, self.means, strict=True)
        return less_multiples(
            values, [control.paid(columns) - mean.value for control, mean in pairs], self.multiples
        )

    @property
    def error(self) -> float:
        """What the numerical errors of the true means put into the estimate."""
        return math.fsum(
            abs(multiple) * mean.error for multiple, mean in zip(self.multiples, self.means, strict=True)
        )


@dataclass(frozen=True)
class Row:
    """One figure, which comes from the config's `estimate`. The tolerance is not for one that only aids another."""

    estimate: str
    estimand: Estimand
    method: str | None = None
    controls: Controls | None = None
    derivative: Derivative | None = None
    is_aid: bool = False

    @property
    def is_plain_mean(self) -> bool:
        """Whether each path gives just the estimand's value."""
        return self.estimand.is_mean and not (self.controls or self.derivative)


def rows_of(
    config: Config,
    problem: AnyProblem,
    document: Document,
    sampler: PathSource,
    derivatives: Mapping[str, Derivative],
) -> dict[str, Row]:
    """By name, in the order of the report."""
    used_as_controls = {
        control for section in config.estimates.values() for control in section.controls or ()
    }
    pilot, rows = pilot_draw(sampler).columns if used_as_controls else {}, {}
    true_means = {name: reference_value(problem, problem.estimates[name]) for name in used_as_controls}
    for name, estimand in problem.estimates.items():
        if names := config.estimates[name].controls:
            try:
                controls = _fitted(
                    problem, name, {each: true_means[each] for each in names}, pilot, config.tolerance
                )
            except InputError as error:
                raise InputError(complaint(document, ("estimates", name, "controls"), str(error))) from None
            rows[name] = Row(name, estimand, f"controlled by {', '.join(names)}", controls)
            rows[f"{name}.{PLAIN}"] = Row(name, estimand, is_aid=True)
        else:
            rows[name] = Row(name, estimand, is_aid=name in used_as_controls)
        for label in config.sensitivities or ():
            if derivative := derivatives.get(f"{name}.{label}"):
                rows[f"{name}.{label}"] = Row(name, estimand, derivative.method, derivative=derivative)
    return rows


def _fitted(
    problem: AnyProblem,
    name: str,
    true_means: Mapping[str, Value | Missing],
    pilot: Mapping[str, Floats],
    tolerance: float | None,
) -> Controls:
    """The pilot has a stream of its own, so the multiples are independent of the run and add no bias."""
    for control, mean in true_means.items():
        if isinstance(mean, Missing):
            raise InputError(
                f"a control needs a reference, and '{control}' has none, as {mean.reason}. If you know its true "
                "value, give it as {value: ..., reference: ...}"
            )
    estimands = tuple(problem.estimates[control] for control in true_means)
    paid = np.array([estimand.paid(pilot) for estimand in (problem.estimates[name], *estimands)])
    # The run itself reports a payoff that is not finite.
    values, *others = np.where(np.isfinite(paid).all(axis=0), paid, 0.0)
    means = tuple(mean for mean in true_means.values() if isinstance(mean, Value))
    controls = Controls(estimands, means, best_multiples(values, others))
    if tolerance and controls.error > tolerance / 2:
        raise InputError(
            f"the references of these controls are good only to {controls.error:.2g}, so no number of paths would "
            "meet the tolerance; raise it, or drop them"
        )
    return controls
