"""An estimate with its interval, judged against its reference."""

import math
from dataclasses import dataclass, replace

from scipy.special import ndtri

from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.checks import FALSE_ALARM, FEWEST_TO_CHECK, MOST_REFERENCE_ERROR
from exactsim_cli.report.second_look import SecondLook
from exactsim_cli.report.significance import bounded_p, in_errors, sample_p, student_p, two_sided
from exactsim_cli.runner.confidence import STUDENT, PayoffSample
from exactsim_cli.runner.moments import Moments
from exactsim_cli.runner.quantiles import QuantileSample, TailSample

# The source of a reference that is itself a sample of the same size, so that its error is noise like the estimate's.
EXACT_RUN = "exact run"
MISSED_TAIL = "the payoff is too skewed for this many paths"
COARSE_REFERENCE = "the reference's own error is not small against the standard error"
# Where even a miss this unlikely under Student's test is excused, the standard error means little.
_FAR_MISS = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error and 95% interval, and how it compares with its reference.

    The first four fields are always floats. One that the sample cannot bound is infinite, and null in run.json.
    Without a reference, `reference_note` says why. `check_note` says why agreement with it shows little, if so.
    `method` is that of a sensitivity or of a controlled mean, and `bump` the step of differences in their first key.
    """

    value: float
    std_error: float
    ci_low: float
    ci_high: float
    reference: float | None = None
    reference_source: str | None = None
    error: float | None = None
    rmse: float | None = None
    reference_error: float | None = None
    z: float | None = None
    reference_note: str | None = None
    interval_method: str = STUDENT
    p_value: float | None = None
    check_note: str | None = None
    method: str | None = None
    bump: float | None = None

    def __post_init__(self) -> None:
        """Restore the numbers that JSON cannot hold."""
        infinite = {"value": math.nan, "std_error": math.inf, "ci_low": -math.inf, "ci_high": math.inf}
        if self.error is not None:
            infinite |= {"rmse": math.inf, "z": math.copysign(math.inf, self.error)}
        for name, infinity in infinite.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, infinity)


def judged(
    sample: PayoffSample | Moments,
    reference: Value | Missing,
    second_look: SecondLook | None = None,
    name: str = "",
    level: float = FALSE_ALARM,
) -> Estimate:
    """The estimate that a sample gives.

    Student's test is trusted when it passes. A p-value below `level` has to be confirmed by a test that allows for
    skew: by a second look at the run's estimate of this `name`, or else from the sample alone.
    """
    sample = sample if isinstance(sample, PayoffSample) else PayoffSample(sample)
    mean, interval = sample.moments.mean if sample.moments.count else math.nan, sample.interval
    estimate = Estimate(mean, sample.std_error, interval.low, interval.high, interval_method=interval.method)
    if isinstance(reference, Missing):
        return replace(estimate, reference_note=reference.reason)
    if not math.isfinite(mean + reference.value):
        return replace(estimate, reference_note="the estimate or its true value is not a finite number")
    error, size = mean - reference.value, max(abs(mean), abs(reference.value))
    note = _weakness(sample, reference, size)
    rounded = replace(reference, error=math.hypot(reference.error, 1e-14 * size))
    z, p_value = _student(sample, rounded)
    if isinstance(sample, QuantileSample) and reference.source != EXACT_RUN:
        p_value = sample.p_value(rounded.value, 3 * rounded.error)
        z = _normal_score(p_value, error)
    elif p_value < level and second_look:
        rounded = replace(rounded, error=rounded.error + second_look.rounding(name, sample, reference))
        z, p_value = _student(sample, rounded)
    # The difference of two like samples is not skewed, and a constant has no tail.
    if reference.source != EXACT_RUN and not (sample.is_constant or isinstance(sample, QuantileSample)):
        was_suspect = p_value < level
        if sample.is_two_valued:
            p_value = bounded_p(sample, rounded)
        elif was_suspect:
            confirmed = (
                second_look.p_value(name, sample, rounded, level)
                if second_look
                else sample_p(sample, rounded)
            )
            note = note or (MISSED_TAIL if p_value < _FAR_MISS and confirmed >= level else None)
            p_value = max(p_value, confirmed)
        if was_suspect and (p_value >= level or not sample.varies):
            z = _normal_score(p_value, error)
    return replace(
        estimate,
        reference=reference.value,
        reference_source=reference.source,
        error=error,
        rmse=math.hypot(error, estimate.std_error),
        reference_error=reference.error,
        z=z,
        p_value=p_value,
        check_note=note,
    )


def _student(sample: PayoffSample, reference: Value) -> tuple[float, float]:
    """z and its p-value. Student's law allows for an estimated variance, so it is of no use without one."""
    moments = sample.moments
    z = in_errors(moments.mean - reference.value, math.hypot(sample.noise, reference.error))
    return z, student_p(z, sample.freedom + 1) if sample.varies else two_sided(z)


def _normal_score(p_value: float, error: float) -> float:
    """The number of standard errors that would be as surprising in a normal sample."""
    return math.copysign(float(ndtri(max(p_value, 1e-300) / 2)), error)


def _weakness(sample: PayoffSample, reference: Value, size: float) -> str | None:
    """Why the check could miss a large error, if it could."""
    if sample.moments.count < sample.paths_to_settle / 10 and isinstance(sample, QuantileSample | TailSample):
        return "too few paths lie beyond the quantile"
    if sample.is_constant or not sample.std_error:
        return COARSE_REFERENCE if reference.error > 1e-6 * size + 1e-11 else None
    if sample.moments.count < FEWEST_TO_CHECK:
        return "there are too few paths"
    if sample.hits < FEWEST_TO_CHECK:
        return "too few paths differ from the rest"
    is_coarse = reference.error > MOST_REFERENCE_ERROR * sample.std_error + 1e-12 * size
    return COARSE_REFERENCE if is_coarse and reference.source != EXACT_RUN else None
