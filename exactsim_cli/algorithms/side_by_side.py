"""The draws of several factors as one draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from exactsim_cli.algorithms.base import Draw


def side_by_side(draws: Mapping[str, Draw]) -> Draw:
    """Each column gets its factor's name in front, and the jump table the factor's place in `draws`."""
    columns = {
        f"{name}." * bool(name) + column: values
        for name, draw in draws.items()
        for column, values in draw.columns.items()
    }
    tables = [
        {**draw.jump_table, "factor": np.full(len(draw.jump_table["path"]), place)}
        for place, draw in enumerate(draws.values())
        if draw.jump_table
    ]
    return added_up(list(draws.values()), columns, tables)


def added_up(draws: list[Draw], columns: dict[str, np.ndarray], tables: list[dict[str, np.ndarray]]) -> Draw:
    """A draw with these columns, the work of all `draws`, and the jumps of all `tables` by path and time."""
    counters: dict[str, Any] = {
        name: sum(getattr(d, name) for d in draws)
        for name in ("variates", "proposals", "accepted", "rounded")
    }
    whole = Draw(columns, **counters)
    if "variates" in draws[0].columns:
        columns["variates"] = np.sum([draw.columns["variates"] for draw in draws], axis=0)
    if tables:
        jumps = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        order = np.lexsort((jumps["time"], jumps["path"]))
        whole.jump_table = {name: column[order] for name, column in jumps.items()}
    return whole
