"""The source code that a kernel is built from, so that an edit to any of it gives the kernel a new name."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = __name__.partition(".")[0]
_LOADED_AT = time.time()
_ROOT = Path(__file__).parents[2]


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a loaded module's source, and of all of this package's that it imports, however indirectly."""
    sources: dict[Path, bytes] = {}
    pending = [(Path(sys.modules[module].__file__ or ""), sys.modules[module].__package__ or "")]
    while pending:
        path, package = pending.pop()
        if path not in sources and path.is_file():
            sources[path], imported = _read(path, package)
            pending += [place for name in imported for place in _possible_files(name)]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()


@functools.cache
def _read(path: Path, package: str) -> tuple[bytes, set[str]]:
    """A file's digest, and the dotted names that it imports."""
    source = path.read_bytes()
    # A file that was edited while this process ran may not be the code that it loaded.
    salt = str(_LOADED_AT).encode() if _LOADED_AT < path.stat().st_mtime <= time.time() else b""
    return hashlib.sha256(source + salt).digest(), set(_imported_names(_part_with_imports(source), package))


def _part_with_imports(source: bytes) -> ast.AST:
    """Every run parses these files, so their definitions are left out where the word import does not occur in them."""
    first = re.search(rb"^(def |class |@)", source, re.MULTILINE)
    if first and b"import" not in source[first.start() :]:
        with contextlib.suppress(SyntaxError):  # the match was inside a string
            return ast.parse(source[: first.start()])
    return ast.parse(source)


def _imported_names(node: ast.AST, package: str) -> Iterator[str]:
    """In `from a import b`, b may be a module or a name in a, so both a and a.b are given."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
    else:
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):  # most of the tree, and no import can stand there
                yield from _imported_names(child, package)


def _possible_files(name: str) -> list[tuple[Path, str]]:
    """Where a module of this name would be, each with the package that its relative imports start from."""
    if name.partition(".")[0] != _PACKAGE:
        return []
    base = _ROOT.joinpath(*name.split("."))
    return [(base.with_name(f"{base.name}.py"), name.rpartition(".")[0]), (base / "__init__.py", name)]
