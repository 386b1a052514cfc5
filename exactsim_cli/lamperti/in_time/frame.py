"""A moving frame from which a drift that depends on time looks steadier. It bears only on speed.

A term m(v) in alpha adds m' y to phi, which makes bands short. From a frame at g(v) with g' = m - c - k g, a drift
m(v) - k y does not depend on time at all, whatever the constant c. So k is the typical pull of the drift near x0.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.chebyshev import POINTS, integral_of, series_of
from exactsim_cli.expressions.tree import Expr, evaluate, substitute
from exactsim_cli.lamperti.in_time.clock import Clock
from exactsim_cli.lamperti.in_time.form import ClockedForm

# A frame is judged at this many times.
_PROBES = 512
# It may move this many standard deviations of the horizon, and pull back this many times within it.
_FARTHEST, _MOST_PULL = 3.0, 200.0


@dataclass(frozen=True)
class Frame:
    """g' = push - pull * g, with g(0) = 0."""

    push: Expr  # in t
    push_change: Expr  # its derivative in v
    pull: float

    def is_resolved(self, clock: Clock) -> Bools:
        """For each slab, whether it is short enough for `motion`."""
        return self.pull * np.diff(clock.edges) <= 0.5

    def motion(self, clock: Clock, times: Floats) -> tuple[Floats, Floats, Floats]:
        """g, g' and g'' at these times, a row for each slab. By an integrating factor."""
        slabs, lengths = np.arange(len(times))[:, None], np.diff(clock.edges)
        factors = np.exp(self.pull * lengths[:, None] * (POINTS + 1) / 2)
        within, whole = integral_of(
            evaluate(self.push, {"t": clock.times_in(slabs, POINTS)}) * factors, clock.edges
        )
        starts = _relaxed(whole, np.exp(-self.pull * lengths))
        shares = chebyshev.chebval(
            2 * (times - clock.times[:-1, None]) / np.diff(clock.times)[:, None] - 1,
            clock.series.T[..., None],
            False,
        )
        place = chebyshev.chebval(shares, series_of((starts[:, None] + within) / factors).T[..., None], False)
        speed = evaluate(self.push, {"t": times}) - self.pull * place
        return np.asarray(place, float), speed, evaluate(self.push_change, {"t": times}) - self.pull * speed


def _relaxed(pushes: Floats, decays: Floats) -> Floats:
    """From 0, each value is the last plus its push, times its decay."""
    values = [0.0]
    for push, decay in zip(pushes[:-1].tolist(), decays.tolist(), strict=False):
        values.append((values[-1] + push) * decay)
    return np.array(values)


def helpful_frame(form: ClockedForm, horizon: float, least_gain: float) -> Frame | None:
    """The frame, if phi would vary with time much less from there.

    Without it, the change of the drift times a typical move must add up to `least_gain` over the horizon.
    """
    x0, times = form.model.x0, (np.arange(_PROBES) + 0.5) * horizon / _PROBES
    slope = form.beta_x / form.rho
    pace, push, change, rho, own_slope = (
        evaluate(part, {"t": times, "x": x0}) for part in (form.pace, form.beta, form.beta_v, form.rho, slope)
    )
    with np.errstate(all="ignore"):
        steps = pace * horizon / _PROBES
        spread = np.sqrt(1 / (1 / steps.sum() + 2 * np.abs(own_slope).mean()))
        slopes = evaluate(slope, {"t": times, "x": x0 + spread / rho * np.linspace(-1.5, 1.5, 7)[:, None]})
        pull = max(float(-np.median(slopes)), 0.0)
        if not (np.isfinite(slopes).all() and pull * steps.sum() <= _MOST_PULL):
            return None
        decays = np.exp(-pull * steps)
        places = [_relaxed(part * steps, decays) for part in (push, np.ones(_PROBES))]
        speeds = push - pull * places[0], 1 - pull * places[1]
        # c makes the frame as slow as it can be.
        constant = float(np.sum(speeds[0] * speeds[1] * steps) / np.sum(speeds[1] ** 2 * steps))
        unsteadiness = np.abs(slopes + pull).mean(axis=0) * np.abs(speeds[0] - constant * speeds[1])
        is_near = np.abs(places[0] - constant * places[1]).max() < _FARTHEST * np.sqrt(steps.sum())
        left, whole = np.sum(unsteadiness * steps), np.sum(np.abs(change) * steps)
        if not (is_near and 5 * left < whole and whole * spread > least_gain):
            return None
    return Frame(substitute(form.beta, {"x": x0}) - constant, substitute(form.beta_v, {"x": x0}), pull)
