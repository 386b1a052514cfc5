"""Means and standard errors that merge across blocks without losing digits, anywhere in double range."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats, Ints

# Values of a size between these can be squared and summed as they are.
_SMALL, _LARGE = 1e-100, 1e100


def unit_for(size: float) -> float:
    """A power of two by which to divide numbers of this size before squaring them. It is 1 for ordinary sizes."""
    if _SMALL < size < _LARGE or not 0 < size < math.inf:
        return 1.0
    return math.ldexp(1.0, math.frexp(size)[1] - 1)


@dataclass(frozen=True)
class Moments:
    """What is kept of a sample in order to give its mean and standard error.

    `squares` sums squared deviations from the mean. `stratified_variance` is the variance of the sum, for values
    that were drawn in strata. Both are in multiples of `unit` squared, so that they neither underflow nor overflow.
    `not_finite` counts values that are NaN or infinite.
    """

    count: int = 0
    mean: float = 0.0
    squares: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    not_finite: int = 0
    stratified_variance: float | None = None
    unit: float = 1.0

    @classmethod
    def of(cls, values: Floats, strata: Ints | None = None) -> "Moments":
        least, most = float(values.min()), float(values.max())
        if not (math.isfinite(least) and math.isfinite(most)):
            return cls(len(values), not_finite=int(np.count_nonzero(~np.isfinite(values))))
        unit = unit_for(max(-least, most))
        if unit != 1:
            values = values / unit
        mean = least / unit if least == most else float(values.sum()) / len(values)
        deviations = values - mean
        squares = float(np.einsum("i,i", deviations, deviations))
        stratified = None if strata is None else _variance_of_sum(deviations, strata)
        return cls(len(values), mean * unit, squares, least, most, 0, stratified, unit)

    @classmethod
    def of_equal(cls, value: float, count: int) -> "Moments":
        """Of one value, this many times."""
        value = float(value)
        return cls(
            count, value, 0.0, value, value, count * (not math.isfinite(value)), None, unit_for(abs(value))
        )

    def stretched(self, origin: float, factor: float) -> "Moments":
        """Of the values moved away from `origin` by a factor above 1."""
        mean, least, most = (
            origin + (value - origin) * factor for value in (self.mean, self.least, self.most)
        )
        unit = unit_for(max(-least, most))
        squares = self.squares * (factor * (self.unit / unit)) ** 2 if self.squares else 0.0
        return replace(self, mean=mean, squares=squares, least=least, most=most, unit=unit)

    def __add__(self, other: "Moments") -> "Moments":
        """The moments of both samples together, by Chan, Golub and LeVeque's update."""
        if not (self.count and other.count):
            return self if self.count else other
        least, most = min(self.least, other.least), max(self.most, other.most)
        unit = unit_for(max(-least, most))

        def total(ours: float, theirs: float) -> float:
            # A sample of zeros has the unit 1, whose ratio to a tiny unit can be infinite.
            a, b = self.unit / unit if ours else 0.0, other.unit / unit if theirs else 0.0
            return ours * a * a + theirs * b * b

        count, shift = self.count + other.count, other.mean / unit - self.mean / unit
        stratified = self.stratified_variance is not None or other.stratified_variance is not None
        return Moments(
            count,
            (self.mean / unit + shift * (other.count / count)) * unit,
            total(self.squares, other.squares) + shift * shift * (self.count * other.count / count),
            least,
            most,
            self.not_finite + other.not_finite,
            total(self.variance_of_sum, other.variance_of_sum) if stratified else None,
            unit,
        )

    @property
    def size(self) -> float:
        """The largest absolute value."""
        return max(-self.least, self.most)

    @property
    def variance_of_sum(self) -> float:
        """In multiples of `unit` squared."""
        if self.stratified_variance is not None:
            return self.stratified_variance
        return self.squares * (self.count / max(self.count - 1, 1))

    @property
    def std_error(self) -> float:
        root = math.sqrt(self.variance_of_sum)
        return max(root / self.count * self.unit, math.ulp(0.0)) if root else 0.0

    @property
    def largest_share(self) -> float:
        """The share of all squared deviation that is due to the single most extreme value."""
        extreme = max(abs(self.offset(self.least)), abs(self.offset(self.most)))
        return extreme * extreme / self.squares if self.squares > 0 else 0.0

    def offset(self, origin: float) -> float:
        """The mean less `origin`, in multiples of `unit`."""
        return self.mean / self.unit - origin / self.unit

    def effective_count(self, origin: float = 0.0) -> float:
        """How many equal values would carry as much information: (sum of v)^2 / (sum of v^2), v = value - origin.

        This is Kish's effective sample size. If every v is 0 or c, it is the number that are c.
        """
        offset = self.offset(origin)
        power = self.squares + self.count * offset * offset
        return (self.count * offset) ** 2 / power if power > 0 else 0.0


@dataclass(frozen=True)
class Scramblings:
    """The means of independent groups of paths, each of which counts as the square of its size."""

    number: int = 0
    means: Moments = Moments()

    def with_one(self, group: Moments) -> "Scramblings":
        means = self.means + Moments.of_equal(group.mean, group.count**2)
        return Scramblings(self.number + bool(group.count), means)

    def variance_of_sum(self, whole: Moments) -> float:
        """Of all their paths, in the unit of those: the sum over the groups of (size * (mean - whole mean))^2."""
        squares = self.means.squares + self.means.count * self.means.offset(whole.mean) ** 2
        return squares * (self.means.unit / whole.unit) ** 2 * self.number / max(self.number - 1, 1)


def root_mean_square(values: Floats) -> float:
    """The square root of the mean square, whatever the size of the values."""
    return math.hypot(*(values / math.sqrt(len(values))))


def _variance_of_sum(values: Floats, strata: Ints) -> float:
    sizes = np.bincount(strata)
    within = values - (np.bincount(strata, values) / sizes)[strata]
    return float((np.bincount(strata, within * within) * sizes / (sizes - 1)).sum())
