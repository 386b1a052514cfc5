"""What all solves for one model share: the range that paths may cover, and elements that suit the coefficients."""

import math
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.switches import switch_points
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate, substitute, variables
from exactsim_cli.models.model import AUTO, Model
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.pde.boundaries import (
    CUTS,
    SLIVERS,
    SMOOTH_EDGES,
    EndCondition,
    classify,
    distances_from,
    has_singular_intensity,
    reset_states,
)
from exactsim_cli.reference.pde.mesh import Mesh, Mesher
from exactsim_cli.reference.pde.reach import GRADING, Reach
from exactsim_cli.reference.pde.solver import ESCAPES, Solver
from exactsim_cli.reference.results import Unresolved

_SHARES = (np.arange(48) + 0.382) / 48
_MAX_TIMES = 2000  # the work budget allows fewer slabs than this
_DEEPER = GRADING ** -np.arange(1.0, 40)


def _telling_times(model: Model, horizon: float) -> Floats:
    """Evenly spread ones, and then one between each two switches of a coefficient."""
    switches = switch_points([model.drift, model.volatility], "t", 0.0, horizon)
    return np.append(horizon * _SHARES, (switches[:-1] + switches[1:]) / 2)


def sample_times(model: Model, horizon: float) -> Floats:
    """Times that show the coefficients' range at the start: the most typical first, then the extremes."""
    if not model.depends_on_time:
        return np.array([horizon / 2])
    times = _telling_times(model, horizon)
    at = {"x": model.x0, "t": times}
    drift, variance = np.nan_to_num([evaluate(model.drift, at), evaluate(model.volatility, at) ** 2])
    typical_drift, typical_variance = drift[: len(_SHARES)].mean(), variance[: len(_SHARES)].mean() + 1e-300
    oddness = np.abs(np.log((variance + 1e-300) / typical_variance))
    oddness += np.abs(drift - typical_drift) / (math.sqrt(typical_variance / horizon) + np.abs(drift).max())
    noisy = np.where(variance > 0, variance, np.inf)
    chosen = [oddness.argmin(), variance.argmax(), noisy.argmin(), drift.argmin(), drift.argmax()]
    return times[list(dict.fromkeys(chosen))]


class Terrain:
    """The model held at a typical time gives the first guess; the march corrects it."""

    def __init__(self, model: Model, dates: tuple[float, ...]) -> None:
        self.model, self.horizon = model, dates[-1]
        self._times = sample_times(model, self.horizon)
        self._typical = Solver(model.frozen(self._times[0]), dates, 1.0)
        self.jumps = self._typical.jumps
        self._meshes: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    @cached_property
    def nearest(self) -> dict[int, float]:
        """For each finite edge, the closest point at which the coefficients keep their digits."""
        return {
            side: edge + (1 - 2 * side) * distances_from(self._typical.model, side)[-1]
            for side, edge in enumerate(self.model.domain)
            if math.isfinite(edge)
        }

    @cached_property
    def reaches(self) -> tuple[Reach, Reach]:
        """How far paths go on each side. Each edge must behave alike at all times."""
        reaches = self._typical.reaches
        for side, edge in enumerate(self.model.domain):
            if math.isfinite(edge) and not self.model.moving_edges[side]:
                nearest = self.nearest[side]
                times = _telling_times(self.model, self.horizon)[:_MAX_TIMES]
                noisy = times[evaluate(self.model.volatility, {"x": nearest, "t": times}) != 0]
                kinds = {classify(self.model, side, nearest, time) for time in noisy}
                # Under a rule, the difference is only whether paths can get to the edge.
                if len(kinds) > 1 and (self.model.edge_rules[side].kind == AUTO or kinds != set(SLIVERS)):
                    raise Unresolved("an edge of the domain absorbs at some times and not at others")
        return reaches

    @cached_property
    def busy_sides(self) -> tuple[int, ...]:
        """The sides on which the jump intensity blows up at the edge."""
        return tuple(
            side
            for side, reach in enumerate(self.reaches)
            if reach.last in SLIVERS and has_singular_intensity(self._typical.model, side, self.horizon)
        )

    def condition(self, side: int, outermost: int) -> EndCondition:
        """The condition for a mesh that ends on this edge of a side's reach."""
        return self.reaches[side].condition_at(outermost)

    def wider(self, side: int, outermost: int) -> int:
        """The index of the edge to try once paths have come to the `outermost` one."""
        reach = self.reaches[side]
        if outermost == len(reach.edges) - 1:
            raise Unresolved(ESCAPES)
        return min(outermost + max(2, (outermost - reach.reached) // 2), len(reach.edges) - 1)

    def sections(self, function: Expr, end: float) -> list[Expr]:
        """A function of t and x at a few times."""
        if "x" not in variables(function):
            return []
        return list(dict.fromkeys(substitute(function, {"t": time}) for time in end * _SHARES[5::18]))

    def mesh(self, outermost: tuple[int, int]) -> tuple[Floats, Floats]:
        """The edges out to these of each reach, and those of them on which a coefficient or the density breaks."""
        if outermost not in self._meshes:
            lower, upper = self.reaches
            edges = np.union1d(lower.edges[: outermost[0] + 1], upper.edges[: outermost[1] + 1])
            mesh = Mesh(edges, (self.condition(0, outermost[0]), self.condition(1, outermost[1])))
            # Each resolution narrows the slivers again.
            mesh = self._typical.mesher.fit(mesh).with_slivers(self._typical.model, -1)
            for time in self._times[1:3]:
                if (held := self.model.frozen(time)).volatility is not ZERO:
                    mesh = Mesher(held, None, self.horizon, edges).fit(mesh)
            parts = [self.model.drift, self.model.volatility]
            parts += [self.jumps.intensity, self.jumps.size] if self.jumps else []
            breaks = [find_features(part, "x", mesh.edges, with_peaks=False)[0] for part in parts]
            breaks.append(np.intersect1d(reset_states(self.model), mesh.edges))
            self._meshes[outermost] = mesh.edges, np.unique(np.concatenate(breaks))
        return self._meshes[outermost]

    def continued(self, edges: Floats) -> Floats:
        """A mesh's edges and more beyond its ends, for a level that lies there."""
        parts = [edges]
        for side, (reach, edge) in enumerate(zip(self.reaches, self.model.domain, strict=True)):
            if reach.last in CUTS or reach.last in SMOOTH_EDGES:
                parts.append(reach.edges[(2 * side - 1) * (reach.edges - edges[-side]) > 0])
            else:
                parts.append(edge + (edges[-side] - edge) * _DEEPER)
        return np.unique(np.concatenate(parts))
