"""Means under OU, GBM or CIR with jumps at a constant rate that take x to a(z) x + b(z).

If no path is absorbed, the mean m obeys m' = drift(m) + rate * ((E a - 1) m + E b), whatever the volatility.
"""

import math

import numpy as np

from exactsim_cli.expressions.calculus import derivative, is_affine_in
from exactsim_cli.expressions.tree import Expr, evaluate, substitute, variables
from exactsim_cli.models.model import Jumps, Model
from exactsim_cli.reference.marks import MarkLaw, mark_law
from exactsim_cli.reference.mean_path import MeanPath, known_law
from exactsim_cli.reference.pde.boundaries import may_absorb
from exactsim_cli.reference.quadrature import Mean


def _factor_and_shift(jumps: Jumps) -> tuple[Expr, Expr] | None:
    landing = jumps.landing
    if not variables(landing) <= {"x", "z"} or not is_affine_in(landing, ["x"]):
        return None
    return derivative(landing), substitute(landing, {"x": 0})


def _is_positive(function: Expr, mark: MarkLaw, or_zero: bool = False) -> bool:
    """Whether that holds for every mark, including those too rare for a quadrature rule."""
    if function.op == "exp":
        return True
    if function.op in ("add", "mul", "div") and all(
        _is_positive(arg, mark, or_zero) for arg in function.args
    ):
        return True
    if function.args and not mark.corners:
        return False
    values = evaluate(function, {"z": np.append(mark.rule(8)[0], mark.corners)})
    is_sure = function.is_number or bool(mark.corners) or not mark.is_signed
    return is_sure and bool(np.all(values >= 0 if or_zero else values > 0))


def is_never_absorbed(model: Model) -> bool:
    """Whether the form of the model shows that neither the diffusion nor a jump can end on an edge."""
    if not any(may_absorb(model, side) for side in (0, 1)):
        return True
    law = known_law(model)
    if law is None or model.jumps is None or (parts := _factor_and_shift(model.jumps)) is None:
        return False
    path, mark = MeanPath.of(law, model.x0), mark_law(model.jumps.mark)
    diffusion_stays = path.elasticity == 1 or path.inflow > 0 or (path.sigma == 0 and model.x0 > 0)
    return diffusion_stays and _is_positive(parts[0], mark) and _is_positive(parts[1], mark, or_zero=True)


def affine_means(model: Model, time: float) -> dict[str, Mean] | None:
    """The means of x, jumps and jump_total at `time`, if the model is of this kind."""
    law, jumps = known_law(model), model.jumps
    if law is None or jumps is None or not jumps.intensity.is_number or not is_never_absorbed(model):
        return None
    parts, rate = _factor_and_shift(jumps), jumps.intensity.value
    if parts is None or not rate >= 0:
        return None
    gain, shift = (_over_marks(part, mark_law(jumps.mark)) for part in (parts[0] - 1, parts[1]))
    between = MeanPath.of(law, model.x0)

    def means(gain: float, shift: float) -> np.ndarray:
        speed = between.speed + rate * (gain * model.x0 + shift)
        path = MeanPath(model.x0, between.inflow + rate * shift, speed, between.decay - rate * gain)
        return np.array([path.at(time), rate * time, rate * (gain * path.integral(time) + shift * time)])

    values = means(gain.value, shift.value)
    errors = np.abs(means(gain.value + gain.error, shift.value) - values) + 1e-13 * np.abs(values)
    errors += np.abs(means(gain.value, shift.value + shift.error) - values)
    if not np.all(
        errors <= 1e-6 * np.abs(values) + 1e-6 * rate * time * (shift.size + gain.size * abs(model.x0))
    ):
        return None
    return {
        name: Mean(float(values[k]), float(errors[k])) for k, name in enumerate(("x", "jumps", "jump_total"))
    }


def _over_marks(function: Expr, mark: MarkLaw) -> Mean:
    """The mean over the mark. Its error compares two rules, and allows for what lies past their range."""
    fine, coarse = (evaluate(function, {"z": marks}) * chances for marks, chances in map(mark.rule, (24, 16)))
    size = float(np.abs(fine).sum())
    outermost = np.abs(fine.reshape(-1, 24)[[0, -1]]).sum(axis=1) * mark.truncated
    error = abs(float(fine.sum() - coarse.sum())) + float(outermost.sum()) + 1e-14 * size
    return Mean(float(fine.sum()), error if math.isfinite(error) else math.inf, size=size)
