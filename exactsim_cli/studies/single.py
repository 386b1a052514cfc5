"""One job, from its first block to its result folder."""

import contextlib
import logging
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from exactsim_cli.arrays import Floats
from exactsim_cli.report.folder import JOURNAL, Destination, Folder, open_folder, read_manifest
from exactsim_cli.report.summary import Record, Truth, report_rows, summarise
from exactsim_cli.report.tables import TableWriter, as_table, read_table
from exactsim_cli.runner.block import Block, Tally
from exactsim_cli.runner.job import Job
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.simulate import Engine
from exactsim_cli.runner.tolerance import until_tolerance
from exactsim_cli.studies.result import Result
from exactsim_cli.studies.resuming import as_resumed, check_same, describe, earlier_run

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Wishes:
    """Without a destination, nothing is written and the samples stay in memory."""

    destination: Destination | None = None
    keeps_samples: bool = True
    plot: bool = False


def run_job(job: Job, engine: Engine, wishes: Wishes) -> Result:
    destination = wishes.destination
    if destination is None:
        return _in_memory(engine.sized_to_tolerance(job), engine, wishes)
    destination.check()
    path = destination.existing(job.config.name) if destination.resume else None
    if path and (earlier := earlier_run(path)):
        job = as_resumed(job, earlier)
        check_same(path, earlier, describe(job, destination.file_format, wishes.keeps_samples))
        if not (path / JOURNAL).exists() and (record := read_manifest(path)):
            log.info("%s is already complete.", path)
            return Result(record, path, _load=partial(_stored_table, path, record))
    else:
        job = engine.sized_to_tolerance(job)
    with open_folder(destination, job.config.name) as folder:
        if not destination.resume:
            (folder.path / JOURNAL).unlink(missing_ok=True)
        job, tally, warnings = until_tolerance(
            job, lambda job: _into_folder(job, engine, folder, wishes.keeps_samples)
        )
        truth = Truth.of(job)
        record = _record(job, tally, truth, warnings)
        folder.draft_rows("report", report_rows(record))
        if wishes.plot:
            from exactsim_cli.studies.pictures import draft_run_pictures

            draft_run_pictures(folder, engine, job, tally, truth, record)
        record = folder.commit(record)
    return Result(
        record, folder.path, (), partial(_stored_table, folder.path, record), _plain_states(job, tally)
    )


def _tables(job: Job, keeps_samples: bool) -> list[str]:
    return ["samples"] * keeps_samples + ["jumps"] * job.problem.wants_jump_table


def _in_memory(job: Job, engine: Engine, wishes: Wishes) -> Result:
    blocks: list[Block] = []
    names = _tables(job, wishes.keeps_samples)

    def attempt(job: Job) -> Tally:
        blocks.clear()
        return engine.simulate(job, [blocks.append] if names else [], wishes.keeps_samples)

    job, tally, warnings = until_tolerance(job, attempt)
    tables = {name: pa.concat_tables(as_table(getattr(block, name)) for block in blocks) for name in names}
    return Result(_record(job, tally, Truth.of(job), warnings), _load=tables.get)


def _into_folder(job: Job, engine: Engine, folder: Folder, keeps_samples: bool) -> Tally:
    with contextlib.ExitStack() as stack:
        writers = {}
        for name in _tables(job, keeps_samples):
            writers[name] = TableWriter(folder.draft(f"{name}.{folder.file_format}"), folder.file_format)
            stack.callback(writers[name].abandon)
        journal = Journal(folder.path / JOURNAL, describe(job, folder.file_format, keeps_samples))
        stack.callback(journal.close)

        def write(block: Block) -> None:
            for name, writer in writers.items():
                writer.add(getattr(block, name))

        tally = engine.simulate(job, [write], keeps_samples, journal)
        for writer in writers.values():
            writer.finish()
    return tally


def _record(job: Job, tally: Tally, truth: Truth, warnings: list[str]) -> Record:
    record = summarise(job, tally, truth)
    return {**record, "warnings": record["warnings"] + warnings, "tolerance": job.config.tolerance}


def _plain_states(job: Job, tally: Tally) -> Floats | None:
    return None if job.sampler.traits.not_a_sample else tally.states[:100_000].copy()


def _stored_table(folder: Path, record: Record, name: str) -> pa.Table | None:
    return next((read_table(folder / file) for file in record["files"] if Path(file).stem == name), None)
