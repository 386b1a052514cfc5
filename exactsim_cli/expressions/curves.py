"""Curves: functions of one argument that are given by a table, held as piecewise polynomials."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from exactsim_cli.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """A right-continuous piecewise polynomial that is constant before its first knot and from its last.

    Piece i holds from knot i - 1 to knot i. Its row of `powers` is in the distance from knot i - 1, lowest first.
    """

    name: str
    knots: Floats
    powers: Floats
    # For a derivative: where the function itself steps. No finite bound holds on an interval around these.
    impulses: Floats = field(default_factory=lambda: np.empty(0))

    def __call__(self, argument: ArrayLike) -> Floats:
        at = np.asarray(argument, float)
        piece = np.searchsorted(self.knots, at, "right")
        offset = np.clip(at, self.knots[0], self.knots[-1]) - self.knots[np.maximum(piece - 1, 0)]
        value = 0 * offset
        for coefficients in self.powers.T[::-1]:
            value = value * offset + coefficients[piece]
        return value

    @functools.cached_property
    def steps(self) -> Floats:
        """How far the curve jumps at each knot; 0 where that is only rounding."""
        widths = np.diff(self.knots, prepend=self.knots[0])[:, None]
        terms = self.powers[:-1] * widths ** np.arange(self.powers.shape[1])
        steps = self.powers[1:, 0] - terms.sum(axis=1)
        return np.where(np.abs(steps) > 1e-12 * np.abs(terms).sum(axis=1), steps, 0.0)

    @functools.cached_property
    def slope(self) -> "Curve":
        """The derivative between knots."""
        rising = self.powers[:, 1:] * np.arange(1, self.powers.shape[1])
        return Curve(f"{self.name}'", self.knots, rising if rising.size else 0 * self.powers)

    @functools.cached_property
    def slope_with_impulses(self) -> "Curve":
        """`slope`, for interval arithmetic."""
        impulses = np.union1d(self.impulses, self.knots[self.steps != 0])
        return Curve(self.slope.name, self.knots, self.slope.powers, impulses)

    def packed(self) -> Floats:
        """The curve for a kernel: the numbers of knots, terms and impulses, then those three arrays."""
        sizes = [len(self.knots), self.powers.shape[1], len(self.impulses)]
        return np.concatenate([sizes, self.knots, self.powers.ravel(), self.impulses])


@functools.lru_cache(maxsize=64)  # equal tables give one curve, and so equal expressions
def interpolated(name: str, at: Sequence[float], values: Sequence[float], interpolation: str) -> Curve:
    """The curve through points whose `at` is ascending. Both are tuples."""
    knots, heights = np.array(at), np.array(values)
    if interpolation == "step" or len(knots) == 1:
        inner = heights[:-1, None]
    elif interpolation == "linear":
        inner = np.stack([heights[:-1], np.diff(heights) / np.diff(knots)], axis=1)
    else:
        from scipy.interpolate import CubicSpline  # slow to import

        inner = CubicSpline(knots, heights, bc_type="natural").c[::-1].T
    powers = np.pad(inner, ((1, 1), (0, 0)))
    powers[[0, -1], 0] = heights[[0, -1]]
    return Curve(name, knots, powers)
