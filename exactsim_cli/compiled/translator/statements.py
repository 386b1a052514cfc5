"""Translating the statements of a function's body."""

import ast
from collections.abc import Callable, Sequence
from types import FunctionType

from exactsim_cli.compiled.translator import memory, tuples
from exactsim_cli.compiled.translator.arithmetic import cast, choose, combine, compare
from exactsim_cli.compiled.translator.code import NONE, Code, Value, whole
from exactsim_cli.compiled.translator.expressions import ExpressionTranslator
from exactsim_cli.compiled.translator.flow import (
    Flow,
    Variables,
    common_kinds,
    fresh,
    leave,
    merge,
    write_arrivals,
)
from exactsim_cli.compiled.translator.kinds import INT, REAL, UINT, Array, TranslationError
from exactsim_cli.errors import RunError


class BodyTranslator(ExpressionTranslator):
    """Writes a body, and leaves open the blocks in which it returns a value or fails with a message."""

    def __init__(self, code: Code, function: FunctionType, variables: Variables) -> None:
        super().__init__(code, function, variables)
        self.returns: list[tuple[str, Value]] = []
        self.failures: list[tuple[str, str]] = []
        self._breaks: list[Flow] = []
        self._continues: list[Flow] = []

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            try:
                if self.code.block:
                    self._statement(statement)
            except TranslationError as error:
                error.add_note(f"at {self.function.__code__.co_filename}:{statement.lineno}")
                raise

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(expression):
                self.value(expression)
            case ast.Assign(targets, expression):
                value = self.value(expression)
                for target in targets:
                    self._assign(target, value)
            case ast.AugAssign(target, op, expression):
                self._assign(target, combine(self.code, type(op), self.value(target), self.value(expression)))
            case ast.If(test, if_so, if_not):
                before, ends, blocks = self.variables, [], self.code.branch(self.truth(test))
                for self.code.block, body in zip(blocks, (if_so, if_not), strict=True):
                    self.variables = dict(before)
                    self.run(body)
                    ends += self._leave()
                self.variables = merge(self.code, ends)
            case ast.While(test, body, []):
                self._loop(node, lambda: self.truth(test), lambda: self.run(body))
            case ast.For(orelse=[]):
                self._for(node)
            case ast.Break():
                self._breaks += self._leave()
            case ast.Continue():
                self._continues += self._leave()
            case ast.Return(expression):
                value = self.value(expression) if expression else NONE
                self.returns.append((self._leave()[0].block, value))
            case ast.Raise(ast.Call(error, [message])) if self.static(error) is RunError:
                text = self.code.module.constant(self.static(message).encode() + b"\0")
                self.failures.append((self._leave()[0].block, text))
            case _:
                raise TranslationError(f"this {type(node).__name__} statement is not supported")

    def _leave(self) -> list[Flow]:
        """Stop writing to the current block, if there is one, and hand it over."""
        block, self.code.block = self.code.block, None
        return [Flow(block, self.variables)] if block else []

    def _assign(self, target: ast.expr, value: Value) -> None:
        code = self.code
        match target:
            case ast.Name(name):
                self.variables[name] = value
            case ast.Tuple(targets):
                if (layout := tuples.tuple_kind(value)) and len(layout.items) != len(targets):
                    raise TranslationError(f"{len(layout.items)} values for {len(targets)} targets")
                values = [self._element(value, whole(index)) for index in range(len(targets))]
                for each, element in zip(targets, values, strict=True):
                    self._assign(each, element)
            case ast.Attribute(record, name):
                memory.write(code, memory.field_place(code, self.value(record), name), value)
            case ast.Subscript(array, index):
                memory.write(code, self.place(self.value(array), index), value)
            case _:
                raise TranslationError(f"{ast.unparse(target)} cannot be assigned to")

    def _element(self, sequence: Value, index: Value) -> Value:
        if isinstance(sequence.kind, Array):
            return memory.read(self.code, memory.indexed(self.code, memory.place_of(sequence), [index]))
        return tuples.item_by(self.code, sequence, index)

    def _for(self, node: ast.For) -> None:
        call = node.iter if isinstance(node.iter, ast.Call) else None
        callee = self.static(call.func) if call else None
        if call and callee is range:
            self._count(node, [self.value(argument) for argument in call.args], lambda count: count)
            return
        sequence = self.value(call.args[0] if call and callee is enumerate else node.iter)

        def element(count: Value) -> Value:
            each = self._element(sequence, cast(self.code, count, UINT))
            return tuples.packed([count, each]) if callee is enumerate else each

        if layout := tuples.tuple_kind(sequence):
            self._unroll(node, len(layout.items), element)
        else:
            self._count(node, [memory.place_of(sequence).lengths[0]], element)

    def _unroll(self, node: ast.For, length: int, element: Callable[[Value], Value]) -> None:
        """A loop over a tuple is written out, so that a loop around it can still run in vector registers."""
        outer, self._breaks = (self._breaks, self._continues), []
        for index in range(length):
            if self.code.block:
                self._continues = []
                self._assign(node.target, element(whole(index)))
                self.run(node.body)
                self.variables = merge(self.code, self._continues + self._leave())
        self.variables = merge(self.code, self._breaks + self._leave())
        self._breaks, self._continues = outer

    def _count(self, node: ast.For, arguments: list[Value], element: Callable[[Value], Value]) -> None:
        """A loop over the range with these arguments, whose target takes the element at each count."""
        if any(argument.kind == REAL for argument in arguments):
            raise TranslationError("a range needs whole numbers")
        code, counter = self.code, f"count at line {node.lineno}"
        kind = UINT if all(argument.kind == UINT for argument in arguments) else INT
        ends = [whole(0), *arguments] if len(arguments) == 1 else arguments
        self.variables[counter], stop, step = (cast(code, each, kind) for each in [*ends, whole(1)][:3])

        def goes_on() -> Value:
            count = self.variables[counter]
            rising, falling = compare(code, ast.Lt, count, stop), compare(code, ast.Gt, count, stop)
            return choose(code, compare(code, ast.Gt, step, whole(0)), rising, falling)

        def body() -> None:
            count = self.variables[counter]
            self.variables[counter] = combine(code, ast.Add, count, step)
            self._assign(node.target, element(count))
            self.run(node.body)

        self._loop(node, goes_on, body, counter)

    def _loop(
        self, node: ast.stmt, test: Callable[[], Value], body: Callable[[], None], counter: str = ""
    ) -> None:
        """A variable that the body widens, as from 0 to a real, is widened beforehand, and the loop written again."""
        code, outer, (entry,) = self.code, (self._breaks, self._continues), self._leave()
        assigned = {counter} | {
            each.id
            for each in ast.walk(node)
            if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
        }
        kinds = {name: value.kind for name, value in entry.variables.items() if name in assigned}
        blocks, returns, failures = dict(code.blocks), len(self.returns), len(self.failures)
        while True:
            code.block = head = code.new_block()
            carried = fresh(code, kinds)
            self.variables = {
                name: value for name, value in entry.variables.items() if name not in assigned
            } | carried
            code.block, done = code.branch(test())
            self._breaks, self._continues = [Flow(done, dict(self.variables))] if done else [], []
            if code.block:
                body()
            self.variables = merge(code, self._continues + self._leave())
            again = self._leave()
            if (wider := common_kinds([carried, *(flow.variables for flow in again)])) == kinds:
                break
            kinds, code.blocks = wider, dict(blocks)
            del self.returns[returns:], self.failures[failures:]
        arrivals = [leave(code, flow, kinds, head) for flow in [entry, *again]]
        write_arrivals(code, head, arrivals, carried)
        self.variables = merge(code, self._breaks)
        self._breaks, self._continues = outer
