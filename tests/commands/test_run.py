"""`exactsim run` and its result folder, as a user sees them."""

import json
import os

import pandas as pd
import pytest

from tests.support import ROOT, exactsim

CIR, MERTON = ROOT / "configs/cir.yaml", ROOT / "configs/examples/merton.yaml"
SMALL = ("--samples", "1e4")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_the_result_folder_follows_the_contract(tmp_path):
    done = exactsim("run", "configs/cir.yaml", *SMALL, cwd=tmp_path)
    folder = tmp_path / "results/cir"
    assert names_in(folder) == ["report.parquet", "run.json", "samples.parquet"]
    record, samples = strict((folder / "run.json").read_text()), pd.read_parquet(folder / "samples.parquet")
    expected = {
        "format_version": 1,
        "name": "cir",
        "algorithm": "transition",
        "exact": True,
        "seed": 7,
        "samples": 10_000,
    }
    assert (
        expected.items() <= record.items()
        and {"version", "config", "seconds", "diagnostics"} <= record.keys()
    )
    assert set(record["ks"]) == {"statistic", "p_value", "samples", "reference_source"}
    assert list(samples) == ["x", "mean", "below_1pc"]
    mean = record["estimates"]["mean"]
    assert (mean["value"], mean["std_error"]) == pytest.approx((samples.x.mean(), samples.x.sem()))
    assert mean["ci_high"] - mean["ci_low"] == pytest.approx(2 * 1.96 * mean["std_error"], rel=1e-3)
    assert (mean["reference"], mean["reference_source"]) == (pytest.approx(0.0775118), "closed form")
    assert mean["error"] == mean["value"] - mean["reference"] and mean["rmse"] >= mean["std_error"]
    assert list(pd.read_parquet(folder / "report.parquet").estimate) == ["mean", "below_1pc"]
    assert max(map(len, done.stdout.splitlines())) <= 80 and "\x1b" not in done.stdout + done.stderr
    assert "KS test" in done.stdout and "█" in done.stdout

    exactsim(
        "run", CIR, *SMALL, "--no-samples", cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert names_in(tmp_path / "results/cir-2") == ["report.parquet", "run.json"]


def test_run_json_is_enough_to_repeat_a_run(tmp_path):
    first = exactsim(
        "run",
        ROOT / "configs/custom.yaml",
        *SMALL,
        "--set",
        "seed=null",
        "--json",
        "--out",
        "a",
        cwd=tmp_path,
    )
    record = strict(first.stdout)
    assert record == strict((tmp_path / "a/run.json").read_text())
    (tmp_path / "again.json").write_text(json.dumps(record["config"]))
    exactsim("run", "again.json", "--out", "b", "--workers", 1, cwd=tmp_path)
    assert (tmp_path / "a/samples.parquet").read_bytes() == (tmp_path / "b/samples.parquet").read_bytes()


def test_several_configs_give_a_line_and_a_folder_each(tmp_path):
    done = exactsim(
        "run", CIR, MERTON, *SMALL, "--json", "--out", "all", "--format", "csv", "--check", cwd=tmp_path
    )
    assert [strict(line)["name"] for line in done.stdout.splitlines()] == ["cir", "merton"]
    assert list(pd.read_csv(tmp_path / "all/merton/jumps.csv")) == ["path", "time", "before", "after"]
    assert len(pd.read_csv(tmp_path / "all/cir/samples.csv")) == 10_000


def test_check_fails_a_biased_run(tmp_path):
    done = exactsim(
        "run",
        CIR,
        "--algorithm",
        "euler",
        "--set",
        "algorithm=euler",
        "--set",
        "algorithm.steps=4",
        "--check",
        cwd=tmp_path,
        status=1,
    )
    assert "BIASED" in done.stdout and "Check failed" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.yaml"], "missing.yaml: cannot read"),
        ([CIR, "missing.yaml"], "missing.yaml: cannot read"),
        ([CIR, "--set", "model.sigma=-1"], "--set: model.sigma: -1\n  must be 0 or greater"),
        ([CIR, "--set", "sigma"], "KEY=VALUE"),
        ([CIR, "--set", "horizon.end=1"], "no keys"),
        ([CIR, "--samples", "many"], "--samples: samples: many"),
        ([CIR, "--tolerance", "1e-12"], "practically never end"),
        ([CIR, "--workers", "0"], "--workers"),
        ([CIR, "--format", "xlsx"], "parquet or csv"),
        ([CIR, "--algorithm", "ea1"], "These do apply"),
        ([CIR, "--overwrite", "--resume"], "only one"),
        ([CIR, "--sample"], "No such option"),
    ],
    ids=lambda value: str(value[-1]) if isinstance(value, list) else "",
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, message):
    done = exactsim("run", *arguments, cwd=tmp_path, status=2)
    assert message in done.stderr and not done.stdout and not names_in(tmp_path)


def test_a_failed_run_exits_3_and_leaves_nothing(tmp_path):
    done = exactsim("run", CIR, *SMALL, "--set", "estimates.bad=log(x - 0.05)", cwd=tmp_path, status=3)
    assert "'bad' is NaN or infinite on" in done.stderr and not names_in(tmp_path)


def test_users_text_stays_text(tmp_path):
    names = ["=1+1", "[bold]x[/bold]", '<script>a,"b"', "$\\frac$"]
    config = {
        "name": "[red]<b>",
        "model": {"type": "sine", "x0": 0},
        "horizon": 1,
        "estimates": dict.fromkeys(names, "x"),
    }
    (tmp_path / "odd.json").write_text(json.dumps(config))
    done = exactsim("run", "odd.json", *SMALL, "--format", "csv", "--plot", cwd=tmp_path)
    (folder,) = (tmp_path / "results").iterdir()
    assert "[red]<b>" in done.stdout and "[bold]x[/bold]" in done.stdout
    assert (
        list(pd.read_csv(folder / "samples.csv"))[1:]
        == list(pd.read_csv(folder / "report.csv").estimate)
        == ["'=1+1", *names[1:]]
    )
    page = (folder / "report.html").read_text()
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert page.count('src="data:image/png;base64,') == page.count("src=") == 3
    assert {"density.png", "qq.png", "paths.png"} <= set(names_in(folder))


def test_a_sweep_shows_its_seeds_in_full(tmp_path):
    seeds = [2**53, 2**53 + 1]
    shown = exactsim("run", CIR, *SMALL, "--set", f"sweep={{seed: {seeds}}}", cwd=tmp_path).stdout
    assert set(map(str, seeds)) <= set(shown.split())
