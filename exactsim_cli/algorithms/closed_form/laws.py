"""One exact step of OU, GBM and CIR, with the discount over it given its two ends.

Everything is written in terms that stay accurate as kappa, sigma or the step goes to zero.
"""

import math

from exactsim_cli.compiled.distributions import gamma, poisson
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, normal

_GAUSS_OFFSET = math.sqrt(0.15)


@inlined
def decayed_time(kappa: float, duration: float) -> float:
    """The integral of exp(-kappa t) up to the duration."""
    exponent = kappa * duration
    return -math.expm1(-exponent) / kappa if abs(exponent) > 1e-17 else duration


@compiled
def _coth_excess(square: float) -> float:
    """(s coth s - 1) / s^2, from s^2."""
    if square > 4:
        return (math.sqrt(square) / math.tanh(math.sqrt(square)) - 1) / square
    fraction = 0.0
    for odd in range(27, 3, -2):
        fraction = square / (odd + fraction)
    return 1 / (3 + fraction)


@compiled
def ou_discount_rates(inflow: float, kappa: float, sigma: float, duration: float) -> tuple[float, float]:
    """(a, b) such that the mean of exp(-integral of X) over a step, given its ends, is exp(-a - b (start + end)).

    For dX = (inflow - kappa X) dt + sigma dW the integral is then normal. With s = kappa t / 2, its mean is
    t (tanh s / s) times the mean of the ends, plus t (1 - tanh s / s) inflow / kappa, and its variance is
    sigma^2 t (1 - tanh s / s) / kappa^2.
    """
    square = (kappa * duration / 2) ** 2
    excess = _coth_excess(square)
    tanh_ratio = 1 / (1 + square * excess)
    return duration**3 * excess * tanh_ratio * (inflow * kappa / 4 - sigma**2 / 8), duration * tanh_ratio / 2


@inlined
def cir_step(rng: Rng, half_degrees: float, scale: float, decayed: float) -> float:
    """The end of a step of CIR: `scale` times a noncentral chi-square.

    `decayed` is the start times exp(-kappa t).
    """
    if half_degrees <= 0.5:
        return cir_step_with_count(rng, half_degrees, scale, decayed)[0]
    return (math.sqrt(decayed) + math.sqrt(scale) * normal(rng)) ** 2 + 2 * scale * gamma(
        rng, half_degrees - 0.5
    )


@inlined
def cir_step_with_count(rng: Rng, half_degrees: float, scale: float, decayed: float) -> tuple[float, float]:
    """The same as a Poisson mixture of gammas. Returns the count too."""
    count = poisson(rng, decayed / (2 * scale))
    return 2 * scale * gamma(rng, half_degrees + count), count


@inlined
def _log_sinh_ratio(square: float) -> float:
    s = math.sqrt(square)
    return s + math.log(-math.expm1(-2 * s) / (2 * s)) if s > 0 else 0.0


@compiled
def cir_discount_rates(kappa: float, sigma: float, duration: float) -> tuple[float, float]:
    """(a, b) such that the discount given the ends and the count N is exp(-a (degrees/2 + 2N) - b (start + end)).

    This is the Laplace transform of the integral of a squared Bessel bridge (Pitman and Yor, 1982) before
    N is summed out, which would take a ratio of Bessel functions. With s^2 going from (kappa t / 2)^2 up by
    sigma^2 t^2 / 2, a is the rise in log(sinh s / s), and b / t is the mean slope of s coth s.
    """
    square, rise = (kappa * duration / 2) ** 2, (sigma * duration) ** 2 / 2
    if rise > 0.02 * (square + math.pi**2):
        top = square + rise
        coth_rise = top * _coth_excess(top) - square * _coth_excess(square)
        return _log_sinh_ratio(top) - _log_sinh_ratio(square), duration * coth_rise / rise
    # The differences would cancel, so integrate the derivatives by Gauss's rule.
    sinh_slope = coth_slope = 0.0
    for offset, weight in ((-_GAUSS_OFFSET, 5 / 18), (0.0, 8 / 18), (_GAUSS_OFFSET, 5 / 18)):
        at = square + rise * (0.5 + offset)
        excess = _coth_excess(at)
        sinh_slope += weight * excess / 2
        coth_slope += weight * (1 - excess - at * excess * excess) / 2
    return rise * sinh_slope, duration * coth_slope
