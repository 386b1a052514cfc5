"""Values and bounds of a packed curve inside kernels. `place` is where it starts in the array `curves`."""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.instructions import multiply_add, select
from exactsim_cli.compiled.jit import compiled, inlined

_HEADER = 3


@inlined
def _count_up_to(ascending: Floats, start: int, count: int, value: float) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if ascending[start + middle] <= value else (low, middle)
    return low


@compiled
def curve_value(curves: Floats, place: int, at: float) -> float:
    """The same as calling the `Curve`."""
    count, terms, knots = int(curves[place]), int(curves[place + 1]), place + _HEADER
    piece = _count_up_to(curves, knots, count, at)
    offset, row = at - curves[knots + piece - 1] if 0 < piece < count else 0.0, knots + count + piece * terms
    value = at if math.isnan(at) else 0.0
    for power in range(terms - 1, -1, -1):
        value = value * offset + curves[row + power]
    return value


@compiled
def curve_bounds(curves: Floats, place: int, left: float, right: float) -> tuple[float, float]:
    """Bounds on [left, right], by Horner's rule in interval arithmetic on each piece, widened for rounding."""
    count, terms, knots = int(curves[place]), int(curves[place + 1]), place + _HEADER
    impulses, impulse_count = knots + count + (count + 1) * terms, int(curves[place + 2])
    passed = _count_up_to(curves, impulses, impulse_count, right)
    if passed and curves[impulses + passed - 1] >= left:
        return -math.inf, math.inf
    least, most = math.inf, -math.inf
    for piece in range(
        _count_up_to(curves, knots, count, left), _count_up_to(curves, knots, count, right) + 1
    ):
        near = far = 0.0
        if 0 < piece < count:
            start = curves[knots + piece - 1]
            near, far = max(left - start, 0.0), min(right, curves[knots + piece]) - start
        low = high = size = 0.0
        for power in range(terms - 1, -1, -1):
            coefficient = curves[knots + count + piece * terms + power]
            low, high = min(low * near, low * far) + coefficient, max(high * near, high * far) + coefficient
            size = size * far + abs(coefficient)
        rounding = 2e-15 * size if terms > 1 and far > 0 else 0.0
        least, most = min(least, low - rounding), max(most, high + rounding)
    return least, most


@inlined
def last_at_or_below(ascending: Floats, first: int, count: int, value: float) -> int:
    """The last of `count` places from `first` whose entry is at most the value, or else the first.

    It tests three places at a time and has no branch on them, as a round takes no longer than one comparison.
    """
    last = first + count - 1
    while count > 1:
        count, start = (count + 3) >> 2, first
        for probe in range(1, 4):
            place = select(start + probe * count < last, start + probe * count, last)
            first = select(ascending[np.uint64(place)] <= value, place, first)
    return first


@inlined
def polynomial(powers: Floats, at: float) -> float:
    """The polynomial with these 12 coefficients. Estrin's scheme has a shorter chain of dependence than Horner's."""
    square = at * at
    fourth = square * square
    low = multiply_add(multiply_add(powers[3], at, powers[2]), square, multiply_add(powers[1], at, powers[0]))
    middle = multiply_add(
        multiply_add(powers[7], at, powers[6]), square, multiply_add(powers[5], at, powers[4])
    )
    high = multiply_add(
        multiply_add(powers[11], at, powers[10]), square, multiply_add(powers[9], at, powers[8])
    )
    return multiply_add(multiply_add(high, fourth, middle), fourth, low)


@compiled
def polynomial_in_two(powers: Floats, degree: int, first: float, second: float) -> float:
    """The polynomial whose row i, up to `degree`, is a `polynomial` in `second` that multiplies first^i."""
    total = 0.0
    for power in range(degree, -1, -1):
        total = multiply_add(total, first, polynomial(powers[np.uint64(power)], second))
    return total
