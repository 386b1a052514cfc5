"""Two-sided p-values for the hypothesis that a sample has a given mean. docs/statistics.md derives them."""

import math

from scipy.special import betainc, ndtr, stdtr

from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.truth import Truth
from exactsim_cli.runner.confidence import PayoffSample

# Values so large that this few would make up a shortfall can be missed altogether, so they are not left to a variance.
_MISSABLE = 10
# Unseen values are taken to be up to this many times the largest seen, and far more when the hits are few.
_UNSEEN_SIZE, _UNSEEN_SIZE_AT_ONE_HIT = 3, 100


def two_sided(z: float) -> float:
    """The chance that a standard normal is as far from 0 as z."""
    return float(2 * ndtr(-abs(z)))


def in_errors(difference: float, error: float) -> float:
    """A difference in multiples of an error that may be 0."""
    return difference / error if error else math.copysign(math.inf, difference) if difference else 0.0


def student_p(t: float, count: int) -> float:
    """Student's test. It is too ready to reject a sample that has missed its payoff's rare large values."""
    return float(2 * stdtr(count - 1, -abs(t)))


def two_point_p(count: int, deviation: float, reach: float, variance: float) -> float:
    """For a mean that lies `deviation` from its expectation, with no value more than `reach` from it on that side.

    Among laws with this variance and reach, the one with the heaviest tail for a sum has two values (Hoeffding,
    1963): reach, with chance q = variance / (variance + reach^2), and -variance / reach. The p-value is twice its
    binomial tail, which is exact for a digital and tends to the normal tail as the count grows.
    """
    if deviation <= 0:
        return 1.0
    if variance <= 0:
        return 0.0
    relative = variance / reach / reach
    if relative > 1e12 * count:
        return 1.0
    hits = count * min((deviation / reach + relative) / (1 + relative), 1.0)
    return min(2 * float(betainc(hits, count - hits + 1, relative / (1 + relative))), 1.0)


def bounded_p(sample: PayoffSample, reference: Value) -> float:
    """The test that needs only the payoff's bounds. For a two-valued payoff it is the exact binomial test."""
    moments, (low, high) = sample.moments, sample.bounds
    if not math.isfinite(high - low):
        return 1.0
    # The reference's error is given to the sample.
    target = min(max(moments.mean, reference.value - reference.error), reference.value + reference.error)
    if target == moments.mean or not low < target < high:
        return float(target == moments.mean)
    below, above = (target - low) / (high - low), (high - target) / (high - low)
    deviation = abs(moments.mean - target) / (high - low)
    return two_point_p(moments.count, deviation, above if moments.mean > target else below, below * above)


def law_p(sample: PayoffSample, reference: Value, truth: Truth, name: str) -> float | None:
    """The test that takes the payoff's variance and tail from the model, or None if they cannot be computed.

    The payoff is clipped at levels that no path passed. That leaves the sample as it is, removes the tail that it
    cannot have seen from the mean that it is held to, and makes the variance finite.
    """
    m = sample.moments
    gap = reference.value - m.mean
    unseen = reference.value + gap * (m.count / _MISSABLE)
    limits = min(m.least, unseen), max(m.most, unseen)
    scale = abs(gap) * math.sqrt(
        m.count
    )  # about the standard deviation at which the gap would be no surprise
    if not math.isfinite(scale + limits[1] - limits[0]):
        return None
    if (law := truth.clipped_law(name, m.mean, scale, limits)) is None:
        return None
    target = gap / scale - law.excess.value
    deviation = abs(target) - law.excess.error - reference.error / scale
    reach = abs(((m.least if target > 0 else m.most) - m.mean) / scale - target)
    variance = law.power.value + law.power.error - deviation * deviation
    return two_point_p(m.count, deviation, reach, variance)


def no_hits_p(sample: PayoffSample, truth: Truth, name: str) -> float | None:
    """For a sample that never varied, twice the chance of that under the model, if it can be computed."""
    if sample.varies or isinstance(chance := truth.chance_of_differing(name, sample.moments.mean), Missing):
        return None
    return min(2 * (1 - min(max(chance.value - chance.error, 0.0), 1.0)) ** sample.moments.count, 1.0)


def sample_p(sample: PayoffSample, reference: Value) -> float:
    """The test that has only the sample and its bounds, and allows for a tail that the sample may have missed.

    Values of size s that would make up a gap g in the mean would add about g s to the variance.
    """
    m, by_bounds = sample.moments, bounded_p(sample, reference)
    if sample.is_two_valued or not sample.varies:
        return by_bounds
    gap = reference.value - m.mean
    largest = m.most - m.mean if gap > 0 else m.mean - m.least
    factor = _UNSEEN_SIZE + _UNSEEN_SIZE_AT_ONE_HIT / sample.hits**2
    unseen = math.sqrt(abs(gap)) * math.sqrt(largest) * math.sqrt(factor / m.count)
    return min(
        by_bounds,
        student_p(in_errors(gap, math.hypot(m.std_error, reference.error, unseen)), sample.freedom + 1),
    )
