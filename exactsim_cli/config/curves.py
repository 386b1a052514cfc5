"""The `curves` section: tables of points, written in the config or read from a CSV file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from exactsim_cli.expressions.curves import Curve, interpolated
from exactsim_cli.fields import FieldError, Keyword, Real, Section, requires

# The points are those of all curves together, which keeps a resolved config within a config's own limits.
MAX_CURVES, MAX_POINTS = 100, 20_000
Points = Annotated[
    list[Real],
    requires(lambda points: 1 <= len(points) <= MAX_POINTS, f"give between 1 and {MAX_POINTS:,} points"),
]
Interpolation = Annotated[Literal["linear", "step", "spline"], Keyword]


def _column_name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(
            "with `file`, this is the name of a column; to give the numbers here, set file: null"
        )
    return str(value).strip()


ColumnName = Annotated[str, BeforeValidator(_column_name, json_schema_input_type=str | int)]


class CurveFileSection(Section):
    """A curve whose points are two columns of a CSV file."""

    file: Annotated[
        str, requires(lambda name: name.strip() and name.isprintable(), "expected the path of a file")
    ] = Field(description="Relative to the config.")
    at: ColumnName = Field(description="The name of the column of points.")
    values: ColumnName = Field(description="The name of the column of values.")
    interpolation: Interpolation = "linear"
    decimal: Annotated[Literal["point", "comma"], Keyword] | None = Field(
        None, description="The file's decimal mark, if its numbers do not show it."
    )

    @model_validator(mode="after")
    def _names_two_columns(self) -> Self:
        if self.at.casefold() == self.values.casefold():
            raise FieldError("values", "this is the column of `at` too; name another")
        return self


class CurveSection(Section):
    """A function of one argument through these points. It is flat beyond its ends."""

    at: Points
    values: Points
    interpolation: Interpolation = "linear"
    file: None = Field(None, description="Only with the names of columns.")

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
        """The function that expressions call by this name."""
        at, values = zip(*sorted(zip(self.at, self.values, strict=True)), strict=True)
        return interpolated(name, at, values, self.interpolation)
