"""Pydantic's errors as messages with the place, the key, the value and a remedy."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from exactsim_cli.config.document import FOREIGN_COMMENT_REMEDY, Document, KeyPath, has_foreign_comment
from exactsim_cli.errors import InputError
from exactsim_cli.fields import FieldError, keyword
from exactsim_cli.wording import shortened, suggestion

_MOST_SHOWN = 5
_SHAPES = {
    **dict.fromkeys(("dict_type", "model_type", "model_attributes_type"), "a mapping of keys to values"),
    "list_type": "a list, such as [0.5, 1]",
    "string_type": "text",
    **dict.fromkeys(("bool_parsing", "bool_type"), "true or false"),
}


def complaint(document: Document, path: KeyPath, remedy: str) -> str:
    """The message for a bad key: where it was written, its value, and what to do about it."""
    value: Any = document.data
    for key in path:
        value = value[key] if _holds(value, key) else None
    if isinstance(value, str) and has_foreign_comment(value):
        remedy += f"\n  {FOREIGN_COMMENT_REMEDY}"
    shown = "" if value is None or isinstance(value, Mapping) else f": {shortened(_as_typed(value))}"
    return f"{document.place(path)}: {shortened('.'.join(map(str, path)) or 'config')}{shown}\n  {remedy}"


def explained(
    error: ValidationError, document: Document, schema: type[BaseModel], at: KeyPath = ()
) -> InputError:
    """The error to show for a section that failed validation against `schema`, and stands `at` this key."""
    details = error.errors(include_url=False)
    found = [(_written_path(document.data, (*at, *detail["loc"]), detail), detail) for detail in details]
    # A misspelt key is also a missing one, and a value that fits one form of a key fails the others.
    misspelt = {path[:-1] for path, detail in found if detail["type"] == "extra_forbidden"}
    specific = {
        path[:n] for path, detail in found if detail["type"] not in _SHAPES for n in range(len(path) + 1)
    }
    messages = {
        path: complaint(document, path, _remedy(detail, path, _valid_keys(schema, detail["loc"][:-1])))
        for path, detail in reversed(found)
        if not (detail["type"] == "missing" and path[:-1] in misspelt)
        and not (detail["type"] in _SHAPES and path in specific)
    }
    return InputError("\n".join(list(reversed(messages.values()))[:_MOST_SHOWN]))


def _holds(container: Any, key: str | int) -> bool:
    if isinstance(container, Mapping):
        return key in container
    return isinstance(container, list | tuple) and isinstance(key, int) and key < len(container)


def _as_typed(value: Any) -> str:
    return f"[{', '.join(map(_as_typed, value[:20]))}]" if isinstance(value, list | tuple) else str(value)


def _written_path(data: Any, location: KeyPath, detail: ErrorDetails) -> KeyPath:
    """The location without the steps that pydantic adds for unions and shorthands."""
    cause = detail.get("ctx", {}).get("error")
    path = []
    for key in (*location, *(cause.path if isinstance(cause, FieldError) else ())):
        if _holds(data, key):
            path.append(key)
            data = data[key]
    if detail["type"] == "missing":
        path.append(location[-1])
    if detail["type"].startswith("union_tag"):
        path.append("type")
    return tuple(path)


def _remedy(detail: ErrorDetails, path: KeyPath, valid_keys: Iterable[str]) -> str:
    context = detail.get("ctx", {})
    match detail["type"]:
        case "value_error":
            return str(context["error"])
        case "missing" | "union_tag_not_found":
            return f"this key is required; add '{path[-1]}: ...'"
        case "extra_forbidden" if ":" in str(path[-1]):
            return "unknown key; put a space after the colon"
        case "extra_forbidden":
            return f"unknown key; {suggestion(str(path[-1]), valid_keys)}"
        case "union_tag_invalid":
            types = context["expected_tags"].replace("'", "").split(", ")
            return f"unknown type; {suggestion(context['tag'], types)}"
        case "literal_error":
            return f"must be {context['expected']}"
    return f"expected {_SHAPES[detail['type']]}" if detail["type"] in _SHAPES else detail["msg"]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in get_args(annotation):
        yield from _sections(part)


def _valid_keys(schema: type[BaseModel], location: KeyPath) -> list[str]:
    candidates = [schema]
    for step in location:
        tagged = [
            c
            for c in candidates
            if keyword(step) in get_args(getattr(c.model_fields.get("type"), "annotation", None))
        ]
        inner = [
            s
            for c in candidates
            if step in c.model_fields
            for s in _sections(c.model_fields[str(step)].annotation)
        ]
        candidates = tagged or inner or candidates
    return list(candidates[0].model_fields)
