"""Walls, resets, thresholds and singular edges: against known laws, against the PDE, and path by path."""

import numpy as np
import pytest
from scipy import special

from exactsim_cli import InputError
from exactsim_cli.lamperti.zones import build, plans
from tests import edge_truths as truth
from tests.edge_laws import CIR, LAWS, OSCILLATING, bessel, evidence, wall, wright_fisher
from tests.support import (
    AJD,
    HALF_LINE,
    LEAST_P_VALUE,
    MOST_STANDARD_ERRORS,
    assert_agrees,
    assert_close,
    assert_law,
    assert_share,
    cir,
    column,
    custom,
    gbm,
    ou,
    simulate,
)

JUMPS = {"intensity": "1 + x**2", "size": "z", "mark": {"type": "normal", "mean": 0, "std": 0.4}}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.long
def test_a_known_law(name):
    z, p_value = evidence(LAWS[name], 200_000 // LAWS[name].cost)
    assert abs(z) < MOST_STANDARD_ERRORS
    assert p_value > LEAST_P_VALUE


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("queue", wall(-1.04)),
        ("bang-bang", custom("where(x < 0.02, 1.5, -1.5)", 1, 0.4)),
        ("oscillating", custom(0, "where(x < 0, 0.52, 2)", 0.5)),
        ("Wright-Fisher", wright_fisher(0.21, 0.1)),
        ("Bessel, dimension 1.5", bessel(1.54, 0.4)),
    ],
    ids=str,
)
def test_that_check_would_see_a_model_that_is_slightly_wrong(name, model):
    z, p_value = evidence(LAWS[name]._replace(model=model), 500_000)
    assert abs(z) > MOST_STANDARD_ERRORS or p_value < LEAST_P_VALUE


def test_a_zone_so_wide_that_psi_rejects_often(monkeypatch):
    """The cheapest zones reject too seldom to show a test of psi that is a tenth too weak. This one shows it."""
    monkeypatch.setattr(plans, "_MOVE_COSTS", (1e4, 1e4))
    z, p_value = evidence(LAWS["wall, OU at its mean"], 1_000_000)
    assert abs(z) < MOST_STANDARD_ERRORS
    assert p_value > LEAST_P_VALUE


@pytest.mark.long
def test_a_slab_so_long_that_the_push_rejects_often(monkeypatch):
    """Short slabs reject too seldom to show a test of the push that is a tenth too weak. A single one shows it."""
    monkeypatch.setattr(build, "_LEAST_SLABS", 1)
    monkeypatch.setattr(build, "_MOST_SWING", np.inf)
    assert_agrees(simulate(wall("2*t - 2", 1, 0), 1, ["x"], 1_000_000))


@pytest.mark.parametrize(
    ("model", "estimates"),
    [
        ({**wall("0.5 - x**2"), "jumps": JUMPS}, ["x", "jumps", "stays_below(1)", "discount"]),
        (wall("sin(3*x)", "1 + x/2", 0, (0, 1.5)), ["x_max", "integral(x < 0.2)", "x(0.3)*x"]),
        (wall("-x", "1 + 0.3*sin(x + 3*t)", 0.5, ("0.4*t*t", "inf")), ["x", "stays_below(1.5 - t/2)"]),
        (ou(1, "1 + sin(5*t)", 0.6, domain=["-inf", 0.7], boundary=["auto", {"reset": 0}]), ["x", "jumps"]),
        (
            gbm(-0.3, 0.4, domain=[80, 130], boundary=[{"reset": 110}, "reflect"]),
            ["x", "jump_total", "x_min"],
        ),
        (
            custom("where(x < 0, 1 - x, -3*x)", "max(0.5, 1 - x)", 0.2, jumps=JUMPS),
            ["x", "stays_above(-0.4)"],
        ),
        ({**OSCILLATING, "drift": "0.3 - x"}, ["x_min", "exp(-integral(x > 0))"]),
        ({**AJD, "sigma": 0.3, "lambda1": 30}, ["x", "jumps", "discount", "stays_below(0.1)"]),
        ({**CIR, "x0": 0}, ["x_max"]),
        (cir(1, "0.04 + 0.03*sin(6*t)", 0.3, 0.02), ["x", "stays_below(0.06)"]),
        (custom("0.1 - 0.3*x + 2*x*(1 - x)", "sqrt(x*(1 - x))", 0.2, (0, 1)), ["x", "hit_time(1) < T"]),
        (wright_fisher(0.02, 0.01), ["x"]),  # one path in twenty ends within rounding of 1
        (custom(0.2, "sqrt(x)*(1 + x)", 0.1, HALF_LINE), ["atan(x)", "x_min"]),
    ],
    ids=str,
)
def test_against_the_pde(model, estimates):
    assert_agrees(simulate(model, 1, estimates, 30_000, algorithm="band_walk"))


@pytest.mark.parametrize(("drift", "horizon"), [(-3, 1), (-1, 20), (-30, 0.1)])
@pytest.mark.parametrize(("inward", "domain"), [(1, HALF_LINE), (-1, ("-inf", 0))])
def test_a_start_on_a_wall_against_a_strong_drift(drift, horizon, inward, domain):
    result = simulate(wall(inward * drift, 1, 0, domain), horizon, ["x"], 20_000, reference="none")
    assert_law(inward * column(result, "x"), lambda x: truth.reflected_bm_cdf(x, horizon, 0, drift))


def test_a_start_on_a_wall_against_a_drift_that_is_strong_at_first():
    assert_agrees(simulate(wall("4*t - 3", 1, 0), 1, ["x"], 30_000))


@pytest.mark.parametrize("x0", [0, 0.1])
@pytest.mark.parametrize(
    ("theta", "mean"), [("t", np.exp(-1)), ("0.3*t", 0.3 * np.exp(-1)), ("1 - t", 1 - 2 * np.exp(-1))]
)
def test_an_inflow_that_vanishes_for_an_instant_does_not_make_the_edge_absorb(theta, mean, x0):
    model = custom(f"{theta} - x", "sqrt(x)", x0, HALF_LINE)
    estimates = simulate(model, 1, ["x", "alive"], 20_000, algorithm="band_walk", reference="none").estimates
    assert estimates["alive"].value == 1
    assert_close(estimates["x"], mean + x0 * np.exp(-1))


@pytest.mark.parametrize(
    "model",
    [cir(1, theta, 1, 0.1) for theta in ("t > 0.5", "3*(abs(t - 0.4) < 0.02)", "max(0, sin(7*t))")]
    + [custom("(t - 0.2)/x", 1, 0.5, HALF_LINE)],
    ids=str,
)
def test_an_edge_that_absorbs_and_later_lets_go_is_refused(model):
    with pytest.raises(InputError, match="changes its class with time|absorbs at some times"):
        simulate(model, 1, ["discount"], 100, algorithm="band_walk")


def test_a_drift_with_the_poles_of_a_tangent():
    # sin x is a Jacobi process, whose drift is -0.8 sin x.
    model = custom("-0.3*tan(x)", 1, 0.9, ("-pi/2", "pi/2"))
    estimates = simulate(model, 1, ["sin(x)", "sin(x)**2"], 50_000, reference="none").estimates
    assert_close(estimates["sin(x)"], np.sin(0.9) * np.exp(-0.8))
    assert_close(estimates["sin(x)**2"], 1 / 2.6 + (np.sin(0.9) ** 2 - 1 / 2.6) * np.exp(-2.6))


def test_a_volatility_from_a_table_keeps_a_martingale():
    curves = {"local": {"at": [60, 90, 100, 110, 150], "values": [0.45, 0.28, 0.2, 0.18, 0.22]}}
    result = simulate(
        custom(0, "x*local(x)", 100, HALF_LINE), 1, ["x", "hit_value(90)"], 30_000, curves=curves
    )
    assert_agrees(result)
    assert_close(result.estimates["hit_value(90)"], 100)


@pytest.mark.parametrize("seed", range(8))
def test_every_path_keeps_its_books(seed):
    rng = np.random.default_rng(seed)
    low, high, step, push = rng.uniform([-1, 0.3, -0.2, -2], [-0.3, 1, 0.2, 2]).round(2).tolist()
    model = custom(f"where(x < {step}, {push}, -x)", 1, 0, (low, high), boundary=["reflect", {"reset": 0.1}])
    names = ["x", "x_min", "x_max", "jumps", "jump_total", "alive", f"stays_above({step - 0.1})"]
    result = simulate(model, 1, names, 2000, reference="none")
    x, least, most, jumps, total, alive, stays = (column(result, name) for name in names)
    assert ((low <= least) & (least <= x) & (x <= most) & (most <= high)).all()
    assert ((most == high) == (jumps > 0)).all()
    assert ((least > step - 0.1) == stays).all()
    assert (least == low).any() and (x > low).all() and alive.all()
    np.testing.assert_allclose(total, jumps * (0.1 - high))


@pytest.mark.parametrize("algorithm", ["band_walk", "transition", "euler"])
def test_a_jump_past_an_edge_that_resets_hits_the_moving_levels_on_the_way(algorithm):
    jumps = {"intensity": 1, "size": 5}
    model = ou(sigma=0.2, jumps=jumps, domain=["-inf", 1], boundary=["auto", {"reset": 0}])
    names = ["hit_time(0.9 + 0.01*t)", "hit_time(0.95)", "hit_value(0.9 + 0.01*t)"]
    result = simulate(
        model, 1, [f"min({name}, 2)" for name in names], 20_000, algorithm=algorithm, reference="none"
    )
    moving, constant, value = (column(result, name) for name in names)
    assert (moving == constant).all()
    assert (value[moving <= 1] == 1).all()
    assert_share(moving <= 1, 1 - np.exp(-1))


@pytest.mark.parametrize("level", ["max(0, t - 0.7)", "1e-25*(1 + t)"])
@pytest.mark.parametrize("rule", ["auto", {"reset": 0.04}])
def test_a_moving_level_on_or_beside_a_singular_edge_is_hit_with_it(level, rule):
    model = cir(0.5, 0.04, 0.4, 0.04, boundary=[rule, "auto"])
    result = simulate(model, 0.6, {"hits": f"hit_time({level}) <= T"}, 10_000, reference="none")
    # Until it hits 0 it is a squared Bessel process of dimension 1/2 on a changed clock: Getoor's gamma law.
    clock = 0.4**2 / 4 * np.expm1(0.5 * 0.6) / 0.5
    assert_share(column(result, "hits"), special.gammaincc(0.75, 0.04 / (2 * clock)))


def test_a_moving_level_below_the_floor_of_an_edge_that_is_never_reached():
    names = ["stays_above(1e-25*(1 + 1e-6*t))", "stays_above(1e-25)"]
    moving, constant = (
        1 - simulate(cir(0.5, 0.04, 0.2, 0.001), 1, [name], 20_000, reference="none").estimates[name].value
        for name in names
    )
    assert constant > 0.02
    assert abs(moving - constant) < MOST_STANDARD_ERRORS * np.sqrt(2 * constant * (1 - constant) / 20_000)


@pytest.mark.parametrize("offset", [-1e-9, 1e-9])
def test_a_level_that_moves_along_with_a_wall(offset):
    name = f"hit_time(0.3*sin(4*t) + {offset})"
    model = wall("1.2*cos(4*t) - 1", 1, 0.5, ("0.3*sin(4*t)", "inf"))
    hits = column(simulate(model, 1, [f"{name} <= T"], 20_000, reference="none"), name) <= 1
    # The distance from the wall is Brownian motion with the drift -1.
    assert_share(hits, (special.ndtr(0.5) + np.e * special.ndtr(-1.5)) * (offset > 0))


def test_a_wall_that_steps_past_an_absorbing_edge_leaves_the_path_on_that_edge():
    model = custom(0, 0.1, 0.5, ("2*(t > 0.5)", 1), boundary=["reflect", "absorb"])
    result = simulate(model, 1, ["x", "hit_value(0.9)", "default_time"], 1000, reference="none")
    assert (column(result, "x") == 1).all() and (column(result, "hit_value(0.9)") == 1).all()
    assert (column(result, "default_time") == 0.5).all()


@pytest.mark.parametrize("step", ["t >= 0.3", "t > 0.3", "t > 0.1*3"])
@pytest.mark.parametrize(("rule", "landing"), [("reflect", 1), ({"reset": 2}, 2)])
@pytest.mark.parametrize("date", [0.3, 0.3 + 1e-9])
def test_an_edge_that_steps_at_a_date_has_stepped_by_then(step, rule, landing, date):
    model = custom(0, 0.1, 0, (f"2*({step}) - 1", "inf"), boundary=[rule, "auto"])
    names = {"state": f"x({date})", "pushed": "jump_total", "weighed": f"x({date})*discount({date})"}
    result = simulate(model, 0.4, names, 1000, reference="auto" if date == 0.3 else "none")
    assert np.abs(column(result, "state") - landing).max() < 1e-4
    assert (column(result, "pushed") == landing - 1).all()
    for name in ("state", "weighed")[:landing] if date == 0.3 else ():  # there is none for a weighed pile
        assert result.estimates[name].reference == pytest.approx(landing, abs=1e-3)


def test_a_seed_gives_the_same_paths_on_any_number_of_threads():
    model = custom("0.1 - where(x < 0.5, x, 3*x)", "sqrt(x)", 0.4, HALF_LINE)
    first, second = (simulate(model, 1, ["x_max"], 20_000, reference="none", workers=n) for n in (1, 2))
    assert first.samples.equals(second.samples)
