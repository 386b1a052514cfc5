"""The `curves` section: tables of points, written in the config or read from a CSV file."""

from typing import Annotated, Literal, Self

from pydantic import model_validator

from exactsim_cli.expressions.curves import Curve, interpolated
from exactsim_cli.fields import FieldError, Keyword, Real, Section, requires

MAX_CURVES, MAX_POINTS = 100, 20_000
Points = Annotated[
    list[Real],
    requires(lambda points: 1 <= len(points) <= MAX_POINTS, f"give between 1 and {MAX_POINTS:,} points"),
]


class CurveSection(Section):
    """A function of one argument through these points. It is flat beyond its ends."""

    at: Points
    values: Points
    interpolation: Annotated[Literal["linear", "step", "spline"], Keyword] = "linear"

    @model_validator(mode="after")
    def _is_a_function(self) -> Self:
        if len(self.values) != len(self.at):
            raise FieldError(
                "values", f"there are {len(self.values)} values for the {len(self.at)} points of `at`"
            )
        seen = set[float]()
        for index, point in enumerate(self.at):
            if point in seen:
                raise FieldError(
                    ("at", index), "this point is listed twice; for a jump, use interpolation: step"
                )
            seen.add(point)
        return self

    def curve(self, name: str) -> Curve:
        at, values = zip(*sorted(zip(self.at, self.values, strict=True)), strict=True)
        return interpolated(name, at, values, self.interpolation)
