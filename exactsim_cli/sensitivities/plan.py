"""Choosing how each sensitivity of each mean is estimated: without bias if a rule applies, and else by differences."""

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from exactsim_cli.algorithms.base import PathSource, pilot_draw, pilot_seed
from exactsim_cli.algorithms.building import build_sampler
from exactsim_cli.algorithms.choice import Choice, choose
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.schema import Config
from exactsim_cli.errors import InputError
from exactsim_cli.models.quantities import ESTIMATED, STATES, Estimand
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.sensitivities.candidates import Candidates
from exactsim_cli.sensitivities.differences import Differences
from exactsim_cli.sensitivities.estimators import Estimator, best_of
from exactsim_cli.sensitivities.rule import Needs
from exactsim_cli.sensitivities.sampler import WithDerivatives, paths_of, widened
from exactsim_cli.sensitivities.scales import scale_of
from exactsim_cli.sensitivities.smoothness import is_plain
from exactsim_cli.sensitivities.stencils import Stencil
from exactsim_cli.sensitivities.variants import Variants


@dataclass(frozen=True)
class Derivative:
    """One sensitivity of one estimate. `stencil` is that of its differences, if it is not unbiased."""

    estimate: str
    keys: tuple[str, ...]
    scales: tuple[float, ...]  # of the keys
    variants: Variants
    method: str
    stencil: Stencil | None = None
    doubt: str | None = None  # why its variance may be infinite
    is_zero: bool = False  # because the key moves nothing that the estimate reads
    # Whether all is so smooth that a value which all sampled paths give is that of every path.
    is_simple: bool = False
    rarity: float = 0.0  # see `Rule`


@dataclass(frozen=True)
class Plan:
    """The algorithm and the sampler that give the derivatives, which are listed by the names of their figures."""

    choice: Choice
    sampler: PathSource
    derivatives: Mapping[str, Derivative]


def with_sensitivities(config: Config, problem: AnyProblem, document: Document, plain: Plan) -> Plan:
    """From the plan of the run without them."""
    sections, variants = config.sensitivities or {}, Variants(config)
    means = [name for name, estimate in problem.estimates.items() if estimate.is_mean]
    wanted = {f"{name}.{label}": (name, label) for name in means for label in sections}

    def choice_for(needs: Needs) -> Choice | None:
        with contextlib.suppress(InputError):
            return choose(config, widened(problem, needs), document) if plain.choice.algorithm.exact else None
        return None

    candidates = Candidates(variants, lambda needs: bool(choice_for(needs)))
    found = {figure: candidates.of(name, sections[label].to) for figure, (name, label) in wanted.items()}
    choice, inner, found = _widest(problem, document, plain, choice_for, candidates.needs, found)
    pilot = paths_of(problem, pilot_draw(inner), pilot_seed(0))
    with np.errstate(all="ignore"):
        unbiased = {figure: best for figure, each in found.items() if (best := best_of(each, pilot))}
    differences, derivatives = Differences(variants, choice), {}
    scale = functools.cache(lambda key: scale_of(variants, key, pilot.columns))
    for figure, (name, label) in wanted.items():
        keys = tuple(sections[label].to)
        derivative = functools.partial(Derivative, name, keys, scales := tuple(map(scale, keys)), variants)
        is_simple = _is_simple(problem, problem.estimates[name])
        if best := unbiased.get(figure):
            rules = best.estimator.rules
            derivatives[figure] = derivative(
                best.estimator.method,
                doubt=next((rule.doubt for rule in rules if rule.doubt), None),
                is_zero=best.estimator.is_zero,
                is_simple=is_simple,
                rarity=best.estimator.rarity,
            )
        elif stencil := differences.stencil(keys, scales, sections[label].bump):
            differences.add(figure, name, stencil)
            derivatives[figure] = derivative(stencil.method, stencil, is_simple=is_simple)
        else:
            remedy = f"differences are needed here, but the config is refused once it is bumped:\n{differences.refusal}"
            raise InputError(complaint(document, ("sensitivities", label), remedy))
    return Plan(choice, WithDerivatives(problem, inner, unbiased, differences), derivatives)


def _widest(
    problem: AnyProblem,
    document: Document,
    plain: Plan,
    choice_for: Callable[[Needs], Choice | None],
    needs: Needs,
    found: dict[str, list[Estimator]],
) -> tuple[Choice, PathSource, dict[str, list[Estimator]]]:
    """The sampler that meets the needs; or, if its tables cannot be built, the plain one and no estimators."""
    with contextlib.suppress(InputError):
        if any(found.values()) and (choice := choice_for(needs)):
            return choice, build_sampler(widened(problem, needs), choice, document), found
    return plain.choice, plain.sampler, {}


def _is_simple(problem: AnyProblem, estimate: Estimand) -> bool:
    read = {quantity.factor for quantity in estimate.quantities}
    for model in (factor.model for name, factor in problem.factors.items() if read & {name, ""}):
        if model.jumps or any(model.moving_edges) or not (model.linear or model.variance):
            return False  # a jump or an edge may be rare
    functions = [estimate.value, *(f for quantity in estimate.quantities for f in quantity.functions)]
    kinds = {quantity.kind for quantity in estimate.quantities}
    return kinds <= STATES - {"max_over", "min_over"} | ESTIMATED and all(map(is_plain, functions))
