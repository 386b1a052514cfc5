"""Sensitivities, quantiles, controls and Sobol points through the commands, the files and the workers."""

import json
import math

import pyarrow.parquet as pq
import pytest

from exactsim_cli import run
from exactsim_cli.runner.journal import Journal
from tests.commands.helpers import interrupt_after
from tests.support import custom, exactsim, gbm

FIGURES = {
    "params": {"r": 0.05, "half": "r / 2"},
    "horizon": 1,
    "samples": 200_000,
    "seed": 1,
    "estimates": {
        "x": "x",
        "call": {"value": "exp(-r*T) * max(x - 100, 0)", "controls": ["x"]},
        "var": {"quantile": 0.99, "of": "100 - x"},
        "tail": {"tail_mean": 0.9, "of": "100 - x"},
        "high": {"value": "x", "given": "x > 120"},
    },
    "sensitivities": {"rho": "params.r", "theta": "horizon"},
}
CONFIGS = {
    "sobol": {**FIGURES, "model": gbm("2 * half"), "sampling": "sobol"},
    "custom": {**FIGURES, "model": custom("r * x", "20 + 5*tanh(x/100)", 100), "reference": "none"},
}


@pytest.mark.parametrize("config", CONFIGS.values(), ids=CONFIGS)
def test_workers_resuming_and_the_resolved_config_change_nothing(config, tmp_path):
    whole = run(config, workers=1)
    with interrupt_after(Journal, "append", 2):
        run(config, out=tmp_path)
    resumed = run(config, out=tmp_path, resume=True, workers=3)
    assert resumed.estimates == whole.estimates == run(resumed.record["config"]).estimates
    assert resumed.samples.to_pandas().equals(whole.samples.to_pandas())
    report = pq.read_table(tmp_path / "report.parquet").to_pydict()
    assert report["estimate"][3:7] == ["call", "call.plain", "call.rho", "call.theta"]
    assert report["method"] == [figure.method for figure in whole.estimates.values()]


def test_a_cluster_gives_the_same_figures(tmp_path):
    for name, config in CONFIGS.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({**config, "reference": "none"}))
    files = [f"{name}.json" for name in CONFIGS]
    on_threads, on_dask = (
        exactsim("run", *files, "--json", "--no-samples", *flags, cwd=tmp_path).stdout.splitlines()
        for flags in ([], ["--scheduler", "local", "--workers", "2"])
    )
    assert len(on_dask) == len(files)
    assert [json.loads(line)["estimates"] for line in on_dask] == [
        json.loads(line)["estimates"] for line in on_threads
    ]


def test_a_sweep():
    result = run(CONFIGS["sobol"], sweep={"params.r": [0, 0.1]}, samples=4096, keep_samples=False)
    for r in (0.0, 0.1):
        assert result.estimates[f"x.rho[params.r={r}]"].value == pytest.approx(100 * math.exp(r), rel=1e-3)


def test_check_compare_and_plot(tmp_path):
    (tmp_path / "it.json").write_text(json.dumps({**CONFIGS["sobol"], "samples": 20_000}))
    assert "call.rho: pathwise, unbiased" in exactsim("check", "it.json", cwd=tmp_path).stdout
    done = exactsim(
        "run", "it.json", "--check", "--plot", "--set", "sensitivities.theta.bump=0.03", cwd=tmp_path
    )
    assert "central difference, bump 0.03 in horizon" in done.stdout and "checks passed" in done.stderr
    record = json.loads(
        exactsim("compare", "it.json", "--euler-steps", "1", "--json", "--plot", cwd=tmp_path).stdout
    )
    by_euler = {row["estimate"]: row for row in record["comparison"] if not row["exact"]}
    assert by_euler["var"]["p_value"] < 1e-9 and "difference" in by_euler["call.rho"]["method"]
    assert "call.plain" not in by_euler


def test_a_figure_without_a_value_is_read_back_from_its_folder(tmp_path):
    config = {
        "model": gbm(),
        "horizon": 1,
        "estimates": {"it": {"value": "x", "given": "x > 1e4"}},
        "seed": 1,
    }
    (tmp_path / "it.json").write_text(json.dumps(config))
    assert (
        "no path met its condition"
        in exactsim("run", "it.json", "--out", "out", "--check", cwd=tmp_path).stderr
    )
    assert math.isnan(run(tmp_path / "it.json", out=tmp_path / "out", resume=True).estimates["it"].value)
