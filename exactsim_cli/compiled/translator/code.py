"""LLVM's assembly language as it is being written: values, blocks, functions and the module that holds them."""

import itertools
import struct
from dataclasses import dataclass, field
from typing import NamedTuple

from exactsim_cli.compiled.translator.kinds import BOOL, INT, REAL, Kind, Number, Static


class Value(NamedTuple):
    """For each part of its kind, a register or a literal."""

    kind: Kind
    parts: tuple[str, ...]

    def __str__(self) -> str:
        return self.parts[0]

    @property
    def typed(self) -> list[str]:
        """The parts as the arguments of a call."""
        return [f"{kind} {part}" for kind, part in zip(self.kind.parts, self.parts, strict=True)]

    @property
    def known(self) -> int | None:
        """Its value, if it is a whole number or a truth that is known while compiling."""
        is_whole = isinstance(self.kind, Number) and self.kind != REAL
        return int(self.parts[0]) if is_whole and not self.parts[0].startswith("%") else None


NONE = Value(Static(None), ())


def literal(kind: Number, number: float) -> Value:
    """A double is written as its bits, so that nothing is rounded."""
    return Value(kind, ("0x" + struct.pack(">d", number).hex() if kind == REAL else str(int(number)),))


def whole(number: int) -> Value:
    return literal(INT, number)


TRUE, FALSE = literal(BOOL, True), literal(BOOL, False)


@dataclass
class Module:
    """The definitions of one kernel and of all that it calls."""

    definitions: list[str] = field(default_factory=list)
    declarations: dict[str, str] = field(default_factory=dict)
    _constants: dict[bytes, str] = field(default_factory=dict)

    def constant(self, content: bytes) -> str:
        """The address of these bytes."""
        if content not in self._constants:
            name = self._constants[content] = f"@constant{len(self._constants)}"
            escaped = "\\" + content.hex("\\")
            self.definitions.append(f'{name} = private constant [{len(content)} x i8] c"{escaped}", align 8')
        return self._constants[content]

    def __str__(self) -> str:
        return "\n".join([*self.declarations.values(), *self.definitions])


class Code:
    """The body of one function. Instructions go to the end of `block`, which is None where control cannot be."""

    def __init__(self, module: Module) -> None:
        self.module, self.blocks, self._names = module, dict[str, list[str]](), itertools.count()
        self.block: str | None = self.new_block()

    def new_name(self) -> str:
        return f"%v{next(self._names)}"

    def new_block(self) -> str:
        name = self.new_name()
        self.blocks[name] = []
        return name

    def write(self, instruction: str) -> None:
        assert self.block
        self.blocks[self.block].append(instruction)

    def compute(self, instruction: str) -> str:
        """Write an instruction, and return the register of its result."""
        name = self.new_name()
        self.write(f"{name} = {instruction}")
        return name

    def value(self, kind: Kind, instruction: str) -> Value:
        return Value(kind, (self.compute(instruction),))

    def call_external(self, name: str, result: Number, *arguments: Value, attributes: str = "") -> Value:
        """Call one of LLVM's intrinsics, or a function of the C library."""
        kinds = ", ".join(argument.kind.parts[0] for argument in arguments)
        self.module.declarations[name] = f"declare {result.parts[0]} @{name}({kinds}) {attributes}"
        listed = ", ".join(argument.typed[0] for argument in arguments)
        return self.value(result, f"call {result.parts[0]} @{name}({listed})")

    def branch(self, condition: Value) -> tuple[str | None, str | None]:
        """End the block. Returns those in which the condition is true and false, or None if it cannot be."""
        if condition.known is not None:
            return (self.block, None) if condition.known else (None, self.block)
        if_so, if_not = self.new_block(), self.new_block()
        self.write(f"br i1 {condition}, label {if_so}, label {if_not}")
        return if_so, if_not

    def __str__(self) -> str:
        return "\n".join(f"{name[1:]}:\n  " + "\n  ".join(lines) for name, lines in self.blocks.items())
