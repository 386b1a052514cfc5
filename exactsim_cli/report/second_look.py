"""More evidence on an estimate that Student's test would fail. It is gathered only then, as it takes time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from exactsim_cli.errors import RunError
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.reference.lookup import Value
from exactsim_cli.reference.results import GIVEN
from exactsim_cli.report.significance import bounded_p, law_p, no_hits_p, sample_p
from exactsim_cli.report.truth import Truth
from exactsim_cli.runner.block import WEIGHT, Columns, Tally
from exactsim_cli.runner.confidence import FEW_HITS, PayoffSample
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.moments import Moments

# Each round of further paths multiplies the sample, within a limit on the variates and values of all.
_GROWTH, _LEAST_MORE_PATHS, _MOST_WORK = 15, 2**17, 5e7
_STREAM = 6
# Relative sizes: the spread of x below which rounding can matter, and the rounding of x and of a given reference.
_QUIET, _STATE_ROUNDING, _MOST_PRINTED_ROUNDING = 1e-6, 1e-13, 1e-4
_STATE_KINDS = ("x", "average", "x_max", "x_min", "hit_value", "discount")


@dataclass
class SecondLook:
    """For one run. What it draws comes from a stream of its own and is in no result."""

    job: Job
    tally: Tally
    truth: Truth
    _rounds: list[dict[str, PayoffSample]] = field(default_factory=list)
    _latest: dict[str, Moments] = field(default_factory=dict)  # of the run and all further paths
    _further_paths: int = 0

    def p_value(self, name: str, sample: PayoffSample, reference: Value, level: float) -> float:
        """From the payoff's law where that can be computed, and else with more paths, until it is above `level`."""
        row, traits = self.job.rows[name], self.job.sampler.traits
        if traits.is_scrambled or row.estimand.level:
            return sample_p(sample, reference)
        is_plain = row.is_plain_mean and WEIGHT not in self.tally.moments and not traits.not_a_sample
        by_hits = no_hits_p(sample, self.truth, row.estimate) if is_plain else None
        # A computed reference comes from the same law, so it has nothing to add.
        if by_hits is not None and (by_hits < level or reference.source != GIVEN):
            return min(by_hits, bounded_p(sample, reference))
        if is_plain and (by_law := law_p(sample, reference, self.truth, row.estimate)) is not None:
            return min(by_law, bounded_p(sample, reference))
        p_value = sample_p(sample, reference)
        for samples in self._ever_larger():
            if not samples[name].moments.not_finite:
                p_value = sample_p(samples[name], reference)
            if p_value >= level and samples[name].hits >= FEW_HITS:
                break
        return p_value

    def rounding(self, name: str, sample: PayoffSample, reference: Value) -> float:
        """How far rounding alone may set the estimate from its reference. It matters when there is hardly any noise."""
        estimate = self.job.rows[name].estimand
        own = {Quantity("x", factor=quantity.factor).column for quantity in estimate.quantities}
        states = (
            self.tally.states_of(column)[:1000]
            for column in own & set(self.tally.columns) or self.tally.columns
        )
        is_quiet = all(
            np.isfinite(x).all() and x.max() / 2 - x.min() / 2 <= _QUIET * abs(x[0]) for x in states
        )
        rounding = _printed_rounding(reference) if is_quiet or sample.is_constant else 0.0
        if not is_quiet:
            return rounding
        columns = self._few_paths
        for column in (q.column for q in estimate.quantities if q.kind in _STATE_KINDS):
            moved = {**columns, column: columns[column] * (1 + _STATE_ROUNDING)}
            rounding += float(np.median(np.abs(estimate.paid(moved) - estimate.paid(columns))))
        return rounding

    @cached_property
    def _few_paths(self) -> Columns:
        count = max(9, self.job.sampler.traits.fewest_paths)
        return self.job.sampler.draw(
            np.random.SeedSequence(self.job.independent(_STREAM).seed), count
        ).columns

    def _ever_larger(self) -> Iterator[dict[str, PayoffSample]]:
        """The run's samples with more and more paths added. Each round is drawn once, for all estimates."""
        yield from self._rounds
        job = self.job
        work = min(_MOST_WORK, job.config.work_limit or _MOST_WORK)
        affordable = int(work / (job.variates_per_path + len(job.rows)))
        # A biased method is expected to disagree, so it is not searched at length for an excuse.
        while job.is_exact or not self._rounds:
            latest, count = self._latest or self.tally.moments, self.tally.count + self._further_paths
            if (paths := min(max(_GROWTH * count, _LEAST_MORE_PATHS), affordable - count)) < count:
                return
            further = replace(job.independent(_STREAM, len(self._rounds)), samples=paths)
            try:
                for index in range(further.block_count):
                    added = further.block(index, False).moments
                    latest = {name: latest[name] + added[name] for name in added}
            except RunError:
                return
            self._latest, self._further_paths = latest, self._further_paths + paths
            self._rounds.append(payoff_samples(job, replace(self.tally, moments=latest)))
            yield self._rounds[-1]


def _printed_rounding(reference: Value) -> float:
    """Half of a given reference's last digit, as a bound of three standard errors. A short number is taken as exact."""
    half_digit = 10.0 ** int(Decimal(repr(reference.value)).as_tuple().exponent) / 2
    is_rounded = reference.source == GIVEN and half_digit <= _MOST_PRINTED_ROUNDING * abs(reference.value)
    return half_digit / 3 if is_rounded else 0.0
