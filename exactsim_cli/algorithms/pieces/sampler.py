"""Running a walk over charts that widen for the paths that leave them."""

import math
import threading
from abc import abstractmethod
from typing import Any

import numpy as np

from exactsim_cli.algorithms.jumps import jump_kit
from exactsim_cli.algorithms.pieces.stage import ABSORBS, NEEDS_WIDER_CHART, SENDS_BACK, Stage
from exactsim_cli.algorithms.pieces.walk import WAITING, Queue
from exactsim_cli.algorithms.record import PATH, Record, watched_levels
from exactsim_cli.algorithms.recording import RecordingSampler
from exactsim_cli.compiled.random import Rng
from exactsim_cli.errors import InputError, RunError
from exactsim_cli.lamperti.chart import Chart, build_chart, positions_of
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.lamperti.mesh import intensity_is_tabulated
from exactsim_cli.lamperti.survey import SIDES, survey_of
from exactsim_cli.models.problem import Problem

Rungs = tuple[int, ...]

# The first chart covers what the diffusion reaches with a chance above exp(-25).
FIRST_ACTION = 25.0
# Beyond this, rounding in A would move an acceptance probability by more than a millionth.
_LARGEST_POTENTIAL = 1e9


def piecewise_obstacle(problem: Problem, options: Any) -> str | None:
    survey = survey_of(problem.model, problem.horizon)
    for ladder, edge in zip(survey.ladders, survey.edges, strict=True):
        low, high = sorted((edge.x, ladder.x[edge.last_rung]))
        sends_back = edge.is_near and edge.behaviour is Behaviour.UNATTAINABLE
        if sends_back and any(low < level < high for level in watched_levels(problem)):
            return f"a level is closer to the edge x = {edge.x:g} than double precision resolves"
    return survey.obstacle(_times_absorption(problem))


def _times_absorption(problem: Problem) -> bool:
    return not problem.kinds.isdisjoint({"alive", "default_time"})


class PiecewiseSampler(RecordingSampler):
    """A path that leaves the chart waits, and goes on from that very point once the others are done."""

    def __init__(self, problem: Problem, options: Any) -> None:
        super().__init__(problem, options)
        self.survey = survey_of(problem.model, problem.horizon)
        self.floors = [self._floor(side) for side in SIDES]
        self.first_rungs = tuple(
            min(self.survey.reach(side, FIRST_ACTION), self.floors[side]) for side in SIDES
        )
        self._charts: dict[Rungs, Chart] = {}
        self._lock, self._per_thread = threading.Lock(), threading.local()
        self.traits.details["panels"] = len(self._chart(self.first_rungs).panels) - 1

    @abstractmethod
    def own_tables(self, chart: Chart) -> Any: ...

    @abstractmethod
    def walk(self, rng: Rng, stage: Stage, record: Record, queue: Queue) -> None: ...

    def fill(self, rng: Rng, record: Record) -> None:
        count, rungs = record.states.shape[1], self.first_rungs
        queue = Queue(count, False, np.empty(count, PATH), np.zeros(2, np.int64))
        self.walk(rng, self._stage(rungs, record), record, queue)
        while waiting := int(queue.counts[WAITING]):
            states = queue.paths["x"][:waiting]
            rungs = tuple(
                self._widened(side, rungs[side], (states.min(), states.max())[side]) for side in SIDES
            )
            try:
                stage = self._stage(rungs, record)
            except InputError as error:
                raise RunError(f"a path went where it cannot be followed: {error}") from None
            queue = Queue(waiting, True, queue.paths, np.zeros(2, np.int64))
            self.walk(rng, stage, record, queue)

    def _floor(self, side: int) -> int:
        """How deep a path goes towards an unattainable edge matters only to its extreme, levels and jumps."""
        ladder, edge, problem = self.survey.ladders[side], self.survey.edges[side], self.problem
        if edge.timeless_rung is None or problem.model.jumps or ("x_min", "x_max")[side] in problem.kinds:
            return edge.last_rung
        beyond = (
            ladder.direction * (level - ladder.x[edge.timeless_rung]) >= 0
            for level in watched_levels(problem)
        )
        return edge.last_rung if any(beyond) else edge.timeless_rung

    def _widened(self, side: int, rung: int, x: float) -> int:
        """The first of a fixed sequence of rungs beyond x, so that blocks share their charts."""
        ladder, action = self.survey.ladders[side], FIRST_ACTION
        while ladder.direction * (x - ladder.x[rung]) >= 0:
            if rung == self.floors[side]:
                if self._ends_at_floor(side):
                    break
                cause = (
                    self.survey.edges[side].trouble(True) or "the model overflows double precision beyond it"
                )
                raise RunError(f"a path came to x = {x:g} and cannot be followed: {cause}")
            action *= 4
            rung = min(max(rung, self.survey.reach(side, action)), self.floors[side])
        return rung

    def _ends_at_floor(self, side: int) -> bool:
        edge = self.survey.edges[side]
        return edge.is_near and not edge.trouble(_times_absorption(self.problem))

    def _chart(self, rungs: Rungs) -> Chart:
        with self._lock:
            if rungs not in self._charts:
                chart = build_chart(self.survey, *self.survey.span(rungs))
                if np.abs(chart.panels["potential"]).max() > _LARGEST_POTENTIAL:
                    raise InputError(
                        "the drift is so large against the volatility that rejection sampling would lose its "
                        "accuracy in double precision; for a path this close to deterministic, use algorithm: euler"
                    )
                self._charts[rungs] = chart
            return self._charts[rungs]

    def _stage(self, rungs: Rungs, record: Record) -> Stage:
        stages = vars(self._per_thread).setdefault("stages", {})
        if rungs not in stages:
            stages[rungs] = self._new_stage(rungs, record)
        return stages[rungs]

    def _new_stage(self, rungs: Rungs, record: Record) -> Stage:
        chart, problem = self._chart(rungs).private(), self.problem
        (lower_end, lower_edge), (upper_end, upper_edge) = (
            self._end(chart, side, rungs[side]) for side in SIDES
        )
        start = float(positions_of(chart, np.array([record.x0]))[0])
        return Stage(
            chart=chart,
            kit=jump_kit(problem.model),
            own=self.own_tables(chart),
            level_positions=positions_of(chart, record.levels),
            ends=(lower_end, upper_end),
            edge_positions=(lower_edge, upper_edge),
            start=start,
            start_panel=int(np.searchsorted(chart.panels["y"][:-1], start, "right")) - 1,
            longest_gap=float(np.diff(record.dates, prepend=0.0).max()),
            discount_rate=4 / problem.horizon if "discount" in problem.kinds else 0.0,
            bounds_intensity_each_step=not intensity_is_tabulated(self.survey),
            keeps_skeleton=record.wants_min or record.wants_max,
        )

    def _end(self, chart: Chart, side: int, rung: int) -> tuple[int, float]:
        """What happens at this end of the chart, and about where in y the domain's edge is."""
        ladder, edge = self.survey.ladders[side], self.survey.edges[side]
        gap = edge.gap + ladder.gaps[rung : edge.last_rung].sum() if edge.is_near else math.inf
        position = float(chart.panels["y"][-side] + ladder.direction * gap)
        if rung < self.floors[side] or not self._ends_at_floor(side):
            return NEEDS_WIDER_CHART, position
        return ABSORBS if edge.behaviour is Behaviour.ABSORBING else SENDS_BACK, position
