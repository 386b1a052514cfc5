"""Every command, and the Python function, with Heston's model and with several factors."""

import json

import jsonschema
import pandas as pd
import pytest
import yaml

import exactsim_cli
from exactsim_cli.runner.journal import Journal
from tests.commands.helpers import interrupt_after
from tests.support import ROOT, exactsim

FACTORS, HESTON = (ROOT / f"configs/{name}.yaml" for name in ("factors", "heston"))


def test_samples_pictures_and_the_resolved_config(tmp_path):
    done = exactsim(
        "run",
        FACTORS,
        "--samples",
        "2e4",
        "--set",
        "output.jumps=true",
        "--set",
        "times=[5]",
        "--plot",
        "--check",
        cwd=tmp_path,
    )
    folder = tmp_path / "results/factors"
    samples, record = (
        pd.read_parquet(folder / "samples.parquet"),
        json.loads((folder / "run.json").read_text()),
    )
    states = {f"{name}.x{date}" for name in ("stock", "rate", "firm") for date in ("", "(5)")}
    assert set(samples) == states | {"firm.alive", "rate.integral(x)", "rate.discount", "put", "risky_bond"}
    assert (
        set(record["ks_by_factor"]) == {"stock.x", "rate.x", "firm.x"}
        and done.stdout.count("KS test of") == 3
    )
    assert {"stock-density.png", "rate-qq.png", "firm-paths.png"} <= set(record["files"])
    jumps = pd.read_parquet(folder / "jumps.parquet")
    assert set(jumps.factor) == {2} and not samples["firm.alive"][jumps.path].any()
    assert exactsim_cli.run(record["config"], workers=1).samples.to_pandas().equals(samples)


def test_compare_takes_euler_and_qe_for_heston(tmp_path):
    done = exactsim(
        "compare", HESTON, FACTORS, "--euler-steps", 2, "--samples", "5e4", "--plot", cwd=tmp_path
    )
    report = pd.read_parquet(tmp_path / "results/compare/report.parquet")
    assert report.groupby("name").algorithm.agg(set).to_dict() == {
        "heston": {"transition", "euler", "qe"},
        "factors": {"transition + band_walk", "euler"},
    }
    assert done.stdout.count("steps is detectable") == 3


def test_a_sweep_over_a_factor_and_a_correlation():
    sweep = {"factors.stock.sigma": [0.1, 0.3], "correlation.stock.rate": [-0.9, 0.9]}
    points = exactsim_cli.run(FACTORS, samples=20_000, sweep=sweep, reference="none").points
    puts = [point.estimates["put"].value for point in points]
    assert puts == sorted(puts)
    alone = exactsim_cli.run(
        FACTORS,
        samples=20_000,
        factors={"stock": {"sigma": 0.3}},
        correlation={"stock": {"rate": 0.9}},
        reference="none",
    )
    assert alone.estimates["put"].value == puts[-1]


@pytest.mark.parametrize("config", [HESTON, FACTORS], ids=lambda path: path.stem)
def test_a_resumed_run_has_the_same_samples(config, tmp_path):
    keys = {"samples": 400_000, "reference": "none", "times": {"count": 4}}
    with interrupt_after(Journal, "append", 2):
        exactsim_cli.run(config, out=tmp_path, **keys)
    resumed, whole = (
        exactsim_cli.run(config, out=tmp_path, resume=True, **keys),
        exactsim_cli.run(config, workers=1, **keys),
    )
    assert resumed.samples.equals(whole.samples) and resumed.estimates == whole.estimates


def test_a_tolerance_is_met():
    result = exactsim_cli.run(FACTORS, tolerance=0.05, samples=None, reference="none")
    assert result.record["tolerance_met"] and 0.03 < result.estimates["put"].std_error < 0.05


@pytest.mark.parametrize(("name", "shown"), [("heston", "2 kappa theta / sigma^2"), ("factors", "stock")])
def test_init_check_and_schema(name, shown, tmp_path):
    (tmp_path / "new.yaml").write_text(text := exactsim("init", name, cwd=tmp_path).stdout)
    assert shown in exactsim("check", "new.yaml", cwd=tmp_path).stdout
    schema, config = json.loads(exactsim("schema", cwd=tmp_path).stdout), yaml.safe_load(text)
    jsonschema.validate(config, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({key: config[key] for key in config.keys() - {"model", "factors"}}, schema)
