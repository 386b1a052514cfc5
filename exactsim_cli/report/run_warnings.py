"""The warnings of a run: whatever makes a number in it less trustworthy than it looks."""

import math

from exactsim_cli.report.estimate import COARSE_REFERENCE, MISSED_TAIL, Estimate
from exactsim_cli.runner.block import WEIGHT, Tally
from exactsim_cli.runner.confidence import NONE, STUDENT, PayoffSample
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.quantiles import QuantileSample
from exactsim_cli.runner.rows import Row


def sampler_warnings(job: Job, tally: Tally) -> list[str]:
    """About bias and weights, which concern every estimate."""
    traits, warnings = job.sampler.traits, []
    if not job.is_exact:
        warnings.append(
            f"Biased: {traits.bias or 'time is discretised'}. The intervals do not include the bias."
        )
    warnings += traits.warnings
    if rounded := tally.counters["rounded"]:
        warnings.append(
            f"On {rounded:,} of {tally.count:,} paths a state came closer to an edge of the domain than double "
            "precision resolves (it underflowed), and is recorded as the nearest state that can be told from the "
            "edge. An estimate that tells such states apart, as log(x) does at 0, is biased."
        )
    if WEIGHT in tally.moments and job.choice.algorithm.exact:
        weight = tally.moments[WEIGHT]
        size = weight.effective_count()
        off_one = traits.weights_are_likelihoods and abs(weight.mean - 1) > 4 * weight.std_error + 1e-9
        if off_one or not size > max(100, 0.02 * weight.count):
            warnings.append(
                f"The weights make the intervals unreliable: effective sample size {size:,.0f}, mean weight "
                f"{weight.mean:.4g}. Raise algorithm.rate, or use band_walk."
            )
    return warnings


def estimate_warnings(name: str, sample: PayoffSample, estimate: Estimate) -> list[str]:
    """About one estimate's interval, and its reference."""
    warnings = [text] if (text := _interval_warning(name, sample, estimate)) else []
    if estimate.check_note == COARSE_REFERENCE:
        warnings.append(
            f"The reference of '{name}' is good only to {estimate.reference_error:.2g}, against a standard error "
            f"of {estimate.std_error:.2g}, so it cannot confirm the estimate."
        )
    return warnings


def rare_score_warnings(name: str, row: Row, sample: PayoffSample) -> list[str]:
    """For a sensitivity whose run has too few of the jumps that carry its score."""
    if not (row.derivative and sample.moments.count < sample.paths_to_settle):
        return []
    return [
        f"'{name}' rests on jumps that only one path in about {row.derivative.rarity:.0e} has, so its value and its "
        f"interval are unreliable below {sample.paths_to_settle:.0e} paths."
    ]


def figure_warnings(name: str, row: Row, estimate: Estimate, bias: float) -> list[str]:
    """About what the model and the config say of a sensitivity or a tail mean. `bias` is that of a bump."""
    warnings = []
    if row.derivative and row.derivative.doubt:
        warnings.append(
            f"The variance of '{name}' may be infinite, so its interval may be too narrow: {row.derivative.doubt}."
        )
    if abs(bias) > estimate.std_error / 2:
        warnings.append(
            f"The bump puts a bias of {bias:.2g} into '{name}', against a standard error of {estimate.std_error:.2g}; "
            "the interval does not include it. Give the sensitivity a smaller bump."
        )
    if row.estimand.is_tail_mean and (row.estimand.level or 0) < 0.5:
        warnings.append(
            f"'{name}' is the mean above its quantile, and so of most paths. For the lower tail of Y, take the "
            f"tail_mean at {1 - (row.estimand.level or 0):g} of -Y."
        )
    return warnings


def _interval_warning(name: str, sample: PayoffSample, estimate: Estimate) -> str | None:
    moments, has_none = sample.moments, estimate.interval_method == NONE
    if not moments.count:
        return f"'{name}' has no value, since no path met its condition."
    if isinstance(sample, QuantileSample):
        cause = (
            "it is infinite" if math.isinf(estimate.value) else "too few paths have a finite value beyond it"
        )
        return f"The quantile '{name}' has no interval and no standard error: {cause}." if has_none else None
    if not sample.hits:
        consequence = (
            "nothing bounds what a rare path might pay, so it has no interval and no standard error"
            if has_none
            else "its interval and standard error come from the bounds of what a rare path might pay"
        )
        return f"'{name}' was the same on every path; {consequence}."
    if has_none:
        return (
            f"'{name}' has no interval, and its standard error is unreliable: it rests on about {sample.hits:.0f} "
            f"of {moments.count:,} paths (a rare event or a heavy tail)."
        )
    if not math.isfinite(estimate.ci_low) or not math.isfinite(estimate.ci_high):
        return f"The interval of '{name}' overflows."
    if moments.count >= 500 and moments.largest_share > 0.1 and not sample.is_noiseless:
        what = "interval" if estimate.interval_method == STUDENT else "standard error"
        return (
            f"The {what} of '{name}' is unreliable: one path gives {moments.largest_share:.0%} of its "
            "variance (a rare event or a heavy tail)."
        )
    if estimate.check_note == MISSED_TAIL:
        return (
            f"The interval of '{name}' is unreliable: it misses the reference by no more than the chance "
            "absence of rare large values can explain."
        )
    return None
