"""How the numbers and the formulas of a problem change with a key.

The problem is read at four nearby values of the key. Its formulas then differ only in their constants, whose rates
of change come from the five-point rule, to about 1e-10. All else is differentiated as a formula.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from exactsim_cli.errors import InputError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.curves import Curve
from exactsim_cli.expressions.tree import Expr, number, on_curve, rebuild, substitute, variable
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.sensitivities.variants import Shifts, Variants, shifted

# How far the key has moved. No quantity's column has such a name.
SHIFT = variable("(shift)")
_OFFSETS = (-2, -1, 1, 2)
# Relative steps. The first counts a key near 0 as one of size 0.01, lest its effect be lost in rounding.
_STEP, _LEAST_SIZE, _FINE_STEP = 1e-4, 0.01, 1e-7
# If the two three-point rules differ by a share d, the five-point rule is off by about d^2.
_MOST_DISAGREEMENT = 1e-4
_ROUNDING = 4e-15
# A constant whose rate may be this much in error by rounding, as 1e9 + key is, needs one of the long steps.
_MOST_ROUNDING, LONG_STEPS = 1e-6, (1e-3, 1.0)


class NotCovered(Exception):
    """Raised where a way of taking a derivative does not apply. Another is then tried, and at last differences."""


def rate_of(moving: Expr) -> Expr:
    """The derivative in the key of an expression in SHIFT."""
    return unshifted(derivative(moving, SHIFT.name))


def unshifted(moving: Expr) -> Expr:
    return substitute(moving, {SHIFT.name: 0.0})


class Nudge:
    """A problem, and the same at the four nearby values of a key."""

    def __init__(self, variants: Variants, origin: Shifts, key: str, step: float) -> None:
        self.step, self.shifts = step, [offset * step for offset in _OFFSETS]
        try:
            self.problem = variants.at(origin).problem
            self.nearby = [variants.at(shifted(origin, key, shift)).problem for shift in self.shifts]
        except InputError:
            raise NotCovered from None

    def each(self, part: Callable[[AnyProblem], Any]) -> list[Any]:
        """Some part of the four problems."""
        return [part(problem) for problem in self.nearby]

    def rate(self, four: Sequence[Any]) -> Any:
        """The derivative of a number or an array, from its values in the four problems."""
        values = np.array(four, float)
        if (values == values[0]).all():
            return np.zeros_like(values[0])
        with np.errstate(all="ignore"):
            near, far = (values[2] - values[1]) / (2 * self.step), (values[3] - values[0]) / (4 * self.step)
            rate, noise = near + (near - far) / 3, _ROUNDING * np.abs(values).max(axis=0) / self.step
            if not (np.abs(near - far) <= _MOST_DISAGREEMENT * np.abs(rate).max() + 1e3 * noise).all():
                raise NotCovered
        return np.where(np.abs(rate) > noise, rate, 0.0)

    def rate_of_constant(self, four: Sequence[float]) -> float:
        """`rate`, for a number that the key moves unless it is the same in all four."""
        rate = float(self.rate(four))
        if len(set(four)) > 1 and _ROUNDING * max(map(abs, four)) / self.step > _MOST_ROUNDING * abs(rate):
            raise NotCovered
        return rate

    def rate_of_start(self, factor: str) -> float:
        return self.rate_of_constant(self.each(lambda problem: problem.factors[factor].model.x0))

    def moving(self, four: Sequence[Expr]) -> Expr:
        """One expression in SHIFT that stands for these four, to first order."""
        done: dict[tuple[Expr, ...], Expr] = {}
        stack = [tuple(four)]
        while stack:
            nodes = stack[-1]
            if len(set(nodes)) == 1:
                done[stack.pop()] = nodes[0]
                continue
            if len({(node.op, node.name, len(node.args)) for node in nodes}) > 1:
                raise NotCovered
            operands = list(zip(*(node.args for node in nodes), strict=True))
            if pending := [operand for operand in operands if operand not in done]:
                stack += pending
            else:
                done[stack.pop()] = self._node(nodes, [done[operand] for operand in operands])
        return done[tuple(four)]

    def _node(self, nodes: tuple[Expr, ...], args: list[Expr]) -> Expr:
        first, curves = nodes[0], [node.curve for node in nodes if node.curve]
        if first.is_number:
            values = [node.value for node in nodes]
            return number(_middle(values)) + self.rate_of_constant(values) * SHIFT
        if not curves:
            return rebuild(first, args)
        knots, powers = curves[0].knots, [curve.powers for curve in curves]
        if not all(np.array_equal(curve.knots, knots) for curve in curves):
            raise NotCovered
        middle, rate = Curve(first.name, knots, _middle(powers)), Curve(first.name, knots, self.rate(powers))
        return on_curve(middle, args[0]) + SHIFT * on_curve(rate, args[0])


def steps_to_try(size: float) -> list[float]:
    """For a key of this size, from the longest."""
    return [
        step
        for step in dict.fromkeys([_STEP * max(size, _LEAST_SIZE), _STEP * size, _FINE_STEP * size])
        if step
    ]


def _middle(four: Sequence[Any]) -> Any:
    """The value at no shift, by cubic interpolation."""
    inner, outer = (four[1] + four[2]) / 2, (four[0] + four[3]) / 2
    return inner + (inner - outer) / 3
