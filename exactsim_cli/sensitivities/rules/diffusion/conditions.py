"""When the formulas of `formulas.py` are unbiased, and when their variance is finite.

Near an edge at a finite distance y in the unit-volatility coordinate, the diffusion is a Bessel process of some
dimension d, and spends a time like y^(d - 1) dy there; like y dy, as if d were 2, if the edge absorbs. Let B be
like y^q. The integrand of the score is then like y^(q - 1). It has a mean, and Ito's formula has no local time,
if q + d > 1. It has a variance if 2 (1 - q) < d. Moving the paths makes q = -2.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from exactsim_cli.errors import InputError
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.in_time import first_fault
from exactsim_cli.expressions.ranges import range_of
from exactsim_cli.expressions.tree import ZERO, Expr, ExpressionError, evaluate, substitute
from exactsim_cli.lamperti.analysis import ModelAnalysis, frozen_analyses
from exactsim_cli.lamperti.approach import Approach, typical_histories
from exactsim_cli.lamperti.edges import Behaviour
from exactsim_cli.models.model import REFLECT, RESET, Jumps, Model
from exactsim_cli.models.quantities import MONITORED
from exactsim_cli.sensitivities.nudge import NotCovered
from exactsim_cli.sensitivities.rule import Read
from exactsim_cli.sensitivities.rules.diffusion.formulas import Formulas
from exactsim_cli.sensitivities.rules.diffusion.motion import Motion
from exactsim_cli.sensitivities.smoothness import stepping

# An edge that the diffusion comes near with a chance below exp(-35) = 6e-16 plays no part. Jumps may reach any.
_OUT_OF_REACH = 35
_SLACK = 1e-3  # in an exponent


def analyses_of(model: Model, horizon: float) -> list[ModelAnalysis]:
    """Those of a model that starts inside its domain, with a volatility that is at no time 0."""
    try:
        if model.x0 in model.domain or first_fault(
            substitute(model.volatility**-2, {"x": model.x0}), horizon
        ):
            raise NotCovered
        return frozen_analyses(model, horizon)
    except (InputError, ExpressionError):
        raise NotCovered from None


def check_smooth(motion: Motion, formulas: Formulas, moves_paths: bool, reads: Sequence[Read]) -> None:
    """A step in x would bring a local time into the score."""
    model, parts = motion.model, [formulas.g]
    if moves_paths:
        if any(read.quantity.kind in {"jump_total", *MONITORED} for read in reads) or any(model.moving_edges):
            raise NotCovered
        parts += [model.drift, model.volatility, derivative(model.volatility), motion.volatility]
        parts += [function for read in reads for function in read.functions]
        if model.jumps:
            parts += [model.jumps.intensity, model.jumps.size]
            if not all(_lands_within(model, jumps) for jumps in (model.jumps, *motion.nearby_jumps)):
                raise NotCovered  # whether a jump ends the path could change
    if any("x" in stepping(part) for part in parts):
        raise NotCovered
    # A wall pushes, and an edge that steps past a path hides where the path was.
    for edge, rule in zip(model.moving_edges, model.edge_rules, strict=True):
        if (
            edge
            and formulas.g is not ZERO
            and (rule.kind == REFLECT or (rule.kind == RESET and stepping(edge)))
        ):
            raise NotCovered


def _lands_within(model: Model, jumps: Jumps) -> bool:
    ranges = {"x": model.domain, "z": jumps.mark.support, "t": (0, math.inf), "jumps": (0, math.inf)}
    low, high = range_of(jumps.landing, ranges)
    return model.domain[0] <= low and high <= model.domain[1]


def doubt_at_edges(motion: Motion, analyses: Sequence[ModelAnalysis], moves_paths: bool) -> str | None:
    """Why the variance may be infinite, if it may. Raises NotCovered where even the mean is in doubt."""
    doubt = None
    for analysis, side, approach in _edges_within_reach(motion.model, analyses):
        behaviour, dimension = analysis.edges[side].behaviour, 2 * approach.bessel_drift + 1
        if moves_paths and behaviour is not Behaviour.UNATTAINABLE:
            raise NotCovered
        d = dimension if behaviour in (Behaviour.UNATTAINABLE, Behaviour.REFLECTING) else 2.0
        b = ZERO if motion.drift is ZERO else motion.drift / motion.model.volatility
        q = min(
            _exponent(b, approach),
            _exponent(motion.intensity, approach) + 1,
            -2.0 if moves_paths else math.inf,
        )
        if not q + d > 1 + _SLACK:
            raise NotCovered
        is_regular = abs(dimension - 1) < _SLACK and abs(q) < _SLACK
        if not (2 * (1 - q) < d - _SLACK or is_regular):
            doubt = (
                f"its weight grows without bound near the edge x = {approach.edge:g}, where the diffusion is like a "
                f"Bessel process of dimension {dimension:.3g}"
            )
    return doubt


def _edges_within_reach(
    model: Model, analyses: Sequence[ModelAnalysis]
) -> Iterator[tuple[ModelAnalysis, int, Approach]]:
    for analysis in analyses:
        for side, approach in enumerate(analysis.approaches):
            if (
                approach
                and not model.moving_edges[side]
                and (model.jumps or analysis.can_reach(side, _OUT_OF_REACH))
            ):
                yield analysis, side, approach


def _exponent(function: Expr, approach: Approach) -> float:
    """The least power of y that the function follows near the edge, at some typical times."""
    depths = list(approach.probes)
    outer, inner = np.abs(
        evaluate(function, {"x": approach.states[depths], **typical_histories(approach.horizon)})
    ).T
    with np.errstate(all="ignore"):
        powers = np.log(outer / inner) / np.diff(-np.log(approach.power_law_gaps[depths]))
    return float(np.where(inner == 0, np.inf, np.nan_to_num(powers, nan=-np.inf)).min())
