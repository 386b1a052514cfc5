"""From the totals of a run to the sample behind each of its figures."""

import math
from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.ranges import UNBOUNDED
from exactsim_cli.expressions.tree import ZERO, substitute
from exactsim_cli.models.model import REFLECT, RESET, Model
from exactsim_cli.models.payoff_bounds import payoff_bounds
from exactsim_cli.runner.block import WEIGHT, Tally
from exactsim_cli.runner.confidence import FEW_HITS, MANY_HITS, PayoffSample, differ
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.moments import Moments, Scramblings
from exactsim_cli.runner.quantiles import QuantileSample, TailSample
from exactsim_cli.runner.rows import Row
from exactsim_cli.sensitivities.plan import Derivative
from exactsim_cli.sensitivities.smoothness import kinking, stepping

# Values that are worked out from others count as all the same if they differ by less than this share of those.
_CANCELLED = 1e-11


def payoff_samples(job: Job, tally: Tally) -> dict[str, PayoffSample]:
    """The sample of each figure of a run, by name."""
    quiet = {
        name: _is_noiseless(factor.model, tally.states_of(column)[:1000])
        for (name, factor), column in zip(job.problem.factors.items(), tally.columns, strict=True)
    }
    samples = {}
    for name, row in job.rows.items():
        factors = {quantity.factor for quantity in row.estimand.quantities} or {""}
        is_noiseless = all(quiet.get(factor, all(quiet.values())) for factor in factors)
        samples[name] = _sample(job, tally, name, row, is_noiseless)
    return samples


def _sample(job: Job, tally: Tally, name: str, row: Row, is_noiseless: bool) -> PayoffSample:
    estimand = row.estimand
    if estimand.level:
        quantile = QuantileSample.of(tally.window_of(name), payoff_bounds(job.problem, estimand))
        if not (estimand.is_tail_mean and math.isfinite(quantile.moments.mean)):
            return quantile
        return replace(TailSample.of(quantile), is_noiseless=is_noiseless)
    moments, plain = tally.moments[name], tally.moments[job.plain_name(row.estimate)]
    if row.derivative:
        sample = _of_derivative(moments, plain, row.derivative, bool(estimand.quantities))
    elif row.controls:
        sample = _controlled(moments, plain)
    elif estimand.condition:
        bounds, per_hit = (
            payoff_bounds(job.problem, estimand.where_it_holds),
            tally.count / max(moments.count, 1),
        )
        sample = PayoffSample(moments, bounds, paths_to_settle=MANY_HITS * per_hit)
    else:
        low, high = payoff_bounds(job.problem, estimand)
        is_weighted = WEIGHT in tally.moments and (low != high or differ(moments.least, moments.most))
        sample = PayoffSample(
            moments, UNBOUNDED if is_weighted else (low, high)
        )  # a weight has no bound or sign
    moments, degrees = sample.moments, None
    if scramblings := tally.scramblings.get(name):
        moments, degrees = _between_scramblings(moments, scramblings, row), scramblings.number - 1
    if row.controls and moments.squares:
        error = moments.count * row.controls.error / moments.unit
        moments = replace(moments, stratified_variance=moments.variance_of_sum + error * error)
    # A scheme can leave the model's domain.
    bounds = min(sample.bounds[0], moments.least), max(sample.bounds[1], moments.most)
    return PayoffSample(moments, bounds, is_noiseless or sample.is_noiseless, degrees, sample.paths_to_settle)


def _controlled(moments: Moments, plain: Moments) -> PayoffSample:
    """A control may match the estimate on every path seen, and still differ from it on a rare one."""
    moments, reach = _flattened(moments, plain.size), plain.most - plain.least
    if moments.squares or not reach:
        return PayoffSample(moments)
    return PayoffSample(moments, (moments.mean - reach, moments.mean + reach))


def _of_derivative(moments: Moments, plain: Moments, derivative: Derivative, is_random: bool) -> PayoffSample:
    paths_to_settle = MANY_HITS * derivative.rarity
    if moments.count < FEW_HITS * derivative.rarity:  # its spread shows nothing of the jumps that it lacks
        return PayoffSample(Moments.of_equal(moments.mean, moments.count), paths_to_settle=paths_to_settle)
    gain = sum(map(abs, derivative.stencil.weights().values())) if derivative.stencil else 0.0
    moments = _flattened(moments, max(100 * moments.size, gain * plain.size))
    is_rare = is_random and PayoffSample(plain).hits < MANY_HITS
    is_constant = derivative.is_zero or (derivative.is_simple and not (moments.squares or is_rare))
    return PayoffSample(moments, is_noiseless=is_constant, paths_to_settle=paths_to_settle)


def _flattened(moments: Moments, size: float) -> Moments:
    """Those of a constant, if the values differ only by the rounding of numbers of this size."""
    is_flat = moments.most - moments.least <= _CANCELLED * size
    return Moments.of_equal(moments.mean, moments.count) if is_flat else moments


def _between_scramblings(moments: Moments, scramblings: Scramblings, row: Row) -> Moments:
    """With the variance that the independent scramblings show.

    Those of a digital, or of the derivative of a kink, may all count the same number of hits, so one more hit is
    taken to be in doubt. Its size is the range of the values if they are just two, and is less as they fall short of
    the variance of two.
    """
    if not moments.squares:
        return moments
    variance = scramblings.variance_of_sum(moments)
    if not variance or (kinking if row.derivative else stepping)(row.estimand.value):
        below, above = moments.offset(moments.least), -moments.offset(moments.most)
        if below * above > 0:
            variance += ((below + above) * moments.squares / moments.count / (below * above)) ** 2
    return replace(moments, stratified_variance=variance)


def _is_noiseless(model: Model, states: Floats) -> bool:
    """Inside its domain a diffusion has no atom, so paths that end alike there have no noise above rounding."""
    if model.jumps or not np.isfinite(states).all() or differ(states.min(), states.max()):
        return False
    starts_absorbed = model.x0 in model.domain and substitute(model.drift, {"x": model.x0}) is ZERO
    if model.volatility is ZERO or (starts_absorbed and not model.has_edge_rule(REFLECT)):
        return True
    # Paths can gather on an edge, wherever it has moved, and a scheme's also where they were reset.
    atoms = [*model.domain, *(rule.state for rule in model.edge_rules if rule.kind == RESET)]
    return not any(model.moving_edges) and all(differ(states[0], atom) for atom in atoms)
