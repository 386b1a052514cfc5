"""Correlated factors from one event to the next, each path by steps of its own.

An event is a jump of any factor, or a probe. Paths with no event in a cell share one step across it. The noise of
any other step is drawn as the quadrature of its covariance suggests: the sum over the nodes of sqrt(weight) times the
response times independent draws of the correlated Brownian motions. That has the right covariance, and needs no
matrix to be factored.
"""

import math

import numpy as np

from exactsim_cli.algorithms.closed_form.correlated.responses import Responses
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import begin, finish, is_running
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump, jump_inputs
from exactsim_cli.algorithms.paths.probes import probe_time
from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.bulk_correlated import correlated_normals, root_of
from exactsim_cli.compiled.jit import kernel
from exactsim_cli.compiled.random import Rng, exponential
from exactsim_cli.compiled.structs import Structs, allocate
from exactsim_cli.models.gaussian_flow import Step
from exactsim_cli.models.system import System

_SHIFT = Step._fields.index("shift")
# Responses evaluated in one go: enough to hide NumPy's overhead, and few enough to stay in the cache.
_AT_ONCE = 2**16


class AtEvents:
    """Fills the buffers of any group. `strata` are those of its probes."""

    def __init__(self, group: System, responses: Responses, strata: Floats) -> None:
        models = [problem.model for problem in group.factors.values()]
        self.responses, self.strata, self.root = responses, strata, root_of(group.correlation)
        self.date_rows = next(iter(group.factors.values())).date_rows
        self.intensities = [model.jumps.intensity.value if model.jumps else 0.0 for model in models]
        self.jumps, self.least = list(map(jump_inputs, models)), max(model.interior[0] for model in models)
        plain = np.array([level.flow.steps(responses.edges)[_SHIFT] for level in responses.levels])
        self.kicks = responses.steps[:, _SHIFT] - plain  # by factor, at the end of each cell

    def fill(
        self, rng: Rng, states: Floats, areas: Floats, buffers: list[PathBuffers]
    ) -> tuple[Floats, Floats]:
        """As `AtDates.fill`. Returns the times of the probes, and each factor's states at them."""
        (factors, _, count), edges = states.shape, self.responses.edges
        now = np.zeros((len(self.responses.owners), count))  # the states, and then the integrals
        now[:factors] = np.array([[level.x0] for level in self.responses.levels])
        paths, jumps = [allocate(PathState, count) for _ in buffers], [each.private() for each in self.jumps]
        due = np.empty((factors + 1, count))  # the time of each factor's next jump, and of the next probe
        for index in range(factors):
            _begin(rng, buffers[index], paths[index], self.intensities[index], due[index])
        _draw_probe_times(rng, self.strata, probe_times := np.empty((len(self.strata), count)))
        probes, probed = np.empty((factors, len(self.strata) - 1, count)), np.zeros(count, int)
        due[-1] = probe_times[0]
        for cell in range(-1, len(edges) - 1):
            rows = np.flatnonzero((due.min(axis=0) <= edges[cell + 1]) & (cell >= 0))
            times, eventful = np.full(len(rows), edges[cell]), now[:, rows]
            if cell >= 0:
                self._step(cell, now, edges[cell], edges[cell + 1], self._shared_noise(rng, cell, count))
                now[:, rows] = eventful
            while len(rows):
                sources, soonest = due[:, rows].argmin(axis=0), due[:, rows].min(axis=0)
                ends = np.minimum(soonest, edges[cell + 1])
                self._step(cell, moved := now[:, rows], times, ends, self._own_noise(rng, cell, times, ends))
                now[:, rows] = moved
                rows, sources, times = (part[soonest == ends] for part in (rows, sources, ends))
                for index in np.unique(sources[sources < factors]):
                    own, rate = rows[sources == index], self.intensities[index]
                    _jump(rng, buffers[index], jumps[index], paths[index], rate, own, due[index], now[index])
                own = rows[sources == factors]
                probes[:, probed[own], own] = now[:factors, own]
                probed[own] += 1
                due[-1, own] = probe_times[probed[own], own]
            now[:factors] += self.kicks[:, cell, None] * (cell >= 0)
            if (date := self.date_rows.get(edges[cell + 1])) is not None:
                states[:, date], areas[:, date] = now[:factors], now[factors:]
        for index in range(factors):
            _finish(rng, buffers[index], paths[index])
        return probe_times[:-1], probes

    def _shared_noise(self, rng: Rng, cell: int, count: int) -> Floats:
        spreads, correlation = self.responses.noise_law(*self.responses.edges[cell : cell + 2])
        return spreads[:, None] * correlated_normals(rng, root_of(correlation), count)

    def _own_noise(self, rng: Rng, cell: int, starts: Floats, ends: Floats) -> Floats:
        responses, (nodes, weights) = self.responses, self.responses.rule(cell)
        noise = np.zeros((len(responses.owners), len(starts)))
        for part in np.array_split(
            np.arange(len(nodes)), min(len(nodes), 1 + noise.size * len(nodes) // _AT_ONCE)
        ):
            normals = correlated_normals(rng, self.root, len(part), len(starts))[responses.owners]
            loadings = responses.at(cell, starts + (ends - starts) * nodes[part, None], ends)
            noise += np.einsum("q,rqp,rqp->rp", np.sqrt(weights[part]), loadings, normals)
        return noise * np.sqrt(ends - starts)

    def _step(self, cell: int, now: Floats, starts: Floats, ends: Floats, noise: Floats) -> None:
        """Move the paths of `now` from one time in this cell to another."""
        responses, middle = self.responses, self.responses.edges[cell : cell + 2].mean()
        for index, level in enumerate(responses.levels):
            step, x = level.flow.steps_in_cell(middle, starts, ends), now[index]
            if level.has_area:
                row = len(responses.levels) + responses.with_areas.index(index)
                now[row] += step.weight * x + step.area + noise[row]
            if level.is_geometric:
                now[index] = np.where(x, np.maximum(x * np.exp(step.shift + noise[index]), self.least), 0.0)
            else:
                now[index] = step.decay * x + step.shift + noise[index]


@kernel
def _begin(rng: Rng, buffers: PathBuffers, paths: Structs[PathState], intensity: float, due: Floats) -> None:
    for row in range(len(paths)):
        begin(rng, buffers, paths[row], row)
        due[row] = exponential(rng) / intensity if intensity else math.inf


@kernel
def _draw_probe_times(rng: Rng, strata: Floats, times: Floats) -> None:
    """A row per stratum, and then one of infinities."""
    for index in range(len(strata)):
        for row in range(times.shape[1]):
            times[index, row] = probe_time(rng, strata, index)


@kernel
def _jump(
    rng: Rng,
    buffers: PathBuffers,
    jumps: JumpInputs,
    paths: Structs[PathState],
    intensity: float,
    rows: Ints,
    due: Floats,
    states: Floats,
) -> None:
    """Make the jump that is due on each of these paths, and draw the time of the next."""
    for row in rows:
        path = paths[row]
        path.t, path.x = due[row], states[row]
        path.date = len(buffers.dates) - 1  # so that absorption leaves past dates alone
        jump(rng, buffers, jumps, path)
        states[row] = path.x
        due[row] += exponential(rng) / intensity if is_running(buffers, path) else math.inf


@kernel
def _finish(rng: Rng, buffers: PathBuffers, paths: Structs[PathState]) -> None:
    for row in range(len(paths)):
        finish(rng, buffers, paths[row])
