"""The table through which kernels see a diffusion: x, A and bounds on phi, all by position y."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.jit import compiled, inlined, kernel
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.expressions.program import Program, private_copy, value_at
from exactsim_cli.lamperti.fit import POSITION, POTENTIAL, STATE, TERMS
from exactsim_cli.lamperti.mesh import MAX_PANELS, build_mesh
from exactsim_cli.lamperti.regularity import find_roughness, place
from exactsim_cli.lamperti.survey import Survey

# A panel starts at (y, x), where A is `potential`. A stays within `bulge` of its chord, of gradient `slope`.
PANEL = np.dtype(
    [
        (name, float)
        for name in (
            *("y", "potential", "slope", "bulge", "phi_low", "phi_high", "intensity_low", "intensity_high"),
            *("x", "per_length", "alpha_low", "alpha_high"),
        )
    ]
)
_GUIDE_SIZE = 8192
_BREACH = "phi broke its certified bound, so the samples would be biased; please report this config"


class Chart(NamedTuple):
    """`panels` ends with a row that only marks the upper end. `guide` gives the panels at evenly spaced y."""

    panels: np.ndarray
    powers: Floats
    guide: NDArray[np.int32]
    guide_origin: float
    guide_scale: float
    phi: Program

    def private(self) -> "Chart":
        """A copy that one thread may use."""
        return self._replace(phi=private_copy(self.phi))


def build_chart(survey: Survey, low: float, high: float, tight: tuple[float, float] | None = None) -> Chart:
    """The chart of low <= x <= high, with bounds that are tight within `tight` (by default, everywhere)."""
    nodes = survey.octaves(low, high)
    if roughness := find_roughness(survey.form, nodes, survey.horizon, MAX_PANELS // 16):
        raise InputError(roughness)
    mesh = build_mesh(survey, nodes, tight or (low, high))
    start = min(int(np.searchsorted(mesh["left"], survey.model.x0)), len(mesh) - 1)
    # Measuring from an end that is close to an edge lets positions there keep their digits.
    lengths = mesh["length"]
    origin = min((lengths[0], 0), (lengths[-1], len(mesh)), (1e-3 * lengths[start], start))[1]

    panels = np.zeros(len(mesh) + 1, PANEL)
    panels["x"] = np.append(mesh["left"], high)
    panels["y"] = y = _running_sum(lengths, origin)
    panels["potential"] = potential = _running_sum(mesh["gain"], start)
    if not (np.diff(y) > 0).all():
        where = place(mesh["left"][np.argmin(np.diff(y))])
        raise InputError(f"the model changes too fast near {where} to be resolved in double precision")
    body = panels[:-1]
    body["per_length"] = 1 / np.diff(y)
    body["slope"] = np.diff(potential) * body["per_length"]
    rounding = 2e-15 * (1 + np.abs(potential[:-1]) + np.abs(mesh["gain"]))
    body["bulge"] = np.abs(mesh["powers"][:, POTENTIAL, 2:]).sum(axis=1) + rounding
    for name in ("alpha", "phi", "intensity"):
        body[f"{name}_low"], body[f"{name}_high"] = mesh[name].T

    scale = _GUIDE_SIZE / (y[-1] - y[0])
    # The same arithmetic as in `locate`, so that rounding cannot put a point outside its bracket.
    slots = ((y[1:-1] - y[0]) * scale).astype(np.int64)
    guide = np.searchsorted(slots, np.arange(_GUIDE_SIZE + 2)).astype(np.int32)
    return Chart(panels, mesh["powers"].copy(), guide, y[0], scale, survey.form.phi_bounds.function)


def _running_sum(steps: Floats, origin: int) -> Floats:
    """Partial sums that are 0 at node `origin`."""
    return np.concatenate([-np.cumsum(steps[:origin][::-1])[::-1], [0.0], np.cumsum(steps[origin:])])


@inlined
def locate(chart: Chart, y: float) -> int:
    """The panel that holds y, or the nearest one."""
    slot = np.uint64(min(max((y - chart.guide_origin) * chart.guide_scale, 0.0), _GUIDE_SIZE))
    low, high = int(chart.guide[slot]), int(chart.guide[slot + np.uint64(1)])
    while low < high:
        middle = (low + high + 1) >> 1
        if chart.panels[middle].y <= y:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def covers(chart: Chart, y: float) -> bool:
    return chart.panels[0].y <= y <= chart.panels[-1].y


@inlined
def _polynomial(chart: Chart, panel: int, which: int, fraction: float) -> float:
    s = 2 * fraction - 1
    square, even, odd = s * s, 0.0, 0.0
    for k in range(TERMS - 2, -1, -2):
        even = even * square + chart.powers[panel, which, k]
        odd = odd * square + chart.powers[panel, which, k + 1]
    return even + s * odd


@inlined
def state_at(chart: Chart, panel: int, y: float) -> float:
    here = chart.panels[panel]
    share = _polynomial(chart, panel, STATE, (y - here.y) * here.per_length)
    right = chart.panels[panel + 1].x
    return min(max(here.x + (right - here.x) * share, here.x), right)


@inlined
def potential_at(chart: Chart, panel: int, y: float) -> float:
    here = chart.panels[panel]
    return here.potential + _polynomial(chart, panel, POTENTIAL, (y - here.y) * here.per_length)


@compiled
def position_of(chart: Chart, x: float) -> float:
    """The position of state x: minus or plus infinity beyond the chart."""
    panels = chart.panels
    if x >= panels[-1].x:
        return panels[-1].y if x == panels[-1].x else np.inf
    if x < panels[0].x:
        return -np.inf
    low, high = 0, len(panels) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if panels[middle].x <= x else (low, middle)
    here, there = panels[low], panels[high]
    if x == here.x:
        return here.y
    share = _polynomial(chart, low, POSITION, (x - here.x) / (there.x - here.x))
    return min(max(here.y + (there.y - here.y) * share, here.y), there.y)


@kernel
def _fill_positions(chart: Chart, values: Floats) -> None:
    for i in range(len(values)):
        values[i] = position_of(chart, values[i])


def positions_of(chart: Chart, states: Floats) -> Floats:
    values = np.array(states, float)
    _fill_positions(chart, values)
    return values


@inlined
def phi_at(chart: Chart, panel: int, y: float) -> float:
    phi = value_at(chart.phi, state_at(chart, panel, y))
    if not chart.panels[panel].phi_low <= phi <= chart.panels[panel].phi_high:
        raise RunError(_BREACH)
    return phi


@inlined
def phi_exceeds(chart: Chart, panel: int, y: float, level: float) -> bool:
    """Whether phi(y) > level. The panel's bounds nearly always decide."""
    here = chart.panels[panel]
    if (level >= here.phi_low) & (level < here.phi_high):
        return phi_at(chart, panel, y) > level
    return level < here.phi_low
