"""Payoffs in states and integrals that are jointly normal, or in lognormal states.

The payoff's largest linear parts are functionals of the path. If they span one dimension or two, the mean is an
integral over that many normal variables. A weight exp(L) is taken out first: it multiplies the mean by
E exp(L), and shifts each functional by its covariance with L. For a discount, that is the forward measure.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import (
    ONE,
    ZERO,
    Expr,
    X,
    apply,
    fold,
    number,
    rebuild,
    substitute,
    variable,
    variables,
)
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.closed_forms import DEVIATIONS, bell, normal
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.gaussian import Functional, GaussianProcess
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import NO_LEVELS, Conditions
from exactsim_cli.reference.payoffs.conditional import OTHER, rule_by_row
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.quadrature import Mean, expectation, summarise
from exactsim_cli.reference.results import Unresolved

_ROUNDING = 2e-14  # of a mean, relative to the terms that it is made of
_MAX_FUNCTIONALS = 8  # more are hardly ever in one plane
_PLANE = np.linspace(-12, 12, 25)
Combination = dict[str, float]  # weights of variables; the constant has the name ""


def jointly_normal_mean(
    laws: StateLaws, payoff: Expr, quantities: list[Quantity], conditions: Conditions
) -> Mean | None:
    """The mean of a payoff under the conditions, both in the laws' frame; None if this method does not apply."""
    process, frame = laws.gaussian, laws.frame
    if process is None or conditions.levels != NO_LEVELS or conditions.gates:
        return None
    # The coordinate in the frame, as a function of the Gaussian process.
    x0, coordinate = process.geometric_start, X / frame.unit
    if x0 is not None:
        coordinate = x0 / frame.unit * apply("exp", X) - frame.origin / frame.unit

    def integral(function: Expr, end: float) -> Functional | None:
        return _linear_integral(_with_logarithms_taken(substitute(function, {"x": coordinate})), end)

    functionals: dict[str, Functional | None] = {}
    values = {"alive": ONE}
    for quantity in quantities:
        name, date = quantity.column, quantity.args[0] if quantity.args else laws.solver.horizon
        if quantity.kind == "x":
            functionals[name] = Functional(states=((date, 1.0),))
            values[name] = substitute(coordinate, {"x": variable(name)})
        elif quantity.kind == "integral":
            functionals[name] = integral(frame.function(quantity.integrand, laws.model), date)
    if conditions.integrand is not None:
        functionals["weight"] = integral(conditions.integrand, conditions.last_date)
        payoff *= variable("weight")
    exponent = integral(conditions.exponent, conditions.last_date)
    if conditions.discount_date:
        exponent = integral(-frame.origin - frame.unit * X, conditions.discount_date)
    known = {name: functional for name, functional in functionals.items() if functional}
    if exponent is None or len(known) < len(functionals):
        return None
    return _normal_mean(process, _with_logarithms_taken(substitute(payoff, values)), known, exponent)


def _linear_integral(function: Expr, end: float) -> Functional | None:
    """The integral of a function of t and x, if that is linear in x."""
    if not is_affine_in(function, ["x"]):
        return None
    return Functional(slope=derivative(function), offset=substitute(function, {"x": 0}), end=end)


def _with_logarithms_taken(payoff: Expr) -> Expr:
    """With log(c * exp(u)) as log(c) + u, so that a geometric average of lognormal states shows as lognormal."""

    def logarithm(node: Expr) -> Expr | None:
        if node.op == "exp" or (node.is_number and node.value > 0):
            return node.args[0] if node.args else number(math.log(node.value))
        parts = [logarithm(arg) for arg in node.args] if node.op in ("mul", "div") else [None]
        if parts[0] is None or parts[1] is None:
            return None
        return apply("add" if node.op == "mul" else "sub", parts[0], parts[1])

    return fold(payoff, lambda node, args: (node.op == "log" and logarithm(args[0])) or rebuild(node, args))


def _normal_mean(
    process: GaussianProcess, payoff: Expr, functionals: Mapping[str, Functional], exponent: Functional
) -> Mean | None:
    """The mean of exp(exponent) times a payoff in the named functionals; None if it spans over two dimensions."""
    payoff, combinations = _in_linear_parts(payoff)
    names = sorted({name for combination in combinations for name in combination} - {""})
    if min(len(names), len(combinations)) > _MAX_FUNCTIONALS:
        return None
    mixing = np.array([[part.get(name, 0.0) for name in names] for part in combinations])
    mixing, parts = mixing.reshape(len(combinations), len(names)), [functionals[name] for name in names]
    if len(names) > len(combinations):  # as for an average over many dates
        parts = [Functional.combining(list(zip(row.tolist(), parts, strict=True))) for row in mixing]
        mixing = np.eye(len(parts))
    law = process.joint_law([*parts, exponent])
    constants = np.array([part.get("", 0.0) for part in combinations])
    loadings, tilt = mixing @ law.loadings[:-1], law.loadings[-1]
    means = constants + mixing @ law.means[:-1] + loadings @ tilt
    blurs = _ROUNDING * (
        np.abs(constants) + np.abs(mixing) @ law.sizes[:-1] + np.abs(loadings) @ np.abs(tilt)
    )
    if (factors := _factors(loadings)) is None:
        return None

    def mean_at(centres: Floats) -> Mean:
        parts = [
            float(centre) + float(first) * variable(OTHER) + float(second) * X
            for centre, (first, second) in zip(centres, factors, strict=True)
        ]
        return _over_two_normals(substitute(payoff, {str(k): part for k, part in enumerate(parts)}))

    mean = mean_at(means)
    if np.any(blurs > 1e-11 * np.linalg.norm(factors, axis=1)):
        mean += Mean(0.0, max(abs(mean_at(means + way * blurs).value - mean.value) for way in (-1, 1)))
    log_factor = float(law.means[-1] + tilt @ tilt / 2)
    # In two halves, since the whole factor may be out of range where the product is not.
    mean = mean.scaled(math.exp(log_factor / 2)).scaled(math.exp(log_factor / 2))
    return mean + Mean(0.0, 1e-11 * mean.spread + _ROUNDING * (1 + law.sizes[-1] + tilt @ tilt) * mean.size)


def _in_linear_parts(payoff: Expr) -> tuple[Expr, list[Combination]]:
    """The payoff in variables "0", "1" and so on, which stand for its largest linear parts."""
    found: list[Combination] = []

    def named(part: Expr | Combination) -> Expr:
        if isinstance(part, Expr):
            return part
        if part.keys() <= {""}:
            return number(part.get("", 0.0))
        if part not in found:
            found.append(part)
        return variable(str(found.index(part)))

    def visit(node: Expr, args: list[Expr | Combination]) -> Expr | Combination:
        if not args:
            return {"": node.value} if node.is_number else {node.name: 1.0}
        first, last = args[0], args[-1]
        if isinstance(first, dict) and isinstance(last, dict):
            if node.op in ("lt", "le") and math.isfinite(first.get("", 0.0) + last.get("", 0.0)):
                return apply(node.op, named(_sum((1.0, first), (-1.0, last))), ZERO)
            if node.op in ("add", "sub"):
                return _sum((1.0, first), (1.0 if node.op == "add" else -1.0, last))
            if node.op == "neg":
                return _sum((-1.0, first))
            if node.op in ("mul", "div") and node.args[1].is_number and node.args[1].value:
                return _sum((last[""] if node.op == "mul" else 1 / last[""], first))
            if node.op == "mul" and node.args[0].is_number:
                return _sum((first[""], last))
        return rebuild(node, [named(arg) for arg in args])

    return named(fold(payoff, visit)), found


def _sum(*terms: tuple[float, Combination]) -> Combination:
    total: Combination = defaultdict(float)
    for factor, part in terms:
        for name, weight in part.items():
            total[name] += factor * weight
    return dict(total)


def _factors(loadings: Floats) -> Floats | None:
    """Each row in terms of two orthonormal ones, if two will do."""
    lengths = np.linalg.norm(loadings, axis=1)
    factors, rest = np.zeros((len(loadings), 2)), loadings.copy()
    for column in range(3):
        left = np.linalg.norm(rest, axis=1)
        rest[left <= 1e-13 * lengths] = 0
        if not rest.any():
            return factors
        if column < 2:
            first = np.flatnonzero(rest.any(axis=1))[0]
            direction = rest[first] / left[first]
            factors[:, column] = rest @ direction
            rest -= np.outer(factors[:, column], direction)
    return None


def _over_two_normals(payoff: Expr) -> Mean:
    """The mean of a payoff in x and OTHER, which are independent and standard normal."""
    standard = normal(0.0, 1.0, 0.0)
    if len(names := variables(payoff)) < 2:
        return expectation(standard, payoff, next(iter(names), "x"))
    # Fixed rules see neither heavy tails nor poles, so slices through the payoff are integrated adaptively.
    slices = [
        substitute(payoff, {OTHER: a * X + 0.1, "x": b * X + 0.2})
        for a, b in ((1, 0), (0, 1), (0.6, 0.8), (0.6, -0.8))
    ]
    for part in slices:
        expectation(standard, apply("abs", part))
    coarse, fine = _on_the_plane(payoff, _PLANE, 9), _on_the_plane(payoff, DEVIATIONS[12:-12] + 0.07, 8)
    error = 3 * abs(fine.value - coarse.value) + 1e-13 * fine.size + 1e-30 * fine.payout
    if not error <= 1e-5 * (fine.spread + fine.size):
        raise Unresolved("the integral over two normal variables does not converge well enough")
    return replace(fine, error=error)


def _on_the_plane(payoff: Expr, edges: Floats, count: int) -> Mean:
    outer_edges = np.unique(np.concatenate([edges, *find_features(payoff, OTHER, edges)]))
    others, outer_weights = (part.ravel() for part in gauss_on(outer_edges[:-1], outer_edges[1:], count))

    row, points, weights, values = rule_by_row(payoff, others, edges, count)
    weights = weights * bell(points) * (outer_weights * bell(others))[row, None]
    values = np.where(weights > 1e-60, values, 0.0)
    values = np.where(np.isnan(values) & (weights < 1e-20), 0.0, values)
    return summarise(values.ravel(), weights.ravel(), 0.0, from_pde=False)
