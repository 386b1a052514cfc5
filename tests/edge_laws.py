"""Problems at edges and thresholds whose law is known, for the tests and for the benchmark at 1e7 paths."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from tests import edge_truths as truth
from tests.support import HALF_LINE, cev, cir, column, custom, ou, simulate


class KnownLaw(NamedTuple):
    """`value` lies between `low` and `high`, at which it may have atoms, and has this CDF between them."""

    model: dict
    horizon: float
    value: str
    cdf: Callable
    low: float
    high: float
    cost: float = 1  # against the usual, by which a test divides its paths


def lazily(build):
    once = functools.cache(build)
    return lambda x: once()(x)


def largest_size_cdf(x, t):
    """Of the maximum of |W| up to t, by the cosine series."""
    n, x = np.arange(1, 200, 2)[:, None], np.maximum(np.atleast_1d(x), 1e-9)
    return (4 / math.pi * (-1.0) ** (n // 2) / n * np.exp(-((n * math.pi / x) ** 2) * t / 8)).sum(axis=0)


def stationary_cdf(drift, volatility, high):
    """From the speed density of a diffusion on (0, high)."""
    x = high * np.linspace(0, 1, 40_001)[1:] ** 10
    log_density = integrate.cumulative_simpson(2 * drift(x) / volatility(x) ** 2 * x, x=np.log(x), initial=0)
    masses = integrate.cumulative_simpson(
        np.exp(log_density) / volatility(x) ** 2 * x, x=np.log(x), initial=0
    )
    return lambda at: np.interp(at, x, masses / masses[-1])


def wall(drift, volatility=1, x0=0.3, domain=HALF_LINE):
    return custom(drift, volatility, x0, domain, boundary="reflect")


def wright_fisher(up, down, x0=0.3):
    return custom(f"{up}*(1 - x) - {down}*x", "sqrt(x*(1 - x))", x0, [0, 1])


def bessel(dimension, x0, **keys):
    return custom(f"{(dimension - 1) / 2}/x", 1, x0, HALF_LINE, **keys)


# A drift times PACE and a volatility times its root give the same process at the time CLOCK.
PACE, CLOCK = "(1 + 0.8*sin(5*t))", 1 + 0.16 * (1 - math.cos(5))
NO_FELLER = (0.04, 0.5, 0.04, 0.4)  # x0, kappa, theta and sigma: the dimension is 1/2
CIR = cir(*NO_FELLER[1:], NO_FELLER[0])
OSCILLATING = custom(0, "where(x < 0, 0.5, 2)", 0)
SWAY = "0.3*sin(4*t)"


def _cir_passage(horizon, level, *parameters):
    return lazily(lambda: truth.cir_passage_cdf(horizon, level, *parameters))


LAWS = {
    "queue": KnownLaw(wall(-1), 2, "x", lambda x: truth.reflected_bm_cdf(x, 2, 0.3, -1), 0, 9),
    "wall, drift away": KnownLaw(
        wall(2, 0.7, 0), 0.5, "x", lambda x: truth.reflected_bm_cdf(x, 0.5, 0, 2, 0.7), 0, 6
    ),
    "wall, in logarithms": KnownLaw(
        wall("-0.1*x", "0.6*x", 1.2, [1, "inf"]),
        1,
        "log(x)",
        lambda x: truth.reflected_bm_cdf(x, 1, math.log(1.2), -0.28, 0.6),
        0,
        6,
    ),
    "wall, OU at its mean": KnownLaw(
        ou(2, 0, 1, 0, domain=["-inf", 0], boundary="reflect"),
        1,
        "-x",
        stats.halfnorm(scale=math.sqrt((1 - math.exp(-4)) / 4)).cdf,
        0,
        5,
    ),
    "two walls": KnownLaw(
        wall(1.5, 1, 0.3, [0, 1]), 0.3, "x", lambda x: truth.two_walls_cdf(x, 0.3, 0.3, 1, 1.5), 0, 1
    ),
    "wall, passage": KnownLaw(
        wall(-0.7),
        3,
        "min(hit_time(1.2), T)",
        lazily(
            lambda: truth.cdf_from_laplace(
                lambda s: truth.reflected_bm_passage_laplace(s, 1.2, 0.3, -0.7), 0.01, 3
            )
        ),
        0,
        3,
    ),
    "wall, maximum": KnownLaw(wall(0, 1, 0), 1, "x_max", lambda x: largest_size_cdf(x, 1), 0, 9, 3),
    "wall, drift in t": KnownLaw(
        wall(f"-1.5*{PACE}", f"sqrt{PACE}"),
        1,
        "x",
        lambda x: truth.reflected_bm_cdf(x, CLOCK, 0.3, -1.5),
        0,
        9,
        2,
    ),
    "wall, maximum in t": KnownLaw(
        wall(0, f"sqrt{PACE}", 0), 1, "x_max", lambda x: largest_size_cdf(x, CLOCK), 0, 9, 10
    ),
    "moving wall": KnownLaw(
        wall("1.2*cos(4*t) - 1", 1, 0.3, [SWAY, "inf"]),
        1,
        "x - 0.3*sin(4)",
        lambda x: truth.reflected_bm_cdf(x, 1, 0.3, -1),
        0,
        9,
        2,
    ),
    "two moving walls": KnownLaw(
        wall("1.2*cos(4*t) + 1.5", 1, 0.3, [SWAY, f"1 + {SWAY}"]),
        0.3,
        "x - 0.3*sin(1.2)",
        lambda x: truth.two_walls_cdf(x, 0.3, 0.3, 1, 1.5),
        0,
        1,
        2,
    ),
    "resets": KnownLaw(
        custom(1.5, 1, 0, ["-inf", 1], boundary=["auto", {"reset": 0.2}]),
        2,
        "x",
        lambda x: truth.reset_bm_cdf(x, 2, 0, 1, 0.2, 1.5),
        -9,
        1,
    ),
    # The last one seen through x = sinh(y), for which there is no transition law.
    "resets, by band_walk": KnownLaw(
        custom(
            "1.5*sqrt(1 + x**2) + x/2",
            "sqrt(1 + x**2)",
            0,
            ["-inf", math.sinh(1)],
            boundary=["auto", {"reset": math.sinh(0.2)}],
        ),
        2,
        "log(x + sqrt(1 + x**2))",
        lambda x: truth.reset_bm_cdf(x, 2, 0, 1, 0.2, 1.5),
        -9,
        1,
        5,
    ),
    "bang-bang": KnownLaw(
        custom("where(x < 0, 1.5, -1.5)", 1, 0.4),
        1,
        "x",
        lambda x: truth.bang_bang_cdf(x, 1, 0.4, 1.5),
        -9,
        9,
    ),
    "bang-bang, repelling": KnownLaw(
        custom("where(x < 3, -1, 1)", 0.8, 3.1),
        1,
        "x - 3",
        lambda x: truth.bang_bang_cdf(x, 1, 0.1, -1, 0.8),
        -9,
        9,
    ),
    "bang-bang in t": KnownLaw(
        custom(f"where(x < 0, 1.5, -1.5)*{PACE}", f"sqrt{PACE}", 0.4),
        1,
        "x",
        lambda x: truth.bang_bang_cdf(x, CLOCK, 0.4, 1.5),
        -9,
        9,
        2,
    ),
    "oscillating": KnownLaw(
        {**OSCILLATING, "x0": 0.5}, 1, "x", lambda x: truth.oscillating_bm_cdf(x, 1, 0.5, 0.5, 2), -5, 20
    ),
    "oscillating, extremes": KnownLaw(
        OSCILLATING, 1, "max(x_max/2, -x_min/0.5)", lambda x: largest_size_cdf(x, 1), 0, 9, 10
    ),
    # y = sign(x) log(1 + |x|) has the drift -sign(y) / 2.
    "kinked volatility": KnownLaw(
        custom(0, "1 + abs(x)", "exp(0.2) - 1"),
        1,
        "where(x < 0, -1, 1)*log(1 + abs(x))",
        lambda y: truth.bang_bang_cdf(y, 1, 0.2, 0.5),
        -9,
        9,
    ),
    "CIR, passage above": KnownLaw(
        CIR, 2, "min(hit_time(0.15), T)", _cir_passage(2, 0.15, *NO_FELLER), 0, 2, 3
    ),
    "CIR, passage to 0": KnownLaw(
        CIR, 2, "min(hit_time(0), T)", lambda t: truth.cir_zero_cdf(t, *NO_FELLER), 0, 2
    ),
    "CIR, minimum": KnownLaw(
        CIR, 0.3, "x_min > 0", lambda x: truth.cir_zero_cdf(0.3, *NO_FELLER) + 0 * x, 0, 1, 10
    ),
    "CIR, absorbed": KnownLaw(
        {**CIR, "boundary": ["absorb", "auto"]},
        2,
        "min(default_time, T)",
        lambda t: truth.cir_zero_cdf(t, *NO_FELLER),
        0,
        2,
    ),
    "CIR on the Feller border": KnownLaw(
        cir(0.5, 0.04, 0.2, 0.04),
        5,
        "min(hit_time(0.1), T)",
        _cir_passage(5, 0.1, 0.04, 0.5, 0.04, 0.2),
        0,
        5,
        3,
    ),
    "CIR in t, passage": KnownLaw(
        cir(f"0.5*{PACE}", 0.04, f"0.4*sqrt{PACE}", 0.04),
        1,
        "min(hit_time(0.15), T) + 0.16*(1 - cos(5*min(hit_time(0.15), T)))",
        _cir_passage(2, 0.15, *NO_FELLER),
        0,
        CLOCK,
        5,
    ),
    "Wright-Fisher": KnownLaw(
        wright_fisher(0.2, 0.1), 0.6, "x", lambda x: truth.jacobi_cdf(x, 0.6, 0.3, 0.2, 0.1), 0, 1, 2
    ),
    "Wright-Fisher from 1": KnownLaw(
        wright_fisher(0.7, 0.3, 1), 0.4, "x", lambda x: truth.jacobi_cdf(x, 0.4, 1, 0.7, 0.3), 0, 1
    ),
    "Bessel, dimension 1.5": KnownLaw(
        bessel(1.5, 0.4), 1, "x", lambda x: truth.bessel_cdf(x, 1, 0.4, 1.5), 0, 10
    ),
    "Bessel from 0, dimension 3": KnownLaw(
        bessel(3, 0), 1, "x", lambda x: truth.bessel_cdf(x, 1, 0, 3), 0, 10
    ),
    "CEV, absorbed": KnownLaw(
        cev(0.7), 8, "min(default_time, T)", lambda t: truth.bessel_zero_cdf(t, 1 / 0.3, -0.4 / 0.3), 0, 8
    ),
    "CEV, reflected": KnownLaw(
        {**cev(0.3, 1, 0.5), "boundary": "reflect"},
        1,
        "x",
        lambda x: truth.reflected_cev_cdf(x, 1, 0.5, 1, 0.3),
        0,
        20,
    ),
    # The last two have no bound on psi. 2 sqrt(x) is reflected Brownian motion with the drift -1 in the first.
    "double square root": KnownLaw(
        custom("0.25 - sqrt(x)", "sqrt(x)", 0.04, HALF_LINE),
        1,
        "2*sqrt(x)",
        lambda x: truth.reflected_bm_cdf(x, 1, 0.4, -1),
        0,
        9,
        20,
    ),
    "CEV with an inflow": KnownLaw(
        cev(0.3, 1, 0.3, 0.5, 3),
        6,
        "x",
        lazily(lambda: stationary_cdf(lambda x: 0.5 - 3 * x, lambda x: x**0.3, 6)),
        0,
        6,
        200,
    ),
}


def evidence(law, paths, bins=40, **keys):
    """z of the mean and p of a chi-square test on bins of about equal chance."""
    grid = law.low + (law.high - law.low) * (np.arange(20_000) + 0.5) / 20_000
    chances = law.cdf(grid)
    cuts = np.unique(
        np.searchsorted(chances, np.linspace(chances[0], chances[-1], bins + 1)).clip(0, len(grid) - 1)
    )
    cuts = cuts[(chances[cuts] > 0.25 / bins) & (chances[cuts] < 1 - 0.25 / bins)]
    result = simulate(law.model, law.horizon, {"v": law.value}, paths, reference="none", **keys)
    mean, expected = result.estimates["v"], paths * np.diff([0, *chances[cuts], 1])
    seen = np.bincount(np.searchsorted(grid[cuts], column(result, "v")), minlength=len(expected))
    # The substitution spreads out an end at which the density is infinite.
    points, weights = special.roots_legendre(2000)
    angles = (points + 1) * math.pi / 2
    area = law.cdf(law.low + (law.high - law.low) * (1 - np.cos(angles)) / 2) @ (weights * np.sin(angles))
    true_mean = law.high - area * (law.high - law.low) * math.pi / 4
    return (mean.value - true_mean) / mean.std_error, stats.chisquare(seen, expected).pvalue
