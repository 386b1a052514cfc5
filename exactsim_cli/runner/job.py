"""A config made ready to run: its sampler, its seed, and its division into blocks."""

import math
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import Sampler, pilot_seed
from exactsim_cli.algorithms.registry import Choice, choose
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.load import validate
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.models.problem import Problem
from exactsim_cli.runner.block import Block, evaluate_block

LARGEST_BLOCK = 2**16
# A block takes a fraction of a second and a few megabytes, however costly or wide its paths are.
_BLOCK_VARIATES, _BLOCK_VALUES = 8e6, 2e6
_PILOT_SIZES, _PILOT_VARIATES = (1, 16, 256), 2e5


@dataclass(frozen=True)
class Job:
    """Block i depends on the config, the seed and i alone."""

    config: Config
    document: Document
    problem: Problem
    choice: Choice
    sampler: Sampler
    variates_per_path: float
    block_size: int
    samples: int
    seed: int

    @property
    def is_exact(self) -> bool:
        return self.choice.algorithm.exact and not self.sampler.traits.bias

    @property
    def block_count(self) -> int:
        whole, rest = divmod(self.samples, self.block_size)
        return max(whole + (rest >= self.sampler.traits.fewest_paths), 1)

    def block(self, index: int, keeps_samples: bool) -> Block:
        first = index * self.block_size
        count = self.samples - first if index == self.block_count - 1 else self.block_size
        draw = self.sampler.draw(np.random.SeedSequence(self.seed, spawn_key=(index,)), count)
        return evaluate_block(self.problem, draw, first, keeps_samples)

    def independent(self, *key: int) -> "Job":
        """The same job on a stream that shares nothing with this one's, or with that of another key."""
        return replace(self, seed=derived_seed(self.seed, *key))

    def resized(self, samples: int) -> "Job":
        fewest, work = self.sampler.traits.fewest_paths, samples * self.variates_per_path
        if samples < fewest:
            raise InputError(
                complaint(self.document, ("samples",), f"this algorithm needs at least {fewest}")
            )
        if work > self.config.work_limit:
            remedy = (
                f"this run would practically never end: {samples:,} paths of about {self.variates_per_path:,.0f} "
                f"random variates each make {work:.1e}, over the work_limit of {self.config.work_limit:.0e} (1e12 "
                "take one core a few hours). Ask for fewer paths or a shorter horizon, or raise work_limit"
            )
            raise InputError(
                complaint(self.document, ("tolerance" if self.config.tolerance else "samples",), remedy)
            )
        return replace(self, samples=samples)

    def resolved_config(self) -> dict[str, Any]:
        """A config that gives exactly these samples."""
        resolved = self.config.resolved()
        resolved.pop("tolerance", None)
        algorithm = {"name": self.choice.algorithm.name, **self.choice.options.model_dump(exclude_none=True)}
        return {**resolved, "algorithm": algorithm, "samples": self.samples, "seed": self.seed}


def fresh_seed() -> int:
    return secrets.randbits(53)  # any JSON reader keeps this many bits


def derived_seed(seed: int, *key: int) -> int:
    return int(
        np.random.SeedSequence(seed, spawn_key=(2**31, *key)).generate_state(1, np.uint64)[0] >> np.uint64(11)
    )


def prepare(document: Document) -> Job:
    """Refuses whatever can be known to fail. It also compiles, so that no block's time includes that."""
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


def build_sampler(problem: Problem, choice: Choice, document: Document) -> Sampler:
    jumps = problem.model.jumps
    if jumps and jumps.intensity.is_number and (expected := jumps.intensity.value * problem.horizon) > 5e7:
        remedy = f"this run would practically never end: each path has about {expected:.1e} jumps; lower the intensity"
        raise InputError(complaint(document, ("model", "jumps", "intensity"), remedy))
    try:
        return choice.algorithm.sampler(problem, choice.options)
    except InputError as error:
        raise InputError(complaint(document, ("model",), str(error))) from None


def _pilot(sampler: Sampler, problem: Problem) -> tuple[float, float]:
    """Variates and stored values per path. Counting these, not seconds, keeps the block size repeatable."""
    for size in _PILOT_SIZES:
        count = max(size, sampler.traits.fewest_paths)
        draw = sampler.draw(pilot_seed(0), count)
        if draw.variates > _PILOT_VARIATES:
            break
    jumps = len(draw.jump_table["path"]) / count if draw.jump_table else 0
    return max(draw.variates / count, 1), len(draw.columns) + len(problem.estimates) + 4 * jumps
