"""A distribution's CDF as a table, quick to apply to millions of samples."""

from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.distribution import Distribution, Map, PanelDensity
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.results import CLOSED_FORM, PDE, TerminalLaw, Unresolved

_BLUR = 1e-8  # of a state that has met next to no noise, after as many as 10,000 steps
CDF_LIMIT = 3e-4
_PILE = 1e4  # grains from an edge
TOO_CONCENTRATED = "the law is too concentrated for double precision"


def tabulate(distribution: Distribution, laws: StateLaws) -> tuple[TerminalLaw, Floats]:
    """The law, with the errors that the table itself shows, and states at which to compare it."""
    frame, model = laws.frame, laws.model
    tables = [(piece, *piece.cdf_table()) for piece in distribution.pieces]
    traces = [_by_state(trace) for trace in distribution.traces]

    def continuous_cdf(x: Floats) -> Floats:
        total = np.zeros(x.shape)
        for piece, points, masses in tables:
            total += np.interp(piece.coordinate(frame.coordinate(x)), points, masses)
        for places, masses in traces:
            total += np.interp(frame.coordinate(x), places, masses)
        return total

    error = distribution.accuracy + abs(distribution.mass - 1) + sum(abs(m) for _, m in distribution.lost)
    for _, _, masses in tables:
        # Interpolating over double steps errs four times as much as over the single steps in use.
        error += float(np.max(np.abs((masses[:-2:2] + masses[2::2]) / 2 - masses[1::2]))) / 2
    coarser = (np.interp(places[1::2], places[::2], masses[::2]) - masses[1::2] for places, masses in traces)
    error += sum(float(np.abs(changes).max()) for changes in coarser)
    edges = {frame.coordinate(edge): edge for edge in model.domain}  # the way back could round
    atoms = tuple((edges.get(place, frame.state(place)), mass) for place, mass in distribution.atoms)
    points = tuple((frame.state(place), mass) for place, mass in distribution.points)
    if any(model.moving_edges):  # the places are computed
        points, atoms = points + atoms, ()
    start = 0.0 if model.linear and model.linear.power == 1 else abs(model.x0)  # there rounding is relative
    blurs = tuple(_BLUR * max(abs(place), start) for place, _ in points)
    samples = [frame.state(piece.state(coordinates[::8])) for piece, coordinates, _ in tables]
    samples += [frame.state(places[::8]) for places, _ in traces]
    states = np.concatenate([[place for place, _ in atoms + points], *samples])
    states = states[np.isfinite(states)]
    # Samples are doubles, so mass between neighbouring doubles cannot be placed.
    grain = 2 * np.spacing(np.abs(states))
    between = continuous_cdf(states + grain) - continuous_cdf(states - grain)
    # The pile on a reflecting edge is as an atom, which the KS test allows for, if the law also spreads beyond it.
    is_piled = np.abs(states[:, None] - model.domain).min(axis=1) < _PILE * grain
    has_spread = np.ptp(continuous_cdf(states[~is_piled])) > 0.1 if not is_piled.all() else False
    unplaced = float(np.max(between[~(is_piled & has_spread)], initial=0.0))
    if unplaced > CDF_LIMIT:
        raise Unresolved(TOO_CONCENTRATED)
    source = PDE if distribution.from_pde else CLOSED_FORM
    return TerminalLaw(source, error + unplaced, continuous_cdf, points + atoms, blurs), states


def _by_state(trace: PanelDensity) -> tuple[Floats, Floats]:
    """Ascending states on a moving edge's way, and the mass absorbed below each."""
    times, masses = trace.cdf_table()
    places = trace.state(times)
    if places[-1] < places[0]:
        places, masses = places[::-1], masses[-1] - masses[::-1]
    return np.maximum.accumulate(places), masses


def chance_by(law: Distribution) -> Map:
    """The distribution function of a time, whose law has one piece."""
    times, masses = law.pieces[0].cdf_table()
    return TerminalLaw(PDE, law.accuracy, lambda at: np.interp(at, times, masses), law.points).cdf


def checked_against(fine: Distribution, coarse: Distribution, laws: StateLaws) -> TerminalLaw:
    """The finer law, whose error includes its distance from the coarser one."""
    (law, states), (other, _) = tabulate(fine, laws), tabulate(coarse, laws)
    return replace(law, error=law.error + float(np.max(np.abs(law.cdf(states) - other.cdf(states)))))
