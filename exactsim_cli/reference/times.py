"""Times that cut functions of t into smooth pieces, for quadrature and for time steps."""

from collections.abc import Sequence

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.expressions.in_time import monotone_intervals, parts_in_time, smooth_intervals
from exactsim_cli.expressions.switches import distinct, switch_points
from exactsim_cli.expressions.tree import Expr, evaluate


def smooth_times(functions: Sequence[Expr], fixed: Floats) -> Floats:
    """The `fixed` times, which ascend from 0, and enough between them to make each function a polynomial.

    Sums and products are taken apart first. One that cancels is noise at the level of its terms' rounding,
    and no interval would be short enough to fit that.
    """
    parts, pending = [], parts_in_time(functions)
    while pending:
        node = pending.pop()
        if node.op in ("add", "sub", "mul", "neg", "min", "max") or (
            node.op == "div" and node.args[1].is_number
        ):
            pending += node.args
        elif node.args:
            parts.append(node)
    end = float(fixed[-1])
    times = distinct(switch_points(functions, "t", 0.0, end), fixed)
    return smooth_intervals(list(dict.fromkeys(parts)), end, times.tolist())


def turning_times(function: Expr, end: float) -> Floats:
    """The times at which a function of t turns back, or starts or stops moving."""
    while function.op in ("add", "sub", "mul", "div") and function.args[1].is_number:
        function = function.args[0]
    times = monotone_intervals(function, end)
    first, last = (evaluate(function, {"t": times[:-1] + share * np.diff(times)}) for share in (0.25, 0.75))
    return times[1:-1][np.diff(np.sign(last - first)) != 0]
