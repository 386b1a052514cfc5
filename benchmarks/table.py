"""Printing a benchmark's results as Markdown, a row at a time."""

from collections.abc import Iterable
from typing import NamedTuple


class Table(NamedTuple):
    """The first `labels` columns are words, and the others numbers. Rows may be measured as they are read."""

    title: str
    header: list[str]
    rows: Iterable[list[str]]
    labels: int = 1

    def print(self) -> None:
        rule = "|".join("---" if index < self.labels else "--:" for index in range(len(self.header)))
        print(f"{self.title}\n\n| {' | '.join(self.header)} |\n|{rule}|", flush=True)
        for row in self.rows:
            print(f"| {' | '.join(row)} |", flush=True)
        print(flush=True)
