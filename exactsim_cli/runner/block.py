"""A block of paths with its estimates evaluated, and the running total of blocks."""

from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import Draw
from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, Estimand
from exactsim_cli.runner.moments import Moments

# The KS test and the pictures use the first this many paths, so memory does not grow with the run.
KEPT_STATES = 2_000_000
WEIGHT, VARIATES = "weight", "variates"
Columns = dict[str, np.ndarray]


@dataclass
class Block:
    """Consecutive paths of a run: the unit of work, and of the journal.

    `moments` has each estimate, and WEIGHT and VARIATES where the samples have those columns.
    """

    first_row: int
    count: int
    moments: dict[str, Moments]
    counters: dict[str, int]
    # How many paths took fewer than 1, 2, 4, ... variates, and no fewer than the bound before.
    variate_counts: list[int]
    samples: Columns
    jumps: Columns


def joined(draws: list[Draw]) -> Draw:
    """The paths of several draws of one sampler as one draw. Each draw keeps strata of its own."""
    if len(draws) == 1:
        return draws[0]
    rows = strata = 0
    renumbered = []
    for draw in draws:
        jumps = draw.jump_table and {**draw.jump_table, "path": draw.jump_table["path"] + rows}
        own_strata = None if draw.strata is None else draw.strata + strata
        renumbered.append(replace(draw, jump_table=jumps, strata=own_strata))
        rows, strata = rows + len(draw.columns["x"]), 0 if own_strata is None else int(own_strata.max()) + 1

    def join(parts: list[Any]) -> Any:
        if isinstance(parts[0], dict):
            return {name: join([part[name] for part in parts]) for name in parts[0]}
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        return None if parts[0] is None else sum(parts)

    return Draw(**join([vars(draw) for draw in renumbered]))


def payoffs(estimate: Estimand, columns: Columns) -> Floats:
    """What each path pays. Only the estimate's own columns are looked at, however many there are."""
    return evaluate(
        estimate.value, {name: columns[name] for name in ("x", *(q.column for q in estimate.quantities))}
    )


def evaluate_block(problem: Problem, draw: Draw, first_row: int, keeps_samples: bool) -> Block:
    """Evaluate every estimate on the paths of a draw, and keep their moments."""
    samples = dict(draw.columns)
    if draw.stopped is not None:
        samples.update(
            {
                q.column: np.where(draw.stopped, np.nan, samples[q.column])
                for q in problem.quantities
                if q.kind not in BARRIERS
            }
        )
    moments = {}
    with np.errstate(all="ignore"):
        for name, estimate in problem.estimates.items():
            values = payoffs(estimate, draw.columns)
            if draw.coarse is not None and draw.has_coarse is not None:
                values = values - np.where(draw.has_coarse, payoffs(estimate, draw.coarse), 0.0)
            if keeps_samples:
                samples[name] = values
            if draw.weight is not None:
                values = np.where(draw.weight == 0, 0.0, values * draw.weight)
            moments[name] = Moments.of(values, draw.strata)
    if draw.weight is not None:
        samples[WEIGHT], moments[WEIGHT] = draw.weight, Moments.of(draw.weight, draw.strata)
    variate_counts = []
    if VARIATES in samples:
        moments[VARIATES] = Moments.of(samples[VARIATES])
        variate_counts = np.bincount(np.frexp(samples[VARIATES])[1].clip(0)).tolist()
    count = len(samples["x"])
    if not keeps_samples:
        samples = {"x": samples["x"]} if first_row < KEPT_STATES else {}
    jumps = {**draw.jump_table, "path": draw.jump_table["path"] + first_row} if draw.jump_table else {}
    counters = {
        "variates": draw.variates,
        "proposals": draw.proposals,
        "accepted": draw.accepted,
        "rounded": draw.rounded,
    }
    return Block(first_row, count, moments, counters, variate_counts, samples, jumps)


@dataclass
class Tally:
    """The totals of a run so far. Blocks are added in order, so no total depends on who computed them."""

    count: int = 0
    seconds: float = 0.0
    moments: dict[str, Moments] = field(default_factory=dict)
    counters: dict[str, int] = field(default_factory=dict)
    variate_counts: list[int] = field(default_factory=list)
    _states: list[Floats] = field(default_factory=list)

    def add(self, block: Block) -> None:
        if self.count < KEPT_STATES:
            states = block.samples["x"][: KEPT_STATES - self.count]
            # A view would keep the whole block alive.
            self._states.append(
                states.copy() if states.base is not None and states.base.nbytes > states.nbytes else states
            )
        self.count += block.count
        self.moments = {name: self.moments.get(name, Moments()) + new for name, new in block.moments.items()}
        self.counters = {name: self.counters.get(name, 0) + new for name, new in block.counters.items()}
        self.variate_counts = [
            a + b for a, b in zip_longest(self.variate_counts, block.variate_counts, fillvalue=0)
        ]

    @property
    def states(self) -> Floats:
        """x on the first KEPT_STATES paths. The blocks are joined once, however often this is read."""
        if len(self._states) > 1:
            self._states = [np.concatenate(self._states)]
        return self._states[0]
