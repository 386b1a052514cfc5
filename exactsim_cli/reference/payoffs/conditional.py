"""Means of a payoff in the state x and one other quantity, for many values of that quantity at once."""

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.reference.features import find_features, switches
from exactsim_cli.reference.panels import AT_ZERO, Panels, RowFunction
from exactsim_cli.reference.pde.grid import ABSORBED, Grid
from exactsim_cli.reference.polynomials import gauss_on

OTHER = "other"  # the variable for an earlier state or a running extreme


def _along(function: Expr, others: Floats, alive: float = 1.0) -> RowFunction:
    return lambda row, x: evaluate(function, {OTHER: others[row], "x": x, "alive": alive})


def rule_by_row(
    payoff: Expr, others: Floats, edges: Floats, count: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Gauss rules in x for each value of OTHER, cut at the payoff's breaks.

    For each panel: the index into `others`, the points, the weights and the payoff there.
    """
    cuts = np.unique(np.concatenate([edges, *find_features(payoff, "x", edges)]))
    panels = Panels.repeated(cuts, len(others))
    for switch in switches(payoff):
        panels = panels.cut_where(_along(switch, others), AT_ZERO)
    points, weights = gauss_on(panels.low, panels.high, count)
    return panels.row, points, weights, _along(payoff, others)(panels.row[:, None], points)


def state_payoffs(grid: Grid, payoff: Expr, others: Floats) -> Floats:
    """A payoff on the grid: [i, state] is its mean for a unit mass in that state, when OTHER is others[i]."""

    def along(function: Expr, alive: float = 1.0) -> RowFunction:
        return _along(function, others, alive)

    edges, rows = grid.mesh.edges, np.arange(len(others))
    row, points, weights, values = rule_by_row(payoff, others, edges, grid.degree // 2 + 4)
    payoffs = grid.assemble(grid.project(row, points, values * weights, len(rows)) * grid.to_density)
    for side, share in grid.sliver_shares.items():
        payoffs[:, grid.end_nodes[side]] += share * along(payoff)(rows, edges[[-side]])
    for side in grid.surviving_edges():
        payoffs[:, ABSORBED[side]] = along(payoff, alive=0.0)(rows, np.array([grid.model.domain[side]]))
    return payoffs


def mass_weighted(masses: Floats, payoffs: Floats) -> Floats:
    """Masses times payoffs, summed over the states. An empty state may have an undefined payoff."""
    return np.where(masses == 0, 0.0, masses * payoffs).sum(axis=-1)
