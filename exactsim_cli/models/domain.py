"""The keys `domain` and `boundary`, which every type of model takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from exactsim_cli.expressions.in_time import FAR, as_boundary, extent
from exactsim_cli.expressions.parser import Params
from exactsim_cli.expressions.tree import Expr, ExpressionError, evaluate
from exactsim_cli.fields import FieldError, Real, Section, keyword, parse_constant
from exactsim_cli.models.model import ABSORB, AUTO, REFLECT, RESET, EdgeRule, Model
from exactsim_cli.wording import suggestion

_WORDS = {"auto": AUTO, "absorb": ABSORB, "reflect": REFLECT}
_SIDES = ("lower", "upper")


class Reset(Section):
    """A path that reaches the edge restarts at once from this state."""

    reset: Real


def _word_or_reset(written: Any) -> Any:
    if isinstance(written, Mapping):
        return {keyword(key): value for key, value in written.items()}
    if written is None:
        return "auto"
    if keyword(written) == "reset":
        raise ValueError("say where the path restarts, as in {reset: 0}")
    if not (isinstance(written, str) and keyword(written) in _WORDS):
        hint = suggestion(str(keyword(written)), [*_WORDS, "{reset: VALUE}"])
        raise ValueError(f"unknown kind of edge; {hint}")
    return keyword(written)


def _pair(written: Any) -> Any:
    if isinstance(written, str) and "," not in written:
        return [written, written]
    if not (isinstance(written, list | tuple) and len(written) == 2):
        raise ValueError("must be [LOWER, UPPER], such as [reflect, absorb] or [auto, {reset: 0}]")
    return written


_Word = Literal["auto", "absorb", "reflect"]
WrittenRule = Annotated[
    Annotated[_Word, Tag("word")] | Annotated[Reset, Tag("mapping")],
    Discriminator(lambda rule: "word" if isinstance(rule, str) else "mapping"),
    BeforeValidator(_word_or_reset),
]
_RulePair = Annotated[list[_Word | Reset | None], Field(min_length=2, max_length=2)]
WrittenRules = Annotated[
    list[WrittenRule],
    BeforeValidator(_pair, json_schema_input_type=_RulePair | _Word),
    Field(description="What the lower and the upper edge do: auto, absorb, reflect or {reset: VALUE}."),
]


def written_rule(rule: EdgeRule) -> str | dict[str, float]:
    """A rule as an entry of `boundary`."""
    return (
        {"reset": rule.state}
        if rule.kind == RESET
        else {kind: word for word, kind in _WORDS.items()}[rule.kind]
    )


def may_absorb(model: Model, side: int) -> bool:
    """Whether there is an edge on this side whose rule would end a path that came to it."""
    is_finite = bool(model.moving_edges[side]) or math.isfinite(model.domain[side])
    return is_finite and model.edge_rules[side].kind in (AUTO, ABSORB)


def with_edges(
    model: Model,
    domain: Sequence[float | str] | None,
    boundary: Sequence[str | Reset] | None,
    params: Params,
    horizon: float,
) -> Model:
    """The model within a domain, which cuts its own, and with these rules at the edges."""
    confined = model if domain is None else _within(model, domain, params, horizon)
    confined = replace(confined, edge_rules=_rules(confined, boundary or ("auto", "auto"), horizon))
    _check_start(confined)
    _check_that_walls_stay_apart(confined, horizon)
    if (confined.domain, confined.moving_edges) == (
        model.domain,
        (None, None),
    ) and not confined.has_edge_rules:
        return confined
    return replace(confined, linear=None, fit=None)


def _within(model: Model, domain: Sequence[float | str], params: Params, horizon: float) -> Model:
    edges = [parse_constant(edge, params, ["t"]) for edge in domain]
    start = [float(evaluate(edge, {"t": 0.0})) for edge in edges]
    if len(start) != 2 or not start[0] < start[1]:
        raise FieldError("domain", "must be [low, high] with low below high, such as [0, inf]")
    (lower, low), (upper, high) = (
        _edge(edge, side, model.domain[side], horizon) for side, edge in enumerate(edges)
    )
    if not low < high:
        raise FieldError("domain", f"lies outside {list(model.domain)}, the domain of this type of model")
    return replace(model, domain=(low, high), moving_edges=(lower, upper))


def _edge(edge: Expr, side: int, own: float, horizon: float) -> tuple[Expr | None, float]:
    """The edge if it moves, and how far outward it goes. `own` is the edge of the model's type."""
    inner = min if side else max
    if edge.is_number:
        return None, inner(edge.value, own)
    try:
        finite = as_boundary(edge, horizon)
    except ExpressionError as error:
        raise FieldError(("domain", side), f"this edge {error}") from None
    farthest = extent(finite, horizon)[side]
    if inner(farthest, own) != farthest:
        raise FieldError(("domain", side), f"this edge moves past {own:g}, where this type of model ends")
    return finite, farthest if abs(farthest) < FAR else farthest * math.inf


def _rules(model: Model, boundary: Sequence[str | Reset], horizon: float) -> tuple[EdgeRule, EdgeRule]:
    """An infinite edge is never reached, so a word for it is ignored beside the same word for a finite one."""
    rules = [
        EdgeRule(RESET, rule.reset) if isinstance(rule, Reset) else EdgeRule(_WORDS[rule])
        for rule in boundary
    ]
    edges = model.edges
    is_infinite = [edge.is_number and math.isinf(edge.value) for edge in edges]
    for side, rule in enumerate(list(rules)):
        if is_infinite[side] and rule.kind != AUTO:
            if rule.kind == RESET or is_infinite[1 - side] or rules[1 - side].kind == AUTO:
                raise FieldError(
                    ("boundary", side),
                    f"the {_SIDES[side]} edge is infinite, so no path meets it; "
                    f"give a finite one, as in domain: {('[0, inf]', '[-inf, 1]')[side]}",
                )
            rules[side] = EdgeRule()
        elif rule.kind == RESET:
            low, high = (
                edge.value if edge.is_number else extent(edge, horizon)[1 - other]
                for other, edge in enumerate(edges)
            )
            if not _is_allowed(rule.state, (low, high), rules):
                raise FieldError(
                    ("boundary", side),
                    f"the reset must lie inside the domain at all times, between {low:g} and {high:g}",
                )
    return rules[0], rules[1]


def _is_allowed(state: float, edges: tuple[float, float], rules: Sequence[EdgeRule]) -> bool:
    return edges[0] < state < edges[1] or any(
        state == edge and rule.kind == REFLECT for edge, rule in zip(edges, rules, strict=True)
    )


def _check_start(model: Model) -> None:
    """Whether a path may start on an `auto` edge depends on that edge's class, which is not known here."""
    low, high = (float(evaluate(edge, {"t": 0.0})) for edge in model.edges)
    may_leave = [
        EdgeRule(REFLECT) if rule.kind == AUTO and not moves else rule
        for rule, moves in zip(model.edge_rules, model.moving_edges, strict=True)
    ]
    if not _is_allowed(model.x0, (low, high), may_leave):
        remedy = ", or on an edge that reflects" * (model.has_edge_rules or model.x0 in (low, high))
        start = f"the start, {model.x0:.6g}," if model.fit else "the start"
        raise FieldError(
            "domain" if model.fit else "x0",
            f"{start} must lie strictly inside the domain {[low, high]}{remedy}",
        )


def _check_that_walls_stay_apart(model: Model, horizon: float) -> None:
    if any(model.moving_edges) and all(rule.kind == REFLECT for rule in model.edge_rules):
        width = model.edges[1] - model.edges[0]
        if not (width.value if width.is_number else extent(width, horizon)[0]) > 0:
            raise FieldError(
                "domain", "two reflecting edges meet before the horizon, which leaves a path no room"
            )
