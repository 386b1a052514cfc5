"""Option prices against QuantLib's analytic engines."""

import math

import pytest
import QuantLib as ql

from tests.support import MOST_STANDARD_ERRORS, assert_close, gbm, heston, lognormal_jumps, simulate

RATE, SIGMA = 0.05, 0.25
TODAY = ql.Settings.instance().evaluationDate
EXPIRY = ql.EuropeanExercise(TODAY + 365)
SPOT = ql.QuoteHandle(ql.SimpleQuote(100))
CALL, PUT = (ql.PlainVanillaPayoff(kind, 100) for kind in (ql.Option.Call, ql.Option.Put))


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def black_scholes(sigma):
    volatility = ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, ql.Actual365Fixed())
    return ql.BlackScholesProcess(SPOT, flat(RATE), ql.BlackVolTermStructureHandle(volatility))


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def price(option, engine):
    return value(option, engine(black_scholes(SIGMA)))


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
    process = ql.BatesProcess(flat(RATE), flat(0), SPOT, SIGMA**2, 1, SIGMA**2, 1e-4, 0, rate, mean, std)
    option = ql.VanillaOption(CALL, EXPIRY)
    option.setPricingEngine(ql.BatesEngine(ql.BatesModel(process)))
    model = gbm(RATE - rate * math.expm1(mean + std**2 / 2), SIGMA, jumps=lognormal_jumps(rate, mean, std))
    result = simulate(model, 1, {"call": "exp(-0.05) * max(x - 100, 0)"}, 1_000_000, algorithm=algorithm)
    assert_close(result.estimates["call"], option.NPV())


VARIANCE = {"v0": 0.05, "kappa": 2, "theta": 0.07, "sigma": 0.9, "rho": -0.6}
LATE_CALL = ql.VanillaOption(CALL, ql.EuropeanExercise(TODAY + 5 * 365))
CALL_TEXT = "exp(-0.05*T) * max(x - 100, 0)"


def heston_process(*more):
    kind = ql.BatesProcess if len(more) == 3 else ql.HestonProcess
    return kind(flat(RATE), flat(0), SPOT, *VARIANCE.values(), *more)


def heston_case():
    engine = ql.AnalyticHestonEngine(ql.HestonModel(heston_process()))
    return heston(mu=RATE, **VARIANCE), CALL_TEXT, None, value(LATE_CALL, engine)


def bates_case():
    engine = ql.BatesEngine(ql.BatesModel(heston_process(0.5, -0.1, 0.15)))
    model = heston(
        mu=RATE - 0.5 * math.expm1(-0.1 + 0.15**2 / 2), jumps=lognormal_jumps(0.5, -0.1, 0.15), **VARIANCE
    )
    return model, CALL_TEXT, None, value(LATE_CALL, engine)


def exchange_case():
    option = ql.MargrabeOption(1, 1, LATE_CALL.exercise())
    engine = ql.AnalyticEuropeanMargrabeEngine(black_scholes(0.25), black_scholes(0.4), 0.6)
    factors = {"a": gbm(RATE, 0.25), "b": gbm(RATE, 0.4)}
    return factors, "exp(-0.05*T) * max(a.x - b.x, 0)", {"a": {"b": 0.6}}, value(option, engine)


def hybrid_case():
    engine = ql.AnalyticBSMHullWhiteEngine(0.5, black_scholes(0.3), ql.HullWhite(flat(RATE), 0.1, 0.03))
    factors = {
        "stock": gbm(0, 0.3),
        "rate": {"type": "hull_white", "kappa": 0.1, "sigma": 0.03, "zero_rate": RATE},
    }
    call = "max(stock.x - 100*exp(-rate.integral(x)), 0)"
    return factors, call, {"stock": {"rate": 0.5}}, value(LATE_CALL, engine)


@pytest.mark.parametrize("case", [heston_case, bates_case, exchange_case, hybrid_case])
def test_several_factors_agree_and_eight_euler_steps_do_not(case):
    model, payoff, correlation, truth = case()
    keys = {"correlation": correlation, "keep_samples": False}
    exact = simulate(model, 5, [payoff], 10_000_000, **keys).estimates[payoff]
    assert_close(exact, truth)
    if "type" in model:
        assert exact.reference == pytest.approx(truth, rel=1e-7)
    euler = simulate(model, 5, [payoff], 10_000_000, algorithm={"name": "euler", "steps": 8}, **keys)
    with pytest.raises(AssertionError):
        assert_close(euler.estimates[payoff], truth)


@pytest.mark.parametrize(
    ("scheme", "theirs"),
    [("qe", ql.HestonProcess.QuadraticExponential), ("euler", ql.HestonProcess.FullTruncation)],
)
def test_the_schemes_for_heston_have_the_bias_of_quantlibs(scheme, theirs):
    engine = ql.MCEuropeanHestonEngine(
        heston_process(theirs), "pr", timeSteps=2, requiredSamples=1_000_000, seed=1
    )
    biased, error = value(LATE_CALL, engine), LATE_CALL.errorEstimate()
    algorithm = {"name": scheme, "steps": 2}
    ours = simulate(heston(mu=RATE, **VARIANCE), 5, [CALL_TEXT], 1_000_000, algorithm=algorithm).estimates[
        CALL_TEXT
    ]
    assert abs(ours.value - biased) < MOST_STANDARD_ERRORS * math.hypot(error, ours.std_error)
    assert abs(ours.z) > 3 * MOST_STANDARD_ERRORS
