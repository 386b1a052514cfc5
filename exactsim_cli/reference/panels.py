"""Many integrals at once, each cut at its own breaks so that a Gauss rule sees only smooth pieces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats, Ints

RowFunction = Callable[[Ints, Floats], Floats]
AT_ZERO = np.zeros(1)


@dataclass(frozen=True)
class Panels:
    """Intervals (low, high), each part of the integral numbered `row`."""

    row: Ints
    low: Floats
    high: Floats

    @classmethod
    def repeated(cls, edges: Floats, rows: int) -> "Panels":
        row = np.repeat(np.arange(rows), len(edges) - 1)
        return cls(row, np.tile(edges[:-1], rows), np.tile(edges[1:], rows))

    def cut_where(self, function: RowFunction, levels: Floats) -> "Panels":
        """Cut wherever function(row, u) crosses one of the ascending `levels`."""
        margin = 1e-11 * (self.high - self.low)  # the function may jump at an earlier cut
        low, high = self.low + margin, self.high - margin
        at_low, at_high = function(self.row, low), function(self.row, high)
        first, last = np.sort([np.searchsorted(levels, at_low), np.searchsorted(levels, at_high)], axis=0)
        counts = np.where(np.isfinite(at_low + at_high), last - first, 0)
        panel = np.repeat(np.arange(len(counts)), counts)
        if not len(panel):
            return self
        level = levels[first[panel] + np.arange(len(panel)) - (np.cumsum(counts) - counts)[panel]]
        row = self.row[panel]
        cuts = _solve(
            lambda u: function(row, u) - level,
            (low[panel], at_low[panel] - level),
            (high[panel], at_high[panel] - level),
        )
        owner = np.concatenate([np.arange(len(counts)), panel])
        starts = np.concatenate([self.low, np.clip(cuts, low[panel], high[panel])])
        order = np.lexsort((starts, owner))
        owner, starts = owner[order], starts[order]
        is_last = np.append(owner[1:] != owner[:-1], True)
        return Panels(self.row[owner], starts, np.where(is_last, self.high[owner], np.roll(starts, -1)))


def _solve(
    function: Callable[[Floats], Floats], one_end: tuple[Floats, Floats], other_end: tuple[Floats, Floats]
) -> Floats:
    """Bracketed roots by the Illinois variant of false position."""
    (kept, at_kept), (newest, at_newest) = one_end, other_end
    tolerance = 1e-11 * np.abs(newest - kept) + 4 * np.spacing(np.abs(newest))
    for _ in range(50):
        step = np.nan_to_num(at_newest / (at_newest - at_kept)) * (kept - newest)
        if np.all(np.abs(step) <= tolerance):
            break
        at_guess = function(newest + step)
        crossed = (at_guess > 0) != (at_newest > 0)
        kept, at_kept = np.where(crossed, newest, kept), np.where(crossed, at_newest, at_kept / 2)
        newest, at_newest = newest + step, at_guess
    return newest
