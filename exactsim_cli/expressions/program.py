"""Expressions as data for compiled kernels, so that a new model compiles nothing and no code is generated."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled, inlined
from exactsim_cli.expressions.curve_kernels import curve_value
from exactsim_cli.expressions.tree import OPERATIONS, Expr, variable, walk

# The variables live in the first registers, in this order. The last two are a scheme's step length and noise.
VARIABLES = ("x", "t", "jumps", "jump_total", "z", "dt", "dW")
X_SLOT, T_SLOT, JUMPS_SLOT, JUMP_TOTAL_SLOT, Z_SLOT, STEP_SLOT, NOISE_SLOT = range(len(VARIABLES))

_OPCODES = (*OPERATIONS, "whole_power", "copy", "curve")
(ADD, SUB, MUL, DIV, POW, NEG, LT, LE, EQ, WHERE, MIN, MAX, ABS, EXP, LOG, SQRT, SIN, COS, TAN, SINH, COSH,
 TANH, ATAN, SPIKE, WHOLE_POWER, COPY, CURVE) = range(len(_OPCODES))  # fmt: skip
_LARGEST_WHOLE_POWER = 8


class Program(NamedTuple):
    """An expression as a list of instructions that a kernel can run.

    Row i of `code` is (opcode, three operand registers) and fills register len(low) - len(code) + i.
    Points use the `low` registers and intervals use both. The result is in the last register.
    Evaluation writes to the registers, so each thread needs a `private_copy`.
    """

    code: Ints
    low: Floats
    high: Floats
    curves: Floats  # each `Curve.packed`, at the place that its instruction has as its third operand


def compile_program(root: Expr) -> Program:
    """The program for an expression in VARIABLES, with its parameters bound."""
    return compile_together([root])[0]


def compile_together(roots: Sequence[Expr]) -> tuple[Program, Ints]:
    """One program that computes all these expressions, and the register in which it leaves each."""
    nodes = walk(*roots)
    leaves = [variable(name) for name in VARIABLES] + [node for node in nodes if node.is_number]
    steps = [node for node in nodes if node.args]
    register = {node: index for index, node in enumerate(leaves + steps)}
    code = [[_opcode(node), *[register[arg] for arg in node.args], 0, 0][:4] for node in steps]
    packed = {node.curve: node.curve.packed() for node in steps if node.curve}
    places = dict(zip(packed, np.cumsum([0, *map(len, packed.values())]), strict=False))
    for row, node in zip(code, steps, strict=True):
        row[3] = int(places[node.curve]) if node.curve else row[3]
    values = np.array([node.value for node in leaves] + [0.0] * max(len(steps), 1))
    program = Program(
        np.array(code or [[COPY, register[roots[0]] if roots else 0, 0, 0]], dtype=np.int64),
        values,
        values.copy(),
        np.concatenate([np.empty(0), *packed.values()]),
    )
    return program, np.array([register[root] for root in roots], np.int64)


def private_copy(program: Program) -> Program:
    """A copy that one thread may use."""
    return program._replace(low=program.low.copy(), high=program.high.copy())


def _opcode(node: Expr) -> int:
    exponent = node.args[-1]
    whole = exponent.is_number and exponent.value.is_integer() and abs(exponent.value) <= _LARGEST_WHOLE_POWER
    return WHOLE_POWER if node.op == "pow" and whole else _OPCODES.index(node.op)


@inlined
def is_zero(program: Program) -> bool:
    """Whether it is the constant 0."""
    source = program.code[0, 1]
    return program.code[-1, 0] == COPY and source >= len(VARIABLES) and program.low[source] == 0


@inlined
def whole_power(base: float, exponent: float) -> float:
    result = base
    for _ in range(int(abs(exponent)) - 1):
        result *= base
    return result if exponent > 0 else 1 / result


@compiled
def operate(op: int, a: float, b: float, c: float) -> float:
    """One operation on numbers, with the same meaning as in OPERATIONS."""
    if op == ADD:
        return a + b
    if op == SUB:
        return a - b
    if op == MUL:
        return a * b
    if op == DIV:
        return a / b
    if op == WHOLE_POWER:
        return whole_power(a, b)
    if op == POW:
        return a**b
    if op == SPIKE:
        return 0.0
    if math.isnan(a):
        return a
    if op == WHERE:
        return b if a != 0 else c
    if LT <= op <= MAX:
        return b if math.isnan(b) else _compare(op, a, b)
    return _function(op, a)


@inlined
def _compare(op: int, a: float, b: float) -> float:
    if op == MIN:
        return min(a, b)
    if op == MAX:
        return max(a, b)
    return 1.0 if (op != EQ and a < b) or (op != LT and a == b) else 0.0


@inlined
def _function(op: int, a: float) -> float:
    if op == NEG:
        return -a
    if op == ABS:
        return abs(a)
    if op == EXP:
        return math.exp(a)
    if op == LOG:
        return math.log(a)
    if op == SQRT:
        return math.sqrt(a)
    if op == SIN:
        return math.sin(a)
    if op == COS:
        return math.cos(a)
    if op == TAN:
        return math.tan(a)
    if op == SINH:
        return math.sinh(a)
    if op == COSH:
        return math.cosh(a)
    if op == TANH:
        return math.tanh(a)
    return math.atan(a) if op == ATAN else a


@compiled
def value_at(program: Program, x: float) -> float:
    """The program's value at x, with the other variables as they were last set in `program.low`."""
    code, registers = program.code, program.low
    registers[X_SLOT] = x
    first = len(registers) - len(code)
    for i in range(len(code)):
        op, a = code[i, 0], registers[code[i, 1]]
        if op == CURVE:
            registers[first + i] = curve_value(program.curves, code[i, 3], a)
        else:
            registers[first + i] = operate(op, a, registers[code[i, 2]], registers[code[i, 3]])
    return registers[-1]
