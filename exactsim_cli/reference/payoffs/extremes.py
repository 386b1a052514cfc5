"""Payoffs in the running maximum or minimum (OTHER), alone or with the final state.

The extreme stays short of a level exactly when the path survives a barrier there, so its law comes from
barrier problems at the Lobatto nodes of panels of levels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import Expr, apply, evaluate, number, substitute, variable, variables
from exactsim_cli.reference.distribution import Distribution, PanelDensity, density_through
from exactsim_cli.reference.features import find_features
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.marching.conditions import Conditions
from exactsim_cli.reference.payoffs.conditional import OTHER, mass_weighted, state_payoffs
from exactsim_cli.reference.pde.boundaries import SLIVERS, EndCondition, may_absorb, reset_states
from exactsim_cli.reference.pde.mesh import EVERYWHERE, TOO_FINE, with_breaks
from exactsim_cli.reference.pde.solver import Solution, Solver
from exactsim_cli.reference.polynomials import gauss_on, lobatto, local_coordinate, spread_over
from exactsim_cli.reference.quadrature import NOT_FINITE, Mean, expectation
from exactsim_cli.reference.results import Unresolved

_BASIS = lobatto(10)
_ROUGH_MASS, _UNREACHED_MASS, _MAX_PANELS, _MAX_HALVINGS = 1e-4, 2e-9, 40, 4
_MAX_BREAKS = 8
_SLIVER_DEPTHS = 3.0 ** -np.arange(1, 11)  # as shares of the distance from the start to the edge


@dataclass(frozen=True)
class RunningExtreme:
    """Values payoffs in the running minimum (side 0) or maximum (side 1)."""

    laws: StateLaws
    side: int
    conditions: Conditions

    @property
    def solver(self) -> Solver:
        return self.laws.solver

    def mean(self, payoff: Expr, resolution: int) -> Mean:
        """The mean of a payoff in the extreme (OTHER), and perhaps in x."""
        edges = self._panels()
        if variables(payoff) <= {OTHER}:
            return self._alone(payoff, edges, resolution)
        # The payoff on the diagonal, where x is the extreme, shows the tails and the scale.
        diagonal = substitute(payoff, {"x": variable(OTHER)})
        at_start = substitute(payoff, {"x": self.solver.model.x0})
        checks = [self._alone(apply("abs", section), edges, resolution) for section in (diagonal, at_start)]
        breaks = np.concatenate([find_features(s, OTHER, edges)[0] for s in (payoff, diagonal)])
        scale = checks[0] + checks[1]
        value, error = self._joint(payoff, np.union1d(edges, breaks), 5e-7 * scale.spread, resolution)
        if not math.isfinite(value):
            raise Unresolved(NOT_FINITE)
        return replace(scale + Mean(0.0, error), value=value)

    @property
    def _edge(self) -> float:
        return self.solver.model.domain[self.side]

    def _solution(self, level: float, resolution: int) -> Solution:
        return self.laws.on_a_grid(self.conditions.within(self.side, number(level)), resolution)

    def _free(self, resolution: int) -> Solution:
        return self._solution(EVERYWHERE[self.side], resolution)

    def _survival(self, level: float, resolution: int) -> float:
        if level == self.solver.model.x0:
            return 0.0
        solution = self._solution(level, resolution)
        return float(solution.grid.surviving(solution.masses(self.solver.horizon)))

    def _levels(self, edges: Floats) -> Floats:
        levels = spread_over(edges[:-1], edges[1:], _BASIS.nodes)
        levels[:, -1] = edges[1:]
        return levels

    def _density(self, edges: Floats, resolution: int) -> Floats:
        survival = np.array(
            [[self._survival(level, resolution) for level in row] for row in self._levels(edges)]
        )
        return (2 * self.side - 1) * density_through(survival, _BASIS.nodes, edges)

    def _beyond(self, level: float, resolution: int) -> tuple[float, float]:
        """The mass that passes the level: on paths that go on to the edge behind it, and on the others."""
        total = self._survival(EVERYWHERE[self.side], resolution)
        goes_on = math.isfinite(self._edge) and not may_absorb(self.solver.model, self.side)
        if goes_on or self._free(1).grid.mesh.ends[self.side] is EndCondition.REFLECTING_SLIVER:
            on_edge = total - self._survival(self._edge, resolution)
        else:
            on_edge = dict(self._free(resolution).distribution(self.solver.horizon).atoms).get(
                self._edge, 0.0
            )
        return on_edge, total - self._survival(level, resolution) - on_edge

    def _breaks(self, ahead: Floats) -> Floats:
        """Levels short of the last of `ahead` at which the extreme's density steps or kinks, if they are few."""
        model = self.solver.model
        span = np.sort(np.append(model.x0, ahead))
        found = [
            find_features(part, "x", span, with_peaks=False)[0] for part in (model.drift, model.volatility)
        ]
        breaks = np.concatenate([reset_states(model), *(part for part in found if len(part) <= _MAX_BREAKS)])
        return breaks[(span[0] < breaks) & (breaks < span[-1])]

    @property
    def _unreached_mass(self) -> float:
        """Discounting scales every mass, and so what counts as little."""
        return _UNREACHED_MASS * self._survival(EVERYWHERE[self.side], 1)

    def _panels(self) -> Floats:
        """From the start outward, halved until the law is smooth on each, as far as paths go."""
        x0, outward = self.solver.model.x0, 2 * self.side - 1
        grid = self._free(1).grid
        mesh = grid.mesh.edges[::outward]
        ahead = mesh[outward * (mesh - x0) > 0]
        if grid.mesh.ends[self.side] is EndCondition.REFLECTING_SLIVER:  # many paths turn back inside it
            depths = abs(x0 - self._edge) * _SLIVER_DEPTHS
            ahead = np.append(ahead, self._edge - outward * depths[depths < grid.gap(self.side) / 2])
        if grid.mesh.ends[1 - self.side] in SLIVERS:  # a barrier must stay well clear of one behind the start
            ahead = ahead[np.abs(ahead - mesh[0]) > 1e3 * grid.gap(1 - self.side)]
        rough_mass = _ROUGH_MASS * self._survival(EVERYWHERE[self.side], 1)
        first_guess = with_breaks(np.sort(np.append(x0, ahead[::-1][::2])), self._breaks(ahead))
        pending, edges = list(first_guess[::-outward][:-1]), [x0]
        while pending and len(edges) <= _MAX_PANELS:
            while len(pending) > 1 and self._survival(pending[-2], 1) < self._unreached_mass:
                pending.pop()  # every path gets this far
            panel = np.sort([edges[-1], pending[-1]])
            if np.abs(self._density(panel, 1)[0, -2:]).sum() * (panel[1] - panel[0]) > rough_mass:
                if panel[1] - panel[0] < 1e-9 * abs(ahead[0] - x0):
                    break
                pending.append(panel.mean())
                continue
            edges.append(pending.pop())
            at_edge = abs(edges[-1] - self._edge) < 1e-6 * abs(x0 - self._edge)
            if not pending or at_edge or self._beyond(edges[-1], 1)[1] < self._unreached_mass:
                return np.sort(edges)
        raise Unresolved(TOO_FINE)

    def _alone(self, payoff: Expr, edges: Floats, resolution: int) -> Mean:
        last, density = float(edges[-self.side]), self._density(edges, resolution)
        absorbed, rest = self._beyond(last, resolution)
        error, lost = 0.0, ((last, rest),)
        total = self._survival(EVERYWHERE[self.side], resolution)
        is_near_edge = abs(last - self._edge) < 1e-3 * abs(self.solver.model.x0 - self._edge)
        if is_near_edge and rest > 10 * self._unreached_mass:
            # These paths come so close to the edge that they count as touching it.
            ends = evaluate(payoff, {OTHER: np.array([last, self._edge]), "alive": 1.0})
            absorbed, error, lost = absorbed + rest, rest * abs(ends[1] - ends[0]), ((last, 0.0),)
        law = Distribution(
            (PanelDensity(edges, density),), ((self._edge, absorbed),), lost, 1e-7, from_pde=True, total=total
        )
        mean = expectation(law, payoff, OTHER)
        smoother = expectation(replace(law, pieces=(PanelDensity(edges, density[:, :-2]),)), payoff, OTHER)
        return mean + Mean(0.0, error + abs(mean.value - smoother.value))

    def _surviving_payoffs(self, payoff: Expr, level: float, extremes: Floats, resolution: int) -> Floats:
        """E[payoff(c, X); the path stays short of `level`] for each c in `extremes`."""
        if level == self.solver.model.x0:
            return np.zeros(len(extremes))
        solution = self._solution(level, resolution)
        return mass_weighted(
            solution.masses(self.solver.horizon), state_payoffs(solution.grid, payoff, extremes)
        )

    def _joint_on(self, payoff: Expr, panel: Floats, resolution: int) -> tuple[float, float]:
        """The integral over c of the slope of `_surviving_payoffs` in the level, at c; and its error."""
        (points,), (weights,) = gauss_on(panel[:1], panel[1:], len(_BASIS.nodes) + 2 * resolution)
        surviving = [
            self._surviving_payoffs(payoff, level, points, resolution) for level in self._levels(panel)[0]
        ]
        slopes = density_through(np.transpose(surviving), _BASIS.nodes, panel)
        local = local_coordinate(panel, np.array(0), points)
        by_mode = weights @ (slopes * legendre.legvander(local, slopes.shape[1] - 1))
        return (2 * self.side - 1) * by_mode.sum(), np.abs(by_mode[-2:]).sum()

    def _joint(self, payoff: Expr, edges: Floats, tolerance: float, resolution: int) -> tuple[float, float]:
        value = error = 0.0
        pending = [(edges[k : k + 2], 0) for k in range(len(edges) - 1)]
        while pending:
            panel, halvings = pending.pop()
            part, part_error = self._joint_on(payoff, panel, resolution)
            if part_error > tolerance and halvings < _MAX_HALVINGS:
                pending += [(np.sort([end, panel.mean()]), halvings + 1) for end in panel]
            else:
                value, error = value + part, error + part_error
        last = float(edges[-self.side])
        absorbed, _ = self._beyond(last, resolution)
        is_at_edge = abs(absorbed) > self._unreached_mass or abs(last - self._edge) < 1e-3 * abs(
            edges[0] - edges[-1]
        )
        farthest = np.array([self._edge if is_at_edge else last])
        everything = self._surviving_payoffs(payoff, EVERYWHERE[self.side], farthest, resolution)
        return value + float(
            everything[0] - self._surviving_payoffs(payoff, last, farthest, resolution)[0]
        ), error
