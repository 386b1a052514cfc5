"""Watching all of a problem's levels and edges as boundaries of one Brownian path, on whatever clock it runs."""

from collections.abc import Sequence
from typing import NamedTuple

from exactsim_cli.algorithms.paths.boundaries import Boundaries, Corridor, line_short_of, narrowed
from exactsim_cli.algorithms.paths.buffers import PathBuffers, PathState
from exactsim_cli.algorithms.paths.events import lets_path_live, reach_edge
from exactsim_cli.algorithms.paths.jumps import JumpInputs, jump, within_edges
from exactsim_cli.algorithms.paths.levels import has_hit_moving, hit_moving, visit
from exactsim_cli.arrays import Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.compiled.random import Rng
from exactsim_cli.expressions.program import T_SLOT, Program, compile_together, private_copy, value_at
from exactsim_cli.expressions.switches import BESIDE
from exactsim_cli.expressions.tree import Expr, number
from exactsim_cli.models.model import REFLECT, RESET
from exactsim_cli.models.problem import Problem

# The boundaries are the two edges, the moving levels, the constant ones, then any that a sampler adds.
NO_BOUNDARY, _FIRST_LEVEL = -1, 2


class Watch(NamedTuple):
    """The boundaries as a kernel sees them."""

    boundaries: Boundaries
    watches_edge: tuple[bool, bool]
    has_moving_rule: bool  # whether an edge that reflects or resets moves
    edges: Program  # in t
    edge_registers: Ints

    def private(self) -> "Watch":
        """A copy that one thread may use."""
        return self._replace(edges=private_copy(self.edges))


def curves_to_watch(problem: Problem, watches_edge: Sequence[bool]) -> list[tuple[Expr, int]]:
    """Each boundary in x, with its side. x0 holds the place of an edge that is not watched."""
    edges = [
        edge if is_watched else number(problem.model.x0)
        for edge, is_watched in zip(problem.model.edges, watches_edge, strict=True)
    ]
    levels = [*problem.moving_levels, *map(number, problem.levels)]
    return [(edges[0], 0), (edges[1], 1), *((level, problem.model.side_of(level)) for level in levels)]


def new_watch(problem: Problem, boundaries: Boundaries, watches_edge: tuple[bool, bool]) -> Watch:
    """`boundaries` are the `curves_to_watch`, fitted."""
    rules = zip(problem.model.moving_edges, problem.model.edge_rules, strict=True)
    has_moving_rule = any(edge and rule.kind in (REFLECT, RESET) for edge, rule in rules)
    return Watch(boundaries, watches_edge, has_moving_rule, *compile_together(problem.model.edges))


@inlined
def cut_by_boundaries(
    corridor: Corridor,
    watch: Watch,
    buffers: PathBuffers,
    path: PathState,
    v: float,
    y: float,
    x_range: tuple[float, float],
) -> tuple[Corridor, int, bool]:
    """The corridor of a path at (v, y), cut by each boundary that it has yet to meet and may meet within `x_range`.

    If it is at or beyond one, then that boundary too, and whether it is on it; else NO_BOUNDARY.
    """
    moving = len(buffers.moving.sides)
    # Levels go first, so that one that lies on an edge is hit before the path ends there.
    for index in range(moving + 4):
        side = index - moving & 1
        if index < moving:
            side, boundary = buffers.moving.sides[index], _FIRST_LEVEL + index
            is_watched = not has_hit_moving(buffers, path, index)
        elif index < moving + 2:
            level = path.above if side else path.below
            boundary, is_watched = (
                _FIRST_LEVEL + moving + level - 1,
                x_range[0] <= buffers.levels[level] <= x_range[1],
            )
        else:
            boundary, is_watched = side, watch.watches_edge[1] if side else watch.watches_edge[0]
        if is_watched:
            distance, slope, holds = line_short_of(watch.boundaries, boundary, v, y if side else -y)
            if distance <= 0:
                return corridor, boundary, distance == 0
            corridor = narrowed(corridor, side, distance, slope, holds)
    return corridor, NO_BOUNDARY, False


@inlined
def _just_after(buffers: PathBuffers, path: PathState) -> float:
    """A time by which an edge that steps now has done so. Paths are right-continuous up to the horizon."""
    return min(path.t * (1 + BESIDE), buffers.dates[-1])


@inlined
def _edges_at(watch: Watch, t: float) -> tuple[float, float]:
    watch.edges.low[T_SLOT] = t
    value_at(watch.edges, 0.0)
    return watch.edges.low[watch.edge_registers[0]], watch.edges.low[watch.edge_registers[1]]


@compiled
def meet(watch: Watch, buffers: PathBuffers, path: PathState, boundary: int, is_on_it: bool) -> None:
    """Note that the path is on or beyond this boundary now. An edge that steps past it and absorbs leaves it there."""
    level, moving = boundary - _FIRST_LEVEL, len(buffers.moving.sides)
    if level >= moving:
        visit(buffers, path, buffers.levels[level - moving + 1])
    elif level >= 0:
        hit_moving(buffers, path, level, path.x)
    elif is_on_it:
        reach_edge(buffers, path, boundary, _edges_at(watch, path.t)[boundary])
    elif lets_path_live(buffers, boundary):
        _bring_back(buffers, path, boundary, _edges_at(watch, _just_after(buffers, path)))
    else:
        reach_edge(buffers, path, boundary, path.x)


@inlined
def _bring_back(buffers: PathBuffers, path: PathState, side: int, edges: tuple[float, float]) -> None:
    """A wall that has stepped past the other edge too carries the path no further than that."""
    if edges[0] >= edges[1] and lets_path_live(buffers, side):
        side = 1 - side
    reach_edge(buffers, path, side, edges[side])


@compiled
def keep_within(watch: Watch, buffers: PathBuffers, path: PathState, was_kicked: bool) -> None:
    """Apply the edges' rules to a path that a kick has moved, or that a wall or a reset may just have stepped past."""
    edges = _edges_at(watch, _just_after(buffers, path))
    side = int(path.x >= edges[1])
    if (side or path.x <= edges[0]) and (was_kicked or lets_path_live(buffers, side)):
        _bring_back(buffers, path, side, edges)
    else:
        visit(buffers, path, path.x)


@compiled
def jump_within(rng: Rng, watch: Watch, jumps: JumpInputs, buffers: PathBuffers, path: PathState) -> None:
    """`jump`, in the domain as it is now."""
    edges = _edges_at(watch, path.t) if watch.watches_edge[0] or watch.watches_edge[1] else jumps.domain
    jump(rng, buffers, within_edges(jumps, edges[0], edges[1]), path)
