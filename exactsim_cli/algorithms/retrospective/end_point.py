"""The end of Beskos and Roberts's biased Brownian motion: density proportional to exp(A(w) - (w - y)^2 / 2h)."""

import math

from exactsim_cli.compiled.jit import inlined
from exactsim_cli.compiled.random import Rng, normal, uniform
from exactsim_cli.errors import RunError

_BREACH = "the drift broke its certified bound, so the samples would be biased; please report this config"


@inlined
def propose_move(rng: Rng, slopes: tuple[float, float], step: float) -> float:
    """A move d from the envelope exp(a d) + exp(b d), times the normal density: a mixture of two normals.

    With A' >= a below the start and A' <= b above it, the envelope covers exp(A(y + d) - A(y)).
    """
    a, b = slopes
    drift = a if uniform(rng) * (1 + math.exp((b - a) * (b + a) * step / 2)) < 1 else b
    return drift * step + math.sqrt(step) * normal(rng)


@inlined
def accepts_move(rng: Rng, slopes: tuple[float, float], move: float, gain: float) -> bool:
    """The rejection step that goes with `propose_move`. `gain` is A(y + move) - A(y)."""
    envelope = math.exp(slopes[0] * move - gain) + math.exp(slopes[1] * move - gain)
    if not envelope > 1 - 1e-9:
        raise RunError(_BREACH)
    return uniform(rng) * envelope < 1
