"""Finding the unbiased estimators that apply to a figure, and what they need of the paths."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from exactsim_cli.expressions.tree import ExpressionError, variables
from exactsim_cli.models.correlation import correlated_groups
from exactsim_cli.models.quantities import ESTIMATED
from exactsim_cli.models.system import correlation_among
from exactsim_cli.sensitivities.estimators import Estimator, FirstOrder, SecondOrder
from exactsim_cli.sensitivities.nudge import LONG_STEPS, SHIFT, NotCovered, Nudge, steps_to_try
from exactsim_cli.sensitivities.payoff import MovingPayoff
from exactsim_cli.sensitivities.rule import Needs, Read, Rule
from exactsim_cli.sensitivities.rules import CLOSED_FORM_FAMILIES, GENERAL_FAMILY
from exactsim_cli.sensitivities.smoothness import kinking
from exactsim_cli.sensitivities.variants import Shifts, Variants, shifted

Family = Callable[[Nudge, Sequence[str], Sequence[Read]], list[Rule]]


class Candidates:
    """For one run. `needs` grows with each figure, as far as `can_give` says that the algorithm follows."""

    def __init__(self, variants: Variants, can_give: Callable[[Needs], bool]) -> None:
        self.variants, self.needs = variants, Needs()
        self._can_give = functools.cache(can_give)
        # Estimates that read the same quantities share their rules, and so the work on each draw.
        self._nudge, self._rules = (
            functools.cache(functools.partial(Nudge, variants)),
            functools.cache(_rules_of),
        )

    def of(self, name: str, keys: Sequence[str]) -> list[Estimator]:
        """Those of an estimate's derivative in one key or two. There may be none."""
        found = self._first_order((), keys[0], name) if len(keys) == 1 else self._second_order(keys, name)
        needs = _with(self.needs, (rule for estimator in found for rule in estimator.rules))
        if not (found and self._can_give(needs)):
            return []
        self.needs = needs
        return list(found)

    def _first_order(self, origin: Shifts, key: str, name: str) -> list[FirstOrder]:
        for step in [*steps_to_try(self.variants.size(key)), *LONG_STEPS]:
            with contextlib.suppress(NotCovered, ExpressionError):
                payoff = MovingPayoff(nudge := self._nudge(origin, key, step), name)
                by_group = [
                    self._rules_for(nudge, payoff, group) for group in _moved_groups(nudge, payoff.reads)
                ]
                return [
                    FirstOrder(payoff, [rules[min(index, len(rules) - 1)] for rules in by_group])
                    for index in range(max(map(len, by_group), default=1))
                ]
        return []

    def _second_order(self, keys: Sequence[str], name: str) -> list[SecondOrder]:
        for first, second in dict.fromkeys([(keys[0], keys[1]), (keys[1], keys[0])]):
            for step in steps_to_try(self.variants.size(second)):
                with contextlib.suppress(NotCovered, ExpressionError):
                    in_second = self._holding_all(self._nudge((), second, step), name)
                    below, above = (
                        self._first_order(shifted((), second, s), first, name) for s in (-step, step)
                    )
                    pairs = zip(below, above, strict=True) if len(below) == len(above) else ()
                    found = [SecondOrder(low, high, step, in_second) for low, high in pairs]
                    if found := [each for each in found if all(rule.is_closed_form for rule in each.rules)]:
                        return found
        return []

    def _holding_all(self, nudge: Nudge, name: str) -> FirstOrder:
        """With rules under which only integrals have tangents, and only those in which the payoff is smooth."""
        payoff = MovingPayoff(nudge, name)
        if payoff.moves_a_kink_or_a_column:
            raise NotCovered
        payoff.held |= {read.quantity.column for read in payoff.reads if read.quantity.kind not in ESTIMATED}
        payoff.held |= kinking(payoff.value)
        groups = _moved_groups(nudge, payoff.reads)
        return FirstOrder(payoff, [self._rules_for(nudge, payoff, group)[0] for group in groups])

    def _rules_for(self, nudge: Nudge, payoff: MovingPayoff, group: tuple[str, ...]) -> list[Rule]:
        """Those in closed form, or else the general ones. A rule whose variance may be infinite is a last resort."""
        reads = tuple(read for read in payoff.reads if read.quantity.factor in group)
        for families in (CLOSED_FORM_FAMILIES, [GENERAL_FAMILY]):
            rules = [rule for family in families for rule in self._rules(family, nudge, group, reads)]
            rules = [rule for rule in rules if rule.moved.isdisjoint(payoff.held)]
            rules = [rule for rule in rules if not rule.doubt] or rules
            if rules and self._can_give(_with(self.needs, rules)):
                return rules
        raise NotCovered


def _with(needs: Needs, rules: Iterable[Rule]) -> Needs:
    return functools.reduce(Needs.__or__, (rule.needs for rule in rules), needs)


def _rules_of(family: Family, nudge: Nudge, group: tuple[str, ...], reads: tuple[Read, ...]) -> list[Rule]:
    try:
        with np.errstate(all="ignore"):
            return family(nudge, group, reads)
    except (NotCovered, ExpressionError, ArithmeticError, np.linalg.LinAlgError):
        return []


def _moved_groups(nudge: Nudge, reads: Sequence[Read]) -> list[tuple[str, ...]]:
    """The independent groups, among the factors that are read, in which the key changes anything."""
    read_of = {read.quantity.factor for read in reads}
    names = [name for name in nudge.problem.factors if name in read_of]
    if not names:
        return []
    matrices = np.array([correlation_among(problem, names) for problem in (nudge.problem, *nudge.nearby)])
    moved = {
        name
        for name, changes in zip(names, (matrices != matrices[0]).any(axis=(0, 1)), strict=True)
        if changes
    }
    moved |= {
        read.quantity.factor for read in reads if any(SHIFT.name in variables(f) for f in read.functions)
    }
    for problem in nudge.nearby:
        moved |= {name for name in names if problem.factors[name].model != nudge.problem.factors[name].model}
    groups = (
        tuple(names[index] for index in group) for group in correlated_groups(np.abs(matrices).sum(axis=0))
    )
    return [group for group in groups if moved.intersection(group)]
