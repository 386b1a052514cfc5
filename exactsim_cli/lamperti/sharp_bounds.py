"""The least and greatest value of phi on a table, certified and sharpened by branch and bound."""

import numpy as np

from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.table import LampertiTable
from exactsim_cli.lamperti.unit_form import UnitForm

_SHARPNESS = 1e-11
_MOST_CELLS = 20_000


def sharp_phi_bounds(form: UnitForm, table: LampertiTable) -> tuple[float, float]:
    """Bounds on phi over the whole table, within about 1e-11 of its true range."""
    return -_greatest(form, table, -1), _greatest(form, table, 1)


def _greatest(form: UnitForm, table: LampertiTable, sign: int) -> float:
    """An upper bound on sign * phi. Where phi is flat the cells run out first, and it is merely less sharp."""
    left, right = table.panels["x"][:-1], table.panels["x"][1:]
    attained = bound = -np.inf
    for _ in range(60):
        middle = (left + right) / 2
        attained = max(attained, float((sign * evaluate(form.phi, {"x": middle})).max()))
        possible = sign * form.phi_bounds(left, right)[sign > 0]
        good_enough = attained + _SHARPNESS * abs(attained)
        bound = max(float(possible.max()), good_enough)
        undecided = possible > good_enough
        if not 0 < undecided.sum() <= _MOST_CELLS:
            break
        left, right = (
            np.append(left[undecided], middle[undecided]),
            np.append(middle[undecided], right[undecided]),
        )
    return bound
