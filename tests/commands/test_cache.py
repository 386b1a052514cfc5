import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from exactsim_cli.compiled import sources
from tests.support import EXACTSIM, exactsim

RUN = ["run", "configs/ou.yaml", "--samples", "1000", "--json", "--no-samples"]


def using(cache, **more):
    return {**os.environ, "EXACTSIM_CACHE_DIR": str(cache), **more}


@pytest.mark.long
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


@pytest.mark.parametrize(
    "statement",
    [
        "from exactsim_cli.extra.far import VALUE",
        "from exactsim_cli.extra import other, far",
        "from exactsim_cli.extra import (\n    other,\n    far as renamed,\n)",
        "import os, exactsim_cli.extra.far",
        "from . import far",
        "from ..extra.far import VALUE",
        "from .relay import VALUE",
        "def later():\n    from .far import VALUE",
    ],
)
def test_an_edit_renames_a_kernel_however_the_file_is_imported(statement, tmp_path, monkeypatch):
    folder = tmp_path / "exactsim_cli/extra"
    (folder / "relay").mkdir(parents=True)
    (folder / "relay/__init__.py").write_text("from ..far import VALUE")
    (folder / "near.py").write_text(statement)
    module = SimpleNamespace(__file__=str(folder / "near.py"), __package__="exactsim_cli.extra")
    monkeypatch.setitem(sys.modules, "exactsim_cli.extra.near", module)
    monkeypatch.setattr(sources, "_ROOT", tmp_path)

    def digest_after_writing(name, text):
        (folder / name).write_text(text)
        sources._read.cache_clear()
        return sources.source_digest.__wrapped__("exactsim_cli.extra.near")

    first = digest_after_writing("far.py", "VALUE = 1")
    assert digest_after_writing("unused.py", "VALUE = 2") == first
    assert digest_after_writing("far.py", "VALUE = 2") != first


@pytest.mark.long
@pytest.mark.parametrize("config", ["jdcev", "examples/lookback", "examples/first_passage_default"])
def test_numba_gives_the_same_numbers(config, tmp_path):
    arguments = ["run", f"configs/{config}.yaml", *RUN[2:], "--set", "reference=none"]
    expected = json.loads(exactsim(*arguments, cwd=tmp_path).stdout)["estimates"]
    for is_first in (True, False):
        done = exactsim(*arguments, cwd=tmp_path, env=using(tmp_path / "cache", EXACTSIM_COMPILER="numba"))
        assert json.loads(done.stdout)["estimates"] == expected
        assert ("Compiling" in done.stderr) == is_first
