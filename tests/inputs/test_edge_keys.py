"""The keys `domain` and `boundary`: reading, overriding, sweeping, and what `check` and the intervals make of them."""

import json
import math

import jsonschema
import pytest

from exactsim_cli import InputError, run
from exactsim_cli.config.load import overridden, parse_setting, read_document, validate
from exactsim_cli.models.payoff_bounds import payoff_bounds
from exactsim_cli.models.registry import FAMILIES
from exactsim_cli.studies.breaks import breaks_in_x
from exactsim_cli.studies.editor_schema import editor_schema
from tests.support import HALF_LINE, ROOT, cir, config_of, custom, exactsim, gbm, ou, problem_of

SPIKING = ou(domain=["-inf", "1 + t"], boundary=["auto", {"reset": "v"}])
CONFIG = {"model": SPIKING, "params": {"v": 0.25}, "horizon": 1, "samples": 500, "seed": 1}
CONFIG |= {"algorithm": "euler", "reference": "none", "estimates": {"spikes": "jumps"}}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ou(boundary="reflect"), "the lower edge is infinite"),
        (gbm(boundary=["auto", "absorb"]), "the upper edge is infinite"),
        (gbm(boundary=["reflecting", "auto"]), "boundary.0: reflecting\n.*did you mean 'reflect'"),
        (gbm(boundary=["reset", "auto"]), "say where the path restarts"),
        (gbm(boundary={"reset": 1}), r"must be \[LOWER, UPPER\]"),
        (gbm(boundary="reflect, absorb"), r"must be \[LOWER, UPPER\]"),
        (gbm(boundary=[{"rest": 1}, "auto"]), "did you mean 'reset'"),
        (ou(domain=[-1, "2 - t"], boundary=[{"reset": 1.5}, "auto"]), "at all times, between -1 and 1"),
        (gbm(domain=[-2, -1]), r"lies outside \[0.0, inf\]"),
        (gbm(domain=["-t", 200]), "moves past 0"),
        (gbm(domain=[200, 50]), "low below high"),
        (gbm(domain=[100, 200], boundary="absorb"), "x0: 100\n.*or on an edge that reflects"),
        (ou(domain=["t - 0.5", "0.5 - t"], boundary="reflect"), "meet before the horizon"),
        (ou(domain=HALF_LINE, boundary="reflect", x0=1), "wall or reset"),
    ],
)
def test_a_bad_edge_is_refused_with_its_cause(model, message):
    with pytest.raises(InputError, match=message):
        config_of(model, estimates={"price": "bond(1, 2)"})


@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "heston"])
def test_every_starter_config_offers_edges_that_are_valid(family):
    lines = (ROOT / f"configs/{family}.yaml").read_text().splitlines()
    offers = [
        line.split("# ")[1].strip() for line in lines if line.startswith(("  # domain", "  # boundary"))
    ]
    changes = dict(parse_setting("model." + offer.replace(": ", "=", 1)) for offer in offers)
    document = overridden(
        read_document(ROOT / f"configs/{family}.yaml"), {**changes, "estimates": None}, "test"
    )
    assert validate(document).problem().model.has_edge_rules
    jsonschema.validate(document.data, editor_schema())


def test_a_resolved_config_repeats_the_run():
    first = run(CONFIG)
    resolved = json.loads(json.dumps(first.record["config"]))
    assert resolved["model"]["boundary"] == ["auto", {"reset": 0.25}]
    again = run(resolved)
    assert again.samples == first.samples and again.record["config"] == resolved


@pytest.mark.parametrize(
    ("setting", "domain", "boundary"),
    [
        ("model.boundary=Reflect", ["-inf", "1 + t"], ["reflect", "reflect"]),
        ("model.boundary=[auto, {reset: -v}]", ["-inf", "1 + t"], ["auto", {"reset": -0.25}]),
        ("model.boundary.1.reset=0.5", ["-inf", "1 + t"], ["auto", {"reset": 0.5}]),
        ("model.boundary=null", ["-inf", "1 + t"], None),
        ("params.v=0", ["-inf", "1 + t"], ["auto", {"reset": 0}]),
        ("model.domain.0=-2", [-2, "1 + t"], ["auto", {"reset": 0.25}]),
    ],
)
def test_set(setting, domain, boundary):
    model = validate(overridden(read_document(CONFIG), dict([parse_setting(setting)]), "--set")).resolved()[
        "model"
    ]
    assert (model["domain"], model.get("boundary")) == (domain, boundary)


def test_set_names_the_entries_of_a_list():
    with pytest.raises(InputError, match="model.domain has no keys to set; its entries are 0 to 1"):
        overridden(read_document(CONFIG), {"model.domain.2": 1}, "--set")


def test_a_sweep_over_edges(tmp_path):
    sweep = {
        "model.boundary": [["auto", {"reset": "v"}], "reflect"],
        "model.domain.1": [0.5, 1],
        "params.v": [0, 0.25],
    }
    result = run({**CONFIG, "sweep": sweep}, out=tmp_path)
    spikes = [point.estimates["spikes"].value for point in result.points]
    assert spikes[1] > spikes[0] > spikes[2] > 0 and spikes[4:] == [0] * 4
    assert result.record["runs"][4]["point"] == {
        "model.boundary": "reflect",
        "model.domain.1": 0.5,
        "params.v": 0,
    }
    assert run({**CONFIG, "sweep": sweep}, out=tmp_path, resume=True).estimates == result.estimates


@pytest.mark.parametrize(
    ("model", "estimate", "bounds"),
    [
        (ou(domain=[-1, 1], boundary=["reflect", {"reset": 0}]), "jumps", (0, math.inf)),
        (ou(domain=[-1, 1], boundary=["reflect", {"reset": 0}]), "jump_total", (-math.inf, math.inf)),
        (ou(domain=[-1, 1], boundary=["reflect", {"reset": 0}]), "alive", (1, 1)),
        (ou(domain=[-1, 1], boundary="reflect"), "jumps + x", (-1, 1)),
        (ou(domain=[-1, 1], boundary=["reflect", "auto"]), "alive", (0, 1)),
        (ou(domain=["where(t < 0.5, -inf, -9)", "inf"]), "alive", (0, 1)),
        (cir(1, 0.1, 1, 1, boundary="absorb"), "alive", (0, 1)),
        (gbm(domain=[50, "inf"]), "alive", (0, 1)),
    ],
)
def test_the_range_of_a_payoff_follows_the_edges(model, estimate, bounds):
    problem = problem_of(model, estimates={"it": estimate})
    assert payoff_bounds(problem, problem.estimates["it"]) == bounds


def test_paths_that_all_end_on_a_moving_wall_are_not_taken_for_noiseless():
    model = custom(-1000, 1, 0, ("t", "inf"), boundary="reflect")
    assert (
        run({**CONFIG, "model": model, "estimates": {"x": "x"}}).estimates["x"].interval_method != "constant"
    )


@pytest.mark.parametrize(
    ("drift", "steps", "kinks"),
    [
        ("where(x > 0, -1, 1) + abs(x - 0.3)", [0], [0.3]),
        ("-x - max(x - 2, 0)**2 + 0*abs(x)", [], []),
        ("(t > 0.5) * (x**3 < -8) + min(x, 1e-6)", [-2], [1e-6]),
        ("straight(x) + smooth(x - 10) + stairs(x + 10)", [-9], [0, 1, 2, 10, 12]),
        ("1e-3 * (x > 5000) - x + abs(x + 200)", [5000], [-200]),
    ],
)
def test_steps_and_kinks_are_told_apart(drift, steps, kinks):
    table = {"at": [0, 1, 2], "values": [0, 1, 3]}
    curves = {"straight": table, "smooth": {**table, "interpolation": "spline"}}
    curves["stairs"] = {"at": [0, 1], "values": [0, 1], "interpolation": "step"}
    found = breaks_in_x(problem_of(custom(drift, 1), curves=curves))
    assert found == [{"coefficient": "drift", "steps": steps, "kinks": kinks, "moving": []}] * bool(steps)


def test_check_shows_rules_classes_and_breaks(tmp_path):
    model = custom("-(x > t)", "max(x, 0.5)", 0, (0, "2 + t"), boundary=["reflect", {"reset": 1}])
    (tmp_path / "it.json").write_text(json.dumps({**CONFIG, "model": model}))
    text = exactsim("check", "it.json", cwd=tmp_path).stdout
    for part in (
        "x = 0: regular, reflecting (boundary: reflect)",
        "x = t + 2: moving, resetting (boundary: reset to 1)",
        "the volatility kinks at x = 0.5",
        "the drift switches at a place that moves, set by t - x",
    ):
        assert part in text


def test_pictures_show_walls_and_resets(tmp_path):
    model = ou(domain=[0, 1], boundary=["reflect", {"reset": 0.5}])
    assert {"paths.png", "hitting_time.png"} <= {
        *run({**CONFIG, "model": model}, out=tmp_path, plot=True).record["files"]
    }
