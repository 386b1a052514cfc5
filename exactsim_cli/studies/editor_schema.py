"""The config's JSON Schema, with each algorithm's own options filled in from the registry."""

from typing import Any

from exactsim_cli.algorithms.registry import ALGORITHMS
from exactsim_cli.config.schema import Config, EstimateSection


def editor_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    forms: list[dict[str, Any]] = [{"enum": ["auto", *ALGORITHMS]}]
    forms.append({"type": "object", "properties": {"name": {"const": "auto"}}, "additionalProperties": False})
    for name, algorithm in ALGORITHMS.items():
        options = algorithm.options.model_json_schema()
        properties = {"name": {"const": name}, **options.get("properties", {})}
        forms.append(
            {
                **options,
                "title": name,
                "description": algorithm.summary,
                "properties": properties,
                "required": ["name"],
            }
        )
    schema["properties"]["algorithm"] = {"anyOf": forms, "default": "auto"}
    estimate = {"anyOf": [{"type": ["string", "number"]}, EstimateSection.model_json_schema()]}
    schema["properties"]["estimates"] |= {"additionalProperties": estimate, "default": {"mean": "x"}}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
