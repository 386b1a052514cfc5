"""A distribution's CDF as a table, quick to apply to millions of samples."""

from dataclasses import replace

import numpy as np

from exactsim_cli.arrays import Floats
from exactsim_cli.reference.distribution import Distribution
from exactsim_cli.reference.results import CLOSED_FORM, PDE, TerminalLaw


def tabulate(distribution: Distribution) -> tuple[TerminalLaw, Floats]:
    """The law, with the errors that the table itself shows, and states at which to compare it."""
    tables = [(piece, *piece.cdf_table()) for piece in distribution.pieces]

    def continuous_cdf(x: Floats) -> Floats:
        total = np.zeros(x.shape)
        for piece, points, masses in tables:
            total += np.interp(piece.coordinate(x), points, masses)
        return total

    error = distribution.accuracy + abs(distribution.mass - 1) + sum(abs(m) for _, m in distribution.lost)
    for _, _, masses in tables:
        # Interpolating over double steps errs four times as much as over the single steps in use.
        error += float(np.max(np.abs((masses[:-2:2] + masses[2::2]) / 2 - masses[1::2]))) / 2
    edges = [place for place, _ in distribution.atoms]
    states = np.concatenate([edges, *(piece.state(points[::8]) for piece, points, _ in tables)])
    states = states[np.isfinite(states)]
    # Samples are doubles, so mass between neighbouring doubles cannot be placed.
    grain = 2 * np.spacing(np.abs(states))
    error += float(np.max(continuous_cdf(states + grain) - continuous_cdf(states - grain)))
    source = PDE if distribution.from_pde else CLOSED_FORM
    return TerminalLaw(source, error, continuous_cdf, distribution.atoms), states


def checked_against(fine: Distribution, coarse: Distribution) -> TerminalLaw:
    """The finer law, whose error includes its distance from the coarser one."""
    (law, states), (other, _) = tabulate(fine), tabulate(coarse)
    return replace(law, error=law.error + float(np.max(np.abs(law.cdf(states) - other.cdf(states)))))
