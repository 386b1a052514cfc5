"""A distribution's CDF as a table, quick to apply to millions of samples."""

from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.models.model import GeometricLaw
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.laws import StateLaws
from exactsim_cli.reference.results import CLOSED_FORM, PDE, TerminalLaw, Unresolved

_BLUR = 1e-8  # of a state that has met next to no noise, after as many as 10,000 steps
CDF_LIMIT = 3e-4
TOO_CONCENTRATED = "the law is too concentrated for double precision"


def tabulate(distribution: Distribution, laws: StateLaws) -> tuple[TerminalLaw, Floats]:
    """The law, with the errors that the table itself shows, and states at which to compare it."""
    frame, model = laws.frame, laws.model
    tables = [(piece, *piece.cdf_table()) for piece in distribution.pieces]

    def continuous_cdf(x: Floats) -> Floats:
        total = np.zeros(x.shape)
        for piece, points, masses in tables:
            total += np.interp(piece.coordinate(frame.coordinate(x)), points, masses)
        return total

    error = distribution.accuracy + abs(distribution.mass - 1) + sum(abs(m) for _, m in distribution.lost)
    for _, _, masses in tables:
        # Interpolating over double steps errs four times as much as over the single steps in use.
        error += float(np.max(np.abs((masses[:-2:2] + masses[2::2]) / 2 - masses[1::2]))) / 2
    edges = {frame.coordinate(edge): edge for edge in model.domain}  # the way back could round
    atoms = tuple((edges[place], mass) for place, mass in distribution.atoms)
    points = tuple((frame.state(place), mass) for place, mass in distribution.points)
    start = 0.0 if isinstance(model.law, GeometricLaw) else abs(model.x0)  # there rounding is relative
    blurs = tuple(_BLUR * max(abs(place), start) for place, _ in points)
    samples = [frame.state(piece.state(coordinates[::8])) for piece, coordinates, _ in tables]
    states = np.concatenate([[place for place, _ in atoms + points], *samples])
    states = states[np.isfinite(states)]
    # Samples are doubles, so mass between neighbouring doubles cannot be placed.
    grain = 2 * np.spacing(np.abs(states))
    unplaced = float(np.max(continuous_cdf(states + grain) - continuous_cdf(states - grain), initial=0.0))
    if unplaced > CDF_LIMIT:
        raise Unresolved(TOO_CONCENTRATED)
    source = PDE if distribution.from_pde else CLOSED_FORM
    return TerminalLaw(source, error + unplaced, continuous_cdf, points + atoms, blurs), states


def checked_against(fine: Distribution, coarse: Distribution, laws: StateLaws) -> TerminalLaw:
    """The finer law, whose error includes its distance from the coarser one."""
    (law, states), (other, _) = tabulate(fine, laws), tabulate(coarse, laws)
    return replace(law, error=law.error + float(np.max(np.abs(law.cdf(states) - other.cdf(states)))))
