"""Runs that are stopped from outside."""

import resource
import signal
import subprocess
import time

import pytest

from exactsim_cli import InputError
from tests.support import EXACTSIM, ROOT, exactsim, simulate, sine

RUN = [
    "run",
    ROOT / "configs/examples/logistic_harvest.yaml",
    "--samples",
    "8e5",
    "--workers",
    "1",
    "--set",
    "reference=none",
]
RUN += ["--set", "output.jumps=true", "--set", "horizon=1"]
FILES = ["samples.parquet", "jumps.parquet"]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    exactsim(*RUN, "--out", folder, cwd=folder)
    return [(folder / name).read_bytes() for name in FILES]


def stop_midway(arguments, cwd, journal, signal_number):
    process = subprocess.Popen([*EXACTSIM, *map(str, arguments)], cwd=cwd, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 4e6):
        time.sleep(0.002)
    process.send_signal(signal_number)
    return process.communicate(timeout=60)[1], process.returncode


def assert_resumes(cwd, folder, uninterrupted):
    assert all(path.name.endswith("partial") for path in folder.iterdir())
    assert "Resuming after" in exactsim(*RUN, "--resume", cwd=cwd).stderr
    assert [(folder / name).read_bytes() for name in FILES] == uninterrupted
    assert not list(folder.glob("*partial"))


@pytest.mark.parametrize(("signal_number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_resume_after_a_signal(tmp_path, uninterrupted, signal_number, status):
    folder = tmp_path / "results/logistic_harvest"
    journal = folder / "journal.exactsim-partial"
    errors, returned = stop_midway(RUN, tmp_path, journal, signal_number)
    assert returned == status and "Traceback" not in errors
    refusal = exactsim(*RUN, "--resume", "--set", "model.x0=0.6", cwd=tmp_path, status=2)
    assert "model.x0 was 0.5 and is now 0.6" in refusal.stderr
    with journal.open("r+b") as file:  # damage in the second block, as after a power cut
        file.seek(3_900_000)
        file.write(b"\1" * 8)
    assert_resumes(tmp_path, folder, uninterrupted)


def test_resume_after_a_full_disk(tmp_path, uninterrupted):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9_000_000, 9_000_000))

    done = exactsim(*RUN, cwd=tmp_path, status=3, preexec_fn=limit_file_size)
    assert "cannot write the results" in done.stderr and "--resume" in done.stderr
    assert_resumes(tmp_path, tmp_path / "results/logistic_harvest", uninterrupted)


def test_an_unseeded_sweep_resumes_with_its_own_seed(tmp_path):
    arguments = [*RUN, "--set", "seed=null", "--set", "sweep={params.unused: [1, 2, 3]}", "--out", "out"]
    stop_midway(arguments, tmp_path, tmp_path / "out/point-0002/journal.exactsim-partial", signal.SIGKILL)
    assert not (tmp_path / "out/run.json").exists()
    exactsim(*arguments, "--resume", cwd=tmp_path)
    assert len({path.read_bytes() for path in tmp_path.glob("out/point-000[123]/samples.parquet")}) == 1


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    first = simulate(sine(), samples=1000, seed=None, out=tmp_path)
    again = simulate(sine(), samples=1000, seed=None, out=tmp_path, resume=True)
    assert again.record == first.record and again.samples.equals(first.samples)
    with pytest.raises(InputError, match="samples was 1000 and is now 2000"):
        simulate(sine(), samples=2000, seed=None, out=tmp_path, resume=True)
