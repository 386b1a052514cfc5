"""Uniform, normal and exponential variates that inline into kernels.

The generator is NumPy's SFC64, word for word. NumPy's own methods are reached through a function pointer,
which stops the compiler from keeping anything in registers across a draw.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, inlined

# SFC64's three words and its counter, then the count of words that were not themselves a variate.
Rng = NDArray[np.uint64]
_COUNTER, _SPENT = 3, 4
_LAYERS = 256


def make_rng(seed: np.random.SeedSequence) -> Rng:
    state = np.random.SFC64(seed).state["state"]["state"]
    return np.append(state, state[_COUNTER])


def total_variates(rng: Rng) -> int:
    """`variates_drawn`, for Python."""
    return int(rng[_COUNTER] - rng[_SPENT])


@inlined
def variates_drawn(rng: Rng) -> int:
    """How many uniform, normal and exponential variates this generator has given."""
    return int(np.int64(rng[_COUNTER] - rng[_SPENT]))


@inlined
def word(rng: Rng) -> np.uint64:
    a, b, c, counter = rng[0], rng[1], rng[2], rng[_COUNTER]
    result = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    rng[_COUNTER] = counter + np.uint64(1)
    return result


@inlined
def uniform(rng: Rng) -> float:
    """Uniform on (0, 1); never 0 or 1."""
    return (float(np.int64(word(rng) >> np.uint64(12))) + 0.5) * 2.0**-52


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


# The tail starts at which 256 equal layers end exactly at the mode.
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013104972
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
def _normal_candidate(rng: Rng) -> tuple[np.uint64, float]:
    bits = word(rng)
    layer = bits & np.uint64(_LAYERS - 1)
    return layer, (float(np.int64(bits) >> 11) + 0.5) * 2.0**-52 * NORMAL_WIDTHS[layer]


@inlined
def _exponential_candidate(rng: Rng) -> tuple[np.uint64, float]:
    bits = word(rng)
    layer = bits & np.uint64(_LAYERS - 1)
    return layer, (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52 * EXPONENTIAL_WIDTHS[layer]


@inlined
def normal(rng: Rng) -> float:
    layer, x = _normal_candidate(rng)
    return x if abs(x) < NORMAL_WIDTHS[layer + np.uint64(1)] else _normal_outside_core(rng, layer, x)


@inlined
def exponential(rng: Rng) -> float:
    layer, x = _exponential_candidate(rng)
    return x if x < EXPONENTIAL_WIDTHS[layer + np.uint64(1)] else _exponential_outside_core(rng, layer, x)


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
            layer, x = _normal_candidate(rng)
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
        layer, x = _exponential_candidate(rng)
    rng[_SPENT] += rng[_COUNTER] - before
    return x
