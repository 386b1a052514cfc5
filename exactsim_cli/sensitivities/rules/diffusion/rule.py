"""The rules for a model of one dimension: what they need of the paths, and their tangents and scores."""

import math
from collections.abc import Sequence

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.config.schema import MAX_DATES
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.switches import switch_points
from exactsim_cli.expressions.tree import ZERO, Expr, evaluate, variables
from exactsim_cli.lamperti.analysis import SIDES, ModelAnalysis
from exactsim_cli.models.domain import may_absorb
from exactsim_cli.models.model import RESET
from exactsim_cli.models.quantities import ESTIMATED, Quantity
from exactsim_cli.sensitivities.nudge import NotCovered, Nudge, rate_of, unshifted
from exactsim_cli.sensitivities.rule import Needs, Paths, Read, Response, Rule, dated
from exactsim_cli.sensitivities.rules.diffusion.conditions import analyses_of, check_smooth, doubt_at_edges
from exactsim_cli.sensitivities.rules.diffusion.formulas import E, Formulas
from exactsim_cli.sensitivities.rules.diffusion.motion import Motion
from exactsim_cli.sensitivities.rules.diffusion.rare_jumps import rarity_of
from exactsim_cli.sensitivities.rules.diffusion.skeleton import Skeleton, skeleton_of
from exactsim_cli.sensitivities.rules.diffusion.sweep import Course, Setting, Sweep
from exactsim_cli.sensitivities.rules.integrals import dates_of, integrands_of

# Probes per horizon. More cost time, and fewer add variance.
_FEWEST_PROBES, _MOST_PROBES = 0.5, 200
_JUMP_BEFORE_A_DATE = (
    "a jump that the key moves may come just before a date at which the payoff is discontinuous"
)


def diffusion_rules(nudge: Nudge, factors: Sequence[str], reads: Sequence[Read]) -> list[Rule]:
    if len(factors) > 1:
        raise NotCovered
    motion = Motion.of(nudge, factors[0])
    analyses, rules = analyses_of(motion.model, nudge.problem.horizon), list[Rule]()
    courses = [Course.FREE] * (motion.must_move_paths or motion.drift is not ZERO)
    for course in [*courses, Course.PINNED if motion.must_move_paths else Course.STILL]:
        try:
            rules.append(_Diffusion(factors[0], motion, analyses, course, reads))
        except NotCovered:
            continue
    return rules


class _Diffusion(Rule):
    has_score, is_closed_form = True, False

    def __init__(
        self, name: str, motion: Motion, analyses: list[ModelAnalysis], course: Course, reads: Sequence[Read]
    ) -> None:
        model, horizon, moves_paths = motion.model, analyses[0].horizon, course is not Course.STILL
        formulas, read_dates = Formulas.of(motion, moves_paths), dates_of(reads, horizon)
        check_smooth(motion, formulas, moves_paths, reads)
        self.doubt = doubt_at_edges(motion, analyses, moves_paths)
        if course is Course.PINNED and motion.size is not ZERO:
            self.doubt = _JUMP_BEFORE_A_DATE
        self.rarity = rarity_of(motion, analyses[0])
        # The key may bring in a step that the model does not have, as a bucket of a flat curve does.
        coefficients = [model.drift, model.volatility, motion.drift, motion.volatility] * (
            formulas.g is not ZERO
        )
        dates = np.union1d(read_dates, switch_points(coefficients, "t", 0.0, read_dates[-1])[1:])
        if len(dates) > MAX_DATES:
            raise NotCovered
        self.name, self.dates = name, dates
        self.states = [dated("x", name, float(date), horizon) for date in dates]
        self.default_time = [Quantity("default_time", factor=name)] * any(
            may_absorb(model, side) for side in SIDES
        )
        self.integrals = _integrands(reads, model.volatility * E if moves_paths else ZERO, horizon)
        integrands = [formulas.running, *(along for each in self.integrals.values() for along, _, _ in each)]
        is_probed = formulas.g_t is not ZERO or any(variables(each) - {"jumps"} for each in integrands)
        rate = _probe_rate(formulas.a, analyses[0]) if is_probed else 0.0
        self.setting = Setting(
            motion, formulas, course, np.array(read_dates), rate, _singular_edge(analyses[0])
        )
        is_listed = bool(rate or model.jumps or model.has_edge_rule(RESET))
        self.needs = Needs(
            frozenset([*self.states, *self.default_time]), listed=frozenset([(name, rate)] * is_listed)
        )
        self.at_start = [dated("x", name, 0.0, horizon).column] * bool(motion.x0)
        moved_states = self.states if course is Course.FREE else []
        self.moved = frozenset([*self.at_start, *(q.column for q in (*moved_states, *self.integrals))])

    def respond(self, paths: Paths) -> Response:
        skeleton = paths.shared((self.name, self.dates.tobytes()), lambda: self._skeleton(paths))
        sweep = Sweep(self.setting, skeleton, paths.rng)
        tangents = {column: np.full(paths.count, self.setting.motion.x0) for column in self.at_start}
        for state, stretches in zip(self.states, skeleton.at_dates, strict=True):
            if state.column in self.moved:
                tangents[state.column] = sweep.tangents[stretches]
        for quantity, integrands in self.integrals.items():
            change = np.sum([self._up_to(sweep, *each) for each in integrands], axis=0)
            tangents[quantity.column] = change * (
                1.0 if quantity.kind == "integral" else paths.columns[quantity.column]
            )
        return Response(tangents, sweep.score())

    def _skeleton(self, paths: Paths) -> Skeleton:
        states = [paths.columns[state.column] for state in self.states]
        default_times = next((paths.columns[quantity.column] for quantity in self.default_time), None)
        return skeleton_of(
            self.setting.motion.model.x0, self.dates, states, paths.jumps.get(self.name), default_times
        )

    def _up_to(self, sweep: Sweep, along: Expr, at_rest: Expr, date: float) -> Floats:
        parts = sweep.integral_in_time(along)
        if self.default_time and at_rest is not ZERO:
            parts += sweep.integral_at_rest(at_rest)
        return sweep.skeleton.by_path(np.where(sweep.skeleton.end <= date, parts, 0.0))


def _integrands(
    reads: Sequence[Read], tangent: Expr, horizon: float
) -> dict[Quantity, list[tuple[Expr, Expr, float]]]:
    """For each integral that changes: the rates of its functions along the tangent and on a path at rest, and dates."""
    integrals = {
        read.quantity: [
            (rate_of(function) + derivative(unshifted(function)) * tangent, rate_of(function), date)
            for function, date in integrands_of(read, horizon)
        ]
        for read in reads
        if read.quantity.kind in ESTIMATED
    }
    return {q: each for q, each in integrals.items() if any(along is not ZERO for along, _, _ in each)}


def _probe_rate(a: Expr, analysis: ModelAnalysis) -> float:
    """About the rate at which a path forgets its start, at typical states."""
    x0 = analysis.model.x0
    typical = (x0 + np.array([x0, *analysis.span([analysis.reach(side, 1) for side in SIDES])])) / 2
    reversion = np.median(np.nan_to_num(np.abs(evaluate(a, {"x": typical, "t": analysis.horizon / 2}))))
    return (
        min(_FEWEST_PROBES + round(2 * float(reversion) * analysis.horizon), _MOST_PROBES) / analysis.horizon
    )


def _singular_edge(analysis: ModelAnalysis) -> float | None:
    """The edge at which the coefficients may follow a power law, if just one is such."""
    edges = [
        edge.x
        for edge, approach in zip(analysis.edges, analysis.approaches, strict=True)
        if math.isfinite(edge.x)
        and (not approach or abs(approach.gap_power - 1) + abs(approach.bessel_drift) > 1e-3)
    ]
    return edges[0] if len(edges) == 1 else None
