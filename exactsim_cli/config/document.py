"""YAML or JSON text as plain data, with the line of every key.

Every scalar stays a string, and the field that receives it decides what it means. PyYAML's own guesses
would read 1e-3 as text, 010 as 8, 1:30 as 90 and no as false.
"""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from exactsim_cli.errors import InputError
from exactsim_cli.wording import shortened

MAX_NESTING = 30
MAX_VALUES = 100_000

_TOO_DEEP = f"the config is nested too deeply; the limit is {MAX_NESTING} levels"

KeyPath = tuple[str | int, ...]
Table = tuple[list[float], list[float]]
_NULLS = ("", "~", "null", "Null", "NULL")
_HARMLESS_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "seq", "map")}
_QUOTED_OR_REMARK = re.compile(r""""(?:[^"\\]|\\.)*"|(?<!\w)'[^']*'|(?<!\S)#.*""")
# Not the // of an address such as https://example.org.
_FOREIGN_COMMENT = re.compile(r"(?<![A-Za-z]:)//|/\*")
FOREIGN_COMMENT_REMEDY = "// and /* do not start a comment here; use # instead, or delete the comment"
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(frozen=True)
class Document:
    """Unvalidated config data. `places` says where each key came from, such as 'cir.yaml, line 3'."""

    data: Any
    source: str
    places: dict[KeyPath, str] = field(default_factory=dict)
    # What a relative path under each key starts from. Otherwise it is the working directory.
    folders: dict[KeyPath, Path] = field(default_factory=dict)
    # The curve files read so far. Copies of a document share this, so a file that changes meanwhile changes nothing.
    tables: dict[tuple[object, ...], Table] = field(default_factory=dict, compare=False, repr=False)

    def folder(self, path: KeyPath) -> Path:
        """The folder in which a file that this key names is looked for."""
        return next(
            (self.folders[path[:n]] for n in range(len(path), -1, -1) if path[:n] in self.folders), Path()
        )

    def place(self, path: KeyPath) -> str:
        """Where this key was written, or else the nearest section around it."""
        return next(
            (self.places[path[:n]] for n in range(len(path), 0, -1) if path[:n] in self.places), self.source
        )


def parse_document(text: str, source: str) -> Document:
    """Read YAML or JSON. `source` names the text in messages."""
    is_json = _is_json(text)
    if is_json or text.lstrip().startswith("{"):
        text = _json_as_yaml(text)
    try:
        _check_events(text, source)
        root = yaml.compose(text, _Loader)
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(error, text, source)) from None
    builder = _Builder(source, checks_commas=not is_json)
    return Document(None if root is None else builder.build(root, ()), source, builder.places)


def _is_json(text: str) -> bool:
    try:
        json.loads(text, parse_int=str)
    except (ValueError, RecursionError):
        return False
    return True


def _json_as_yaml(text: str) -> str:
    """JSON is YAML but for tabs and for characters escaped as two halves."""

    def joined(halves: re.Match[str]) -> str:
        return bytes.fromhex(halves[1] + halves[2]).decode("utf-16-be")

    return re.sub(r"(?i)\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", joined, text.replace("\t", " "))


def _check_events(text: str, source: str) -> None:
    """Refuse tags, depth and foreign comments while streaming, before the composer recurses into them."""
    depth = 0
    for count, event in enumerate(yaml.parse(text, _Loader)):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        assert event.start_mark is not None
        place, tag = f"{source}, line {event.start_mark.line + 1}", getattr(event, "tag", None)
        if depth > MAX_NESTING:
            raise InputError(f"{place}: {_TOO_DEEP}")
        if count > 3 * MAX_VALUES:
            raise InputError(f"{place}: the config is too large; the limit is {MAX_VALUES:,} values")
        if tag and tag not in _HARMLESS_TAGS:
            raise InputError(f"{place}: the YAML tag {shortened(tag)} is not supported; write a plain value")
        if isinstance(event, yaml.ScalarEvent) and not event.style and _FOREIGN_COMMENT.match(event.value):
            raise InputError(f"{place}: {shortened(event.value)}\n  {FOREIGN_COMMENT_REMEDY}")


def has_foreign_comment(line: str) -> bool:
    """Whether the line has a comment as JavaScript writes them, which neither YAML nor JSON allows."""
    return bool(_FOREIGN_COMMENT.search(_QUOTED_OR_REMARK.sub("", line)))


def _syntax_message(error: yaml.YAMLError, text: str, source: str) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        odd = re.search(r"[^\t\n\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        number = text.count("\n", 0, odd.start() if odd else 0) + 1
        return f"{source}, line {number}: the file holds a control character; save it as plain UTF-8 text"
    lines = text.split("\n")
    number = min(error.problem_mark.line, len(lines) - 1)
    # YAML takes such a comment for text, and may stumble only on the next line that has content.
    before = next((n for n in reversed(range(number)) if lines[n].strip()), number)
    if commented := [n for n in (before, number) if has_foreign_comment(lines[n])]:
        number, remedy = commented[0], FOREIGN_COMMENT_REMEDY
    elif re.match(r" *\t", lines[number]) or "tab" in str(error.problem) or "\\t" in str(error.problem):
        remedy = "YAML does not allow a tab here; indent with spaces"
    elif lines[number].startswith("```"):
        remedy = "this is a Markdown fence, not part of the config; delete the line"
    elif "nesting depth" in str(error.problem):
        remedy = _TOO_DEEP
    elif "single document" in str(error.context):
        remedy = "a config is one YAML document; put each in a file of its own"
    else:
        opened = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        remedy = f"invalid YAML: {error.problem}{opened}; check indentation, brackets and quotes"
    return f"{source}, line {number + 1}: {shortened(lines[number].strip())}\n  {remedy}"


class _Builder:
    """Turns YAML's nodes into plain data, and notes where each key stands."""

    def __init__(self, source: str, checks_commas: bool) -> None:
        self.source, self.checks_commas, self.values = source, checks_commas, 0
        self.places: dict[KeyPath, str] = {}

    def place(self, node: yaml.Node) -> str:
        return f"{self.source}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self.values += 1
        if self.values > MAX_VALUES or depth > MAX_NESTING:
            raise InputError(
                f"{self.place(node)}: the config is too large once its aliases are expanded; "
                f"the limits are {MAX_VALUES:,} values and {MAX_NESTING} levels"
            )
        if isinstance(node, yaml.ScalarNode):
            return None if not node.style and node.value in _NULLS else node.value
        if self.checks_commas and node.flow_style:  # type: ignore[attr-defined]
            self.check_commas(node, path)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth)
        self.places.update({(*path, index): self.place(item) for index, item in enumerate(node.value)})
        return [self.build(item, (*path, index), depth + 1) for index, item in enumerate(node.value)]

    def mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        merge_key = None
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{self.place(key)}: a key must be a name, not a list or a mapping")
            if key.value == "<<":
                if merge_key:
                    raise InputError(
                        f"{self.place(key)}: the key '<<' is repeated (first on line {merge_key.start_mark.line + 1}); "
                        "to merge several mappings write <<: [*first, *second], where the first wins"
                    )
                merge_key = key
                for base in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if not isinstance(base, yaml.MappingNode):
                        raise InputError(f"{self.place(key)}: << must refer to a mapping")
                    merged = {**self.build(base, path, depth + 1), **merged}
                continue
            name = key.value.strip()
            if name in own:
                first = self.places[*path, name].rpartition(", ")[2]
                raise InputError(
                    f"{self.place(key)}: the key '{shortened(name)}' is repeated (first on {first}); keep one"
                )
            self.places[*path, name] = self.place(key)
            own[name] = self.build(value, (*path, name), depth + 1)
        return {**merged, **own}

    def check_commas(self, node: yaml.Node, path: KeyPath) -> None:
        """Inside {} and [] a comma ends a value, which silently splits 0,5 and max(a, b)."""
        in_mapping = isinstance(node, yaml.MappingNode)
        items = [item for pair in node.value for item in pair] if in_mapping else node.value
        if not all(isinstance(item, yaml.ScalarNode) for item in items) and not in_mapping:
            return
        pairs = list(zip(items, items[1:], strict=False))
        spaced = any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairs)
        for index, (a, b) in enumerate(pairs):
            if not all(isinstance(item, yaml.ScalarNode) and not item.style for item in (a, b)):
                continue
            if in_mapping and index % 2 == 0:
                continue
            key = ".".join(map(str, (*path, items[index - 1].value) if in_mapping else path))
            shown = f"{self.place(a)}: {shortened(key)}: {shortened(a.value)},{shortened(b.value)}"
            if a.value.count("(") > a.value.count(")"):
                raise InputError(
                    f"{shown}\n  inside {{}} or [] a comma ends the value; put the expression in quotes"
                )
            tight = b.start_mark.index - a.end_mark.index == 1
            split_number = re.search(r"(?<![\w.])\d+$", a.value) and re.match(r"\d+(?![\d.])", b.value)
            stray_key = in_mapping and not items[index + 2].value
            if tight and split_number and (stray_key if in_mapping else spaced or re.match(r"0\d", b.value)):
                raise InputError(
                    f"{shown}\n  this looks like a decimal comma; write decimals with a point, as in 0.5, "
                    "and a space after a comma that separates values"
                )
