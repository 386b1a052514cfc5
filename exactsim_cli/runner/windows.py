"""A quantile of any number of paths, exactly and in little memory.

Paths come in random order, so the quantile of all lies near that of any part. Each part therefore keeps only a window
of its sorted values, a few standard deviations of rank wide, and counts the rest. n paths need about sqrt(n) values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.errors import RunError
from exactsim_cli.runner.moments import Moments

# Half a window is this many standard deviations and this many ranks more. The interval takes two of the first. By
# Bernstein's inequality the rest is passed with a chance below exp(-50) = 2e-22, and the run then fails.
_DEVIATIONS, _RANKS = 12, 50
_MISSED = (
    "a quantile lies outside the values that were kept for it, which has a chance of 1e-15; use another seed"
)


@dataclass(frozen=True)
class Window:
    """The distinct `values` from `low` to `high`, ascending, and how often each came.

    `undefined` counts the values that were NaN, or that made a tail mean infinite.
    """

    level: float
    low: float
    high: float
    values: Floats
    counts: Floats
    below: int
    above: Moments
    undefined: int = 0

    @property
    def count(self) -> int:
        return self.below + int(self.counts.sum()) + self.above.count

    @classmethod
    def of(cls, sample: Floats, level: float, needs_mean: bool) -> "Window":
        ordered, (first, last) = np.sort(sample), _ranks_to_keep(len(sample), level)
        usable = np.searchsorted(ordered, math.inf, "left" if needs_mean else "right")
        if undefined := len(ordered) - int(usable):
            return cls(level, -math.inf, math.inf, np.empty(0), np.empty(0), 0, Moments(), undefined)
        low = float(ordered[first - 1]) if first > 1 else -math.inf
        high = float(ordered[last - 1]) if last < len(ordered) else math.inf
        start, stop = int(np.searchsorted(ordered, low)), int(np.searchsorted(ordered, high, "right"))
        values, counts = np.unique(ordered[start:stop], return_counts=True)
        above = Moments.of(ordered[stop:]) if stop < len(ordered) else Moments()
        return cls(level, low, high, values, counts.astype(float), start, above)

    @classmethod
    def joined(cls, parts: Sequence["Window"]) -> "Window":
        """That of all their paths."""
        values, places = np.unique(np.concatenate([part.values for part in parts]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([part.counts for part in parts]), len(values)).astype(
            float
        )
        below, above = sum(part.below for part in parts), sum((part.above for part in parts), Moments())
        whole = cls(parts[0].level, -math.inf, math.inf, values, counts, below, above)
        if undefined := sum(part.undefined for part in parts):
            return replace(parts[0], undefined=undefined)
        # Only where all windows overlap is every value known.
        whole = whole._within(max(part.low for part in parts), min(part.high for part in parts))
        low, high = map(whole._kept_at, _ranks_to_keep(whole.count, whole.level))
        return whole._within(whole.low if low is None else low, whole.high if high is None else high)

    def _within(self, low: float, high: float) -> "Window":
        if low > high:
            raise RunError(_MISSED)
        start, stop = np.searchsorted(self.values, low), np.searchsorted(self.values, high, "right")
        values, counts = self.values[start:stop].copy(), self.counts[start:stop].copy()
        return Window(
            self.level, low, high, values, counts, self.at_most(low, strictly=True), self.beyond(high)
        )

    def _kept_at(self, rank: int) -> float | None:
        place = np.searchsorted(self.below + np.cumsum(self.counts), rank)
        return float(self.values[place]) if rank > self.below and place < len(self.values) else None

    def at_rank(self, rank: int) -> float:
        """The value of this rank among all paths, from 1."""
        if (value := self._kept_at(rank)) is None:
            raise RunError(_MISSED)
        return value

    def at_most(self, value: float, strictly: bool = False) -> int:
        """How many paths gave no more than this. A value outside the window counts as its nearer end."""
        return self.below + int(
            self.counts[: np.searchsorted(self.values, value, "left" if strictly else "right")].sum()
        )

    def beyond(self, value: float) -> Moments:
        """Of the paths that gave more than this value within the window."""
        start = np.searchsorted(self.values, value, "right")
        values, counts = self.values[start:], self.counts[start:]
        tied = (
            Moments.of_equal(v, int(n)) for v, n in zip(values[counts > 1], counts[counts > 1], strict=True)
        )
        return sum(tied, self.above + Moments.of(values[counts == 1]) if (counts == 1).any() else self.above)


def _ranks_to_keep(count: int, level: float) -> tuple[int, int]:
    half = _DEVIATIONS * math.sqrt(count * level * (1 - level)) + _RANKS
    return math.floor(count * level - half), math.ceil(count * level + half)
