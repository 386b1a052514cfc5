import os
import subprocess
import sys
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT, exactsim


def test_the_wheel_works_on_its_own_and_is_never_written_to(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    zipfile.ZipFile(wheel).extractall(site)
    installed = sorted(site.rglob("*"))
    keys = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}}
    where = [sys.executable, "-c", "from exactsim_cli.config.bundled import FOLDER; print(FOLDER)"]
    assert subprocess.run(where, capture_output=True, text=True, **keys).stdout.startswith(str(site))

    assert "transition (exact)" in exactsim("run", "configs/cir.yaml", "--samples", "1e3", **keys).stdout
    assert "jdcev" in exactsim("compare", "--euler-steps", 64, "--samples", "1e3", **keys).stdout
    assert "gs-table5" in exactsim("reproduce", "--list", **keys).stdout
    assert "10 points" in exactsim("check", "configs/examples/hull_white_swaption.yaml", **keys).stdout
    assert sorted(site.rglob("*")) == installed
