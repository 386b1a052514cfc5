"""Option prices against QuantLib's analytic engines."""

import math

import pytest
import QuantLib as ql

from tests.support import assert_close, gbm, simulate

RATE, SIGMA = 0.05, 0.25
TODAY = ql.Settings.instance().evaluationDate
EXPIRY = ql.EuropeanExercise(TODAY + 365)
CALL, PUT = (ql.PlainVanillaPayoff(kind, 100) for kind in (ql.Option.Call, ql.Option.Put))


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def price(option, engine):
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), SIGMA, ql.Actual365Fixed())
    )
    option.setPricingEngine(
        engine(ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(100)), flat(RATE), volatility))
    )
    return option.NPV()


def barrier(kind, level, payoff, rebate=0):
    return price(ql.BarrierOption(kind, level, rebate, payoff, EXPIRY), ql.AnalyticBarrierEngine)


def lookback(kind):
    option = ql.ContinuousFloatingLookbackOption(100, ql.FloatingTypePayoff(kind), EXPIRY)
    return price(option, ql.AnalyticContinuousFloatingLookbackEngine)


@pytest.mark.parametrize("algorithm", ["band_walk", "localization", "ea1", "ea2", "poisson_kernel"])
def test_barriers_and_lookbacks_on_the_same_paths(algorithm):
    double = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, 80, 130, 0, CALL, EXPIRY)
    truths = {
        "D * max(x - 100, 0) * stays_above(90)": barrier(ql.Barrier.DownOut, 90, CALL),
        "D * max(100 - x, 0) * (1 - stays_below(115))": barrier(ql.Barrier.UpIn, 115, PUT),
        "D * max(x - 100, 0) * stays_between(80, 130)": price(double, ql.AnalyticDoubleBarrierEngine),
        "D * (x - x_min)": lookback(ql.Option.Call),
        "D * (x_max - x)": lookback(ql.Option.Put),
    }
    if algorithm not in ("ea2", "poisson_kernel"):
        rebate = "D * max(x - 100, 0) * stays_below(120) + 3 * exp(-0.05 * hit_time(120))"
        truths[rebate] = barrier(ql.Barrier.UpOut, 120, CALL, 3)
    params = {"D": math.exp(-RATE)}
    result = simulate(
        gbm(RATE, SIGMA), 1, list(truths), 1_000_000, algorithm=algorithm, params=params, reference="none"
    )
    for name, truth in truths.items():
        assert_close(result.estimates[name], truth)


@pytest.mark.parametrize("algorithm", ["transition", "band_walk", "localization"])
def test_merton(algorithm):
    # Bates's model with a constant variance is Merton's.
    rate, mean, std = 1.5, -0.1, 0.15
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.BatesProcess(flat(RATE), flat(0), spot, SIGMA**2, 1, SIGMA**2, 1e-4, 0, rate, mean, std)
    option = ql.VanillaOption(CALL, EXPIRY)
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process)))
    jumps = {
        "intensity": rate,
        "size": "x * (exp(z) - 1)",
        "mark": {"type": "normal", "mean": mean, "std": std},
    }
    model = gbm(RATE - rate * math.expm1(mean + std**2 / 2), SIGMA, jumps=jumps)
    result = simulate(model, 1, {"call": "exp(-0.05) * max(x - 100, 0)"}, 1_000_000, algorithm=algorithm)
    assert_close(result.estimates["call"], option.NPV())
