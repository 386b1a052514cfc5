"""What is refused under `heston` and `factors`, and what keeps its meaning."""

import pytest

import exactsim_cli
from exactsim_cli import InputError
from tests.support import cir, column, gbm, heston, ou, simulate

THREE = {"a": gbm(), "b": gbm(), "c": ou()}
PAIR = {"a": {"b": 0.5}}


@pytest.mark.parametrize(
    "quantity", ["x_max", "x_min", "stays_above(80)", "stays_between(80, 120)", "hit_time(80)"]
)
def test_continuous_watching_is_refused_with_the_remedy(quantity):
    with pytest.raises(InputError, match=r"(?s)under heston.*min_over\(x\) or max_over\(x\)"):
        simulate(heston(), 1, [quantity])
    with pytest.raises(InputError, match=r"(?s)'b', a correlated factor.*min_over\(b.x\) or max_over\(b.x\)"):
        simulate(THREE, 1, [f"b.{quantity}"], correlation=PAIR)
    assert simulate(THREE, 1, [f"min(b.{quantity}, 1)"], 10, correlation={"a": {"b": 0}}).record["exact"]


@pytest.mark.parametrize(
    ("factors", "correlation", "message"),
    [
        ({"c": cir(1, 1, 1, 1)}, {"a": {"c": 0.1}}, "correlation.a.c.*'c' is not exact, as its type is cir"),
        ({"c": heston()}, {"c": {"a": 0.1}}, "its type is heston"),
        ({"c": ou(domain=[-1, "inf"])}, {"a": {"c": 0.1}}, "edges of its own"),
        ({"c": ou(jumps={"intensity": "x**2", "size": 1})}, {"a": {"c": 0.1}}, "intensity is not constant"),
        ({}, {"a": {"b": 1.01}}, "between -1 and 1"),
        ({}, {"a": {"bb": 0.1}}, "unknown factor"),
        ({}, {"a": {"a": 0.5}}, "with itself is 1"),
        ({}, {"a": {"b": 0.5}, "b": {"a": 0.4}}, "correlation.a.b says 0.5"),
        ({}, {"a": {"b": 1, "c": 0.5}, "b": {"c": 0.5001}}, "not positive semidefinite"),
        (
            {"d": ou()},
            {"a": {"b": 0.9, "c": 0.9, "d": 0.1}},
            r"together: a.b = 0.9, a.c = 0.9, b.c = 0 \(as for a pair left out\)$",
        ),
    ],
    ids=str,
)
def test_bad_correlations(factors, correlation, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        simulate(THREE | factors, 1, ["a.x"], correlation=correlation)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x", "needs the name of a factor in front, as in a.x"),
        ("d.x", "d.x"),
        ("a.v", "a.v"),
        ("integral(a.x * b.x)", "must be linear in them"),
        ("a.integral(b.x)", "may use only x"),
        ("a.integral(x) * b.integral(x)", "cannot be multiplied"),
        ("max(a.integral(x), 100)", "must enter linearly"),
        ("a.discount", "does not give discount"),
    ],
)
def test_bad_estimates(text, message):
    with pytest.raises(InputError, match=message):
        simulate(THREE, 1, [text], correlation=PAIR)


@pytest.mark.parametrize(
    ("model", "text", "message"),
    [
        (heston(rho=1.1), "x", "between -1 and 1"),
        (heston(rho="2*t - 0.5"), "x", "between -1 and 1"),
        (heston(v0=-0.1), "x", "v0"),
        (heston(domain=[50, "inf"]), "x", "no edges to set"),
        (heston(theta="0.04 + t"), "x", "only in steps"),
        (heston(kappa=1e9), "x", "too slow"),
        (heston(jumps={"intensity": "x / 100", "size": 1}), "x", "constant jump intensity"),
        (heston(), "max(integral(x), 100)", "must enter linearly"),
        (heston(), "exp(-integral(v**2))", "mean_over"),
        (gbm(), "v", "'v'"),
    ],
    ids=str,
)
def test_bad_heston(model, text, message):
    with pytest.raises(InputError, match=message):
        simulate(model, 1, [text])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "model"),
        ({"model": ou(), "factors": THREE}, "factors"),
        ({"model": ou(), "correlation": PAIR}, "correlation"),
        ({"factors": {}}, "between 1 and 1,000"),
        ({"factors": {"a.b": ou()}}, "a factor's name"),
        ({"factors": {"a": ou(sigma=-1)}}, "factors.a.sigma"),
        ({"factors": THREE, "correlation": PAIR, "algorithm": "band_walk"}, "band_walk does not apply"),
        ({"model": ou(), "algorithm": "qe"}, "it is for heston"),
    ],
    ids=str,
)
def test_bad_configs(keys, message):
    with pytest.raises(InputError, match=message):
        exactsim_cli.run({"horizon": 1, **keys})


def test_a_parameter_called_v_wins_outside_a_call():
    estimates = {"plain": "v", "dated": "v(1)", "summed": "sum_over(v)"}
    result = simulate(heston(), 1, estimates, 10, params={"v": 7}, times=[1])
    assert (column(result, "plain") == 7).all()
    assert (column(result, "dated") == column(result, "summed")).all() and column(result, "dated").max() < 1
