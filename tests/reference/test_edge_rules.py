"""Walls, resets, singular edges and coefficients that jump in x, against laws that need no PDE."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from tests import edge_truths as truths
from tests.reference.helpers import (
    HALF_LINE,
    assert_covers,
    assert_law_covers,
    assert_missing,
    cev,
    cir,
    custom,
    jumping,
    ou,
    value_of,
)

# On the clock t**2 / 2 + t / 2, which shows 1 at t = 1, a model has the same law there but needs marching.
CLOCKS = pytest.mark.parametrize("speed", ["1", "(t + 0.5)"], ids=["steady", "marched"])
SLOW_CLOCKS = pytest.mark.parametrize("speed", ["1", pytest.param("(t + 0.5)", marks=pytest.mark.long)])
REFLECT_BELOW = ["reflect", "auto"]


def model_of(speed, drift, volatility, x0, domain=("-inf", "inf"), boundary=None):
    model = custom(f"{speed}*({drift})", f"sqrt({speed})*({volatility})", x0, domain)
    return {**model, "boundary": boundary} if boundary else model


def neuron(speed, mu=3.0, sigma=0.7, x0=0.2, reset=0):
    return model_of(speed, mu, sigma, x0, ["-inf", 1], ["auto", {"reset": reset}])


def inverted(transform, time=1):
    return float(mpmath.invertlaplace(lambda s: transform(s) / s, time))


@CLOCKS
@pytest.mark.parametrize(("x0", "mu"), [(0.3, -0.5), (0, 1.0), (1e-7, -6.0)])
def test_one_wall(speed, x0, mu):
    model = model_of(speed, mu, 0.7, x0, HALF_LINE, REFLECT_BELOW)
    assert_covers(value_of(model, 1, "x"), truths.reflected_bm_mean(1, x0, mu, 0.7), 2e-6)
    assert_law_covers(model, 1, np.linspace(0, 3, 200), lambda x: truths.reflected_bm_cdf(x, 1, x0, mu, 0.7))
    reached = inverted(lambda s: truths.reflected_bm_passage_laplace(s, 0.5, x0, mu, 0.7))
    assert_covers(value_of(model, 1, "x_max >= 0.5"), reached, 2e-6)


@SLOW_CLOCKS
def test_a_wall_is_touched_and_ends_no_path(speed):
    model = model_of(speed, -0.5, 0.7, 0.3, HALF_LINE, REFLECT_BELOW)
    assert_covers(value_of(model, 1, "hit_time(0) <= 1"), truths.bm_passage_cdf(1, 0.3, 0.5, 0.7), 1e-6)
    lowest = integrate.quad(lambda level: 1 - truths.bm_passage_cdf(1, 0.3 - level, 0.5, 0.7), 0, 0.3)[0]
    assert_covers(value_of(model, 1, "x_min"), lowest, 2e-6)
    assert_covers(value_of(model, 1, "alive"), 1, 0)
    assert_missing(value_of(model, 1, "1/x"), "mean")


@CLOCKS
def test_two_walls_far_from_zero(speed):
    model = model_of(speed, 0.8, 0.6, 1001, [1000, 1001], "reflect")
    assert_covers(value_of(model, 1, "x - 1000"), truths.two_walls_mean(1, 1, 1, 0.8, 0.6), 1e-6)
    places = np.linspace(1000, 1001, 50)
    assert_law_covers(model, 1, places, lambda x: truths.two_walls_cdf(x - 1000, 1, 1, 1, 0.8, 0.6))


def test_a_wall_replaces_the_closed_form_of_a_built_in_type():
    """OU reflected at its mean is the absolute value of the free process."""
    model = {**ou(0.4, 1, 0, 1), "domain": HALF_LINE, "boundary": REFLECT_BELOW}
    deviation = math.sqrt(-math.expm1(-2) / 2)
    assert_covers(
        value_of(model, 1, "x"), stats.foldnorm(0.4 / math.e / deviation, 0, deviation).mean(), 1e-7
    )


@pytest.mark.parametrize("slope", [-1, 0.7, 9])
def test_a_wall_that_moves_changes_the_drift(slope):
    model = model_of(1, 0, 1, 0, [f"{slope}*t", "inf"], REFLECT_BELOW)
    assert_covers(value_of(model, 1, "x"), slope + truths.reflected_bm_mean(1, 0, -slope), 2e-6)
    places = slope + np.linspace(0, 4, 100)
    assert_law_covers(model, 1, places, lambda x: truths.reflected_bm_cdf(x - slope, 1, 0, -slope))


@pytest.mark.parametrize("height", [0.8, 12])
def test_a_wall_that_steps_takes_paths_along(height):
    model = model_of(1, 0, 1, 0, [f"where(t < 0.5, 0, {height})", "inf"], REFLECT_BELOW)
    before = stats.halfnorm(0, math.sqrt(0.5))
    later = before.expect(lambda x: stats.foldnorm.mean(max(x - height, 0) / 0.5**0.5, 0, 0.5**0.5), ub=9)
    assert_covers(value_of(model, 1, "x"), height + later, 5e-6, slack=1e-8)
    assert_covers(value_of(model, 1, "x(0.5)"), before.expect(lambda x: max(x, height)), 5e-6, slack=1e-8)


@CLOCKS
def test_jumps_stop_at_a_wall(speed):
    """Each jump goes to the wall, so the path has been free for an exponential time."""
    model = jumping(model_of(speed, 0, 1, 0, HALF_LINE, REFLECT_BELOW), f"2*{speed}", "-x - 1")
    mean = math.sqrt(2 / math.pi) * stats.expon(0, 0.5).expect(lambda age: min(age, 1) ** 0.5, epsabs=1e-12)
    assert_covers(value_of(model, 1, "x"), mean, 2e-6, slack=1e-9)
    assert_covers(value_of(model, 1, "jumps"), 2, 1e-6)


@CLOCKS
@pytest.mark.parametrize(("mu", "sigma", "reset"), [(3.0, 0.7, 0), (0.0, 1.0, 0.9), (2.0, 0.5, -6)])
def test_resets(speed, mu, sigma, reset):
    model, given = neuron(speed, mu, sigma, reset=reset), (1, 0.2, 1, reset, mu, sigma)
    count = truths.spike_count_mean(*given)
    assert_covers(value_of(model, 1, "jumps"), count, 1e-5)
    assert_covers(value_of(model, 1, "jump_total"), (reset - 1) * count, 1e-5)
    assert_covers(value_of(model, 1, "x"), truths.reset_bm_mean(*given), 1e-5)
    assert_law_covers(model, 1, np.linspace(-7, 1, 400), lambda x: truths.reset_bm_cdf(x, *given))


@pytest.mark.long
def test_a_regular_spike_train_keeps_its_rhythm():
    truth = truths.reset_bm_mean(40, 0.2, 1, 0, 1, 0.05)
    assert_covers(value_of(neuron(1, 1, 0.05), 40, "x"), truth, 1e-5)


@SLOW_CLOCKS
def test_a_reset_visits_its_edge_and_passes_levels_as_a_jump(speed):
    model = neuron(speed, 0, 1, reset=-1)
    assert_covers(value_of(model, 1, "x_max >= 1"), truths.bm_passage_cdf(1, 0.8), 1e-6)
    highest = 0.2 + integrate.quad(lambda rise: truths.bm_passage_cdf(1, rise), 0, 0.8)[0]
    assert_covers(value_of(model, 1, "x_max"), highest, 2e-6)
    # The level -0.5 is reached on leaving (-0.5, 1) on either side, and is overshot by 0.5 from above.
    below, above = (
        inverted(lambda s, gap=gap: mpmath.sinh(gap * (2 * s) ** 0.5) / mpmath.sinh(1.5 * (2 * s) ** 0.5))
        for gap in (0.8, 0.7)
    )
    assert_covers(value_of(model, 1, "stays_above(-0.5)"), 1 - below - above, 1e-6)
    assert_covers(value_of(model, 1, "hit_value(-0.5)"), 0.2 - 2 * above, 2e-6)


def test_a_moving_threshold_and_integrals_under_resets():
    model = model_of(1, "1 + sin(3*t)", 0.6, 0, ["-inf", "1 + 0.3*cos(4*t)"], ["auto", {"reset": 0}])
    assert_covers(value_of(model, 2, "x - jump_total"), 2 + (1 - math.cos(6)) / 3, 1e-5)
    area = integrate.quad(lambda t: truths.reset_bm_mean(t, 0.2, 1, 0, 3, 0.7), 0, 1, epsabs=1e-11)[0]
    assert_covers(value_of(neuron(1), 1, "integral(x)"), area, 1e-6)


def test_a_threshold_that_steps_resets_the_paths_above_it():
    model = model_of(1, 0, 1, 0, ["-inf", "where(t < 0.5, 30, 0.5)"], ["auto", {"reset": 0}])
    count = stats.norm(0, 0.5**0.5).expect(
        lambda x: (x > 0.5) + truths.spike_count_mean(0.5, x * (x < 0.5), 0.5, 0, 0),
        lb=-6,
        ub=6,
        points=[0.5],
    )
    assert_covers(value_of(model, 1, "jumps"), count, 1e-4)


@CLOCKS
def test_jumps_past_a_threshold_are_reset(speed):
    """x less its jumps is Brownian motion with drift, however they come."""
    model = jumping(neuron(speed), "1 + x**2", "z", {"type": "exponential", "rate": 2})
    assert_covers(value_of(model, 1, "x - jump_total"), 3.2, 2e-5)


@CLOCKS
def test_cir_without_the_feller_condition(speed):
    given = (0.04, 1, 0.04, 0.5)
    model = model_of(speed, "0.04 - x", "0.5*sqrt(x)", 0.04, HALF_LINE)
    reached = inverted(lambda s: truths.cir_passage_laplace(s, 0.1, *given))
    assert_covers(value_of(model, 1, "x_max >= 0.1"), reached, 2e-6)
    touched = truths.cir_zero_cdf(1, *given)
    assert_covers(value_of(model, 1, "hit_time(0) <= 1"), touched, 5e-6)
    assert_covers(value_of({**model, "boundary": ["absorb", "auto"]}, 1, "1 - alive"), touched, 5e-6)


def test_times_at_the_edge_of_cir():
    given = (0.04, 1, 0.04, 0.5)
    waited = truths.capped_mean(lambda t: truths.cir_zero_cdf(t, *given), 1)
    assert_covers(value_of(cir(*given), 1, "min(hit_time(0), T)"), waited, 5e-6)
    absorbed = {**cir(*given), "boundary": ["absorb", "auto"]}
    assert_covers(value_of(absorbed, 1, "min(default_time, T)"), waited, 5e-6)
    # Renewal: the transform of the mean count is f / (1 - f), where f is that of one cycle.
    count = inverted(lambda s: 1 / (1 / truths.cir_passage_laplace(s, 0, *given) - 1))
    assert_covers(value_of({**cir(*given), "boundary": [{"reset": 0.04}, "auto"]}, 1, "jumps"), count, 2e-5)


def test_cir_whose_mean_crosses_the_feller_condition():
    model = cir(0.04, 1, "0.125 + 0.1*sin(5*t)", 0.5)
    mean = (
        0.04 / math.e + integrate.quad(lambda t: math.exp(t - 1) * (0.125 + 0.1 * math.sin(5 * t)), 0, 1)[0]
    )
    assert_covers(value_of(model, 1, "x"), mean, 1e-6)
    # No path gets to 0 once the condition holds.
    absorbed = {**cir(0.04, 1, "where(t < 0.5, 0.04, 0.2)", 0.5), "boundary": ["absorb", "auto"]}
    assert_covers(value_of(absorbed, 1, "1 - alive"), truths.cir_zero_cdf(0.5, 0.04, 1, 0.04, 0.5), 5e-6)


@SLOW_CLOCKS
@pytest.mark.parametrize("x0", [0.5, 0, 1])
def test_wright_fisher_with_mutation(speed, x0):
    model, given = model_of(speed, "(1 - 1.75*x)/4", "sqrt(x*(1 - x)/2)", x0, [0, 1]), (0.5, x0, 0.5, 0.375)
    assert_covers(value_of(model, 1, "x**2"), truths.jacobi_moments(2, *given)[2], 2e-6)
    assert_law_covers(model, 1, np.linspace(0, 1, 200), lambda x: truths.jacobi_cdf(x, *given))


@SLOW_CLOCKS
@pytest.mark.parametrize(("dimension", "x0"), [(0.5, 0.4), (1.5, 0), (3, 0)])
def test_bessel_processes(speed, dimension, x0):
    model = model_of(speed, f"{(dimension - 1) / 2}/x", 1, x0, HALF_LINE, REFLECT_BELOW)
    assert_covers(value_of(model, 1, "x**2"), x0**2 + dimension, 1e-5)
    assert_law_covers(model, 1, np.geomspace(1e-9, 5, 200), lambda x: truths.bessel_cdf(x, 1, x0, dimension))


def test_cev_reflects_only_below_a_square_root():
    model = {**cev(0.3, 0.5), "boundary": REFLECT_BELOW}
    places = np.geomspace(1e-12, 9, 200)
    assert_law_covers(model, 1, places, lambda x: truths.reflected_cev_cdf(x, 1, 0.5, 1, 0.3))
    assert_missing(value_of({**cev(0.7), "boundary": REFLECT_BELOW}, 1, "x"), "exit boundary")


@pytest.mark.parametrize("gamma", [0.25, 0.45])
def test_cev_with_an_inflow_settles_to_its_speed_measure(gamma):
    """In u = x**(1 - 2 gamma), the speed measure has a smooth density."""
    model, power = {**cev(gamma, 0.2), "a": 0.1, "b": 1}, 1 - 2 * gamma

    def mass(x):
        def density(u):
            return math.exp(0.2 * u / power - 2 * u ** (1 + 1 / power) / (1 + power))

        return integrate.quad(density, 0, x**power, epsabs=1e-13)[0]

    places = np.geomspace(1e-40, 5, 60)
    assert_law_covers(model, 30, places, lambda x: np.vectorize(mass)(x) / mass(60), within=5e-5)


@CLOCKS
@pytest.mark.parametrize("x0", [0, 0.4])
def test_a_drift_or_a_volatility_that_jumps(speed, x0):
    places = np.linspace(-4, 4, 201)
    friction = model_of(speed, "where(x > 0, -1.5, 1.5)", 0.8, x0)
    assert_covers(value_of(friction, 1, "x"), truths.bang_bang_mean(1, x0, 1.5, 0.8), 1e-6)
    assert_law_covers(friction, 1, places, lambda x: truths.bang_bang_cdf(x, 1, x0, 1.5, 0.8))
    oscillating = model_of(speed, 0, "where(x < 0, 0.5, 2)", x0)
    assert_law_covers(oscillating, 1, places, lambda x: truths.oscillating_bm_cdf(x, 1, x0, 0.5, 2))


def test_the_minimum_of_oscillating_brownian_motion():
    """u'' = 2 s u / sigma**2 on each side, with u and u' continuous, gives the transform of the time to -d:
    exp(-0.2 r) / (cosh(2 d r) + sinh(2 d r) / 4) with r**2 = 2 s. That is a geometric series of images."""
    k = np.arange(70)

    def chance(depth):
        return 1.6 * (-0.6) ** k @ truths.bm_passage_cdf(1, 0.2 + 2 * depth * (2 * k + 1))

    upper = integrate.quad(lambda fall: truths.bm_passage_cdf(1, fall, 0, 2), 0, 0.4)[0]
    lower = integrate.quad(chance, 0, 5, epsabs=1e-12)[0]
    assert_covers(value_of(custom(0, "where(x < 0, 0.5, 2)", 0.4), 1, "x_min"), 0.4 - upper - lower, 1e-6)


def test_touching_a_wall_that_rests_is_not_passing_it():
    model = model_of(1, 0, 1, 0.3, ["where(t < 0.5, 0, -1)", "inf"], REFLECT_BELOW)
    assert_covers(value_of(model, 1, "x_min <= 0"), truths.bm_passage_cdf(1, 0.3), 1e-6)
    assert_missing(value_of(model, 1, "x_min < 0"), "moving edge")


def test_a_jump_to_default_can_be_reset():
    """The price has grown from 2 since the last default, or from 1 if there was none."""
    model = jumping(model_of(1, "0.1*x", "0.2*x", 1, HALF_LINE, [{"reset": 2}, "auto"]), 1, "-x")
    assert_covers(value_of(model, 1, "x"), math.exp(-0.9) - 2 * math.expm1(-0.9) / 0.9, 1e-6)
    assert_covers(value_of(model, 1, "jumps"), 2, 1e-6)
    assert_covers(value_of(model, 1, "x_min > 0"), 1 / math.e, 1e-6)


def test_the_minimum_beside_a_singular_edge_that_reflects():
    """Passage times of a Bessel process of dimension 3/2 have the transform x**0.25 K(0.25, x sqrt(2 s))."""

    def transform(s, level):
        return (
            (0.5 / level) ** 0.25
            * special.kv(0.25, 0.5 * (2 * s) ** 0.5)
            / special.kv(0.25, level * (2 * s) ** 0.5)
        )

    def stays(root):
        return 1 - truths.cdf_from_laplace(lambda s: transform(s, root**2), 0.5, 1)(1)

    lowest = integrate.fixed_quad(np.vectorize(lambda root: 2 * root * stays(root)), 0, 0.5**0.5, n=16)[0]
    assert_covers(value_of(custom("0.25/x", 1, 0.5, HALF_LINE), 1, "x_min"), lowest, 1e-5, slack=1e-8)


def test_a_wall_drives_every_path_onto_an_edge_that_absorbs():
    model = model_of(1, 0, 1, 0.2, ["max(4*(t - 0.5), 0)", 1], ["reflect", "absorb"])
    assert_covers(value_of(model, 1, "alive"), 0, 1e-6)
    early = inverted(lambda s: truths.reflected_bm_passage_laplace(s, 1, 0.2), 0.5)
    assert_covers(value_of(model, 1, "default_time < 0.5"), early, 2e-6)
