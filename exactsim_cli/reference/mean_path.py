"""The path that an OU, GBM or CIR process follows without noise, and how far noise can take it from there."""

import math
from dataclasses import dataclass

from exactsim_cli.models.model import (
    HALF_LINE,
    REAL_LINE,
    GeometricLaw,
    Law,
    Model,
    OrnsteinUhlenbeckLaw,
)

OUT_OF_REACH = 40  # deviations; the chance of going that far is below the least double
_ROUNDING = 1e-13  # of a state on the path, with room for that of the sample it is compared with


def known_law(model: Model) -> Law | None:
    """The model's law between jumps, unless an edge of the domain interferes with it."""
    law = model.law
    if isinstance(law, OrnsteinUhlenbeckLaw):
        return law if model.domain == REAL_LINE else None
    return law if model.domain == HALF_LINE or (model.domain == REAL_LINE and model.x0 > 0) else None


def decayed_time(rate: float, time: float) -> float:
    """The integral of exp(-rate s) up to `time`."""
    return time if abs(rate * time) < 1e-17 else -math.expm1(-rate * time) / rate


@dataclass(frozen=True)
class MeanPath:
    """The solution of x' = speed - decay * (x - x0), for a process with volatility sigma * x**elasticity."""

    x0: float
    inflow: float  # the drift at 0
    speed: float  # the drift at the start
    decay: float
    sigma: float = 0.0
    elasticity: float = 0.0

    @classmethod
    def of(cls, law: Law, x0: float) -> "MeanPath":
        if isinstance(law, OrnsteinUhlenbeckLaw):
            return cls(x0, law.kappa * law.theta, law.kappa * (law.theta - x0), law.kappa, abs(law.sigma))
        if isinstance(law, GeometricLaw):
            return cls(x0, 0.0, law.mu * x0, -law.mu, abs(law.sigma), 1.0)
        return cls(x0, law.inflow, law.inflow - law.kappa * x0, law.kappa, abs(law.sigma), 0.5)

    def change(self, time: float) -> float:
        """The state at `time` less the start."""
        return self.speed * decayed_time(self.decay, time) if self.speed else 0.0

    def at(self, time: float, origin: float = 0.0) -> float:
        """The state less `origin`, by whichever formula cancels less."""
        if abs(self.change(time)) <= abs(self.x0) / 2:
            return self.x0 - origin + self.change(time)
        return self.x0 * math.exp(-self.decay * time) + self.inflow * decayed_time(self.decay, time) - origin

    def integral(self, time: float) -> float:
        u = self.decay * time
        if abs(u) > 0.5:
            return (
                self.x0 * decayed_time(self.decay, time)
                + self.inflow * (time - decayed_time(self.decay, time)) / self.decay
            )
        return time * (
            self.x0 + self.speed * time * sum((-u) ** k / math.factorial(k + 2) for k in range(15))
        )

    def time_to(self, level: float) -> float:
        """When the path is at `level`: negative if it moves away from it, infinite if it stops short."""
        linear = (level - self.x0) / self.speed
        if abs(self.decay * linear) < 0.5:
            return -math.log1p(-self.decay * linear) / self.decay if self.decay else linear
        slowing = (self.inflow - self.decay * level) / self.speed
        return -math.log(slowing) / self.decay if slowing > 0 else math.copysign(math.inf, linear)

    def deviation(self, time: float) -> float:
        """A bound on the standard deviation at `time` and, but for GBM, before it. It holds for small noise."""
        if self.elasticity == 1:
            return self.sigma * math.sqrt(time) * self.at(time)
        exposure = decayed_time(2 * self.decay, time) if self.sigma else 0.0
        if self.elasticity == 0:
            return self.sigma * math.sqrt(exposure)
        highest = max(self.x0, self.at(time))
        # The second term covers the exponential tail, which outlasts the normal one close to 0.
        return self.sigma * math.sqrt(highest * exposure) + OUT_OF_REACH * self.sigma**2 * exposure

    def margin(self, time: float) -> float:
        """How far the true state at `time` can be from `at(time)`, through noise and rounding."""
        if time == 0 or not (self.speed or self.sigma):
            return 0.0
        size = abs(self.x0) * math.exp(-self.decay * time) + abs(self.inflow) * decayed_time(self.decay, time)
        return OUT_OF_REACH * self.deviation(time) + _ROUNDING * size

    def start_margin(self, time: float) -> float:
        """How far noise can take the path back past its start by `time`."""
        if self.sigma == 0:
            return 0.0
        deviation = self.sigma * math.sqrt(time) * self.x0 if self.elasticity == 1 else self.deviation(time)
        return OUT_OF_REACH * deviation + _ROUNDING * abs(self.x0)

    def has_noise_below(self, share: float, time: float) -> bool:
        """Whether the noise up to `time` is at most this share of the state."""
        if self.elasticity == 1:
            return self.sigma * math.sqrt(time) <= share
        return self.deviation(time) <= share * max(abs(self.x0), abs(self.at(time)))

    def extreme(self, side: int, time: float) -> tuple[float, float]:
        """The minimum (side 0) or the maximum up to `time`, and its margin. The path is monotone."""
        outward = 2 * side - 1
        ends = [(self.x0, self.start_margin(time)), (self.at(time), self.margin(time))]
        value = outward * max(outward * place for place, _ in ends)
        return value, max(outward * (place - value) + margin for place, margin in ends)

    def reaches(self, level: float, time: float) -> bool | None:
        """Whether the path gets to `level` by `time`; None if noise or rounding decides."""
        side = int(level > self.x0)
        value, margin = self.extreme(side, time)
        if level == self.x0:
            return True
        if level <= 0 and self.elasticity and (self.elasticity == 1 or self.sigma == 0 or level < 0):
            return False
        return None if abs(level - value) <= margin else (value > level) == bool(side)
