"""A block of paths with its estimates evaluated, and the running total of blocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import Draw
from exactsim_cli.arrays import Floats
from exactsim_cli.models.quantities import BARRIERS
from exactsim_cli.models.system import AnyProblem, state_columns
from exactsim_cli.runner.moments import Moments, Scramblings
from exactsim_cli.runner.rows import Row
from exactsim_cli.runner.windows import Window

# The KS test and the pictures use this many states, shared among the factors, so memory does not grow with the run.
KEPT_STATES = 2_000_000
_WINDOW_OVERHEAD = 256  # in values
WEIGHT, VARIATES = "weight", "variates"
Columns = dict[str, np.ndarray]


@dataclass
class Block:
    """Consecutive paths of a run: the unit of work, and of the journal.

    `moments` has each figure that is a mean, and WEIGHT and VARIATES where the samples have those columns.
    `windows` has each quantile and tail mean.
    """

    first_row: int
    count: int
    moments: dict[str, Moments]
    counters: dict[str, int]
    # How many paths took fewer than 1, 2, 4, ... variates, and no fewer than the bound before.
    variate_counts: list[int]
    samples: Columns
    jumps: Columns
    windows: dict[str, Window] = field(default_factory=dict)


def _first(columns: Columns) -> Floats:
    return next(iter(columns.values()))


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
        rows += len(_first(draw.columns))
        strata = 0 if own_strata is None else int(own_strata.max()) + 1

    def join(parts: list[Any]) -> Any:
        if isinstance(parts[0], dict):
            return {name: join([part[name] for part in parts]) for name in parts[0]}
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        return None if parts[0] is None else sum(parts)

    return Draw(**join([vars(draw) for draw in renumbered]))


def _values(name: str, row: Row, draw: Draw) -> Floats:
    """What each path gives for a figure."""
    if row.derivative and draw.derivatives:
        return draw.derivatives[name]
    values = row.estimand.paid(draw.columns)
    if draw.coarse is not None and draw.has_coarse is not None:
        values = values - np.where(draw.has_coarse, row.estimand.paid(draw.coarse), 0.0)
    return row.controls.applied(values, draw.columns) if row.controls else values


def evaluate_block(
    problem: AnyProblem, rows: Mapping[str, Row], draw: Draw, first_row: int, keeps_samples: bool
) -> Block:
    """Evaluate every figure on the paths of a draw, and keep their moments."""
    samples = dict(draw.columns)
    if draw.stopped is not None:
        samples.update(
            {
                q.column: np.where(draw.stopped, np.nan, samples[q.column])
                for q in problem.quantities
                if q.kind not in BARRIERS
            }
        )
    moments, windows = {}, {}
    with np.errstate(all="ignore"):
        for name, row in rows.items():
            shown = values = _values(name, row, draw)
            if draw.weight is not None:
                values = np.where(draw.weight == 0, 0.0, values * draw.weight)
            if row.estimand.condition:
                holds = row.estimand.mean_of(row.estimand.condition).paid(draw.columns) != 0
                shown, values = np.where(holds, values, np.nan) if keeps_samples else values, values[holds]
            if keeps_samples:
                samples[name] = shown
            if row.estimand.level:
                windows[name] = Window.of(values, row.estimand.level, row.estimand.is_tail_mean)
            else:
                moments[name] = Moments.of(values, draw.strata) if len(values) else Moments()
    if draw.weight is not None:
        samples[WEIGHT], moments[WEIGHT] = draw.weight, Moments.of(draw.weight, draw.strata)
    variate_counts = []
    if VARIATES in samples:
        moments[VARIATES] = Moments.of(samples[VARIATES])
        variate_counts = np.bincount(np.frexp(samples[VARIATES])[1].clip(0)).tolist()
    count = len(_first(samples))
    if not keeps_samples:
        is_kept = first_row < KEPT_STATES // len(problem.factors)
        samples = {column: samples[column] for column in state_columns(problem)} if is_kept else {}
    jumps = {**draw.jump_table, "path": draw.jump_table["path"] + first_row} if draw.jump_table else {}
    counters = {
        "variates": draw.variates,
        "proposals": draw.proposals,
        "accepted": draw.accepted,
        "rounded": draw.rounded,
    }
    return Block(first_row, count, moments, counters, variate_counts, samples, jumps, windows)


@dataclass
class Tally:
    """The totals of a run so far. Blocks are added in order, so no total depends on who computed them."""

    columns: tuple[str, ...] = ("x",)  # of each factor's state at the horizon
    is_scrambled: bool = False  # each block is then one scrambling
    count: int = 0
    seconds: float = 0.0
    moments: dict[str, Moments] = field(default_factory=dict)
    counters: dict[str, int] = field(default_factory=dict)
    variate_counts: list[int] = field(default_factory=list)
    scramblings: dict[str, Scramblings] = field(default_factory=dict)
    windows: dict[str, list[Window]] = field(default_factory=dict)  # joined from time to time
    _states: dict[str, list[Floats]] = field(default_factory=dict)

    def add(self, block: Block) -> None:
        room = KEPT_STATES // len(self.columns) - self.count
        for column in self.columns if room > 0 else ():
            states = block.samples[column][:room]
            # A view would keep the whole block alive.
            self._states.setdefault(column, []).append(
                states.copy() if states.base is not None and states.base.nbytes > states.nbytes else states
            )
        self.count += block.count
        self.moments = {name: self.moments.get(name, Moments()) + new for name, new in block.moments.items()}
        self.counters = {name: self.counters.get(name, 0) + new for name, new in block.counters.items()}
        self.variate_counts = [
            a + b for a, b in zip_longest(self.variate_counts, block.variate_counts, fillvalue=0)
        ]
        for name, new in block.moments.items() if self.is_scrambled else ():
            self.scramblings[name] = self.scramblings.get(name, Scramblings()).with_one(new)
        for name, window in block.windows.items():
            parts = self.windows.setdefault(name, [])
            parts.append(window)
            if sum(len(part.values) + _WINDOW_OVERHEAD for part in parts[1:]) > max(
                len(parts[0].values), 2**15
            ):
                self.window_of(name)

    def window_of(self, name: str) -> Window:
        """That of all paths so far."""
        if len(parts := self.windows[name]) > 1:
            parts[:] = [Window.joined(parts)]
        return parts[0]

    def faults_of(self, name: str) -> int:
        """On how many paths a figure had no usable value."""
        if name in self.moments:
            return self.moments[name].not_finite
        return sum(part.undefined for part in self.windows[name])

    def states_of(self, column: str) -> Floats:
        """One of `columns`, on the first paths. The blocks are joined once, however often this is read."""
        if len(self._states[column]) > 1:
            self._states[column] = [np.concatenate(self._states[column])]
        return self._states[column][0]

    @property
    def states(self) -> Floats:
        """Those of the first factor, which usually is the only one."""
        return self.states_of(self.columns[0])
