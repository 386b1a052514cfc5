"""The schemes at walls, resets and cut domains, and the algorithms that must refuse these."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli import InputError
from exactsim_cli.algorithms.choice import obstacle
from exactsim_cli.algorithms.registry import ALGORITHMS
from tests.support import (
    HALF_LINE,
    assert_close,
    assert_law,
    assert_share,
    cev,
    cir,
    column,
    custom,
    gbm,
    ou,
    problem_of,
    sine,
)
from tests.support import simulate as simulate_with_reference

KINKED = {"type": "hull_white", "kappa": 0.2, "sigma": 1e-5, "zero_rate": "0.1*max(t - 0.37, 0)"}
SPIKING = {"domain": ["-inf", 1], "boundary": ["auto", {"reset": 0}]}


def simulate(model, estimates, scheme, steps, samples=20_000, **keys):
    algorithm = {"name": scheme, "steps": steps}
    return simulate_with_reference(
        model, 1, estimates, samples, algorithm=algorithm, reference="none", **keys
    )


def maximum_cdf(drift):
    """Of Brownian motion with this drift up to t = 1. Reflected at its start, it has the same law (Levy)."""
    return lambda y: stats.norm.cdf(y - drift) - np.exp(2 * drift * y) * stats.norm.cdf(-y - drift)


@pytest.mark.parametrize("scheme", ["euler", "milstein", "implicit_milstein", "multilevel"])
def test_projection_is_lindleys_recursion(scheme):
    walk = sum(1 / math.sqrt(k) for k in range(1, 9)) / math.sqrt(2 * math.pi * 8)  # Spitzer
    result = simulate(custom(0, 1, 0, HALF_LINE, boundary="reflect"), ["x", "alive"], scheme, 8)
    assert_close(result.estimates["x"], walk)
    assert result.estimates["alive"].value == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("slope", [0, 0.7, -0.7])
def test_bridges_reflect_brownian_motion_exactly_at_a_straight_wall(sign, slope):
    wall = f"{sign * slope}*t"
    model = custom(-0.5 * sign, 1, 0, [wall, f"{sign}*inf"][::sign], boundary="reflect")
    result = simulate(model, ["x_min", "x_max", "alive"], "euler_bridge", 3)
    assert_law(sign * column(result, "x") - slope, maximum_cdf(-0.5 - slope))
    assert (sign * column(result, "x_min" if sign > 0 else "x_max") >= min(slope, 0)).all()
    assert column(result, "alive").all()


@pytest.mark.parametrize("wall", ["-1", "-1 + 0.5*t"])
def test_a_level_on_a_wall_is_hit_and_one_behind_it_is_not(wall):
    wanted = [f"stays_above({wall})", f"stays_above({wall} - 0.01)"]
    result = simulate(custom(0, 1, 0, (wall, "inf"), boundary="reflect"), wanted, "euler_bridge", 3)
    assert_share(column(result, wanted[0]), maximum_cdf(0.5 * ("t" in wall))(1))
    assert column(result, wanted[1]).all()


def test_two_walls_leave_a_uniform_law():
    result = simulate(ou(0, domain=[0, 0.5], boundary="reflect"), ["x"], "euler_bridge", 200)
    assert_law(column(result, "x"), stats.uniform(0, 0.5).cdf)


@pytest.mark.parametrize("time", [0.37, 1])
def test_a_wall_that_steps_past_a_path_takes_it_along(time):
    model = custom(0, 1e-3, 0, (f"where(t < {time}, -inf, 1)", "inf"), boundary="reflect")
    result = simulate(model, ["hit_time(0.5)", "hit_value(0.5 + 0.1*t)", "jumps", "alive"], "euler", 4, 10)
    assert [e.value for e in result.estimates.values()] == pytest.approx([time, 1, 0, 1])


@pytest.mark.parametrize(
    ("model", "estimate", "truth"),
    [
        (custom("0.25/x", 1, 0, HALF_LINE), "x**2", 1.5),
        (custom("1/x", 1, 0, HALF_LINE), "x**2", 3),
        # (x^0.75 / 0.75)^2 is a squared Bessel process of dimension 2/3.
        ({**cev(0.25, x0=0.01), "boundary": "reflect"}, "x**1.5", 0.001 + 0.375),
    ],
    ids=["Bessel that reflects", "Bessel from its entrance", "CEV"],
)
def test_a_singular_wall_neither_holds_nor_throws_a_path(model, estimate, truth):
    coarse, fine = (simulate(model, [estimate, "alive"], "euler", steps) for steps in (8, 1000))
    assert_close(fine.estimates[estimate], truth, abs(coarse.estimates[estimate].value - truth) / 3)
    assert fine.estimates[estimate].value == pytest.approx(truth, rel=0.1) and column(fine, "alive").all()


def test_reflect_changes_nothing_where_the_equation_reflects():
    plain, ruled = (
        simulate(cir(1, 0.1, 1, 0, **keys), ["x"], "euler", 8) for keys in ({}, {"boundary": "reflect"})
    )
    assert plain.samples == ruled.samples


def test_absorb_stops_a_path_that_the_equation_would_reflect():
    """A squared Bessel process of dimension 1 is the square of Brownian motion."""
    result = simulate(custom(1, "2*sqrt(x)", 1, HALF_LINE, boundary="absorb"), ["alive"], "euler", 2000)
    assert_close(result.estimates["alive"], maximum_cdf(0)(1), 0.02)  # the bias, about 1 / sqrt(steps)
    assert (column(result, "x") > 0).tolist() == (column(result, "alive") == 1).tolist()


def test_a_cut_domain_absorbs_against_the_drift():
    model = gbm(0.52, 0.2, 1, domain=[math.exp(-0.2), "inf"])
    assert_close(
        simulate(model, ["alive"], "euler_bridge", 200).estimates["alive"], maximum_cdf(-2.5)(1), 1e-3
    )


def test_resets_are_jumps_from_the_edge():
    wanted = ["jumps", "jump_total", "x_max", "alive", "hit_time(1) <= 1"]
    result = simulate(custom(2, 1, 0, **SPIKING), wanted, "euler_bridge", 500, output={"jumps": True})
    jumps, total, most, alive, is_hit = (column(result, name) for name in wanted)
    for count in (1, 2, 3):  # the n-th spike is the free path's first passage of n
        assert_share(jumps >= count, 1 - maximum_cdf(2)(count))
    assert (total == -jumps).all() and alive.all() and (is_hit == (jumps > 0)).all()
    assert ((most == 1) == (jumps > 0)).all() and (column(result, "x") < 1).all()
    table = result.jumps.to_pydict()
    assert len(table["path"]) == jumps.sum() and {*table["before"]} == {1} and {*table["after"]} == {0}


def test_each_side_has_its_own_reset_and_an_intensity_sees_it():
    jumps = {"intensity": "1000 * (jumps == 1)", "size": 0.125}
    model = custom(0, 1, 0, (-1, 1), boundary=[{"reset": -0.25}, {"reset": 0.5}], jumps=jumps)
    table = simulate(model, ["x"], "euler", 50, 500, output={"jumps": True}).jumps.to_pandas()
    first, second = (table.groupby("path").nth(n) for n in (0, 1))
    assert {*zip(first["before"], first["after"], strict=True)} == {(-1, -0.25), (1, 0.5)}
    assert len(second) > 0.9 * len(first) and np.median(second["after"] - second["before"]) == pytest.approx(
        0.125
    )


def test_a_reset_passes_levels():
    model = custom(2, 1e-6, 0, ("-inf", "1.01 - t"), boundary=["auto", {"reset": -1}])
    wanted = ["hit_time(-0.5)", "hit_time(-0.5 - t)", "hit_value(-0.5 - t)"]
    result = simulate(model, wanted, "euler", 100, 10)
    assert [e.value for e in result.estimates.values()] == pytest.approx([0.34, 0.34, -1])


@pytest.mark.parametrize(
    ("rule", "after", "alive", "jumps"),
    [("absorb", 0.02, 0, 0), ("reflect", 0.02, 1, 0), ({"reset": -1}, -1, 1, 1)],
)
def test_a_kick_past_an_edge_follows_its_rule(rule, after, alive, jumps):
    model = {**KINKED, "domain": ["-inf", 0.02], "boundary": ["auto", rule]}
    result = simulate(model, ["x(0.37)", "x_max", "alive", "jumps"], "euler", 4, 10)
    assert [e.value for e in result.estimates.values()] == pytest.approx(
        [after, 0.02, alive, jumps], abs=1e-4
    )


def test_a_jump_stops_at_a_moving_wall():
    model = custom(0, 1e-6, 0, ("-inf", "1 + t"), boundary="reflect", jumps={"intensity": 2, "size": 5})
    table = simulate(model, ["x"], "euler", 10, 100, output={"jumps": True}).jumps.to_pandas()
    assert table["after"].to_numpy() == pytest.approx(1 + table["time"]) and table["path"].duplicated().any()


def test_a_stretch_at_infinity_does_not_hide_the_other_steps_of_a_level():
    level = "where(t < 0.1, -inf, where(t < 0.37, -9, 0))"
    result = simulate(ou(0), [f"hit_value({level})", f"min(hit_time({level}), 2)"], "euler_bridge", 4)
    value, time = (column(result, name) for name in result.estimates)
    assert_law(-value[time < 0.38], stats.halfnorm(0, math.sqrt(0.37)).cdf)


def test_a_volatility_that_steps_is_read_as_itos():
    """Oscillating Brownian motion is positive with the chance of the lower volatility's share of the two."""
    result = simulate(custom(0, "where(x > 0, 2, 1)", 0), ["x > 0"], "milstein", 2000, 10_000)
    assert_close(result.estimates["x > 0"], 1 / 3)


@pytest.mark.parametrize("name", ["ea1", "ea2", "poisson_kernel", "alfonsi1", "alfonsi2"])
@pytest.mark.parametrize("rule", ["auto", "absorb", "reflect", {"reset": 0.4}])
@pytest.mark.parametrize("model", [sine(0.5), cir(1, 1, 0.5, 0.5)], ids=["sine", "cir"])
def test_no_algorithm_ignores_an_edge(name, rule, model):
    reason = obstacle(
        ALGORITHMS[name], problem_of({**model, "domain": ["-inf", 1], "boundary": ["auto", rule]})
    )
    assert any(word in reason for word in ("edge", "wall", "absorbed", "domain"))


@pytest.mark.parametrize("name", ["ea1", "ea2", "poisson_kernel"])
@pytest.mark.parametrize(
    "model", [custom("where(x > 0, -1, 1)", 1), custom(0, "1 + (x > 0)"), custom(0, "min(max(x, 0.5), 2)")]
)
def test_no_retrospective_algorithm_ignores_a_threshold(name, model):
    assert obstacle(ALGORITHMS[name], problem_of(model))


@pytest.mark.parametrize(
    ("model", "estimate", "algorithm", "message"),
    [
        (ou(**SPIKING), "x", "multilevel", "edge that resets"),
        (ou(domain=HALF_LINE, boundary="reflect"), "x", {"name": "multilevel", "bridge": True}, "wall"),
    ],
)
def test_refusals(model, estimate, algorithm, message):
    with pytest.raises(InputError, match=message):
        simulate_with_reference(model, 1, [estimate], algorithm=algorithm)
