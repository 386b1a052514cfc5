"""Splitting a range of x into panels with converged fits and tight, certified bounds."""

from collections.abc import Callable

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.chebyshev import as_powers
from exactsim_cli.expressions.intervals import Enclosure
from exactsim_cli.expressions.tree import evaluate, variables
from exactsim_cli.lamperti.analysis import ModelAnalysis
from exactsim_cli.lamperti.approach import typical_histories
from exactsim_cli.lamperti.fit import TERMS, Fit, fit_panels
from exactsim_cli.lamperti.regularity import check_intensity, check_values

MAX_PANELS = 150_000
_PIECES = np.linspace(0, 1, 5)
_MOST_CUTS = 16

FITTED_PANEL = np.dtype(
    [(name, float) for name in ("left", "right", "length", "gain")]
    + [(name, float, 2) for name in ("alpha", "phi", "intensity")]
    + [("powers", float, (3, TERMS))]
)


def subdivide(analysis: ModelAnalysis, nodes: Floats, tight: tuple[float, float]) -> np.ndarray:
    """Panels that cover the nodes. Outside the range `tight` the bounds are certified but may be loose."""
    left, right = nodes[:-1], nodes[1:]
    finished: list[np.ndarray] = []
    intensity_bounds = _intensity_bounds(analysis)
    while len(left):
        if len(left) + sum(map(len, finished)) > MAX_PANELS:
            raise InputError(_too_fine(analysis, left, right))
        with np.errstate(all="ignore"):
            fit = fit_panels(analysis.form, left, right)
            panels = _bounded_panels(analysis, fit, left, right, intensity_bounds)
            cuts = _cuts_needed(analysis, fit, panels, (right > tight[0]) & (left < tight[1]))
        room = (right - left) // np.maximum(16 * np.spacing(np.maximum(-left, right)), 1e-295)
        done = (cuts == 1) | (room < 2)
        _check(analysis, fit.x, panels[done])
        finished.append(panels[done])
        left, right = _split(left[~done], right[~done], np.minimum(cuts, room)[~done].astype(int))
    fitted = np.concatenate(finished)
    return fitted[np.argsort(fitted["left"])]


def intensity_is_tabulated(analysis: ModelAnalysis) -> bool:
    """Whether a table bounds the intensity. One that depends on more than x is bounded afresh at each step."""
    return analysis.model.jumps is None or variables(analysis.model.jumps.intensity) <= {"x"}


def _intensity_bounds(analysis: ModelAnalysis) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    jumps, states = analysis.model.jumps, analysis.form.change.states
    if jumps is None:
        return lambda left, right: (0 * left, 0 * left)
    if intensity_is_tabulated(analysis):
        enclosure = Enclosure(jumps.intensity)
        return lambda left, right: enclosure(states(left), states(right))

    def typical(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Not a bound: it only guides the choice of bands."""
        values = {"x": states((left + right) / 2), **typical_histories(analysis.horizon)}
        rate = np.nan_to_num(evaluate(jumps.intensity, values)[:3], posinf=0).clip(0).max(axis=0)
        return rate, rate

    return typical


def _bounded_panels(
    analysis: ModelAnalysis,
    fit: Fit,
    left: Floats,
    right: Floats,
    intensity: Callable[..., tuple[Floats, Floats]],
) -> np.ndarray:
    panels = np.empty(len(left), FITTED_PANEL)
    panels["left"], panels["right"], panels["length"], panels["gain"] = left, right, fit.length, fit.gain
    panels["powers"] = as_powers(fit.series)
    cuts = left[:, None] + (right - left)[:, None] * _PIECES
    cuts[:, -1] = right
    form = analysis.form
    for name, bounds in (("alpha", form.alpha_bounds), ("phi", form.phi_bounds), ("intensity", intensity)):
        low, high = np.reshape(bounds(cuts[:, :-1].ravel(), cuts[:, 1:].ravel()), (2, len(left), -1))
        panels[name] = np.stack([low.min(axis=1), high.max(axis=1)], axis=1)
    return panels


def _cuts_needed(analysis: ModelAnalysis, fit: Fit, panels: np.ndarray, tight: np.ndarray) -> Floats:
    """How many parts each panel should have, so that little changes in the time that a path spends in it."""
    alpha_range, phi_range, intensity_range = (
        np.ptp(panels[name], axis=1) for name in ("alpha", "phi", "intensity")
    )
    length, speed = fit.length, np.abs(fit.alpha).min(axis=1)
    stay = np.minimum(np.minimum(length**2, length / speed), analysis.horizon)
    # What the bound allows but the fit's points do not show may be a narrow peak between them.
    unseen = (alpha_range - np.ptp(fit.alpha, axis=1)) * length
    for_bounds = np.max(
        [
            np.sqrt(np.where(speed * length < 1, 256, 32) * alpha_range * length),
            np.sqrt(np.where(speed * length < 1, 128, 16) * phi_range * stay),
            np.sqrt(128 * intensity_range / (1 / stay + 10 * panels["intensity"][:, 0].clip(0))),
            np.cbrt(unseen / 3e-5),
        ],
        axis=0,
    )
    for_fit = np.minimum(fit.misfit ** (1 / (TERMS - 2)), 4)
    cuts = np.maximum(np.where(tight, for_bounds, 1), for_fit)
    bounded = np.isfinite(alpha_range + phi_range + intensity_range) & (length > 0) & ~np.isnan(cuts)
    return np.where(bounded, np.ceil(cuts.clip(1, _MOST_CUTS)), _MOST_CUTS)


def _check(analysis: ModelAnalysis, points: Floats, panels: np.ndarray) -> None:
    check_values(analysis.form, points.ravel())
    if analysis.model.jumps:
        check_intensity(
            analysis.model.jumps.intensity, analysis.form.change.states(points.ravel()), analysis.horizon
        )
    for name, what in (("phi", "the drift or the volatility"), ("intensity", "the jump intensity")):
        unbounded = ~np.isfinite(panels[name]).all(axis=1)
        if unbounded.any():
            x = min(panels["left"][unbounded], key=lambda left: abs(left - analysis.form.start))
            raise InputError(
                f"{what} is undefined or has no finite bound near {analysis.form.place(x, 1e-290)}"
            )


def _split(left: Floats, right: Floats, parts: np.ndarray) -> tuple[Floats, Floats]:
    owner = np.repeat(np.arange(len(left)), parts)
    index = np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]
    starts = left[owner] + (right - left)[owner] * (index / parts[owner])
    return starts, np.where(index + 1 == parts[owner], right[owner], np.roll(starts, -1))


def _too_fine(analysis: ModelAnalysis, left: Floats, right: Floats) -> str:
    """The refusal of a model whose panels, these among them, go on being split."""
    left, right = left[:: len(left) // 1000 + 1], right[:: len(right) // 1000 + 1]
    form, where = analysis.form, analysis.form.place(np.median(left))
    with np.errstate(all="ignore"):
        fit = fit_panels(form, left, right)
        panels = _bounded_panels(analysis, fit, left, right, _intensity_bounds(analysis))
        _check(analysis, fit.x, panels if not np.isfinite(panels["intensity"]).all() else panels[:0])
        panels["intensity"] = 0
        is_the_intensity = np.median(_cuts_needed(analysis, fit, panels, np.full(len(left), True))) == 1
    cause = (
        "the jump intensity changes so fast"
        if is_the_intensity and analysis.model.jumps
        else "the drift changes so fast against the volatility"
    )
    return (
        f"this run would practically never end: near {where} {cause} that bounding it takes more than "
        f"{MAX_PANELS:,} panels; shorten the horizon, or else choose a biased scheme such as algorithm: euler"
    )
