"""An append-only record of finished blocks, from which an interrupted run goes on.

Each entry is three 8-byte numbers (the sizes of its two parts and a checksum), JSON, and raw columns.
The first entry describes the run. Reading stops at the first entry that is cut short or damaged.
"""

import contextlib
import io
import json
import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from exactsim_cli.runner.block import Block, Columns
from exactsim_cli.runner.durable import write_whole
from exactsim_cli.runner.moments import Moments
from exactsim_cli.runner.windows import Window

_PREFIX = struct.Struct("<3Q")
_TABLES = ("samples", "jumps")
Place = tuple[int, int, str]  # the first word, the one after the last, and the type


def _checksum(text: bytes, words: np.ndarray) -> int:
    return (zlib.crc32(text) + int(words.sum())) % 2**64


def _write_entry(file: BinaryIO, facts: dict[str, Any], arrays: list[np.ndarray]) -> None:
    text = json.dumps(facts).encode()
    words = np.concatenate([np.empty(0, np.uint64), *(array.view(np.uint64) for array in arrays)])
    file.write(_PREFIX.pack(len(text), words.nbytes, _checksum(text, words)) + text)
    file.write(words.data)
    file.flush()


def _read_entry(file: BinaryIO) -> tuple[dict[str, Any], np.ndarray] | None:
    prefix = file.read(_PREFIX.size)
    if len(prefix) < _PREFIX.size:
        return None
    text_size, data_size, checksum = _PREFIX.unpack(prefix)
    if (
        not text_size
        or data_size % 8
        or text_size + data_size > os.fstat(file.fileno()).st_size - file.tell()
    ):
        return None
    text, words = file.read(text_size), np.frombuffer(file.read(data_size), np.uint64)
    return (json.loads(text), words) if _checksum(text, words) == checksum else None


class _Stored:
    """The raw columns of one entry."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._places: dict[int, Place] = {}
        self._size = 0

    def places_of(self, columns: Columns) -> dict[str, Place]:
        for column in columns.values():
            if id(column) not in self._places:  # an estimate such as `mean: x` is the column x itself
                self._places[id(column)] = self._size, self._size + len(column), column.dtype.char
                self._size += len(column)
                self.arrays.append(column)
        return {name: self._places[id(column)] for name, column in columns.items()}


def _columns_at(words: np.ndarray, places: dict[str, Place]) -> Columns:
    return {name: words[start:stop].view(dtype) for name, (start, stop, dtype) in places.items()}


def read_description(path: Path) -> dict[str, Any] | None:
    """Which run a journal belongs to. None if there is no journal, or its start is damaged."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        entry = _read_entry(file)
    return entry[0] if entry else None


def write_description(path: Path, description: dict[str, Any]) -> None:
    """Start a journal afresh. At no moment is the file without a description, which holds the seed."""
    entry = io.BytesIO()
    _write_entry(entry, description, [])
    write_whole(path, entry.getvalue())


class Journal:
    """An open journal, to replay and then to append to."""

    def __init__(self, path: Path, description: dict[str, Any]) -> None:
        """Continues the file if it has this description, and else starts it afresh."""
        if read_description(path) != description:
            write_description(path, description)
        self._file: BinaryIO = path.open("r+b")
        _read_entry(self._file)

    def replay(self) -> Iterator[tuple[Block, float]]:
        """Each finished block, with the seconds that the run had taken by then. Exhaust this before appending."""
        end = self._file.tell()
        while entry := _read_entry(self._file):
            facts, words = entry
            seconds, end = facts.pop("seconds"), self._file.tell()
            facts["moments"] = {name: Moments(**fields) for name, fields in facts["moments"].items()}
            for table in _TABLES:
                facts[table] = _columns_at(words, facts[table])
            facts["windows"] = {
                name: Window(**fields | _columns_at(words, places) | {"above": Moments(**fields["above"])})
                for name, (fields, places) in facts.get("windows", {}).items()
            }
            yield Block(**facts), seconds
        self._file.seek(end)
        self._file.truncate()

    def append(self, block: Block, seconds: float) -> None:
        facts = {
            **vars(block),
            "seconds": seconds,
            "moments": {k: asdict(v) for k, v in block.moments.items()},
        }
        stored = _Stored()
        facts |= {table: stored.places_of(facts[table]) for table in _TABLES}
        facts["windows"] = {
            name: (
                {**vars(window), "values": None, "counts": None, "above": asdict(window.above)},
                stored.places_of({"values": window.values, "counts": window.counts}),
            )
            for name, window in block.windows.items()
        }
        _write_entry(self._file, facts, stored.arrays)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # on a full disk, the unwritten end of an entry is of no use
            self._file.close()
