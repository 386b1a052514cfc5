"""What sensitivities and quantiles cost, and how soon controls and Sobol points reach a given error."""

import importlib.util
import math
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

import exactsim_cli
from benchmarks.table import Table
from benchmarks.timing import nanoseconds_per_path, python_timer, run_command
from exactsim_cli.report.layout import figure
from tests.coverage import CASES, coverage
from tests.support import HALF_LINE, cir, custom, gbm, heston

Config = dict[str, Any]
_CALL, _STRIKES = "max(x - 100, 0)", (90, 95, 100, 105, 110)
_LOCAL_VOLATILITY = custom("0.05*x", "sigma*x*(1 + 0.5*tanh((100 - x)/40))", 100, HALF_LINE)
# The model, the estimate, the key of vega, and further keys.
_GREEKS: dict[str, tuple[Config, str, str, Config]] = {
    "gbm call": (gbm(), _CALL, "model.sigma", {}),
    "gbm digital": (gbm(), "x > 100", "model.sigma", {}),
    "gbm Asian call, 12 dates": (gbm(), "max(average - 100, 0)", "model.sigma", {"times": {"count": 12}}),
    "cir digital": (cir(1, 0.04, 0.3, 0.03), "x > 0.04", "model.sigma", {}),
    "local volatility call": (_LOCAL_VOLATILITY, _CALL, "params.sigma", {"params": {"sigma": 0.2}}),
    "heston call, whose vega is a difference": (heston(), _CALL, "model.v0", {}),
}


def _costs() -> Iterator[list[str]]:
    pairs = {}
    for name, (model, value, key, more) in _GREEKS.items():
        price = {"model": model, "horizon": 1, "estimates": {"it": value}, **more}
        pairs[f"{name}: delta and vega"] = (
            price,
            {**price, "sensitivities": {"delta": "model.x0", "vega": key}},
        )
    mean = {"model": gbm(), "horizon": 1}
    pairs["gbm: a quantile in place of a mean"] = (
        mean,
        {**mean, "estimates": {"it": {"quantile": 0.995, "of": "x"}}},
    )
    for name, configs in pairs.items():
        paths = 1e6 if "heston" in name else 4e6
        alone, with_more = nanoseconds_per_path(*(python_timer(config, paths) for config in configs))
        yield [name, f"{alone:.0f}", f"{with_more:.0f}", f"{with_more / alone:.1f}"]


def _our_asian(strike: float, paths: int, seed: int) -> float:
    estimates = {
        "geometric": f"exp(-0.05) * max(exp(mean_over(log(x))) - {strike}, 0)",
        "asian": {"value": f"exp(-0.05) * max(average - {strike}, 0)", "controls": ["geometric"]},
    }
    config = {
        "model": gbm(),
        "horizon": 1,
        "times": {"count": 12},
        "estimates": estimates,
        "sampling": "sobol",
    }
    result = exactsim_cli.run(
        config, samples=paths, seed=seed, reference="none", workers=1, keep_samples=False
    )
    return result.estimates["asian"].value


def _quantlibs_asian(strike: float, paths: int) -> float:
    """By Sobol points on a Brownian bridge, with the geometric control."""
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    rate, dividends = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, days)) for each in (0.05, 0.0))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), dividends, rate, volatility)
    dates, payoff = (
        [today + 30 * month for month in range(1, 13)],
        ql.PlainVanillaPayoff(ql.Option.Call, strike),
    )
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
    )
    option.setPricingEngine(
        ql.MCDiscreteArithmeticAPEngine(
            process, "ld", brownianBridge=True, controlVariate=True, requiredSamples=paths
        )
    )
    return float(option.NPV())


def _asian_race() -> Iterator[list[str]]:
    """Times are of whole calls, set-up included. An error is a root mean square over the strikes and four runs.

    QuantLib's points have no seed, so its four runs differ in length, by up to a third of an octave either way.
    """

    def error_and_seconds(runs: Sequence[Callable[[float], float]]) -> tuple[float, float]:
        start = time.perf_counter()
        values = np.array([[run(strike) for strike in _STRIKES] for run in runs])
        return math.sqrt(np.mean((values - truths) ** 2)), (time.perf_counter() - start) / values.size

    truths = np.array([_our_asian(strike, 2**25, 99) for strike in _STRIKES])  # to about 3e-6
    for their_paths in (2**15, 2**17, 2**19):
        lengths = [round(their_paths * 2**octaves) for octaves in (-1 / 3, 0, 1 / 9, 1 / 3)]
        target, theirs = error_and_seconds([partial(_quantlibs_asian, paths=length) for length in lengths])
        for paths in sorted(size << power for size in (2, 3) for power in range(13, 22)):
            error, ours = error_and_seconds(
                [partial(_our_asian, paths=paths, seed=seed) for seed in range(4)]
            )
            if error <= target:
                break
        cells = [
            f"{their_paths:,}",
            figure(target),
            figure(theirs),
            f"{paths:,}",
            figure(error),
            figure(ours),
        ]
        yield [*cells, f"{theirs / ours:.1f}"]


def _memory() -> Iterator[list[str]]:
    estimates = {
        "median": {"quantile": 0.5, "of": "x"},
        "shortfall": {"tail_mean": 0.975, "of": "100 - x"},
        "high": {"value": "x", "given": "x > 120"},
    }
    for paths in (1e7, 1e9):
        config = {"model": gbm(), "horizon": 1, "estimates": estimates, "samples": paths}
        usage = run_command(config, "--no-samples", "--check", watches_memory=True)
        yield [f"{paths:.0e}".replace("+0", ""), f"{usage.megabytes:.0f}", f"{usage.seconds:.1f}"]


def _coverage() -> Iterator[list[str]]:
    for case in CASES:
        yield from ([f"{case}: {name}", f"{share:.1%}"] for name, share in coverage(case, 1000).items())


def measure() -> Iterator[Table]:
    yield Table("Cost per path", ["figures", "the mean alone, ns", "with them, ns", "ratio"], _costs())
    if importlib.util.find_spec("QuantLib"):
        header = [
            "QuantLib's paths",
            "its error",
            "its seconds",
            "our paths",
            "our error",
            "our seconds",
            "sooner by",
        ]
        yield Table("An Asian call at 12 dates, with a control and Sobol points", header, _asian_race(), 0)
    yield Table("A median, a tail mean and a conditional mean", ["paths", "MB", "seconds"], _memory())
    yield Table("95% intervals that hold the true value, of 1,000", ["figure", "share"], _coverage())
