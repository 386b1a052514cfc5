"""Paths as stretches between dates, jumps and resets, with the probes that fell in each."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from exactsim_cli.algorithms.paths.events import A_JUMP, A_PROBE
from exactsim_cli.arrays import Floats, Ints

_NO_ROWS = {
    "path": np.empty(0, int),
    **dict.fromkeys(("time", "before", "after", "mark", "kind"), np.empty(0)),
}


@dataclass(frozen=True)
class Skeleton:
    """An entry per stretch, path after path, and then an entry per jump and per probe."""

    start: Floats
    end: Floats
    duration: Floats  # up to absorption
    x_start: Floats
    x_end: Floats
    jumps_so_far: Floats
    firsts: Ints  # the first stretch of each path
    at_dates: Ints  # by date and path: the stretch that ends then
    jumping: Ints  # the stretch that each jump ends
    marks: Floats
    probed: Ints  # the stretch of each probe
    probe_times: Floats
    probe_states: Floats

    def by_path(self, values: Floats) -> Floats:
        """The sum over each path's stretches."""
        return values if len(values) == len(self.firsts) else np.add.reduceat(values, self.firsts)

    def by_stretch(self, stretches: Ints, values: Floats) -> Floats:
        """The sum of these values in each stretch."""
        return np.asarray(
            np.bincount(stretches, np.broadcast_to(values, stretches.shape), len(self.start)), float
        )


def skeleton_of(
    x0: float,
    dates: Floats,
    states: list[Floats],
    table: Mapping[str, np.ndarray] | None,
    default_times: Floats | None,
) -> Skeleton:
    """`states` has a column for each of the `dates`, and `table` is the jump table, by path and time."""
    count, table = len(states[0]), table or _NO_ROWS
    if (is_late := table["time"] > dates[-1]).any():
        table = {name: column[~is_late] for name, column in table.items()}
    is_event = table["kind"] != A_PROBE
    events, probes = np.flatnonzero(is_event), np.flatnonzero(~is_event)
    # Before a row come the stretches that end at earlier dates, and those that end at earlier events.
    stretches = table["path"] * len(dates) + (np.searchsorted(dates, table["time"]) if len(dates) > 1 else 0)
    stretches += np.cumsum(is_event) - is_event if len(events) else 0
    size, ended = count * len(dates) + len(events), stretches[events]
    at_dates = np.delete(np.arange(size), ended).reshape(count, len(dates)).T
    firsts = np.append(0, at_dates[-1, :-1] + 1)

    def by_stretch(at_date: ArrayLike, at_event: Floats | float) -> Floats:
        values = np.empty(size)
        values[at_dates], values[ended] = at_date, at_event
        return values

    def before(at_ends: Floats, first: float) -> Floats:
        values = np.roll(at_ends, 1)
        values[firsts] = first
        return values

    end, x_end = (
        by_stretch(dates[:, None], table["time"][events]),
        by_stretch(states, table["before"][events]),
    )
    x_next, lengths = x_end.copy(), np.diff(firsts, append=size)
    x_next[ended] = table["after"][events]
    start, counts = before(end, 0.0), np.cumsum(before(by_stretch(0.0, 1.0), 0.0))
    alive_until = end if default_times is None else np.minimum(end, np.repeat(default_times, lengths))
    jumps = np.flatnonzero(table["kind"] == A_JUMP)
    return Skeleton(
        start=start,
        end=end,
        duration=np.maximum(alive_until - start, 0.0),
        x_start=before(x_next, x0),
        x_end=x_end,
        jumps_so_far=counts - np.repeat(counts[firsts], lengths),
        firsts=firsts,
        at_dates=at_dates,
        jumping=stretches[jumps],
        marks=table["mark"][jumps],
        probed=stretches[probes],
        probe_times=table["time"][probes],
        probe_states=table["before"][probes],
    )
