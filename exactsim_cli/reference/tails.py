"""How rarely paths come close to an end of the domain, from the growth of the coefficients there.

Let w be |x| at an infinite end and the inverse distance at a finite one. The coordinate l = log w has a
volatility s, which grows like w**g, and an outward drift m; the pull P is 2m / s**2.

- g > 0: the end is at a finite distance in the unit-volatility coordinate, and is crossed so fast that
  the law near it is the speed measure exp(integral of P) / s**2. The chance of getting to l falls as the
  inverse scale function, exp(integral of P), or not at all when P > 0.
- g <= 0: the unit-volatility coordinate y has a drift -k y in the end, so its tail is that of an
  Ornstein-Uhlenbeck process, exp(-y**2 / 2v) with v = (1 - exp(-2kt)) / 2k.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from exactsim_cli.expressions.tree import Expr, X, variable, variables
from exactsim_cli.models import marks
from exactsim_cli.models.model import AUTO, REFLECT, RESET, Jumps, Model
from exactsim_cli.reference.centring import centred
from exactsim_cli.reference.growth import BOUNDED, Growth, exponential, growth_of, plus, raised, times
from exactsim_cli.reference.mean_path import decayed_time, known_law

_CERTAIN = Growth(1.0)
_LINEAR = Growth(1.0, power=1)


def diverges(payoff: Growth | None, density: Growth | None) -> bool:
    """Whether the integral of payoff * density over log w is sure to be infinite."""
    if payoff and density and density.is_exact and payoff.rate_power == 1 and payoff.rate == -density.rate:
        payoff, density = replace(payoff, rate=0.0), replace(density, rate=0.0)  # as exp(2z) at the rate 2
    product = times(payoff, density)
    return product is not None and product.is_sure and product.order >= (0, 0, 0, 0, -1)


@dataclass(frozen=True)
class MarkTail:
    """A way for the mark to be extreme: it is origin + offset, with this density over log w."""

    origin: float
    offset: Growth
    density: Growth

    def growth(self, function: Expr) -> Growth | None:
        """The leading term of a function of the mark."""
        return growth_of(centred(function, {"z": self.origin}, 1.0, at_a_zero=True), {"z": self.offset})


def mark_tails(mark: marks.Mark) -> list[MarkTail]:
    """The far ends of a mark's law, and the marks at which a size such as 1/z tends to have a pole."""

    def near(origin: float, *sides: float) -> list[MarkTail]:
        return [MarkTail(origin, Growth(side, power=-1), Growth(1.0, power=-1)) for side in sides]

    def far(side: float, density: Growth) -> list[MarkTail]:
        return [MarkTail(0.0, Growth(side, power=1), density)]

    match mark:
        case marks.Uniform(low=low, high=high) if low < high:
            return near(low, 1) + near(high, -1) + (near(0, -1, 1) if low < 0 < high else [])
        case marks.Normal(std=std) if std > 0:
            density = Growth(1.0, rate=-0.5 / std / std, rate_power=2)
            return far(1, density) + far(-1, density) + near(0, -1, 1)
        case marks.Lognormal(sigma=sigma) if sigma > 0:
            density = Growth(1.0, rate=-0.5 / sigma / sigma, rate_log_power=2)
            return [*far(1, density), MarkTail(0.0, Growth(1.0, power=-1), density)]
        case marks.Exponential(rate=rate):
            return far(1, _exponential_tail(rate)) + near(0, 1)
        case marks.DoubleExponential(p_up=p_up, rate_up=rate_up, rate_down=rate_down):
            up = far(1, _exponential_tail(rate_up)) + near(0, 1) if p_up > 0 else []
            return up + (far(-1, _exponential_tail(rate_down)) + near(0, -1) if p_up < 1 else [])
    return []


def _exponential_tail(rate: float) -> Growth:
    return Growth(1.0, power=1, rate=-rate, rate_power=1, is_exact=True)


@dataclass(frozen=True)
class DomainEnd:
    """The lower (side 0) or upper end of the domain. None, as an answer, means that growth does not decide."""

    model: Model
    side: int

    @property
    def edge(self) -> float:
        return self.model.domain[self.side]

    @property
    def origin(self) -> float:
        """Expressions are centred here, so that the distance from a finite edge is a variable of its own."""
        return self.edge if math.isfinite(self.edge) else 0.0

    @property
    def approach(self) -> Growth:
        """The state minus `origin`, in terms of w."""
        outward = 2.0 * self.side - 1
        return Growth(-outward, power=-1) if math.isfinite(self.edge) else Growth(outward, power=1)

    def _growth(self, function: Expr) -> Growth | None:
        others = dict.fromkeys(variables(function), BOUNDED)
        return growth_of(
            centred(function, {"x": self.origin}, 1.0, at_a_zero=True), {**others, "x": self.approach}
        )

    def _per_distance(self, function: Expr) -> Growth | None:
        """A rate of change of x as one of l."""
        return times(self._growth(function), Growth(2.0 * self.side - 1, power=-self.approach.power))

    @cached_property
    def _variance(self) -> Growth | None:
        """s**2, if it is a plain power of w or grows faster than some power."""
        volatility = self._per_distance(self.model.volatility)
        if volatility is None or not abs(volatility.factor) > 0:
            return None
        if (volatility.rate or volatility.log_power) and volatility.order[:4] <= (0, 0, 0, 0):
            return None
        return raised(volatility, 2)

    @cached_property
    def _drift(self) -> Growth | None:
        """m without Ito's term."""
        return self._per_distance(self.model.drift)

    @cached_property
    def _pull(self) -> Growth | None:
        ratio = times(self._drift, self._variance and raised(self._variance, -1))
        ito = Growth(-self.approach.power)
        if ratio is None or (ratio.order == ito.order and math.isclose(2 * ratio.factor, -ito.factor)):
            return ratio and Growth(0.0)
        return plus(times(Growth(2.0), ratio) or BOUNDED, ito)

    @property
    def has_linear_drift(self) -> bool:
        """Whether m is bounded, so that a path keeps its order of magnitude for a while."""
        return self._drift is not None and self._drift.is_bounded

    @property
    def is_slow(self) -> bool:
        """Whether a path that a jump has put near this end stays there for a time that does not shrink."""
        volatility = self._per_distance(self.model.volatility)
        return self.has_linear_drift and volatility is not None and volatility.is_bounded

    @property
    def reversion(self) -> float:
        """-m, where that is bounded."""
        return 0.0 if self._drift is None or self._drift.vanishes else -self._drift.factor

    @property
    def is_reached(self) -> bool:
        """Whether the diffusion is sure to have a chance of getting to this end."""
        variance, drift, pull = self._variance, self._drift, self._pull
        if variance is None or drift is None or pull is None or not pull.factor > 0:
            return False
        return not variance.is_bounded or (drift.factor > 0 and drift.order >= (0, 0, 0, 1e-9, 0))

    @property
    def absorbs(self) -> bool:
        """Whether the diffusion ends on this edge with a positive chance."""
        return self._takes_paths_away and self.model.edge_rules[self.side].kind != RESET

    @property
    def _takes_paths_away(self) -> bool:
        """Whether the diffusion is absorbed or reset here. Without a rule, an inward drift may reflect it."""
        if not self.is_reached or self._drift is None or self._jump_cost() is not _CERTAIN:
            return False
        if (rule := self.model.edge_rules[self.side].kind) != AUTO:
            return rule != REFLECT
        return self._drift.factor >= 0 or (
            self._variance is not None and self._variance.power >= 2 and self._is_free
        )

    @property
    def _is_free(self) -> bool:
        """Whether the drift is too weak to matter near the end."""
        ratio = times(self._drift, self._variance and raised(self._variance, -1))
        return ratio is not None and ratio.vanishes

    @cached_property
    def has_every_moment(self) -> bool:
        """Whether no power of the state, discounted or not, is made infinite by this end."""
        jumps = self.model.jumps
        if math.isfinite(self.edge) or (jumps is None and known_law(self.model)):
            return True
        if self.makes_discount_infinite or (
            jumps and mark_tails(jumps.mark) and not _has_bounded_marks(jumps)
        ):
            return False
        tail = self._of_diffusion(1.0, of_extreme=True)
        return tail is not None and tail.rate < 0

    def density(self, time: float, of_extreme: bool, discounted: bool) -> Growth | None:
        """A lower bound on the density over l of the state at `time`, or of the extreme up to then."""
        tail = self._of_diffusion(time, of_extreme)
        if discounted and self.edge == math.inf:
            tail = times(tail, self._killing_cost(_LINEAR))
        return times(tail, self._jump_cost())

    def _of_diffusion(self, time: float, of_extreme: bool) -> Growth | None:
        variance, drift, pull = self._variance, self._drift, self._pull
        if variance is None or drift is None or pull is None:
            return None
        if self.is_reached and (of_extreme or math.isinf(self.edge)):
            return _CERTAIN
        if variance.is_bounded and drift.is_bounded:
            return self._of_slow_end(variance, time)
        if not pull.is_sure:
            return None
        climb = _CERTAIN if self._takes_paths_away else exponential(_integral_over_log(pull))
        if of_extreme:
            return climb
        return times(climb, raised(plus(variance, replace(drift, factor=max(drift.factor, 0.0))), -1))

    def _of_slow_end(self, variance: Growth, time: float) -> Growth | None:
        g = variance.order[3] / 2
        if g == 0:
            return Growth(1.0, rate=-0.5 / variance.factor / time, rate_log_power=2)
        if math.isnan(self.reversion) or g * self.reversion * time > 300:
            return None
        spread = decayed_time(-2 * g * self.reversion, time)
        return Growth(1.0, rate=-0.5 / g / g / variance.factor / spread, rate_power=-2 * g)

    def _jump_cost(self) -> Growth | None:
        """A path near the end gets there between jumps, which matters only if their rate blows up."""
        return self._killing_cost(self._growth(self.model.jumps.intensity)) if self.model.jumps else _CERTAIN

    def _killing_cost(self, rate: Growth | None) -> Growth | None:
        """A lower bound on the chance of getting to l under killing: exp(-C * integral of sqrt(rate) / s)."""
        if rate is not None and rate.is_bounded:
            return _CERTAIN
        if rate is None or rate.rate or self._variance is None:
            return None
        power = round((rate.power - self._variance.power) / 2, 9)
        if power < 0:
            return _CERTAIN
        return Growth(1.0, rate=-math.inf, rate_power=power, rate_log_power=1.5 + abs(rate.log_power))

    @property
    def makes_discount_infinite(self) -> bool:
        return self.edge == -math.inf and self.makes_exponential_infinite(-X)

    def makes_exponential_infinite(self, rate: Expr) -> bool:
        """Whether exp(integral of the rate) gains more near this end than going and staying there costs."""
        variance, drift, gain = self._variance, self._drift, self._growth(rate)
        if gain is None or not gain.factor > 0 or gain.is_bounded:
            return False
        if variance is None or drift is None or self._jump_cost() is not _CERTAIN:
            return False
        resistance = 2 * drift.power - variance.power if drift.factor else 0.0
        cost = round(max(abs(variance.power), resistance), 9)
        return self.is_reached or (not (drift.rate or variance.rate) and (gain.rate > 0 or cost < gain.power))


def _has_bounded_marks(jumps: Jumps) -> bool:
    """Whether the jumps are the marks of a uniform law, as in most affine models."""
    return isinstance(jumps.mark, marks.Uniform) and jumps.size is variable("z")


def _integral_over_log(term: Growth) -> Growth | None:
    if term.factor == 0:
        return term
    if term.rate or term.vanishes:
        return None
    if term.order[3]:
        return Growth(term.factor / term.power, term.power, term.log_power)
    return Growth(term.factor / (term.log_power + 1), log_power=term.log_power + 1)
