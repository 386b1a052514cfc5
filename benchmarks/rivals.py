"""Against other libraries. QuantLib and Diffrax are optional: pip install ".[benchmarks]"."""

import importlib.util
import math
import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.cases import OTHERS, STEPS, TARGETS
from benchmarks.table import Table
from benchmarks.timing import Timer, command_timer, function_timer, nanoseconds_per_path

_BLOCK = 2**16
_GBM = OTHERS["gbm"].config


def _numpy_samplers() -> dict[str, Callable[[int], object]]:
    rng, scale = np.random.default_rng(1), 0.09 * -math.expm1(-0.25)
    return {
        "ou": lambda n: rng.normal(0, math.sqrt(-math.expm1(-2) / 2), n),
        "gbm": lambda n: rng.lognormal(math.log(100) + 0.03, 0.2, n),
        "cir": lambda n: scale * rng.noncentral_chisquare(0.28 / 0.09, 0.02 * math.exp(-0.25) / scale, n),
    }


def _quantlib_option(barrier: bool, paths: int) -> float:
    import QuantLib as ql

    today, days = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365)
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, *terms) if barrier else ql.VanillaOption(*terms)
    engine, steps = (ql.MCBarrierEngine, 1) if barrier else (ql.MCEuropeanEngine, STEPS)
    option.setPricingEngine(engine(process, "pseudorandom", timeSteps=steps, requiredSamples=paths, seed=1))
    return float(option.NPV())


def _diffrax_ou() -> Callable[[int], object]:
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)

    def one_path(key: Any) -> Any:
        noise = diffrax.ControlTerm(lambda t, x, args: 1.0, diffrax.UnsafeBrownianPath((), key))
        terms: Any = diffrax.MultiTerm(diffrax.ODETerm(lambda t, x, args: -x), noise)
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, 1, 1 / STEPS, 0.0, adjoint=diffrax.ForwardMode()
        ).ys

    many = jax.jit(jax.vmap(one_path))
    return lambda paths: many(jax.random.split(jax.random.key(1), paths)).block_until_ready()


def measure() -> Iterator[Table]:
    def row(task: str, ours: Timer, rival: str, theirs: Timer) -> list[str]:
        first, second = nanoseconds_per_path(ours, theirs)
        return [task, rival, f"{first:.1f}", f"{second:.1f}", f"{first / second:.2f}"]

    rows = []
    for name, sampler in _numpy_samplers().items():
        ours = command_timer({**(TARGETS | OTHERS)[name].config, "algorithm": "transition"}, 1e8)
        rows.append(row(f"transition, {name}", ours, "NumPy's sampler", function_timer(sampler, _BLOCK)))
    if importlib.util.find_spec("QuantLib"):
        ours = command_timer({**_GBM, "estimates": {"call": "max(x - 100, 0) * stays_above(90)"}}, 1e7)
        theirs = function_timer(partial(_quantlib_option, True), _BLOCK)
        rows.append(row("transition, gbm barrier", ours, "QuantLib's MCBarrierEngine, 1 step", theirs))
        ours, theirs = (
            function_timer(OTHERS["gbm"].baseline(), _BLOCK),
            function_timer(partial(_quantlib_option, False), 2**13),
        )
        rows.append(row("the baseline, gbm", ours, "QuantLib, 64 steps", theirs))
    if importlib.util.find_spec("diffrax"):
        ours, theirs = function_timer(TARGETS["ou"].baseline(), _BLOCK), function_timer(_diffrax_ou(), 2**14)
        rows.append(row("the baseline, ou", ours, "Diffrax's Euler, 64 steps", theirs))
    yield Table(
        "Against other libraries, per path", ["task", "against", "ours, ns", "theirs, ns", "ratio"], rows, 2
    )
