"""Elementary functions as plain arithmetic, so that a loop over them runs in vector registers.

`exp` and `log` are good to two units in the last place.
"""

import math

import numpy as np

from exactsim_cli.compiled.instructions import bits_of, from_bits, multiply_add
from exactsim_cli.compiled.jit import inlined

# Adding this rounds a number to a whole one, which then stands in the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_BIAS, _FRACTION_BITS = 1023, 52
# The first part has few enough bits that its multiples are exact.
_LOG_2 = math.floor(math.log(2) * 2**32) / 2**32, 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10, 0, -1))


@inlined
def _two_to(rounded: float) -> float:
    """2^k, from k + _ROUNDER."""
    return from_bits((bits_of(rounded) + _BIAS) << _FRACTION_BITS)


@inlined
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    """The coefficients start with that of the highest power."""
    total = 0.0
    for index, coefficient in enumerate(coefficients):
        total = multiply_add(total, x, coefficient) if index else coefficient
    return total


@inlined
def exp(x: float) -> float:
    """With x = k log 2 + r and |r| < 0.35, it is 2^k times Taylor's series at r, whose rest is below 1e-17."""
    x = min(max(x, -800.0), 800.0)
    k = multiply_add(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = multiply_add(k, -_LOG_2[1], multiply_add(k, -_LOG_2[0], x))
    half = multiply_add(k, 0.5, _ROUNDER)  # two factors, so that it overflows and underflows as it should
    return _horner(_EXP_SERIES, r) * _two_to(half) * _two_to(k - (half - _ROUNDER) + _ROUNDER)


@inlined
def log(x: float) -> float:
    """With x = 2^k m and m within sqrt(2) of 1, it is k log 2 + 2 atanh((m - 1) / (m + 1)).

    Only for 1e-307 < x < 1e308.
    """
    biased = (bits_of(x) + (bits_of(1.0) - bits_of(math.sqrt(0.5)))) >> _FRACTION_BITS & 2047
    k = from_bits(bits_of(_ROUNDER) + biased) - (_ROUNDER + _BIAS)
    m = from_bits(bits_of(x) - ((biased - _BIAS) << _FRACTION_BITS))
    s = (m - 1) / (m + 1)
    # 2 s = (m - 1) (1 - s), whose larger part is exact.
    rest = s * (s * s * _horner(_ATANH_SERIES, s * s) - (m - 1)) + k * _LOG_2[1]
    return multiply_add(k, _LOG_2[0], m - 1 + rest)


@inlined
def log_from_below(x: float) -> float:
    """Within 0.06 of log x and never above it: the bits of a double follow the chords between powers of 2."""
    shifted = from_bits(bits_of(2.0**52) | int(np.uint64(bits_of(x)) >> np.uint64(32))) - (
        2.0**52 + _BIAS * 2**20 + 1
    )
    return shifted * (math.log(2) / 2**20)


@inlined
def nearest_whole(x: float) -> int:
    """round(x) for 0 <= x < 2^31, by instructions that AVX2 has."""
    return bits_of(x + _ROUNDER) & 0xFFFFFFFF
