"""How well a sample pins down its mean: the standard error and the 95% interval, for rare events too."""

import math
import sys
from dataclasses import dataclass
from functools import cached_property

from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from exactsim_cli.expressions.ranges import UNBOUNDED, Bounds
from exactsim_cli.runner.moments import Moments

STUDENT, BINOMIAL, GAMMA, BOUNDS, CONSTANT, NONE = (
    "student",
    "binomial",
    "gamma",
    "bounds",
    "constant",
    "none",
)
# From the first of these counts the hits show how large a hit can be; from the second their mean is about normal.
FEW_HITS, MANY_HITS = 5, 50
TAIL = 0.025
_ROUNDING = 16 * sys.float_info.epsilon


@dataclass(frozen=True)
class Interval:
    """A 95% interval and the method that gave it. An end that cannot be known is infinite."""

    low: float
    high: float
    method: str


@dataclass(frozen=True)
class PayoffSample:
    """One estimate's sample, with what is known of the payoff beforehand.

    `is_noiseless` says that the model moves every path alike, so that there are no events to miss.
    """

    moments: Moments
    bounds: Bounds = UNBOUNDED
    is_noiseless: bool = False
    degrees: int | None = None  # of freedom of the variance, if the paths are not all independent
    # A figure that only some paths bear on needs a run of this many before its standard error means much.
    paths_to_settle: float = 0.0

    @property
    def freedom(self) -> int:
        return max(self.moments.count - 1 if self.degrees is None else self.degrees, 1)

    @property
    def noise(self) -> float:
        """The standard error that the sample itself shows."""
        return self.moments.std_error

    @property
    def varies(self) -> bool:
        """Whether the paths paid differently, by more than rounding."""
        return self.moments.std_error > 0 and differ(self.moments.least, self.moments.most)

    @property
    def is_constant(self) -> bool:
        """Whether no path could have paid anything else."""
        return (
            bool(self.moments.count) and not self.varies and (self.is_noiseless or not differ(*self.bounds))
        )

    @cached_property
    def is_two_valued(self) -> bool:
        """Whether both bounds were paid, and nothing else. Just then is the variance (most - mean)(mean - least)."""
        m = self.moments
        if not self.varies or (m.least, m.most) != self.bounds or m.stratified_variance is not None:
            return False
        return math.isclose(m.squares / m.count, -m.offset(m.least) * m.offset(m.most), rel_tol=1e-6)

    @cached_property
    def hits(self) -> float:
        """The effective number of paths that stand out from the rest, or inf if the payoff is no rare event.

        It is counted from whichever extreme the paths crowd at. Where over a quarter stand out, there is no crowd.
        """
        m = self.moments
        if self.is_constant or (self.is_noiseless and m.count):
            return math.inf
        if not self.varies:
            return 0.0
        hits = max(min(m.effective_count(m.least), m.effective_count(m.most)), 1.0)
        if self.is_two_valued:
            return round(hits)
        return hits if hits < m.count / 4 else math.inf

    @property
    def std_error(self) -> float:
        """The sample's own, unless a random payoff never varied: then what the interval implies, perhaps inf."""
        if self.hits or not self.moments.count:
            return self.noise if self.moments.count else math.inf
        mean, interval = self.moments.mean, self.interval
        return max(interval.high - mean, mean - interval.low) / float(ndtri(1 - TAIL))

    @cached_property
    def interval(self) -> Interval:
        m, (low, high) = self.moments, self.bounds
        if not m.count:
            return Interval(low, high, NONE)
        if self.hits >= MANY_HITS:
            spread = float(stdtrit(self.freedom, 1 - TAIL)) * m.std_error
            margin = max(spread, math.ulp(m.mean)) if m.std_error else 0.0
            return Interval(m.mean - margin, m.mean + margin, CONSTANT if self.is_constant else STUDENT)
        if self.is_two_valued:
            return Interval(_binomial_limit(m, high, low), _binomial_limit(m, low, high), BINOMIAL)
        if not self.varies:
            ends = _binomial_limit(m, m.most, low), _binomial_limit(m, m.least, high)
        else:
            crowd, extreme, bound = self._skew
            near, far = _gamma_limits(m, crowd, extreme)
            far = _binomial_limit(m, crowd, bound) if self.hits < FEW_HITS else far
            ends = max(min(near, far), low), min(max(near, far), high)
        method = NONE if any(map(math.isinf, ends)) else BOUNDS if self.hits < FEW_HITS else GAMMA
        return Interval(*ends, method)

    @property
    def largest_deviation(self) -> float:
        """The largest standard deviation of one path's payoff that the bounds and the sample leave plausible.

        On [a, b] with mean m the variance is at most (m - a)(b - m) (Bhatia and Davis), and m has binomial limits.
        """
        m, (low, high) = self.moments, self.bounds
        if not (math.isfinite(width := high - low) and m.count):
            return math.inf
        if not width:
            return 0.0
        if self.varies:
            crowd, _, bound = self._skew
            share = abs(_binomial_limit(m, crowd, bound) - crowd) / abs(bound - crowd)
        else:
            share = 1 - TAIL ** (1 / m.count)
        return width * math.sqrt(min(share, 0.25))

    @property
    def _skew(self) -> tuple[float, float, float]:
        """The extreme at which the paths crowd, the other extreme, and the bound beyond that one."""
        m, (low, high) = self.moments, self.bounds
        return (m.least, m.most, high) if m.offset(m.least) < -m.offset(m.most) else (m.most, m.least, low)


def differ(a: float, b: float) -> bool:
    """By more than rounding."""
    return abs(float(a) - float(b)) > _ROUNDING * min(abs(a), abs(b), sys.float_info.max)


def _binomial_limit(moments: Moments, origin: float, bound: float) -> float:
    """How far toward `bound` the mean can lie, for values between `origin` and `bound`.

    This is Clopper and Pearson's limit, with each path counted as the fraction of a hit that it paid.
    It is exact for two values, which have the largest variance for their mean.
    """
    if math.isinf(bound) or bound == origin:
        return bound
    count = moments.count
    hits = min(max(count * ((moments.mean / 2 - origin / 2) / (bound / 2 - origin / 2)), 0.0), count)
    share = float(betaincinv(hits + 1, count - hits, 1 - TAIL)) if hits < count else 1.0
    return origin * (1 - share) + bound * share


def _gamma_limits(moments: Moments, crowd: float, extreme: float) -> tuple[float, float]:
    """The limits nearer to and farther from `crowd`, for a sum of rare hits of unequal sizes.

    Each is a quantile of the gamma law with the sum's mean and variance; the far one first adds a hit as large as
    the largest seen (Fay and Feuer, 1997). For equal hits these are the exact Poisson limits.
    """
    largest = extreme / moments.unit - crowd / moments.unit
    total = max(moments.count * moments.offset(crowd) / largest, 1.0)
    variance = moments.variance_of_sum / largest / largest

    def limit(mean: float, variance: float, chance: float) -> float:
        share = float(gammaincinv(mean * mean / variance, chance)) * variance / mean / moments.count
        return crowd * (1 - share) + extreme * share

    return limit(total, variance, TAIL), limit(total + 1, variance + 1, 1 - TAIL)
