"""Arrays of variates, from many generators that advance together in vector registers."""

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled import random
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import BULK, BULK_START, Rng

_WORDS = BULK_START + 4 * BULK

# Each function fills the first `count` places of `out`, and `count` is at most BULK.


@compiled
def _draw_words(rng: Rng, count: int) -> None:
    for i in range(count):
        a, b, c, counter = (
            BULK_START + i,
            BULK_START + BULK + i,
            BULK_START + 2 * BULK + i,
            BULK_START + 3 * BULK + i,
        )
        rng[_WORDS + i], (rng[a], rng[b], rng[c], rng[counter]) = random.advance(
            (rng[a], rng[b], rng[c], rng[counter])
        )
    random.count_variates(rng, count)


@compiled
def fill_uniform(rng: Rng, out: Floats, count: int) -> None:
    _draw_words(rng, count)
    for i in range(count):
        out[i] = random.unit(rng[_WORDS + i])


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
