"""The advice to end paths with a `domain`, once every estimate is settled."""

import json
import math

import pytest
import yaml

from exactsim_cli import run
from exactsim_cli.models.settling import is_settled_at
from tests.support import MOST_STANDARD_ERRORS, cir, column, custom, exactsim, ou, problem_of, simulate

NEURON = ou(10, 0.9, 1)
NONLINEAR = custom("10*(0.9 - x) - 0.01*x**3", 1, 0)
JUMPING = {**NEURON, "jumps": {"intensity": 3, "size": "z", "mark": {"type": "normal", "mean": 0, "std": 1}}}
SPIKING = {**NEURON, "domain": ["-inf", 1], "boundary": ["auto", {"reset": -2}]}


def is_settled(model, estimate, level):
    problem = problem_of(model, 5, times=[1, 5], estimates={"it": estimate, "level": f"hit_time({level})"})
    return is_settled_at(problem, problem.estimates["it"], problem.estimates["level"].quantities[0].levels[0])


SETTLED = [
    (NEURON, "min(hit_time(1), T)", 1),
    (NEURON, "exp(-hit_time(0.5)) + hit_value(1) + x(0)", 1),
    (NEURON, "max(x - 0.3, 0)**2 * discount * stays_below(1) / 2", 1),
    (NEURON, "1 - stays_between(-1, 1)", 1),
    (NEURON, "where(hit_time(1) <= T, exp(-hit_time(1)), average)", 1),
    (NEURON, "min(T, hit_time(-0.2), hit_time(1))", 1),
    (NEURON, "min(T, hit_time(-0.2), hit_time(1))", -0.2),
    (NEURON, "(hit_time(1) < hit_time(-0.2)) * (hit_time(1) <= T)", -0.2),
    (NEURON, "min(default_time, hit_time(1), T)", 1),
    (NEURON, "x * stays_below(1 - 0.1*t)", 1),
    (NEURON, "min(hit_time(1 - 0.1*t), T)", "1 - 0.1*t"),
    (ou(x0=1, theta=1, sigma=0.25), "log(x) * stays_above(0.5)", 0.5),
    (JUMPING, "(hit_time(-0.2) <= hit_time(1)) + jumps * stays_below(1)", 1),
]


@pytest.mark.parametrize(("model", "estimate", "level"), SETTLED)
def test_a_settled_estimate_is_the_same_on_every_absorbed_path(model, estimate, level):
    """Euler's paths take the same noise whether they are absorbed or not. With jumps they do not."""
    assert is_settled(model, estimate, level)
    domain = ["-inf", level] if problem_of(model).model.x0 < float(str(level).split()[0]) else [level, "inf"]
    free, cut = (
        simulate(each, 5, [estimate], 4000, times=[1, 5], algorithm="euler", reference="none")
        for each in (model, {**model, "domain": domain})
    )
    if "jumps" in model:
        assert_alike(free, cut)
    elif "hit_value" not in estimate:  # which under Euler has an overshoot
        assert column(cut, estimate) == pytest.approx(column(free, estimate))


@pytest.mark.parametrize(
    ("model", "estimate", "level"),
    [
        (NEURON, "x * (1 - stays_below(1))", 1),
        (NEURON, "min(hit_time(1.1), T)", 1),
        (NEURON, "stays_below(1) + stays_above(-1)", 1),
        (NEURON, "min(hit_time(1), T) * alive", 1),
        (NEURON, "min(hit_time(1), T) + x(1)", 1),
        (NEURON, "min(max(hit_time(1), hit_time(-0.2)), T)", 1),
        (NEURON, "min(hit_time(1), hit_time(-0.2) - 1, T)", 1),
        (NEURON, "default_time <= hit_time(1)", 1),
        (NEURON, "stays_below(1) / (x - 1)", 1),
        (NEURON, "stays_below(1) * hit_time(1.1)", 1),
        (NEURON, "stays_below(0.9 + 0.1*t)", 1),
        (NEURON, "stays_below(1)", "0.9 + 0.1*t"),
        (JUMPING, "hit_value(1)", 1),
        (JUMPING, "hit_time(1) < hit_time(1.1)", 1),
        (SPIKING, "hit_time(1) < hit_time(-1)", 1),
        (SPIKING, "jumps", 1),
    ],
)
def test_an_estimate_that_absorption_would_change_is_not_settled(model, estimate, level):
    assert not is_settled(model, estimate, level)


def assert_alike(first, second):
    for name, one in first.estimates.items():
        other = second.estimates[name]
        assert abs(one.value - other.value) <= MOST_STANDARD_ERRORS * math.hypot(
            one.std_error, other.std_error
        )


@pytest.mark.parametrize(
    ("model", "estimates", "domain"),
    [
        (NONLINEAR, ["min(hit_time(1), T)", "hit_time(0.5) < 0.1"], ["-inf", "1"]),
        (NONLINEAR, ["x * stays_below(1.4)"], ["-inf", "1.4"]),
        (NEURON, ["hit_time(1) < hit_time(-0.1)"], ["-0.1", "1"]),
        (ou(40, 0.9, 2), ["min(hit_time(1 + exp(-9*t)), T)"], ["-inf", "1 + exp(-9*t)"]),
        (custom("10*(0.9 - x)", 1, 0, (-0.1, "inf")), ["stays_below(1)"], ["-0.1", "1"]),
    ],
    ids=["hitting times", "a product", "two sides", "a moving level", "an edge already"],
)
def test_the_suggested_domain_keeps_the_estimates_and_saves_about_what_it_says(model, estimates, domain):
    free = simulate(model, 8, estimates, 2000, reference="none")
    hint = free.record["hint"]
    assert hint["model"] == {"domain": domain}
    cut = simulate({**model, **hint["model"]}, 8, estimates, 2000, reference="none")
    assert_alike(free, cut)
    work = [result.record["diagnostics"]["variates_per_path"] for result in (free, cut)]
    assert 0.5 < work[0] / work[1] / hint["speedup"] < 2 and cut.record["hint"] is None


@pytest.mark.parametrize(
    ("model", "level", "keys"),
    [
        (SPIKING, 1, {"domain": ["-inf", "1"], "boundary": ["auto", "absorb"]}),
        (cir(1, 0.1, 1, 0.1), 0, {"domain": ["0", "inf"], "boundary": ["absorb", "auto"]}),
        (
            ou(x0=0.5, domain=[0, 2], boundary="reflect"),
            1,
            {"domain": ["0", "1"], "boundary": ["reflect", "absorb"]},
        ),
    ],
    ids=["a reset", "the equation's reflection", "walls"],
)
def test_an_edge_that_returns_paths_is_told_to_absorb(model, level, keys):
    estimates = [f"min(hit_time({level}), T)"]
    free, cut = (simulate(each, 20, estimates, 2000, reference="none") for each in (model, model | keys))
    assert free.record["hint"]["model"] == keys and cut.record["hint"] is None
    assert_alike(free, cut)


@pytest.mark.parametrize(
    ("estimates", "keys"),
    [
        (["min(hit_time(1), T)", "x"], {}),
        (["stays_below(2)"], {}),
        (["min(hit_time(1), T)"], {"algorithm": "euler"}),
    ],
    ids=["an estimate goes on", "few paths get there", "a scheme"],
)
def test_no_hint_where_nothing_is_saved(estimates, keys):
    assert simulate(NEURON, 8, estimates, 100, reference="none", **keys).record["hint"] is None


def test_the_summary_shows_a_hint_that_can_be_pasted_and_fails_no_check(tmp_path):
    config = {"model": ou(40, 0.9, 2), "horizon": 8, "samples": 1000, "seed": 1}
    config["estimates"] = {"latency": "min(hit_time(max(1, 2 - 9*t)), T)"}
    (tmp_path / "neuron.json").write_text(json.dumps({**config, "reference": "none"}))
    done = exactsim("run", "neuron.json", "--check", cwd=tmp_path)
    record = json.loads((tmp_path / "results/neuron/run.json").read_text())
    assert f"Hint: {record['hint']['text']}." in done.stdout and not record["warnings"]
    pasted = yaml.safe_load(done.stdout.partition(" With ")[2].partition(" in the model")[0])
    assert pasted == record["hint"]["model"]
    assert run({**config, "model": {**config["model"], **pasted}}, reference="none").record["hint"] is None
