"""The law of the living paths between two slabs, free of any grid: it can be cut, weighted and moved."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.tree import Expr, evaluate
from exactsim_cli.reference.distribution import SliverShape
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.pde.mesh import inner_nodes
from exactsim_cli.reference.polynomials import gauss_on, lobatto, local_coordinate, panel_of


@dataclass(frozen=True)
class Sliver:
    """The mass between an end of the mesh and a reflecting edge."""

    side: int
    masses: Floats  # of each row
    shape: SliverShape


@dataclass(frozen=True)
class Pile:
    """Living paths that a step has just put in one place: on a wall, or at the state of a reset."""

    place: float
    masses: Floats  # of each row


@dataclass(frozen=True)
class Densities:
    """Several signed densities, the rows, as Legendre coefficients [element, mode, row] on one mesh."""

    edges: Floats
    coefficients: Floats
    slivers: tuple[Sliver, ...] = ()
    node_masses: Floats | None = None  # [node, row], while they still are the same law
    piles: tuple[Pile, ...] = ()

    @property
    def degree(self) -> int:
        return self.coefficients.shape[1] - 1

    @property
    def element_masses(self) -> Floats:
        return self.coefficients[:, 0] * np.diff(self.edges)[:, None]

    @property
    def lumps(self) -> list[tuple[float, Floats]]:
        """The place and the masses of all that the elements do not hold."""
        in_slivers = [(float(self.edges[-sliver.side]), sliver.masses) for sliver in self.slivers]
        return in_slivers + [(pile.place, pile.masses) for pile in self.piles]

    @property
    def masses(self) -> Floats:
        return self.element_masses.sum(axis=0) + sum(masses for _, masses in self.lumps)

    def at(self, points: Floats) -> Floats:
        """[panel, point, row], where each panel of points lies within one element."""
        element = panel_of(self.edges, points[:, points.shape[1] // 2])
        local = local_coordinate(self.edges, element[:, None], points)
        return legendre.legvander(local, self.degree) @ self.coefficients[element]

    def of_rows(self, rows: Ints, points: Floats) -> Floats:
        """[panel, point], for one row on each panel."""
        element = panel_of(self.edges, points[:, points.shape[1] // 2])
        local = local_coordinate(self.edges, element[:, None], points)
        return np.asarray(
            legendre.legval(local, self.coefficients[element, :, rows].T[..., None], tensor=False)
        )

    def between(self, low: float, high: float) -> "Densities":
        """The part in this range, which must overlap the mesh."""
        slivers = tuple(sliver for sliver in self.slivers if low <= self.edges[-sliver.side] <= high)
        piles = tuple(pile for pile in self.piles if low <= pile.place <= high)
        return replace(self._on(np.unique(np.clip(self.edges, low, high))), slivers=slivers, piles=piles)

    def times(self, factor: Expr) -> "Densities":
        """Weighted by a function of the state."""
        edges = np.union1d(self.edges, find_features(factor, "x", self.edges)[0])
        slivers = tuple(
            replace(sliver, masses=sliver.masses * evaluate(factor, {"x": edges[-sliver.side]}))
            for sliver in self.slivers
        )
        piles = tuple(Pile(p.place, p.masses * evaluate(factor, {"x": p.place})) for p in self.piles)
        return replace(self._on(edges, factor), slivers=slivers, piles=piles)

    def emptied(self, low: float, high: float) -> "Densities":
        """No mass, on one element over this range."""
        return Densities(np.array([low, high]), np.zeros_like(self.coefficients[:1]))

    def with_pile(self, pile: Pile) -> "Densities":
        return replace(self, node_masses=None, piles=(*self.piles, pile))

    def shifted(self, distance: float) -> "Densities":
        return replace(self, edges=self.edges + distance)

    def _on(self, edges: Floats, factor: Expr | None = None) -> "Densities":
        basis = lobatto(self.degree)
        points = inner_nodes(edges, basis.nodes)
        values = self.at(points)
        if factor is not None:
            values *= evaluate(factor, {"x": points})[..., None]
        return Densities(edges, basis.to_legendre.T @ values)

    def masses_on(self, edges: Floats) -> Floats:
        """[node, row]: the integral of each basis function of a mesh. What lies beyond it goes to its end."""
        if self.node_masses is not None and len(edges) == len(self.edges):
            moves = np.abs(edges - self.edges)
            if np.all(moves[:-1] + moves[1:] <= 1e-9 * np.diff(edges)):
                return self.node_masses
        cuts = np.union1d(self.edges, np.clip(edges, self.edges[0], self.edges[-1]))
        points, weights = gauss_on(cuts[:-1], cuts[1:], self.degree + 1)
        masses = spread_on_nodes(edges, self.degree, points, self.at(points) * weights[..., None])
        for place, lump in self.lumps:
            masses += spread_on_nodes(edges, self.degree, np.array([[place]]), lump[None, None])
        return masses


def spread_on_nodes(edges: Floats, degree: int, points: Floats, weights: Floats) -> Floats:
    """Weights [panel, point, row] as masses [node, row]. Each panel of points lies within one element."""
    element = panel_of(edges, points[:, points.shape[1] // 2])
    local = np.nan_to_num(
        local_coordinate(edges, element[:, None], points)
    )  # an element may have no width yet
    masses = np.zeros(((len(edges) - 1) * degree + 1, weights.shape[-1]))
    by_node = lobatto(degree).at(local).transpose(0, 2, 1) @ weights
    np.add.at(masses, degree * element[:, None] + np.arange(degree + 1), by_node)
    return masses


@dataclass(frozen=True)
class Points:
    """A start: the masses [place, row] at a few places."""

    places: Floats
    weights: Floats
    degree: int

    def masses_on(self, edges: Floats) -> Floats:
        return spread_on_nodes(edges, self.degree, self.places[:, None], self.weights[:, None])
