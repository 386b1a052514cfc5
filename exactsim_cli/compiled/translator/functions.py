"""Translating whole functions, once for each list of kinds that they are called with.

A function returns a structure: the address of its failure's message or null, and then the parts of its result.
"""

import ast
import functools
import linecache
from collections.abc import Sequence
from types import FunctionType
from typing import NamedTuple

from exactsim_cli.compiled.translator.code import NONE, Code, Module, Value
from exactsim_cli.compiled.translator.flow import Variables, fresh, merge_values
from exactsim_cli.compiled.translator.kinds import BOOL, Kind, TranslationError
from exactsim_cli.compiled.translator.statements import BodyTranslator

# The functions that compiled code may call, each with the manner that its decorator in jit.py asks for.
PARTS: dict[FunctionType, str] = {}


class Definition(NamedTuple):
    """How to call a function that has been translated."""

    name: str
    result: Kind
    can_fail: bool

    @property
    def structure(self) -> str:
        return "{" + ", ".join(["ptr"] * self.can_fail + list(self.result.parts)) + "}"


Definitions = dict[tuple[FunctionType, tuple[Kind, ...]], Definition]


class FunctionTranslator(BodyTranslator):
    """Writes a body together with the functions that it calls."""

    def __init__(self, code: Code, function: FunctionType, variables: Variables, known: Definitions) -> None:
        super().__init__(code, function, variables)
        self._known = known

    def call(self, function: FunctionType, arguments: Sequence[Value]) -> Value:
        code, key = self.code, (function, tuple(argument.kind for argument in arguments))
        if key not in self._known:
            self._known[key] = _define(code.module, *key, self._known)
        callee, listed = self._known[key], ", ".join(part for each in arguments for part in each.typed)
        returned = code.compute(f"call fastcc {callee.structure} {callee.name}({listed})")
        count = callee.can_fail + len(callee.result.parts)
        parts = [
            code.compute(f"extractvalue {callee.structure} {returned}, {index}") for index in range(count)
        ]
        if callee.can_fail:
            failed, code.block = code.branch(code.value(BOOL, f"icmp ne ptr {parts[0]}, null"))
            self.failures.append((str(failed), parts[0]))
        return Value(callee.result, tuple(parts[callee.can_fail :]))


@functools.cache
def _definitions_in(filename: str) -> dict[int, ast.FunctionDef]:
    """The functions of a source file, by the line at which Python says that each starts."""
    tree = ast.parse("".join(linecache.getlines(filename)))
    functions = (node for node in tree.body if isinstance(node, ast.FunctionDef))
    return {(node.decorator_list[0] if node.decorator_list else node).lineno: node for node in functions}


def _define(
    module: Module, function: FunctionType, kinds: tuple[Kind, ...], known: Definitions
) -> Definition:
    if function not in PARTS:
        raise TranslationError(f"{function.__name__} is not marked as compiled")
    source = function.__code__
    tree = _definitions_in(source.co_filename).get(source.co_firstlineno)
    if not (tree and tree.name == function.__name__):
        raise TranslationError(f"{function.__name__} is not at the top level of its file, as that is now")
    if source.co_argcount != len(kinds):
        raise TranslationError(f"{function.__name__} takes {source.co_argcount} arguments, not {len(kinds)}")
    code = Code(module)
    parameters = fresh(code, dict(zip(source.co_varnames, kinds, strict=False)))
    body = FunctionTranslator(code, function, dict(parameters), known)
    body.run([*tree.body, ast.Return(None, lineno=tree.lineno, col_offset=0)])

    result = merge_values(code, body.returns) if body.returns else NONE
    definition = Definition(f"@{function.__name__}.{len(known)}", result.kind, bool(body.failures))
    if body.returns:
        _return(code, definition, ["ptr null"] * definition.can_fail + result.typed)
    for code.block, message in body.failures:
        _return(code, definition, [f"ptr {message}"])
    listed = ", ".join(part for parameter in parameters.values() for part in parameter.typed)
    listed = listed.replace("ptr ", "ptr noalias ") if PARTS[function] == "unaliased" else listed
    module.definitions.append(
        f"define internal fastcc {definition.structure} {definition.name}({listed}) "
        f"nounwind {'alwaysinline' if PARTS[function] == 'inlined' else 'noinline'} {{\n{code}\n}}"
    )
    return definition


def _return(code: Code, definition: Definition, parts: Sequence[str]) -> None:
    structure, filled = definition.structure, "zeroinitializer"
    for index, part in enumerate(parts):
        filled = code.compute(f"insertvalue {structure} {filled}, {part}, {index}")
    code.write(f"ret {structure} {filled}")
