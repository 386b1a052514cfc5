"""Brownian motion at some times, built so that the first normal variates decide the most.

The end comes first, and then the bridge to it by bisection. The variates of the coarsest levels are turned to the
principal axes of the part of the bridge that they span, which about halves the error of an average over Sobol points.
Every step is an orthogonal map, so independent variates give independent increments.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.instructions import multiply_add
from exactsim_cli.compiled.jit import kernel, unaliased

# Turning k variates costs k^2 for each path.
_MOST_TURNED = 15


class Construction(NamedTuple):
    times: Floats  # from 0
    order: Ints  # a row of (left, middle, right) for each variate: indices of times. The end has no right neighbour
    axes: Floats  # the turn of the variates that follow the first


def construction_at(times: Floats) -> Construction:
    """For ascending times that start with 0."""
    steps = len(times) - 1
    order, gaps = [(0, steps, 0)], deque([(0, steps)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            order.append((left, middle := (left + right) // 2, right))
            gaps += [(left, middle), (middle, right)]
    turned = min(steps - 1, _MOST_TURNED)
    plain = Construction(times, np.array(order), np.eye(turned))
    _build(plain, np.eye(steps, turned, -1), shapes := np.zeros((steps + 1, turned)))
    axes = np.linalg.eigh(np.einsum("ti,tj->ij", shapes, shapes))[1][:, ::-1]
    return plain._replace(axes=np.ascontiguousarray(axes))


@unaliased
def build(construction: Construction, normals: Floats, path: Floats) -> None:
    """`normals` has a row per step and `path` one per time, the first of them 0. Each column is one path."""
    times, axes, count = construction.times, construction.axes, path.shape[1]
    for rank in range(len(construction.order)):
        left, middle, right = (
            construction.order[rank, 0],
            construction.order[rank, 1],
            construction.order[rank, 2],
        )
        since = times[middle] - times[left]
        share = since / (times[right] - times[left]) if right else 0.0
        spread, here, before, after = np.sqrt(since * (1 - share)), path[middle], path[left], path[right]
        for i in range(count):
            here[i] = (1 - share) * before[i] + share * after[i]
        is_turned = 0 < rank <= len(axes)
        for source in range(1 if is_turned else rank, len(axes) + 1 if is_turned else rank + 1):
            loading, noise = spread * axes[rank - 1, source - 1] if is_turned else spread, normals[source]
            for i in range(count):
                here[i] = multiply_add(loading, noise[i], here[i])


@kernel
def _build(construction: Construction, normals: Floats, path: Floats) -> None:
    build(construction, normals, path)
