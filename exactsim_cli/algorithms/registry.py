"""Every algorithm, and the choice among them. A new one is a file and a line here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.closed_form import transition
from exactsim_cli.algorithms.localized.band_walk import algorithm as band_walk
from exactsim_cli.algorithms.localized.localization import sampler as localization
from exactsim_cli.algorithms.retrospective import ea1, ea2, poisson_kernel
from exactsim_cli.algorithms.schemes import multilevel, scheme
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint, explained
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import ZERO, X
from exactsim_cli.fields import Section
from exactsim_cli.lamperti.analysis import frozen_analyses
from exactsim_cli.lamperti.regularity import check_intensity
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import Estimand, Quantity
from exactsim_cli.wording import suggestion

# The exact ones come fastest first, which is the order in which `auto` tries them.
ALGORITHMS: Mapping[str, Algorithm] = {
    algorithm.name: algorithm
    for algorithm in (
        transition.ALGORITHM,
        band_walk.ALGORITHM,
        ea1.ALGORITHM,
        ea2.ALGORITHM,
        localization.ALGORITHM,
        poisson_kernel.ALGORITHM,
        *scheme.ALGORITHMS,
        multilevel.ALGORITHM,
    )
}


@dataclass(frozen=True)
class Choice:
    """The algorithm that a run will use, with its validated options."""

    algorithm: Algorithm
    options: Section


def check_model(problem: Problem) -> None:
    """Refuse a model that has no solution, whatever the algorithm."""
    model = problem.model
    if model.jumps:
        check_intensity(model.jumps.intensity, np.array([model.x0]), problem.horizon)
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


def obstacle(algorithm: Algorithm, problem: Problem, options: Section | None = None) -> str | None:
    """Why the algorithm does not apply, with these options or else its defaults; None if it does."""
    try:
        return algorithm.why_not(problem, options or algorithm.options())
    except InputError as error:
        return str(error)


def choose(config: Config, problem: Problem, document: Document) -> Choice:
    """The algorithm that the config names, or for `auto` the fastest exact one. Refuses with the reason."""
    try:
        check_model(problem)
    except InputError as error:
        raise InputError(complaint(document, ("model",), str(error))) from None
    name, given = config.algorithm.name, config.algorithm.options
    if name == "auto":
        return _fastest_exact(problem, given, document)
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
    return Choice(algorithm, options)


def _fastest_exact(problem: Problem, given: dict[str, Any], document: Document) -> Choice:
    if given:
        remedy = "auto takes no options; name the algorithm that this one is for"
        raise InputError(complaint(document, ("algorithm", next(iter(given))), remedy))
    for algorithm in ALGORITHMS.values():
        if algorithm.exact and not obstacle(algorithm, problem):
            return Choice(algorithm, algorithm.options())
    general = [transition.ALGORITHM] * bool(problem.model.linear) + [band_walk.ALGORITHM]
    reasons = "".join(f"\n  {algorithm.name}: {obstacle(algorithm, problem)}" for algorithm in general)
    remedy = f"no exact algorithm covers this model and these estimates.{reasons}\n  {_alternatives(problem)}"
    raise InputError(complaint(document, ("model",), remedy))


def _alternatives(problem: Problem) -> str:
    usable = [algorithm for algorithm in ALGORITHMS.values() if not obstacle(algorithm, problem)]
    exact, biased = ([a.name for a in usable if a.exact == wanted] for wanted in (True, False))
    if exact:
        return f"These do apply: {', '.join(exact)}; biased: {', '.join(biased)}."
    return f"{_exact_way_out(problem)}You may choose a biased scheme instead with --algorithm: {', '.join(biased)}."


def _exact_way_out(problem: Problem) -> str:
    """The quantities without which `transition` would apply, if there are such, as a sentence."""

    def applies(quantities: Sequence[Quantity]) -> bool:
        trial = replace(problem, estimates={"trial": Estimand(X, tuple(quantities))})
        return not obstacle(transition.ALGORITHM, trial)

    if not applies([]):
        return ""
    one_of_each = {quantity.kind: quantity for quantity in problem.quantities}
    spoilers = [kind for kind, quantity in one_of_each.items() if not applies([quantity])]
    return (
        f"The run is exact without {' and '.join(spoilers)}; states at dates, as in x(0.5), are available. "
    )
