"""Where paths of control meet, and a variable takes its value from the one that was followed."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from exactsim_cli.compiled.translator.code import Code, Value
from exactsim_cli.compiled.translator.kinds import Kind, TranslationError
from exactsim_cli.compiled.translator.tuples import widened, widest

Variables = dict[str, Value]


class Flow(NamedTuple):
    """A block that has not been ended yet, and the variables there."""

    block: str
    variables: Variables


def leave(code: Code, flow: Flow, kinds: dict[str, Kind], target: str) -> Flow:
    """End a flow with a jump. Returns it with just these variables, as these kinds."""
    code.block = flow.block
    variables = {name: widened(code, flow.variables[name], kind) for name, kind in kinds.items()}
    code.write(f"br label {target}")
    return Flow(flow.block, variables)


def write_arrivals(code: Code, block: str, arrivals: Sequence[Flow], variables: Variables) -> None:
    """Begin a block by giving each of these variables the value with which control arrived."""
    for name, value in variables.items():
        for index, (kind, register) in enumerate(zip(value.kind.parts, value.parts, strict=True)):
            sources = ", ".join(f"[{flow.variables[name].parts[index]}, {flow.block}]" for flow in arrivals)
            code.blocks[block].insert(0, f"{register} = phi {kind} {sources}")


def fresh(code: Code, kinds: dict[str, Kind]) -> Variables:
    """New registers for variables of these kinds."""
    return {name: Value(kind, tuple(code.new_name() for _ in kind.parts)) for name, kind in kinds.items()}


def common_kinds(scopes: Sequence[Variables]) -> dict[str, Kind]:
    """The kind of each variable over all the scopes. One is left out unless all have it, with a kind in common."""
    kinds = {}
    for name in scopes[0]:
        with contextlib.suppress(KeyError, TranslationError):
            kinds[name] = widest([scope[name] for scope in scopes])
    return kinds


def merge(code: Code, flows: Sequence[Flow]) -> Variables:
    """Go on where the flows meet, with the variables that they have in common."""
    if len(flows) <= 1:
        code.block, variables = flows[0] if flows else (None, {})
        return dict(variables)
    first, *others = (flow.variables for flow in flows)
    same = {name: value for name, value in first.items() if all(other.get(name) is value for other in others)}
    kinds = common_kinds([{name: value for name, value in first.items() if name not in same}, *others])
    block, differing = code.new_block(), fresh(code, kinds)
    write_arrivals(code, block, [leave(code, flow, kinds, block) for flow in flows], differing)
    code.block = block
    return same | differing


def merge_values(code: Code, outcomes: Sequence[tuple[str, Value]]) -> Value:
    """The value of an expression that ends in one of several blocks."""
    widest([value for _, value in outcomes])
    return merge(code, [Flow(block, {"": value}) for block, value in outcomes])[""]
