"""How often --check fails a correct sampler, and how often intervals miss.

Run it as `python -m benchmarks.false_alarms SEEDS computed|given|"no law" [--payoff NAME]`.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from scipy.special import ndtr

from exactsim_cli.config.load import read_document
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.models.system import AnyProblem
from exactsim_cli.reference.lookup import Missing, Value
from exactsim_cli.report.checks import Record, failed_checks
from exactsim_cli.report.layout import Sheet, as_markdown
from exactsim_cli.report.summary import Truth, summarise
from exactsim_cli.runner.job import prepare
from exactsim_cli.runner.simulate import open_engine

SIZES = (2, 10, 30, 100, 1000, 100_000)
REFERENCES = ("computed", "given", "no law")
_NORMAL = {"type": "ou", "x0": 0, "kappa": 0, "theta": 0, "sigma": 1}


def _lognormal(sigma: float) -> dict[str, Any]:
    return {"type": "gbm", "x0": 1, "mu": 0, "sigma": sigma}


def _call(strike: float, sigma: float) -> float:
    """Black's formula, for a forward of 1."""
    d = -math.log(strike) / sigma + sigma / 2
    return float(ndtr(d) - strike * ndtr(d - sigma))


@dataclass(frozen=True)
class Case:
    """A payoff over one unit of time, with its mean from a formula."""

    model: dict[str, Any]
    payoff: str
    mean: float


CASES = {
    "normal": Case(_NORMAL, "x", 0.0),
    "lognormal 2": Case(_lognormal(2), "x", 1.0),
    "lognormal 3": Case(_lognormal(3), "x", 1.0),
    "digital 2e-2": Case(_NORMAL, "x > 2", float(ndtr(-2))),
    "digital 3e-5": Case(_NORMAL, "x > 4", float(ndtr(-4))),
    "call 2e-2": Case(_lognormal(0.2), "max(x - 1.5, 0)", _call(1.5, 0.2)),
    "call 2e-4": Case(_lognormal(0.2), "max(x - 2, 0)", _call(2, 0.2)),
    "call 1e-6": Case(_lognormal(0.2), "max(x - 2.5, 0)", _call(2.5, 0.2)),
    "put 3e-4": Case(_lognormal(0.2), "max(0.49 - x, 0)", _call(0.49, 0.2) - 1 + 0.49),
    "jackpot 1e-3": Case(_NORMAL, "x + 1000 * (x > 3)", 1000 * float(ndtr(-3))),
    "jackpot 3e-6": Case(_NORMAL, "x - 1e5 * (x > 4.5)", -1e5 * float(ndtr(-4.5))),
}


class _Remembering(Truth):
    """Runs without hits ask the same questions of the law, seed after seed."""

    def __init__(self, problem: AnyProblem) -> None:
        super().__init__(problem)
        self._means: dict[Expr, Value | Missing] = {}

    def _mean_of(self, name: str, payoff: Expr) -> Value | Missing:
        if payoff not in self._means:
            self._means[payoff] = super()._mean_of(name, payoff)
        return self._means[payoff]


class _WithoutLaw(Truth):
    """As for a payoff that no reference method covers."""

    def _mean_of(self, *_: object) -> Missing:
        return Missing("no method")


def records(
    case: Case, samples: int, seeds: int, reference: str = "computed", **keys: Any
) -> Iterator[Record]:
    """The record of a run for each seed. `reference` is "computed", "given", or "no law": given, with no other."""
    estimate = {"value": case.payoff, "reference": None if reference == "computed" else case.mean}
    config = {"model": case.model, "horizon": 1, "samples": samples, "seed": 1, "estimates": {"it": estimate}}
    job = prepare(read_document(config | keys))
    truth = _WithoutLaw(job.problem, wanted=False) if reference == "no law" else _Remembering(job.problem)
    with open_engine(1, None, None) as engine:
        for seed in range(seeds):
            run = job.independent(samples, seed)
            yield summarise(run, engine.simulate(run), truth)


def measure(seeds: int, reference: str, names: list[str]) -> Iterator[Sheet]:
    """The failures and the misses of each case at each size. The largest size gets a fifth of the seeds."""
    failures, misses = [[name] for name in names], [[name] for name in names]
    for case, failed, missed in zip(map(CASES.__getitem__, names), failures, misses, strict=True):
        for size in SIZES:
            runs = list(records(case, size, seeds // 5 if size == SIZES[-1] else seeds, reference))
            failed.append(str(sum(bool(failed_checks([run])) for run in runs)))
            estimates = [run["estimates"]["it"] for run in runs]
            missed.append(f"{fmean(not e['ci_low'] <= case.mean <= e['ci_high'] for e in estimates):.1%}")
    header = ["payoff", *(f"{size:,}" for size in SIZES)]
    yield Sheet(f"Failures in {seeds:,} seeds ({seeds // 5:,} at the largest size)", header, failures)
    yield Sheet("Intervals that miss the mean", header, misses)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int)
    parser.add_argument("reference", choices=REFERENCES)
    parser.add_argument("--payoff", action="append", choices=CASES)
    arguments = parser.parse_args()
    for sheet in measure(max(arguments.seeds, 5), arguments.reference, arguments.payoff or list(CASES)):
        print(as_markdown(sheet), end="\n\n", flush=True)
