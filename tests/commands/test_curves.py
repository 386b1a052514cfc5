"""Configs with curves, from the command line and from Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from exactsim_cli import InputError, run
from tests.support import exactsim

# The estimate is the curve's value at 1.5, whatever the path.
CONFIG = """\
curves:
  zero: {file: data/zero.csv, at: years, values: rate}
model: {type: ou, x0: 0, kappa: 1, theta: 0, sigma: 1}
horizon: 1
samples: 100
estimates: {rate: zero(1.5), noisy: zero(x)}
"""


@pytest.fixture
def config(tmp_path, monkeypatch):
    """The config is in a folder of its own. The working directory has another file by the same relative path."""
    monkeypatch.chdir(tmp_path)
    for name, rate in [("desk/data/zero.csv", 4), ("desk/data/up.csv", 6), ("data/zero.csv", 8)]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("years,rate\n" + "".join(f"{year},{rate * (year > 1)}\n" for year in range(8)))
    Path("desk/case.yaml").write_text(CONFIG)
    return Path("desk/case.yaml")


def rate_of(result):
    return result.estimates["rate"].value


def test_a_path_is_relative_to_where_it_was_written(config):
    assert (
        rate_of(run(config)) == rate_of(run(config, **{"curves.zero.file": Path("desk/data/zero.csv")})) == 2
    )
    assert rate_of(run(config, curves={"zero": {"file": "data/zero.csv"}})) == 4
    config.write_text(CONFIG.replace("data/", "data\\"))
    assert rate_of(run(config)) == 2


def test_a_sweep_over_files(config):
    config.write_text(CONFIG + "sweep: {curves.zero.file: [data/zero.csv, data/up.csv]}")
    swept = run(config)
    assert [rate_of(point) for point in swept.points] == [2, 3]
    assert swept.record["runs"][1]["point"] == {"curves.zero.file": "data/up.csv"}
    assert rate_of(run(config, sweep={"curves.zero.file": ["data/zero.csv"]}).points[0]) == 4


def test_the_resolved_config_needs_no_file(config):
    first = run(config, out="first")
    Path("desk/data/zero.csv").write_text(Path("data/zero.csv").read_text())
    with pytest.raises(InputError, match=r"curves\.zero\.values\.2 was 4.0 and is now 8.0"):
        run(config, out="first", resume=True)
    Path("desk/data/zero.csv").unlink()
    with pytest.raises(InputError, match=r"(?s)line 2: curves.zero.file.*zero.csv: cannot read the curve"):
        run(config)
    Path("again.json").write_text(json.dumps(first.record["config"]))
    assert run("again.json").samples.equals(first.samples)
    assert run("again.json", out="first", resume=True).record == first.record


def test_set_changes_the_values(config, tmp_path):
    config.write_text(
        CONFIG.replace("file: data/zero.csv, at: years, values: rate", "at: [1, 2], values: [0, 0]")
    )
    done = exactsim("run", config, "--set", "curves.zero.values=[1/2, 1.5]", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["estimates"]["rate"]["value"] == 1


def test_arrays_and_series_are_lists(config):
    series = pd.Series([1.0, 3.0], index=[1, 2])
    for at, values in [(series.index, series), (np.array([1, 2]), series.to_numpy("float32"))]:
        assert rate_of(run(config, curves={"zero": {"at": at, "values": values}})) == 2
    for at in (pd.to_datetime(["2026-01-01", "2027-01-01"]), pd.Series([1, None])):
        with pytest.raises(InputError, match=r"curves\.zero\.at"):
            run(config, curves={"zero": {"at": at, "values": series}})
    with pytest.raises(InputError, match="the name of a column"):
        run(config, curves={"zero": {"values": series}})
