"""Translating expressions. Names that are not local are read once, while compiling, and become constants."""

import ast
import builtins
import functools
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from exactsim_cli.compiled.translator import memory, tuples
from exactsim_cli.compiled.translator.arithmetic import cast, combine, compare, negate
from exactsim_cli.compiled.translator.code import FALSE, TRUE, Code, Value, literal
from exactsim_cli.compiled.translator.flow import Variables, merge_values
from exactsim_cli.compiled.translator.kinds import BOOL, Array, Static, TranslationError, number_kind
from exactsim_cli.compiled.translator.library import LIBRARY


class ExpressionTranslator:
    """Writes the code for the expressions of one function, and returns their values."""

    def __init__(self, code: Code, function: FunctionType, variables: Variables) -> None:
        self.code, self.function, self.variables = code, function, variables

    def call(self, function: FunctionType, arguments: Sequence[Value]) -> Value:
        """Call another compiled function."""
        raise NotImplementedError

    def value(self, node: ast.expr) -> Value:
        code = self.code
        match node:
            case ast.Constant(thing):
                return self._constant(thing)
            case ast.Name(name):
                return self._named(name)
            case ast.Tuple(elements):
                return tuples.packed(self._values(elements))
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, index):
                return self._subscript(self.value(owner), index)
            case ast.BinOp(left, op, right):
                return combine(code, type(op), self.value(left), self.value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return negate(code, self.value(operand))
            case ast.UnaryOp(ast.Not(), operand):
                return self._opposite(self.truth(operand))
            case ast.BoolOp(op, operands):
                return self._first_that_decides(
                    op, [functools.partial(self.value, each) for each in operands]
                )
            case ast.Compare():
                return self._comparison(node)
            case ast.IfExp(test, if_so, if_not):
                outcomes, blocks = [], code.branch(self.truth(test))
                for code.block, branch in zip(blocks, (if_so, if_not), strict=True):
                    outcomes += [self._outcome(self.value(branch))] if code.block else []
                return merge_values(code, outcomes)
            case ast.Call(callee, arguments, []):
                return self._called(self.static(callee), self._values(arguments))
        raise TranslationError(f"{ast.unparse(node)} is not supported")

    def truth(self, node: ast.expr) -> Value:
        """The value of a condition."""
        if isinstance(node, ast.BoolOp):
            return self._first_that_decides(
                node.op, [functools.partial(self.truth, each) for each in node.values]
            )
        return cast(self.code, self.value(node), BOOL)

    def static(self, node: ast.expr) -> Any:
        """The Python object that an expression names."""
        if not isinstance(kind := self.value(node).kind, Static):
            raise TranslationError(f"{ast.unparse(node)} must be known while compiling")
        return kind.thing

    def place(self, array: Value, index: ast.expr) -> memory.Place:
        """The memory that array[index] names."""
        indices: list[Value | memory.Slice] = []
        for each in index.elts if isinstance(index, ast.Tuple) else [index]:
            if isinstance(each, ast.Slice):
                indices.append(self._slice(each))
            else:
                value = self.value(each)
                indices += tuples.items(self.code, value) if tuples.tuple_kind(value) else [value]
        return memory.indexed(self.code, memory.place_of(array), indices)

    def _values(self, nodes: Sequence[ast.expr]) -> list[Value]:
        return [self.value(node) for node in nodes]

    def _slice(self, node: ast.Slice) -> memory.Slice:
        if node.step:
            raise TranslationError("a slice cannot have a step")
        return memory.Slice(*(self.value(end) if end else None for end in (node.lower, node.upper)))

    def _constant(self, thing: Any) -> Value:
        if kind := number_kind(type(thing)):
            return literal(kind, thing)
        if isinstance(thing, tuple):
            return tuples.packed(list(map(self._constant, thing)), getattr(thing, "_fields", ()))
        if isinstance(thing, np.ndarray):
            address = self.code.module.constant(thing.tobytes())
            return memory.read(self.code, memory.fixed_place(address, thing.dtype, thing.shape))
        return Value(Static(thing), ())

    def _named(self, name: str) -> Value:
        if name in self.variables:
            return self.variables[name]
        if name in self.function.__code__.co_varnames:
            raise TranslationError(f"{name} may be unset here, or have kinds that do not go together")
        if name not in self.function.__globals__ and not hasattr(builtins, name):
            raise TranslationError(f"{name} is not defined")
        return self._constant(self.function.__globals__.get(name, getattr(builtins, name, None)))

    def _attribute(self, owner: Value, name: str) -> Value:
        if isinstance(owner.kind, Static):
            return self._constant(getattr(owner.kind.thing, name))
        if (layout := tuples.tuple_kind(owner)) and name in layout.fields:
            return tuples.item(self.code, owner, layout.fields.index(name))
        if isinstance(owner.kind, Array) and name == "shape":
            return tuples.packed(memory.place_of(owner).lengths)
        return memory.read(self.code, memory.field_place(self.code, owner, name))

    def _subscript(self, owner: Value, index: ast.expr) -> Value:
        if tuples.tuple_kind(owner):
            return tuples.item_by(self.code, owner, self.value(index))
        return memory.read(self.code, self.place(owner, index))

    def _called(self, callee: Any, arguments: list[Value]) -> Value:
        if callee in LIBRARY:
            return LIBRARY[callee](self.code, *arguments)
        if isinstance(callee, FunctionType):
            return self.call(callee, arguments)
        if len(fields := getattr(callee, "_fields", ())) != len(arguments) or not fields:
            raise TranslationError(f"{callee} cannot be called with {len(arguments)} arguments")
        return tuples.packed(arguments, fields)

    def _opposite(self, truth: Value) -> Value:
        if truth.known is not None:
            return FALSE if truth.known else TRUE
        return combine(self.code, ast.BitXor, truth, TRUE)

    def _outcome(self, value: Value) -> tuple[str, Value]:
        assert self.code.block
        return self.code.block, value

    def _first_that_decides(self, op: ast.boolop, operands: Sequence[Callable[[], Value]]) -> Value:
        """`and` or `or`: the later operands are not evaluated once one has decided."""
        code, outcomes = self.code, []
        for operand in operands[:-1]:
            value = operand()
            if_so, if_not = code.branch(cast(code, value, BOOL))
            decided, code.block = (if_so, if_not) if isinstance(op, ast.Or) else (if_not, if_so)
            outcomes += [(decided, value)] if decided else []
            if not code.block:
                return merge_values(code, outcomes)
        return merge_values(code, [*outcomes, self._outcome(operands[-1]())])

    def _comparison(self, node: ast.Compare) -> Value:
        operands = [self.value(node.left)]

        def link(op: ast.cmpop, right: ast.expr) -> Value:
            operands.append(self.value(right))
            a, b = operands[-2:]
            if isinstance(op, ast.Is | ast.IsNot) and isinstance(b.kind, Static):
                return TRUE if (a.kind == b.kind) == isinstance(op, ast.Is) else FALSE
            if isinstance(op, ast.In):
                matches = [compare(self.code, ast.Eq, a, each) for each in tuples.items(self.code, b)]
                return functools.reduce(functools.partial(combine, self.code, ast.BitOr), matches)
            return compare(self.code, type(op), a, b)

        links = zip(node.ops, node.comparators, strict=True)
        return self._first_that_decides(ast.And(), [functools.partial(link, *each) for each in links])
