import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli.algorithms.localized import sampler
from tests.support import (
    BROWNIAN,
    HALF_LINE,
    JDCEV,
    assert_agrees,
    assert_close,
    assert_law,
    cir,
    column,
    custom,
    gbm,
    ou,
    simulate,
    sine,
)

PIECEWISE = ["band_walk", "localization"]
KICKS = {"intensity": "1 + x**2", "size": "z - x/2", "mark": {"type": "normal", "mean": 0, "std": 0.7}}


@pytest.mark.parametrize("algorithm", [*PIECEWISE, "euler_bridge"])
def test_all_quantities_of_a_jump_diffusion_describe_one_path(algorithm):
    wanted = [
        "x_min",
        "x_max",
        "average",
        "jumps",
        "jump_total",
        "stays_between(-1, 1.5)",
        "stays_below(0.4)",
    ]
    wanted += [f"hit_value({level})" for level in (-1, 0.4, 1.5)] + [
        f"hit_time({level}) <= T" for level in (-1, 0.4, 1.5)
    ]
    result = simulate(
        ou(jumps=KICKS),
        1,
        wanted,
        50_000,
        algorithm=algorithm,
        times=[0.3, 1],
        output={"jumps": True},
        reference="none",
    )
    x, early, least, most = (column(result, name) for name in ("x", "x(0.3)", "x_min", "x_max"))
    assert (least <= np.minimum(np.minimum(x, early), 0)).all() and (
        most >= np.maximum(np.maximum(x, early), 0)
    ).all()
    assert column(result, "average") == pytest.approx((x + early) / 2)
    assert (column(result, "stays_between(-1, 1.5)") == ((least > -1) & (most < 1.5))).all()
    assert (column(result, "hit_time(0.4)") <= column(result, "hit_time(1.5)")).all()
    hit, value = column(result, "hit_time(0.4)") <= 1, column(result, "hit_value(0.4)")
    assert (hit == (most >= 0.4)).all() and (value[~hit] == x[~hit]).all() and (value[hit] >= 0.4).all()

    jumps = result.jumps.to_pandas()
    assert (np.bincount(jumps.path, minlength=len(x)) == column(result, "jumps")).all()
    assert np.bincount(jumps.path, jumps.after - jumps.before, len(x)) == pytest.approx(
        column(result, "jump_total")
    )
    assert (jumps.after <= most[jumps.path]).all() and (jumps.before >= least[jumps.path]).all()
    assert (jumps.groupby("path").time.diff().dropna() >= 0).all()
    if algorithm in PIECEWISE:  # only a jump overshoots
        assert set(value[hit & (value > 0.4)]) <= set(jumps.after) and (value == 0.4).any()


@pytest.mark.parametrize("algorithm", PIECEWISE)
def test_extremes_levels_and_discounts_of_a_jump_diffusion(algorithm):
    wanted = [
        "x * (x_max < 1.2) * (x_min > -0.8)",
        "min(hit_time(1), T)",
        "hit_value(-1)",
        "discount * x",
        "jumps",
    ]
    assert_agrees(
        simulate(ou(jumps=KICKS), 1, [*wanted, "discount(0.4)", "jump_total"], 400_000, algorithm=algorithm)
    )


@pytest.mark.parametrize("algorithm", [*PIECEWISE, "ea1", "ea2"])
def test_brownian_motion_has_its_known_joint_laws(algorithm):
    result = simulate(BROWNIAN, 4, ["x_max", "x_min", "x(1)"], algorithm=algorithm, reference="none")
    x, most, least = (column(result, name) / 2 for name in ("x", "x_max", "x_min"))
    assert_law(2 * most - x, stats.maxwell.cdf)  # Pitman's theorem
    assert_law(x - least, stats.halfnorm.cdf)  # Levy's
    assert_law(2 * x - column(result, "x(1)"), stats.norm(0, math.sqrt(3)).cdf)
    k = np.arange(1, 60)[:, None]
    assert_law(
        most - least, lambda r: 1 - 8 * ((-1.0) ** (k - 1) * k * stats.norm.sf(k * r)).sum(axis=0)
    )  # Feller's


@pytest.mark.parametrize("algorithm", [*PIECEWISE, "ea1"])
def test_hitting_time_of_a_drifting_motion_is_inverse_gaussian(algorithm):
    times = column(
        simulate(custom(2, 1, 0), 20, ["min(hit_time(1.5), T)"], algorithm=algorithm), "hit_time(1.5)"
    )
    assert_law(times, stats.invgauss(0.75 / 2.25, scale=2.25).cdf)


@pytest.mark.parametrize("algorithm", ["transition", *PIECEWISE, "ea1", "ea2", "euler"])
def test_dates_give_whole_paths_with_independent_increments(algorithm):
    result = simulate(gbm(0.02, 0.2), 1, samples=20_000, algorithm=algorithm, times=[0, 0.1, 0.35, 1])
    paths = np.log([column(result, name) for name in ("x(0)", "x(0.1)", "x(0.35)", "x")])
    assert (paths[0] == math.log(100)).all()
    assert_law((np.diff(paths, axis=0).T / (0.2 * np.sqrt([0.1, 0.25, 0.65]))).ravel(), stats.norm.cdf)


MARKS = [
    ({"type": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4).cdf),
    ({"type": "normal", "mean": 1, "std": 2}, stats.norm(1, 2).cdf),
    ({"type": "lognormal", "mu": 0.5, "sigma": 0.3}, stats.lognorm(0.3, scale=math.exp(0.5)).cdf),
    ({"type": "exponential", "rate": 4}, stats.expon(scale=0.25).cdf),
    (
        {"type": "double_exponential", "p_up": 0.3, "rate_up": 2, "rate_down": 5},
        lambda z: 0.3 * stats.expon.cdf(2 * z) + 0.7 * stats.expon.sf(-5 * z),
    ),
]


@pytest.mark.parametrize(("mark", "cdf"), MARKS, ids=[mark["type"] for mark, _ in MARKS])
def test_marks(mark, cdf):
    # More jumps than the first buffer holds.
    jumps = simulate(
        ou(jumps={"intensity": 6, "size": "z", "mark": mark}),
        samples=30_000,
        output={"jumps": True},
        reference="none",
    ).jumps.to_pandas()
    assert_law(jumps.after - jumps.before, cdf)
    assert_law(jumps.time, stats.uniform.cdf)


@pytest.mark.parametrize("algorithm", PIECEWISE)
def test_jumps_that_depend_on_time_and_history(algorithm):
    def run(intensity, size="z", **keys):
        jumps = {"intensity": intensity, "size": size, "mark": {"type": "constant", "value": 0.5}}
        return simulate(
            ou(jumps=jumps), 1, ["jumps", "jump_total"], algorithm=algorithm, reference="none", **keys
        )

    seasonal = run("6 * t**2", "t", output={"jumps": True})
    assert_close(seasonal.estimates["jump_total"], 1.5)
    assert_law(seasonal.jumps["time"].to_numpy() ** 3, stats.uniform.cdf)
    assert_close(run("1 + jumps").estimates["jumps"], math.e - 1)  # a Yule process
    assert_close(run("2 * (jump_total < 0.7)").estimates["jumps"], 2 - 4 * math.exp(-2))
    assert_close(run(1, "1 + jump_total").estimates["jump_total"], math.e - 1)  # the total is 2^N - 1


@pytest.mark.parametrize("algorithm", PIECEWISE)
def test_a_discontinuous_intensity(algorithm):
    # Brownian motion is positive half the time.
    model = {**BROWNIAN, "jumps": {"intensity": "4 * (x > 0)", "size": 0}}
    assert_close(simulate(model, 1, ["jumps"], algorithm=algorithm, reference="none").estimates["jumps"], 2)


@pytest.mark.parametrize("algorithm", ["transition", *PIECEWISE])
def test_a_jump_past_an_edge_is_absorbed_there(algorithm):
    model = gbm(jumps={"intensity": 0.7, "size": "-2 * x"})
    result = simulate(model, 1, ["alive", "min(default_time, T)", "jumps"], algorithm=algorithm)
    assert_agrees(result)
    assert_close(result.estimates["alive"], math.exp(-0.7))
    dead = column(result, "alive") == 0
    assert (column(result, "x")[dead] == 0).all() and (column(result, "jumps") == dead).all()


@pytest.mark.parametrize("algorithm", PIECEWISE)
@pytest.mark.parametrize("model", [sine(), JDCEV], ids=["sine", "jdcev"])
def test_paths_that_leave_the_chart_go_on_unbiased(monkeypatch, algorithm, model):
    usual = simulate(model, samples=2, algorithm=algorithm).record["diagnostics"]["panels"]
    monkeypatch.setattr(
        sampler, "FIRST_ACTION", 0.05
    )  # so narrow that most paths leave it, some several times
    result = simulate(model, 1, ["x(0.5) * stays_below(60)", "x_min > -1"], 500_000, algorithm=algorithm)
    assert result.record["diagnostics"]["panels"] < usual / 5
    assert_agrees(result)


def test_a_long_skeleton_may_end_at_a_poisson_point():
    # Many candidate jumps and few real ones, as the bound over time is far above the mean.
    model = {**BROWNIAN, "jumps": {"intensity": "400 * (t > 0.999)", "size": 0}}
    result = simulate(model, 1, ["x_max", "jumps"], 50_000, reference="none")
    assert_close(result.estimates["jumps"], 0.4)
    assert_law(2 * column(result, "x_max") - column(result, "x"), stats.maxwell.cdf)


@pytest.mark.parametrize(
    ("model", "extreme"),
    [
        (custom("exp(-x)", 1, 0), "minimum"),
        (custom("x * (1 - x)", "0.5 * x", 0.5, HALF_LINE), "maximum"),
        (custom("2 / x", 1, 1, HALF_LINE), "minimum"),
    ],
    ids=["exponential", "logistic", "bessel"],
)
def test_ea2_in_either_orientation(model, extreme):
    low, high = model["x0"] - 0.3, model["x0"] + 0.8
    wanted = [
        "x",
        "x(0.4)",
        f"stays_above({low})",
        f"stays_below({high})",
        f"x * (x_min > {low}) * (x_max < {high})",
    ]
    result = simulate(model, 1, wanted, 300_000, algorithm="ea2")
    assert result.record["diagnostics"]["extreme"] == extreme
    assert_agrees(result)


def test_ea1_with_a_truncated_drift_gives_no_state_for_killed_paths():
    killed = "x * stays_between(0.03, 0.09)"
    result = simulate(cir(0.5, 0.06, 0.15, 0.06), 1, [killed], algorithm="ea1")
    assert abs(result.estimates[killed].z) < 4.5
    assert (np.isnan(column(result, "x")) == (column(result, "stays_between(0.03, 0.09)") == 0)).all()
    assert result.record["ks"] is None


def test_the_distribution_of_variates_on_request():
    result = simulate(sine(), samples=50_000, output={"variates": True})
    diagnostics, variates = result.record["diagnostics"], column(result, "variates")
    assert variates.mean() == pytest.approx(diagnostics["variates_per_path"], rel=1e-12)
    for row in diagnostics["variates_histogram"]:
        assert row["paths"] == ((row["from"] <= variates) & (variates < row["below"])).sum()
