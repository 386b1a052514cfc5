"""Every algorithm. A new one is a file and a line here."""

from collections.abc import Mapping

from exactsim_cli.algorithms.base import Algorithm
from exactsim_cli.algorithms.closed_form import transition
from exactsim_cli.algorithms.localized.band_walk import algorithm as band_walk
from exactsim_cli.algorithms.localized.localization import sampler as localization
from exactsim_cli.algorithms.retrospective import ea1, ea2, poisson_kernel
from exactsim_cli.algorithms.schemes import multilevel, scheme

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
