"""The true value of a derivative, from differences of reference values, extrapolated to a bump of 0."""

from dataclasses import replace

from exactsim_cli.algorithms.choice import check_model
from exactsim_cli.errors import InputError
from exactsim_cli.reference.lookup import Missing, Value, reference_value
from exactsim_cli.reference.results import CLOSED_FORM
from exactsim_cli.sensitivities.plan import Derivative
from exactsim_cli.sensitivities.stencils import Stencil, stencil_for
from exactsim_cli.sensitivities.variants import Shifts

# By the order: the first bump as a share of the key's scale, and how far a sampler's coefficients may be off.
_FIRST_BUMP, _PRECISION = {1: 0.04, 2: 0.1}, {1: 1e-9, 2: 1e-6}
# The bump is halved until this much is left of its error. A numerical solution is too slow to go further.
_MOST_HALVINGS, _ENOUGH_IF_NUMERICAL, _NOT_SETTLED = 4, 1e-4, 0.01


def true_derivative(derivative: Derivative) -> Value | Missing:
    """By Richardson's method: a difference's error is proportional to the square of its bump."""

    def is_valid(shifts: Shifts) -> bool:
        try:
            for factor in derivative.variants.at(shifts).problem.factors.values():
                check_model(factor)
        except InputError:
            return False
        return True

    order = len(derivative.keys)
    stencil = stencil_for(
        derivative.keys, [_FIRST_BUMP[order] * scale for scale in derivative.scales], is_valid
    )
    if stencil is None:
        return Missing("the key cannot be bumped")
    if isinstance(coarse := true_difference(derivative, stencil), Missing):
        return coarse
    best = None
    for _ in range(_MOST_HALVINGS):
        if isinstance(fine := true_difference(derivative, stencil := stencil.halved()), Missing):
            return best or fine
        value, noise = fine.value + (fine.value - coarse.value) / 3, (4 * fine.error + coarse.error) / 3
        left = abs(value - (best or fine).value)
        best, coarse = replace(fine, value=value, error=noise + left + _PRECISION[order] * abs(value)), fine
        if left <= 2**order * noise or (
            fine.source != CLOSED_FORM and left <= _ENOUGH_IF_NUMERICAL * abs(value)
        ):
            break
    else:
        if left > _NOT_SETTLED * abs(value):
            return Missing("differences of the references do not settle, so the derivative may not exist")
    assert best is not None
    return best


def true_difference(derivative: Derivative, stencil: Stencil) -> Value | Missing:
    """The mean of the differences on this stencil. A given reference is one number, and so of no use here."""
    total = Value(0.0, 0.0, CLOSED_FORM)
    for shifts, weight in stencil.weights().items():
        problem = derivative.variants.at(shifts).problem
        value = reference_value(
            problem, replace(problem.estimates[derivative.estimate], given_reference=None)
        )
        if isinstance(value, Missing):
            return value
        total += value * Value(weight, 4e-16 * abs(weight), CLOSED_FORM)
    return total
