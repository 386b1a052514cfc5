"""The Hull-White fit, and bond(date, maturity), against formulas, QuantLib and an ODE solver."""

import itertools
import math

import mpmath as mp
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp

from exactsim_cli import InputError
from exactsim_cli.expressions.tree import evaluate
from exactsim_cli.models.gaussian_flow import Step, gaussian_flow
from tests.support import HALF_LINE, cir, custom, gbm, ou, problem_of

YEARS, RATES = [0, 1, 2, 5, 10], [0.02, 0.03, 0.026, 0.04, 0.035]
CURVES = {
    "zero": {"at": YEARS, "values": RATES},
    "smooth": {"at": YEARS, "values": RATES, "interpolation": "spline"},
    "vol": {"at": [0, 0.5, 3], "values": [0.01, 0, 0.02], "interpolation": "step"},
}


def hull_white(kappa=0.1, sigma=0.02, zero_rate="zero(t)", **keys):
    return {"type": "hull_white", "kappa": kappa, "sigma": sigma, "zero_rate": zero_rate, **keys}


def zero_curve():
    today = ql.Settings.instance().evaluationDate
    dates = [today + 365 * years for years in YEARS]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, RATES, ql.Actual365Fixed()))


def bond(model, date, maturity, x, horizon=4):
    problem = problem_of(model, horizon, curves=CURVES, estimates={"a": f"bond({date}, {maturity})"})
    return evaluate(problem.estimates["a"].quantities[0].functions[0], {"x": x})


@pytest.mark.parametrize(
    "zero_rate",
    [
        "zero(t)",
        "smooth(t)",
        "0.01 + 0.004*min(t, 3)",
        "where(t > 0, 0.04 - 0.02*(1 - exp(-t))/t, 0.02)",
        "0.04 - 0.02*(1 - exp(-t/2))/(t/2) + 0.01*exp(-t/2)",
    ],
)
@pytest.mark.parametrize(
    ("kappa", "sigma"),
    [
        (0.1, 0.02),
        (0, 0.02),
        (1e-9, 0.02),
        (-0.1, 0.01),
        (1e6, 100),
        ("0.3*sin(t)", "vol(t)"),
        ("40 + t", "50*vol(t)"),
    ],
)
def test_the_fitted_drift_reprices_the_curve_to_rounding(kappa, sigma, zero_rate):
    problem = problem_of(
        hull_white(kappa, sigma, zero_rate),
        12,
        curves=CURVES,
        estimates={"a": f"sum_over({zero_rate})"},
        times=[1],
    )
    model, linear = problem.model, problem.model.linear
    flow = gaussian_flow(linear.inflow, linear.kappa, linear.sigma, 12.0)
    for date in (0.3, 1, 2.5, 5, 10, 12):
        step, rate = flow.step(0, date, model.kicks), problem.estimates["a"].quantities[0].functions[0]
        exponent = step.weight * model.x0 + step.area - step.area_variance / 2
        assert exponent == pytest.approx(date * evaluate(rate, {"t": date}), abs=2e-13)


@pytest.mark.parametrize("kappa", [0, 1e-7, 0.4, 3, 50, 1e9, -2])
def test_the_flow_has_the_moments_of_constant_coefficients(kappa):
    linear = problem_of(custom(f"0.3 - {kappa}*x", 0.7)).model.linear
    step = gaussian_flow(linear.inflow, linear.kappa, linear.sigma, 3.0).step(0.5, 2.5)
    with mp.workdps(100):
        k = mp.mpf(kappa or 1e-25)
        once, twice = -mp.expm1(-2 * k) / k, -mp.expm1(-4 * k) / (2 * k)
        truth = Step(
            mp.exp(-2 * k),
            0.3 * once,
            0.49 * twice,
            once,
            0.3 * (2 - once) / k,
            0.49 * (once - twice) / k,
            0.49 * (2 - 2 * once + twice) / k**2,
        )
    assert step == pytest.approx(list(map(float, truth)), rel=1e-12, abs=0)


@pytest.mark.parametrize(("date", "maturity"), [(0.5, 0.75), (1.5, 9), (4, 10), (3, 3)])
def test_bonds_agree_with_quantlib(date, maturity):
    pairs = [
        (
            hull_white(),
            ql.HullWhite(zero_curve(), 0.1, 0.02),
            1e-10,
        ),  # its forward rate is a difference quotient
        (ou(0.3, 0.05, 0.02), ql.Vasicek(0, 0.3, 0.05, 0.02), 1e-14),
        (custom("0.015 - 0.3*x", 0.02), ql.Vasicek(0, 0.3, 0.05, 0.02), 1e-14),
        (cir(0.3, 0.05, 0.1, 0.03), ql.CoxIngersollRoss(0.03, 0.05, 0.3, 0.1), 1e-14),
        (cir(0.3, "0.05 + (t > 20)", 0.1, 0.03), ql.CoxIngersollRoss(0.03, 0.05, 0.3, 0.1), 1e-14),
    ]
    for model, theirs, tolerance in pairs:
        assert bond(model, date, maturity, 0.04) == pytest.approx(
            theirs.discountBond(date, maturity, 0.04), abs=tolerance
        )


@pytest.mark.parametrize("power", [0, 0.5])
@pytest.mark.parametrize("speed", [0.5, 60])
def test_bonds_with_coefficients_in_t_solve_their_equations(power, speed):
    def slopes(t, y):
        kappa, inflow = speed * (1 + math.sin(t)), speed * (0.02 + 0.002 * t)
        noise = ((0.1 if middle < 3 else 0.05 * t) * y[1]) ** 2 / 2
        return [inflow * y[1] - noise * (power == 0), kappa * y[1] - 1 + noise * (power > 0)]

    y = [0, 0]
    for span in itertools.pairwise([7, 3, 1]):
        middle = sum(span) / 2
        y = solve_ivp(slopes, span, y, "DOP853", rtol=1e-13, atol=1e-16).y[:, -1]
    drift, volatility = (
        f"{speed}*(0.02 + 0.002*t - (1 + sin(t))*x)",
        f"where(t < 3, 0.1, 0.05*t) * x**{power}",
    )
    model = custom(drift, volatility, 0.03, HALF_LINE if power else ("-inf", "inf"))
    assert bond(model, 1, 7, 0.04) == pytest.approx(math.exp(y[0] - y[1] * 0.04), rel=1e-12)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (hull_white(zero_rate="vol(t)"), r"zero_rate.*\n.*steps at t = 0.5, so it has no forward rate"),
        (hull_white(zero_rate="0.01 + 0.01*(t > 6)"), "up to the maturity 7.*steps at t = 6"),
        (hull_white(zero_rate="0.01/t"), "not finite at t = 0"),
        (hull_white(zero_rate="0.01/(t - 2)"), "not finite at t = 2"),
        (hull_white(jumps={"intensity": 1, "size": 0.01}), "model with jumps"),
        (ou(sigma="sqrt(6 - t)"), "up to the maturity 7, but sigma is nan at t = 6"),
        (cir(1, "0.04*(t > 2)", 0.3, 0.03), "can be absorbed"),
        (custom("-x", 1, 1, HALF_LINE), "no absorbing edge"),
        (custom("-x", 1, 1, ("t - 5", "inf")), "moving edges"),
        (cir(1e7, "0.03 + 0.001*t", 1, 0.03), "below about 50,000"),
        (gbm(), "is for ou, cir and hull_white"),
    ],
    ids=str,
)
def test_refusals(model, message):
    with pytest.raises(InputError, match=message):
        bond(model, 1, 7, 0.04)
