"""Choosing the folder that results go to."""

import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from exactsim_cli.config.text import with_home
from exactsim_cli.errors import InputError
from exactsim_cli.report.manifest import JOURNAL
from exactsim_cli.report.tables import FORMATS
from exactsim_cli.runner.durable import flush_names

RESULTS = Path("results")
# Windows takes these for devices, in any case and with any extension.
_DEVICE = re.compile(
    r"^(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³])(?= *(?:\.|$))", re.IGNORECASE
)


def folder_name(name: str) -> str:
    """A name for a folder or a picture that every system allows, so that results can be copied anywhere."""
    allowed = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(" .")
    return _DEVICE.sub(r"\g<0>_", allowed.encode()[:200].decode(errors="ignore").rstrip(" .")) or "_"


def _default_folders(name: str) -> Iterator[Path]:
    return (RESULTS / (folder_name(name) + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))


@dataclass(frozen=True)
class Destination:
    """Where and how to write. Without `out` it is results/NAME."""

    out: Path | None = None
    overwrite: bool = False
    resume: bool = False
    file_format: str = "parquet"

    def __post_init__(self) -> None:
        if self.file_format not in FORMATS:
            raise InputError(f"--format {self.file_format}: must be parquet or csv")
        object.__setattr__(self, "out", self.out and with_home(self.out))

    def check(self) -> None:
        """Refuse an `out` that cannot be used, before any work is done."""
        out = self.out
        try:
            if out is None or not out.exists():
                return
            if not out.is_dir():
                raise InputError(f"--out {out}: this is a file; give a folder")
            if any(out.iterdir()) and not (self.overwrite or self.resume):
                raise InputError(
                    f"--out {out}: the folder is not empty; add --overwrite or --resume, or choose another"
                )
        except OSError as error:
            raise InputError(f"--out {out}: {error.strerror}") from None

    def existing(self, name: str) -> Path | None:
        """The folder that --resume or --overwrite refers to, if there is one."""
        if self.out is not None or self.overwrite:
            path = self.out or next(_default_folders(name))
            return path if path.is_dir() else None
        taken = list(itertools.takewhile(Path.exists, _default_folders(name))) if self.resume else []
        return next(
            (path for path in reversed(taken) if (path / JOURNAL).exists()), taken[-1] if taken else None
        )

    def claim(self, name: str) -> tuple[Path, bool]:
        """The folder, and whether it is new. Making it is what claims it, so concurrent runs get one each."""
        if path := self.existing(name):
            return path, False
        for path in [self.out] if self.out else _default_folders(name):
            try:
                made = [path, *itertools.takewhile(lambda parent: not parent.exists(), path.parents)]
                path.mkdir(parents=True)
                for folder in made:
                    flush_names(folder.parent)
            except OSError as error:
                if self.out or not os.path.lexists(path):
                    raise InputError(
                        f"{path}: cannot make the result folder: {error.strerror}; choose another --out"
                    ) from None
            else:
                return path, True
        raise AssertionError("there is always another default name")
