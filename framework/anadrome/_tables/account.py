"""The account of a table: what became of each of its rows and columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from anadrome._core.dates import Array

_MOST_SPANS = 12


def spans(lines: Sequence[int] | Array) -> str:
    """As in "lines 2 to 5, 9"."""
    numbers = np.unique(lines)
    breaks = np.flatnonzero(np.diff(numbers) > 1)
    if len(breaks) >= _MOST_SPANS:
        return f"{len(numbers):,} lines from line {numbers[0]} to line {numbers[-1]}"
    ends = zip(numbers[np.append(0, breaks + 1)], numbers[np.append(breaks, -1)], strict=True)
    return "line" + "s" * (len(numbers) > 1) + " " + ", ".join(f"{a} to {b}" if a < b else f"{a}" for a, b in ends)


@attrs.define
class Account:
    """`check` shows all of it. The warnings also reach every other command."""

    name: str
    notes: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    # The headings of the columns that something reads, and what the scenario's names for them stand for.
    used: set[str] = attrs.Factory(set)
    meanings: dict[str, str] = attrs.Factory(dict)
    _listener: Callable[[str], None] | None = None

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def warn(self, message: str) -> None:
        if (text := f"{self.name}: {message}") not in self.warnings:
            self.warnings.append(text)
            if self._listener:
                self._listener(text)

    def skip(self, lines: Sequence[int] | Array, reason: str, could_be_data: bool = False, fix: str = "") -> None:
        """Every row that is not used goes through here."""
        if len(lines):
            (self.warn if could_be_data else self.note)(f"skipped {reason}: {spans(lines)}" + f"; {fix}" * bool(fix))

    def tell(self, listener: Callable[[str], None]) -> None:
        """Of the warnings so far, and of those to come."""
        self._listener = listener
        for warning in self.warnings:
            listener(warning)
