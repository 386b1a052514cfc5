"""Choosing the algorithm for a problem, or refusing it with the reason."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.closed_form import transition
from exactsim_cli.algorithms.closed_form.correlated.sobol import sobol_obstacle
from exactsim_cli.algorithms.localized.band_walk import algorithm as band_walk
from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint, explained
from exactsim_cli.config.schema import Config, place_of
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import ZERO, X
from exactsim_cli.fields import Section
from exactsim_cli.lamperti.analysis import frozen_analyses
from exactsim_cli.lamperti.regularity import check_intensity
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity
from exactsim_cli.models.system import AnyProblem, System
from exactsim_cli.wording import shortened, suggestion


@dataclass(frozen=True)
class Choice:
    """The algorithm that a run will use, with its validated options.

    A system has one of its `parts` for each independent group. If `auto` took different ones, the name lists them.
    """

    algorithm: Algorithm
    options: Section
    parts: tuple["Choice", ...] = ()
    is_sobol: bool = False

    def resolved(self) -> dict[str, Any]:
        """The key `algorithm` of a config that makes this choice."""
        if self.algorithm.name not in ALGORITHMS:
            return {"name": "auto"}
        return {"name": self.algorithm.name, **self.options.model_dump(exclude_none=True)}


def check_model(problem: Problem) -> None:
    """Refuse a model that has no solution, whatever the algorithm."""
    model = problem.model
    if model.jumps:
        check_intensity(model.jumps.intensity, np.array([model.x0]), problem.horizon)
    if model.variance:
        return
    # A closed-form law is known to be sound, even where its numbers are too extreme to analyse.
    has_varying_intensity = model.jumps and not model.jumps.intensity.is_number
    is_square_root = model.family != "custom" and model.linear and model.linear.power == 0.5
    is_sound = (model.law or model.family != "custom" and model.linear) and not (
        has_varying_intensity and model.volatility is not ZERO
    )
    starts_on_edge = model.x0 in model.domain
    if is_sound and not (starts_on_edge and model.family == "custom") or starts_on_edge and is_square_root:
        return
    analyses = frozen_analyses(model, problem.horizon)
    if starts_on_edge and not any(a.edges[model.domain.index(model.x0)].lets_paths_leave for a in analyses):
        raise InputError(
            f"x0 must lie strictly inside the domain {list(model.domain)}, since no path leaves the edge that "
            "it is on. For a wall, say so in model.boundary, as in boundary: [reflect, auto]"
        )


def obstacle(algorithm: Algorithm, problem: AnyProblem, options: Section | None = None) -> str | None:
    """Why the algorithm does not apply, with these options or else its defaults; None if it does."""
    if algorithm.needs_family not in (None, *(factor.model.family for factor in problem.factors.values())):
        return f"it is for {algorithm.needs_family}"
    options = options or algorithm.options()
    try:
        if isinstance(problem, Problem):
            return algorithm.why_not(problem, options)
        for group in problem.groups:
            if reason := algorithm.why_not_for(group, options):
                return f"{reason} ({shortened(', '.join(group.factors))})"
        return None
    except InputError as error:
        return str(error)


def choose(config: Config, problem: AnyProblem, document: Document) -> Choice:
    """The algorithm that the config names, or for `auto` the fastest exact one. Refuses with the reason."""
    for key, factor in problem.factors.items():
        try:
            check_model(factor)
        except InputError as error:
            raise InputError(complaint(document, place_of(key), str(error))) from None
    name, given = config.algorithm.name, config.algorithm.options
    if name == "auto" and given:
        remedy = "auto takes no options; name the algorithm that this one is for"
        raise InputError(complaint(document, ("algorithm", next(iter(given))), remedy))
    if config.sampling == "sobol":
        return _on_sobol_points(name, given, problem, document)
    if name == "auto":
        return (
            _fastest_exact(problem, document)
            if isinstance(problem, Problem)
            else _for_each(problem, document)
        )
    if name not in ALGORITHMS:
        raise InputError(
            complaint(
                document, ("algorithm",), f"unknown algorithm; {suggestion(name, ['auto', *ALGORITHMS])}"
            )
        )
    algorithm = ALGORITHMS[name]
    try:
        options = algorithm.options.model_validate(given, context={"params": config.params})
    except ValidationError as error:
        raise explained(error, document, algorithm.options, at=("algorithm",)) from None
    if reason := obstacle(algorithm, problem, options):
        remedy = f"{name} does not apply: {reason}.\n  {_alternatives(problem)}"
        raise InputError(complaint(document, ("algorithm",), remedy))
    groups = len(problem.groups) if isinstance(problem, System) else 0
    return Choice(algorithm, options, (Choice(algorithm, options),) * groups)


def _on_sobol_points(name: str, given: dict[str, Any], problem: AnyProblem, document: Document) -> Choice:
    algorithm = transition.ALGORITHM
    is_transition = name in ("auto", algorithm.name) and not given
    if (
        reason := sobol_obstacle(problem)
        if is_transition
        else f"it is for {algorithm.name}, and not for {name}"
    ):
        remedy = f"sobol does not apply: {reason}. Use sampling: plain, where `controls` can reduce the noise"
        raise InputError(complaint(document, ("sampling",), remedy))
    groups = len(problem.groups) if isinstance(problem, System) else 0
    return Choice(algorithm, algorithm.options(), (Choice(algorithm, algorithm.options()),) * groups, True)


def _for_each(system: System, document: Document) -> Choice:
    """The fastest exact algorithm for each independent group."""
    parts = tuple(_fastest_exact(group, document) for group in system.groups)
    name = " + ".join(dict.fromkeys(part.algorithm.name for part in parts))
    return Choice(replace(parts[0].algorithm, name=name), parts[0].options, parts)


def _fastest_exact(problem: AnyProblem, document: Document) -> Choice:
    for algorithm in ALGORITHMS.values():
        if algorithm.exact and not obstacle(algorithm, problem):
            return Choice(algorithm, algorithm.options())
    (name, first), *others = problem.factors.items()
    general = [transition.ALGORITHM] * bool(first.model.linear or first.model.variance)
    general += [band_walk.ALGORITHM] * (not (others or first.model.variance))
    reasons = "".join(f"\n  {algorithm.name}: {obstacle(algorithm, problem)}" for algorithm in general)
    remedy = f"no exact algorithm covers this model and these estimates.{reasons}\n  {_alternatives(problem)}"
    raise InputError(complaint(document, ("factors",) if others else place_of(name), remedy))


def _alternatives(problem: AnyProblem) -> str:
    usable = [algorithm for algorithm in ALGORITHMS.values() if not obstacle(algorithm, problem)]
    exact, biased = ([a.name for a in usable if a.exact == wanted] for wanted in (True, False))
    if exact:
        return f"These do apply: {', '.join(exact)}; biased: {', '.join(biased)}."
    if isinstance(problem, System) and all(
        any(algorithm.exact and not obstacle(algorithm, group) for algorithm in ALGORITHMS.values())
        for group in problem.groups
    ):
        return "auto is exact here: it chooses an algorithm for each independent part."
    way_out = "".join(map(_exact_way_out, problem.factors.values())) if len(problem.factors) == 1 else ""
    return way_out + (
        f"You may choose a biased scheme instead with --algorithm: {', '.join(biased)}."
        if biased
        else "No biased scheme applies either."
    )


def _exact_way_out(problem: Problem) -> str:
    """The quantities without which `transition` would apply, if there are such, as a sentence."""

    def applies(quantities: Sequence[Quantity]) -> bool:
        trial = replace(problem, estimates={"trial": Estimand(X, tuple(quantities))})
        return not obstacle(transition.ALGORITHM, trial)

    if not applies([]):
        return ""
    one_of_each = {quantity.kind: quantity for quantity in problem.quantities}
    spoilers = [kind for kind, quantity in one_of_each.items() if not applies([quantity])]
    if not spoilers:
        return ""
    return (
        f"The run is exact without {' and '.join(spoilers)}; states at dates, as in x(0.5), are available. "
    )
