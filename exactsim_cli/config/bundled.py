"""The configs that ship with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries them inside the package; a checkout has them at its top.
FOLDER = next((p for p in [_PACKAGE / "bundled_configs"] if p.is_dir()), _PACKAGE.parent / "configs")
PAPER_MODELS = ("ou", "cir", "cev", "jdcev", "ajd", "sine")


def bundled(name: str) -> Path:
    """The path of the shipped config of this name."""
    return FOLDER / f"{name}.yaml"


def bundled_stand_in(path: Path) -> Path | None:
    """The shipped config for a missing `configs/NAME.yaml`, so that the documented commands work anywhere."""
    if path.parts[:1] != ("configs",) or ".." in path.parts or path.exists():
        return None
    shipped = FOLDER.joinpath(*path.parts[1:])
    return shipped if shipped.is_file() else None
