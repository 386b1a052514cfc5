"""Heston's model and correlated factors. PyFENG and QuantLib are optional: pip install ".[benchmarks]"."""

import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.table import Table
from benchmarks.timing import Timer, function_timer, nanoseconds_per_path, python_timer, run_command
from tests.factor_truths import PUBLISHED
from tests.support import gbm, lognormal_jumps

Config = dict[str, Any]
_QE_STEPS, _DATES, _RHO = 16, 12, 0.3
_FIRST, _, _ = PUBLISHED["Broadie-Kaya 1"]


def _call(case: str, **keys: Any) -> Config:
    model, horizon, _ = PUBLISHED[case]
    return {"model": model, "horizon": horizon, "estimates": {"call": "max(x - 100, 0)"}, **keys}


def _basket(assets: int, **keys: Any) -> Config:
    names = [f"s{index}" for index in range(assets)]
    return {
        "factors": {name: gbm(**keys) for name in names},
        "correlation": {
            name: dict.fromkeys(names[:index], _RHO) for index, name in enumerate(names) if index
        },
        "horizon": 1,
        "times": {"count": _DATES},
        "estimates": {"call": f"max(({' + '.join(f'{name}.x' for name in names)}) / {assets} - 100, 0)"},
    }


def _numpy_basket(assets: int) -> Timer:
    """In place, and in batches that stay in the cache."""
    root = np.linalg.cholesky(_RHO + (1 - _RHO) * np.eye(assets)).T * 0.2 / np.sqrt(_DATES)
    rng, batch = np.random.default_rng(1), 512

    def run(paths: int) -> None:
        noise, states = np.empty((batch, assets)), np.empty((_DATES, batch, assets))
        for _ in range(paths // batch):
            level = np.full((batch, assets), np.log(100))
            for date in range(_DATES):
                level += rng.standard_normal(out=noise) @ root
                level += 0.03 / _DATES
                np.exp(level, out=states[date])
            np.maximum(states[-1].mean(axis=1) - 100, 0).sum()

    return function_timer(run, 2**14)


def _pyfeng_qe(paths: int) -> None:
    import pyfeng

    v0, sigma, kappa, rho, theta, mu = (_FIRST[key] for key in ("v0", "sigma", "kappa", "rho", "theta", "mu"))
    model = pyfeng.HestonMcAndersen2008(v0, vov=sigma, mr=kappa, rho=rho, theta=theta, intr=mu)
    model.configure(n_path=paths, dt=1 / _QE_STEPS, rn_seed=1)
    model.price(100, 100, 1)


def _quantlib_qe(paths: int) -> None:
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed()))
        for rate in (_FIRST["mu"], 0)
    )
    variance = (_FIRST[key] for key in ("v0", "kappa", "theta", "sigma", "rho"))
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(100)), *variance)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(today + 365))
    option.setPricingEngine(
        ql.MCEuropeanHestonEngine(process, "pr", timeSteps=_QE_STEPS, requiredSamples=paths, seed=1)
    )
    option.NPV()


def _rivals() -> Iterator[tuple[str, Timer, str, Timer]]:
    first = python_timer(_call("Broadie-Kaya 1"), 2e6)
    for module, name, action in (("pyfeng", "PyFENG", _pyfeng_qe), ("QuantLib", "QuantLib", _quantlib_qe)):
        if importlib.util.find_spec(module):
            yield "Broadie-Kaya 1", first, f"{name}'s QE, {_QE_STEPS} steps", function_timer(action, 2**15)
    qe = {"name": "qe", "steps": _QE_STEPS}
    for case in PUBLISHED:
        ours, theirs = python_timer(_call(case), 1e6), python_timer(_call(case, algorithm=qe), 1e6)
        yield case, ours, f"our QE, {_QE_STEPS} steps", theirs
    for case in ("Broadie-Kaya 1", "Andersen I"):
        dates = {"count": 12 * PUBLISHED[case][1]}
        ours = python_timer(_call(case, times=dates), 1e6 / dates["count"])
        theirs = python_timer(
            _call(case, times=dates, algorithm={"name": "qe", "steps": dates["count"]}), 1e5
        )
        yield f"{case}, monthly", ours, "our QE, a step a month", theirs
    for assets in (3, 50):
        task = f"{assets} correlated assets at {_DATES} dates"
        yield task, python_timer(_basket(assets), 1e7 / assets), "NumPy", _numpy_basket(assets)
    jumping = _basket(3, jumps=lognormal_jumps(1, 0, 0.1))
    ours = python_timer({**jumping, "output": {"jumps": True}}, 1e5)
    yield (
        "3 assets with jumps and the jump table",
        ours,
        "the same without the table",
        python_timer(jumping, 5e5),
    )


def _rows() -> Iterator[list[str]]:
    for task, ours, rival, theirs in _rivals():
        first, second = nanoseconds_per_path(ours, theirs)
        yield [task, rival, f"{first:.0f}", f"{second:.0f}", f"{first / second:.2f}"]


def _memory() -> Iterator[list[str]]:
    for paths, flags in ((1e5, []), (1e6, []), (1e6, ["--no-samples"]), (1e7, ["--no-samples"])):
        usage = run_command({**_basket(50), "samples": paths}, *flags, watches_memory=True)
        name = f"{paths:.0e} paths".replace("+0", "") + ", written" * (not flags)
        yield [name, f"{usage.megabytes:.0f}", f"{usage.seconds:.1f}"]


def measure() -> Iterator[Table]:
    yield Table(
        "Several factors, per path", ["task", "against", "ours, ns", "theirs, ns", "ratio"], _rows(), 2
    )
    yield Table(
        f"Peak memory for 50 correlated assets at {_DATES} dates", ["run", "MB", "seconds"], _memory()
    )
