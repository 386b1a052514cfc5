"""The declaration of band_walk, which has a general kernel and a faster one for plain problems."""

from exactsim_cli.algorithms.base import Algorithm, NoOptions, Sampler
from exactsim_cli.algorithms.features import Feature
from exactsim_cli.algorithms.localized.band_walk.general.extent import general_obstacle
from exactsim_cli.algorithms.localized.band_walk.general.sampler import GeneralBandWalk
from exactsim_cli.algorithms.localized.band_walk.plain.sampler import BandWalk
from exactsim_cli.algorithms.localized.band_walk.zones.sites import edge_site
from exactsim_cli.algorithms.localized.limits import piecewise_obstacle
from exactsim_cli.algorithms.localized.sampler import PIECEWISE_FEATURES, PIECEWISE_QUANTITIES
from exactsim_cli.lamperti.analysis import SIDES, analysis_of
from exactsim_cli.models.model import RESET
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import INTEGRALS


def _needs_general_kernel(problem: Problem) -> bool:
    """Whether the plain kernel cannot take the problem, or would be slow to walk down to an edge where paths linger."""
    model = problem.model
    if model.depends_on_time or any(model.moving_edges) or problem.moving_levels or problem.integrals:
        return True
    sites = [edge_site(problem, side) for side in SIDES]
    has_thresholds = analysis_of(model, problem.horizon).roughness.threshold
    if model.has_edge_rule(RESET) or has_thresholds or any(site.is_needed for site in sites):
        return True
    # A path walks down anyway if its nearest approach is wanted.
    gains = (
        site.has_zone and extreme not in problem.kinds
        for site, extreme in zip(sites, ("x_min", "x_max"), strict=True)
    )
    return any(gains) and not general_obstacle(problem)


def _sampler(problem: Problem, options: NoOptions) -> Sampler:
    return (GeneralBandWalk if _needs_general_kernel(problem) else BandWalk)(problem, options)


def _obstacle(problem: Problem, options: NoOptions) -> str | None:
    return (
        general_obstacle(problem) if _needs_general_kernel(problem) else piecewise_obstacle(problem, options)
    )


ALGORITHM = Algorithm(
    name="band_walk",
    summary="Forward rejection sampling inside bands; any model, every path quantity",
    exact=True,
    sampler=_sampler,
    obstacle=_obstacle,
    quantities={*PIECEWISE_QUANTITIES, *INTEGRALS},
    features={
        *PIECEWISE_FEATURES,
        Feature.TIME_DEPENDENCE,
        Feature.MOVING_LEVEL,
        Feature.MOVING_EDGE,
        Feature.WALL,
        Feature.RESET,
        Feature.START_ON_EDGE,
        Feature.REFLECTING_EDGE,
    },
)
