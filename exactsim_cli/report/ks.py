"""Kolmogorov-Smirnov tests that allow for atoms."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import kolmogorov

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.reference.lookup import TerminalLaw
from exactsim_cli.report.checks import FEWEST_TO_CHECK, MOST_REFERENCE_ERROR

_STRIDE = 32
_POINT_ROUNDING = 1e-12


@dataclass(frozen=True)
class KsTest:
    """The largest gap between two CDFs, and its p-value."""

    statistic: float
    p_value: float
    samples: int
    reference_source: str


def against_law(sample: Floats, law: TerminalLaw) -> KsTest:
    """Test a sample against its true law, whose own numerical error is not held against it.

    With an atom the p-value is conservative.
    """
    ordered = np.sort(sample)
    count = len(ordered)
    # Where the whole sample is one number but for rounding, the law's own arithmetic counts too.
    is_point = ordered[-1] / 2 - ordered[0] / 2 <= _POINT_ROUNDING * abs(ordered[0])

    def slack(x: Floats) -> Floats:
        """A sample is a real number rounded to a float."""
        return 4 * np.spacing(np.abs(x)) + 1e-300 + is_point * _POINT_ROUNDING * np.abs(x)

    above = _largest(
        lambda i: law.cdf(ordered[i] + slack(ordered[i])), count, lambda i, cdf: (i + 1) / count - cdf
    )
    below = _largest(
        lambda i: law.cdf_left(ordered[i] - slack(ordered[i])), count, lambda i, cdf: cdf - i / count
    )
    statistic = max(above, below, 0.0)
    return KsTest(statistic, _p_value(max(statistic - law.error, 0.0), count), count, law.source)


def weakness(test: KsTest, law: TerminalLaw) -> str | None:
    """Why a test against this law could miss a large error, if it could."""
    if test.samples < FEWEST_TO_CHECK and not any(mass == 1 for _, mass in law.atoms):
        return "there are too few paths"
    if law.error * math.sqrt(test.samples) > MOST_REFERENCE_ERROR:
        return "the law's own error is not small against the noise"
    return None


def _largest(cdf_at: Callable[[Ints], Floats], count: int, gap: Callable[[Ints, Floats], Floats]) -> float:
    """The largest gap at any rank. A CDF is costly and monotone, so most ranks are ruled out by neighbours."""
    coarse = np.append(np.arange(0, count, _STRIDE), count - 1)
    gaps = gap(coarse, cdf_at(coarse))
    promising = coarse[:-1][np.maximum(gaps[:-1], gaps[1:]) + _STRIDE / count >= gaps.max()]
    fine = np.minimum(promising[:, None] + np.arange(_STRIDE), count - 1).ravel()
    return float(np.max(gap(fine, cdf_at(fine)), initial=gaps.max()))


def between_samples(a: Floats, b: Floats) -> KsTest:
    """Test whether `a` has the law of the exact sample `b`."""
    a, b = np.sort(a), np.sort(b)
    points = np.concatenate([a, b])
    gaps = np.searchsorted(a, points, "right") / len(a) - np.searchsorted(b, points, "right") / len(b)
    statistic = float(np.abs(gaps).max())
    return KsTest(statistic, _p_value(statistic, len(a) * len(b) / len(points)), len(a), "exact sample")


def _p_value(statistic: float, size: float) -> float:
    """Kolmogorov's limit law, with Stephens's correction for small samples."""
    root = math.sqrt(size)
    return float(kolmogorov((root + 0.12 + 0.11 / root) * statistic))
