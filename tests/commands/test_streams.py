"""A reader that leaves changes neither the files nor the exit status."""

import os
import subprocess

import pytest

from tests.support import EXACTSIM

SMALL = ["configs/ou.yaml", "--samples", "1e4", "--out", "out"]
BIASED = ["--set", "algorithm={name: euler, steps: 1}"]


def finished(arguments, cwd, **keys):
    return subprocess.run([*EXACTSIM, *arguments], cwd=cwd, timeout=300, **keys)


@pytest.mark.parametrize(
    ("arguments", "status", "written"),
    [
        (["run", "configs/cir.yaml", *SMALL, "--check", "--json"], 0, "out/ou/run.json"),
        (["run", *SMALL, *BIASED, "--check"], 1, "out/run.json"),
        (["run", "missing.yaml"], 2, ""),
        (["run", "--no-such-flag"], 2, ""),
        (["compare", *SMALL], 0, "out/run.json"),
        (["reproduce", "ch-fig4", "--junit", "junit.xml"], 0, "junit.xml"),
        (["init", "cir"], 0, ""),
        (["--help"], 0, ""),
    ],
    ids=lambda value: " ".join(value[:2]) if isinstance(value, list) else "",
)
def test_both_streams_are_broken_pipes(tmp_path, arguments, status, written):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        assert finished(arguments, tmp_path, stdout=pipe, stderr=pipe).returncode == status
    assert (tmp_path / written).exists()


def test_both_streams_are_closed(tmp_path):
    assert finished(["run", *SMALL], tmp_path, preexec_fn=lambda: os.closerange(1, 3)).returncode == 0
    assert (tmp_path / "out/run.json").exists()


def test_output_that_is_lost_to_a_full_disk_is_an_error_once_the_work_is_done(tmp_path):
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        done = finished(["compare", *SMALL], tmp_path, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 3 and done.stderr.endswith("standard output: No space left on device\n")
    assert (tmp_path / "out/run.json").exists()
