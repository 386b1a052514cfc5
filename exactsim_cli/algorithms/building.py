"""From the choice of an algorithm to its sampler."""

from exactsim_cli.algorithms.base import PathSource
from exactsim_cli.algorithms.choice import Choice
from exactsim_cli.algorithms.closed_form.correlated.sobol import OnSobolPoints, as_one_group
from exactsim_cli.algorithms.factors import Factors
from exactsim_cli.algorithms.paths.events import MOST_JUMPS_PER_PATH
from exactsim_cli.config.document import Document
from exactsim_cli.config.explain import complaint
from exactsim_cli.config.schema import place_of
from exactsim_cli.errors import InputError
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.system import AnyProblem, System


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
    if choice.is_sobol:
        sampler = OnSobolPoints(whole := as_one_group(problem))
        return sampler if isinstance(problem, Problem) else Factors(problem, {whole: sampler})
    if isinstance(problem, Problem):
        return _sampler_of_group(problem, choice, document)
    groups = zip(problem.groups, choice.parts, strict=True)
    return Factors(problem, {group: _sampler_of_group(group, part, document) for group, part in groups})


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
