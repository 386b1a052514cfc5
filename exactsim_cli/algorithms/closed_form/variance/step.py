"""One exact step of V, of its integral and of log x, for each of a batch of paths.

Given the path of V, the change in log x is normal with mean -area / 2 + rho M and variance (1 - rho^2) area, where

    M = integral of sqrt(V) dZ = (v1 - v0 - kappa theta h + kappa area) / sigma.

That difference cancels as sigma goes to 0. But M has mean 0, so it is also (dv + kappa d(area)) / sigma, where d
is a variable's excess over its mean. Every variate is therefore drawn as its excess, which loses no digits.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.closed_form.laws import decayed_time, ou_discount_rates
from exactsim_cli.algorithms.closed_form.variance.gauss_rule import LEAST_ACTIVITY, GaussRules, terms_needed
from exactsim_cli.algorithms.closed_form.variance.thinning import thinned_expansion
from exactsim_cli.algorithms.paths.variance_walk import Coefficients, Steps
from exactsim_cli.compiled.batches import Reals, Wholes
from exactsim_cli.compiled.bulk_gamma import Gammas, draw_gammas
from exactsim_cli.compiled.bulk_random import fill_normal
from exactsim_cli.compiled.distributions import centred_gamma, centred_poisson
from exactsim_cli.compiled.jit import compiled, inlined, unaliased
from exactsim_cli.compiled.random import BULK_WORDS, Rng, normal
from exactsim_cli.compiled.structs import Struct, Structs

_terms_needed = inlined(terms_needed)
# With a relative variance below this, V's noise moves no double.
NO_NOISE = 1e-34
_MOST_AT_ONCE = 2 * BULK_WORDS


class Expansions(Struct):
    """For each step: the parameters of its gamma expansion, the excess of two of them, and M."""

    a: Reals
    s: Reals
    a_excess: Reals
    s_excess: Reals
    v_excess: Reals
    terms: Wholes  # 0 once the area is known
    martingale: Reals
    noise: Reals


class Terms(Gammas):
    """The terms of several expansions, one after the other."""

    scale: Reals  # 1 / (p + b)
    shift: Reals  # the excess of shape + mean


class ExactSteps(NamedTuple):
    """The tables and the working memory of `exact_steps`."""

    rules: GaussRules
    expansions: Structs[Expansions]
    terms: Structs[Terms]


@compiled
def exact_steps(rng: Rng, method: ExactSteps, coefficients: Coefficients, steps: Steps, count: int) -> None:
    expansions, terms, (_, kappa, sigma, rho) = method.expansions[0], method.terms[0], coefficients
    _draw_ends(rng, coefficients, steps, expansions, count)
    first = 0
    while first < count:
        stop, filled = _list_terms(method.rules, kappa, steps, expansions, terms, first, count)
        draw_gammas(rng, terms, filled)
        _add_terms(kappa, sigma, steps, expansions, terms, first, stop)
        first = stop
    fill_normal(rng, expansions.noise, count)
    for i in range(count):
        own = math.sqrt((1 - rho) * (1 + rho) * steps.area[i]) * expansions.noise[i]
        steps.log_return[i] = rho * expansions.martingale[i] + own - steps.area[i] / 2


@compiled
def _draw_ends(
    rng: Rng, coefficients: Coefficients, steps: Steps, expansions: Expansions, count: int
) -> None:
    """Draw v1 and N. A step that Gauss's rule is not for gets its area and M at once."""
    (inflow, kappa, sigma, _), known, decay, span = coefficients, -1.0, 0.0, 0.0
    for i in range(count):
        start, h, expansions.terms[i] = steps.start[i], steps.duration[i], 0
        if h != known:
            known, decay, span = h, math.exp(-kappa * h), decayed_time(kappa, h)
        scale, mean_end = sigma * sigma * span / 2, start * decay + inflow * span
        if scale <= NO_NOISE * mean_end:
            fixed, per_state = ou_discount_rates(inflow, kappa, 0.0, h)
            steps.end[i], steps.area[i] = mean_end, fixed + per_state * (start + mean_end)
            expansions.martingale[i] = math.sqrt(steps.area[i]) * normal(rng)
            continue
        least_shape, per_a = inflow * span / scale, 4 / (sigma * sigma * h)
        arrivals, arrivals_excess = centred_poisson(rng, start * decay / scale)
        end, end_excess = centred_gamma(rng, least_shape + arrivals)
        steps.end[i], v_excess = scale * end, scale * (arrivals_excess + end_excess)
        a, s = per_a * (start + steps.end[i]), least_shape + 2 * arrivals
        if s + a / 2 < LEAST_ACTIVITY:
            expansion = thinned_expansion(rng, a, s, (kappa * h / (2 * math.pi)) ** 2) if s + a else 0.0
            steps.area[i] = (sigma * h / math.pi) ** 2 / 2 * expansion
            expansions.martingale[i] = (steps.end[i] - start - inflow * h + kappa * steps.area[i]) / sigma
        else:
            expansions.a[i], expansions.s[i], expansions.terms[i] = a, s, _terms_needed(s + a / 2, kappa * h)
            expansions.a_excess[i], expansions.s_excess[i] = per_a * v_excess, 2 * arrivals_excess
            expansions.v_excess[i] = v_excess


@unaliased
def _list_terms(
    rules: GaussRules,
    kappa: float,
    steps: Steps,
    expansions: Expansions,
    terms: Terms,
    first: int,
    count: int,
) -> tuple[int, int]:
    """List the terms of as many steps from `first` on as fit. Returns the step after those, and the terms' number."""
    filled = 0
    for i in range(first, count):
        n, b = expansions.terms[i], (kappa * steps.duration[i] / (2 * math.pi)) ** 2
        if filled + n > _MOST_AT_ONCE:
            return i, filled
        nodes, weights = rules.nodes[np.uint64(n)], rules.weights[np.uint64(n)]
        a, a_excess = expansions.a[i], expansions.a_excess[i]
        s, s_excess = expansions.s[i], expansions.s_excess[i]
        for j in range(n):
            k, scale = np.uint64(filled + j), 1 / (nodes[j] + b)
            share = nodes[j] * scale
            terms.shape[k], terms.mean[k], terms.scale[k] = s * weights[j], a * share * weights[j], scale
            terms.shift[k] = (s_excess + a_excess * share) * weights[j]
        filled += n
    return count, filled


@compiled
def _add_terms(
    kappa: float, sigma: float, steps: Steps, expansions: Expansions, terms: Terms, first: int, stop: int
) -> None:
    place = 0
    for i in range(first, stop):
        total = excess = 0.0
        for index in range(place, place + expansions.terms[i]):
            k = np.uint64(index)
            total += terms.scale[k] * (terms.shape[k] + terms.mean[k] + terms.excess[k])
            excess += terms.scale[k] * (terms.shift[k] + terms.excess[k])
        if expansions.terms[i]:
            unit, place = (sigma * steps.duration[i] / math.pi) ** 2 / 2, place + expansions.terms[i]
            steps.area[i] = unit * total
            expansions.martingale[i] = (expansions.v_excess[i] + kappa * unit * excess) / sigma
