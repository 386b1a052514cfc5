"""The law of the time at which a path first leaves a corridor or is absorbed."""

import math

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.distribution import Distribution, PanelDensity, density_through
from exactsim_cli.reference.pde.boundaries import CUTS, drift_and_diffusivity
from exactsim_cli.reference.pde.grid import ABSORBED, OUTSIDE
from exactsim_cli.reference.pde.mesh import EVERYWHERE, Corridor
from exactsim_cli.reference.pde.solver import Solver
from exactsim_cli.reference.polynomials import spread_over

_NODES = np.linspace(-1, 1, 7)  # evenly spaced, so that a block of panels shares one step length
_BLOCK_RATIO = 4.0
_NOISE_GAIN = 50.0  # the rounding errors of hundreds of dates add up


def passage_law(solver: Solver, corridor: Corridor, resolution: int) -> Distribution:
    """The part of the law that lies within the horizon. With no barrier, the time is that of absorption."""
    grid = solver.solve(solver.forward_problem(solver.horizon, corridor), resolution).grid
    edges = _time_panels(solver, corridor, resolution)
    dates = spread_over(edges[1:-1], edges[2:], _NODES[1:])
    stepper = solver.stepper(grid, False, resolution)
    stepper.steps //= 4  # the dates themselves are that dense
    masses = stepper.evolve(
        grid.point_masses(np.array([solver.model.x0]))[0], [edges[1], *dates.ravel()]
    ).masses
    lost = sum(np.abs(masses[:, OUTSIDE[side]]) for side in (0, 1) if grid.mesh.ends[side] in CUTS)
    passed = masses[:, ABSORBED].sum(axis=1) if corridor == EVERYWHERE else 1 - grid.surviving(masses)
    step = len(_NODES) - 1
    by_panel = np.lib.stride_tricks.sliding_window_view(passed, step + 1)[::step]
    cumulative = np.vstack([passed[0] * (_NODES + 1) / 2, by_panel])
    piece = PanelDensity(edges, density_through(cumulative, _NODES, edges))
    return Distribution((piece,), accuracy=1e-9 + float(np.max(lost)), from_pde=True, total=_NOISE_GAIN)


def _time_panels(solver: Solver, corridor: Corridor, resolution: int) -> Floats:
    """Panels that shrink toward time 0, down to a time too short for the diffusion to pass."""
    model, horizon = solver.model, solver.horizon
    distance = min(abs(wall - model.x0) or math.inf for wall in (*corridor, *model.domain))
    diffusivity = drift_and_diffusivity(model, np.array([model.x0]))[1][0]
    shortest = max(min(1e-4 * horizon, distance**2 / (200 * diffusivity)), 1e-22 * horizon)
    blocks = horizon * _BLOCK_RATIO ** -np.arange(math.ceil(math.log(horizon / shortest, _BLOCK_RATIO)) + 1)
    blocks = np.union1d(blocks, solver.mesher.time_edges[1:])
    panels = math.ceil(solver.steps(resolution) / 5)
    return np.append(
        [0.0, blocks[0]], spread_over(blocks[:-1], blocks[1:], np.linspace(-1, 1, panels + 1)[1:])
    )
