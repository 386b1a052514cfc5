"""The table through which kernels see a diffusion: x, A and bounds on phi, all by position y."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.compiled.structs import Struct, Structs, allocate
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.expressions.program import Program, private_copy, value_at
from exactsim_cli.lamperti.analysis import ModelAnalysis
from exactsim_cli.lamperti.coordinate import PLAIN, Coordinate, coordinate_of, state_of
from exactsim_cli.lamperti.fit import POSITION, POTENTIAL, STATE, TERMS
from exactsim_cli.lamperti.regularity import find_roughness
from exactsim_cli.lamperti.subdivision import MAX_PANELS, subdivide

_GUIDE_SIZE = 8192
_BREACH = "phi broke its certified bound, so the samples would be biased; please report this config"


class Panel(Struct):
    """A short interval of y, described at its lower end, with bounds that hold all over it."""

    y: float
    potential: float  # A
    slope: float  # of A's chord across the panel
    chord_error: float  # A stays this close to its chord
    phi_low: float
    phi_high: float
    intensity_low: float
    intensity_high: float
    x: float
    per_length: float  # 1 / its length in y
    alpha_low: float
    alpha_high: float
    u: float  # the coordinate, which is usually x


class LampertiTable(NamedTuple):
    """The Lamperti transform and its inverse, A, and certified bounds, over a range of the state."""

    panels: Structs[Panel]  # and a last row that only marks the upper end
    powers: Floats  # [panel, STATE | POTENTIAL | POSITION] are a polynomial's coefficients
    guide: NDArray[np.int32]  # the panels at evenly spaced y, from which `locate` searches
    guide_origin: float
    guide_scale: float
    phi: Program  # in u
    coordinate: Coordinate

    def private(self) -> "LampertiTable":
        """A copy that one thread may use."""
        return self._replace(phi=private_copy(self.phi))


def build_table(
    analysis: ModelAnalysis, low: float, high: float, tight: tuple[float, float] | None = None
) -> LampertiTable:
    """Tabulate low <= u <= high, with bounds that are tight within `tight` (by default, everywhere)."""
    nodes = analysis.octaves(low, high)
    if roughness := find_roughness(analysis.form, nodes, analysis.horizon, MAX_PANELS // 16).reason:
        raise InputError(roughness)
    fitted = subdivide(analysis, nodes, tight or (low, high))
    start = min(int(np.searchsorted(fitted["left"], analysis.form.start)), len(fitted) - 1)
    # Measuring from an end that is close to an edge lets positions there keep their digits.
    lengths = fitted["length"]
    origin = min((lengths[0], 0), (lengths[-1], len(fitted)), (1e-3 * lengths[start], start))[1]

    panels = allocate(Panel, len(fitted) + 1)
    panels["u"] = np.append(fitted["left"], high)
    panels["x"] = analysis.form.change.states(panels["u"])
    panels["y"] = y = running_sum(lengths, origin)
    panels["potential"] = potential = running_sum(fitted["gain"], start)
    if not (np.diff(y) > 0).all():
        where = analysis.form.place(fitted["left"][np.argmin(np.diff(y))])
        raise InputError(f"the model changes too fast near {where} to be resolved in double precision")
    body = panels[:-1]
    body["per_length"] = 1 / np.diff(y)
    body["slope"] = np.diff(potential) * body["per_length"]
    rounding = 2e-15 * (1 + np.abs(potential[:-1]) + np.abs(fitted["gain"]))
    body["chord_error"] = np.abs(fitted["powers"][:, POTENTIAL, 2:]).sum(axis=1) + rounding
    for name in ("alpha", "phi", "intensity"):
        body[f"{name}_low"], body[f"{name}_high"] = fitted[name].T

    scale = _GUIDE_SIZE / (y[-1] - y[0])
    # The same arithmetic as in `locate`, so that rounding cannot put a point outside its bracket.
    slots = ((y[1:-1] - y[0]) * scale).astype(np.int64)
    guide = np.searchsorted(slots, np.arange(_GUIDE_SIZE + 2)).astype(np.int32)
    return LampertiTable(
        panels,
        fitted["powers"].copy(),
        guide,
        y[0],
        scale,
        analysis.form.phi_bounds.function,
        analysis.form.change.coordinate,
    )


def running_sum(steps: Floats, origin: int) -> Floats:
    """Partial sums along the last axis that are 0 at node `origin`."""
    before = -np.cumsum(steps[..., :origin][..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate(
        [before, np.zeros_like(steps[..., :1]), np.cumsum(steps[..., origin:], axis=-1)], axis=-1
    )


@inlined
def locate(table: LampertiTable, y: float) -> int:
    """The panel that holds y, or the nearest one."""
    slot = np.uint64(int(min(max((y - table.guide_origin) * table.guide_scale, 0.0), _GUIDE_SIZE)))
    low, high = int(table.guide[slot]), int(table.guide[slot + np.uint64(1)])
    while low < high:
        middle = (low + high + 1) >> 1
        if table.panels[middle].y <= y:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def _polynomial(table: LampertiTable, panel: int, which: int, fraction: float) -> float:
    s, powers = multiply_add(2.0, fraction, -1.0), table.powers[np.uint64(panel), which]
    square, even, odd = s * s, powers[TERMS - 2], powers[TERMS - 1]
    for k in range(TERMS - 4, -1, -2):
        even, odd = multiply_add(even, square, powers[k]), multiply_add(odd, square, powers[k + 1])
    return multiply_add(s, odd, even)


@inlined
def coordinate_at(table: LampertiTable, panel: int, y: float) -> float:
    """u at the position y, which lies in this panel."""
    here, right = table.panels[np.uint64(panel)], table.panels[np.uint64(panel + 1)].u
    share = _polynomial(table, panel, STATE, (y - here.y) * here.per_length)
    return min(max(multiply_add(right - here.u, share, here.u), here.u), right)


@inlined
def state_at(table: LampertiTable, panel: int, y: float) -> float:
    """x at the position y, which lies in this panel."""
    u = coordinate_at(table, panel, y)
    return u if table.coordinate.kind == PLAIN else _state_from_edges(table, panel, u)


@compiled
def _state_from_edges(table: LampertiTable, panel: int, u: float) -> float:
    return min(max(state_of(table.coordinate, u), table.panels[panel].x), table.panels[panel + 1].x)


@inlined
def potential_at(table: LampertiTable, panel: int, y: float) -> float:
    """A at the position y, which lies in this panel."""
    here = table.panels[panel]
    return here.potential + _polynomial(table, panel, POTENTIAL, (y - here.y) * here.per_length)


@compiled
def position_at(table: LampertiTable, u: float) -> float:
    """The position of the coordinate u: minus or plus infinity beyond the table."""
    panels = table.panels
    if u >= panels[-1].u:
        return panels[-1].y if u == panels[-1].u else np.inf
    if u < panels[0].u:
        return -np.inf
    low, high = 0, len(panels) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if panels[middle].u <= u else (low, middle)
    here, there = panels[low], panels[high]
    if u == here.u:
        return here.y
    share = _polynomial(table, low, POSITION, (u - here.u) / (there.u - here.u))
    return min(max(here.y + (there.y - here.y) * share, here.y), there.y)


@inlined
def position_of(table: LampertiTable, x: float) -> float:
    """The position of the state x: minus or plus infinity beyond the table."""
    low, high = table.coordinate.domain
    return position_at(table, coordinate_of(table.coordinate, x, (x - low, high - x)))


@kernel
def _fill_positions(table: LampertiTable, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = position_of(table, values[i])


def positions_of(table: LampertiTable, states: Floats) -> Floats:
    """`position_of` each state, for Python."""
    values = np.array(states, float)
    _fill_positions(table, values)
    return values


@kernel
def _fill_from_positions(table: LampertiTable, values: Floats, wants_states: bool) -> None:
    for i, y in enumerate(values):
        panel = locate(table, y)
        values[i] = state_at(table, panel, y) if wants_states else coordinate_at(table, panel, y)


def states_of(table: LampertiTable, positions: Floats) -> Floats:
    """`state_at` each position, for Python."""
    _fill_from_positions(table, (values := np.array(positions, float)).reshape(-1), True)
    return values


def coordinates_of(table: LampertiTable, positions: Floats) -> Floats:
    """`coordinate_at` each position, for Python."""
    _fill_from_positions(table, (values := np.array(positions, float)).reshape(-1), False)
    return values


@inlined
def phi_at(table: LampertiTable, panel: int, y: float) -> float:
    """phi at the position y, checked against the bounds of its panel."""
    phi = value_at(table.phi, coordinate_at(table, panel, y))
    if not table.panels[panel].phi_low <= phi <= table.panels[panel].phi_high:
        raise RunError(_BREACH)
    return phi


@inlined
def phi_exceeds(table: LampertiTable, panel: int, y: float, level: float) -> bool:
    """Whether phi(y) > level. The panel's bounds nearly always decide."""
    here = table.panels[panel]
    if (level >= here.phi_low) & (level < here.phi_high):
        return phi_at(table, panel, y) > level
    return level < here.phi_low
