"""Models and runs that cannot be done exactly are refused by name."""

import pytest
from scipy import stats

from exactsim_cli import InputError, RunError
from tests.support import HALF_LINE, JDCEV, assert_law, cev, cir, column, custom, ou, simulate, sine

FELLER_BROKEN = cir(0.1, 0.1, 0.5, 0.1)


def jumping(intensity, size=1):
    return ou(jumps={"intensity": intensity, "size": size})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (custom("x**2", 1), r"explodes: it can reach \+inf"),
        (custom("x**3", 1), "explodes"),
        (custom("exp(x)", 1), "explodes"),
        (custom("x**1.1", 1, domain=HALF_LINE), "explodes"),
        (custom("x**2", "x", domain=HALF_LINE), "explodes"),
        (custom("3 * x**3", "x**2", domain=HALF_LINE), "explodes"),
        (custom("-x / abs(x)", 1), "drift is (discontinuous|not defined) at x = 0"),
        (custom("1/x", 1), "drift is discontinuous .* at x = 0"),
        (custom("tan(x)", 1), "drift is discontinuous .* at x = 1.5707963"),
        (custom("sqrt(abs(x))", 1), "slope .* is infinite at x = 0"),
        (custom("sqrt(x)", 1), "drift is not defined at x = 0"),
        (custom("-x", "x"), "volatility is not positive at x = 0;"),
        (custom("-x", "3 - x"), "volatility is not positive at x = 3;"),
        (custom("-x", "(x - 2.2)**2"), "volatility is not positive at x = 2.2;"),
        (custom("-x", "1 + sin(x)"), "volatility is not positive at x = -1.570796"),
        (custom("-x", "1 - 2 * exp(-((x - 1.7) / 1e-6)**2)"), "volatility is not positive at x = 1.69999"),
        (custom("-x", 0), "volatility is not positive at x = 1;"),
        (custom(-1, "x", domain=HALF_LINE), "volatility vanishes too fast"),
        (custom("-50 * x - tanh(x)", 0.01, 100), "practically never end"),
        (jumping(-1), "intensity is negative"),
        (jumping("1 - x"), r"intensity is negative .* at x = 1\."),
        (jumping("0.5 - t"), "intensity is negative .* and t = 0.5"),
        (jumping("1 / abs(x - 1)"), "intensity .* no finite bound near x = 1"),
        (jumping(1e12), "practically never end"),
    ],
    ids=str,
)
def test_refused_before_simulating(model, message):
    with pytest.raises(InputError, match=message):
        simulate(model)


def test_next_to_no_noise_is_too_little_for_rejection_sampling_but_not_for_a_closed_form():
    with pytest.raises(InputError, match="lose its accuracy"):
        simulate(custom(1, 1e-9), algorithm="band_walk")
    assert_law((column(simulate(custom(1, 1e-9), reference="none"), "x") - 2) / 1e-9, stats.norm.cdf)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (custom("where(x > 0.3, -1, 1)", 1), "drift is discontinuous at x = 0.3"),
        (custom("-x + 1e-4 * (x > 2)", 1), "drift is discontinuous at x = 2"),
        (custom("-x", "1 + (x > 2)"), "volatility is discontinuous at x = 2"),
        (custom(0, "where(x > 100, 10, 20)", 101), "volatility is discontinuous at x = 100"),
        (custom("-max(x - 3, 0)", "1 + (x > 0)", 0), "volatility is discontinuous at x = 0"),
        (custom(0, "max(x, 1)", 2), "volatility has a kink.* at x = 1"),
        (custom("-x", "1 + abs(x)"), "volatility has a kink.* at x = 0"),
        (custom("0.25 / x", 1, domain=HALF_LINE), "reflected there.\n.*band_walk"),
        (cev(0.3, a=0.1), "reflected there"),
    ],
    ids=str,
)
def test_localization_refuses_thresholds_and_reflecting_edges(model, message):
    with pytest.raises(InputError, match=message):
        simulate(model, algorithm="localization")


def test_a_refusal_names_the_biased_way_out():
    model = custom("sqrt(abs(x))", 1)
    with pytest.raises(InputError, match="no exact algorithm.*\n.*\n.*biased scheme.*euler_bridge"):
        simulate(model)
    assert not simulate(model, samples=100, algorithm="euler_bridge", reference="none").record["exact"]


@pytest.mark.parametrize(
    ("model", "estimate", "message"),
    [
        ({**cev(0.7), "boundary": "reflect"}, "x", "cannot reflect: it is an exit boundary"),
        (custom(0, 1, 0, HALF_LINE), "x", "x0 must lie strictly inside"),
        (custom(0, 1, 1, ["-t", "inf"], boundary="reflect"), "x_min", "x_min is not available behind"),
        (custom("-abs(x)", 1, 1, ["t - 0.5", "inf"], boundary="reflect"), "x", "moves across x = 0,"),
        ({**cev(0.3, a=0.1), "sigma": "1 + t"}, "x", "only if the model does not depend on t"),
        (
            {**FELLER_BROKEN, "jumps": {"intensity": "x**-0.1", "size": 1}},
            "x",
            "intensity has no bound there",
        ),
    ],
    ids=str,
)
def test_edges_that_are_refused(model, estimate, message):
    with pytest.raises(InputError, match=message):
        simulate(model, estimates=[estimate])


def test_too_much_work_is_refused_until_the_limit_is_raised():
    with pytest.raises(InputError, match="practically never end.*stiff drift.*work_limit"):
        simulate(ou(kappa=1e5), estimates=["stays_below(1)"])
    with pytest.raises(InputError, match="work_limit"):
        simulate(sine(), samples=1000, work_limit=5000)
    assert simulate(sine(), samples=1000, work_limit=1e5).record["samples"] == 1000


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (sine(), {"horizon": 1e9}, "a path stalled"),
        (jumping("1 + jumps**2", 0), {"horizon": 5}, "a path stalled"),
        (jumping("1 - 2 * jumps"), {}, "intensity became negative"),
        (jumping(1, "log(x)"), {}, "size was undefined"),
    ],
    ids=str,
)
def test_one_bad_path_fails_the_whole_run(model, keys, message):
    with pytest.raises(RunError, match=message):
        simulate(model, **keys)


@pytest.mark.parametrize(("guarded", "estimate"), [("x < 0", "log(x)"), ("hit_time(1) > T", "hit_time(1)")])
def test_the_paths_with_no_finite_value_are_counted(guarded, estimate):
    count = round(simulate(ou(), estimates=[guarded]).estimates[guarded].value * 200_000)
    with pytest.raises(RunError, match=f"NaN or infinite on {count:,} of 200,000 paths"):
        simulate(ou(), estimates=[estimate])


@pytest.mark.parametrize(
    ("algorithm", "model", "estimate", "message"),
    [
        ("transition", sine(), "x", "no closed-form"),
        ("transition", ou(), "x_max", "does not give x_max"),
        ("transition", jumping("x**2"), "x", "constant jump intensity"),
        ("ea1", ou(), "x", "phi is unbounded"),
        ("ea1", ou(), "x + stays_between(-1, 1)", "no barrier on that side kills every estimate"),
        ("ea1", custom("exp(-x)", 1), "x", "phi is unbounded towards x = -inf"),
        ("ea1", JDCEV, "x", "jumps"),
        (
            {"name": "ea1", "estimator": "rao_blackwell"},
            sine(),
            "stays_above(-1) * stays_below(1)",
            "linearly",
        ),
        ("localization", cir(1, 1, 1, 0), "x", "cannot start on an edge"),
        ("ea2", ou(), "x", "not bounded above on either side"),
        ("ea2", cev(0.7), "x", "absorbed"),
        ("poisson_kernel", ou(), "x(0.5)", "dates"),
        ("poisson_kernel", custom("1 - 2*x", "sqrt(x*(1 - x))", 0.5, (0, 1)), "x", "both sides"),
        ("alfonsi1", ou(), "x", "square-root"),
        ("alfonsi2", FELLER_BROKEN, "x", "4 kappa theta"),
        ({"name": "multilevel", "bridge": True}, ou(), "stays_between(-1, 1)", "one side"),
    ],
    ids=str,
)
def test_a_named_algorithm_gives_its_reason_and_the_alternatives(algorithm, model, estimate, message):
    with pytest.raises(
        InputError, match=f"does not apply: .*{message}.*\n.*These do apply: (transition|band_walk)"
    ):
        simulate(model, estimates=[estimate], algorithm=algorithm)


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        ("bandwalk", "did you mean 'band_walk'"),
        ({"name": "localization", "bands": 1}, "did you mean 'band'"),
        ({"name": "euler", "steps": 0}, "between 1 and"),
        ({"band": 1}, "auto takes no options"),
        ({"name": "ea1", "test": "series", "step": 0.9}, "the most is 0.888889"),
    ],
    ids=str,
)
def test_bad_algorithm_options(algorithm, message):
    with pytest.raises(InputError, match=message):
        simulate(sine(), algorithm=algorithm)
