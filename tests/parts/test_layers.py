"""Imports point one way."""

import re

from tests.support import ROOT

LAYERS = ["cli", "studies", "report", "runner", "sensitivities", "algorithms", "reference", "lamperti"]
LAYERS += [
    "brownian",
    "config",
    "models",
    "fields",
    "expressions",
    "compiled",
    "wording",
    "arrays",
    "errors",
    "version",
]


def imported_by(layer):
    package = ROOT / "exactsim_cli"
    sources = [*(package / layer).rglob("*.py"), *package.glob(f"{layer}.py")]
    assert sources
    return {
        name
        for source in sources
        for name in re.findall(r"from exactsim_cli\.(\w+)", source.read_text("utf-8"))
    }


def test_imports_point_down():
    for index, layer in enumerate(LAYERS):
        assert imported_by(layer) <= set(LAYERS[index:]), layer


def test_the_references_share_no_code_with_the_samplers():
    assert not imported_by("reference") & {"lamperti", "brownian", "compiled"}
    assert "reference" not in imported_by("algorithms")
    assert not imported_by("brownian") & {"models", "expressions"}
