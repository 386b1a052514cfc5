"""What the reference laws say about a problem's estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

from exactsim_cli.algorithms.base import pilot_draw
from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.ranges import Bounds
from exactsim_cli.expressions.tree import Expr, apply, substitute
from exactsim_cli.models.quantities import ESTIMATED, Estimand
from exactsim_cli.models.system import AnyProblem, state_columns
from exactsim_cli.reference.figures import conditional_mean, quantile_or_tail_mean
from exactsim_cli.reference.lookup import Missing, TerminalLaw, Value, reference_value, terminal_law
from exactsim_cli.runner.job import Job
from exactsim_cli.sensitivities.references import true_derivative

_SWITCHED_OFF = Missing("the config says reference: none")


@dataclass(frozen=True)
class ClippedLaw:
    """For a payoff u and its clipped version g: `excess` is the mean of u - g, and `power` that of g squared."""

    excess: Value
    power: Value


class Truth:
    """The references of one problem, each computed once, when first asked for."""

    def __init__(self, problem: AnyProblem, wanted: bool = True, job: Job | None = None) -> None:
        """Without a job it knows only the problem's plain means."""
        self.problem, self.wanted, self._job = problem, wanted, job

    @classmethod
    def of(cls, job: Job) -> "Truth":
        return cls(job.problem, job.config.reference != "none", job)

    @cached_property
    def values(self) -> dict[str, Value | Missing]:
        """The true value of each figure."""
        values = {name: self._value(estimate) for name, estimate in self.problem.estimates.items()}
        return {
            name: (true_derivative(row.derivative) if self.wanted else _SWITCHED_OFF)
            if row.derivative
            else values[row.estimate]
            for name, row in (self._job.rows.items() if self._job else ())
        } or values

    def _value(self, estimate: Estimand) -> Value | Missing:
        if estimate.given_reference is None and not self.wanted:
            return _SWITCHED_OFF
        if estimate.given_reference is not None or estimate.is_mean:
            return reference_value(self.problem, estimate)
        if estimate.condition:
            return conditional_mean(self.problem, estimate)
        return quantile_or_tail_mean(self.problem, estimate, estimate.paid(self._pilot))

    @cached_property
    def _pilot(self) -> Mapping[str, Floats]:
        assert self._job is not None
        return pilot_draw(self._job.sampler).columns

    @cached_property
    def laws(self) -> dict[str, TerminalLaw | Missing]:
        """The true law of each factor's state at the horizon, by its column."""
        factors = state_columns(self.problem).items()
        return {column: terminal_law(factor) if self.wanted else _SWITCHED_OFF for column, factor in factors}

    @property
    def law(self) -> TerminalLaw | Missing:
        """That of the first factor, which usually is the only one."""
        return next(iter(self.laws.values()))

    def clipped_law(self, name: str, origin: float, scale: float, limits: Bounds) -> ClippedLaw | None:
        """The law of u = (payoff - origin) / scale, clipped where the payoff passes `limits`, if it can be computed.

        It comes from the model, also when the estimate's own reference is given.
        """
        estimate = self.problem.estimates[name]
        if any(quantity.kind in ESTIMATED for quantity in estimate.quantities):
            return None  # a sampled discount has the mean of the discount factor, but not its law

        mean = partial(self._mean_of, name)
        whole, (low, high) = (estimate.value - origin) / scale, ((limit - origin) / scale for limit in limits)
        clipped = apply("min", apply("max", whole, low), high)
        if isinstance(power := mean(clipped**2), Missing):
            return None
        excess = mean(apply("where", apply("eq", whole, clipped), 0, whole - clipped))
        if isinstance(excess, Missing):  # a far tail alone is harder to resolve than the whole
            first, second = mean(whole), mean(clipped)
            if isinstance(first, Missing) or isinstance(second, Missing):
                return None
            excess = Value(first.value - second.value, first.error + second.error, first.source)
        return ClippedLaw(excess, power)

    def chance_of_differing(self, name: str, value: float) -> Value | Missing:
        """The chance that a path pays anything but `value`. A discount is taken as 1, as it only scales a payment."""
        estimate = self.problem.estimates[name]
        payoff = substitute(
            estimate.value, {q.column: 1.0 for q in estimate.quantities if q.kind in ESTIMATED}
        )
        return self._mean_of(name, apply("lt", 1e-12 * abs(value), apply("abs", payoff - value)))

    def _mean_of(self, name: str, payoff: Expr) -> Value | Missing:
        """The mean of another expression in an estimate's quantities."""
        estimate = replace(self.problem.estimates[name], value=payoff, given_reference=None)
        return reference_value(self.problem, estimate)
