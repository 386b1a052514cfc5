"""Choosing the number of paths at which every standard error is below the tolerance, and running that many."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from exactsim_cli.runner.block import Tally
from exactsim_cli.runner.confidence import FEW_HITS, PayoffSample
from exactsim_cli.runner.figures import payoff_samples
from exactsim_cli.runner.job import FEWEST_SCRAMBLINGS, Job
from exactsim_cli.runner.moments import Moments, unit_for
from exactsim_cli.wording import shortened

_FEWEST_PATHS = 1000
_PILOT_BATCHES = 16
# A run that expects this many hits is very unlikely to get fewer than FEW_HITS.
_HITS_AIMED_AT = 4 * FEW_HITS
# An event may never happen, so the search for hits ends at this many paths, or variates and values.
_SEARCH_PATHS, _SEARCH_WORK = 2**24, 2e8
LENGTHENED = "The pilot underestimated the variance, so the run was lengthened; that can add a slight bias."


def sized_by_pilot(job: Job, simulate: Callable[[Job], Tally]) -> Job:
    """The job with enough paths for its tolerance. The pilot has its own stream, so it cannot bias the mean."""
    if job.config.tolerance is None:
        return job
    unit = unit_for(job.config.tolerance)
    tolerance, search_limit = job.config.tolerance / unit, _search_limit(job)
    batch = max(job.block_size // 16, 4 * job.sampler.traits.fewest_paths)
    while True:
        tallies = [
            simulate(replace(job.independent(0, batch, i), samples=batch)) for i in range(_PILOT_BATCHES)
        ]
        pilot_size, samples = batch * _PILOT_BATCHES, _held_to_it(job, _pooled(tallies)).values()
        if batch < max(sample.paths_to_settle for sample in samples) and 4 * pilot_size <= search_limit:
            batch *= 4
            continue
        errors = np.array([[s.noise / unit for s in _held_to_it(job, t).values()] for t in tallies])
        errors[np.isinf(errors)] = 0.0  # such a figure is left to the run, which says that it is unverified
        # Errors are capped where the run is refused anyway, so that their fourth powers are finite.
        variances = batch * np.minimum(errors, 1e20 * tolerance) ** 2
        variance = variances.mean(axis=0)
        doubt = (variances / tolerance**2).std(axis=0, ddof=1) * tolerance**2 / math.sqrt(_PILOT_BATCHES)
        least = max(variance.max() / tolerance / tolerance, _FEWEST_PATHS)
        # The variance per path falls as a scrambling grows, so the pilot's must not be much shorter than the run's.
        is_scrambled = job.sampler.traits.is_scrambled
        if is_scrambled and least > pilot_size and batch < FEWEST_SCRAMBLINGS * job.block_size:
            batch *= 4
            continue
        job.resized(math.ceil(least))  # refuses a hopeless run before the pilot grows
        # The run's own variance estimate is uncertain too, the more so the shorter the run.
        cautious = (1.01 * variance + 5 * doubt * math.sqrt(1 + pilot_size / least)).max()
        paths = max(math.ceil(cautious / tolerance / tolerance), _FEWEST_PATHS, batch * is_scrambled)
        is_variance_known = (
            cautious <= 1.2 * variance.max() or pilot_size > cautious / tolerance / tolerance / 4
        )
        needs = [(sample, _paths_to_verify(sample, job.config.tolerance, pilot_size)) for sample in samples]
        lacks_hits = any(sample.hits < FEW_HITS and need > pilot_size for sample, need in needs)
        if is_variance_known and not (lacks_hits and 4 * pilot_size <= search_limit):
            worthwhile = [min(need, search_limit) for s, need in needs if s.hits or need <= search_limit]
            return job.resized(math.ceil(max([paths, *worthwhile])))
        batch *= 4


def until_tolerance(job: Job, attempt: Callable[[Job], Tally]) -> tuple[Job, Tally, list[str]]:
    """Run the job, and again with more paths if it misses its tolerance. Returns the last run and its warnings.

    The pilot's size nearly always suffices. A run whose standard errors cannot be verified says so.
    """
    tolerance, warnings = job.config.tolerance, list[str]()
    while True:
        tally = attempt(job)
        if not tolerance:
            return job, tally, warnings
        unmet = {
            name: s
            for name, s in _held_to_it(job, tally).items()
            if not _is_within(s, tolerance, tally.count)
        }
        if not unmet:
            return job, tally, warnings
        worst = max((sample.noise for sample in unmet.values() if sample.noise < math.inf), default=0.0)
        limit = _search_limit(job)
        needs = [
            max(_paths_to_verify(sample, tolerance, job.samples), 2 * job.samples)
            for sample in unmet.values()
        ]
        if worst >= tolerance:
            paths = 2 * job.samples * min(worst / tolerance, 1e9) ** 2
        elif not (paths := max((need for need in needs if need <= limit), default=0)):
            return job, tally, [*warnings, _unverified(list(unmet), limit)]
        warnings, job = [LENGTHENED], job.resized(math.ceil(paths))


def is_met(job: Job, tally: Tally) -> bool | None:
    """Whether a run has met its tolerance, if it has one."""
    if (tolerance := job.config.tolerance) is None:
        return None
    return all(_is_within(sample, tolerance, tally.count) for sample in _held_to_it(job, tally).values())


def _held_to_it(job: Job, tally: Tally) -> dict[str, PayoffSample]:
    return {name: sample for name, sample in payoff_samples(job, tally).items() if not job.rows[name].is_aid}


def _is_within(sample: PayoffSample, tolerance: float, paths: int) -> bool:
    """Whether the standard error is known to be below the tolerance. With few hits only bounds can show that."""
    if not sample.moments.count or paths < sample.paths_to_settle / 10:
        return False
    worst = sample.largest_deviation / math.sqrt(sample.moments.count) if sample.hits < FEW_HITS else 0.0
    return max(sample.std_error, worst) < tolerance


def _paths_to_verify(sample: PayoffSample, tolerance: float, paths: int) -> float:
    """Enough paths either to see a rare event several times, or to show from its bounds that it cannot matter."""
    if math.isinf(sample.hits) or not sample.moments.count or paths < sample.paths_to_settle / 10:
        return sample.paths_to_settle
    to_see = _HITS_AIMED_AT * paths / sample.hits if sample.hits else math.inf
    # With no hit in n paths the largest deviation is about 2 width / sqrt(n), and the error 2 width / n.
    ratio, (low, high) = sample.largest_deviation / tolerance, sample.bounds
    by_bounds = max(2 * ratio * ratio, 2.5 * ((high - low) / tolerance)) * (paths / sample.moments.count)
    return max(min(to_see, by_bounds), sample.paths_to_settle)


def _search_limit(job: Job) -> int:
    work_per_path = job.variates_per_path + len(job.rows)
    return int(min(_SEARCH_PATHS, min(_SEARCH_WORK, job.config.work_limit or math.inf) / work_per_path))


def _pooled(tallies: list[Tally]) -> Tally:
    """The first tally with the moments of all."""
    moments = {name: sum((t.moments[name] for t in tallies), Moments()) for name in tallies[0].moments}
    windows = {name: [t.window_of(name) for t in tallies] for name in tallies[0].windows}
    count = sum(t.count for t in tallies)
    return replace(tallies[0], count=count, moments=moments, windows=windows, scramblings={})


def _unverified(names: list[str], limit: int) -> str:
    listed = shortened(", ".join(f"'{name}'" for name in names))
    return (
        f"The tolerance could not be verified for {listed}: too few paths differ from the rest, and the "
        f"search for such paths stops at {limit:,}. Set samples to run longer."
    )
