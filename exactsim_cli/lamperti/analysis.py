"""Everything that is known about a diffusion before any table is built."""

import copy
import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import points_on
from exactsim_cli.expressions.in_time import parts_in_time, smooth_intervals
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.approach import Approach, typical_histories
from exactsim_cli.lamperti.coordinate import keeps_its_digits
from exactsim_cli.lamperti.edges import Behaviour, Edge, classify, is_at_finite_distance
from exactsim_cli.lamperti.outward_grid import POINTS_PER_OCTAVE, grid_over, outward_points
from exactsim_cli.lamperti.regularity import check_intensity, check_values, find_roughness, is_moderate
from exactsim_cli.lamperti.unit_form import UnitForm
from exactsim_cli.models.model import Model

LOWER, UPPER = SIDES = (0, 1)
_MOST_FROZEN = 7


class ModelAnalysis:
    """What a diffusion allows: the classes of its edges, its smoothness, and how far it goes within the horizon.

    Building one refuses a model that has no solution. A depth is an index into the outward grid of a side.
    """

    def __init__(self, model: Model, horizon: float) -> None:
        self.model, self.horizon, self.form = model, horizon, UnitForm(model)
        check_values(self.form, np.array([model.x0]))
        points = [outward_points(self.form, horizon, direction) for direction in (-1, 1)]
        for x in points:
            check_values(self.form, x)
        self.grids = [
            grid_over(self.form, x, direction) for x, direction in zip(points, (-1, 1), strict=True)
        ]
        if min(len(grid.x) for grid in self.grids) < 4:
            raise InputError(
                f"the model cannot be followed from {self.form.place(model.x0)}: its coefficients are not finite "
                "and smooth there, or an edge is within rounding error; move x0"
            )
        self.roughness = find_roughness(self.form, self._nodes_to_certify(points), horizon, most_places=64)
        if model.jumps:
            for grid in self.grids:
                check_intensity(model.jumps.intensity, grid.x, horizon)
        self.approaches = self._approaches(list(map(is_at_finite_distance, self.grids)))
        self.edges = [classify(self.form, self.grids[side], self.approaches[side]) for side in SIDES]
        for edge in self.edges:
            if edge.behaviour is Behaviour.EXPLOSIVE:
                raise InputError(
                    f"the model explodes: it can reach {edge.x:+} in finite time (Feller's test); "
                    "weaken the outward drift, or give model.domain a finite edge that absorbs it"
                )

    def _approaches(self, is_near: list[bool]) -> list[Approach | None]:
        # y is measured from one edge only, so a second edge is resolved no finer than the whole span allows.
        resolution = 1e-13 * sum(grid.gaps.sum() for grid in self.grids) if all(is_near) else 0.0
        coarse_side = UPPER if abs(self.model.domain[LOWER]) <= abs(self.model.domain[UPPER]) else LOWER
        return [
            Approach(self.form, grid, self.horizon, resolution * (side == coarse_side))
            if is_near[side]
            else None
            for side, grid in enumerate(self.grids)
        ]

    @functools.cached_property
    def with_digits_to_spare(self) -> "ModelAnalysis":
        """This analysis; or, if x would run out of digits near an edge, the same in the coordinate from the edges."""
        if not any(map(self._runs_out_of_digits, SIDES)):
            return self
        other = copy.copy(self)
        other.form = form = UnitForm(self.model, from_edges=True)
        other.grids = [grid_over(form, outward_points(form, self.horizon, way), way) for way in (-1, 1)]
        other.approaches = other._approaches([edge.is_near for edge in self.edges])
        return other

    def _runs_out_of_digits(self, side: int) -> bool:
        """Whether paths may use up half of x's digits near this edge, and the other coordinate would mend that."""
        edge, model, x = self.edges[side], self.model, self.grids[side].x
        if edge.is_near or edge.behaviour is not Behaviour.UNATTAINABLE or edge.x == 0 or math.isinf(edge.x):
            return False
        if (
            model.jumps
        ):  # which can take a path anywhere. Their intensity still sees x, so it must not need more.
            rates = evaluate(
                model.jumps.intensity, {"x": np.array([x[-1], edge.x]), **typical_histories(self.horizon)}
            )
            if not np.allclose(rates[:, 0], rates[:, 1], rtol=1e-9, atol=1e-9 / self.horizon):
                return False
        elif abs(x[self.reach(side, 40)] - edge.x) > 2.0**-26 * abs(edge.x):
            return False
        step = 1e-4 * min(abs(edge.x), model.domain[1] - model.domain[0])
        return all(
            keeps_its_digits(part, edge.x, 1 - 2 * side, step) for part in (model.drift, model.volatility)
        )

    def deepest(self, side: int) -> int:
        """The depth beyond which no table goes."""
        approach = self.approaches[side]
        return approach.deepest if approach else len(self.grids[side].gaps)

    def can_reach(self, side: int, action: float = 200) -> bool:
        """False if the diffusion covers nine tenths of the way to this edge with a chance below exp(-action)."""
        distance = self.grids[side].distance
        return bool(distance[self.reach(side, action)] > 0.9 * distance[-1])

    def reach(self, side: int, action: float) -> int:
        """The depth that the diffusion reaches with a chance of about exp(-action), or else the deepest."""
        return min(self.grids[side].reach(action, self.horizon), self.deepest(side))

    def depth_at_distance(self, side: int, distance: float) -> int:
        """The first depth at this distance in y from the start, or else the deepest."""
        return min(int(np.searchsorted(self.grids[side].distance, distance)), self.deepest(side))

    def span(self, depths: Sequence[int]) -> tuple[float, float]:
        """The range of x between a depth on each side."""
        return float(self.grids[LOWER].x[depths[LOWER]]), float(self.grids[UPPER].x[depths[UPPER]])

    def octaves(self, low: float, high: float) -> Floats:
        """Ascending points from low to high, x0 among them, about an octave of an outward grid apart."""
        below, above = (grid.x[::POINTS_PER_OCTAVE] for grid in self.grids)
        inner = np.append(below, above)
        return np.unique(np.append(inner[(low < inner) & (inner < high)], [low, high]))

    def _nodes_to_certify(self, points: list[Floats]) -> Floats:
        """Short of where overflow and rounding would look like faults. Tables recheck whatever they cover."""
        x0, ends = self.model.x0, []
        for grid, x in zip(self.grids, points, strict=True):
            if math.isinf(grid.edge):
                moderate = np.abs(grid.x - x0) < 1e5 * max(abs(x0), 1.0)
            else:
                margin = min(abs(x0 - grid.edge), 1e-5 * max(abs(grid.edge), abs(x0)))
                moderate = np.abs(grid.x - grid.edge) >= margin
            moderate &= is_moderate(self.form.phi, grid.x) & (grid.distance < 1e10 * math.sqrt(self.horizon))
            # One point further, in case the outward grid stopped because it stepped right on a pole.
            ends.append(x[min(int(np.argmin(np.append(moderate, False))), len(x) - 1)])
        return self.octaves(*ends)


@functools.lru_cache(maxsize=8)
def analysis_of(model: Model, horizon: float) -> ModelAnalysis:
    """The analysis of a model, computed once."""
    return ModelAnalysis(started_inside(model, horizon), horizon)


def started_inside(model: Model, horizon: float) -> Model:
    """The model; or, if it starts on an edge, the same from a point that its paths soon reach.

    Grids and tables spread from the start, which for that must be inside the domain.
    """
    if model.x0 not in model.domain:
        return model
    inward = 1 if model.x0 == model.domain[LOWER] else -1
    distances = 2.0 ** np.arange(-300, 301)
    distances = distances[(distances > 1e-7 * abs(model.x0)) & (distances <= np.ptp(model.domain) / 3)]
    states = model.x0 + inward * distances
    sigma, drift = (
        evaluate(part, {"t": 0.0, "x": states}) for part in (model.volatility, inward * model.drift)
    )
    with np.errstate(all="ignore"):
        # The noise or the drift covers the distance well within the horizon, and no drift holds it back.
        is_reached = (distances <= 0.3 * sigma * math.sqrt(horizon) + 0.1 * drift.clip(0) * horizon) & (
            -drift * distances <= sigma**2
        )
    return replace(model, x0=float(states[max(int(np.argmin(np.append(is_reached, False))) - 1, 0)]))


def frozen_analyses(model: Model, horizon: float) -> list[ModelAnalysis]:
    """The analysis of the model; or, if it depends on time, of its coefficients frozen at a few telling times.

    Those are where a part in t is least or greatest. They guide what needs no certificate, as an outward grid does.
    """
    if not model.depends_on_time:
        return [analysis_of(model.frozen(0.0) if any(model.moving_edges) else model, horizon)]
    analyses = []
    for time in _telling_times(model, horizon):
        try:
            analyses.append(analysis_of(model.frozen(time), horizon))
        except InputError as error:
            raise InputError(f"at t = {time:.6g}, {error}") from None
    return analyses


@functools.lru_cache(maxsize=8)
def _telling_times(model: Model, horizon: float) -> list[float]:
    parts = parts_in_time([model.drift, model.volatility])
    times = np.concatenate(
        [[0.0], points_on(smooth_intervals(parts, horizon)).ravel(), [horizon * (1 - 1e-13)]]
    )
    values = [evaluate(part, {"t": times}) for part in parts]
    extremes = [0, *(int(pick(value)) for value in values for pick in (np.argmin, np.argmax))]
    return sorted(float(times[index]) for index in list(dict.fromkeys(extremes))[:_MOST_FROZEN])


def edges_of(model: Model, horizon: float) -> list[Edge] | None:
    """The classes of the two edges at t = 0, or None for a model whose numbers are too extreme to analyse."""
    try:
        return frozen_analyses(model, horizon)[0].edges
    except InputError:
        return None
