"""Resets. The edge absorbs as usual, and what flows into its sink comes back at the state of the reset.

That is the non-local condition u(edge) = u(state) of the backward equation. The flow is also the rate of
resets, each of which counts as a jump from the edge to that state.
"""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import RESET, Model
from exactsim_cli.reference.pde.boundaries import drift_and_diffusivity
from exactsim_cli.reference.pde.grid import ABSORBED, OUTSIDE, Grid
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.results import Unresolved

TOO_CLOSE = "the state of a reset is too close to an edge for the PDE grid"
_FORGOTTEN = 1.5  # the variance of the phase, in cycles, at which the rhythm has faded to 1e-13


def sums_of_a_reset(edge: float, state: float, levels: tuple[float, float]) -> Floats:
    """What one reset adds to JUMP_SUMS, for a path that is watched until it reaches one of the levels."""
    return np.array([1.0, state - edge, state - min(max(state, levels[0]), levels[1])])


class Resets:
    """The resets on one grid. A path that meets a barrier on or before the edge is not reset."""

    def __init__(self, grid: Grid) -> None:
        model = grid.model
        sides = [side for side in grid.surviving_edges() if model.edge_rules[side].kind == RESET]
        self._sinks = [ABSORBED[side] for side in sides]
        self._landings, self._sums = np.zeros((len(sides), grid.size)), np.zeros((len(sides), 3))
        for row, side in enumerate(sides):
            state = model.edge_rules[side].state
            self._sums[row] = sums_of_a_reset(model.domain[side], state, grid.corridor)
            if grid.corridor[0] < state < grid.corridor[1]:
                self._landings[row] = grid.point_masses(np.array([state]))[0]
            else:
                self._landings[row, OUTSIDE[state >= grid.corridor[1]]] = 1.0
        if np.abs(self._landings[:, self._sinks]).sum() > 1e-9:
            raise Unresolved(TOO_CLOSE)

    def applied(self, masses: Floats) -> tuple[Floats, Floats]:
        """Rows of masses or of rates, once those on a resetting edge have restarted; and their JUMP_SUMS."""
        flows = masses[..., self._sinks]
        if self._sinks:
            masses = masses + flows @ self._landings
            masses[..., self._sinks] = 0
        return masses, flows @ self._sums


def travel_in_cycles(model: Model, horizon: float) -> float:
    """How far a drift carries paths from reset to reset, in standard deviations, until they lose their rhythm.

    Steps that are too long for the rhythm would damp it at every resolution alike. With little noise a cycle
    takes the integral of dx / drift, and its variance is that of volatility^2 dx / drift^3.
    """
    travel = 0.0
    for edge, rule in zip(model.domain, model.edge_rules, strict=True):
        if rule.kind == RESET:
            (x,), (steps,) = gauss_on(np.array([rule.state]), np.array([edge]), 32)
            drift, diffusivity = drift_and_diffusivity(model, x)
            times = steps / drift
            if np.all(times > 0) and (period := float(times.sum())) < horizon:
                variance = float(times @ (2 * diffusivity / drift**2)) / period**2
                travel = max(travel, math.sqrt(min(horizon / period, _FORGOTTEN / variance) / variance))
    return travel
