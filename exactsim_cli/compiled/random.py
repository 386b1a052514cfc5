"""Uniform, normal and exponential variates that inline into kernels.

The generator is NumPy's SFC64, word for word. NumPy's own methods are reached through a function pointer,
which stops the compiler from keeping anything in registers across a draw.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.instructions import bits_of, from_bits, multiply_add
from exactsim_cli.compiled.jit import compiled, inlined

# SFC64's three words and its counter; what to take from the counter to get the number of variates; and from
# BULK_START the same four words for each of the BULK generators of bulk_random.py, and room for their BULK_WORDS words.
Rng = NDArray[np.uint64]
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_COUNTER, _SPENT = 3, 4
BULK_START, BULK, BULK_WORDS = 8, 32, 128
_LAYERS = 1024


def make_rng(seed: np.random.SeedSequence) -> Rng:
    """The state of the generators for one block of paths."""
    generator = np.random.SFC64(seed)
    rng = np.zeros(BULK_START + 4 * BULK + BULK_WORDS, np.uint64)
    rng[BULK_START : BULK_START + 3 * BULK] = generator.random_raw(3 * BULK)
    rng[:_SPENT] = generator.state["state"]["state"]
    rng[_SPENT] = rng[_COUNTER]
    return rng


def total_variates(rng: Rng) -> int:
    """`variates_drawn`, for Python."""
    return (int(rng[_COUNTER]) - int(rng[_SPENT])) % 2**64


@inlined
def variates_drawn(rng: Rng) -> int:
    """How many uniform, normal and exponential variates this generator has given."""
    return int(np.int64(rng[_COUNTER] - rng[_SPENT]))


@inlined
def count_variates(rng: Rng, count: int) -> None:
    """Add variates drawn by other generators to this one's count."""
    rng[_SPENT] -= np.uint64(count)


@inlined
def advance(state: State) -> tuple[np.uint64, State]:
    """One step of SFC64: 64 random bits and the next state."""
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits, counter + np.uint64(1))


@inlined
def word(rng: Rng) -> np.uint64:
    bits, (rng[0], rng[1], rng[2], rng[_COUNTER]) = advance((rng[0], rng[1], rng[2], rng[_COUNTER]))
    return bits


@inlined
def _from_one_to_two(bits: np.uint64) -> float:
    """The top 52 bits after the point of a 1. AVX2 has no conversion of whole numbers to reals."""
    return from_bits(int(np.int64(bits >> np.uint64(12))) | bits_of(1.0))


@inlined
def unit(bits: np.uint64) -> float:
    """The top 52 bits as a number in (0, 1); never 0 or 1."""
    return _from_one_to_two(bits) - (1 - 2.0**-53)


@inlined
def uniform(rng: Rng) -> float:
    return unit(word(rng))


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], tail_start: float, tail_area: float
) -> tuple[Floats, Floats]:
    """Widths and heights of layers of equal area under a falling density (Marsaglia and Tsang, 2000)."""
    area = tail_start * density(tail_start) + tail_area
    widths = [area / density(tail_start), tail_start]
    for _ in range(_LAYERS - 2):
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


# The tail starts at which 1024 equal layers end exactly at the mode.
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 4.038849846109504, 9.256164544265543
NORMAL_WIDTHS, NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda height: math.sqrt(-2 * math.log(height)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)
EXPONENTIAL_WIDTHS, EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda height: -math.log(height), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)


@inlined
def normal_candidate(bits: np.uint64) -> tuple[np.uint64, float, bool]:
    """A layer, a point in it, and whether that is in the core that needs no further test."""
    layer = bits & np.uint64(_LAYERS - 1)
    x = multiply_add(_from_one_to_two(bits) - 1.5, 2.0, 2.0**-52) * NORMAL_WIDTHS[layer]
    return layer, x, abs(x) < NORMAL_WIDTHS[layer + np.uint64(1)]


@inlined
def exponential_candidate(bits: np.uint64) -> tuple[np.uint64, float, bool]:
    layer = bits & np.uint64(_LAYERS - 1)
    x = unit(bits) * EXPONENTIAL_WIDTHS[layer]
    return layer, x, x < EXPONENTIAL_WIDTHS[layer + np.uint64(1)]


@inlined
def normal_from(rng: Rng, bits: np.uint64) -> float:
    layer, x, in_core = normal_candidate(bits)
    return x if in_core else _normal_outside_core(rng, layer, x)


@inlined
def exponential_from(rng: Rng, bits: np.uint64) -> float:
    layer, x, in_core = exponential_candidate(bits)
    return x if in_core else _exponential_outside_core(rng, layer, x)


@inlined
def normal(rng: Rng) -> float:
    return normal_from(rng, word(rng))


@inlined
def exponential(rng: Rng) -> float:
    return exponential_from(rng, word(rng))


@inlined
def _in_wedge(rng: Rng, heights: Floats, layer: np.uint64, density: float) -> bool:
    floor, ceiling = heights[layer], heights[layer + np.uint64(1)]
    return floor + uniform(rng) * (ceiling - floor) < density


@compiled
def _normal_outside_core(rng: Rng, layer: np.uint64, x: float) -> float:
    before = rng[_COUNTER]
    while abs(x) >= NORMAL_WIDTHS[layer + np.uint64(1)]:
        if layer == 0:
            excess = -math.log(uniform(rng)) / _NORMAL_TAIL
            if -2 * math.log(uniform(rng)) > excess * excess:
                x = math.copysign(_NORMAL_TAIL + excess, x)
                break
        elif _in_wedge(rng, NORMAL_HEIGHTS, layer, math.exp(-x * x / 2)):
            break
        else:
            layer, x, _ = normal_candidate(word(rng))
    rng[_SPENT] += rng[_COUNTER] - before
    return x


@compiled
def _exponential_outside_core(rng: Rng, layer: np.uint64, x: float) -> float:
    before = rng[_COUNTER]
    while x >= EXPONENTIAL_WIDTHS[layer + np.uint64(1)]:
        if layer == 0:
            x = _EXPONENTIAL_TAIL - math.log(uniform(rng))
            break
        if _in_wedge(rng, EXPONENTIAL_HEIGHTS, layer, math.exp(-x)):
            break
        layer, x, _ = exponential_candidate(word(rng))
    rng[_SPENT] += rng[_COUNTER] - before
    return x
