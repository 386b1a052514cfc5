import json
import os
import subprocess

from tests.support import EXACTSIM, exactsim

RUN = ["run", "configs/ou.yaml", "--samples", "1000", "--json", "--no-samples"]


def using(cache, **more):
    return {**os.environ, "EXACTSIM_CACHE_DIR": str(cache), **more}


def test_the_cache_survives_concurrent_runs_and_a_corrupt_entry(tmp_path):
    keys = {"cwd": tmp_path, "env": using(tmp_path / "cache")}
    racers = [subprocess.Popen([*EXACTSIM, *RUN], stdout=subprocess.PIPE, **keys) for _ in range(2)]
    first, second = (json.loads(racer.communicate(timeout=200)[0])["estimates"] for racer in racers)
    assert first == second and len(list((tmp_path / "results").iterdir())) == 2
    assert "Compiling" not in exactsim(*RUN, **keys).stderr

    (entry,) = (tmp_path / "cache").iterdir()
    stored = bytearray(entry.read_bytes())
    stored[len(stored) // 2] ^= 1
    entry.write_bytes(stored)
    again = exactsim(*RUN, **keys)
    assert "Compiling" in again.stderr and json.loads(again.stdout)["estimates"] == first
    assert "Compiling" not in exactsim(*RUN, **keys).stderr


def test_a_run_needs_no_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file/folder")
    done = exactsim(*RUN, cwd=tmp_path, env=using(blocked, XDG_CACHE_HOME=blocked, TMPDIR=str(tmp_path)))
    assert json.loads(done.stdout)["samples"] == 1000 and list(tmp_path.glob("exactsim-cache-*/*.kernel"))


def test_new_parameters_estimates_and_models_compile_nothing(tmp_path):
    keys = {"cwd": tmp_path, "env": using(tmp_path / "cache")}
    assert "Compiling" in exactsim(*RUN, **keys).stderr
    assert (
        "Compiling"
        not in exactsim(
            *RUN, "--set", "model.sigma=3", "--set", "estimates.new=discount * x(0.5)", **keys
        ).stderr
    )
    exactsim(*RUN, "--algorithm", "band_walk", cwd=tmp_path)
    other = ["run", "configs/examples/logistic_harvest.yaml", "--samples", "1000", "--set", "reference=none"]
    assert (
        "Compiling"
        not in exactsim(*other, "--set", "estimates.new=x_max * stays_above(0.1)", cwd=tmp_path).stderr
    )
