"""A result gives way to a whole new one or not at all, whenever the run fails or is killed."""

import json
import os
import shutil
from pathlib import Path

import pytest

from exactsim_cli import InputError, RunError
from exactsim_cli.runner.journal import Journal
from exactsim_cli.runner.simulate import Engine
from tests.commands.helpers import contents, interrupt_after
from tests.support import ou, simulate

OLD = {"samples": 50, "reference": "none", "sweep": {"model.x0": [5, 6, 7]}}
SINGLE = {"samples": 60, "reference": "none"}
SWEEP = {**SINGLE, "sweep": {"model.x0": [8, 9]}}


def tables(folder):
    return {name: data for name, data in contents(folder).items() if name.stem == "samples"}


@pytest.mark.parametrize(
    ("failing", "error"),
    [({"sweep": {"model.x0": [9, -9]}}, RunError), ({"sweep": {"work_limit": [1e9, 1]}}, InputError)],
)
def test_a_sweep_that_fails_at_its_second_point_changes_nothing(tmp_path, failing, error):
    simulate(ou(), **OLD, out=tmp_path / "old")
    before = contents(tmp_path), sorted(tmp_path.rglob("*"))
    for name in ("old", "new"):
        with pytest.raises(error):
            simulate(ou(x0=9), estimates=["log(x)"], **SINGLE, **failing, out=tmp_path / name, overwrite=True)
    assert (contents(tmp_path), sorted(tmp_path.rglob("*"))) == before


def states_on_the_way(folder, action, monkeypatch):
    """Copies of what a kill would leave of the folder, before each step of `action` that touches the disk."""
    copies, seen, copying = [], [], []

    def copy_first(step):
        def stepped(*arguments, **keys):
            if not copying and folder.exists() and (state := contents(folder)) not in seen:
                copying.append(True)
                seen.append(state)
                copies.append(shutil.copytree(folder, folder.with_name(f"killed-{len(copies)}")))
                copying.clear()
            return step(*arguments, **keys)

        return stepped

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync"):
            patch.setattr(os, name, copy_first(getattr(os, name)))
        action()
    return copies


@pytest.mark.parametrize("new", [SINGLE, SWEEP], ids=["single", "sweep"])
@pytest.mark.parametrize("old", [None, OLD], ids=["into nothing", "over a sweep"])
def test_a_kill_at_any_moment_loses_nothing(tmp_path, monkeypatch, old, new):
    folder = tmp_path / "out"
    if old:
        simulate(ou(), **old, out=folder)
    before = contents(folder)
    killed = states_on_the_way(folder, lambda: simulate(ou(), **new, out=folder, overwrite=True), monkeypatch)
    after = contents(folder)
    assert len(killed) > 10
    for number, copy in enumerate(killed):
        placed = {name: data for name, data in contents(copy).items() if "partial" not in name.name}
        assert placed in (before, after) or Path("run.json") not in placed
        has_begun = placed != before or (copy / "journal.exactsim-partial").exists()
        # Until the new run has left a trace, only the original command, with its --overwrite, can replace the old.
        with_overwrite = bool(old and not has_begun) or number % 2 == 1
        simulate(ou(), **new, out=copy, resume=True, overwrite=with_overwrite)
        assert tables(copy) == tables(folder), copy
        assert {p.relative_to(copy) for p in copy.rglob("*")} == {
            p.relative_to(folder) for p in folder.rglob("*")
        }


def test_a_resumed_sweep_keeps_its_finished_points_and_an_overwritten_one_does_not(tmp_path, monkeypatch):
    keys = {**SWEEP, "seed": None, "out": tmp_path}
    for flag, wanted in (("resume", 0), ("overwrite", 2)):
        with interrupt_after(Journal, "append", calls=2):
            simulate(ou(), **keys, overwrite=True)
        computed = []
        with monkeypatch.context() as patch:
            patch.setattr(Journal, "append", lambda *arguments, seen=computed: seen.append(arguments))
            result = simulate(ou(), **keys, **{flag: True})
        assert len(computed) == wanted
        assert result.samples.equals(simulate(ou(), **SWEEP, seed=result.record["seed"]).samples)


def test_an_interrupted_sweep_refuses_other_settings_and_stays_resumable(tmp_path):
    with interrupt_after(Journal, "append", calls=2):
        simulate(ou(), **SWEEP, out=tmp_path)
    before = contents(tmp_path)
    for change in ({"keep_samples": False}, {"format": "csv"}, {"sweep": None}, {"horizon": 2}):
        with pytest.raises(InputError, match="cannot resume"):
            simulate(ou(), **SWEEP | change, out=tmp_path, resume=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("keys", [SINGLE, SWEEP], ids=["single", "sweep"])
def test_all_is_on_disk_before_run_json_appears_and_the_journal_goes(tmp_path, monkeypatch, keys):
    flushed, unflushed_folders, checked = set(), set(), []
    fsync, replace, unlink = os.fsync, os.replace, os.unlink

    def noting_fsync(descriptor):
        status = os.fstat(descriptor)
        flushed.add((status.st_ino, status.st_size))
        unflushed_folders.discard(status.st_ino)
        fsync(descriptor)

    def check(folder, names):
        assert not unflushed_folders
        assert {((folder / name).stat().st_ino, (folder / name).stat().st_size) for name in names} <= flushed
        checked.append(folder)

    def checking_replace(source, target):
        if target == tmp_path / "run.json":
            check(tmp_path, [*json.loads(source.read_text())["files"][:-1], source.name])
        replace(source, target)
        unflushed_folders.add(target.parent.stat().st_ino)

    def checking_unlink(path):
        if path.name.startswith("journal") and path.exists():
            suffix = "" if path.parent == tmp_path else ".exactsim-partial"
            files = json.loads((path.parent / f"run.json{suffix}").read_text())["files"]
            check(path.parent, [name + suffix for name in files])
        unlink(path)

    for name, step in (("fsync", noting_fsync), ("replace", checking_replace), ("unlink", checking_unlink)):
        monkeypatch.setattr(os, name, step)
    result = simulate(ou(), **keys, out=tmp_path)
    assert len(checked) == 2 + len(result.points)


def test_a_users_file_in_a_points_folder_is_kept(tmp_path):
    simulate(ou(), **OLD, out=tmp_path)
    (tmp_path / "point-0003/notes.txt").write_text("mine")
    simulate(ou(), **SWEEP, out=tmp_path, overwrite=True)
    assert contents(tmp_path / "point-0003") == {Path("notes.txt"): b"mine"}


def test_a_lengthened_run_says_so_after_an_interruption(tmp_path, monkeypatch):
    monkeypatch.setattr(Engine, "sized_to_tolerance", lambda engine, job: job.resized(1000))
    keys = {"tolerance": 0.002, "reference": "none"}
    with interrupt_after(Journal, "append", calls=2):
        simulate(ou(), **keys, out=tmp_path)
    resumed, whole = simulate(ou(), **keys, out=tmp_path, resume=True), simulate(ou(), **keys)
    assert (
        resumed.record["warnings"] == whole.record["warnings"] and "lengthened" in whole.record["warnings"][0]
    )
    assert resumed.samples.equals(whole.samples)


def test_reordering_the_estimates_does_not_spoil_a_resumed_run(tmp_path):
    keys = {"reference": "none", "format": "csv", "samples": 400_000}
    with interrupt_after(Journal, "append", calls=1):
        simulate(ou(), estimates=["x > 0", "x > 1"], **keys, out=tmp_path)
    result = simulate(ou(), estimates=["x > 1", "x > 0"], **keys, out=tmp_path, resume=True)
    for name, estimate in result.estimates.items():
        assert result.samples[name].to_numpy().mean() == pytest.approx(estimate.value)
