"""Arrays of variates, from many generators that advance together in vector registers.

Each function fills the first `count` places of `out`.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled import random
from exactsim_cli.compiled.instructions import bits_of
from exactsim_cli.compiled.jit import compiled, inlined, unaliased
from exactsim_cli.compiled.random import BULK, BULK_START, BULK_WORDS, Rng

Places = TypeVar("Places", Floats, Ints)
_WORDS = BULK_START + 4 * BULK


@compiled
def _draw_batch(rng: Rng) -> None:
    """Put BULK_WORDS words at _WORDS. Each generator gives several, so that it is loaded and stored less often."""
    for i in range(BULK):
        a, b, c, counter = BULK_START + i, BULK_START + BULK + i, BULK_START + 2 * BULK + i, _WORDS - BULK + i
        state = rng[a], rng[b], rng[c], rng[counter]
        for turn in range(BULK_WORDS // BULK):
            rng[_WORDS + turn * BULK + i], state = random.advance(state)
        rng[a], rng[b], rng[c], rng[counter] = state


@inlined
def _next_batch(rng: Rng, out: Places, first: int, count: int) -> Places:
    """Draw words for the places of `out` from `first` on, and return as many of those as there are words for."""
    part = out[first : min(first + BULK_WORDS, count)]
    _draw_batch(rng)
    random.count_variates(rng, len(part))
    return part


@unaliased
def fill_words(rng: Rng, out: Ints, count: int) -> None:
    for first in range(0, count, BULK_WORDS):
        part = _next_batch(rng, out, first, count)
        for i in range(len(part)):
            part[i] = rng[_WORDS + i]


@unaliased
def fill_uniform(rng: Rng, out: Floats, count: int) -> None:
    for first in range(0, count, BULK_WORDS):
        part = _next_batch(rng, out, first, count)
        for i in range(len(part)):
            part[i] = random.unit(rng[_WORDS + i])


@unaliased
def fill_normal(rng: Rng, out: Floats, count: int) -> None:
    _fill_by_ziggurat(rng, out, count, random.normal_candidate, random.normal_from)


@unaliased
def fill_exponential(rng: Rng, out: Floats, count: int) -> None:
    _fill_by_ziggurat(rng, out, count, random.exponential_candidate, random.exponential_from)


@inlined
def lowest_mark(marks: np.uint64) -> int:
    """The place of the lowest bit that is set, which is its exponent as a real."""
    return (bits_of(float(marks ^ (marks & (marks - np.uint64(1))))) >> 52) - 1023


@inlined
def _fill_by_ziggurat(
    rng: Rng,
    out: Floats,
    count: int,
    candidate: Callable[[np.uint64], tuple[np.uint64, float, bool]],
    variate_from: Callable[[Rng, np.uint64], float],
) -> None:
    """Candidates are made in vector registers. The few outside the core are marked by bits, and mended afterwards."""
    one = np.uint64(1)
    for first in range(0, count, BULK_WORDS):
        part = _next_batch(rng, out, first, count)
        for start in range(0, len(part), 64):
            words, places, marks = rng[_WORDS + start :], part[start : start + 64], np.uint64(0)
            for i in range(len(places)):
                _, places[i], is_in_core = candidate(words[i])
                marks |= np.uint64(not is_in_core) << np.uint64(i)
            while marks:
                i, marks = lowest_mark(marks), marks & (marks - one)
                places[i] = variate_from(rng, words[i])
