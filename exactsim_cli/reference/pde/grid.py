"""The states of the discretised process: Lobatto nodes on a mesh, then four sinks.

The backward equation is divided by the diffusivity and put in weak form, with Lobatto quadrature. That
needs no derivative of a coefficient and makes the mass matrix diagonal, so the result reads like a
Markov chain: a row vector of masses, times the generator, is its rate of change.
"""

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.models.model import Model
from exactsim_cli.reference.distribution import Distribution, Doubts, PanelDensity, sliver_law
from exactsim_cli.reference.pde.boundaries import (
    CUTS,
    EndCondition,
    drift_and_diffusivity,
)
from exactsim_cli.reference.pde.mesh import Corridor, Mesh, inner_nodes
from exactsim_cli.reference.pde.sliver_shapes import scale_power, speed_shape
from exactsim_cli.reference.polynomials import legendre_sums, lobatto, local_coordinate, panel_of
from exactsim_cli.reference.results import Unresolved

# Indices of the sinks, lower side first.
OUTSIDE = (-4, -3)  # past an end of the mesh: killed at a barrier, or lost at a truncation
ABSORBED = (-2, -1)  # at an edge of the domain
SINK_OF_END = {
    EndCondition.BARRIER: OUTSIDE,
    EndCondition.ABSORBING_CUT: OUTSIDE,
    EndCondition.EDGE: ABSORBED,
}
UNDEFINED = "the volatility vanishes or a coefficient is undefined where paths may go"


class Grid:
    """The discrete states on a mesh, and the passage between masses on them and densities.

    Arrays with a row per element hold a shared node twice; `index` gives the state of each entry.
    """

    def __init__(self, model: Model, mesh: Mesh, corridor: Corridor, degree: int, unit: float) -> None:
        self.unit = unit
        self.model, self.mesh, self.corridor, self.degree = model, mesh, corridor, degree
        self.basis, self.widths = lobatto(degree), np.diff(mesh.edges)
        self.x = inner_nodes(mesh.edges, self.basis.nodes)
        self.index = degree * np.arange(len(self.widths))[:, None] + np.arange(degree + 1)
        self.end_nodes = (0, int(self.index[-1, -1]))
        self.size = self.end_nodes[1] + 5
        self.drift, self.diffusivity = drift_and_diffusivity(model, self.x)
        if not np.all(np.isfinite(self.drift / self.diffusivity) & np.isfinite(self.diffusivity)):
            raise Unresolved(UNDEFINED)
        self.lengths = self.widths[:, None] * self.basis.weights / 2
        speed = self.lengths / self.diffusivity
        own_speed = np.bincount(self.index.ravel(), speed.ravel(), self.size)
        self.speed = own_speed.copy()
        self.sliver_shapes = {
            side: speed_shape(model, side, mesh.edges[-side])
            for side in (0, 1)
            if mesh.ends[side] is EndCondition.REFLECTING_SLIVER
        }
        for side, shape in self.sliver_shapes.items():
            self.speed[self.end_nodes[side]] += self.gap(side) / (
                shape.power * self.diffusivity[-side, -side]
            )
        self.shares = speed / own_speed[self.index]  # of a shared node, between its two elements
        self.to_density = 1 / (self.speed[self.index] * self.diffusivity)
        self.sliver_shares = {
            side: 1 - own_speed[self.end_nodes[side]] / self.speed[self.end_nodes[side]]
            for side in self.sliver_shapes
        }

    def gap(self, side: int) -> float:
        """From an end of the mesh to the edge of the domain."""
        return float(abs(self.mesh.edges[-side] - self.model.domain[side]))

    def scale_power(self, side: int) -> float:
        """In an absorbing sliver, the chance of getting out grows as this power of the distance from the edge."""
        return scale_power(self.model, side, self.mesh.edges[-side])

    def drained(self, masses: Floats) -> Floats:
        """Move, in place, what sits on an absorbing end node into its sink."""
        for side, kind in enumerate(self.mesh.ends):
            if kind in SINK_OF_END:
                masses[..., SINK_OF_END[kind][side]] += masses[..., self.end_nodes[side]]
                masses[..., self.end_nodes[side]] = 0
        return masses

    def project(self, row: Ints, places: Floats, weights: Floats, rows: int) -> Floats:
        """Spread weighted points over the nodes, as [row, element, node]. A row of `places` lies in one element."""
        edges, elements = self.mesh.edges, len(self.widths)
        element = panel_of(edges, places[:, places.shape[1] // 2])
        sums = legendre_sums(local_coordinate(edges, element[:, None], places), weights, self.degree)
        cells = row * elements + element
        moments = np.stack([np.bincount(cells, part, rows * elements) for part in sums], axis=-1)
        return (moments @ self.basis.to_legendre.T).reshape(rows, elements, -1)

    def assemble(self, by_element: Floats) -> Floats:
        """Add [row, element, node] up into [row, state]."""
        total = np.zeros((len(by_element), self.size))
        total[:, : self.end_nodes[1]] = by_element[:, :, :-1].reshape(len(by_element), -1)
        total[:, self.index[:, -1]] += by_element[:, :, -1]
        return total

    def point_masses(self, places: Floats) -> Floats:
        """A row of masses for a unit mass at each place."""
        count = len(places)
        return self.drained(
            self.assemble(self.project(np.arange(count), places[:, None], np.ones((count, 1)), count))
        )

    def surviving_edges(self) -> list[int]:
        """The sides on which an absorbed path is still strictly inside the corridor."""
        return [side for side in (0, 1) if self.corridor[0] < self.model.domain[side] < self.corridor[1]]

    def surviving(self, masses: Floats) -> Floats:
        """The mass that has not left the corridor."""
        absorbed = [ABSORBED[side] for side in self.surviving_edges()]
        return masses[..., :-4].sum(axis=-1) + masses[..., absorbed].sum(axis=-1)

    def density(self, masses: Floats) -> Floats:
        """Legendre coefficients on each element."""
        return (masses[..., self.index] * self.to_density) @ self.basis.to_legendre

    def distribution(self, masses: Floats) -> Distribution:
        """The law that a row of masses stands for."""
        edges, domain = self.mesh.edges, self.model.domain
        truncated = (self.mesh.ends[0] in CUTS, self.mesh.ends[1] in CUTS)
        density = self.density(masses)
        rounding = float(np.max(np.abs(density[:, 0]) * np.spacing(np.abs(edges[1:]))))
        pieces, accuracy = [PanelDensity(edges, density, truncated)], 1e-10 + 2 * rounding
        doubts: Doubts = ()
        for side, shape in self.sliver_shapes.items():
            mass = float(masses[self.end_nodes[side]] * self.sliver_shares[side])
            sliver, doubt = sliver_law(domain[side], edges[-side], shape, mass, self.unit)
            pieces.append(sliver)
            doubts += doubt
            accuracy += abs(mass) * shape.doubt
        atoms = tuple((domain[side], float(masses[ABSORBED[side]])) for side in self.surviving_edges())
        lost = tuple((edges[-side], float(masses[OUTSIDE[side]])) for side in (0, 1) if truncated[side])
        return Distribution(tuple(pieces), atoms, lost, accuracy, from_pde=True, doubts=doubts)
