"""One job, from its first block to its result folder."""

import contextlib
from dataclasses import dataclass, replace

import pyarrow as pa

from exactsim_cli.arrays import Floats
from exactsim_cli.report.destination import Destination
from exactsim_cli.report.folder import Folder, open_folder
from exactsim_cli.report.manifest import JOURNAL
from exactsim_cli.report.summary import Record, Truth, report_rows, summarise
from exactsim_cli.report.tables import TableWriter, as_table, name_clashes
from exactsim_cli.runner.block import Block, Tally
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import Journal, read_description
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.runner.tolerance import LENGTHENED, until_tolerance
from exactsim_cli.studies.domain_hint import domain_hint
from exactsim_cli.studies.memory import check_tables_fit, table_bytes
from exactsim_cli.studies.result import Result
from exactsim_cli.studies.resuming import describe, job_objection, run_to_resume, with_earlier_seed

_STATES_FOR_HISTOGRAM, _MOST_HISTOGRAMS = 100_000, 4


@dataclass(frozen=True)
class Wishes:
    """What to keep of a run. Without a destination, nothing is written and the samples stay in memory."""

    destination: Destination | None = None
    keeps_samples: bool = True
    plot: bool = False


def run_job(job: Job, engine: Engine, wishes: Wishes) -> Result:
    """Run a config that has no sweep, or go on with it."""
    destination = wishes.destination
    if destination is None:
        return run_in_memory(engine.sized_to_tolerance(job), engine, wishes.keeps_samples)
    destination.check()
    settings = destination.file_format, wishes.keeps_samples
    earlier = run_to_resume(destination, job.config.name, lambda run: job_objection(job, run, *settings))
    if earlier and earlier.record:
        return Result.in_folder(earlier.path, earlier.record)
    job = with_earlier_seed(job, earlier.description) if earlier else job
    with open_folder(destination, job.config.name) as folder:
        if not (earlier and earlier.is_of_this_version):
            folder.start_afresh(describe(job, *settings))
        record, states = draft_run(job, engine, folder, wishes)
        record = folder.commit(record)
    return replace(Result.in_folder(folder.path, record), _states=states)


def run_in_memory(job: Job, engine: Engine, keeps_samples: bool) -> Result:
    """Run a job that already has its number of paths, and write nothing."""
    blocks: list[Block] = []
    names = _table_names(job, keeps_samples)

    def attempt(job: Job) -> Tally:
        blocks.clear()
        check_tables_fit(table_bytes(job, keeps_samples), job.samples, job.document, keeps_samples)
        return engine.simulate(job, [blocks.append] if names else [], keeps_samples)

    job, tally, warnings = until_tolerance(job, attempt)
    tables = {name: pa.concat_tables(as_table(getattr(block, name)) for block in blocks) for name in names}
    warnings += name_clashes(_sample_columns(job, tally), "parquet") if keeps_samples else []
    return Result(_record(job, tally, Truth.of(job), warnings), _load=tables.get)


def draft_run(job: Job, engine: Engine, folder: Folder, wishes: Wishes) -> tuple[Record, dict[str, Floats]]:
    """Draft all files but run.json, going on from the folder's journal. Returns the record and some states."""
    begun = read_description(folder.path / JOURNAL) or {}
    if "planned_samples" in begun:
        planned = begun["planned_samples"]
        samples = begun["config"]["samples"] if job.config.tolerance else job.samples
        job = replace(job, samples=samples, block_size=begun["block_size"])
    else:
        job = engine.sized_to_tolerance(job)
        planned = job.samples
    job, tally, warnings = until_tolerance(
        job, lambda job: _draft_tables(job, engine, folder, wishes.keeps_samples, planned)
    )
    if job.config.tolerance and job.samples > planned:  # perhaps before an interruption
        warnings = list(dict.fromkeys([LENGTHENED, *warnings]))
    warnings += name_clashes(_sample_columns(job, tally), folder.file_format) if wishes.keeps_samples else []
    truth = Truth.of(job)
    record = _record(job, tally, truth, warnings)
    folder.draft_rows("report", report_rows(record))
    if wishes.plot:
        from exactsim_cli.studies.pictures import draft_run_pictures

        draft_run_pictures(folder, engine, job, tally, truth, record)
    shown = () if job.sampler.traits.not_a_sample else tally.columns[:_MOST_HISTOGRAMS]
    return record, {column: tally.states_of(column)[:_STATES_FOR_HISTOGRAM].copy() for column in shown}


def _table_names(job: Job, keeps_samples: bool) -> list[str]:
    return ["samples"] * keeps_samples + ["jumps"] * job.problem.wants_jump_table


def _sample_columns(job: Job, tally: Tally) -> list[str]:
    return [*(quantity.column for quantity in job.problem.quantities), *tally.moments, *tally.windows]


def _draft_tables(job: Job, engine: Engine, folder: Folder, keeps_samples: bool, planned: int) -> Tally:
    with contextlib.ExitStack() as stack:
        description = {**describe(job, folder.file_format, keeps_samples), "planned_samples": planned}
        journal = Journal(folder.path / JOURNAL, description)
        stack.callback(journal.close)
        writers = {}
        for name in _table_names(job, keeps_samples):
            writers[name] = TableWriter(folder.draft(f"{name}.{folder.file_format}"), folder.file_format)
            stack.callback(writers[name].abandon)

        def write(block: Block) -> None:
            for name, writer in writers.items():
                writer.add(getattr(block, name))

        tally = engine.simulate(job, [write], keeps_samples, journal)
        for writer in writers.values():
            writer.finish()
    return tally


def _record(job: Job, tally: Tally, truth: Truth, warnings: list[str]) -> Record:
    record = summarise(job, tally, truth)
    record["warnings"] += warnings
    return {**record, "tolerance": job.config.tolerance, "hint": domain_hint(job)}
