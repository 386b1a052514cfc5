"""From a file's bytes to clean text, however it was saved or typed."""

import codecs
import re
from pathlib import Path

from exactsim_cli.errors import InputError

MAX_FILE_BYTES = 2_000_000

_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000", " "),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", ""),
        "\u2212": "-",
    }
)
# Only quotes around a whole key or value are syntax; an apostrophe inside a name is left alone.
_CURLY_QUOTED = re.compile(
    r"(^|[:,\[{-])([ \t]*)[“„‘”’]([^“”„‘’\"\n]*)[”“’‘](?=[ \t]*($|[,:\]}#]))", re.MULTILINE
)
_COMMENT = re.compile(r"(^|[ \t])#.*")


def with_home(path: Path) -> Path:
    """The path with a leading ~ expanded as a shell would, which leaves that of an unknown user alone."""
    try:
        return path.expanduser()
    except RuntimeError:
        return path


def read_text(path: Path) -> str:
    """A config file's text, decoded and tidied."""
    data = read_bytes(path, "config", MAX_FILE_BYTES)
    text = unicode_text(data)
    return _from_code_page(data, path) if text is None else text


def read_bytes(path: Path, what: str, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes. `what` names its purpose in messages."""
    try:
        with with_home(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: the file is too large for a {what}; the limit is {limit:,} bytes")
    return data


def unicode_text(data: bytes) -> str | None:
    """The tidied text of UTF-8, UTF-16 or UTF-32, or None for bytes that are none of these."""
    try:
        return tidy(data.decode(_encoding(data)))
    except UnicodeDecodeError:
        return None


def tidy(text: str) -> str:
    """The text with plain line ends, spaces, quotes and minus signs in place of a word processor's."""
    text = re.sub(r"\r+\n?", "\n", text).translate(_TYPOGRAPHY)
    return _CURLY_QUOTED.sub(r'\1\2"\3"', text)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKED_ENCODINGS:
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:  # UTF-16 without a mark: our files start with an ASCII character
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"


def _from_code_page(data: bytes, path: Path) -> str:
    """Which code page it is cannot be known, so letters outside ASCII are allowed in comments only."""
    text = tidy(data.decode("cp1252", errors="replace"))
    lines = [_COMMENT.sub("", line) for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if not line.replace("–", "-").isascii() or line.count('"') % 2 or "\0" in line:
            raise InputError(f"{path}, line {number}: the file is not UTF-8 or UTF-16 text; save it as UTF-8")
    return "\n".join(lines)
