"""Recognising OU, GBM and CIR from a drift and a volatility, however these are written."""

from exactsim_cli.expressions.powers import power_terms
from exactsim_cli.models.model import (
    HALF_LINE,
    REAL_LINE,
    GeometricLaw,
    Law,
    Model,
    OrnsteinUhlenbeckLaw,
    SquareRootLaw,
)


def recognised_law(model: Model) -> Law | None:
    """The closed-form law of the diffusion, if its drift is affine, its volatility a power and its domain the law's."""
    drift, volatility = (
        power_terms(coefficient, positive=model.domain[0] >= 0)
        for coefficient in (model.drift, model.volatility)
    )
    if drift is None or not drift.keys() <= {0, 1} or volatility is None or len(volatility) != 1:
        return None
    inflow, growth, ((power, sigma),) = drift.get(0, 0.0), drift.get(1, 0.0), volatility.items()
    if sigma < 0:
        return None
    if (model.domain, power) == (REAL_LINE, 0) and (growth or not inflow):
        return OrnsteinUhlenbeckLaw(0.0 - growth, -inflow / growth if inflow else 0.0, sigma)
    if (model.domain, power) == (HALF_LINE, 1) and inflow == 0:
        return GeometricLaw(growth, sigma)
    if (model.domain, power) == (HALF_LINE, 0.5) and inflow >= 0:
        return SquareRootLaw(inflow, 0.0 - growth, sigma)
    return None
