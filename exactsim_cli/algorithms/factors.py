"""The sampler of a system, which is made of those of its independent parts."""

from collections.abc import Mapping

import numpy as np

from exactsim_cli.algorithms.base import Draw, PathSource, part_of
from exactsim_cli.algorithms.paths.columns import summary_of
from exactsim_cli.algorithms.side_by_side import added_up, side_by_side
from exactsim_cli.expressions.tree import variables
from exactsim_cli.models.quantities import Quantity
from exactsim_cli.models.system import System


class Factors(PathSource):
    """Gives each independent group a stream of its own. `parts` has a sampler of each, or of its one factor."""

    def __init__(self, system: System, parts: Mapping[System, PathSource]) -> None:
        super().__init__()
        self.system, self.parts = system, parts
        self.columns = [quantity.column for quantity in system.quantities]
        self.columns += ["variates"] * system.wants_variates
        # For each summary of several factors, the columns that hold each of its states at `times`.
        self.summaries = {
            summary: {state: self._at_times(state) for state in variables(summary.functions[0]) - {"t"}}
            for summary in system.quantities
            if not summary.factor
        }
        for group, part in parts.items():
            self.traits.warnings += [f"{', '.join(group.factors)}: {text}" for text in part.traits.warnings]
            self.traits.bias = self.traits.bias or part.traits.bias
            self.traits.is_scrambled |= part.traits.is_scrambled
        if steps := max(part.traits.details.get("steps", 0) for part in parts.values()):
            self.traits.details = {"steps": steps}

    def _at_times(self, state: str) -> list[str]:
        (factor, kind), horizon = state.split("."), self.system.horizon
        return [
            Quantity(kind, (time,) * (time != horizon), factor=factor).column for time in self.system.times
        ]

    def draw(self, seed: np.random.SeedSequence, count: int) -> Draw:
        draws, tables, names = [], [], list(self.system.factors)
        for index, (group, part) in enumerate(self.parts.items()):
            draw = part.draw(part_of(seed, index), count)
            draws.append(draw if len(group.factors) > 1 else side_by_side(dict.fromkeys(group.factors, draw)))
            if table := draws[-1].jump_table:
                places = np.array([names.index(name) for name in group.factors])
                tables.append({**table, "factor": places[table["factor"]]})
        whole = added_up(draws, {name: rows for draw in draws for name, rows in draw.columns.items()}, tables)
        for summary, states in self.summaries.items():
            rows = {state: np.array([whole.columns[name] for name in each]) for state, each in states.items()}
            whole.columns[summary.column] = summary_of(summary, self.system.times, rows)
        whole.columns = {name: whole.columns[name] for name in self.columns}
        return whole
