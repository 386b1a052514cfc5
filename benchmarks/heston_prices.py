"""Published Heston prices at 1e7 paths, in one step and with monthly dates. It takes about half an hour."""

from collections.abc import Iterator

from benchmarks.table import Table
from exactsim_cli.report.layout import figure
from tests.factor_truths import PUBLISHED, published_calls
from tests.support import simulate


def _rows() -> Iterator[list[str]]:
    for is_monthly in (False, True):
        for case in PUBLISHED:
            model, horizon, prices = published_calls(case)
            dates = 12 * horizon if is_monthly else 1
            result = simulate(model, horizon, list(prices), 10**7, keep_samples=False, times={"count": dates})
            errors = ((it.value - prices[name]) / it.std_error for name, it in result.estimates.items())
            yield [
                case,
                str(dates),
                ", ".join(f"{z:.2f}" for z in errors),
                figure(result.record["ks"]["p_value"]),
            ]


def measure() -> Iterator[Table]:
    yield Table(
        "1e7 paths against published prices", ["case", "dates", "z at each strike", "p of KS"], _rows()
    )
