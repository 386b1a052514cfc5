"""Arrays of variates, from many generators that advance together in vector registers."""

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled import random
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import BULK, BULK_START, Rng

_WORDS = BULK_START + 4 * BULK

# Each function fills the first `count` places of `out`, and `count` is at most BULK.


@inlined
def _bulk_word(rng: Rng, i: int) -> np.uint64:
    a, b, c, counter = (
        BULK_START + i,
        BULK_START + BULK + i,
        BULK_START + 2 * BULK + i,
        BULK_START + 3 * BULK + i,
    )
    bits, (rng[a], rng[b], rng[c], rng[counter]) = random.advance((rng[a], rng[b], rng[c], rng[counter]))
    return bits


@compiled
def _draw_words(rng: Rng, count: int) -> None:
    """A ziggurat looks up a table and may branch, so only its words are drawn in vector registers."""
    for i in range(count):
        rng[_WORDS + i] = _bulk_word(rng, i)
    random.count_variates(rng, count)


@compiled
def fill_uniform(rng: Rng, out: Floats, count: int) -> None:
    for i in range(count):
        out[i] = random.unit(_bulk_word(rng, i))
    random.count_variates(rng, count)


@compiled
def fill_normal(rng: Rng, out: Floats, count: int) -> None:
    _draw_words(rng, count)
    for i in range(count):
        out[i] = random.normal_from(rng, rng[_WORDS + i])


@compiled
def fill_exponential(rng: Rng, out: Floats, count: int) -> None:
    _draw_words(rng, count)
    for i in range(count):
        out[i] = random.exponential_from(rng, rng[_WORDS + i])
