"""What one path gives for a first or a second derivative, from the rules that apply."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from exactsim_cli.algorithms.control_variates import best_multiples, less_multiples
from exactsim_cli.arrays import Floats
from exactsim_cli.sensitivities.payoff import MovingPayoff
from exactsim_cli.sensitivities.rule import Paths, Response, Rule

# A pilot tells against an estimator at this many standard errors, if it has this many of the jumps in the score.
_MOST_ERRORS, _LEAST_JUMPS, _PRECISION = 6, 50, 1e-6


class Terms(NamedTuple):
    """A value whose mean is the derivative, and scores, whose means are 0."""

    value: Floats
    scores: list[Floats]


class Estimator(ABC):
    """An unbiased estimator of one figure."""

    rules: Sequence[Rule]
    has_tangents: bool
    is_zero: bool  # because the key moves nothing that the estimate reads

    @abstractmethod
    def terms(self, paths: Paths) -> Terms:
        """What each path gives."""

    @property
    def rarity(self) -> float:
        return max((rule.rarity for rule in self.rules), default=0.0)

    @property
    def method(self) -> str:
        has_score = any(rule.has_score for rule in self.rules)
        names = ["pathwise"] * (self.has_tangents or not has_score) + ["likelihood ratio"] * has_score
        return f"{' and '.join(names)}, unbiased"


def _joint(rules: Sequence[Rule], paths: Paths) -> Response:
    """The groups of factors are independent, so their scores add up."""
    responses = [paths.shared(rule, partial(rule.respond, paths)) for rule in rules]
    scores = [response.score for response in responses if response.score is not None]
    tangents = {column: values for response in responses for column, values in response.tangents.items()}
    return Response(tangents, sum(scores[1:], scores[0]) if scores else None)


class FirstOrder(Estimator):
    """With a rule for each group of factors that the key moves."""

    def __init__(self, payoff: MovingPayoff, rules: Sequence[Rule]) -> None:
        self.payoff, self.rules = payoff, rules
        self.has_tangents = any(read.quantity.column in rule.moved for rule in rules for read in payoff.reads)
        self.is_zero = not (self.has_tangents or payoff.moves_itself or any(rule.has_score for rule in rules))

    def terms(self, paths: Paths) -> Terms:
        tangents, score = _joint(self.rules, paths)
        value, estimate = self.payoff.tangent(paths, tangents), self.payoff.estimate
        if score is None:
            return Terms(value, [])
        paid = paths.shared((estimate.value, "paid"), lambda: estimate.paid(paths.columns))
        return Terms(value + paid * score, [score])


class SecondOrder(Estimator):
    """The likelihood ratio in a second key, applied to a first derivative g: the mean of dg + g * score.

    dg is taken on the same path, between the estimators at a `step` below and above. They are smooth in the key.
    """

    def __init__(self, below: FirstOrder, above: FirstOrder, step: float, in_second: FirstOrder) -> None:
        self.below, self.above, self.step, self.in_second = below, above, step, in_second.rules
        self.rules = [*below.rules, *above.rules, *in_second.rules]
        self.has_tangents, self.is_zero = above.has_tangents, above.is_zero or in_second.is_zero

    def terms(self, paths: Paths) -> Terms:
        tangents, score = _joint(self.in_second, paths)
        below, above = (
            self.below.terms(paths.moved(tangents, -self.step)),
            self.above.terms(paths.moved(tangents, self.step)),
        )
        value, *scores = (
            (high - low) / (2 * self.step) + (0.0 if score is None else (high + low) / 2 * score)
            for low, high in zip([below.value, *below.scores], [above.value, *above.scores], strict=True)
        )
        return Terms(value, scores if score is None else [*scores, score])


@dataclass(frozen=True)
class Centred:
    """An estimator less the multiples of its scores that left it the least variance on a pilot."""

    estimator: Estimator
    multiples: Floats

    def values(self, paths: Paths) -> Floats:
        value, scores = self.estimator.terms(paths)
        return less_multiples(value, scores, self.multiples)


def best_of(estimators: Sequence[Estimator], pilot: Paths) -> Centred | None:
    """The one with the least variance on the pilot, among those that it gives no reason to distrust.

    A very steep payoff has all of its pathwise derivative on paths that the pilot may not have. So the last
    estimator, which has the fewest tangents, stands witness for the others.
    """
    found = []
    for estimator in estimators:
        value, scores = estimator.terms(pilot)
        is_too_rare_to_judge = estimator.rarity * _LEAST_JUMPS > pilot.count
        if np.isfinite([value, *scores]).all() and (is_too_rare_to_judge or all(map(_has_mean_zero, scores))):
            multiples = best_multiples(value, scores)
            found.append((less_multiples(value, scores, multiples), Centred(estimator, multiples)))
    trusted = [
        (values, centred) for values, centred in found if _has_mean_zero(values - found[-1][0], values)
    ]
    return min(trusted, key=lambda pair: pair[0].std())[1] if trusted else None


def _has_mean_zero(values: Floats, beside: Floats | None = None) -> bool:
    rounding = 0.0 if beside is None else _PRECISION * np.abs(beside).mean()
    return bool(abs(values.mean()) <= _MOST_ERRORS * values.std() / math.sqrt(len(values)) + rounding)
