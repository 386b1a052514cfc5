"""One step of Radau IIA collocation for m' = m G(t), where G couples only the nodes of each element.

With s stages the method is L-stable and of order 2s - 1 at the end of the step. The masses M_i at the stage
times obey sum_j W_ij (M_j - m) = M_i G_i, where W differentiates the polynomial through m and the M_j.
Each element's inner nodes are eliminated first, which leaves a small system for the nodes that elements share.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Floats


@dataclass(frozen=True)
class Radau:
    """The rule on [0, 1]. Its last node is 1."""

    nodes: Floats
    weights: Floats
    slopes: Floats  # W
    to_legendre: Floats  # [mode, node]
    top_mode: Floats  # gives the highest Legendre coefficient from the values at 0 and at the nodes


@cache
def radau(stages: int) -> Radau:
    """The Radau IIA rule with this many stages."""
    local = np.sort(np.real(legendre.legroots([0] * (stages - 1) + [-1, 1])))
    local[-1] = 1.0
    to_legendre = np.linalg.inv(legendre.legvander(local, stages - 1))
    integrals = legendre.legvander(local, stages) @ legendre.legint(to_legendre, lbnd=-1) / 2
    top_mode = np.linalg.inv(legendre.legvander(np.append(-1.0, local), stages))[-1]
    return Radau(
        (local + 1) / 2,
        integrals[-1],
        np.asarray(np.linalg.inv(integrals), float),
        np.asarray(to_legendre, float),
        top_mode,
    )


class StageEquations:
    """Solves W M - M G = right side, for arrays [node, stage, row]. `rates` is [stage, element, from, to]."""

    def __init__(self, rates: Floats, slopes: Floats) -> None:
        stages, elements, nodes = rates.shape[:3]
        self.degree, outer = nodes - 1, 2 * stages
        order = np.r_[0, nodes - 1, 1 : nodes - 1]
        system: Floats = np.zeros((elements, nodes, stages, nodes, stages))
        np.einsum("etsfs->seft", system)[...] = -rates[:, :, order[:, None], order]
        shares = np.ones((elements, nodes))
        shares[1:, 0] = shares[:-1, 1] = 0.5
        np.einsum("eninj->enij", system)[...] += shares[..., None, None] * slopes
        system = system.reshape(elements, nodes * stages, -1)

        self._inner = np.linalg.inv(system[:, outer:, outer:])
        self._outward = system[:, :outer, outer:]
        self._inward = self._inner @ system[:, outer:, :outer]
        reduced = system[:, :outer, :outer] - self._outward @ self._inward
        self._ends = stages * np.arange(elements)[:, None] + np.arange(outer)
        shared = np.zeros((stages * (elements + 1),) * 2)
        for ends, part in ((self._ends[k::2], reduced[k::2]) for k in (0, 1)):
            shared[ends[:, :, None], ends[:, None, :]] += part
        self._shared, self._shared_inverse = shared, np.empty((0, 0))
        self._solves = 0

    def solve(self, right: Floats) -> Floats:
        degree, (stages, rows) = self.degree, right.shape[1:]
        by_element = right[:-1].reshape(-1, degree, stages, rows)
        inner = self._inner @ by_element[:, 1:].reshape(len(by_element), -1, rows)
        passed = self._outward @ inner
        on_ends = right[::degree].copy()
        on_ends[:-1] -= passed[:, :stages]
        on_ends[1:] -= passed[:, stages:]
        on_ends = self._solve_shared(on_ends.reshape(-1, rows))
        result = np.empty(right.shape)
        result[::degree] = on_ends.reshape(-1, stages, rows)
        inner -= self._inward @ on_ends[self._ends]
        result[:-1].reshape(by_element.shape)[:, 1:] = inner.reshape(-1, degree - 1, stages, rows)
        return result

    def _solve_shared(self, right: Floats) -> Floats:
        """Most systems are solved once, and are not worth inverting."""
        self._solves += 1
        if self._solves == 1:
            return np.asarray(np.linalg.solve(self._shared, right), float)
        if self._solves == 2:
            self._shared_inverse = np.linalg.inv(self._shared)
        return self._shared_inverse @ right
