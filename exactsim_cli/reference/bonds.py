"""Affine bonds: E[exp(-integral of X)] = exp(A + B x0), with A and B from Riccati equations.

Integrating them, unlike the textbook formulas, divides by neither kappa nor sigma.
"""

import math
from collections.abc import Callable

import numpy as np

from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import substitute, variable, variables, walk
from exactsim_cli.models.model import Jumps, Model, OrnsteinUhlenbeckLaw, SquareRootLaw
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.mean_path import known_law
from exactsim_cli.reference.quadrature import HEAVY_TAIL, Mean
from exactsim_cli.reference.results import Unresolved

# A pair (A, B) is held as the complex number A + iB, which Python adds and scales quickly.
Slope = Callable[[float], complex]
_TOLERANCE, _MAX_STEPS = 1e-13, 30_000


def affine_bond(model: Model, maturity: float) -> Mean | None:
    """The price of a zero-coupon bond when the state is the short rate; None if the model is not affine."""
    slope = _riccati(model)
    if slope is None:
        return None
    exponents = _integrate(slope, maturity)
    price = math.exp(exponents.real + exponents.imag * model.x0)
    size = abs(exponents.real) + abs(exponents.imag * model.x0)
    return Mean(price, price * (1e-15 + 1e-10 * size) + math.ulp(0), size=price)


def _riccati(model: Model) -> Slope | None:
    law = known_law(model)
    if isinstance(law, OrnsteinUhlenbeckLaw):
        jumps = _jump_slope(model.jumps, is_bounded_below=False) if model.jumps else lambda b: 0j
        return jumps and (
            lambda b: (
                complex(law.kappa * law.theta * b + (law.sigma * b) ** 2 / 2, -1 - law.kappa * b) + jumps(b)
            )
        )
    if not isinstance(law, SquareRootLaw):
        return None

    def diffusion(b: float) -> complex:
        return complex(law.inflow * b, -1 - law.kappa * b + (law.sigma * b) ** 2 / 2)

    if model.jumps is None:
        return diffusion
    may_be_absorbed = law.inflow <= 0 and (law.sigma != 0 or model.x0 == 0)  # which would stop the jumps
    jumps = None if may_be_absorbed else _jump_slope(model.jumps, is_bounded_below=True)
    return None if jumps is None else lambda b: diffusion(b) + jumps(b)


def _jump_slope(jumps: Jumps, is_bounded_below: bool) -> Slope | None:
    """Jumps of size z at an affine rate. Above an edge they must go upward, since absorption is not affine."""
    base, loading = substitute(jumps.intensity, {"x": 0}), derivative(jumps.intensity)
    smooth = all(
        node.op in ("add", "sub", "mul", "div", "neg") for node in walk(jumps.intensity) if node.args
    )
    if not (smooth and variables(jumps.intensity) <= {"x"} and loading.is_number):
        return None
    mark = mark_law(jumps.mark)
    sizes, weights = mark.rule(24)
    if jumps.size.is_number:
        sizes = np.full_like(sizes, jumps.size.value)
    elif jumps.size is not variable("z"):
        return None
    if min(base.value, loading.value) < 0 or (sizes.min() < 0 if is_bounded_below else loading.value > 0):
        return None

    def slope(b: float) -> complex:
        terms = np.expm1(b * sizes) * weights
        # Downward jumps weigh exponentially, and the rule ends where only their chance is negligible.
        if mark.truncated[0] and not jumps.size.is_number and terms[0] > 1e-14 * np.abs(terms).sum():
            raise Unresolved(HEAVY_TAIL)
        return complex(base.value, loading.value) * float(terms.sum())

    return slope


def _runge_kutta(slope: Slope, start: complex, step: float) -> complex:
    first = slope(start.imag)
    second = slope(start.imag + step / 2 * first.imag)
    third = slope(start.imag + step / 2 * second.imag)
    fourth = slope(start.imag + step * third.imag)
    return start + step / 6 * (first + 2 * second + 2 * third + fourth)


def _integrate(slope: Slope, maturity: float) -> complex:
    """Step doubling, until the maturity or until B has settled and A grows linearly."""
    state, left, step = 0j, maturity, maturity * 1e-9
    for _ in range(_MAX_STEPS):
        rate = slope(state.imag)
        if left <= 0 or abs(rate.imag) < 1e-11:
            return state + left * rate.real
        step = min(step, left)
        whole = _runge_kutta(slope, state, step)
        halves = _runge_kutta(slope, _runge_kutta(slope, state, step / 2), step / 2)
        change = halves - whole
        misfit = (
            max(abs(change.imag / halves.imag), abs(change.real) / (1e-3 + abs(halves.real))) / _TOLERANCE
        )
        if misfit <= 1:
            state, left = halves + change / 15, left - step
        step *= min(3.0, 0.8 * (misfit + 1e-9) ** -0.2) if math.isfinite(misfit) else 0.1
    raise Unresolved("the bond's Riccati equations could not be integrated")
