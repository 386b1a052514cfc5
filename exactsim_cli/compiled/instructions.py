"""Two machine instructions that the compiler would not choose by itself. Only compiled code may call these."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _select(typing_context: Any, condition: Any, if_so: Any, if_not: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate


def _multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = ir.DoubleType()
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [real], ir.FunctionType(real, [real] * 3)),
            arguments,
        )

    return types.float64(types.float64, types.float64, types.float64), generate


# The first whole number if the condition holds, and else the second. In a loop, a plain choice becomes a branch.
select = cast(Callable[[Any, int, int], int], intrinsic(_select))
# a * b + c, in one instruction where the processor has it.
multiply_add = cast(Callable[[float, float, float], float], intrinsic(_multiply_add))
