"""Each law of the jump mark as a density on panels, ready for quadrature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.in_time import smooth_intervals
from exactsim_cli.expressions.tree import TIME, Expr, substitute
from exactsim_cli.models import marks
from exactsim_cli.reference.distribution import Map
from exactsim_cli.reference.polynomials import gauss_on

_NORMAL_EDGES = np.array([-9, -7, -5, -3, -1.5, 0, 1.5, 3, 5, 7, 9])
_GRADING = 4.0 ** -np.arange(1, 23)
_EXPONENTIAL_EDGES = np.array([0, 1, 2.5, 5, 9, 14, 20, 28, 40])


@dataclass(frozen=True)
class MarkLaw:
    """The law of a mark, for quadrature: the mark is value(u), with u of this density between the edges."""

    edges: Floats
    density: Map
    value: Map
    corners: tuple[float, ...] = ()  # marks at which the law has an atom or its density a step
    truncated: tuple[bool, bool] = (True, True)  # whether the true law goes on past each end

    @property
    def constant(self) -> float | None:
        first, last = self.value(self.edges[[0, -1]])
        return float(first) if first == last else None

    @property
    def is_signed(self) -> bool:
        """Whether the mark can be negative."""
        first = float(self.value(self.edges[:1])[0])
        return first < 0 or (self.truncated[0] and float(self.value(np.array([-1e300]))[0]) < 0)

    def graded_to(self, poles: Floats) -> "MarkLaw":
        """With panels that shrink toward these values of u, at which the integrand is singular."""
        added = (poles[:, None] + np.concatenate([-_GRADING, _GRADING])).ravel()
        return replace(self, edges=np.union1d(self.edges, np.clip(added, self.edges[0], self.edges[-1])))

    def split_for(self, function: Expr) -> "MarkLaw":
        """With panels on which a function of z is smooth, however narrow its steps, kinks and peaks are."""
        least, most = self.value(self.edges[[0, -1]]).tolist()
        if least == most:
            return self
        places = least + smooth_intervals([substitute(function, {"z": least + TIME})], most - least)[1:-1]
        low, high = np.full(len(places), float(self.edges[0])), np.full(len(places), float(self.edges[-1]))
        for _ in range(64):  # bisection, as the mark rises with u
            is_short = self.value(middle := (low + high) / 2) < places
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return replace(self, edges=np.union1d(self.edges, high))

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Marks and their probabilities, `count` to a panel."""
        points, weights = gauss_on(self.edges[:-1], self.edges[1:], count)
        return self.value(points).ravel(), (weights * self.density(points)).ravel()


def _normal(value: Map) -> MarkLaw:
    return MarkLaw(_NORMAL_EDGES, lambda u: np.exp(-u * u / 2) / math.sqrt(2 * math.pi), value)


def _uniform(low: float, high: float, panels: int) -> MarkLaw:
    return MarkLaw(
        np.linspace(0, 1, panels + 1),
        np.ones_like,
        lambda u: low + (high - low) * u,
        (low, high),
        (False, False),
    )


def mark_law(mark: marks.Mark) -> MarkLaw:
    """The law of a configured mark, in the form that quadrature needs."""
    match mark:
        case marks.Constant(value=value):
            return _uniform(value, value, 1)
        case marks.Uniform(low=low, high=high):
            return _uniform(low, high, 4)
        case marks.Normal(mean=mean, std=std):
            return _normal(lambda u: mean + std * u)
        case marks.Lognormal(mu=mu, sigma=sigma):
            return _normal(lambda u: np.exp(mu + sigma * u))
        case marks.Exponential(rate=rate):
            return MarkLaw(
                _EXPONENTIAL_EDGES, lambda u: np.exp(-u), lambda u: u / rate, truncated=(False, True)
            )
        case marks.DoubleExponential(p_up=p_up, rate_up=rate_up, rate_down=rate_down):
            return MarkLaw(
                np.union1d(-_EXPONENTIAL_EDGES, _EXPONENTIAL_EDGES),
                lambda u: np.exp(-np.abs(u)) * np.where(u > 0, p_up, 1 - p_up),
                lambda u: u / np.where(u > 0, rate_up, rate_down),
            )
