"""The one description of a model that algorithms and references see."""

import math
from dataclasses import dataclass

from exactsim_cli.expressions.tree import Expr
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
    """Both expressions are in x (just before the jump), t, jumps and jump_total; the size also in the mark z.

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
