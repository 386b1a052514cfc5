"""run.json, which describes a finished folder and lists its files, and the names of an unfinished one's files."""

import contextlib
import json
import math
from pathlib import Path
from typing import Any

MANIFEST, DRAFT = "run.json", ".exactsim-partial"
JOURNAL, PLACING, LOCK = f"journal{DRAFT}", f"placing{DRAFT}", f"lock{DRAFT}"


def strict_json(record: Any, indent: int | None = None) -> str:
    """JSON that any reader accepts: NaN and infinities become null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(record), indent=indent, allow_nan=False)


def read_manifest(folder: Path, name: str = MANIFEST) -> dict[str, Any] | None:
    """The content of the folder's run.json, or of another list of files. None unless exactsim wrote it."""
    with contextlib.suppress(OSError, ValueError):
        manifest = json.loads((folder / name).read_text(encoding="utf-8"))
        if (
            isinstance(manifest, dict)
            and "format_version" in manifest
            and isinstance(manifest.get("files"), list)
        ):
            return manifest
    return None


def holds_run(folder: Path, record: dict[str, Any]) -> bool:
    """Whether the folder's files are those of this run.

    run.json is the first file to be removed and the last to be put in place, so it speaks for the others.
    """
    manifest = read_manifest(folder) or {}
    return all(manifest.get(key) == record.get(key) for key in ("version", "config", "estimates", "files"))
