"""A scheme for correlated factors: each takes its own steps on one grid, with correlated noise."""

from collections.abc import Mapping

import numpy as np

from exactsim_cli.algorithms.base import Draw, PathSource, part_of
from exactsim_cli.algorithms.schemes.one_factor import Scheme
from exactsim_cli.algorithms.side_by_side import side_by_side
from exactsim_cli.arrays import Floats
from exactsim_cli.compiled.bulk_correlated import correlated_normals, root_of
from exactsim_cli.compiled.random import make_rng


class CorrelatedScheme(PathSource):
    """`schemes` has each factor's, on the same grid. A block's noise is drawn at once, as its size bounds that."""

    def __init__(self, schemes: Mapping[str, Scheme], correlation: Floats) -> None:
        super().__init__()
        first = next(iter(schemes.values()))
        self.schemes, self.root, self.steps = schemes, root_of(correlation), len(first.grid)
        self.traits.details = first.traits.details

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        noises = correlated_normals(make_rng(seed), self.root, self.steps, count)
        return side_by_side(
            {
                name: scheme.driven_by(noises[index]).draw(part_of(seed, index), count)
                for index, (name, scheme) in enumerate(self.schemes.items())
            }
        )
