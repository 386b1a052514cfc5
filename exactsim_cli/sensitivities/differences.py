"""Derivatives as differences of runs with a key bumped. Each run is exact, but the difference has a bias."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from exactsim_cli.algorithms.base import Draw, PathSource, part_of, pilot_draw
from exactsim_cli.algorithms.building import build_sampler
from exactsim_cli.algorithms.choice import Choice, choose
from exactsim_cli.config.schema import AlgorithmChoice
from exactsim_cli.errors import InputError
from exactsim_cli.sensitivities.stencils import Stencil, stencil_for
from exactsim_cli.sensitivities.variants import Shifts, Variants

# The bump as a share of the key's scale, by the order of the derivative. The bias is about a sixth of its square,
# or a twelfth. Independent runs need the longer one, since their noise grows as one over the bump to that order.
_ON_SHARED_VARIATES, _ON_INDEPENDENT_RUNS = {1: 0.02, 2: 0.05}, {1: 0.1, 2: 0.25}
_OWN_STREAMS = 2**20


class Differences:
    """The bumped runs of one job, and the figures that they add up to."""

    def __init__(self, variants: Variants, choice: Choice) -> None:
        self.variants, self.choice = variants, choice
        self.refusal = ""  # the last one of a bumped config
        self._samplers: dict[Shifts, PathSource | None] = {}
        self._is_shared: dict[Stencil, bool] = {}
        # By run, and whether it shares the job's variates: (figure, estimate, weight) for each use of it.
        self._uses: dict[tuple[Shifts, bool], list[tuple[str, str, float]]] = defaultdict(list)

    def stencil(self, keys: Sequence[str], scales: Sequence[float], bump: float | None) -> Stencil | None:
        """The differences to take, or None if the keys cannot be moved."""
        for shares in (_ON_SHARED_VARIATES, _ON_INDEPENDENT_RUNS):
            bumps = [bump or scale * shares[len(keys)] for scale in scales]
            stencil = stencil_for(
                keys, bumps, lambda shifts: bool(self._sampler(shifts)), may_shrink=not bump
            )
            if stencil is None or self._can_share(stencil):
                break
        return stencil

    def add(self, figure: str, estimate: str, stencil: Stencil) -> None:
        for shifts, weight in stencil.weights().items():
            self._uses[shifts, self._can_share(stencil)].append((figure, estimate, weight))

    def _can_share(self, stencil: Stencil) -> bool:
        """Whether all runs use their variates alike, as they cannot once a bump changes what is rejected.

        Otherwise one stream would tie each path to some other row, and the standard error would be wrong.
        """
        if stencil not in self._is_shared:
            samplers = filter(None, map(self._sampler, stencil.weights()))
            self._is_shared[stencil] = len({pilot_draw(sampler).variates for sampler in samplers}) == 1
        return self._is_shared[stencil]

    def _sampler(self, shifts: Shifts) -> PathSource | None:
        """By the job's own algorithm or, if that is exact and no longer applies, by another exact one."""
        if shifts not in self._samplers:
            self._samplers[shifts] = None
            for algorithm in [self.choice.resolved(), *[{"name": "auto"}] * self.choice.algorithm.exact]:
                try:
                    variant = self.variants.at(shifts)
                    config = variant.config.model_copy(update={"algorithm": AlgorithmChoice(**algorithm)})
                    choice = choose(config, variant.problem, variant.document)
                    sampler = build_sampler(variant.problem, choice, variant.document)
                    if not sampler.traits.not_a_sample:
                        self._samplers[shifts] = sampler
                        break
                except InputError as error:
                    self.refusal = str(error)
        return self._samplers[shifts]

    def add_to(self, draw: Draw, seed: np.random.SeedSequence, count: int) -> None:
        """Give a draw of this seed its differences, and count their work."""
        assert draw.derivatives is not None
        for index, ((shifts, is_shared), uses) in enumerate(self._uses.items()):
            sampler, estimates = self._sampler(shifts), self.variants.at(shifts).problem.estimates
            assert sampler is not None
            run = sampler.draw(seed if is_shared else part_of(seed, _OWN_STREAMS + index), count)
            draw.variates += run.variates
            for figure, estimate, weight in uses:
                term = weight * estimates[estimate].paid(run.columns)
                draw.derivatives[figure] = term + draw.derivatives.get(figure, 0.0)
