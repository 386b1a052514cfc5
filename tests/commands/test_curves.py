"""Configs with curves, from the command line and from Python."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from exactsim_cli import InputError, run
from exactsim_cli.cli.console import show_catalogue, show_findings
from exactsim_cli.config.load import read_document
from exactsim_cli.studies.check import examine
from tests.support import cir, custom, exactsim, gbm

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


def test_check_says_what_moves(capsys):
    def shown(model, **keys):
        show_findings(examine(read_document({"model": model, "horizon": 2, **keys})), as_json=False)
        return capsys.readouterr().out

    text = shown(cir(0.25, "0.3 - 0.1*t", 0.3, 0.02), estimates={"e": "stays_below(1 + t)"})
    assert "frozen at t = 0" in text and "alpha = -0.125*y + 1.16667/y" in text and "dA/dt" in text
    assert "x = 0: entrance, unattainable; at other times regular, reflecting" in text
    assert "a level moves as t + 1" in text
    assert "frozen at t = 1," in shown(gbm(sigma="t"))
    text = shown(custom(0, 1, 0, ("-inf", "1 - t")))
    assert "x = 1 - t: moving, absorbing" in text and "frozen" not in text
    # The forward rate z + t z' loses t z' = 0.01 where the curve turns flat.
    rates = {"type": "hull_white", "kappa": 0.1, "sigma": 0.01, "zero_rate": "zero(t)"}
    text = shown(rates, curves={"zero": {"at": [0, 1], "values": [0.02, 0.03]}})
    assert "every path steps by -0.01 at t = 1\n" in text
    assert "zero: linear, 2 points from 0 to 1, values between 0.02 and 0.03" in text


def test_list_marks_the_keys_that_may_use_t(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    show_catalogue()
    text = capsys.readouterr().out
    assert "x0, a*, b*, sigma*, gamma, jumps" in text and "x0, drift*, volatility*, jumps" in text
