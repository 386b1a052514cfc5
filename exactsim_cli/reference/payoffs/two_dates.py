"""Payoffs in the state at an earlier date (OTHER) and at a later one (x)."""

import numpy as np

from exactsim_cli.expressions.tree import Expr, X, apply, substitute, variable
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.payoffs.conditional import OTHER, mass_weighted, state_payoffs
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

    # The mean given the earlier state breaks where the payoff does: by itself, or on absorption.
    sections = [
        payoff,
        *(substitute(payoff, {"x": solver.model.domain[side], "alive": 0}) for side in absorbing),
    ]
    sections.append(substitute(payoff, {"x": variable(OTHER), "alive": 1}))
    breaks = [points for section in sections for points in find_features(section, OTHER, edges)]
    cuts = np.unique(np.concatenate([edges, *breaks]))
    points, weights = gauss_on(cuts[:-1], cuts[1:], grid.degree + 1)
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

    # Fixed rules see neither heavy tails nor poles, so slices through the payoff are integrated adaptively.
    typical = float(places[np.argmax(np.abs(weights))])
    slices = [
        (second, substitute(payoff, {OTHER: typical})),
        (second, substitute(payoff, {OTHER: X})),
        (first, substitute(payoff, {"x": typical, OTHER: X})),
    ]
    checks = [expectation(solution.distribution(date), apply("abs", part)) for date, part in slices]
    return mean + Mean(0.0, sum(check.error for check in checks), checks[0].spread, payout=checks[0].payout)
