"""The five papers' experiments, with values computed independently by finite differences or closed forms."""

import pytest

from tests.reference.helpers import AJD, JDCEV, assert_covers, ou, value_of

SINE = {"type": "sine", "x0": 0}
CEV = {"type": "cev", "x0": 0.1, "a": 0.0074, "b": 0.0876, "sigma": 0.7791, "gamma": 1.48}
CIR = {"type": "cir", "x0": 0.06, "kappa": 0.5, "theta": 0.06, "sigma": 0.15}
PUT = "exp(-0.05) * max(5 - x, 0)"
CAP = " + ".join(f"discount({t}) * max(x({t}) - 0.05, 0)" for t in (1, 2, 3))

# The values are text because each is good to one unit in its last digit.
CASES = {
    "br-table1": (SINE, 1, "x**2", "2.0087"),
    "br-fig6": (SINE, 2, "x_max", "1.4174"),
    "br-fig7": (SINE, 10, "min(hit_time(2), 10)", "5.8738"),
    "br-fig7-not-hit": (SINE, 10, "hit_time(2) > T", "0.487582"),
    "cr-fig1a": (SINE, 5, "x * stays_below(3)", "-1.35768"),
    "cr-fig1b": ({**SINE, "x0": 1.5}, 5, "x * stays_below(4.5)", "1.79032"),
    "cr-fig1c": (SINE, 5, "x * stays_between(-3.5, 4.5)", "0.80473"),
    "cr-fig1d": ({**SINE, "x0": 2}, 5, "x * stays_between(1, 4.5)", "1.43508"),
    "ch-table1": (ou(0, 1, 0, 1), 1, "x**2", "0.4323324"),
    "ch-fig5a": ({"type": "double_well", "x0": 0}, 0.5, "x**2", "0.527607"),
    "ch-fig5b": ({"type": "double_well", "x0": 0.5}, 0.5, "x**2", "0.698586"),
    "ch-fig9a": (CEV, 1 / 12, "x < 0.1", "0.5280"),
    "ch-fig9b": (CEV, 1, "x < 0.1", "0.59548"),
    "me-table1": (ou(0.06, 0.261, 0.0717, 0.02237), 1, "x_max < 0.0717", "0.3519271"),
    "me-table2": (ou(2.1, 1, 0, 2**0.5), 1, "x_max < 2.4 and x_min > -2.4", "0.438023"),
    "me-table3": (CIR, 1, "x_min > 0.03", "0.648489"),
    "me-table4": (CIR, 1, "stays_below(0.08)", "0.424006"),
    "me-table5": ({**SINE, "x0": 0.5}, 2, "max(x - 0.5, 0) * stays_below(2)", "0.075905"),
    "gs-table1": (JDCEV, 1, PUT, "0.149143"),
    "gs-table1-default": (JDCEV, 1, "1 - alive", "0.031355"),
    "gs-fig4-x0": ({**JDCEV, "x0": 25}, 1, PUT, "0.70594"),
    "gs-fig4-b": ({**JDCEV, "b": 0.2}, 1, PUT, "0.96202"),
    "gs-fig4-c": ({**JDCEV, "c": 1}, 1, PUT, "0.282859"),
    "gs-table2": (JDCEV, 1, "exp(-0.05) * max(5 - (x(0.5) + x)/2, 0)", "0.0743"),
    "gs-table3": (JDCEV, 1, "exp(-0.05) * max(x - 65, 0) * stays_above(5)", "1.27717"),
    "gs-table4": (AJD, 3, "discount", "0.8798727"),
    "gs-table5": (AJD, 3, CAP, "0.0011948"),
}


@pytest.mark.parametrize(("model", "horizon", "estimate", "printed"), CASES.values(), ids=CASES)
def test_value(model, horizon, estimate, printed):
    last_digit = 10.0 ** -len(printed.split(".")[1])
    assert_covers(value_of(model, horizon, estimate), float(printed), within=last_digit, slack=last_digit)
