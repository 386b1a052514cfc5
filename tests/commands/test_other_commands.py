import json

import jsonschema
import pytest
import yaml

from exactsim_cli import InputError, __version__, run
from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.config.load import overridden, read_document, validate
from exactsim_cli.config.schema import Config
from exactsim_cli.models.registry import FAMILIES
from exactsim_cli.studies.editor_schema import editor_schema
from tests.support import ROOT, assert_agrees, custom, exactsim

CONFIGS = sorted([*ROOT.glob("configs/*.yaml"), *ROOT.glob("configs/examples/*.yaml")])


def test_check_shows_the_derived_form_and_simulates_nothing(tmp_path):
    text = exactsim("check", "configs/cir.yaml", cwd=tmp_path).stdout
    for part in (
        "y = 6.66667*sqrt(x)",
        "alpha = -0.125*y + 1.05556/y",
        "x = 0: entrance, unattainable",
        "yes, chosen",
    ):
        assert part in text
    assert all(name in text for name in ALGORITHMS) and not list(tmp_path.iterdir())


def test_check_explains_a_refusal(tmp_path):
    done = exactsim(
        "check",
        "configs/examples/bond.yaml",
        "--set",
        "estimates.top=x_max",
        "--algorithm",
        "localization",
        "--json",
        cwd=tmp_path,
        status=2,
    )
    findings = json.loads(done.stdout)
    assert (
        findings["boundaries"][0]["behaviour"] == "reflecting" and findings["algorithms"]["euler"]["applies"]
    )
    assert "localization does not apply" in done.stderr and "reflected there" in done.stderr


def test_check_takes_every_shipped_config(tmp_path):
    assert exactsim("check", *CONFIGS, cwd=tmp_path).stdout.count("The config is valid") == len(CONFIGS)


WITHOUT_REFERENCE = {
    "asian_controlled": ["asian", "asian.plain", "asian.delta", "asian.vega"],
    "first_passage_default": ["bond"],
    "economic_scenarios": ["guarantee"],
    "two_factor_rates": ["caplet"],
    "worst_of": ["knock_in_put"],
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/examples/*.yaml")), ids=lambda path: path.stem)
def test_the_examples_agree_with_their_references(path):
    result = run(path, samples=200_000, keep_samples=False)
    for name in WITHOUT_REFERENCE.get(path.stem, ()):
        assert result.estimates.pop(name).value > 0
    assert_agrees(result)


@pytest.mark.parametrize("family", FAMILIES)
def test_init_prints_a_commented_config_of_that_type(tmp_path, family):
    text = exactsim("init", family.upper(), cwd=tmp_path).stdout
    assert text.startswith("#") and yaml.safe_load(text)["model"]["type"] == family


def test_list_and_version(tmp_path):
    assert {*FAMILIES, *ALGORITHMS} <= set(exactsim("list", cwd=tmp_path).stdout.split())
    assert exactsim("--version", cwd=tmp_path).stdout == f"exactsim {__version__}\n"


def test_the_schema_accepts_our_configs_and_catches_slips(tmp_path):
    validator = jsonschema.Draft202012Validator(json.loads(exactsim("schema", cwd=tmp_path).stdout))
    for path in CONFIGS:
        validator.validate(yaml.safe_load(path.read_text()))
    config = yaml.safe_load(CONFIGS[0].read_text())
    assert validator.is_valid({**config, "algorithm": {"name": "localization", "band": 0.5}})
    for slip in ({"algorithm": {"name": "ea1", "band": 0.5}}, {"horizn": 1}, {"model": {"type": "ou"}}):
        assert not validator.is_valid({**config, **slip})


def test_the_schema_allows_a_key_to_be_empty_where_the_reader_does():
    validator = jsonschema.Draft202012Validator(editor_schema())
    config = read_document({"model": custom("-x", 1), "horizon": 1})
    inner = ["model.jumps", "model.jumps.mark", "model.domain", "model.x0", "output.jumps", "times.count"]
    changes = [
        {key: None} for key in [*Config.model_fields, *inner, "algorithm.name", "params.K", "estimates.a"]
    ]
    curves = [
        {"at": [0], "values": [1]},
        {"file": "configs/examples/zero_rates.csv", "at": "tenor", "values": "zero rate"},
    ]
    changes += [
        {"curves.c": curve, **change}
        for curve in curves
        for change in [{}, *({f"curves.c.{key}": None} for key in ("file", "at", "interpolation"))]
    ]
    changes.append({"estimates.a": {"value": "x", "reference": None}})
    changes += [
        {"algorithm": {"name": name, option: None}}
        for name, algorithm in ALGORITHMS.items()
        for option in algorithm.options.model_fields
    ]
    for change in changes:
        document = overridden(config, change, "test")
        try:
            is_read = bool(validate(document))
        except InputError:
            is_read = False
        assert validator.is_valid(document.data) == is_read, change


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("output.jumps", True),
        ("model.domain", [0, "inf"]),
        ("algorithm.name", "euler"),
        ("curves.c.interpolation", "step"),
    ],
)
def test_null_restores_a_default_at_any_depth(key, value):
    curves = {"c": {"at": [0, 1], "values": [1, 2]}}
    plain = read_document(
        {"model": {"type": "custom", "x0": 1, "drift": 0, "volatility": 1}, "horizon": 1, "curves": curves}
    )
    changed = overridden(plain, {key: value}, "--set")
    restored = overridden(changed, {key: None}, "--set")
    assert validate(changed).resolved() != validate(restored).resolved() == validate(plain).resolved()
