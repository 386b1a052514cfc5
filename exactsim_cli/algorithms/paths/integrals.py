"""Unbiased estimates of integrals along a path, and of their exponentials, from its values at Poisson points.

Over a stretch of length h that starts where f is f0, with points at the rate R, by Campbell's formulas

    f0 h + sum of (f - f0) / R                has the mean  integral of f,
    exp(f0 h) * product of 1 + (f - f0) / R   has the mean  exp(integral of f).

A rate above the range of f keeps every factor positive.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import check_progress
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng, exponential
from exactsim_cli.errors import RunError
from exactsim_cli.expressions.intervals import bounds_on
from exactsim_cli.expressions.program import T_SLOT, Program, compile_together, value_at
from exactsim_cli.expressions.tree import Expr, X, variables
from exactsim_cli.models.problem import Problem

# Points per horizon at least. More cost time, and fewer add variance.
POINTS_FOR_EXPONENTIALS, POINTS_FOR_INTEGRALS = 4, 8
_AT_START, _SO_FAR = range(2)
_UNBOUNDED = "the function in exp(integral(...)) has no finite bound near a path; it must be locally bounded"


class Integrands(NamedTuple):
    """The functions of `Problem.integrals`, then -x for the discount if that is wanted. For one thread."""

    program: Program
    registers: Ints
    is_exponent: Bools
    last_dates: Ints  # the index of the date at which each ends
    depends_on_time: bool
    stretch: Floats  # [_AT_START | _SO_FAR, integrand]


def functions_to_integrate(problem: Problem) -> list[tuple[Expr, bool, float]]:
    """Each integrand, whether its exponential is wanted, and its last date."""
    listed = [(q.integrand, q.kind == "exp_integral", max(q.args)) for q in problem.integrals]
    return listed + [(-X, True, problem.horizon)] * ("discount" in problem.kinds)


def compile_integrands(problem: Problem) -> Integrands:
    listed = functions_to_integrate(problem)
    functions = [function for function, _, _ in listed]
    return Integrands(
        *compile_together(functions),
        np.array([is_exponent for _, is_exponent, _ in listed], bool),
        np.searchsorted(problem.dates, [date for _, _, date in listed]).astype(np.int64),
        any("t" in variables(function) for function in functions),
        np.empty((2, len(listed))),
    )


@inlined
def begin_integrals(integrands: Integrands, buffers: PathBuffers, path: PathState) -> None:
    """Set a new path's integrals to 0 and their exponentials to 1."""
    for index in range(len(buffers.integrals)):
        buffers.integrals[index, path.row] = integrands.is_exponent[index]


@inlined
def _evaluate(integrands: Integrands, t: float, x: float) -> None:
    integrands.program.low[T_SLOT] = t
    value_at(integrands.program, x)


@inlined
def begin_stretch(integrands: Integrands, t: float, x: float) -> None:
    """Note f0. `restart_stretch` must follow."""
    _evaluate(integrands, t, x)
    values = integrands.program.low
    for index, register in enumerate(integrands.registers):
        integrands.stretch[_AT_START, index] = values[register] if math.isfinite(values[register]) else 0.0


@inlined
def restart_stretch(integrands: Integrands) -> None:
    """Forget the points so far, as for a new proposal."""
    for index in range(len(integrands.registers)):
        integrands.stretch[_SO_FAR, index] = integrands.is_exponent[index]


@compiled
def add_point(integrands: Integrands, t: float, x: float, rate: float) -> None:
    """Take in a Poisson point, which came at this rate in t."""
    _evaluate(integrands, t, x)
    values, stretch = integrands.program.low, integrands.stretch
    for index, register in enumerate(integrands.registers):
        term = (values[register] - stretch[_AT_START, index]) / rate
        stretch[_SO_FAR, index] += term * stretch[_SO_FAR, index] if integrands.is_exponent[index] else term


@inlined
def end_stretch(
    integrands: Integrands, buffers: PathBuffers, path: PathState, date: int, duration: float
) -> None:
    """Add a stretch before the date of this index to the path's integrals and its discount."""
    for index in range(len(integrands.registers)):
        plain, correction = (
            integrands.stretch[_AT_START, index] * duration,
            integrands.stretch[_SO_FAR, index],
        )
        if date > integrands.last_dates[index]:
            continue
        if index == len(buffers.integrals):
            path.discount *= math.exp(plain) * correction
        elif integrands.is_exponent[index]:
            buffers.integrals[index, path.row] *= math.exp(plain) * correction
        else:
            buffers.integrals[index, path.row] += plain + correction


@compiled
def range_of_exponents(integrands: Integrands, x: tuple[float, float], t: tuple[float, float]) -> float:
    """The widest range over a box of any function whose exponential is wanted."""
    program, widest = integrands.program, 0.0
    program.low[T_SLOT], program.high[T_SLOT] = t
    bounds_on(program, x[0], x[1])
    for index, register in enumerate(integrands.registers):
        if integrands.is_exponent[index]:
            if not program.high[register] - program.low[register] < math.inf:
                raise RunError(_UNBOUNDED)
            widest = max(widest, program.high[register] - program.low[register])
    return widest


@compiled
def integrate_at_rest(rng: Rng, integrands: Integrands, buffers: PathBuffers, path: PathState) -> None:
    """Carry the integrals of an absorbed path on to their dates. Absorption has already done so for the discount."""
    t, horizon, rate = path.default_time, buffers.dates[-1], 0.0
    if integrands.depends_on_time:
        rate = max(
            POINTS_FOR_INTEGRALS / horizon, range_of_exponents(integrands, (path.x, path.x), (t, horizon))
        )
    for date in range(len(buffers.dates) if len(buffers.integrals) else 0):
        ends_one = False
        for last_date in integrands.last_dates:
            ends_one |= last_date == date
        if buffers.dates[date] > t and ends_one:
            begin_stretch(integrands, (t + buffers.dates[date]) / 2, path.x)
            restart_stretch(integrands)
            point = t + exponential(rng) / rate if rate else math.inf
            while point < buffers.dates[date]:
                check_progress(rng, path)
                add_point(integrands, point, path.x, rate)
                point += exponential(rng) / rate
            if not rate:  # one point shows a function that is undefined at the edge
                add_point(integrands, t, path.x, 1.0)
            end_stretch(integrands, buffers, path, date, buffers.dates[date] - t)
            t = buffers.dates[date]
