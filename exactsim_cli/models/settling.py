"""Whether an estimate would pay the same on every path, were the path absorbed when it first reaches a level.

Call that time tau. The free path and the absorbed one agree before tau, so only paths with tau <= T matter.
On those, each quantity is a known constant, the same on both paths, or changed; and a time also lies on a known
side of tau. These facts are carried up the estimate's expression. The answer is safe: "no" may mean "not proved".
"""

import functools
import math
from dataclasses import dataclass, replace
from itertools import product

from exactsim_cli.expressions.in_time import extent
from exactsim_cli.expressions.tree import Expr, fold, number, rebuild
from exactsim_cli.models.model import RESET
from exactsim_cli.models.problem import Problem
from exactsim_cli.models.quantities import BARRIERS, HITS, Estimand, Quantity

_BEFORE, _AT, _AFTER = -1, 0, 1
_MOST_OPEN_TIMES = 4  # each doubles the cases
_COMPARISONS = ("lt", "le", "eq")
_NEVER_FAIL = {"add", "sub", "mul", "neg", "min", "max", "abs", "exp", "sin", "cos", "tanh", "atan", "curve"}


@dataclass(frozen=True)
class _Fact:
    """What is known of a value on both paths. `earliest` and `latest` bound it in relation to tau."""

    is_same: bool = False
    constant: float | None = None
    earliest: int = _BEFORE
    latest: int = _AFTER
    # Of a changed value, on the absorbed path. Zero times it is zero only if it is neither.
    may_be_infinite: bool = False
    may_be_undefined: bool = False
    is_positive: bool = False

    def precedes(self, other: "_Fact", or_equals: bool) -> bool:
        return self.latest < other.earliest or (or_equals and self.latest == other.earliest == _AT)


_SAME, _PASSED = _Fact(True), _Fact(True, latest=_AT)


def is_settled_at(problem: Problem, estimate: Estimand, level: Expr) -> bool:
    """Whether absorbing the path at this level, a function of t, leaves what it pays unchanged."""
    cases = [_possible_facts(problem, quantity, level) for quantity in estimate.quantities]
    if math.prod(map(len, cases)) > 2**_MOST_OPEN_TIMES:
        return False
    columns = [quantity.column for quantity in estimate.quantities]
    return all(
        _fact_of(estimate.value, dict(zip(columns, facts, strict=True)), problem.horizon).is_same
        for facts in product(*cases)
    )


@functools.lru_cache(maxsize=256)
def lies_within(level: Expr, outer: Expr, side: int, horizon: float) -> bool:
    """Whether a level is at no time farther out than another, on this side."""
    if level is outer or (outer.is_number and outer.value == (2 * side - 1) * math.inf):
        return True
    if level.is_number and math.isinf(level.value):
        return False
    margin = outer - level if side else level - outer
    return (margin.value if margin.is_number else extent(margin, horizon)[0]) >= 0


def _possible_facts(problem: Problem, quantity: Quantity, edge: Expr) -> list[_Fact]:
    model, kind, side = problem.model, quantity.kind, problem.model.side_of(edge)
    is_passed = kind in BARRIERS | HITS and any(
        model.side_of(level) == side and lies_within(level, edge, side, problem.horizon)
        for level in quantity.levels
    )
    # A leap past the edge is cut short, and so passes fewer levels and lands elsewhere.
    may_overshoot = bool(model.jumps or model.kicks or (model.has_edge_rules and any(model.moving_edges)))
    if kind in BARRIERS and (is_passed or not problem.starts_inside(quantity)):
        return [_constant(0.0, problem.horizon)]
    if kind in HITS and quantity.args[0] == model.x0 or kind == "x" and quantity.args == (0.0,):
        return [_SAME]
    if kind == "hit_value" and is_passed and not may_overshoot:
        return [_SAME]
    if kind == "hit_time" and is_passed:
        return [replace(_PASSED, earliest=_AT) if quantity.levels[0] is edge else _PASSED]
    if kind == "hit_time":
        # The free path may pass this level in its leap at tau, or in the reset that follows.
        is_leapt = may_overshoot and (model.side_of(quantity.levels[0]) == side or bool(model.kicks))
        may_tie = is_leapt or model.edge_rules[side].kind == RESET
        return [_PASSED, _Fact(earliest=_AT if may_tie else _AFTER, may_be_infinite=True)]
    if kind == "default_time":
        return [_Fact(earliest=_AT, may_be_infinite=True)]
    if quantity.functions and kind not in BARRIERS | HITS:  # these may be undefined on the edge
        return [_Fact(may_be_undefined=True)]
    lowest = model.edges[0] if side else edge
    is_state = kind in ("x", "average", "x_min", "x_max", "hit_value")
    return [_Fact(is_positive=is_state and lies_within(lowest, number(math.ulp(0.0)), 0, problem.horizon))]


def _constant(value: float, horizon: float) -> _Fact:
    earliest = _AFTER if value > horizon else _AT if value == horizon else _BEFORE
    return _Fact(
        True, value, earliest, _AT if value <= 0 else _AFTER, math.isinf(value), math.isnan(value), value > 0
    )


def _fact_of(value: Expr, columns: dict[str, _Fact], horizon: float) -> _Fact:
    def visit(node: Expr, operands: list[_Fact]) -> _Fact:
        if not operands:
            return _constant(node.value, horizon) if node.is_number else columns[node.name]
        constants = [fact.constant for fact in operands if fact.constant is not None]
        if len(constants) == len(operands):
            return _constant(rebuild(node, list(map(number, constants))).value, horizon)
        if node.op == "where" and operands[0].constant is not None:
            return operands[1 if operands[0].constant else 2]
        if any(fact.may_be_undefined for fact in operands):
            return _Fact(may_be_undefined=True)
        return _decided(node.op, operands[0], operands[-1], horizon) or _combined(node.op, operands)

    return fold(value, visit)


def _decided(op: str, a: _Fact, b: _Fact, horizon: float) -> _Fact | None:
    """The result, if one operand or the order of the two decides it."""
    if op == "mul" and 0 in (a.constant, b.constant) and not (a.may_be_infinite or b.may_be_infinite):
        return _constant(0.0, horizon)
    if op == "div" and a.constant == 0 and b.is_positive:
        return a
    for first, second, is_in_order in ((a, b, True), (b, a, False)):
        if op in ("min", "max") and first.precedes(second, or_equals=True):
            return first if op == "min" else second
        if op in _COMPARISONS and first.precedes(second, op == ("le" if is_in_order else "lt")):
            return _constant(float(is_in_order and op != "eq"), horizon)
    return None


def _combined(op: str, operands: list[_Fact]) -> _Fact:
    a, b, is_same = operands[0], operands[-1], all(fact.is_same for fact in operands)
    infinite = [fact.may_be_infinite for fact in operands]
    if op == "min":
        return _Fact(is_same, None, min(a.earliest, b.earliest), min(a.latest, b.latest), all(infinite))
    if is_same or op in _COMPARISONS:
        return _Fact(is_same)
    if op == "where":
        return _Fact(may_be_infinite=any(infinite[1:]))
    is_whole_power = op == "pow" and b.constant is not None and b.constant > 0 and b.constant % 1 == 0
    is_defined = (
        op in _NEVER_FAIL
        or is_whole_power
        or (op in ("log", "sqrt", "pow") and a.is_positive)
        or (op == "div" and (b.is_positive or bool(b.constant)))
    )
    stays_positive = op in ("add", "mul", "div", "sqrt") and all(fact.is_positive for fact in operands)
    return _Fact(may_be_undefined=any(infinite) or not is_defined, is_positive=stays_positive)
