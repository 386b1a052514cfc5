"""The config's JSON Schema, with each algorithm's own options filled in from the registry."""

from typing import Any

from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.config.curves import CurveFileSection
from exactsim_cli.config.estimates import EstimateSection
from exactsim_cli.config.schema import Config
from exactsim_cli.config.sensitivities import SensitivitySection

_EMPTY = {"type": "null"}
_NOTES = ("title", "description", "default")


def _with_empty_keys(section: dict[str, Any]) -> dict[str, Any]:
    """The schema of a section whose optional keys may be left empty, and then take their defaults."""
    properties = dict(section["properties"])
    for key in properties.keys() - section.get("required", []):
        notes = {note: text for note, text in properties[key].items() if note in _NOTES}
        rules = {rule: value for rule, value in properties[key].items() if rule not in _NOTES}
        forms = rules["anyOf"] if rules.keys() == {"anyOf"} else [rules]
        properties[key] = {"anyOf": forms if _EMPTY in forms else [*forms, _EMPTY], **notes}
    return {**section, "properties": properties}


def editor_schema() -> dict[str, Any]:
    """What `exactsim schema` prints."""
    schema = Config.model_json_schema()
    forms: list[dict[str, Any]] = [{"enum": ["auto", *ALGORITHMS]}]
    auto = {"type": "object", "properties": {"name": {"const": "auto"}}, "additionalProperties": False}
    forms.append(_with_empty_keys(auto))
    for name, algorithm in ALGORITHMS.items():
        options = algorithm.options.model_json_schema()
        properties = {"name": {"const": name}, **options.get("properties", {})}
        about = {"title": name, "description": algorithm.summary}
        forms.append(_with_empty_keys({**options, **about, "properties": properties, "required": ["name"]}))
    schema["properties"]["algorithm"] = {"anyOf": forms, "default": "auto"}
    estimate = {
        "anyOf": [{"type": ["string", "number"]}, _with_empty_keys(EstimateSection.model_json_schema())]
    }
    schema["properties"]["estimates"] |= {"additionalProperties": estimate, "default": {"mean": "x"}}
    in_full = _with_empty_keys(SensitivitySection.model_json_schema())
    sensitivity = {"anyOf": [in_full["properties"]["to"], in_full]}
    schema["properties"]["sensitivities"]["anyOf"][0]["additionalProperties"] = sensitivity
    schema["$defs"]["CurveFileSection"] = CurveFileSection.model_json_schema()
    curve = {"anyOf": [{"$ref": f"#/$defs/{name}"} for name in ("CurveSection", "CurveFileSection")]}
    schema["properties"]["curves"]["anyOf"][0]["additionalProperties"] = curve
    schema["oneOf"] = [
        {"required": [key], "properties": {key: {"type": "object"}}} for key in ("model", "factors")
    ]
    schema["$defs"] = {name: _with_empty_keys(section) for name, section in schema["$defs"].items()}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_with_empty_keys(schema)}
