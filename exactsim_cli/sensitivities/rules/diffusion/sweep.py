"""The formulas of `formulas.py`, summed along a skeleton.

Every integral is replaced by an unbiased estimate: one over t by its value at the start of a stretch, corrected at
the Poisson probes; one over x by the integrand at one random point. The points are independent of each other, and
each estimate enters linearly, so no bias arises.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.switches import BESIDE
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate_together, variables
from exactsim_cli.sensitivities.rules.diffusion.formulas import E_T, FIELD, E, Formulas
from exactsim_cli.sensitivities.rules.diffusion.motion import Motion
from exactsim_cli.sensitivities.rules.diffusion.skeleton import Skeleton

Point = dict[str, Any]  # the variables of the formulas, at some place on each of some stretches
_ALL = slice(None)


class Course(Enum):
    """How c(t) is chosen. It is linear on each stretch, and keeps the tangent continuous from one to the next."""

    STILL = auto()  # there is no tangent
    FREE = auto()  # B is about 0 at the start of the stretch, so the score is small
    PINNED = auto()  # the tangent falls to 0 at each date that is read


@dataclass(frozen=True)
class Setting:
    """What a sweep needs besides the paths. Random points crowd toward `singular_edge`, where there is one."""

    motion: Motion
    formulas: Formulas
    course: Course
    read_dates: Floats
    probe_rate: float
    singular_edge: float | None


class Sweep:
    """The score and the tangents of one rule on one skeleton."""

    def __init__(self, setting: Setting, skeleton: Skeleton, rng: np.random.Generator) -> None:
        self.setting, self.skeleton, self.rng = setting, skeleton, rng
        self.is_live = skeleton.duration > 0
        # A coefficient may step at either end of a stretch.
        self.t_start, self.t_end = (
            skeleton.start * (1 + BESIDE),
            (skeleton.start + skeleton.duration) * (1 - BESIDE),
        )
        self.at_start: Point = {"t": self.t_start, "x": skeleton.x_start, "jumps": skeleton.jumps_so_far}
        self.at_end: Point = {"t": self.t_end, "x": skeleton.x_end, "jumps": skeleton.jumps_so_far}
        self.tangents = np.empty(0)  # at the end of each stretch
        if setting.course is not Course.STILL:
            self._choose_field()
        self.at_probes = self._point(skeleton.probed, skeleton.probe_times, skeleton.probe_states)

    def score(self) -> Floats:
        """On each path."""
        skeleton, formulas, motion = self.skeleton, self.setting.formulas, self.setting.motion
        score = -self.integral_in_time(formulas.running)
        if formulas.g is not ZERO:
            score += self._integral_in_x(formulas.g, _ALL, self.t_end, skeleton.x_end)
        if formulas.g_t is not ZERO:
            g_t = self._integral_in_x(
                formulas.g_t, skeleton.probed, skeleton.probe_times, skeleton.probe_states
            )
            score -= skeleton.by_stretch(skeleton.probed, g_t) / self.setting.probe_rate
        if self.setting.course is Course.PINNED and motion.volatility is not ZERO:
            # The slope of c depends on where the stretch ends. This is the Jacobian that comes with that.
            score -= evaluate_together([motion.volatility / motion.model.volatility], self.at_end)[0]
        score = np.where(self.is_live, score, 0.0)
        if formulas.at_jump is not ZERO:
            score += skeleton.by_stretch(
                skeleton.jumping, evaluate_together([formulas.at_jump], self._at_jumps())[0]
            )
        return skeleton.by_path(score)

    def integral_in_time(self, function: Expr) -> Floats:
        """Over each stretch, up to absorption."""
        skeleton = self.skeleton
        at_start = np.where(self.is_live, evaluate_together([function], self.at_start)[0], 0.0)
        if not self.setting.probe_rate:
            return at_start * skeleton.duration
        excess = evaluate_together([function], self.at_probes)[0] - at_start[skeleton.probed]
        return (
            at_start * skeleton.duration
            + skeleton.by_stretch(skeleton.probed, excess) / self.setting.probe_rate
        )

    def integral_at_rest(self, function: Expr) -> Floats:
        """Over the part of each stretch that comes after absorption."""
        skeleton = self.skeleton
        rest = skeleton.end - skeleton.start - skeleton.duration
        point = {"t": skeleton.end - rest * self.rng.random(len(rest)), "x": skeleton.x_end}
        return np.where(rest > 0, rest * evaluate_together([function], point)[0], 0.0)

    def _choose_field(self) -> None:
        """E at the start of each stretch and the slope of c, with H measured from that start."""
        skeleton, formulas, motion = self.skeleton, self.setting.formulas, self.setting.motion
        duration, s, is_free = skeleton.duration, motion.model.volatility, self.setting.course is Course.FREE
        s_start, a, r = evaluate_together(
            [s, *((formulas.a, formulas.r) if is_free else (ZERO, ZERO))], self.at_start
        )
        (s_end,), (h,) = evaluate_together([s], self.at_end), self._h(_ALL, self.t_end, skeleton.x_end, 1)
        # E at the end is `kept` times that at the start, plus `added`.
        if is_free:
            memory = duration * exprel(np.minimum(a * duration, 0.0))
            kept, added = 1 + a * memory, h + r * memory
        else:
            pins = self.setting.read_dates[np.searchsorted(self.setting.read_dates, skeleton.end)]
            kept, added = (pins - skeleton.end) / (pins - skeleton.start), 0.0
        factors, terms = (
            np.where(self.is_live, part, 0.0) for part in (s_end * kept / s_start, s_end * added)
        )
        starting = self._carried(factors, terms)
        self.tangents = factors * starting + terms
        self.at_start[E.name] = e = starting / s_start
        self.at_start[E_T.name] = ((kept - 1) * e + added - h) / duration
        self.at_end[E.name] = self.tangents / s_end

    def _carried(self, factors: Floats, terms: Floats) -> Floats:
        """The tangent at the start of each stretch, if each turns it into factor * tangent + term."""
        skeleton, motion = self.skeleton, self.setting.motion
        factors, terms = factors.copy(), terms.copy()
        if motion.model.jumps:
            slope, shift = evaluate_together(
                [derivative(motion.model.jumps.landing), motion.size], self._at_jumps()
            )
            factors[skeleton.jumping] *= slope
            terms[skeleton.jumping] = terms[skeleton.jumping] * slope + shift
        factors[skeleton.at_dates[-1]], terms[skeleton.at_dates[-1]] = 0.0, motion.x0
        _recur(motion.x0, factors, terms, starting := np.empty(len(terms)))
        return starting

    def _at_jumps(self) -> Point:
        return {
            **{name: values[self.skeleton.jumping] for name, values in self.at_end.items()},
            "z": self.skeleton.marks,
        }

    def _point(self, stretches: Ints | slice, t: Floats, x: Floats) -> Point:
        point = {"t": t, "x": x, "jumps": self.skeleton.jumps_so_far[stretches]}
        if self.setting.course is Course.STILL:
            return point
        (h, h_t, h_tt), slope = self._h(stretches, t, x, 3), self.at_start[E_T.name][stretches]
        e = self.at_start[E.name][stretches] + slope * (t - self.skeleton.start[stretches]) + h
        return point | {part.name: values for part, values in zip(FIELD, (e, slope + h_t, h_tt), strict=True)}

    def _h(self, stretches: Ints | slice, t: Floats, x: Floats, count: int) -> list[Any]:
        """H and its derivatives in t, up to this count."""
        integrands = self.setting.formulas.w[:count]
        if integrands[0] is ZERO:
            return [0.0] * count
        between, length = self._random_point(stretches, x, integrands[0])
        values = evaluate_together(integrands, {"t": t, "x": between})
        return [0.0 if w is ZERO else length * value for w, value in zip(integrands, values, strict=True)]

    def _integral_in_x(self, function: Expr, stretches: Ints | slice, t: Floats, x: Floats) -> Floats:
        """From the start of each stretch to x, at the time t."""
        between, length = self._random_point(stretches, x, function)
        return length * evaluate_together([function], self._point(stretches, t, between))[0]

    def _random_point(self, stretches: Ints | slice, x: Floats, integrand: Expr) -> tuple[Floats, Floats]:
        """A point between the start of each stretch and x, and one over its density."""
        start, edge, u = self.skeleton.x_start[stretches], self.setting.singular_edge, self.rng.random(len(x))
        if edge is None or variables(integrand).isdisjoint(["x", E.name]):
            return start + u * (x - start), x - start
        # Uniform in the eighth root of the distance, which makes any power that is likely here nearly constant.
        first, last = self._roots_at_start[stretches], self._root(x)
        root = first + u * (last - first)
        distance = np.copysign(np.square(np.square(np.square(root))), self.setting.motion.model.x0 - edge)
        return edge + distance, 8 * (last - first) * distance / root

    @cached_property
    def _roots_at_start(self) -> Floats:
        return self._root(self.skeleton.x_start)

    def _root(self, x: Floats) -> Floats:
        return np.sqrt(np.sqrt(np.sqrt(np.abs(x - (self.setting.singular_edge or 0.0)))))


@kernel
def _recur(first: float, factors: Floats, terms: Floats, out: Floats) -> None:
    value = first
    for i in range(len(out)):
        out[i] = value
        value = factors[i] * value + terms[i] if factors[i] else terms[i]
