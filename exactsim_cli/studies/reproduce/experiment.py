"""The format of an experiment's file."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from exactsim_cli.config.bundled import FOLDER
from exactsim_cli.config.explain import explained
from exactsim_cli.config.load import read_document
from exactsim_cli.config.text import with_home
from exactsim_cli.errors import InputError
from exactsim_cli.fields import Integer, Real, Section
from exactsim_cli.wording import shortened, suggestion

_PAPERS = FOLDER / "papers"
_OneOrMany = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Size(Section):
    """The sizes of a series of rows, one for each entry of the lists.

    A single value serves every row. `vary` holds algorithm options.
    """

    samples: Annotated[list[Integer], _OneOrMany]
    vary: dict[str, list[Real]] = {}
    trials: Integer = 1
    printed: Annotated[list[str], _OneOrMany] = []

    @property
    def rows(self) -> int:
        return max([len(self.samples), *map(len, self.vary.values())])

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        if not {len(self.samples), len(self.printed), *map(len, self.vary.values())} <= {0, 1, self.rows}:
            raise ValueError("the lists must have one entry, or all the same number")
        return self


class Series(Size):
    """Rows of one algorithm. `full` replaces the sizes under --full; `slope` is that of RMSE against cost.

    A `label` stands for the algorithm's name and its switches.
    """

    algorithm: dict[str, Any] | str
    label: str | None = None
    full: dict[str, Any] = {}
    slope: Real | None = None

    def algorithms(self) -> list[dict[str, Any]]:
        """The `algorithm` key of each row's config."""
        base = {"name": self.algorithm} if isinstance(self.algorithm, str) else self.algorithm
        return [
            base | {option: values[row % len(values)] for option, values in self.vary.items()}
            for row in range(self.rows)
        ]

    def sized(self, full: bool) -> "Series":
        return Series.model_validate({**self.model_dump(), **self.full}) if full else self


class Acceptance(Section):
    """An acceptance rate to check. `reciprocal` is a config whose one estimate has 1 / rate as its reference."""

    printed: str
    reciprocal: dict[str, Any]


class Case(Section):
    """An ordinary config with one estimate, run by each series.

    `two_sample` names a column of the samples, to be tested against the first series' by KS. `impatience` adds the rows
    that describe the variates per path, and the result of dropping paths that took more than this many.
    """

    label: str = ""
    config: dict[str, Any]
    printed: str | None = None
    series: list[Series]
    two_sample: str | None = None
    acceptance: Acceptance | None = None
    impatience: Integer | None = None
    printed_variates: str | None = None


class Experiment(Section):
    """A table or figure of a paper, with the cases that reproduce it."""

    name: str
    title: str
    source: str
    seed: Integer
    misprints: list[str] = []
    notes: list[str] = []
    # Where --full falls short of the paper's sizes, or the paper states none.
    full_note: str | None = None
    cases: list[Case]


def experiment_ids() -> list[str]:
    """The ids of the shipped experiments."""
    order = ("br", "cr", "ch", "me", "gs")  # the papers by date
    return sorted(
        (path.stem for path in _PAPERS.glob("*.yaml")), key=lambda name: (order.index(name[:2]), name)
    )


def load_experiment(name: str) -> Experiment:
    """Read an experiment by its id, or from the path of a file in the same format."""
    known = experiment_ids()
    if name.lower() not in known and not with_home(Path(name)).is_file():
        raise InputError(f"reproduce {shortened(name)}: unknown id; {suggestion(name, known)}")
    document = read_document(_PAPERS / f"{name.lower()}.yaml" if name.lower() in known else name)
    try:
        return Experiment.model_validate(document.data)
    except ValidationError as error:
        raise explained(error, document, Experiment) from None
