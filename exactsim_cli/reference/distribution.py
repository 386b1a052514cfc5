"""One form for every law, closed or computed: piecewise polynomial densities plus atoms."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.features import unchanged
from exactsim_cli.reference.polynomials import lobatto, local_coordinate, panel_of, spread_over

Map = Callable[[Floats], Floats]
Atoms = tuple[tuple[float, float], ...]  # (place, mass)
Doubts = tuple[tuple[float, float, float], ...]  # (place, other place, mass that may be at either)
TABLE_SIZE = 40_000


@dataclass(frozen=True)
class PanelDensity:
    """A continuous part of a law: Legendre coefficients per panel of a coordinate u that rises with the state."""

    edges: Floats
    coefficients: Floats
    truncated: tuple[bool, bool] = (False, False)  # whether the true law goes on past each end
    state: Map = unchanged
    coordinate: Map = unchanged

    @property
    def mass(self) -> float:
        return float(self.coefficients[:, 0] @ np.diff(self.edges))

    def normalised(self) -> "PanelDensity":
        return replace(self, coefficients=self.coefficients / self.mass)

    def density(self, points: Floats) -> Floats:
        """Each row of `points` must lie within one panel."""
        panel = panel_of(self.edges, points[:, points.shape[1] // 2])
        local = local_coordinate(self.edges, panel[:, None], points)
        return np.asarray(legendre.legval(local, self.coefficients[panel].T[:, :, None], tensor=False), float)

    def cdf_table(self) -> tuple[Floats, Floats]:
        """Coordinates, close enough for linear interpolation, and the mass below each."""
        widths = np.diff(self.edges)
        local = np.linspace(-1, 1, 2 * (TABLE_SIZE // (2 * len(widths))) + 1)[1:]
        within = legendre.legval(local, legendre.legint(self.coefficients.T, lbnd=-1)) * widths[:, None] / 2
        before = np.cumsum(within[:, -1]) - within[:, -1]
        points = np.append(self.edges[0], spread_over(self.edges[:-1], self.edges[1:], local))
        return points, np.append(0.0, within + before[:, None])


@dataclass(frozen=True)
class Distribution:
    """A measure on the states; its total is below 1 after killing, and anything after discounting."""

    pieces: tuple[PanelDensity, ...]
    atoms: Atoms = ()  # absorbed paths
    lost: Atoms = ()  # mass that left the computed range, and where
    accuracy: float = 1e-12  # error of the representation itself, as a probability
    from_pde: bool = False
    points: Atoms = ()  # living paths that have met no noise
    doubts: Doubts = ()
    total: float = 1.0  # the PDE's rounding errors scale with this: as a rule, the mass before any killing
    traces: tuple[
        PanelDensity, ...
    ] = ()  # paths absorbed by a moving edge; the state may rise or fall with u

    @property
    def mass(self) -> float:
        return sum(piece.mass for piece in self.pieces + self.traces) + sum(
            mass for _, mass in self.atoms + self.points
        )


def fitted(density: Map, edges: Floats, degree: int = 18) -> Floats:
    """Legendre coefficients of a smooth density on each panel."""
    basis = lobatto(degree)
    return density(spread_over(edges[:-1], edges[1:], basis.nodes)) @ basis.to_legendre


def density_through(cumulative: Floats, nodes: Floats, edges: Floats) -> Floats:
    """Legendre coefficients of the density whose CDF takes these values at each panel's local nodes."""
    cdf = np.linalg.solve(legendre.legvander(nodes, len(nodes) - 1), (cumulative - cumulative[:, :1]).T)
    return (legendre.legder(cdf) * 2 / np.diff(edges)).T


@dataclass(frozen=True)
class SliverShape:
    """How mass is spread next to an edge. Depths and shares are fractions of the sliver's width and mass.

    The share within a depth is depth**power, unless `table` gives the logarithms of both. Then `power` is
    that at the outer end. `doubt` is the share that may be misplaced.
    """

    power: float
    doubt: float = 0.0
    table: tuple[Floats, Floats] | None = None

    def share_within(self, depths: Floats) -> Floats:
        if self.table is None:
            return depths**self.power
        return np.exp(np.interp(np.log(depths), *self.table, left=-np.inf))

    def depth_of(self, shares: Floats) -> Floats:
        if self.table is None:
            return shares ** (1 / self.power)
        return np.exp(np.interp(np.log(shares), *self.table[::-1]))


def sliver_law(
    edge: float, end: float, shape: SliverShape, mass: float, unit: float
) -> tuple[PanelDensity, Doubts]:
    """The law of the paths between an edge and `end`.

    These paths are alive, so they are kept off the edge even where a double, times `unit`, cannot tell
    them from it. The doubts stand for the rest of their way, 1 / power in log d on average.
    """
    width = end - edge
    side = np.sign(width)
    nearest = max(abs(np.nextafter(edge, end) - edge), 1e-300, 1e-300 / unit)
    nearer = mass * float(shape.share_within(np.array(min(nearest / abs(width), 1.0))))
    floor = edge + side * nearest
    doubts = (
        (floor, edge + side * nearest * 8, nearer * (1 + 1 / shape.power)),
        (floor, np.nextafter(edge, end), nearer),
    )
    edges = np.sort(side * np.append(0.0, 2.0 ** -np.arange(8)))
    density = PanelDensity(
        edges,
        np.full((len(edges) - 1, 1), mass),
        state=lambda u: edge + side * np.maximum(abs(width) * shape.depth_of(np.abs(u)), nearest),
        coordinate=lambda x: side * shape.share_within(np.clip((x - edge) / width, 0, 1)),
    )
    return density, doubts
