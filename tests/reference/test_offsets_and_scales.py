"""A reference does not depend on where the state is or on its units, and its error is truthful and tight."""

import math

import numpy as np
import pytest
from scipy import stats

from exactsim_cli.reference.lookup import terminal_law
from tests.reference.helpers import (
    assert_covers,
    assert_law_covers,
    assert_missing,
    cir,
    cir_law,
    custom,
    gbm,
    jumping,
    ou,
    problem_of,
    value_of,
)

PHI, BELL = stats.norm.cdf, stats.norm.pdf
MEAN_MAXIMUM = math.sqrt(2 / math.pi)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("x0", "sigma"), [(1e8, 1), (-1e12, 1), (1e-12, 1e-12), (1e12, 1e12), (0, 1e-174), (2.0**660, 2.0**640)]
)
def test_brownian_motion_anywhere(x0, sigma):
    truths = {
        "x_max - x": MEAN_MAXIMUM,
        "x - x_min": MEAN_MAXIMUM,
        "max(x - x(0.75), 0)": BELL(0) / 2,
        "average - x": 0,
        "hit_value(start + sigma) - start": 0,
        "x * stays_above(start - sigma) - start * stays_above(start - sigma)": 2 * PHI(-1),
    }
    keys = {"params": {"start": x0, "sigma": sigma}, "times": {"count": 4}}
    for estimate, truth in truths.items():
        assert_covers(value_of(custom(0, sigma, x0), 1, estimate, **keys), truth * sigma, within=1e-6 * sigma)


@pytest.mark.parametrize(
    ("estimate", "truth", "within"),
    [
        ("x_max - x > 1", 2 * PHI(-1), 1e-5),
        ("log(x_max) - log(x)", MEAN_MAXIMUM / 1e8, 1e-14),
        ("sqrt(x_max) - 1e4", MEAN_MAXIMUM / 2e4 - 1 / 8e12, 1e-10),
        ("exp(x_max / 1e8) - exp(x / 1e8)", math.e * MEAN_MAXIMUM / 1e8, 1e-14),
        ("max(x_max, 1e8 + 1) - 1e8", 1 + 2 * (BELL(1) - PHI(-1)), 1e-6),
    ],
)
def test_functions_of_a_large_state_cancel_too(estimate, truth, within):
    assert_covers(value_of(custom(0, 1, 1e8), 1, estimate), truth, within)


def test_mean_reversion_and_jumps_far_from_zero():
    model = jumping(custom("2 * (1e10 - x)", 1, 1e10 + 1), 3, "z", {"type": "exponential", "rate": 2})
    assert_covers(value_of(model, 1, "x - 1e10"), math.exp(-2) - 0.75 * math.expm1(-2), within=1e-6)
    assert_covers(value_of(model, 1, "jump_total"), 1.5, within=1e-6)
    assert_covers(value_of(ou(1e12, 0, 0, 1), 1, "max(x - 1e12, 0)"), BELL(0), within=1e-10)


def test_a_default_from_far_above_zero():
    # The maximum stops at an exponential time, or at the horizon.
    model = jumping(custom(0, 1, 1e8, [0, "inf"]), 0.1, "-x")
    assert_covers(value_of(model, 1, "x_max - 1e8"), math.erf(0.1**0.5) / 0.2**0.5, within=1e-6)


def test_the_law_far_from_zero():
    points = 1e8 + np.linspace(-4, 4, 33)
    assert_law_covers(custom(0, 1, 1e8), 1, points, lambda x: PHI(x - 1e8))
    assert_missing(terminal_law(problem_of(custom(0, 1, 1e14))), "too concentrated")


@pytest.mark.parametrize("rate", [20, 400, -460])
def test_discounts_near_the_ends_of_the_doubles(rate):
    # The integral of an OU process is normal, and so is its joint law with the final state.
    decayed = -math.expm1(-1)
    bond = math.exp(-rate + 0.125 * (1 - 2 * decayed - math.expm1(-2) / 2))
    model = ou(rate, 1, rate, 0.5)
    assert_covers(value_of(model, 1, "discount"), bond, within=1e-7 * bond)
    assert_covers(value_of(model, 1, f"discount * (x - {rate})"), -bond * decayed**2 / 8, within=1e-7 * bond)


@pytest.mark.parametrize("factor", [1e-174, 1e-12, 1e200])
def test_the_units_of_a_payoff_do_not_matter(factor):
    assert_covers(value_of(custom(0, 1), 1, f"{factor} * x**2"), factor, within=1e-8 * factor)
    assert_covers(value_of(custom(0, 1), 1, f"{factor} * (x > 7)"), factor * PHI(-7), within=1e-11 * factor)
    assert_missing(value_of(ou(0, 0, 0, 1), 1, f"{factor} * exp(20 * (x - 20))"), "tail")


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [("x > 10", PHI(-10)), ("max(x_max - 9, 0)", 2 * (BELL(9) - 9 * PHI(-9))), ("hit_time(8) < 0.5", 0)],
)
def test_an_event_beyond_the_grid_has_an_error(estimate, truth):
    assert_covers(value_of(custom(0, 1), 1, estimate), truth, within=1e-9)


def test_a_rare_but_vast_payment_is_not_overlooked():
    assert_missing(value_of(custom(0, 1), 1, "x + 1e30 * (x > 10)"), "tail")
    assert_missing(value_of(jumping(custom(0, 1), 1e-12, "1e15"), 1, "x"), "tail")
    many_jumps = jumping(gbm(), 1, "x * (exp(z) - 1)", {"type": "normal", "mean": 4, "std": 0.1})
    assert_missing(value_of(many_jumps, 1, "log(x) + x"), "tail")


def test_rare_events_in_closed_form():
    d = (math.log(0.4) + 0.02) / 0.2
    call = 5000 * PHI(d) - 12500 * PHI(d - 0.2)
    assert_covers(value_of({**gbm(mu=0), "x0": 5000}, 1, "max(x - 12500, 0)"), call, within=1e-10)
    truth = cir_law(0.04, 1, 0.04, 0.25, 1).cdf(0.005)
    assert_covers(value_of(cir(0.04, 1, 0.04, 0.25), 1, "x < 0.005"), truth, within=1e-10)


@pytest.mark.parametrize(("room", "edge"), [("(1 - x/4)", 4), ("(1 - 0.1*x)", 10)])
def test_a_nonzero_edge_is_as_good_as_its_mirror_image_at_zero(room, edge):
    rising = custom(f"x*{room}", f"0.5*x*{room}", edge / 4, [0, edge])
    falling = custom("-x*(1 - x/4)", "0.5*x*(1 - x/4)", 3, [0, 4])
    mirrored = value_of(falling, 40, "log(x)")
    assert_covers(value_of(rising, 40, f"log(4*{room})"), mirrored.value, within=1e-6, slack=mirrored.error)
    assert_covers(value_of(rising, 40, f"x > {edge - 0.001}"), 1, within=1e-8)


@pytest.mark.parametrize(
    ("model", "estimate", "truth"),
    [
        (custom("-tan(x)", 1, 0.3, ["-pi/2", "pi/2"]), "sin(x)", math.sin(0.3) * math.exp(-1.5)),
        (custom("1 / tan(x - 2)", 1, 2.3, [2, "2 + pi"]), "cos(x - 2)", math.cos(0.3) * math.exp(-1.5)),
        (
            custom("-tan(x + 1)", 1, -0.7, ["-pi/2 - 1", "pi/2 - 1"]),
            "sin(x + 1)",
            math.sin(0.3) * math.exp(-1.5),
        ),
        (custom(0, "sqrt(x*x - 2)", 2, ["sqrt(2)", "inf"]), "x", 2),
    ],
)
def test_edges_at_which_the_coefficients_lose_digits(model, estimate, truth):
    assert_covers(value_of(model, 1, estimate), truth, within=1e-6)


def test_mass_below_the_least_double():
    model = cir(0.01, 0.1, 0.01, 1)
    assert_covers(value_of(model, 5, "x == 0"), 0, within=0)
    assert_covers(value_of(model, 5, "x < 1e-200"), cir_law(0.01, 0.1, 0.01, 1, 5).cdf(1e-200), within=1e-9)
    assert_missing(value_of(model, 5, "log(x)"), "doubles")
