"""What an algorithm declares, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsim_cli.algorithms.features import Feature, unsupported_feature
from exactsim_cli.arrays import Bools, Floats, Ints
from exactsim_cli.fields import Section
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import System

_FEWEST_TO_FIT, _MOST_TO_FIT, _VARIATES_TO_FIT, _VALUES_TO_FIT = 32, 2**14, 4e6, 4e6


@dataclass
class Draw:
    """One block of paths. An estimate's sample is weight * (f(columns) - has_coarse * f(coarse))."""

    columns: dict[str, Floats]
    variates: int
    proposals: int = 0
    accepted: int = 0
    # Paths that came nearer to an edge than can be resolved, and are recorded at the nearest state that can.
    rounded: int = 0
    jump_table: dict[str, np.ndarray] | None = None
    weight: Floats | None = None
    # Rows are identically distributed within a stratum only.
    strata: Ints | None = None
    coarse: dict[str, Floats] | None = None
    has_coarse: Bools | None = None
    # Paths that were not followed to the horizon, because no estimate depends on where they went.
    stopped: Bools | None = None
    # What each path gives for each sensitivity, by the name of its figure.
    derivatives: dict[str, Floats] | None = None


@dataclass
class Traits:
    """How a sampler's output may be read."""

    # Why the result is biased although the algorithm is an exact one.
    bias: str | None = None
    # Why the column x is not a plain sample of the terminal law.
    not_a_sample: str | None = None
    weights_are_likelihoods: bool = False
    # The paths of one draw are one scrambling of a set of points, so only whole draws are independent.
    is_scrambled: bool = False
    fewest_paths: int = 1
    details: dict[str, Any] = field(default_factory=dict)
    # What the model alone says against trusting the result, as whole sentences for the run's warnings.
    warnings: list[str] = field(default_factory=list)


class PathSource(ABC):
    """Simulates paths of a problem or of a system.

    It depends on that and on the algorithm's options alone, so that any worker builds the same one.
    """

    def __init__(self) -> None:
        self.traits = Traits()

    @abstractmethod
    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        """Simulate `count` paths and return a column per quantity.

        The same arguments give the same draw. Thread-safe.
        """


class Sampler(PathSource):
    """Simulates paths of one model."""

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__()
        self.problem, self.options = problem, options


class NoOptions(Section):
    pass


@dataclass(frozen=True)
class Algorithm:
    """The declaration of an algorithm, which `auto`, `check`, `list`, `schema` and the refusals all read.

    It supports the `quantities` and `features` that it lists, and no others. `obstacle` gives any further
    reason why it does not apply. If it takes correlated factors, it has a `joint_sampler` for a group of them.
    """

    name: str
    summary: str
    exact: bool
    sampler: Callable[[Problem, Any], Sampler]
    quantities: Set[str]
    features: Set[Feature]
    obstacle: Callable[[Problem, Any], str | None] = lambda problem, options: None
    options: type[Section] = NoOptions
    joint_sampler: Callable[[System, Any], PathSource] | None = None
    # `obstacle`, for one of such a group.
    joint_obstacle: Callable[[Problem], str | None] = lambda factor: None
    needs_family: str | None = None  # of at least one factor

    def why_not_for(self, group: System, options: Section) -> str | None:
        """`why_not`, for one of a system's independent groups."""
        if len(group.factors) == 1:
            (factor,) = group.factors.values()
            return self.why_not(factor, options)
        if self.joint_sampler is None:
            return "it takes no correlated factors"
        return next(filter(None, map(self.joint_obstacle, group.factors.values())), None)

    def why_not(self, problem: Problem, options: Section) -> str | None:
        """Why the algorithm does not apply to this problem, or None if it does."""
        if missing := sorted(problem.kinds - self.quantities):
            return f"it does not give {', '.join(missing)}"
        return unsupported_feature(problem, self.features) or self.obstacle(problem, options)


def part_of(seed: np.random.SeedSequence, index: int) -> np.random.SeedSequence:
    """A stream for one of several independent parts of a draw. Unlike `spawn`, this leaves the seed as it is."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, 2**32 - 1, index))


def pilot_seed(purpose: int) -> np.random.SeedSequence:
    """A stream for tuning. It is fixed, and no stream of results has its spawn key."""
    return np.random.SeedSequence(0, spawn_key=(0, 0, 0, purpose))


def pilot_draw(sampler: PathSource) -> Draw:
    """Paths to fit coefficients on, as many as a fraction of a second allows. No result has any of them."""
    few = sampler.draw(seed := part_of(pilot_seed(0), 0), _FEWEST_TO_FIT)
    affordable = min(
        _VARIATES_TO_FIT * _FEWEST_TO_FIT / max(few.variates, 1), _VALUES_TO_FIT / len(few.columns)
    )
    return sampler.draw(seed, int(np.clip(affordable, _FEWEST_TO_FIT, _MOST_TO_FIT)))
