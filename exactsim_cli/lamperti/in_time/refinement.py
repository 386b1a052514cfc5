"""Choosing slabs and panels on which polynomials give the unit-volatility form to rounding error."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from exactsim_cli.arrays import Bools, Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import (
    TERMS,
    points_and_transform,
    points_on,
    refined,
    series_of,
)
from exactsim_cli.expressions.in_time import hides_a_pulse, parts_in_time, smooth_intervals
from exactsim_cli.expressions.switches import distinct, gauges, switch_points
from exactsim_cli.expressions.tree import evaluate, substitute, variables
from exactsim_cli.lamperti.in_time.clock import Clock
from exactsim_cli.lamperti.in_time.fit import (
    PHI,
    POSITION,
    POTENTIAL,
    STATE,
    SurfaceFit,
    fit_surface,
)
from exactsim_cli.lamperti.in_time.form import ClockedForm
from exactsim_cli.lamperti.in_time.frame import Frame
from exactsim_cli.models.model import Model

# Of cells times their time points. A fit holds about 3 kB for each.
MOST_POINTS = 400_000
# All the rounds together may fit that many this often, so that slow convergence ends in a refusal too.
_MOST_REFITS = 3
_TOLERANCE = 3e-14
_PROBES = 9


@dataclass(frozen=True)
class Cells:
    """The slabs and panels, and the fit on them."""

    form: ClockedForm
    clock: Clock
    x_nodes: Floats
    times: Floats  # [slab, time point]
    fit: SurfaceFit
    switches: Floats  # the nodes at which a coefficient kinks or steps
    thresholds: Floats  # those of them at which alpha or sigma steps


def clock_for(form: ClockedForm, horizon: float, dates: tuple[float, ...], marks: Floats) -> Clock:
    """The clock, on slabs within which every coefficient is smooth in t, and t is smooth in v.

    The `marks` are among the ends of slabs.
    """
    model = form.model
    parts = [*parts_in_time([model.drift, model.volatility]), form.pace]
    times = smooth_intervals(parts, horizon, [*marks, *(time for time, _ in model.kicks_until(horizon))])
    # A slab ends exactly on a date that it would miss by rounding alone.
    fixed = np.array(dates)
    times = np.setdiff1d(
        distinct(times, np.append(0.0, fixed)), fixed[np.abs(fixed - _nearest(times, fixed)) > 1e-14 * fixed]
    )

    return form.clock(refined(times, lambda times: form.clock(times).has_smooth_inverse()))


def _nearest(ascending: Floats, points: Floats) -> Floats:
    after = np.searchsorted(ascending, points).clip(1, len(ascending) - 1)
    return np.where(
        points - ascending[after - 1] < ascending[after] - points, ascending[after - 1], ascending[after]
    )


def resolve_cells(form: ClockedForm, clock: Clock, x_nodes: Floats, frame: Frame | None) -> Cells:
    """Split these panels and the clock's slabs until the fit has converged."""
    if frame:
        clock = form.clock(refined(clock.times, lambda times: frame.is_resolved(form.clock(times))))
    span = clock.edges[-1]
    probes = np.quantile(points_on(clock.times), np.linspace(0, 1, _PROBES), method="nearest")[:, None]
    terms, fitted = _first_terms(form, clock), 0
    kinks = switch_states(
        form.model, probes if terms > 1 else points_on(clock.times)[:, :1], x_nodes[0], x_nodes[-1]
    )
    # A node right beside a kink would leave a sliver of a panel.
    is_beside = np.abs(x_nodes - _nearest(kinks, x_nodes)) < 1e-3 * np.gradient(x_nodes)
    x_nodes = distinct(
        kinks, x_nodes[~is_beside | np.isin(x_nodes, [x_nodes[0], form.model.x0, x_nodes[-1]])]
    )
    switches = np.setdiff1d(_nearest(x_nodes, kinks), x_nodes[[0, -1]])
    with np.errstate(all="ignore"):
        # Most splitting of panels is settled at a few times, where it is cheap.
        while (
            coarse := _coarse_panels(form, fit_surface(form, probes, x_nodes), x_nodes, span, probes)
        ).any():
            x_nodes = _halved(x_nodes, coarse, _PROBES, "x")
        if terms > 1 and frame is None and _only_changes_the_clock(form, clock, x_nodes):
            terms = 1
        while True:
            times = clock.times_in(np.arange(len(clock.times) - 1)[:, None], points_and_transform(terms)[0])
            fitted += times.size * len(x_nodes)
            _check_size(max(times.size * len(x_nodes), fitted // _MOST_REFITS))
            _check_that_kinks_stay(form, times, x_nodes)
            fit = fit_surface(form, times, x_nodes, frame.motion(clock, times) if frame else None)
            coarse = _coarse_panels(form, fit, x_nodes, span, times)
            long = (
                _long_slabs(fit, clock, x_nodes, frame is not None)
                if terms > 1
                else np.full(len(times), False)
            )
            if coarse.any():
                x_nodes = _halved(x_nodes, coarse, times.size, "x")
            elif long.any() and terms < TERMS:
                terms = TERMS
            elif long.any():
                clock = form.clock(_halved(clock.times, long, terms * len(x_nodes), "t"))
            else:
                return Cells(
                    form, clock, x_nodes, times, fit, switches, _thresholds(fit, x_nodes, switches, span)
                )


def _first_terms(form: ClockedForm, clock: Clock) -> int:
    """One term in time serves coefficients that only step, and half the usual number most short slabs."""
    parts = parts_in_time([form.model.drift, form.model.volatility])
    if not any(np.ptp(evaluate(part, {"t": points_on(clock.times)}), axis=1).any() for part in parts):
        return 1
    return 7 if len(clock.times) > 40 else TERMS


def _only_changes_the_clock(form: ClockedForm, clock: Clock, x_nodes: Floats) -> bool:
    """Whether the form stands still within each slab, as for a martingale with a volatility s(t) f(x)."""
    for times in points_on(clock.times):
        for part in (form.rho, form.beta):
            values = evaluate(part, {"t": times[:, None, None], "x": points_on(x_nodes)})
            if not (np.ptp(values, axis=0) <= 1e-14 * np.abs(values[0])).all():
                return False
    return True


def _check_size(points: int, where: str = "") -> None:
    if points > MOST_POINTS:
        raise InputError(
            f"this run would practically never end: the coefficients change so often{where} that their table needs "
            f"over {MOST_POINTS:,} rows. To run it exactly, shorten the horizon or give any curves fewer points"
        )


def _halved(edges: Floats, chosen: Bools, rows_each: int, name: str) -> Floats:
    middles = ((edges[:-1] + edges[1:]) / 2)[chosen]
    _check_size((len(edges) + len(middles)) * rows_each, f" near {name} = {np.median(middles):.6g}")
    return np.union1d(edges, middles)


def switch_states(model: Model, times: Floats, low: float, high: float) -> Floats:
    """low, high, and the states between them at which a coefficient switches, at some of these times."""
    coefficients = [model.drift, model.volatility]
    moves = any(variables(gauge) == {"t", "x"} for gauge, _ in gauges(coefficients))
    frozen = [
        substitute(part, {"t": time})
        for time in times.ravel()[: 256 if moves else 1]
        for part in coefficients
    ]
    return switch_points(frozen if moves else coefficients, "x", low, high)


def _check_that_kinks_stay(form: ClockedForm, times: Floats, x_nodes: Floats) -> None:
    for gauge, values in gauges([form.model.drift, form.model.volatility]):
        if variables(gauge) == {"t", "x"}:
            x = points_on(x_nodes)
            branches = np.searchsorted(values, evaluate(gauge, {"t": times[:, :, None, None], "x": x}))
            if (moves := np.ptp(branches, axis=(1, 3)) > 0).any():
                slab, panel = np.argwhere(moves)[0]
                raise InputError(
                    f"the drift or the volatility has a kink or a step whose place moves with time, near t = "
                    f"{times[slab].mean():.6g} and x = {x[panel].mean():.6g}, which is not supported. To run it "
                    "exactly, make it smooth, as sqrt(u**2 + 1e-4) smooths abs(u), or let it move in steps"
                )


def _allowances(fit: SurfaceFit, x_nodes: Floats, span: Floats | float) -> Floats:
    """[slab, time point, panel, function]: the error that is harmless, or that rounding makes unavoidable."""
    lengths = np.diff(fit.nodes)
    noise = (
        _TOLERANCE
        + fit.blur
        + 16 * np.spacing(np.maximum(np.abs(x_nodes[:-1]), np.abs(x_nodes[1:]))) / np.diff(x_nodes)
    )
    allowances = np.empty(fit.series.shape[:-1])
    # A share is wanted to all its digits, unless the panel is so short that its own rounding is worse.
    allowances[..., STATE] = allowances[..., POSITION] = np.maximum(
        noise, np.minimum(1e-15 * np.sqrt(span) / lengths, 1e-12)
    )
    potential = fit.series[..., POTENTIAL, :]
    allowances[..., POTENTIAL] = (_TOLERANCE + fit.blur) * (3 + np.abs(potential[..., 0])) + noise * np.abs(
        potential[..., 1]
    )
    # An error in phi counts for as long as a path stays in the panel.
    allowances[..., PHI] = 3 * (noise * fit.phi_scale + _TOLERANCE / np.minimum(lengths**2, span))
    return allowances


def _coarse_panels(form: ClockedForm, fit: SurfaceFit, x_nodes: Floats, span: float, times: Floats) -> Bools:
    tails = np.abs(fit.series[..., -2:]).max(axis=-1)
    is_fine = (tails <= _allowances(fit, x_nodes, span)).all(axis=(0, 1, 3)) & fit.is_invertible
    for coefficient in (form.model.drift, form.model.volatility):
        is_fine &= ~hides_a_pulse(coefficient, "x", x_nodes, times.ravel()[:: times.size // 64 + 1])
    return ~is_fine & (np.diff(x_nodes) > 256 * np.spacing(np.abs(x_nodes[1:])))


def _long_slabs(fit: SurfaceFit, clock: Clock, x_nodes: Floats, has_frame: bool) -> Bools:
    transform, lengths = points_and_transform(fit.nodes.shape[1])[1], np.diff(clock.edges)
    noise = (16 * np.spacing(clock.times[1:]) / np.diff(clock.times))[:, None]

    def is_converged(values: Floats, allowances: Floats) -> Bools:
        values, allowances = (
            part.reshape(*values.shape[:2], -1) for part in np.broadcast_arrays(values, allowances)
        )
        tails = np.abs(np.einsum("ij,kjn->kin", transform[-2:], values)).max(axis=1)
        return (tails <= allowances.max(axis=1) + noise * np.ptp(values, axis=1)).all(axis=1)

    allowances = _allowances(fit, x_nodes, lengths[:, None, None])
    is_fine = is_converged(fit.series[..., :3], allowances[..., None])
    is_fine &= is_converged(
        fit.nodes, _TOLERANCE * (np.abs(fit.nodes) + has_frame * np.sqrt(clock.edges[-1]))
    )
    return ~is_fine & (
        np.diff(clock.times) > np.maximum(128 * np.spacing(clock.times[1:]), 2.0**-55 * clock.times[-1])
    )


def _thresholds(fit: SurfaceFit, x_nodes: Floats, switches: Floats, span: float) -> Floats:
    """The switches at which alpha or sigma steps at some time, which adds a local time to the likelihood."""
    ends, steps = chebyshev.chebvander(np.array([-1.0, 1.0]), TERMS - 1), np.full(len(x_nodes) - 2, False)
    is_switch, widths = np.isin(x_nodes[1:-1], switches), np.diff(x_nodes)
    noise = (
        np.where(is_switch, 1e-11, 1e-9)
        + 100 * (fit.blur[1:] + fit.blur[:-1])
        + 1e3 * np.spacing(np.abs(x_nodes[1:-1])) / np.minimum(widths[1:], widths[:-1])
    )
    for values, floor in (
        (fit.rho, 0.0),
        (fit.alpha, 1 / np.sqrt(span) + 1e-2 / np.diff(fit.nodes)[..., 1:]),
    ):
        at_ends, size = np.einsum("ij,...j->...i", ends, series_of(values)), np.abs(values).max(axis=-1)
        allowed = noise * (size[..., 1:] + size[..., :-1] + floor)
        steps |= (np.abs(at_ends[..., 1:, 0] - at_ends[..., :-1, 1]) > allowed).any(axis=(0, 1))
    if (steps & ~is_switch).any():
        raise InputError(
            f"the drift or the volatility is discontinuous at x = {x_nodes[1:-1][steps & ~is_switch][0]:.8g} without "
            "a switch there. To run it exactly, write the step with where, min, max, abs or a curve"
        )
    return x_nodes[1:-1][steps]
