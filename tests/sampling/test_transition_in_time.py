"""`transition` with coefficients in t and with integrals, against formulas, ODE solutions and QuantLib."""

import itertools
import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from exactsim_cli import InputError
from tests.sampling.test_bonds import CURVES, RATES, YEARS, hull_white, zero_curve
from tests.support import (
    BROWNIAN,
    HALF_LINE,
    assert_close,
    assert_law,
    assert_share,
    cir,
    column,
    custom,
    gbm,
    ou,
)
from tests.support import simulate as simulate_with_reference

# With these the paths go through the kernel that cuts legs at jumps, and keep their law.
IDLE_JUMPS = {"jumps": {"intensity": 2, "size": 0}}
both_kernels = pytest.mark.parametrize("jumps", [{}, IDLE_JUMPS], ids=["whole legs", "cut by jumps"])


def simulate(model, horizon=1, estimates=("x",), samples=200_000, **keys):
    keys = {"algorithm": "transition", "reference": "none", "curves": CURVES, **keys}
    return simulate_with_reference(model, horizon, estimates, samples, **keys)


def assert_all_close(model, horizon, truths, samples=200_000, rounding=1e-13, **keys):
    result = simulate(model, horizon, list(truths), samples, **keys)
    for name, truth in truths.items():
        if np.ptp(column(result, name)):
            assert_close(result.estimates[name], truth, rounding)
        else:
            assert result.estimates[name].value == pytest.approx(truth, abs=rounding)
    return result


def solved(slopes, start, times):
    """The solution at the last of these times. The slopes are smooth between them, and get their middle too."""
    for span in itertools.pairwise(times):
        start = solve_ivp(slopes, span, start, "LSODA", args=(sum(span) / 2,), rtol=1e-10, atol=1e-14).y[
            :, -1
        ]
    return start


@pytest.mark.parametrize(("sigma", "price"), [(0.02, 0.02817777), ("where(t < 0.5, 0.01, 0.02)", 0.02237839)])
def test_published_hull_white_options(sigma, price):
    call = "discount * max(bond(1, 5) - exp(-0.04), 0)"
    assert_all_close(hull_white(0.03, sigma, 0.01), 1, {call: price}, 1_000_000)


@both_kernels
@pytest.mark.parametrize("curve", ["zero", "smooth"])
def test_hull_white_reprices_its_curve_at_every_date(curve, jumps):
    rate = (
        (lambda t: np.interp(t, YEARS, RATES))
        if curve == "zero"
        else CubicSpline(YEARS, RATES, bc_type="natural")
    )
    truths = {f"discount({t})": math.exp(-t * rate(min(t, 10))) for t in np.arange(0, 12.1, 0.75).tolist()}
    truths |= {
        f"discount({t}) * bond({t}, 15)": math.exp(-15 * RATES[-1])
        for t in (0, 1, 2.5, 5, 10, 12)
        if not jumps
    }
    assert_all_close(hull_white(0.1, "vol(t)", f"{curve}(t)", **jumps), 12, truths, 50_000)


def test_jumps_that_cut_a_stiff_leg_miss_no_kick():
    model = hull_white("2 + t", 0, **IDLE_JUMPS)
    assert column(simulate(model, 12, ["discount"], 1000), "discount") == pytest.approx(
        math.exp(-12 * RATES[-1]), rel=1e-12
    )


def test_a_bond_option_and_a_swaption_agree_with_quantlib():
    curve, today, days = zero_curve(), ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    theirs, year, calendar = ql.HullWhite(curve, 0.1, 0.02), ql.Period(365, ql.Days), ql.NullCalendar()
    index = ql.IborIndex("rate", year, 0, ql.EURCurrency(), calendar, ql.Unadjusted, False, days, curve)
    schedule = ql.Schedule([today + 365 * years for years in range(3, 8)], calendar, ql.Unadjusted)
    swap = ql.VanillaSwap(ql.Swap.Payer, 1, schedule, 0.045, days, schedule, index, 0, days)
    swaption = ql.Swaption(swap, ql.EuropeanExercise(today + 3 * 365))
    swaption.setPricingEngine(ql.JamshidianSwaptionEngine(theirs))
    annuity = " + ".join(f"bond(3, {years})" for years in range(4, 8))
    truths = {
        f"discount * max(1 - bond(3, 7) - 0.045*({annuity}), 0)": swaption.NPV(),
        "discount(2) * max(0.8 - bond(2, 8), 0)": theirs.discountBondOption(ql.Option.Put, 0.8, 2, 8),
    }
    assert_all_close(hull_white(), 3, truths, 1_000_000)


@both_kernels
@pytest.mark.parametrize("speed", [1, -0.5, 300])
def test_the_joint_law_of_states_and_integrals(speed, jumps):
    def slopes(t, y, middle):
        (mean, _, variance, covariance, _), kappa = y, speed * (1 + math.sin(3 * t))
        noise = (0 if 0.5 < middle < 0.8 else 1 + t) ** 2
        return [
            kappa * (t - mean),
            mean,
            noise - 2 * kappa * variance,
            variance - kappa * covariance,
            2 * covariance,
        ]

    model = ou(f"{speed}*(1 + sin(3*t))", "t", "where(abs(t - 0.65) < 0.15, 0, 1 + t)", 0.4, **jumps)
    wanted = ["integral(x)", "integral(x, 0.3)", "discount", "max(integral(x), 0)", "integral(2*x + t)"]
    result = simulate(model, 2, wanted, 100_000, times=[0.3, 0.6, 1])
    for times, state, area in [([0, 0.3], "x(0.3)", wanted[1]), ([0, 0.5, 0.8, 2], "x", wanted[0])]:
        y = solved(slopes, [0.4, 0, 0, 0, 0], times)
        centred = np.array([column(result, state), column(result, area)]) - y[:2, None]
        first, second = np.linalg.solve(np.linalg.cholesky([y[2:4], y[3:]]), centred)
        for normal in (first, second, (first + second) / math.sqrt(2), (first - second) / math.sqrt(2)):
            assert_law(normal, stats.norm.cdf)
    area = column(result, "integral(x)")
    assert column(result, "discount") == pytest.approx(np.exp(-area), rel=1e-13)
    assert column(result, wanted[4]) == pytest.approx(2 * area + 2, abs=1e-12)
    assert_all_close(model, 2, {"exp(-integral(x/2 + t))": math.exp(y[4] / 8 - y[1] / 2 - 2)}, 100_000)


def test_integrals_under_constant_coefficients():
    truths = {
        "exp(integral(x) - 2*integral(x, 0.5))": math.exp(1 / 24 + 0.25),
        "exp(integral(t))": math.exp(0.5),
    }
    assert_all_close(custom(1, 1, 0), 1, truths)
    tiny = column(simulate(BROWNIAN, 1, ["integral(x, 1e-9)"], 20_000), "integral(x, 1e-9)")
    assert_law(tiny, stats.norm(0, math.sqrt(1e-27 / 3)).cdf)


def test_jumps_decay_and_are_discounted():
    def slopes(t, y, middle):
        return [(1 + t) * y[0] - 1, 3 * (1 - math.exp(-0.2 * y[0]))]

    model = ou("1 + t", 0, 0, jumps={"intensity": 3, "size": 0.2})
    mean = solved(lambda t, y, middle: 0.6 - (1 + t) * y, [0], [0, 2])[0]
    assert_all_close(
        model, 2, {"x": mean, "jumps": 6, "discount": math.exp(solved(slopes, [0, 0], [2, 0])[1])}
    )


@both_kernels
def test_gbm_under_ten_thousand_knots(jumps):
    at, values = np.arange(10_000) / 10_000, np.random.default_rng(1).uniform(0, 0.5, 10_000)
    curves = {"vol": {"at": at.tolist(), "values": values.tolist(), "interpolation": "step"}}
    result = simulate(gbm("0.1*t", "vol(t)", **jumps), samples=50_000, curves=curves, times=[0.25])
    early, late = np.log(column(result, "x(0.25)") / 100), np.log(column(result, "x") / 100)
    for rise, growth, knots in [
        (early, 0.05 / 16, values[:2500]),
        (late - early, 0.05 * 15 / 16, values[2500:]),
    ]:
        variance = (knots**2).sum() / 10_000
        assert_law(rise, stats.norm(growth - variance / 2, math.sqrt(variance)).cdf)


@both_kernels
@pytest.mark.parametrize("degrees", [0.5, 3])
def test_cir_with_constant_degrees_is_a_noncentral_chi_square(degrees, jumps):
    model = custom(f"{degrees}*(1 + t)**2/4 - 2*t*x", "(1 + t)*sqrt(x)", 0.3, HALF_LINE, **jumps)
    scale = solved(lambda t, y, middle: (1 + t) ** 2 / 4 - 2 * t * y, [0], [0, 1])[0]
    x = column(simulate(model, times=[0, 0.4]), "x")
    assert_law(x, stats.ncx2(degrees, 0.3 / math.e / scale, scale=scale).cdf)


@both_kernels
def test_cir_under_piecewise_constant_coefficients(jumps):
    def transform(u, c, horizon=4):
        """E exp(-u x - c integral(x)), from the Riccati equations."""

        def slopes(t, y, middle):
            kappa, sigma = 1 + (middle > 1), 0.4 if middle < 0.5 else 0 if middle < 3 else 0.8
            return [kappa * y[0] + (sigma * y[0]) ** 2 / 2 - c, kappa * 0.1 * y[0]]

        weight, constant = solved(slopes, [u, 0], [t for t in (4, 3, 2, 1, 0.5, 0) if t <= horizon])
        return math.exp(constant - 0.2 * weight)

    model = cir("1 + (t > 1)", 0.1, "40*vol(t)", 0.2, **jumps)
    assert_all_close(model, 4, {f"exp(-{u}*x)": transform(u, 0) for u in (1, 10, 100)})
    truths = {
        "discount(2)": transform(0, 1, 2),
        "discount * exp(-5*x)": transform(5, 1),
        "exp(-3*integral(x + 0.1))": transform(0, 3) * math.exp(-1.2),
    }
    assert_all_close(model, 4, truths)


def test_default_without_inflow_and_by_a_jump():
    result = simulate(cir(0, 0, "2*t", 0.5), 1, ["alive"])
    assert_share(column(result, "alive") == 0, math.exp(-2 * 0.5 / (4 / 3)))
    killed = gbm("t", 0.2, jumps={"intensity": 0.5, "size": "-x"})
    assert_all_close(killed, 1, {"default_time < 0.5": -math.expm1(-0.25), "x": 100})


@pytest.mark.parametrize(
    ("model", "estimate", "message"),
    [
        (cir(1, "t > 0.5", 0.3, 1), "x", "always positive, or always 0"),
        (cir("1 + t", "1 / (1 + t)", 0.3, 1), "discount", "piecewise constant coefficients"),
        (cir(1, "1 + (t > 0.5)", 0.3, 1), "exp(integral(x))", "c >= 0"),
        (cir(0, 0, "t", 1), "default_time", "time of absorption"),
        (gbm("t"), "discount", "for gbm"),
        (ou(), "integral(t * x)", "a constant times x"),
        (ou(), "integral(x > 0)", "a constant times x"),
        (ou(), "integral(x) * x_max", "x_max"),
    ],
    ids=str,
)
def test_refusals(model, estimate, message):
    with pytest.raises(InputError, match=f"transition does not apply.*{message}"):
        simulate(model, 1, [estimate])


@pytest.mark.parametrize("level", ["1", "1 + t"])
def test_the_true_integral_beside_a_barrier_names_its_remedy(level):
    with pytest.raises(InputError, match="mean_over"):
        simulate(ou(), 1, [f"max(integral(x), 0) * stays_below({level})"], algorithm="auto")
