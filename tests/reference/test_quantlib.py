"""Option prices under geometric Brownian motion against QuantLib's analytic engines."""

import math

import pytest
import QuantLib as ql

from tests.reference.helpers import HALF_LINE, assert_covers, custom, gbm, jumping, value_of

TODAY = ql.Settings.instance().evaluationDate
EXPIRY = ql.EuropeanExercise(TODAY + 365)
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 100)
PAID = "exp(-0.05) * max(x - 100, 0)"
RATE, NO_DIVIDEND = (
    ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, ql.Actual365Fixed())) for r in (0.05, 0.0)
)
SPOT = ql.QuoteHandle(ql.SimpleQuote(100))
VOLATILITY = ql.BlackVolTermStructureHandle(
    ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
)
PROCESS = ql.BlackScholesMertonProcess(SPOT, NO_DIVIDEND, RATE, VOLATILITY)


def price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize(
    ("kind", "level", "rebate", "estimate"),
    [
        (ql.Barrier.DownOut, 90, 0, f"{PAID} * stays_above(90)"),
        (ql.Barrier.DownOut, 99.999999, 0, f"{PAID} * (x_min > 99.999999)"),
        (ql.Barrier.UpOut, 130, 0, f"{PAID} * (hit_time(130) == inf)"),
        (ql.Barrier.UpIn, 120, 0, f"{PAID} * (x_max >= 120)"),
        (ql.Barrier.DownIn, 90, 3, f"where(stays_above(90), 3 * exp(-0.05), {PAID})"),
        (ql.Barrier.DownOut, 90, 3, f"{PAID} * stays_above(90) + 3 * exp(-0.05 * hit_time(90))"),
        (ql.Barrier.UpOut, 120, 3, f"where(hit_time(120) <= T, 3 * exp(-0.05 * hit_time(120)), {PAID})"),
    ],
)
def test_barrier(kind, level, rebate, estimate):
    truth = price(ql.BarrierOption(kind, level, rebate, CALL, EXPIRY), ql.AnalyticBarrierEngine(PROCESS))
    assert_covers(value_of(gbm(), 1, estimate), truth, within=1e-5, slack=1e-12)


@pytest.mark.parametrize(
    ("kind", "condition"),
    [
        (ql.DoubleBarrier.KnockOut, "stays_between(80, 130)"),
        (ql.DoubleBarrier.KnockOut, "stays_between(70, 130) * stays_between(80, 150)"),
        (ql.DoubleBarrier.KnockIn, "(x_min <= 80 or x_max >= 130)"),
    ],
)
def test_double_barrier(kind, condition):
    option = ql.DoubleBarrierOption(kind, 80, 130, 0, CALL, EXPIRY)
    truth = price(option, ql.AnalyticDoubleBarrierEngine(PROCESS, 20))
    assert_covers(value_of(gbm(), 1, f"{PAID} * {condition}"), truth, within=1e-5)


@pytest.mark.parametrize(
    ("kind", "payoff"), [(ql.Option.Call, "x - x_min"), (ql.Option.Put, "max(x_max - x, 0)")]
)
def test_floating_lookback(kind, payoff):
    option = ql.ContinuousFloatingLookbackOption(100, ql.FloatingTypePayoff(kind), EXPIRY)
    truth = price(option, ql.AnalyticContinuousFloatingLookbackEngine(PROCESS))
    assert_covers(value_of(gbm(), 1, f"exp(-0.05) * ({payoff})"), truth, within=1e-4)


def test_fixed_lookback():
    option = ql.ContinuousFixedLookbackOption(100, ql.PlainVanillaPayoff(ql.Option.Call, 110), EXPIRY)
    truth = price(option, ql.AnalyticContinuousFixedLookbackEngine(PROCESS))
    assert_covers(value_of(gbm(), 1, "exp(-0.05) * max(x_max - 110, 0)"), truth, within=1e-4)


@pytest.mark.parametrize("intensity", [1, 50])
@pytest.mark.parametrize("source", ["closed form", "PDE"])
def test_merton(intensity, source):
    mean, std = -0.05, 0.1
    growth = mean + std**2 / 2
    mu = 0.05 - intensity * math.expm1(growth)
    # Given n jumps the price is Black's.
    truth = sum(
        math.exp(n * math.log(intensity) - intensity - math.lgamma(n + 1) - 0.05)
        * ql.blackFormula(ql.Option.Call, 100, 100 * math.exp(mu + n * growth), math.sqrt(0.04 + n * std**2))
        for n in range(200)
    )
    diffusion = gbm(mu) if source == "closed form" else custom(f"{mu} * x", "0.2 * x", 100, HALF_LINE)
    model = jumping(diffusion, intensity, "x * (exp(z) - 1)", {"type": "normal", "mean": mean, "std": std})
    found = value_of(model, 1, PAID)
    assert_covers(found, truth, within=1e-4)
    assert found.source == source
