"""x, A and phi at the Chebyshev points of each cell, from integrals over x alone.

Nothing is differentiated numerically. With rho = 1 / sigma and beta = mu / sigma - sigma' / 2 on the clock v,

    y = integral of rho dx,            alpha = beta + integral of drho/dv dx,
    A = integral of alpha rho dx,      dalpha/dy = (drho/dv + dbeta/dx) / rho,

and dA/dv at a fixed y is the integral of d(alpha rho)/dv dx, less alpha dF/dv.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import POINTS, TERMS, integral_of, points_on, series_of
from exactsim_cli.expressions.intervals import box_bounds
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.lamperti.in_time.form import ClockedForm
from exactsim_cli.lamperti.table import running_sum

STATE, POTENTIAL, PHI, POSITION = range(4)
# A formula that loses more digits than this is not trusted, and its table grows until it is refused.
_MOST_BLUR = 1e-3


@dataclass(frozen=True)
class SurfaceFit:
    """Arrays over [slab, time point, panel], and then over the points or the Chebyshev terms of a panel."""

    nodes: Floats  # y at the ends of the panels
    series: (
        Floats  # [..., STATE | POTENTIAL | PHI | POSITION, term]; STATE and POSITION are shares from -1 to 1
    )
    alpha: Floats
    alpha_slope: Floats
    rho: Floats
    phi_scale: Floats  # the size of the terms that phi is the sum of
    blur: Floats  # [panel]: the relative rounding error of the formulas, which no splitting can cure
    is_invertible: Bools  # [panel]: whether y is close enough to linear in x
    is_flat: bool


def fit_surface(
    form: ClockedForm, times: Floats, x_nodes: Floats, motion: tuple[Floats, Floats, Floats] | None = None
) -> SurfaceFit:
    """The fit on the panels between `x_nodes`, of which x0 is one, at `times`, an array [slab, time point].

    `motion` is that of a frame at those times.
    """
    where = {"t": times[:, :, None, None], "x": points_on(x_nodes)}
    rho, beta = evaluate(form.rho, where), evaluate(form.beta, where)
    for name, is_valid in (
        ("volatility is not positive", (rho > 0) & (rho < np.inf)),
        ("drift is not finite", np.isfinite(beta)),
    ):
        if not is_valid.all():
            slab, point, *place = np.argwhere(~is_valid)[0]
            raise InputError(
                f"the {name} at t = {times[slab, point]:.6g} and x = {where['x'][tuple(place)]:.8g}"
            )
    within, lengths = integral_of(rho, x_nodes)
    is_flat = bool((np.abs(rho / rho[:, :1] - 1) < 1e-14).all())
    start = int(np.searchsorted(x_nodes, form.model.x0))
    # Measuring from an end that is close to an edge lets positions there keep their digits.
    first = lengths[0, 0]
    origin = min((first[0], 0), (first[-1], len(first)), (1e-3 * first[min(start, len(first) - 1)], start))[1]

    def integral(values: Floats, anchor: int) -> Floats:
        partial, whole = integral_of(values, x_nodes)
        return running_sum(whole, anchor)[..., :-1, None] + partial

    rho_v = 0 * rho if is_flat else evaluate(form.rho_v, where)
    shift = rho_v if is_flat else integral(rho_v, origin)
    alpha_v = evaluate(form.beta_v, where)
    nodes = running_sum(lengths, origin)
    if motion:
        place, speed, acceleration = (part[..., None, None] for part in motion)
        nodes, shift, alpha_v = nodes - place[..., 0], shift - speed, alpha_v - acceleration
    alpha = beta + shift
    if not is_flat:
        alpha_v = alpha_v + integral(evaluate(form.rho_vv, where), origin)
    alpha_slope = (rho_v + evaluate(form.beta_x, where)) / rho
    gain_v = integral(alpha_v * rho + alpha * rho_v, start)
    phi = (alpha**2 + alpha_slope) / 2 + gain_v - alpha * shift
    phi_scale = (
        alpha**2
        + beta**2
        + np.abs(alpha_slope)
        + np.abs(rho_v / rho)
        + np.abs(gain_v)
        + np.abs(alpha * shift)
    ).max(axis=-1)

    shares = (2 * within / lengths[..., None] - 1)[:, : 1 if is_flat else None]
    is_invertible = np.abs(shares - POINTS).max(axis=(0, 1, 3)) < 0.1
    basis = chebyshev.chebvander(np.where(is_invertible[:, None], shares, POINTS), TERMS - 1)
    by_x = np.stack(np.broadcast_arrays(POINTS, integral(alpha * rho, start), phi), axis=-1)
    # The mean is taken out first, so that a large constant costs the other terms no digits.
    means = by_x.mean(axis=-2, keepdims=True)
    solve = (
        np.einsum("kpij,ktpjf->ktpif", np.linalg.inv(basis[:, 0]), by_x - means)
        if is_flat
        else np.linalg.solve(basis, by_x - means)
    )
    solve[..., :1, :] += means
    position = np.broadcast_to(series_of(shares), phi.shape)[..., None, :]
    series = np.concatenate([solve.swapaxes(-1, -2), position], axis=-2)
    return SurfaceFit(
        nodes,
        series,
        alpha,
        alpha_slope,
        rho,
        phi_scale,
        _blur(form, where, phi_scale, lengths, start),
        is_invertible,
        is_flat and not motion,
    )


def _blur(
    form: ClockedForm, where: dict[str, Floats], phi_scale: Floats, lengths: Floats, start: int
) -> Floats:
    """From interval arithmetic at a few points. Integrals carry the error of one panel on to those beyond it."""
    t, x = where["t"].reshape(-1, 1, 1)[:: where["t"].size // 4 + 1], where["x"][:, :: TERMS - 1]
    rho, scale, length = (
        evaluate(form.rho, {"t": t, "x": x}),
        phi_scale.max(axis=(0, 1))[:, None] + 1 / lengths[0, 0].sum() ** 2,
        lengths.max(axis=(0, 1))[:, None],
    )
    blur = np.zeros(len(x))
    for part, size in (
        (form.rho, rho),
        (form.beta, np.sqrt(scale)),
        (form.beta_x, rho * scale),
        (form.beta_v, scale / length),
    ):
        low, high = box_bounds(part, (x, x), (t, t))
        blur = np.maximum(blur, np.nan_to_num((high - low) / size + 0 * rho, posinf=0.0).max(axis=(0, 2)))
    blur = np.where(blur > 1e-13, np.minimum(blur, _MOST_BLUR), 0.0)
    return np.append(np.maximum.accumulate(blur[:start][::-1])[::-1], np.maximum.accumulate(blur[start:]))
