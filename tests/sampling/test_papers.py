"""The true values behind the papers' experiments, by every exact algorithm that applies.

They were computed by finite differences with Richardson extrapolation, apart from this code, and are good
to a unit in the last digit.
"""

from decimal import Decimal

import pytest

from tests.support import AJD, JDCEV, assert_close, cev, cir, ou, simulate, sine

ANY = ["band_walk", "localization"]
WEIGHTED = [*ANY, "poisson_kernel", {"name": "poisson_kernel", "stratify": True}]
EA1 = ["ea1", {"name": "ea1", "test": "series"}]
KILLED = [*EA1, {"name": "ea1", "estimator": "rao_blackwell"}]
LINEAR_CEV, SHORT_RATE = cev(1.48, 0.7791, 0.1, 0.0074, 0.0876), cir(0.5, 0.06, 0.15, 0.06)
PUT = "exp(-0.05) * max(5 - x, 0)"
CAP = " + ".join(f"discount({t}) * max(x({t}) - 0.05, 0)" for t in (1, 2, 3))

CASES = {
    "br-table1": (sine(), 1, "x**2", "2.0087", [*WEIGHTED, *EA1, "ea2"]),
    "br-fig6": (sine(), 2, "x_max", "1.4174", [*WEIGHTED, *EA1, "ea2"]),
    "br-fig7 mean": (sine(), 10, "min(hit_time(2), 10)", "5.8738", [*ANY, *EA1]),
    "br-fig7 not hit": (sine(), 10, "stays_below(2)", "0.487582", [*ANY, *KILLED, "ea2"]),
    "cr-fig1 a": (sine(), 5, "x * stays_below(3)", "-1.35768", [*WEIGHTED, *KILLED, "ea2"]),
    "cr-fig1 b": (sine(1.5), 5, "x * stays_below(4.5)", "1.79032", [*WEIGHTED, *KILLED, "ea2"]),
    "cr-fig1 c": (sine(), 5, "x * stays_between(-3.5, 4.5)", "0.80473", [*WEIGHTED, *KILLED, "ea2"]),
    "cr-fig1 d": (sine(2), 5, "x * stays_between(1, 4.5)", "1.43508", [*WEIGHTED, *KILLED, "ea2"]),
    "ch-table1": (
        ou(),
        1,
        "x**2",
        "0.4323324",
        [*WEIGHTED, "transition", {"name": "localization", "band": 0.5}],
    ),
    "ch-fig5 from 0": ({"type": "double_well", "x0": 0}, 0.5, "x**2", "0.527607", WEIGHTED),
    "ch-fig5 from 0.5": ({"type": "double_well", "x0": 0.5}, 0.5, "x**2", "0.698586", WEIGHTED),
    "ch-fig9 month": (LINEAR_CEV, "1/12", "x < 0.1", "0.5280", WEIGHTED),
    "ch-fig9 year": (LINEAR_CEV, 1, "x < 0.1", "0.59548", WEIGHTED),
    "me-table1": (ou(0.261, 0.0717, 0.02237, 0.06), 1, "stays_below(0.0717)", "0.3519271", WEIGHTED),
    "me-table2": (ou(1, 0, "sqrt(2)", 2.1), 1, "stays_between(-2.4, 2.4)", "0.438023", [*WEIGHTED, *KILLED]),
    "me-table2 by extremes": (
        ou(1, 0, "sqrt(2)", 2.1),
        1,
        "x_max < 2.4 and x_min > -2.4",
        "0.438023",
        WEIGHTED,
    ),
    "me-table3": (SHORT_RATE, 1, "stays_above(0.03)", "0.648489", WEIGHTED),
    "me-table4": (SHORT_RATE, 1, "stays_below(0.08)", "0.424006", WEIGHTED),
    "me-table5": (sine(0.5), 2, "max(x - 0.5, 0) * stays_below(2)", "0.075905", [*WEIGHTED, *KILLED, "ea2"]),
    "gs-table1": (JDCEV, 1, PUT, "0.149143", ANY),
    "gs-table1 default": (JDCEV, 1, "1 - alive", "0.031355", ANY),
    "gs-fig4 x0": ({**JDCEV, "x0": 25}, 1, PUT, "0.70594", ANY),
    "gs-fig4 b": ({**JDCEV, "b": 0.2}, 1, PUT, "0.96202", ANY),
    "gs-fig4 c": ({**JDCEV, "c": 1}, 1, PUT, "0.282859", ANY),
    "gs-table2": (JDCEV, 1, "exp(-0.05) * max(5 - (x(0.5) + x)/2, 0)", "0.0743", ANY),
    "gs-table3": (JDCEV, 1, "exp(-0.05) * max(x - 65, 0) * stays_above(5)", "1.27717", ANY),
    "gs-table4": (AJD, 3, "discount", "0.8798727", ANY),
    "gs-table5": (AJD, 3, CAP, "0.0011948", ANY),
}


@pytest.mark.parametrize(
    ("case", "algorithm"),
    [(case, algorithm) for case, row in CASES.items() for algorithm in row[-1]],
    ids=str,
)
@pytest.mark.long
def test_true_value(case, algorithm):
    model, horizon, estimate, truth, _ = CASES[case]
    samples = 1_000_000 if algorithm == "band_walk" else 200_000
    result = simulate(
        model, horizon, {"it": estimate}, samples, algorithm=algorithm, reference="none", keep_samples=False
    )
    assert result.record["exact"]
    assert_close(result.estimates["it"], float(truth), 10.0 ** Decimal(truth).as_tuple().exponent)


@pytest.mark.parametrize("algorithm", EA1, ids=str)
def test_ea1_accepts_the_right_share_of_one_skeleton(algorithm):
    diagnostics = simulate(sine(), "8/9", samples=1_000_000, algorithm=algorithm).record["diagnostics"]
    rate, proposals = diagnostics["acceptance_rate"], diagnostics["proposals"]
    assert round(rate * proposals) == 1_000_000
    assert abs(rate - 0.402241) < 4.5 * (0.24 / proposals) ** 0.5
