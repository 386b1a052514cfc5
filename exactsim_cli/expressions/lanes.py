"""Running a program on many paths at once. Each operation is a loop that the compiler vectorises."""

import math

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.compiled.jit import compiled
from exactsim_cli.expressions import program as ops
from exactsim_cli.expressions.curve_kernels import curve_value
from exactsim_cli.expressions.program import Program, operate

# Small enough for the registers of a typical program to stay in the first-level cache.
LANES = 256


def lane_registers(program: Program) -> Floats:
    """A program's registers, repeated for each lane."""
    return np.repeat(program.low[:, None], LANES, axis=1)


@compiled
def run_lanes(code: Ints, registers: Floats, curves: Floats, lanes: int) -> None:
    """Evaluate a program in each lane.

    The variables are in the first rows of `registers`, and the result goes to the last.
    """
    first = len(registers) - len(code)
    for step in range(len(code)):
        op, out = code[step, 0], registers[first + step]
        a, b, c = (
            registers[code[step, 1]],
            registers[code[step, 2]],
            registers[code[step, 3] * (op != ops.CURVE)],
        )
        if op == ops.CURVE:
            for i in range(lanes):
                out[i] = out[i - 1] if i and a[i] == a[i - 1] else curve_value(curves, code[step, 3], a[i])
        elif op == ops.ADD:
            for i in range(lanes):
                out[i] = a[i] + b[i]
        elif op == ops.SUB:
            for i in range(lanes):
                out[i] = a[i] - b[i]
        elif op == ops.MUL:
            for i in range(lanes):
                out[i] = a[i] * b[i]
        elif op == ops.DIV:
            for i in range(lanes):
                out[i] = a[i] / b[i]
        elif op == ops.SQRT:
            for i in range(lanes):
                out[i] = math.sqrt(a[i])
        elif op == ops.NEG:
            for i in range(lanes):
                out[i] = -a[i]
        elif op == ops.WHOLE_POWER:
            _raise_lanes(a, b[0], out, lanes)
        else:
            for i in range(lanes):
                out[i] = operate(op, a[i], b[i], c[i])


@compiled
def _raise_lanes(base: Floats, exponent: float, out: Floats, lanes: int) -> None:
    for i in range(lanes):
        out[i] = base[i]
    for _ in range(int(abs(exponent)) - 1):
        for i in range(lanes):
            out[i] *= base[i]
    if exponent < 0:
        for i in range(lanes):
            out[i] = 1 / out[i]
