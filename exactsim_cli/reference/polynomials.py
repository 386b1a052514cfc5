"""Polynomials on panels: Gauss rules, and the Lagrange basis on Gauss-Lobatto nodes."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from exactsim_cli.arrays import Floats, Ints


@dataclass(frozen=True)
class Basis:
    """Interpolates on [-1, 1]: values at the nodes, times `to_legendre`, are Legendre coefficients."""

    nodes: Floats
    weights: Floats
    to_legendre: Floats
    slopes: Floats  # [i, j] is the slope of the j-th basis function at the i-th node

    def at(self, points: Floats) -> Floats:
        """The value of each basis function (last axis) at each point."""
        return legendre.legvander(points, len(self.nodes) - 1) @ self.to_legendre.T


@cache
def lobatto(degree: int) -> Basis:
    top = np.eye(degree + 1)[degree]
    nodes = np.concatenate([[-1.0], np.real(legendre.legroots(legendre.legder(top))), [1.0]])
    values = legendre.legvander(nodes, degree)
    weights = 2 / (degree * (degree + 1) * values[:, -1] ** 2)
    slopes = values[:, -1:] / values[:, -1] / (nodes[:, None] - nodes + np.eye(degree + 1))
    slopes -= np.diag(slopes.sum(axis=1))  # a constant has no slope
    return Basis(nodes, weights, np.linalg.inv(values).T, slopes)


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    return legendre.leggauss(count)


@cache
def integration_matrix(count: int) -> Floats:
    """Takes values at the Gauss points to the integrals from -1 to each of them."""
    points = gauss(count)[0]
    integrals = legendre.legint(np.linalg.inv(legendre.legvander(points, count - 1)), lbnd=-1)
    return np.asarray(legendre.legvander(points, count) @ integrals, float)


def spread_over(low: Floats, high: Floats, points: Floats) -> Floats:
    """Points of [-1, 1] carried to each panel: a row per panel."""
    return low[:, None] + (high - low)[:, None] * ((points + 1) / 2)


def gauss_on(low: Floats, high: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss points and weights: a row per panel."""
    points, weights = gauss(count)
    return spread_over(low, high, points), (high - low)[:, None] * (weights / 2)


def panel_of(edges: Floats, points: Floats) -> Ints:
    """The panel that holds each point, or the nearest one."""
    return np.clip(np.searchsorted(edges, points, side="right") - 1, 0, len(edges) - 2)


def local_coordinate(edges: Floats, panel: Ints, points: Floats) -> Floats:
    """The place of each point in its panel, from -1 to 1. One outside goes to the nearer end."""
    low, high = edges[panel], edges[panel + 1]
    return np.clip(2 * (points - low) / (high - low) - 1, -1.0, 1.0)


def bisected(edges: Floats, chosen: np.ndarray) -> Floats:
    """The edges with the chosen panels cut in half."""
    return np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[chosen])


def legendre_sums(local: Floats, weights: Floats, degree: int) -> Floats:
    """[k, panel] is the weighted sum of P_k over that panel's row of points."""
    sums = np.empty((degree + 1, len(local)))
    before, current = np.zeros_like(local), weights
    ones = np.ones(local.shape[1])
    for k in range(degree + 1):
        sums[k] = current @ ones
        before, current = current, (2 * k + 1) / (k + 1) * local * current - k / (k + 1) * before
    return sums
