"""Quantiles and tail means with their standard errors and intervals, from a window of sorted values."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property

from scipy.special import betainc

from exactsim_cli.expressions.ranges import Bounds
from exactsim_cli.runner.confidence import FEW_HITS, MANY_HITS, NONE, TAIL, Interval, PayoffSample
from exactsim_cli.runner.moments import Moments
from exactsim_cli.runner.windows import Window

ORDER_STATISTICS = "order statistics"


def _at_least(successes: int, count: int, chance: float) -> float:
    """The binomial chance of at least this many."""
    if not 0 < successes <= count:
        return float(successes <= 0)
    return float(betainc(successes, count - successes + 1, chance))


@dataclass(frozen=True, kw_only=True)
class QuantileSample(PayoffSample):
    """The least value that has at least the share `level` of the paths at or below it.

    The number of paths below the true quantile is binomial, which gives an interval and a test for any law.
    """

    window: Window
    limits: Interval
    spread: float

    @classmethod
    def of(cls, window: Window, bounds: Bounds) -> "QuantileSample":
        count, level = window.count, window.level
        value = window.at_rank(max(math.ceil(count * level * (1 - 1e-15)), 1))
        ranks = range(count + 2)
        first = bisect.bisect_left(ranks, True, key=lambda rank: _at_least(rank, count, level) < 1 - TAIL) - 1
        last = bisect.bisect_left(ranks, True, key=lambda rank: _at_least(rank, count, level) <= TAIL)
        low = window.at_rank(first) if first else bounds[0]
        high = window.at_rank(last) if last <= count else bounds[1]
        # The rank has the standard deviation sqrt(n p (1 - p)), and the interval shows what a rank is worth.
        per_rank = (high - low) / (last - first) if high > low else 0.0
        spread = per_rank * math.sqrt(count * level * (1 - level)) if math.isfinite(value) else math.inf
        limits = Interval(low, high, ORDER_STATISTICS if math.isfinite(high - low) else NONE)
        paths_to_settle = MANY_HITS / min(level, 1 - level)
        moments = Moments.of_equal(value, count)
        return cls(
            moments, bounds, paths_to_settle=paths_to_settle, window=window, limits=limits, spread=spread
        )

    @property
    def noise(self) -> float:
        """Between atoms the error does not fall as the root of the paths, so it is no guide to how many are needed."""
        inside = (self.limits.low <= self.window.values) & (self.window.values <= self.limits.high)
        return math.inf if self.spread and (self.window.counts[inside] > 1).all() else self.spread

    @property
    def std_error(self) -> float:
        return self.spread

    @cached_property
    def interval(self) -> Interval:
        return self.limits

    @cached_property
    def hits(self) -> float:
        return math.inf

    def p_value(self, reference: float, error: float) -> float:
        """Of the binomial test that the true quantile lies within `error` of the reference."""
        window, count = self.window, self.window.count
        up_to, under = window.at_most(reference + error), window.at_most(reference - error, strictly=True)
        too_few, too_many = (
            _at_least(count - up_to, count, 1 - window.level),
            _at_least(under, count, window.level),
        )
        return min(2 * min(too_few, too_many), 1.0)


@dataclass(frozen=True, kw_only=True)
class TailSample(PayoffSample):
    """The mean above the quantile q at the level p, as the mean of q + max(Y - q, 0) / (1 - p).

    That is Rockafellar and Uryasev's form, which splits an atom at q. It is stationary in q, so q counts as known.
    """

    quantile: QuantileSample

    @classmethod
    def of(cls, quantile: QuantileSample) -> "TailSample":
        window, q, gain = quantile.window, quantile.moments.mean, 1 / (1 - quantile.window.level)
        moments = (Moments.of_equal(q, window.at_most(q)) + window.beyond(q)).stretched(q, gain)
        bounds = quantile.limits.low, max(q + (quantile.bounds[1] - q) * gain, moments.most)
        return cls(moments, bounds, paths_to_settle=2 * quantile.paths_to_settle, quantile=quantile)

    @cached_property
    def interval(self) -> Interval:
        """With hardly any path above q, the doubt about q itself is what bounds it from below."""
        interval = super().interval
        if self.hits >= FEW_HITS:
            return interval
        return Interval(min(interval.low, self.quantile.limits.low), interval.high, interval.method)
