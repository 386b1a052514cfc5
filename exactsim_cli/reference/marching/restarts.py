"""Resets within one slab: what flows onto a resetting edge at a stage is a source at the reset's state.

The sources are few, one for each edge and stage, so the response to each is solved for once. Their strengths f
then obey f = (the flow without them) + K f, where K holds the flows that the responses cause.
"""

from collections.abc import Callable

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import RESET
from exactsim_cli.reference.marching.collocation import StageEquations
from exactsim_cli.reference.marching.slab import Equation, places_at
from exactsim_cli.reference.pde.grid import ABSORBED
from exactsim_cli.reference.pde.resets import TOO_CLOSE, sums_of_a_reset
from exactsim_cli.reference.polynomials import lobatto, local_coordinate, panel_of
from exactsim_cli.reference.results import Unresolved


def resetting_sides(equation: Equation, time: float) -> list[int]:
    """The sides whose edge resets the paths that come to it, with no level in their way."""
    sides = [side for side, rule in enumerate(equation.model.edge_rules) if rule.kind == RESET]
    if not sides:
        return []
    (walls,) = places_at((*equation.levels, *equation.edges), np.array([time]))
    return [side for side in sides if walls[0] < walls[2 + side] < walls[1]]


class Restarts:
    """`edges` is the mesh at each of the stage `times`; `outflow` turns masses into [sink, stage, row].

    A state beyond a level lands on the end node, which collects what passes that level.
    """

    def __init__(
        self,
        equation: Equation,
        sides: list[int],
        times: Floats,
        edges: Floats,
        equations: StageEquations,
        outflow: Callable[[Floats], Floats],
    ) -> None:
        self.sinks, self._outflow = [ABSORBED[side] for side in sides], outflow
        degree, count = equations.degree, len(sides) * len(times)
        sources = np.zeros(((edges.shape[1] - 1) * degree + 1, len(times), len(sides), len(times)))
        self.sums = np.zeros((len(sides), len(times), 3))  # what one reset adds to JUMP_SUMS
        for stage, walls in enumerate(places_at((*equation.levels, *equation.edges), times)):
            for row, side in enumerate(sides):
                state = equation.model.edge_rules[side].state
                if state == walls[1 - side] == walls[3 - side] != edges[stage, side - 1]:
                    raise Unresolved("a reset lands on a level at a singular edge, which no PDE here covers")
                self.sums[row, stage] = sums_of_a_reset(walls[2 + side], state, (walls[0], walls[1]))
        for row, side in enumerate(sides):
            state = equation.model.edge_rules[side].state
            elements = np.array([panel_of(mesh, np.array(state)) for mesh in edges])
            at = np.arange(len(times))
            local = local_coordinate(edges.ravel(), at * edges.shape[1] + elements, np.array(state))
            nodes = degree * elements[:, None] + np.arange(degree + 1)
            sources[nodes, at[:, None], row, at[:, None]] = lobatto(degree).at(np.nan_to_num(local))
        self._responses = equations.solve(sources.reshape(-1, len(times), count))
        returning = outflow(self._responses)[self.sinks].reshape(count, count)
        self._gain = np.linalg.inv(np.eye(count) - returning)
        if not np.abs(self._gain).max() < 1e9:
            raise Unresolved(TOO_CLOSE)

    def added_to(self, stages: Floats, by_jumps: Floats) -> Floats:
        """The masses at the stages with the resets, from those without and the outflow that jumps cause."""
        flows = (self._outflow(stages) + by_jumps)[self.sinks]
        return stages + self._responses @ (self._gain @ flows.reshape(len(self._gain), -1))
