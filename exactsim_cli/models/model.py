"""The one description of a model that algorithms and references see."""

import math
from dataclasses import dataclass, field, replace

from exactsim_cli.expressions.tree import ZERO, Expr, bind
from exactsim_cli.models.marks import Mark

REAL_LINE = (-math.inf, math.inf)
HALF_LINE = (0.0, math.inf)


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
class Jumps:
    """Jumps at the rate `intensity` that add `size` to the state.

    Both expressions are in x (just before the jump), t, jumps and jump_total; the size also in the mark z.
    A jump onto or past an edge of the domain is absorbed at that edge, and its size counts up to the edge.
    """

    intensity: Expr
    size: Expr
    mark: Mark


@dataclass(frozen=True)
class Model:
    """dX = drift dt + volatility dW + jumps, with `law` the closed form between jumps, if there is one.

    An edge that the diffusion can reach absorbs it, unless the equation itself pushes it back (the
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
    law: Law | None = None
    # The same model before its parameters were bound, for derivatives in them.
    symbolic: "Model | None" = field(default=None, compare=False, repr=False)

    def bound(self) -> "Model":
        """The model with numbers in place of its parameters, as samplers and references need it."""
        jumps = self.jumps and Jumps(bind(self.jumps.intensity), bind(self.jumps.size), self.jumps.mark)
        return replace(
            self,
            drift=bind(self.drift),
            volatility=bind(self.volatility),
            jumps=None if jumps and jumps.intensity is ZERO else jumps,
            symbolic=self,
        )
