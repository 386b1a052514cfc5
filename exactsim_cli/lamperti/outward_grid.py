"""Sample points from x0 towards one edge of the domain, as far as floating point goes.

They guide decisions that need no certificate: the class of the edge, and how much to tabulate first.
"""

import math
from dataclasses import dataclass

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.unit_form import UnitForm

POINTS_PER_OCTAVE = 16
_HUGE, _TINY = 1e280, 1e-280
# Closer than this to an edge b, relative to b, x has too few digits left to tell positions apart.
_EDGE_RESOLUTION = 2.0**-44


@dataclass(frozen=True)
class OutwardGrid:
    """The diffusion at points that lead from x0 to one edge.

    `direction` is -1 or 1, and `gaps[i]` is the distance in y from point i to point i + 1.
    """

    direction: int
    edge: float
    x: Floats
    gaps: Floats
    outward_drift: Floats
    phi: Floats

    @property
    def distance(self) -> Floats:
        """In y, from x0 to each point."""
        return np.concatenate([[0.0], np.cumsum(self.gaps)])

    def reach(self, action: float, horizon: float) -> int:
        """The first point that a path reaches within the horizon with a chance of about exp(-action).

        The exponent is the Freidlin-Wentzell action: the largest, over energies E, of the integral of
        sqrt(alpha^2 + 2 E) - alpha, less E times the horizon.
        """
        energies = np.concatenate([[0.0], 2.0 ** np.arange(-6, 60)])[:, None] / horizon
        spent = -energies * horizon
        for start in range(0, len(self.gaps), 256):
            gaps = self.gaps[start : start + 256]
            drift = self.outward_drift[start : start + len(gaps)]
            with np.errstate(all="ignore"):
                speed = np.hypot(drift, np.sqrt(2 * energies))
                push = np.where(drift > 0, 2 * energies / (speed + drift), speed - drift)
                spent = spent[:, -1:] + np.cumsum(push * gaps, axis=1)
            beyond = np.flatnonzero(spent.max(axis=0) > action)
            if len(beyond):
                return start + int(beyond[0]) + 1
        return len(self.gaps)


def outward_points(form: UnitForm, horizon: float, direction: int) -> Floats:
    """Points whose distance from x0 doubles every octave, until their distance from a finite edge halves."""
    x0, domain = form.start, form.domain
    edge = domain[direction > 0]
    spread = float(evaluate(form.sigma, {"x": x0})) * math.sqrt(horizon)
    first = max(min(spread, x0 - domain[0], domain[1] - x0, max(abs(x0), 1.0)), abs(x0) * 2.0**-36, _TINY)
    with np.errstate(all="ignore"):
        offsets = first * np.expm1(np.arange(1020 * POINTS_PER_OCTAVE) * (math.log(2) / POINTS_PER_OCTAVE))
        if math.isinf(edge):
            return x0 + direction * offsets[offsets < _HUGE]
        odds = offsets / abs(edge - x0)
        x = np.where(odds < 1, x0 + (edge - x0) * (odds / (1 + odds)), edge - (edge - x0) / (1 + odds))
    return x[np.abs(x - edge) > max(_TINY, abs(edge) * _EDGE_RESOLUTION)]


def grid_over(form: UnitForm, x: Floats, direction: int) -> OutwardGrid:
    """The grid on these points, up to the first at which the coefficients overflow or underflow."""
    sigma, alpha, phi = (evaluate(f, {"x": x}) for f in (form.sigma, form.alpha, form.phi))
    usable = (sigma > _TINY) & (sigma < _HUGE) & (np.abs(phi) < _HUGE)
    with np.errstate(all="ignore"):
        gaps = np.abs(np.diff(x)) * (0.5 / sigma[:-1] + 0.5 / sigma[1:])
        usable[1:] &= np.cumsum(gaps) < _HUGE
    count = len(x) if usable.all() else int(np.argmin(usable))
    edge = form.domain[direction > 0]
    return OutwardGrid(
        direction, edge, x[:count], gaps[: max(count - 1, 0)], direction * alpha[:count], phi[:count]
    )
