"""The gap and the drift along one arm of a zone, computed so that they keep their digits next to the site."""

import math

import numpy as np

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.cancellation import DISTANCE, near_edge, replaced
from exactsim_cli.expressions.chebyshev import is_resolved, points_on, refined
from exactsim_cli.expressions.switches import BESIDE
from exactsim_cli.expressions.tree import ZERO, Expr, X, apply, evaluate
from exactsim_cli.models.model import Model

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# An arm ends this many standard deviations of the horizon from its site, or where the gap times the variation of r
# passes the second number. No plan would use more of it.
_LONGEST, _MOST_VARIATION = 15.0, 300.0
_MOST_PANELS = 400


class NoZone(Exception):
    """The coefficients next to a site are not of a kind that a zone can take. The message says how."""


class Arm:
    """One side of a site whose place may move with t. `room` is the most that it may cover in x.

    At a singular edge sigma is about d^(1 - power), so the gap is about a multiple of the lever m = d^power.
    """

    def __init__(
        self, model: Model, place: Expr, inward: int, is_singular: bool, room: float, times: Floats
    ) -> None:
        self.inward, self.is_singular = inward, is_singular
        self.rounding = 0.0 if is_singular else float(np.spacing(np.abs(evaluate(place, {"t": times})).max()))
        sigma, slope, speed = model.volatility, derivative(model.volatility), derivative(place, "t")
        start = float(evaluate(place, {"t": 0.0}))
        size = min(room, max(abs(model.x0 - start), abs(start)) or 1.0)

        def local(function: Expr) -> Expr:
            """With x standing for d. A switch on the site is read from this arm's side."""
            inset = 4e-16 * abs(start) if is_singular else max(BESIDE * abs(start), 1e-20 * size)
            rewritten = near_edge(function, start, inward, size) if is_singular else function
            return replaced(rewritten, {X: place + inward * apply("max", X, inset), DISTANCE: X})

        self.sigma, self.drift = local(sigma), inward * (local(model.drift) - speed)
        self.alpha = self.drift / self.sigma - inward * local(slope) / 2  # without dg/dt
        self.fading = local(derivative(sigma, "t") + slope * speed) / self.sigma  # of dg/dd, per unit of time
        self.power, self.deepest = 1.0, 0.0
        if is_singular:
            for _ in range(2):
                self.deepest = size * 10.0 ** -min(60 / self.power, 200)
                at = {"t": 0.0, "x": self.deepest}
                self.power = 1 - round(float(evaluate(inward * X * local(slope) / self.sigma, at)), 15)
                if not 0.03 < self.power < 100:
                    raise NoZone("the volatility is no power of the distance from it")
        self.length = self._length(room, size, times)

    def bessel_drifts(self, times: Floats) -> Floats:
        """p at each time."""
        if not self.is_singular:
            return 0 * times
        return evaluate(X * self.alpha / self.sigma, {"t": times, "x": self.deepest}) / self.power

    def pushes_back(self, times: Floats) -> Bools:
        """At each time, whether the drift is inward and of the order of sigma^2 / d."""
        return evaluate(self.drift / self.sigma * (X / self.sigma), {"t": times, "x": self.deepest}) > 1e-30

    def distances(self, levers: Floats) -> Floats:
        return np.maximum(levers ** (1 / self.power), self.deepest)

    def pace(self, times: Floats, levers: Floats) -> Floats:
        """dg/dm."""
        d = self.distances(levers)
        return d ** (1 - self.power) / (self.power * evaluate(self.sigma, {"t": times, "x": d}))

    def _length(self, room: float, size: float, times: Floats) -> float:
        """The lever at which the arm ends, by a rough scan outward."""
        levers = min(room, 1e12 * size) ** self.power * 2.0 ** (np.arange(-900, 1) / 8)
        t = np.quantile(times, np.linspace(0, 1, min(times.size, 33)), method="nearest")[:, None]
        with np.errstate(all="ignore"):
            paces = self.pace(t, levers)
            means = np.append(paces[:, :1], (paces[:, 1:] + paces[:, :-1]) / 2, axis=1)
            gaps = np.cumsum(means * np.diff(levers, prepend=0.0), axis=1)
            pulls = evaluate(self.alpha, {"t": t, "x": self.distances(levers)}) * gaps
            # Of r times the gap at a singular edge, whose pole would hide that of r.
            changes = np.abs(np.diff(pulls if self.is_singular else pulls / gaps, axis=1))
            variation = np.cumsum(changes, axis=1) * (1 if self.is_singular else gaps[:, 1:])
            is_fine = (paces[:, 1:] > 0) & (gaps[:, 1:] < _LONGEST * math.sqrt(times.max()))
        count = int(np.argmin(np.append((is_fine & (variation < _MOST_VARIATION)).all(axis=0), False)))
        if not count:
            raise NoZone("the drift there is not that of a Bessel process")
        return float(levers[count])


class Gaps:
    """The gap along an arm at some times, a column of them, and its inverse. By Gauss's rule on panels in m."""

    def __init__(self, arm: Arm, times: Floats) -> None:
        self.arm, self.times = arm, times

        def is_fine(levers: Floats) -> Bools:
            if len(levers) > _MOST_PANELS:
                raise NoZone("the volatility there is too rough, or is lost in rounding")
            paces = arm.pace(times[..., None], points_on(levers))
            noise = 1e15 * np.ptp(paces, axis=-1) * arm.rounding / np.diff(levers)
            # The first panel may hold a fractional power, and is then halved until that is too small to matter.
            return is_resolved(paces, paces.max(axis=-1) + noise, 1e-13)

        self.levers = refined(np.array([0.0, arm.length]), is_fine)
        gains = self._integrals(self.levers[:-1] + 0 * times, self.levers[1:] + 0 * times)
        self.at_nodes = np.pad(np.cumsum(gains, axis=-1), ((0, 0), (0, 0), (1, 0)))
        self.longest = float(self.at_nodes[0, :, -1].min())

    def _integrals(self, left: Floats, right: Floats) -> Floats:
        """What g and dg/dt gain between these levers."""
        half = (right - left)[..., None] / 2
        levers, t = left[..., None] + half * (_NODES + 1), self.times[..., None]
        gains = self.arm.pace(t, levers) * half * _WEIGHTS
        if self.arm.fading is ZERO:
            return np.stack([gains.sum(axis=-1), 0 * left])
        fading = evaluate(self.arm.fading, {"t": t, "x": self.arm.distances(levers)})
        return np.stack([gains.sum(axis=-1), -(gains * fading).sum(axis=-1)])

    def at(self, gaps: Floats) -> tuple[Floats, Floats]:
        """m and r at these gaps, a row for each time. By Newton's method."""
        arm, rows = self.arm, np.arange(len(self.times))[:, None]
        panel = np.array([np.searchsorted(nodes[1:-1], gaps) for nodes in self.at_nodes[0]])
        left, right, known = self.levers[panel], self.levers[panel + 1], self.at_nodes[:, rows, panel]
        levers = left + (right - left) * (gaps - known[0]) / (self.at_nodes[0, rows, panel + 1] - known[0])
        for _ in range(20):
            found, motion = known + self._integrals(left, levers)
            step = (found - gaps) / arm.pace(self.times, levers)
            levers = (levers - step).clip(left, right)
            if (np.abs(step) <= 1e-15 * levers).all():
                break
        drifts = evaluate(arm.alpha, {"t": self.times, "x": arm.distances(levers)}) + motion
        if arm.is_singular:
            with np.errstate(all="ignore"):
                drifts = np.where(gaps > 0, drifts - arm.bessel_drifts(self.times) / gaps, 0.0)
        return levers, drifts
