"""Payoffs in the state at an earlier date (OTHER) and at a later one (x)."""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, X, apply, evaluate, substitute, variable
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.marching.outcome import Outcome
from exactsim_cli.reference.marching.solver import Course, MarchingSolver
from exactsim_cli.reference.payoffs.conditional import OTHER, mass_weighted, rule_by_row, state_payoffs
from exactsim_cli.reference.pde.grid import ABSORBED
from exactsim_cli.reference.pde.solver import ForwardProblem, Solver
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.quadrature import Mean, expectation, summarise


def two_date_mean(
    solver: Solver, problem: ForwardProblem, payoff: Expr, discounted_throughout: bool, resolution: int
) -> Mean:
    """The mean of a payoff in two dates. Discounting stops at the first unless `discounted_throughout`."""
    first, second = problem.dates
    solution = solver.solve(problem, resolution)
    grid, masses, earlier = solution.grid, solution.masses(first), solution.distribution(first)
    edges, absorbing = grid.mesh.edges, grid.surviving_edges()

    points, weights = _earlier_rule(
        payoff, edges, [solver.model.domain[side] for side in absorbing], grid.degree
    )
    weights = np.append(
        weights * earlier.pieces[0].density(points), [piece.mass for piece in earlier.pieces[1:]]
    )
    places = np.append(points, [edges[-side] for side in grid.sliver_shares])
    starts = np.vstack([grid.point_masses(places), np.eye(grid.size)[[ABSORBED[side] for side in absorbing]]])
    places = np.append(places, [solver.model.domain[side] for side in absorbing])
    weights = np.append(weights, [masses[ABSORBED[side]] for side in absorbing])

    used = weights != 0
    later = solver.stepper(grid, discounted_throughout, resolution).carried(starts[used], first, second)
    mean = summarise(
        mass_weighted(later, state_payoffs(grid, payoff, places[used])), weights[used], 0.0, from_pde=True
    )
    return mean + _checks(
        payoff, float(places[np.argmax(np.abs(weights))]), earlier, solution.distribution(second)
    )


def marched_two_date_mean(solver: MarchingSolver, course: Course, payoff: Expr, resolution: int) -> Mean:
    """The same under any conditions. Paths start afresh from the points of a rule for the earlier law."""
    first, second = course.dates
    outcome = solver.solve(course, resolution)
    mean = expectation(outcome.law(second, absorbed_by=first), substitute(payoff, {OTHER: X}))
    if (living := outcome.flow.at_dates.get(first)) is None:
        return mean
    edges = [
        edge.value for edge in outcome.flow.equation.edges if edge.is_number and math.isfinite(edge.value)
    ]
    points, lengths = _earlier_rule(payoff, living.edges, edges, living.degree)
    weights = np.vstack([*(living.at(points) * lengths[..., None]), *(masses for _, masses in living.lumps)])
    places = np.append(points, [place for place, _ in living.lumps])
    used = np.abs(weights[:, 0]) > 1e-20 * np.abs(weights[:, 0]).max()
    if not used.any() or (later := solver.restarted(course, first, places[used], resolution)) is None:
        return mean
    places, weights = places[used], weights[used]
    values = _means_by_row(later, second, payoff, np.tile(places, weights.shape[1]))
    # With an integrand, the integral so far goes with the plain later rows, and the plain masses with the others.
    mean += summarise(values, weights.T[::-1].ravel(), 0.0, from_pde=True)
    return mean + _checks(
        payoff, float(places[np.argmax(weights[:, 0])]), outcome.law(first), outcome.law(second)
    )


def _means_by_row(outcome: Outcome, date: float, payoff: Expr, others: Floats) -> Floats:
    means = np.zeros(len(others))
    if living := outcome.flow.at_dates.get(date):
        row, points, weights, values = rule_by_row(payoff, others, living.edges, living.degree // 2 + 4)
        means += np.bincount(row, mass_weighted(living.of_rows(row, points) * weights, values), len(others))
        for place, masses in living.lumps:
            means += masses * evaluate(payoff, {OTHER: others, "x": place, "alive": 1.0})
    for absorbed in outcome.absorbed:
        values = evaluate(payoff, {OTHER: others[:, None], "x": absorbed.places, "alive": 0.0})
        means += mass_weighted(absorbed.surviving(date).T, values)
    return means


def _earlier_rule(payoff: Expr, edges: Floats, absorbing: list[float], degree: int) -> tuple[Floats, Floats]:
    """The mean given the earlier state breaks where the payoff does: by itself, or on absorption."""
    sections = [payoff, *(substitute(payoff, {"x": edge, "alive": 0}) for edge in absorbing)]
    sections.append(substitute(payoff, {"x": variable(OTHER), "alive": 1}))
    breaks = [points for section in sections for points in find_features(section, OTHER, edges)]
    cuts = np.unique(np.concatenate([edges, *breaks]))
    return gauss_on(cuts[:-1], cuts[1:], degree + 1)


def _checks(payoff: Expr, typical: float, earlier: Distribution, later: Distribution) -> Mean:
    """Fixed rules see neither heavy tails nor poles, so slices through the payoff are integrated adaptively."""
    slices = [
        (later, substitute(payoff, {OTHER: typical})),
        (later, substitute(payoff, {OTHER: X})),
        (earlier, substitute(payoff, {"x": typical, OTHER: X})),
    ]
    checks = [expectation(law, apply("abs", part)) for law, part in slices]
    return Mean(0.0, sum(check.error for check in checks), checks[0].spread, payout=checks[0].payout)
