"""The dates and the integrals that an estimate reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from exactsim_cli.algorithms.paths.affine_integrals import affine_integral
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import Expr, X
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import DATED, Estimand, Quantity
from exactsim_cli.sensitivities.nudge import NotCovered, Nudge, rate_of, unshifted
from exactsim_cli.sensitivities.rule import Read


def dates_of(reads: Sequence[Read], horizon: float) -> tuple[float, ...]:
    """Those after 0 up to which something is read, ascending."""
    quantities = [read.quantity for read in reads]
    dates = {date for q in quantities for date in (q.args if q.kind in DATED and q.args else [horizon])}
    return tuple(sorted(dates - {0.0})) or (horizon,)


def integrands_of(read: Read, horizon: float) -> list[tuple[Expr, float]]:
    """The functions, in SHIFT, whose integrals add up to a quantity or to its logarithm, each with its date."""
    if read.quantity.kind == "discount":
        return [(-X, read.quantity.args[0] if read.quantity.args else horizon)]
    return list(zip(read.functions, read.quantity.args, strict=True))


@dataclass(frozen=True)
class AffineMotion:
    """An integral, or the logarithm of its exponential, as an offset plus multiples of the integral of x."""

    offset_rate: float
    terms: tuple[tuple[float, float, float], ...]  # a date after 0, the multiple, and its rate of change

    @property
    def moves(self) -> bool:
        """Whether it changes on a given path."""
        return bool(self.offset_rate or any(rate for _, _, rate in self.terms))


def affine_motion(nudge: Nudge, read: Read) -> AffineMotion:
    """That form of a discount, an integral or its exponential, if it has one."""
    factor = nudge.problem.factors[read.quantity.factor]
    if not all(quantity.is_affine_integral("x") for quantity in read.nearby):
        raise NotCovered
    slopes = [(date, derivative(function)) for function, date in integrands_of(read, factor.horizon) if date]
    return AffineMotion(
        float(nudge.rate([_offset(factor, quantity.of("")) for quantity in read.nearby])),
        tuple((date, unshifted(slope).value, rate_of(slope).value) for date, slope in slopes),
    )


def _offset(factor: Problem, quantity: Quantity) -> float:
    if quantity.kind == "discount":
        return 0.0
    return affine_integral(replace(factor, estimates={"wanted": Estimand(X, (quantity,))}), quantity).offset
