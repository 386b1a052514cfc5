"""The commands."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from exactsim_cli.cli import flags
from exactsim_cli.config.text import with_home
from exactsim_cli.errors import InputError
from exactsim_cli.version import __version__

CHECK_FAILED = 1

app = typer.Typer(
    help="Simulate diffusions and jump-diffusions exactly, from a YAML file.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"exactsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="YAML or JSON files.")],
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    algorithm: flags.Algorithm = None,
    tolerance: flags.Tolerance = None,
    settings: flags.Settings = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    file_format: flags.Format = "parquet",
    no_samples: flags.NoSamples = False,
    as_json: flags.Json = False,
    check: flags.Check = False,
    plot: flags.Plot = False,
) -> None:
    """Simulate, write a result folder and print a summary."""
    from exactsim_cli.cli.progress import reporting

    with reporting() as progress:
        keys = {"samples": samples, "seed": seed, "algorithm": algorithm, "tolerance": tolerance}
        documents = [flags.load(path, settings, **keys) for path in configs]
        from exactsim_cli.cli import console
        from exactsim_cli.report.destination import Destination
        from exactsim_cli.studies.api import run_documents
        from exactsim_cli.studies.result import in_current_format
        from exactsim_cli.studies.single import Wishes

        wishes, records = (
            Wishes(Destination(out, overwrite, resume, file_format.lower()), not no_samples, plot),
            [],
        )
        for result in run_documents(documents, wishes, workers, scheduler, progress):
            progress.clear()
            console.show_run(result, as_json)
            record = in_current_format(result.record)
            records += record.get("runs", [record])
    _conclude(records if check else [])


def _conclude(checked: list[dict[str, Any]]) -> None:
    from exactsim_cli.cli.console import show_checks

    if checked and not show_checks(checked):
        raise typer.Exit(CHECK_FAILED)


def _listed(values: list[str]) -> list[str]:
    return list(dict.fromkeys(item.strip() for value in values for item in value.split(",")))


@app.command()
def compare(
    configs: Annotated[
        list[Path] | None, Argument(metavar="[CONFIG...]", help="Default: the six bundled models.")
    ] = None,
    euler_steps: Annotated[
        str, Option("--euler-steps", metavar="N,N", help="Step counts, such as 16,64,256.")
    ] = "64",
    scheme: Annotated[
        list[str] | None,
        Option("--scheme", metavar="NAME,NAME", help="Default: euler, and for heston also qe."),
    ] = None,
    convergence: Annotated[
        bool, Option("--convergence", help="Also fit the slope of RMSE against cost.")
    ] = False,
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    algorithm: flags.Algorithm = None,
    tolerance: flags.Tolerance = None,
    settings: flags.Settings = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    file_format: flags.Format = "parquet",
    no_samples: Annotated[bool, Option("--no-samples", hidden=True)] = True,
    as_json: flags.Json = False,
    check: flags.Check = False,
    plot: flags.Plot = False,
) -> None:
    """Set an exact run beside discretised ones."""
    from exactsim_cli.algorithms.schemes.scheme import MAX_STEPS
    from exactsim_cli.cli import console
    from exactsim_cli.cli.progress import reporting
    from exactsim_cli.config.bundled import PAPER_MODELS, bundled
    from exactsim_cli.fields import keyword
    from exactsim_cli.report.destination import Destination
    from exactsim_cli.report.folder import open_folder
    from exactsim_cli.report.layout import COMPARISON_KEY
    from exactsim_cli.runner.simulate import open_engine
    from exactsim_cli.studies.compare import measure, plan_comparisons, write_comparisons

    steps = [flags.whole_number("--euler-steps", text, 1, MAX_STEPS) for text in _listed([euler_steps])]
    destination = Destination(out, overwrite, False, file_format.lower())
    destination.check()
    with reporting() as progress:
        keys = {"samples": samples, "seed": seed, "algorithm": algorithm, "tolerance": tolerance}
        documents = [flags.load(path, settings, **keys) for path in configs or map(bundled, PAPER_MODELS)]
        comparisons = plan_comparisons(documents, list(map(keyword, _listed(scheme or []))), steps)
        with (
            open_engine(workers, scheduler, progress) as engine,
            open_folder(destination, "compare") as folder,
        ):
            for comparison in comparisons:
                measure(comparison, engine, convergence)
                progress.clear()
                if not as_json:
                    console.show_comparison(comparison.record)
            record = write_comparisons(folder, comparisons, plot, engine)
    console.show_ending(record.get("runs", [record]), folder.path, as_json, COMPARISON_KEY)
    _conclude([comparison.record for comparison in comparisons] if check else [])


@app.command()
def reproduce(
    ids: Annotated[list[str] | None, Argument(metavar="[ID...]", help="Default: all of them.")] = None,
    only_list: Annotated[bool, Option("--list", help="List the ids.")] = False,
    full: Annotated[bool, Option("--full", help="Use the papers' own sizes.")] = False,
    junit: Annotated[
        Path | None, Option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")
    ] = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    file_format: flags.Format = "parquet",
    as_json: flags.Json = False,
    plot: flags.Plot = False,
) -> None:
    """Reproduce the tables and figures of five papers."""
    from exactsim_cli.cli import console
    from exactsim_cli.cli.progress import reporting
    from exactsim_cli.report.destination import Destination
    from exactsim_cli.report.folder import open_folder
    from exactsim_cli.runner.simulate import open_engine
    from exactsim_cli.studies.reproduce.experiment import experiment_ids, load_experiment
    from exactsim_cli.studies.reproduce.verdicts import reproduce_all, write_junit, write_reproductions

    experiments = [load_experiment(name) for name in dict.fromkeys(ids or experiment_ids())]
    if only_list:
        console.show_experiments(experiments)
        return
    chosen_seed = None if seed is None else flags.whole_number("--seed", seed, 0, 10**40)
    junit = junit and with_home(junit)
    if junit and junit.is_dir():
        raise InputError(f"--junit {junit}: this is a folder; give a file")
    destination = Destination(out, overwrite, False, file_format.lower())
    with (
        reporting() as progress,
        open_engine(workers, scheduler, progress) as engine,
        open_folder(destination, "reproduce") as folder,
    ):
        reproductions, threshold = reproduce_all(experiments, engine, full, chosen_seed)
        record = write_reproductions(folder, reproductions, threshold, plot)
    if junit:
        write_junit(junit, reproductions, threshold)
    if not as_json:
        console.show_reproductions(record)
    console.show_ending([record], folder.path, as_json)
    if not record["passed"]:
        raise typer.Exit(CHECK_FAILED)


@app.command("check")
def check_config(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="YAML or JSON files.")],
    algorithm: flags.Algorithm = None,
    settings: flags.Settings = None,
    as_json: Annotated[bool, Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Validate a config and show which algorithms apply."""
    from exactsim_cli.cli.progress import reporting

    with reporting():
        for document in [flags.load(path, settings, algorithm=algorithm) for path in configs]:
            from exactsim_cli.cli.console import show_findings
            from exactsim_cli.studies.check import examine

            findings = examine(document)
            show_findings(findings, as_json)
            if findings["refusal"]:
                raise InputError(findings["refusal"])


@app.command()
def init(
    family: Annotated[str, Argument(metavar="TYPE", help="A model type (see `exactsim list`), or factors.")],
) -> None:
    """Print a commented starter config."""
    from exactsim_cli.config.bundled import bundled
    from exactsim_cli.fields import keyword
    from exactsim_cli.models.registry import FAMILIES
    from exactsim_cli.wording import shortened, suggestion

    if keyword(family) not in (starters := [*FAMILIES, "factors"]):
        raise InputError(f"init {shortened(family)}: unknown model type; {suggestion(family, starters)}")
    print(bundled(keyword(family)).read_text(encoding="utf-8"), end="")


@app.command("list")
def list_all() -> None:
    """List the models and algorithms."""
    from exactsim_cli.cli.console import show_catalogue

    show_catalogue()


@app.command()
def schema() -> None:
    """Print the config's JSON Schema, for editors."""
    from exactsim_cli.studies.editor_schema import editor_schema

    print(json.dumps(editor_schema(), indent=2))
