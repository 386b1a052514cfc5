"""A config made ready to run: its sampler, its seed, and its division into blocks."""

import math
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import PathSource, pilot_seed
from exactsim_cli.algorithms.choice import Choice, choose
from exactsim_cli.algorithms.factors import Factors
from exactsim_cli.algorithms.paths.events import MOST_JUMPS_PER_PATH
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.load import validate
from exactsim_cli.config.schema import Config, place_of
from exactsim_cli.errors import InputError
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import AnyProblem, System
from exactsim_cli.runner.block import Block, evaluate_block, joined

LARGEST_BLOCK = 2**16
# A block takes a fraction of a second and a few megabytes, however costly or wide its paths are.
_BLOCK_VARIATES, _BLOCK_VALUES = 8e6, 1e6
_JOINED_PATHS, _JOINED_VALUES = 2**13, 2**23
_PILOT_SIZES, _PILOT_VARIATES = (1, 16, 256), 2e5
# A run that is long because of its many paths is taken to be meant. One with very costly paths seldom is.
_WORK_LIMIT, _PATHOLOGICAL_WORK_LIMIT, _PATHOLOGICAL_PATH = 1e12, 1e10, 1e5


@dataclass(frozen=True)
class Job:
    """A run that is ready to start. Block i depends on the config, the seed and i alone.

    Every `block_size` paths have a random stream of their own. A block is one stream, or several if there are
    very many estimates.
    """

    config: Config
    document: Document
    problem: AnyProblem
    choice: Choice
    sampler: PathSource
    variates_per_path: float
    block_size: int
    samples: int
    seed: int

    @property
    def is_exact(self) -> bool:
        return self.choice.algorithm.exact and not self.sampler.traits.bias

    @property
    def paths_per_block(self) -> int:
        """Each estimate costs a fixed time per block, so streams that its width has made short are joined."""
        estimates = len(self.problem.estimates)
        values = self.block_size * (estimates + len(self.problem.quantities))
        if values < _BLOCK_VALUES / 4:  # the paths are costly, and their estimates cheap beside them
            return self.block_size
        streams = min(min(_JOINED_PATHS, 32 * estimates) // self.block_size, _JOINED_VALUES // values)
        return self.block_size * max(streams, 1)

    @property
    def block_count(self) -> int:
        return -(-self._stream_count * self.block_size // self.paths_per_block)

    @property
    def _stream_count(self) -> int:
        whole, rest = divmod(self.samples, self.block_size)
        return max(whole + (rest >= self.sampler.traits.fewest_paths), 1)

    def block(self, index: int, keeps_samples: bool, streams_done: int = 0) -> Block:
        """Simulate one block and evaluate its estimates, leaving out its first `streams_done` streams."""
        per_block, last = self.paths_per_block // self.block_size, self._stream_count - 1
        streams = range(index * per_block + streams_done, min((index + 1) * per_block, last + 1))
        draws = [
            self.sampler.draw(
                np.random.SeedSequence(self.seed, spawn_key=(stream,)),
                self.samples - stream * self.block_size if stream == last else self.block_size,
            )
            for stream in streams
        ]
        draw = joined(draws)
        draws.clear()
        return evaluate_block(self.problem, draw, streams.start * self.block_size, keeps_samples)

    def independent(self, *key: int) -> "Job":
        """The same job on a stream that shares nothing with this one's, or with that of another key."""
        return replace(self, seed=derived_seed(self.seed, *key))

    def resized(self, samples: int) -> "Job":
        """The same job with this many paths. Refuses too few, and too much work."""
        if samples < (fewest := self.sampler.traits.fewest_paths):
            raise InputError(
                complaint(self.document, ("samples",), f"this algorithm needs at least {fewest}")
            )
        job = replace(self, samples=samples)
        if excess := job.excess_work(self.variates_per_path):
            raise InputError(
                complaint(self.document, ("tolerance" if self.config.tolerance else "samples",), excess)
            )
        return job

    def excess_work(self, variates_per_path: float) -> str | None:
        """Why the run is too long at this cost per path, if it is."""
        is_pathological = self.choice.algorithm.exact and variates_per_path > _PATHOLOGICAL_PATH
        limit = self.config.work_limit or (_PATHOLOGICAL_WORK_LIMIT if is_pathological else _WORK_LIMIT)
        if (work := self.samples * variates_per_path) <= limit:
            return None
        cause = (
            " (a stiff drift, a high jump rate, a long horizon or a path that clings to an edge)"
            * is_pathological
        )
        paths, total = (f"{self.samples:,}", f"{work:.1e}") if self.samples < 1e30 else ("over 1e30", "more")
        return (
            f"this run would practically never end: {paths} paths of about {variates_per_path:,.0f} random "
            f"variates each{cause} make {total}, over the work_limit of {limit:.0e}. A core draws about 1e8 a "
            "second. Ask for fewer paths, or raise work_limit"
        )

    def resolved_config(self) -> dict[str, Any]:
        """A config that gives exactly these samples."""
        resolved = self.config.resolved()
        resolved.pop("tolerance", None)
        return {**resolved, "algorithm": self.choice.resolved(), "samples": self.samples, "seed": self.seed}


def fresh_seed() -> int:
    return secrets.randbits(53)  # any JSON reader keeps this many bits


def derived_seed(seed: int, *key: int) -> int:
    """A seed for each key, whose streams are independent of the given seed's."""
    return int(
        np.random.SeedSequence(seed, spawn_key=(2**31, *key)).generate_state(1, np.uint64)[0] >> np.uint64(11)
    )


def prepare(document: Document) -> Job:
    """Make a config ready to run, refusing whatever can be known to fail. It compiles, so that no block has to."""
    config = validate(document)
    problem = config.problem()
    choice = choose(config, problem, document)
    sampler = build_sampler(problem, choice, document)
    variates, values = _pilot(sampler, problem)
    fitting = min(LARGEST_BLOCK, _BLOCK_VARIATES / variates, _BLOCK_VALUES / values)
    block_size = max(2 ** int(math.log2(max(fitting, 1))), 4 * sampler.traits.fewest_paths - 3)
    seed = fresh_seed() if config.seed is None else config.seed
    job = Job(config, document, problem, choice, sampler, variates, block_size, config.samples, seed)
    return job if config.tolerance else job.resized(config.samples)


def build_sampler(problem: AnyProblem, choice: Choice, document: Document) -> PathSource:
    """The chosen algorithm's sampler. A refusal points at its place in the config."""
    for name, factor in problem.factors.items():
        jumps = factor.model.jumps
        expected = jumps.intensity.value * problem.horizon if jumps and jumps.intensity.is_number else 0.0
        if expected > MOST_JUMPS_PER_PATH / 2:
            remedy = (
                f"this run would practically never end: each path has about {expected:.1e} jumps; "
                "lower the intensity"
            )
            raise InputError(complaint(document, (*place_of(name), "jumps", "intensity"), remedy))
    if isinstance(problem, Problem):
        return _sampler_of_group(problem, choice, document)
    groups = zip(problem.groups, choice.parts, strict=True)
    return Factors(problem, [_sampler_of_group(group, part, document) for group, part in groups])


def _sampler_of_group(group: AnyProblem, choice: Choice, document: Document) -> PathSource:
    (name, factor), *others = group.factors.items()
    try:
        if others and isinstance(group, System) and choice.algorithm.joint_sampler:
            return choice.algorithm.joint_sampler(group, choice.options)
        return choice.algorithm.sampler(factor, choice.options)
    except InputError as error:
        raise InputError(
            complaint(document, ("factors",) if others else place_of(name), str(error))
        ) from None


def _pilot(sampler: PathSource, problem: AnyProblem) -> tuple[float, float]:
    """Variates and stored values per path. Counting these, not seconds, keeps the block size repeatable."""
    for size in _PILOT_SIZES:
        count = max(size, sampler.traits.fewest_paths)
        draw = sampler.draw(pilot_seed(0), count)
        if draw.variates > _PILOT_VARIATES:
            break
    jumps = len(draw.jump_table["path"]) / count if draw.jump_table else 0
    return max(draw.variates / count, 1), len(draw.columns) + len(problem.estimates) + 4 * jumps
