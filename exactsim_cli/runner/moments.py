"""Means and standard errors that merge across blocks without losing digits."""

import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats, Ints


@dataclass(frozen=True)
class Moments:
    """`squares` sums squared deviations from the mean. `not_finite` counts values that are NaN or infinite.

    `stratified_variance` is the variance of the sum, for values that were drawn in strata.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    not_finite: int = 0
    stratified_variance: float | None = None

    @classmethod
    def of(cls, values: Floats, strata: Ints | None = None) -> "Moments":
        least, most = float(values.min()), float(values.max())
        if not (math.isfinite(least) and math.isfinite(most)):
            return cls(len(values), not_finite=int(np.count_nonzero(~np.isfinite(values))))
        with np.errstate(over="ignore", invalid="ignore"):
            mean = least if least == most else float(values.mean())
            deviations = values - mean
            squares = float(np.einsum("i,i", deviations, deviations))
            stratified = None if strata is None else _variance_of_sum(deviations, strata)
        return cls(len(values), mean, squares, least, most, 0, stratified)

    def __add__(self, other: "Moments") -> "Moments":
        """Chan, Golub and LeVeque's update."""
        if not self.count:
            return other
        count, shift = self.count + other.count, other.mean - self.mean
        stratified = self.stratified_variance is not None or other.stratified_variance is not None
        return Moments(
            count,
            self.mean + shift * (other.count / count),
            self.squares + other.squares + shift * shift * (self.count * other.count / count),
            min(self.least, other.least),
            max(self.most, other.most),
            self.not_finite + other.not_finite,
            self.variance_of_sum + other.variance_of_sum if stratified else None,
        )

    @property
    def variance_of_sum(self) -> float:
        if self.stratified_variance is not None:
            return self.stratified_variance
        return self.squares * (self.count / max(self.count - 1, 1))

    @property
    def std_error(self) -> float:
        return math.sqrt(self.variance_of_sum) / self.count

    @property
    def largest_share(self) -> float:
        """The share of all squared deviation that is due to the single most extreme value."""
        extreme = max(self.most - self.mean, self.mean - self.least)
        return extreme * extreme / self.squares if self.squares > 0 else 0.0


def _variance_of_sum(values: Floats, strata: Ints) -> float:
    sizes = np.bincount(strata)
    within = values - (np.bincount(strata, values) / sizes)[strata]
    return float((np.bincount(strata, within * within) * sizes / (sizes - 1)).sum())
