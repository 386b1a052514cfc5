"""The one description of a model that algorithms and references see."""

import math
from dataclasses import dataclass
from functools import cached_property

from exactsim_cli.expressions.cancellation import DISTANCE, TINY, multiplied_out, replaced, vanishing_parts
from exactsim_cli.expressions.tree import (
    Expr,
    X,
    evaluate,
    number,
    substitute,
    variable,
    variables,
)
from exactsim_cli.models.marks import Constant, Exponential, Lognormal, Mark

REAL_LINE = (-math.inf, math.inf)
HALF_LINE = (0.0, math.inf)
VARIANCE = variable("v")


# What an edge does to a path that reaches it. AUTO absorbs, unless the equation itself reflects.
AUTO, ABSORB, REFLECT, RESET = range(4)


@dataclass(frozen=True)
class EdgeRule:
    """One entry of `boundary`."""

    kind: int = AUTO
    state: float = 0.0  # from which a path restarts after a RESET


@dataclass(frozen=True)
class OrnsteinUhlenbeckLaw:
    """dX = kappa (theta - X) dt + sigma dW"""

    kappa: float
    theta: float
    sigma: float


@dataclass(frozen=True)
class GeometricLaw:
    """dX = mu X dt + sigma X dW"""

    mu: float
    sigma: float


@dataclass(frozen=True)
class SquareRootLaw:
    """dX = (inflow - kappa X) dt + sigma sqrt(X) dW; absorbed at 0 when the inflow is 0."""

    inflow: float
    kappa: float
    sigma: float


Law = OrnsteinUhlenbeckLaw | GeometricLaw | SquareRootLaw


@dataclass(frozen=True)
class LinearCoefficients:
    """dX = (inflow - kappa X) dt + sigma X^power dW, with coefficients in t, on the natural domain of that power.

    The power is 0 (Gaussian), 1 (geometric, with no inflow) or 1/2 (square-root).
    """

    inflow: Expr
    kappa: Expr
    sigma: Expr
    power: float


@dataclass(frozen=True)
class CurveFit:
    """What a short rate that is fitted to today's curve knows of it, as functions of t."""

    log_growth: Expr  # t times the zero rate, at any maturity
    forward: Expr  # its derivative
    variance: Expr  # of the state without its jumps, up to the horizon


@dataclass(frozen=True)
class StochasticVariance:
    """What makes a model Heston's: dX = mu X dt + sqrt(V) X dW, where V is `process`, a CIR model of its own."""

    process: "Model"
    rho: Expr  # the correlation of W with the noise of V
    mu: Expr


@dataclass(frozen=True)
class Jumps:
    """Jumps at the rate `intensity` that add `size` to the state.

    Both expressions are in x (just before the jump), t, jumps and jump_total; the size also in the mark z.
    A jump onto or past an edge of the domain stops there, and its size counts up to the edge. The path is then
    absorbed, unless the edge's rule is REFLECT or RESET.
    """

    intensity: Expr
    size: Expr
    mark: Mark
    # This much of the intensity stands for probes: they are listed with the jumps, and do nothing else.
    probe_rate: float = 0.0

    @cached_property
    def landing(self) -> Expr:
        """The state after a jump: x + size, without the cancellation that could round it to 0."""
        return multiplied_out(X + self.size)

    def clearance(self, domain: tuple[float, float], start_side: int, side: int) -> Expr:
        """How far inside the edge on one side a jump lands, with x standing for its start's distance from an edge.

        Terms that cancel as sums and products have done so in algebra. Both edges must be finite.
        """
        edge, inward = domain[start_side], 1 - 2 * start_side
        known = {variable("z"): number(self.mark.value)} if isinstance(self.mark, Constant) else {}
        size = replaced(self.size, known)
        size = replaced(size, {X: edge + inward * DISTANCE, **vanishing_parts(size, edge, inward)})
        clearance = (1 - 2 * side) * (edge - domain[side] + inward * DISTANCE + size)
        positive = [DISTANCE, *[variable("z")] * isinstance(self.mark, Exponential | Lognormal)]
        return replaced(multiplied_out(clearance, positive), {DISTANCE: X})


@dataclass(frozen=True)
class Model:
    """dX = drift dt + volatility dW + jumps, with `law` the closed form between jumps, if there is one.

    By default an edge that the diffusion can reach absorbs it, unless the equation itself pushes it back (the
    volatility vanishes there and the drift points inward, or an inward drift is as large as volatility^2
    over the distance to the edge).
    An absorbed path stays at the edge and jumps no more.
    """

    family: str
    x0: float
    drift: Expr
    volatility: Expr
    domain: tuple[float, float] = REAL_LINE
    jumps: Jumps | None = None
    law: Law | None = None  # only if nothing depends on t
    linear: LinearCoefficients | None = None
    # An edge that moves, as a function of t. `domain` then reaches at least as far as it goes.
    moving_edges: tuple[Expr | None, Expr | None] = (None, None)
    edge_rules: tuple[EdgeRule, EdgeRule] = (EdgeRule(), EdgeRule())
    # (time, size) of the jumps that every path makes, ascending. The state at such a time is that after it.
    kicks: tuple[tuple[float, float], ...] = ()
    fit: CurveFit | None = None
    variance: StochasticVariance | None = None  # the volatility is then in v too

    @property
    def depends_on_time(self) -> bool:
        """Whether the diffusion does; its jumps always may."""
        return bool(self.kicks) or "t" in variables(self.drift) | variables(self.volatility)

    @property
    def edges(self) -> tuple[Expr, Expr]:
        """The two edges as expressions in t, whether they move or not."""
        lower, upper = self.moving_edges
        return lower or number(self.domain[0]), upper or number(self.domain[1])

    @property
    def has_edge_rules(self) -> bool:
        """Whether `boundary` says anything but `auto`."""
        return any(rule.kind != AUTO for rule in self.edge_rules)

    def has_edge_rule(self, kind: int) -> bool:
        return any(rule.kind == kind for rule in self.edge_rules)

    def side_of(self, level: Expr) -> int:
        """1 if a level in t starts above the path, else 0."""
        return int(evaluate(level, {"t": 0.0}) > self.x0)

    def kicks_until(self, end: float) -> list[tuple[float, float]]:
        """The kicks up to `end`. One that misses it by rounding alone is put on it."""
        return [(min(time, end), size) for time, size in self.kicks if time <= end * (1 + 1e-14)]

    @property
    def is_gaussian(self) -> bool:
        """Whether the state is a Gaussian process between jumps, with no edges."""
        return self.linear is not None and self.linear.power == 0 and self.moving_edges == (None, None)

    @property
    def true_integrand(self) -> Expr | None:
        """The state whose integral along the path can be drawn itself, and not only estimated, if there is one."""
        if self.variance:
            return VARIANCE
        return X if self.is_gaussian or isinstance(self.law, SquareRootLaw) else None

    def frozen(self, time: float) -> "Model":
        """The time-homogeneous diffusion with this one's coefficients at that time, and the same jumps."""
        drift, volatility = (substitute(part, {"t": time}) for part in (self.drift, self.volatility))
        return Model(
            self.family,
            self.x0,
            drift,
            volatility,
            self.domain,
            self.jumps,
            self.law,
            edge_rules=self.edge_rules,
        )

    @property
    def interior(self) -> tuple[float, float]:
        """The states nearest to the edges that double precision tells from them.

        A living path that is nearer still is rounded to these, since only an absorbed one lies on an edge.
        """
        low, high = (
            edge if math.isinf(edge) else math.nextafter(edge, inward * math.inf) if edge else inward * TINY
            for edge, inward in zip(self.domain, (1, -1), strict=True)
        )
        return low, high
