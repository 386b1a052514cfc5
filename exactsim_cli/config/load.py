"""Reading a config, overriding its keys, and validating it."""

import itertools
import logging
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from exactsim_cli.config.bundled import bundled_stand_in
from exactsim_cli.config.curve_files import with_curves_read
from exactsim_cli.config.definitions import resolve_definitions
from exactsim_cli.config.document import Document, KeyPath, parse_document
from exactsim_cli.config.explain import complaint, explained
from exactsim_cli.config.schema import MAX_SWEEP, Config
from exactsim_cli.config.text import read_text, tidy, with_home
from exactsim_cli.errors import InputError
from exactsim_cli.expressions.tree import Expr
from exactsim_cli.wording import shortened

ConfigSource = str | os.PathLike[str] | Mapping[str, Any]
_SHORTHANDS = {"algorithm": "name", "estimates": "value", "sensitivities": "to"}

log = logging.getLogger(__name__)


def read_document(source: ConfigSource) -> Document:
    """The unvalidated data of a config file or a mapping."""
    if isinstance(source, Mapping):
        return Document(_plain(source), "config")
    path = Path(source)
    if shipped := bundled_stand_in(path):
        log.info("%s is not in this folder; using the bundled config of that name.", path)
    document = parse_document(read_text(shipped or path), str(path))
    if not isinstance(document.data, dict):
        raise InputError(
            f"{path}: expected keys such as model and horizon; `exactsim init cir` prints an example"
        )
    if document.data.get("name") is None:
        stem = "".join(char if char.isprintable() and char != "\\" else "_" for char in path.stem)
        document.data["name"] = stem[:100] if stem[:100].strip(". ") else "run"
    # A config that comes through a pipe has no folder of its own.
    file = with_home(shipped or path)
    return replace(
        document, folders={(): file.parent} if file.is_file() and file.parent != Path("/dev") else {}
    )


def _plain(value: Any) -> Any:
    """A copy of a caller's data, in dicts and lists."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "__array__"):  # NumPy, pandas, Polars and Arrow
        array = np.asanyarray(value)
        # Dates and durations would otherwise turn into counts of nanoseconds.
        return (array.astype(str) if array.dtype.kind in "mM" else array).tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value


def parse_setting(setting: str) -> tuple[str, Any]:
    """The dotted key and the value of a `--set KEY=VALUE`."""
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {shortened(setting)}: expected KEY=VALUE, such as --set model.sigma=0.2")
    text = tidy(text).strip()
    is_yaml = text.startswith(("{", "[", '"', "'")) or text == "null"
    return key.strip(), parse_document(text, f"--set {key}").data if is_yaml else text


def overridden(
    document: Document, changes: Mapping[str, Any], origin: str, folder: Path = Path()
) -> Document:
    """A copy with dotted keys such as `model.sigma` or `model.domain.0` replaced.

    Errors in the new values will name `origin`, and files that they name are relative to `folder`.
    """
    data, places, folders = _plain(document.data), dict(document.places), document.folders
    for dotted, value in changes.items():
        keys, section = dotted.split("."), data
        path: KeyPath = ()
        for key in keys:
            if isinstance(section, list) and key in map(str, range(len(section))):
                path += (int(key),)
            elif isinstance(section, dict):
                path += (key,)
            else:
                entries = (
                    f"; its entries are 0 to {len(section) - 1}"
                    if isinstance(section, list) and section
                    else ""
                )
                raise InputError(
                    f"{origin}: {shortened(dotted)}\n  {'.'.join(keys[: len(path)])} has no keys to set{entries}"
                )
            if len(path) == len(keys):
                break
            inner = section[int(key)] if isinstance(section, list) else section.get(key)
            is_short = isinstance(inner, str) or (isinstance(inner, list) and keys[len(path)] == "bump")
            if is_short and keys[0] in _SHORTHANDS:
                inner = {_SHORTHANDS[keys[0]]: inner}
            places.setdefault(path, origin if inner is None else document.source)
            holder: Any = section
            holder[path[-1]] = section = {} if inner is None else inner
        section[path[-1]] = _plain(value)
        places = {key: place for key, place in places.items() if key[: len(path)] != path} | {path: origin}
        folders = {key: base for key, base in folders.items() if key[: len(path)] != path} | {path: folder}
    return replace(document, data=data, places=places, folders=folders)


def validate(document: Document) -> Config:
    """The config that a document describes. Whatever is wrong is refused with its place and a remedy."""
    document = with_curves_read(document)
    definitions = resolve_definitions(document)
    params = {name: each.value for name, each in definitions.items() if isinstance(each, Expr)}
    context = {"params": definitions, "written": document.data}
    try:
        return Config.model_validate({**document.data, "params": params}, context=context)
    except ValidationError as error:
        raise explained(error, document, Config) from None


def sweep_points(document: Document) -> list[tuple[dict[str, Any], Document]]:
    """The values and the document of each point of the sweep. Without a sweep, the document alone."""
    sweep = document.data.get("sweep") or {}
    if not isinstance(sweep, dict):
        raise InputError(
            complaint(document, ("sweep",), "expected a mapping such as {model.sigma: [0.1, 0.2]}")
        )
    for key, values in sweep.items():
        path: KeyPath = ("sweep", key)
        if not isinstance(values, list) or not values:
            raise InputError(complaint(document, path, "expected a list of values, such as [0.1, 0.2]"))
        if key.split(".")[0] in ("sweep", "name"):
            raise InputError(complaint(document, path, "this key cannot be swept"))
    if (size := math.prod(map(len, sweep.values()))) > MAX_SWEEP:
        raise InputError(
            complaint(document, ("sweep",), f"the grid has {size:,} points; the limit is {MAX_SWEEP:,}")
        )
    base = overridden(document, {"sweep": None}, document.source)
    points = []
    for values in itertools.product(*sweep.values()):
        chosen, point = dict(zip(sweep, values, strict=True)), base
        for key, value in chosen.items():
            point = overridden(
                point, {key: value}, document.place(("sweep", key)), document.folder(("sweep", key))
            )
        points.append((chosen, point))
    return points
