"""Small pieces that messages share."""

import difflib
from collections.abc import Iterable


def suggestion(word: str, valid: Iterable[str]) -> str:
    """What to write instead of an unknown word: the nearest valid one, or else all of them."""
    by_lower = {name.lower(): name for name in valid}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"did you mean '{by_lower[nearest[0]]}'?"
    return f"use one of: {', '.join(by_lower.values())}" if by_lower else "none is allowed here"


def number_text(value: float) -> str:
    """The shortest text that reads back as this number, without a trailing '.0'."""
    return repr(float(value) + 0.0).removesuffix(".0")


def shortened(text: str, limit: int = 60) -> str:
    """User text made fit for one line of a message."""
    printable = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[: limit + 1])
    return printable if len(text) <= limit else printable[: limit - 3] + "..."
