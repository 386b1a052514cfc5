"""log E exp(z Y) for Y = log(x / x0) at a date: that of the diffusion, and that of the jumps.

The first is A + B v0. With time counted back from the date, both start at 0 and solve

    B' = sigma^2 B^2 / 2 - beta B + q,    A' = kappa theta B,    where beta = kappa - rho sigma z and q = (z^2 - z) / 2.

With d^2 = beta^2 - 2 sigma^2 q this has a closed form while the coefficients are constant (Heston, 1993). It is written
here in exp(-d h), and so that nothing cancels as sigma or kappa goes to 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expm1, log1p

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.piecewise import antiderivative
from exactsim_cli.expressions.tree import ZERO, Expr, apply, evaluate, substitute, variables
from exactsim_cli.models.model import Model
from exactsim_cli.models.variance_pieces import coefficients_at, constant_pieces
from exactsim_cli.reference.marks import MarkLaw, mark_law
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.results import Unresolved

Complexes = NDArray[np.complex128]
_STENCIL = np.arange(-5, 7)
_MOST_PANELS = 200_000


@dataclass(frozen=True)
class Diffusion:
    """The part of Y that is not due to jumps. `pieces` has h, kappa theta, kappa, sigma and rho, the latest first."""

    v0: float
    growth: float  # the integral of mu
    pieces: Floats

    @classmethod
    def of(cls, model: Model, date: float) -> "Diffusion":
        assert model.variance is not None
        if (times := constant_pieces(model, date)) is None:
            raise Unresolved("the characteristic function needs coefficients that are constant, or that step")
        pieces = np.column_stack([np.diff(times), coefficients_at(model, (times[:-1] + times[1:]) / 2)])
        growth = evaluate(antiderivative(model.variance.mu, date), {"t": date})
        return cls(model.variance.process.x0, float(growth), pieces[::-1])

    def cumulant(self, z: Complexes) -> Complexes:
        """Without the growth. The z are real, and the result is infinite where the moment is; or they lie close
        together on a line that rises from the real axis, along which the logarithm is kept continuous.
        """
        are_real, q = not z.imag.any(), z * (z - 1) / 2
        a, b, explodes = np.zeros_like(z), np.zeros_like(z), np.zeros(z.shape, bool)
        for h, inflow, kappa, sigma, rho in self.pieces:
            beta = kappa - rho * sigma * z
            d = np.sqrt(
                kappa * (kappa - 2 * rho * sigma * z) + sigma**2 * z * (1 - (1 - rho) * (1 + rho) * z)
            )
            span = np.where(np.abs(d * h) > 1e-17, -expm1(-d * h) / d, h)
            both = 1 + np.exp(-d * h)
            below = both + (beta - sigma**2 * b) * span
            explodes |= ~((below * np.exp(0.5j * d.imag * h)).real > 0) | (np.abs(d.imag) * h >= 2 * math.pi)
            if inflow:
                root = np.where(
                    np.abs(beta + d) > np.abs(beta - d), 2 * q / (beta + d), (beta - d) / sigma**2
                )
                pull = (b - root) * span
                logs = log1p(w := -(sigma**2) / 2 * pull)
                logs = logs if are_real else logs.real + 1j * np.unwrap(logs.imag)
                a += inflow * (root * h + pull * np.where(np.abs(w) > 1e-17, logs / w, 1.0))
            b = (b * (both - beta * span) + 2 * q * span) / below
        return np.where(explodes & are_real, np.inf, a + b * self.v0)


@dataclass(frozen=True)
class LogJumps:
    """Jumps that multiply x by `factor`, a function of the mark. `count` is their mean number."""

    count: float
    factor: Expr
    mark: MarkLaw

    @classmethod
    def of(cls, model: Model, date: float) -> "LogJumps | None":
        if not (jumps := model.jumps):
            return None
        size = jumps.size
        is_proportional = is_affine_in(size, ["x"]) and substitute(size, {"x": 0}) is ZERO
        if not (jumps.intensity.is_number and is_proportional and variables(size) <= {"x", "z"}):
            raise Unresolved(
                "the characteristic function needs jumps at a constant rate whose size is x times a function of z"
            )
        factor = derivative(jumps.landing)
        return cls(
            jumps.intensity.value * date, factor, mark_law(jumps.mark).split_for(apply("max", factor, 0))
        )

    @property
    def deadly(self) -> float:
        """The mean number of jumps that end on 0. The rest of this class is about the others."""
        marks, chances = self.mark.rule(16)
        is_deadly = evaluate(self.factor, {"z": marks}) <= 0
        if is_deadly.any() and not is_deadly.all() and chances[is_deadly].sum() > 1e-15:
            raise Unresolved("only some jumps end on 0, which the characteristic function does not cover")
        return self.count * bool(is_deadly.all())

    def _rule(self, resolution: float = math.inf) -> tuple[Floats, Floats]:
        """Logarithms of factors and their mean numbers. On a panel that counts they vary by at most `resolution`."""
        edges = self.mark.edges
        for _ in range(60):
            points, weights = gauss_on(edges[:-1], edges[1:], 16)
            factors, weights = (
                evaluate(self.factor, {"z": self.mark.value(points)}),
                weights * self.mark.density(points),
            )
            logs, weights = np.log(np.where(factors > 0, factors, 1.0)), np.where(factors > 0, weights, 0.0)
            is_coarse = (np.ptp(logs, axis=1) > resolution) & (weights.sum(axis=1) > 1e-19)
            if not is_coarse.any():
                return logs.ravel(), self.count * weights.ravel()
            if len(edges := np.union1d(edges, (edges[:-1] + edges[1:])[is_coarse] / 2)) > _MOST_PANELS:
                break
        raise Unresolved("the jumps are too large beside the diffusion for the characteristic function")

    def cumulant(self, z: Floats) -> Floats:
        """For real z. It is infinite where the mark's far tails, which the rule leaves out, would count."""
        logs, weights = self._rule()
        terms = weights * np.expm1(z[:, None] * logs)
        outermost = np.abs(terms[:, [0, -1]] * self.mark.truncated).sum(axis=1)
        return np.where(outermost <= 1e-7 * self.count, terms.sum(axis=1), np.inf)

    def cumulant_on_line(self, tilt: float, spacing: float, size: int) -> Complexes:
        """At z = tilt + i u, for the frequencies u of a real FFT of this size on a grid of this spacing.

        Each node of a fine rule is spread over its neighbours on the grid by Lagrange's weights, which is right to
        rounding for the low frequencies, where the diffusion's transform is not yet negligible.
        """
        logs, weights = self._rule(8 * spacing)
        cells, shares = np.divmod(logs / spacing, 1.0)
        tilted, masses = weights * np.exp(tilt * logs), np.zeros(size)
        for place in _STENCIL:
            others = _STENCIL[place != _STENCIL][:, None]
            lagrange = ((shares - others) / (place - others)).prod(axis=0)
            masses += np.bincount((cells.astype(int) + place) % size, tilted * lagrange, size)
        return np.asarray(np.fft.rfft(masses).conj() - weights.sum())
