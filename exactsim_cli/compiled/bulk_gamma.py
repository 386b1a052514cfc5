"""Batches of Gamma(shape + Poisson(mean)) variates, less their means, drawn in vector registers."""

import math

import numpy as np

from exactsim_cli.compiled.batches import Reals
from exactsim_cli.compiled.bulk_random import fill_exponential, fill_normal, lowest_mark
from exactsim_cli.compiled.distributions import centred_poisson, gamma_offset, log_acceptance
from exactsim_cli.compiled.elementary import exp
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.compiled.random import Rng, exponential
from exactsim_cli.compiled.structs import Struct


class Gammas(Struct):
    """The first two fields are given, and the third is drawn. The others are working memory."""

    shape: Reals
    mean: Reals
    excess: Reals
    left: Reals  # the shape of the plain gamma variate that remains to be drawn
    noise: Reals
    surprise: Reals
    offset: Reals


@compiled
def draw_gammas(rng: Rng, batch: Gammas, count: int) -> None:
    """Fill in `excess`. It keeps its digits however large the shape and the mean are."""
    _take_out_counts(rng, batch, count)
    _draw_offsets(rng, batch, count)
    smalls = 0
    for i in range(count):
        smalls += batch.left[i] < 1
    fill_exponential(rng, batch.surprise, count if smalls else 0)
    for i in range(count if smalls else 0):
        # A shape k below 1 is drawn as k + 1, times a uniform variate to the power 1 / k.
        shape, offset = batch.left[i], batch.offset[i]
        small = (shape + 2 / 3 + offset) * exp(-batch.surprise[i] / shape) - shape
        batch.offset[i] = small + 1 / 3 if shape < 1 else offset
    for i in range(count):
        batch.excess[i] += batch.offset[i] - 1 / 3


@compiled
def _take_out_counts(rng: Rng, batch: Gammas, count: int) -> None:
    """Above a shape of 1/2 no count is needed: the variate is (sqrt(mean) + Z / sqrt 2)^2 + Gamma(shape - 1/2)."""
    fill_normal(rng, batch.noise, count)
    smalls = 0
    for i in range(count):
        z, smalls = batch.noise[i], smalls + (batch.shape[i] <= 0.5)
        batch.excess[i] = z * (math.sqrt(2 * batch.mean[i]) + z / 2) - 0.5
        batch.left[i] = batch.shape[i] - 0.5
    # The counts are those of one Poisson process on the means laid end to end, so most cost no variate.
    clock = exponential(rng) if smalls else 0.0
    for i in range(count if smalls else 0):
        if batch.shape[i] <= 0.5:
            batch.left[i], batch.excess[i], clock = batch.shape[i], -batch.mean[i], clock - batch.mean[i]
            if clock < 0:
                arrivals = 1 + centred_poisson(rng, -clock)[0]
                batch.left[i], batch.excess[i] = batch.shape[i] + arrivals, arrivals - batch.mean[i]
                clock = exponential(rng)


@compiled
def _draw_offsets(rng: Rng, batch: Gammas, count: int) -> None:
    """`gamma_offset` for each. Minus `log_acceptance` is at most 3 centre e^4 / 4 min(1, 1 + e), which settles most."""
    fill_normal(rng, batch.noise, count)
    fill_exponential(rng, batch.surprise, count)
    one = np.uint64(1)
    for start in range(0, count, 64):
        doubtful = np.uint64(0)
        for k in range(min(64, count - start)):
            i = np.uint64(start + k)
            centre = batch.left[i] + (2 / 3 if batch.left[i] < 1 else -1 / 3)
            e = batch.noise[i] / (3 * math.sqrt(centre))
            batch.offset[i] = centre * e * (3 + e * (3 + e))
            is_sure = 4 * batch.surprise[i] * min(1.0, 1 + e) > 3 * centre * (e * e) * (e * e)
            doubtful |= np.uint64(not is_sure) << np.uint64(k)
        while doubtful:
            k, doubtful = lowest_mark(doubtful), doubtful & (doubtful - one)
            i = np.uint64(start + k)
            centre = batch.left[i] + (2 / 3 if batch.left[i] < 1 else -1 / 3)
            e = batch.noise[i] / (3 * math.sqrt(centre))
            if not (e > -1 and -batch.surprise[i] < log_acceptance(centre, e)):
                batch.offset[i] = gamma_offset(rng, centre)
