"""Where jumps land, as a quadrature over the mark that is cut at every element edge."""

from dataclasses import dataclass, replace

import numpy as np

from exactsim_cli.arrays import Floats, Ints
from exactsim_cli.expressions.calculus import derivative
from exactsim_cli.expressions.tree import ZERO, Expr, apply, evaluate, substitute, variables
from exactsim_cli.models.marks import NO_MARK
from exactsim_cli.models.model import Jumps
from exactsim_cli.reference.features import switches
from exactsim_cli.reference.marks import mark_law
from exactsim_cli.reference.panels import AT_ZERO, Panels, RowFunction
from exactsim_cli.reference.polynomials import gauss_on
from exactsim_cli.reference.results import Unresolved


@dataclass(frozen=True)
class Landings:
    """Where jumps land. Each row of `places` lies between two levels and is reached from the start `source`."""

    source: Ints
    places: Floats
    probabilities: Floats


class JumpLaw:
    """Tells the PDE how often jumps come and where they land."""

    def __init__(self, jumps: Jumps, start: float) -> None:
        if (variables(jumps.intensity) | variables(jumps.size)) & {"jumps", "jump_total"}:
            raise Unresolved("the jumps depend on earlier jumps, which a PDE in x alone cannot follow")
        mark = mark_law(jumps.mark)
        self.intensity = jumps.intensity
        self.size = jumps.size if mark.constant is None else substitute(jumps.size, {"z": mark.constant})
        self.landing = replace(jumps, size=self.size).landing
        self.is_random = "z" in variables(self.size)
        self.mark = mark if self.is_random else mark_law(NO_MARK)
        self._typical_marks = self.mark.value(np.quantile(self.mark.edges, [0.35, 0.65]))
        # A size such as z**-0.5 or log(z) turns a uniform mark into a law with a tail.
        at_edges = {"x": start, "t": 1.0, "z": self.mark.value(self.mark.edges)}
        is_pole = np.isinf(evaluate(self.size, at_edges)) | np.isinf(
            evaluate(derivative(self.size, "z"), at_edges)
        )
        self.mark = self.mark.graded_to(self.mark.edges[is_pole])
        # The law of a sharp size has atoms.
        self.is_sharp = not self.is_random or any("z" in variables(switch) for switch in switches(self.size))
        parts = (self.intensity, self.size)
        steps = [variables(switch) for part in parts for switch in switches(part, steps_only=True)]
        if {"x", "t"} in steps:
            raise Unresolved("the jumps switch at a level that moves with time")
        self.depends_on_time = any("t" in variables(part) for part in parts)
        # Steady jumps change with time only in steps, if at all.
        self.is_steady = all(derivative(part, "t") is ZERO for part in parts)
        self.is_steady &= not any(names > {"t"} for names in steps)

    def _sections(self, name: str, values: Floats) -> tuple[list[Expr], list[Expr]]:
        """The intensity and the size with `name` fixed at each value, and the mark at typical ones."""
        marks = self._typical_marks
        intensities = [substitute(self.intensity, {name: value}) for value in values]
        # A switch that involves the mark moves with it, so averaging over the mark smooths it away.
        smoothed = any(
            "z" in variables(switch) and len(variables(switch)) > 1 for switch in switches(self.size)
        )
        if smoothed:
            own = [switch for switch in switches(self.size) if variables(switch) in ({"x"}, {"t"})]
            sizes = [substitute(apply("abs", switch), {name: values[0]}) for switch in own]
        else:
            sizes = [substitute(self.size, {name: value, "z": z}) for value in values for z in marks]
        return list(dict.fromkeys(intensities)), list(dict.fromkeys(sizes))

    def sections_in_x(self, time_edges: Floats) -> tuple[list[Expr], list[Expr]]:
        """The intensity and the size at a few times, for a mesh to resolve."""
        times = (time_edges[:-1] + 0.618 * np.diff(time_edges))[:: 1 + len(time_edges) // 8]
        return self._sections("t", times)

    def sections_in_t(self, states: Floats) -> list[Expr]:
        """Both at a few states, for the time steps to resolve."""
        intensities, sizes = self._sections("x", states)
        return [section for section in intensities + sizes if not section.is_number]

    def sharp_landings(self) -> list[Expr]:
        """The landing places, in x, at which the law of a jump has an atom or its density a step."""
        places = dict.fromkeys(substitute(self.landing, {"z": z}) for z in self.mark.corners)
        return [place for place in places if "t" not in variables(place)]

    def rates(self, x: Floats, time: float) -> Floats:
        rates = evaluate(self.intensity, {"x": x, "t": time})
        if not np.all((rates >= 0) & (rates < np.inf)):
            raise Unresolved("the jump intensity is negative or undefined where paths may go")
        return rates

    def landings(self, x: Floats, time: float, levels: Floats, order: int) -> Landings:
        """Where a jump from each of `x` lands: a Gauss rule of this order, cut at the `levels`."""

        def along(function: Expr) -> RowFunction:
            return lambda row, u: evaluate(function, {"x": x[row], "t": time, "z": self.mark.value(u)})

        landing = along(self.landing)
        panels = Panels.repeated(self.mark.edges, len(x))
        if self.is_random:
            for switch in switches(self.size):
                panels = panels.cut_where(along(switch), AT_ZERO)
            panels = panels.cut_where(landing, levels)
        points, weights = gauss_on(panels.low, panels.high, order if self.is_random else 1)
        places = landing(panels.row[:, None], points)
        if np.isnan(places).any():
            raise Unresolved("the jump size is undefined where paths may go")
        probabilities = weights * self.mark.density(points)
        totals = np.bincount(panels.row, probabilities.sum(axis=1))
        return Landings(panels.row, places, probabilities / totals[panels.row, None])
