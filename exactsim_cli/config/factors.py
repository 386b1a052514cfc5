"""The keys `factors` and `correlation`, and the system that they describe."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, Field

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.parser import NAME
from exactsim_cli.expressions.tree import X, variables
from exactsim_cli.fields import Real, requires
from exactsim_cli.models.correlation import correlated_groups
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity
from exactsim_cli.models.registry import ModelSection
from exactsim_cli.models.system import System

MAX_FACTORS = 1_000


def _check_name(name: str) -> str:
    if not re.fullmatch(NAME, name) or len(name) > 50:
        raise ValueError("a factor's name must be up to 50 letters, digits and _, and not start with a digit")
    return name


Factors = Annotated[
    dict[Annotated[str, AfterValidator(_check_name)], ModelSection],
    requires(lambda factors: 1 <= len(factors) <= MAX_FACTORS, f"give between 1 and {MAX_FACTORS:,} factors"),
    Field(description="In place of `model`: several models, by name."),
]
Correlations = Annotated[
    dict[str, dict[str, Annotated[Real, requires(lambda rho: abs(rho) <= 1, "must be between -1 and 1")]]],
    Field(
        description="Of the factors' Brownian motions, as in {a: {b: 0.5}}. A pair left out is independent."
    ),
]


def system_of(alone: Mapping[str, Problem], correlation: Floats, estimates: Mapping[str, Estimand]) -> System:
    """The system of these estimates. `alone` has each factor as a problem of which nothing is wanted yet."""
    first = next(iter(alone.values()))
    wanted: dict[str, dict[Quantity, None]] = defaultdict(dict)
    for quantity in (quantity for estimate in estimates.values() for quantity in estimate.quantities):
        wanted[quantity.factor][quantity.of("")] = None
    # A summary of several factors is read from their columns at `times`, among which v is only if it is wanted.
    for state in sorted({name for summary in wanted[""] for name in variables(summary.functions[0])}):
        if state.endswith(".v"):
            dated = (Quantity("v", (time,) * (time != first.horizon)) for time in first.times)
            wanted[state[:-2]] |= dict.fromkeys(dated)
    true_integrals = {name for estimate in estimates.values() for name in estimate.true_integrals}
    factors = {}
    for name, problem in alone.items():
        needs = Estimand(X, tuple(wanted[name]), true_integrals=frozenset([""] * (name in true_integrals)))
        factors[name] = replace(problem, estimates={"wanted": needs}, is_factor=True)
    for group in correlated_groups(correlation):
        names = [list(factors)[index] for index in group]
        dates = tuple(sorted({date for name in names for date in factors[name].dates}))
        factors |= {name: replace(factors[name], shared_dates=dates) for name in names}
    return System(
        factors,
        correlation,
        first.horizon,
        first.times,
        estimates,
        first.wants_jump_table,
        first.wants_variates,
    )
