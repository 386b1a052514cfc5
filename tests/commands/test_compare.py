import json

import pandas as pd
import pytest

from exactsim_cli.config.load import read_document
from exactsim_cli.runner.simulate import Engine, open_engine
from exactsim_cli.studies.compare import measure, plan_comparisons
from tests.support import exactsim, ou


def test_the_six_bundled_models(tmp_path):
    done = exactsim("compare", "--euler-steps", 64, "--samples", "2e4", cwd=tmp_path)
    report = pd.read_parquet(tmp_path / "results/compare/report.parquet")
    assert list(report.name.unique()) == ["ou", "cir", "cev", "jdcev", "ajd", "sine"]
    wanted = ["value", "bias", "std_error", "rmse", "ks_p_value", "seconds", "seconds_to_equal_rmse"]
    assert report[wanted].notna().all().all() and set(report.steps.dropna()) == {64}
    assert done.stdout.count("The bias of euler with 64 steps is") == 6
    assert all(len(line) <= 80 for line in done.stdout.splitlines() if not line.startswith("The bias"))


def test_bias_is_called_detectable_only_where_it_is(tmp_path):
    arguments = [
        "configs/ou.yaml",
        "--euler-steps",
        "4,1024",
        "--samples",
        "5e4",
        "--format",
        "csv",
        "--json",
        "--plot",
    ]
    record = json.loads(exactsim("compare", *arguments, "--out", "out", cwd=tmp_path).stdout)
    assert record == json.loads((tmp_path / "out/run.json").read_text())
    assert (
        "4 steps is detectable" in record["verdicts"][0]
        and "1024 steps is not detectable" in record["verdicts"][1]
    )
    row = pd.read_csv(tmp_path / "out/report.csv").query("steps == 4 and estimate == 'second_moment'").iloc[0]
    assert row.bias == pytest.approx(
        sum(0.75 ** (2 * k) for k in range(4)) / 4 - 0.4323324, abs=4.5 * row.std_error
    )
    assert {"density.png", "qq.png", "bias.png", "rmse.png", "paths.png", "report.html"} <= set(
        record["files"]
    )


def test_every_scheme_and_no_reference(tmp_path):
    schemes = "euler_bridge,milstein,implicit_milstein,alfonsi1,alfonsi2,multilevel"
    arguments = [
        "configs/cir.yaml",
        "--scheme",
        schemes,
        "--euler-steps",
        8,
        "--samples",
        "2e4",
        "--set",
        "reference=none",
    ]
    rows = json.loads(exactsim("compare", *arguments, "--json", cwd=tmp_path).stdout)["comparison"][2:]
    assert [row["algorithm"] for row in rows[::2]] == schemes.split(",")
    assert all(row["reference_source"] == "exact run" and not row["exact"] for row in rows)


def test_a_diverging_scheme_is_reported_and_the_rest_goes_on(tmp_path):
    arguments = [
        "configs/double_well.yaml",
        "--set",
        "horizon=20",
        "--euler-steps",
        "20,800",
        "--samples",
        "2e3",
    ]
    done = exactsim("compare", *arguments, cwd=tmp_path)
    assert (
        "euler with 20 steps gives no answer" in done.stdout
        and "The bias of euler with 800 steps" in done.stdout
    )


def test_a_tolerance_with_rare_events(tmp_path):
    estimates = {"rare": "100 * (x > 2.6)", "never": "max(x - 9, 0)"}
    config = {"model": ou(), "horizon": 1, "seed": 1, "estimates": estimates}
    (tmp_path / "rare.json").write_text(json.dumps(config))
    arguments = ["rare.json", "--tolerance", "1e-3", "--euler-steps", 2, "--check", "--plot", "--out", "out"]
    done = exactsim("compare", *arguments, cwd=tmp_path)
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert 0 < record["estimates"]["rare"]["std_error"] < 1e-3 and record["tolerance_met"] is False
    assert "could not be verified for 'never'" in done.stderr and "inconclusive" in done.stderr
    assert "'rare' is off by" in done.stdout


def test_a_run_that_misses_its_tolerance_is_lengthened(monkeypatch):
    monkeypatch.setattr(Engine, "sized_to_tolerance", lambda engine, job: job.resized(1000))
    document = read_document({"model": ou(), "horizon": 1, "seed": 1, "tolerance": 0.005})
    (comparison,) = plan_comparisons([document], ["euler"], [2])
    with open_engine(1, None, None) as engine:
        measure(comparison, engine, convergence=False)
    exact, euler = comparison.record["comparison"]
    assert exact["std_error"] < 0.005 and euler["samples"] == exact["samples"]
    assert "lengthened" in comparison.record["warnings"][0]


def test_convergence_slopes(tmp_path):
    exactsim("compare", "configs/ou.yaml", "--convergence", "--samples", "1e3", "--out", "out", cwd=tmp_path)
    rows = (
        pd.read_parquet(tmp_path / "out/convergence.parquet")
        .query("estimate == 'second_moment'")
        .groupby("algorithm")
        .first()
    )
    assert rows.slope["transition"] == pytest.approx(-1 / 2, abs=4.5 * rows.slope_std_error["transition"])
    assert rows.slope["euler"] == pytest.approx(-1 / 3, abs=4.5 * rows.slope_std_error["euler"])


@pytest.mark.parametrize(
    "arguments",
    [
        ["--euler-steps", "0"],
        ["--euler-steps", "16;64"],
        ["--scheme", "ea1"],
        ["configs/ou.yaml", "--scheme", "alfonsi1"],
    ],
    ids=str,
)
def test_bad_flags(tmp_path, arguments):
    assert arguments[-2] in exactsim("compare", *arguments, cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())
