"""A config made ready to run: its sampler, its seed, and its division into blocks."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import PathSource, pilot_seed
from exactsim_cli.algorithms.building import build_sampler
from exactsim_cli.algorithms.choice import Choice, choose
from exactsim_cli.config.document import Document
from exactsim_cli.config.estimates import PLAIN
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.load import validate
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.runner.block import Block, evaluate_block, joined
from exactsim_cli.runner.rows import Row, rows_of
from exactsim_cli.sensitivities.plan import Plan, with_sensitivities

LARGEST_BLOCK = 2**16
# More give a surer standard error, and fewer a smaller one.
FEWEST_SCRAMBLINGS = 16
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
    very many estimates. Under Sobol points a stream is one scrambling, and is shorter in a short run.
    """

    config: Config
    document: Document
    problem: AnyProblem
    choice: Choice
    sampler: PathSource
    rows: Mapping[str, Row]
    variates_per_path: float
    block_size: int
    samples: int
    seed: int

    @property
    def is_exact(self) -> bool:
        return self.choice.algorithm.exact and not self.sampler.traits.bias

    def plain_name(self, estimate: str) -> str:
        """The figure that has an estimate without its controls."""
        return f"{estimate}.{PLAIN}" if self.rows[estimate].controls else estimate

    @property
    def stream_size(self) -> int:
        if not self.sampler.traits.is_scrambled:
            return self.block_size
        return min(self.block_size, 2 ** max((self.samples // FEWEST_SCRAMBLINGS).bit_length() - 1, 0))

    @property
    def paths_per_block(self) -> int:
        """Each estimate costs a fixed time per block, so streams that its width has made short are joined."""
        if self.sampler.traits.is_scrambled:
            return self.stream_size
        estimates = len(self.rows)
        values = self.block_size * (estimates + len(self.problem.quantities))
        if values < _BLOCK_VALUES / 4:  # the paths are costly, and their estimates cheap beside them
            return self.block_size
        streams = min(min(_JOINED_PATHS, 32 * estimates) // self.block_size, _JOINED_VALUES // values)
        return self.block_size * max(streams, 1)

    @property
    def block_count(self) -> int:
        return -(-self._stream_count * self.stream_size // self.paths_per_block)

    @property
    def _stream_count(self) -> int:
        whole, rest = divmod(self.samples, self.stream_size)
        return max(whole + (rest >= self.sampler.traits.fewest_paths), 1)

    def block(self, index: int, keeps_samples: bool, streams_done: int = 0) -> Block:
        """Simulate one block and evaluate its estimates, leaving out its first `streams_done` streams."""
        size = self.stream_size
        per_block, last = self.paths_per_block // size, self._stream_count - 1
        streams = range(index * per_block + streams_done, min((index + 1) * per_block, last + 1))
        draws = [
            self.sampler.draw(
                np.random.SeedSequence(self.seed, spawn_key=(stream,)),
                self.samples - stream * size if stream == last else size,
            )
            for stream in streams
        ]
        draw = joined(draws)
        draws.clear()
        return evaluate_block(self.problem, self.rows, draw, streams.start * size, keeps_samples)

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
    plan = Plan(choice, build_sampler(problem, choice, document), {})
    _check_plain_paths(config, problem, plan, document)
    if config.sensitivities:
        plan = with_sensitivities(config, problem, document, plan)
    choice, sampler = plan.choice, plan.sampler
    rows = rows_of(config, problem, document, sampler, plan.derivatives)
    variates, values = _pilot(sampler, problem)
    # A few further figures leave the streams as they are, and so the other estimates.
    values = max(values, (values + len(rows)) / 8)
    fitting = min(LARGEST_BLOCK, _BLOCK_VARIATES / variates, _BLOCK_VALUES / values)
    block_size = max(2 ** int(math.log2(max(fitting, 1))), 4 * sampler.traits.fewest_paths - 3)
    seed = fresh_seed() if config.seed is None else config.seed
    job = Job(config, document, problem, choice, sampler, rows, variates, block_size, config.samples, seed)
    return job if config.tolerance else job.resized(config.samples)


def _check_plain_paths(config: Config, problem: AnyProblem, plan: Plan, document: Document) -> None:
    """Only a mean can be taken of weighted or truncated paths, and only an exact one has its reference as its mean."""
    needy = [("sensitivities",)] * bool(config.sensitivities)
    controlled = [
        ("estimates", name, "controls") for name, section in config.estimates.items() if section.controls
    ]
    others = [("estimates", name) for name, estimate in problem.estimates.items() if not estimate.is_mean]
    name = plan.choice.algorithm.name
    if reason := plan.sampler.traits.not_a_sample:
        for place in (*needy, *controlled, *others):
            raise InputError(complaint(document, place, f"{name} gives only plain means here, as {reason}"))
    for place in () if plan.choice.algorithm.exact else controlled:
        remedy = f"a control's reference is not its mean under {name}, which is biased; drop the controls"
        raise InputError(complaint(document, place, remedy))


def _pilot(sampler: PathSource, problem: AnyProblem) -> tuple[float, float]:
    """Variates and stored values per path. Counting these, not seconds, keeps the block size repeatable."""
    for size in _PILOT_SIZES:
        count = max(size, sampler.traits.fewest_paths)
        draw = sampler.draw(pilot_seed(0), count)
        if draw.variates > _PILOT_VARIATES:
            break
    jumps = len(draw.jump_table["path"]) / count if draw.jump_table else 0
    return max(draw.variates / count, 1), len(draw.columns) + len(problem.estimates) + 4 * jumps
