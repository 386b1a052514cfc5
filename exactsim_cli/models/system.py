"""What is to be simulated when there are several factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.correlation import correlated_groups
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity


@dataclass(frozen=True, eq=False)
class System:
    """Named factors, and estimates in the quantities of all of them.

    Each factor is a `Problem` of its own, whose one estimate lists what is wanted of it. Factors that are
    correlated have the same dates.
    """

    factors: Mapping[str, Problem]
    correlation: Floats  # of their Brownian motions, in the order of `factors`
    horizon: float
    times: tuple[float, ...]
    estimates: Mapping[str, Estimand]
    wants_jump_table: bool = False
    wants_variates: bool = False

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The columns of a sample: each factor's states, and whatever the estimates use."""
        states = [q.of(name) for name, factor in self.factors.items() for q in factor.recorded_states]
        used = [quantity for estimate in self.estimates.values() for quantity in estimate.quantities]
        return tuple(dict.fromkeys([*states, *used]))

    @cached_property
    def groups(self) -> tuple["System", ...]:
        """The smallest parts that are independent of each other. They have no estimates."""
        names = list(self.factors)
        return tuple(
            replace(
                self,
                factors={names[index]: self.factors[names[index]] for index in group},
                correlation=self.correlation[np.ix_(group, group)],
                estimates={},
            )
            for group in correlated_groups(self.correlation)
        )

    def are_independent(self, *names: str) -> bool:
        return np.count_nonzero(correlation_among(self, names)) == len(names)


# A run is a list of factors, usually one. Both classes have `factors` and `quantities`.
AnyProblem = Problem | System


def correlation_among(problem: AnyProblem, names: Sequence[str]) -> Floats:
    """The correlation matrix of some factors."""
    if isinstance(problem, Problem):
        return np.eye(len(names))
    places = {name: place for place, name in enumerate(problem.factors)}
    rows = np.array([places[name] for name in names], int)
    return problem.correlation[np.ix_(rows, rows)]


def state_columns(problem: AnyProblem) -> dict[str, Problem]:
    """Each factor by the column that holds its state at the horizon."""
    return {Quantity("x", factor=name).column: factor for name, factor in problem.factors.items()}


def has_states_alone(problem: AnyProblem) -> bool:
    """Whether no path quantity is wanted of it."""
    return all(quantity.kind == "x" for quantity in problem.quantities)
