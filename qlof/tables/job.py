"""What every step shares: the arguments, the limits, and messages that name arguments."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

MAX_BYTES, MAX_CELLS, MAX_COLUMNS = 300_000_000, 20_000_000, 50_000


def arg(*name_and_value: Any) -> str:
    """Mark an argument within a message. Users' text is quoted, so it never holds the mark."""
    return f"\0{name_and_value!r}\0"


class Note(str):
    """Text as Python spells it. Its `parts` are text, `("sep",)` and `("sep", ";")`."""

    parts: tuple[Any, ...]

    def __new__(cls, marked: str) -> "Note":
        parts = [ast.literal_eval(p) if k % 2 else p for k, p in enumerate(marked.split("\0"))]
        spelt = (f"{p[0]}={p[1]!r}" if p[1:] else f"{p[0]}=" for p in parts[1::2])
        note = super().__new__(cls, re.sub("\0.*?\0", lambda _: next(spelt), marked))
        note.parts = tuple(part for part in parts if part)
        return note


class ReadError(ValueError):
    """A file that cannot be read. `argument` is the first that the message names, or `path`."""

    def __init__(self, marked: str, argument: str = "path") -> None:
        super().__init__(note := Note(marked))
        self.parts = note.parts
        self.argument = next((p[0] for p in note.parts if isinstance(p, tuple)), argument)


def quoted(texts: Iterable[str]) -> str:
    """The first few texts, cut short and in quotes, for a message of one line."""
    shown = [repr(text if len(text) < 60 else f"{text:.55}...") for text in texts]
    return ", ".join(shown[:6]) + f" and {len(shown) - 6} more" * (len(shown) > 6)


def check_size(size: int = 0, cells: int = 0, columns: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS or columns > MAX_COLUMNS:
        raise ReadError(
            f"The file is past the limit of {MAX_BYTES / 1e6:g} MB unpacked, {MAX_CELLS:,} "
            f"cells or {MAX_COLUMNS:,} columns. Save what the model needs, or use pandas."
        )


@dataclass
class Job:
    """The arguments that several steps of the reading need, and what they have found."""

    decimal: str | None
    header: int | None
    text: list[str]
    missing: list[str]
    skip: set[int]
    columns: list[str] | None
    #: The decimal mark once it is known, and the one that the separator implies.
    mark: str | None = None
    usual_mark: str | None = None
    last_row: int = 0
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def uses(self, name: str) -> bool:
        return self.columns is None or name in self.columns

    def skipping(self, *rows: int) -> str:
        return arg("skip", sorted({*self.skip, *map(int, rows)}))
