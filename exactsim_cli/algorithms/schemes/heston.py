"""Schemes for Heston's model. Both step the logarithm of x, and a jump cuts a step at its own time."""

import math

import numpy as np
from scipy.special import exprel

from exactsim_cli.algorithms.paths.buffers import PathBuffers
from exactsim_cli.algorithms.paths.variance_sampler import VarianceSampler
from exactsim_cli.algorithms.paths.variance_walk import Coefficients, Course, Records, Steps, walk
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.batches import ROW
from exactsim_cli.compiled.bulk_random import fill_normal, fill_uniform
from exactsim_cli.compiled.jit import compiled, kernel
from exactsim_cli.compiled.random import Rng
from exactsim_cli.models.model import Model
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.variance_pieces import coefficients_at

_CRITICAL_PSI, _NO_NOISE = 1.5, 1e-30
_NOTABLE_DRIFT = 1e-3


@compiled
def _euler_steps(rng: Rng, noise: Floats, coefficients: Coefficients, steps: Steps, count: int) -> None:
    """Full truncation (Lord, Koekkoek and van Dijk, 2010): the coefficients see max(V, 0), and V may be negative."""
    (inflow, kappa, sigma, rho), shared, own = coefficients, noise[0], noise[1]
    fill_normal(rng, shared, count)
    fill_normal(rng, own, count)
    for i in range(count):
        area = max(steps.start[i], 0.0) * steps.duration[i]
        spread, steps.area[i] = math.sqrt(area), area
        steps.end[i] = steps.start[i] + inflow * steps.duration[i] - kappa * area + sigma * spread * shared[i]
        steps.log_return[i] = spread * (rho * shared[i] + math.sqrt(1 - rho * rho) * own[i]) - area / 2


@compiled
def _qe_steps(rng: Rng, noise: Floats, coefficients: Coefficients, steps: Steps, count: int) -> None:
    """Andersen's quadratic-exponential scheme (2008), with the trapezoid rule and no martingale correction.

    The next V has the true mean m and variance psi m^2. For a small psi it is a squared normal variate, and else
    it is 0 or exponential.
    """
    (inflow, kappa, sigma, rho), shared, own, uniforms = coefficients, noise[0], noise[1], noise[2]
    fill_normal(rng, shared, count)
    fill_normal(rng, own, count)
    fill_uniform(rng, uniforms, count)
    known, decay, span = -1.0, 0.0, 0.0
    for i in range(count):
        start, h = steps.start[i], steps.duration[i]
        if h != known:
            known, decay = h, math.exp(-kappa * h)
            span = -math.expm1(-kappa * h) / kappa if kappa * h > 1e-17 else h
        mean = start * decay + inflow * span
        psi = sigma * sigma * span * (mean - inflow * span / 2) / mean / mean
        if not psi > _NO_NOISE:
            end = mean
        elif psi <= _CRITICAL_PSI:
            square = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
            end = mean / (1 + square) * (math.sqrt(square) + shared[i]) ** 2
        else:
            chance = 2 / (psi + 1)  # of not being 0
            end = mean / chance * math.log(chance / uniforms[i]) if uniforms[i] < chance else 0.0
        area = (start + end) / 2 * h
        noisy = (
            (end - start - inflow * h + kappa * area) / sigma
            if psi > _NO_NOISE
            else math.sqrt(area) * shared[i]
        )
        steps.end[i], steps.area[i] = end, area
        steps.log_return[i] = rho * noisy + math.sqrt((1 - rho * rho) * area) * own[i] - area / 2


@kernel
def simulate_euler(rng: Rng, noise: Floats, course: Course, buffers: PathBuffers, records: Records) -> None:
    walk(rng, _euler_steps, noise, course, buffers, records)


@kernel
def simulate_qe(rng: Rng, noise: Floats, course: Course, buffers: PathBuffers, records: Records) -> None:
    walk(rng, _qe_steps, noise, course, buffers, records)


def _spurious_drift(model: Model, grid: Floats) -> float:
    """What QE adds to log x along the mean path of V, where the noise that it infers should be 0."""
    assert model.variance is not None
    times, mean, total = np.union1d(0.0, grid), model.variance.process.x0, 0.0
    coefficients = coefficients_at(model, (times[:-1] + times[1:]) / 2).tolist()
    for h, (inflow, kappa, sigma, rho) in zip(np.diff(times).tolist(), coefficients, strict=True):
        start, mean = mean, mean + (inflow - kappa * mean) * h * float(exprel(-kappa * h))
        if sigma * sigma * h > _NO_NOISE * mean:
            total += rho * (mean - start - inflow * h + kappa * (start + mean) / 2 * h) / sigma
    return total


class HestonScheme(VarianceSampler):
    """Euler's scheme or QE, on a grid."""

    def __init__(self, problem: Problem, grid: Floats, is_qe: bool) -> None:
        super().__init__(problem, None, grid)
        self.simulate = simulate_qe if is_qe else simulate_euler
        self.traits.details = {"steps": int(np.count_nonzero(grid))}
        if is_qe and abs(drift := _spurious_drift(problem.model, grid)) > _NOTABLE_DRIFT:
            self.traits.warnings.append(
                f"qe moves log x by about {drift:.2g} in error: it divides the trapezoid rule's error by sigma, "
                "which is small here. Take more steps, or euler."
            )

    def walk(self, rng: Rng, course: Course, buffers: PathBuffers, records: Records) -> None:
        self.simulate(rng, np.empty((3, ROW)), course, buffers, records)
