"""Windows's rules for files, imposed on this system."""

import fcntl
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from typer.testing import CliRunner

from exactsim_cli import InputError, RunError
from exactsim_cli.cli.commands import app
from exactsim_cli.report import lock, tables
from exactsim_cli.report.destination import Destination, folder_name
from exactsim_cli.report.folder import open_folder
from exactsim_cli.report.page import Page
from exactsim_cli.runner import durable
from exactsim_cli.runner.journal import Journal
from tests.commands.helpers import interrupt_after
from tests.support import ROOT, ou, simulate

SMALL = {"samples": 100, "reference": "none"}


@pytest.fixture
def windows(monkeypatch):
    """No open file can be removed or renamed, and locks are msvcrt's. Gives the list of the attempts refused."""
    refused = []

    def unless_open(step):
        def guarded(*paths, **keys):
            held = [Path(file.path) for file in psutil.Process().open_files()]
            for path in map(Path, paths):
                if any(file.is_relative_to(path.resolve()) for file in held):
                    refused.append(path)
                    raise PermissionError(13, "The file is being used by another process", str(path))
            return step(*paths, **keys)

        return guarded

    def locking(descriptor, mode, size):
        assert (mode, size, os.lseek(descriptor, 0, os.SEEK_CUR)) == (2, 1, 0)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(13, "Permission denied") from None

    for name in ("unlink", "remove", "rename", "replace"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    for module in (lock, durable):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    return refused


@pytest.mark.parametrize("file_format", ["parquet", "csv"])
@pytest.mark.parametrize("sweep", [None, {"model.x0": [1, 2]}], ids=["single", "sweep"])
def test_run_overwrite_and_resume(tmp_path, windows, file_format, sweep):
    keys = {**SMALL, "sweep": sweep, "format": file_format, "out": tmp_path, "output": {"jumps": True}}
    first = simulate(ou(), **keys)
    assert len(first.samples) and not len(first.jumps)
    simulate(ou(), **keys, overwrite=True)
    with pytest.raises(RunError, match="NaN"):
        simulate(ou(theta=-9), estimates=["log(x)"], **keys, overwrite=True)
    with interrupt_after(Journal, "append", calls=1):
        simulate(ou(), **keys, overwrite=True)
    assert simulate(ou(), **keys, resume=True).samples.equals(first.samples)
    assert not windows and not list(tmp_path.rglob("*partial"))


def test_compare_pictures_and_a_table_in_parts(tmp_path, windows, monkeypatch):
    monkeypatch.setattr(tables, "CHUNKS_PER_FILE", 20)
    monkeypatch.setattr(tables, "_WIDE_GROUP_VALUES", 1)
    simulate(ou(), times={"count": 20}, samples=70_000, reference="none", out=tmp_path)
    assert (tmp_path / "samples.parquet").is_dir()
    arguments = [
        "compare",
        ROOT / "configs/ou.yaml",
        "--samples",
        100,
        "--out",
        tmp_path,
        "--overwrite",
        "--plot",
    ]
    assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    assert (tmp_path / "report.html").exists() and not (tmp_path / "samples.parquet").exists()
    assert not windows and not list(tmp_path.rglob("*partial"))


def test_a_file_that_another_program_has_open_delays_the_result_and_loses_nothing(tmp_path, windows):
    simulate(ou(), **SMALL, out=tmp_path)
    with (
        (tmp_path / "samples.parquet").open("rb"),
        pytest.raises(RunError, match=r"(?s)samples.parquet.*--resume"),
    ):
        simulate(ou(x0=3), **SMALL, out=tmp_path, overwrite=True)
    resumed = simulate(ou(x0=3), **SMALL, out=tmp_path, resume=True)
    assert resumed.samples.equals(simulate(ou(x0=3), **SMALL).samples)


@pytest.mark.parametrize("is_windows", [True, False])
def test_a_second_run_is_kept_out_of_a_folder(tmp_path, request, is_windows):
    if is_windows:
        request.getfixturevalue("windows")
    with open_folder(Destination(tmp_path), "first"):
        for flag in ("overwrite", "resume"):
            with pytest.raises(InputError, match="another run is writing"):
                simulate(ou(), **SMALL, out=tmp_path, **{flag: True})
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        *[("NUL", "NUL_"), ("con", "con_"), ("Com1", "Com1_"), ("LPT²", "LPT²_"), ("CONIN$", "CONIN$_")],
        *[("aux.v2", "aux_.v2"), ("nul .x", "nul_ .x"), ("prn. ", "prn_"), ("a" * 199 + ".b", "a" * 199)],
        *[("null", "null"), ("com10", "com10"), ("con-2", "con-2")],
    ],
)
def test_no_folder_or_picture_is_named_after_a_device(tmp_path, monkeypatch, name, folder):
    assert folder_name(name) == folder
    monkeypatch.chdir(tmp_path)
    with open_folder(Destination(), name) as opened:
        Page(opened, "title").picture(name, b"")
        opened.commit({"format_version": 1})
    assert (tmp_path / "results" / folder / f"{folder}.png").exists()
