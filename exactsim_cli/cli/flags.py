"""The flags that commands share, and their effect on a config."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from exactsim_cli.errors import InputError

if TYPE_CHECKING:
    from exactsim_cli.config.document import Document

# Numbers are taken as text, so that 1e6 works and errors read like those in a config.
Samples = Annotated[str | None, Option("--samples", metavar="N", help="Number of paths, such as 1e6.")]
Seed = Annotated[
    str | None, Option("--seed", metavar="N", help="Seed. Default: the config's, or a fresh one.")
]
Algorithm = Annotated[str | None, Option("--algorithm", metavar="NAME", help="See `exactsim list`.")]
Tolerance = Annotated[
    str | None, Option("--tolerance", metavar="SE", help="Run until every standard error is below SE.")
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Such as model.sigma=0.2. Repeatable.")
]
Workers = Annotated[int | None, Option("--workers", metavar="N", help="Default: the usable cores.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or local.")
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Result folder. Default: results/NAME.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an earlier result in the folder.")]
Resume = Annotated[bool, Option("--resume", help="Go on with an interrupted run.")]
Format = Annotated[str, Option("--format", metavar="parquet|csv", help="Format of the tables.")]
NoSamples = Annotated[bool, Option("--no-samples", help="Write no row per path.")]
Json = Annotated[bool, Option("--json", help="Print only run.json, one line per config.")]
Check = Annotated[bool, Option("--check", help="Exit with 1 if a result disagrees with its reference.")]
Plot = Annotated[bool, Option("--plot", help="Write pictures and report.html.")]


def load(path: Path, settings: list[str] | None, **flags: str | None) -> "Document":
    """A config with --set applied, then the flags that are named after config keys."""
    from exactsim_cli.config.load import overridden, parse_setting, read_document
    from exactsim_cli.fields import keyword

    document = read_document(path)
    for key, value in map(parse_setting, settings or []):
        document = overridden(document, {key: value}, "--set")
    if flags.get("samples") is not None and flags.get("tolerance") is None:
        document = overridden(document, {"tolerance": None}, "--samples")
    current = document.data.get("algorithm")
    if isinstance(current, dict) and keyword(current.get("name")) == keyword(flags.get("algorithm")):
        flags.pop("algorithm", None)  # naming the config's own algorithm keeps its options
    for key, text in flags.items():
        if text is not None:
            document = overridden(document, {key: text}, f"--{key}")
    return document


def whole_number(flag: str, text: str, low: int, high: int) -> int:
    """A flag's value, read as a count in a config would be."""
    from pydantic import TypeAdapter, ValidationError

    from exactsim_cli.fields import Integer

    with contextlib.suppress(ValidationError):
        if low <= (value := TypeAdapter(Integer).validate_python(text)) <= high:
            return value
    raise InputError(f"{flag} {text}: expected a whole number from {low} to {high:.0e}")
