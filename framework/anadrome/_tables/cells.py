"""A user's table as text: its columns by name, and its rows with their lines."""

from __future__ import annotations

import functools
import itertools
from typing import Self

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.account import Account, spans
from anadrome._tables.calendar import Refuse
from anadrome._tables.headers import Heading, identifier, parse_heading, unit_of
from anadrome._tables.labels import differing_in_case, respellings
from anadrome._tables.numbers import is_error, is_missing, parse_number, unmarked
from anadrome._tables.options import ReadOptions, how_to_set
from anadrome._tables.writing import unguarded

# The name of the one column of a wide table whose headings are bare years. Beside dates alone, it answers to any name.
SOLE_VALUE = "value"
SAMPLE_ROWS = 2_000


@attrs.define
class Cells:
    account: Account
    lines: Array
    headings: list[Heading]
    # By column and then by row.
    cells: list[list[str]]
    options: ReadOptions
    # None for a workbook.
    delimiter: str | None
    digest: str
    # The names of those of the scenario that it is read for; and whether a line of that scenario names it.
    populations: tuple[str, ...] = ()
    in_a_scenario: bool = False
    # The multipliers that the scenario seems to see to itself, and the columns that it seems to want without theirs.
    scaled_by_hand: frozenset[float | str] = frozenset()

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return bool(self._matches(column))

    @property
    def name(self) -> str:
        return self.account.name

    @functools.cached_property
    def columns(self) -> list[str]:
        return [heading.name for heading in self.headings]

    @functools.cached_property
    def _by_spelling(self) -> dict[tuple[int, str], list[int]]:
        """The columns that answer to a name, by how exactly they do."""
        found: dict[tuple[int, str], list[int]] = {}
        for n, heading in enumerate(self.headings):
            # `temp_c` finds "Temp (°F)" and `length` finds "length_mm"; the values are converted.
            spellings = [heading.text, identifier(heading.text), heading.name, *[heading.stem] * bool(heading.unit)]
            for key in (*enumerate(spellings), *((4, parse_heading(alias).name) for alias in heading.aliases)):
                found.setdefault(key, []).append(n)
        return found

    def _matches(self, column: str, aliases: bool = False) -> list[int]:
        column = self.options.column[column].heading if column in self.options.column else column
        asked = parse_heading(column)
        stem = asked.stem if asked.unit and asked.inferred else asked.name
        spellings = [column, identifier(column), asked.name, stem, *[asked.name] * aliases]
        return next(filter(None, map(self._by_spelling.get, enumerate(spellings))), [])

    def find(self, column: str) -> int:
        matches = self._matches(column, aliases=True)
        if not matches and self.columns[1:] == [SOLE_VALUE]:
            return 1
        if not matches:
            asked = self.options.column[column].heading if column in self.options.column else column
            error = unknown("column", asked, filter(None, self.columns), Place(self.name))
            header = next((note for note in self.account.notes if note.startswith("the header is")), "")
            if header != "the header is line 1":
                error.fix += f" ({header}; to choose another, set the option header)"
            raise error
        if any(self.cells[n] != self.cells[matches[0]] for n in matches[1:]):
            rivals = " and ".join(f"'{self.headings[n].text}'" for n in matches)
            raise InputError(f"'{column}' could be {rivals}", "give the whole heading, or rename one", Place(self.name))
        return matches[0]

    def heading(self, column: str) -> Heading:
        return self.headings[self.find(column)]

    def use(self, column: str) -> str:
        """Notes that something reads it."""
        self.account.used.add(self.heading(column).text)
        return column

    def place(self, row: int) -> Place:
        return Place(self.name, int(self.lines[row]), text=" | ".join(column[row] for column in self.cells))

    def refusal(self, index: int) -> Refuse:
        def refuse(text: str, cause: str, fix: str) -> InputError:
            cells = self.cells[index]
            row = cells.index(text) if text in cells else next(n for n, cell in enumerate(cells) if text in cell)
            if is_error(text):
                cause, fix = "is a formula with no result", f"mend it or, for a gap, {how_to_set('missing', text)}"
            return InputError(f"'{text[:60]}' in column '{self.headings[index].text}' {cause}", fix, self.place(row))

        return refuse

    def how_to_pick(self, column: str, value: str) -> str:
        written = f'where {column} = "{value}"' if column.isidentifier() else f'where "{column}" = "{value}"'
        said = (
            f"write {written} in the data statement's braces" if self.in_a_scenario else f'--where "{column}={value}"'
        )
        return f"keep one: {said}"

    def spelt(self, index: int) -> list[str]:
        """The cells, with one spelling for those that look alike."""
        plain = respellings(distinct := set(cells := self.cells[index]))
        plain |= {cell: unguarded(plain.get(cell, cell)) for cell in distinct if cell[:1] == "'"}
        return [plain.get(cell, cell) for cell in cells] if plain else cells

    def text(self, column: str) -> list[str]:
        return self.spelt(self.find(column))

    def names(self, column: str) -> list[str]:
        """Text that stands for something, which a formula that failed does not."""
        cells = self.text(column)
        if failed := [cell for cell in dict.fromkeys(cells) if is_error(cell) and not self.is_missing(cell)]:
            raise self.refusal(self.find(column))(failed[0], "", "")
        return cells

    def labels(self, column: str) -> list[str]:
        if pair := differing_in_case(cells := self.names(column)):
            message = f"'{pair[0]}' and '{pair[1]}' in '{column}' are two groups; if they are one, spell them alike"
            self.account.warn(message)
        return cells

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.options.missing

    def gaps_in(self, index: int) -> set[str]:
        """The column's ways of saying that it has no value. Only a spreadsheet's #N/A is surely no failure."""
        cells = self.cells[index]
        gaps = set(filter(self.is_missing, set(cells)))
        for gap in sorted(filter(is_error, gaps.difference(self.options.missing, ["#N/A"] * bool(self.delimiter)))):
            lines = spans(self.lines[[cell == gap for cell in cells]])
            self.account.warn(
                f"{gap} in '{self.headings[index].text}' was taken for a gap ({lines}); mend the formula, or if that "
                f"is right, {how_to_set('missing', gap)}"
            )
        return gaps

    def missing(self, column: str) -> Array:
        index = self.find(column)
        return np.fromiter(map(self.gaps_in(index).__contains__, self.cells[index]), bool, len(self))

    def require(self, column: str) -> None:
        if (blank := self.missing(column)).any():
            fix = "fill it in, or leave the row out with `where`"
            raise InputError(f"this row has no '{column}'", fix, self.place(int(blank.argmax())))

    def _sample(self, index: int) -> list[str]:
        filled = (cell for cell in self.cells[index] if not (self.is_missing(cell) or is_error(cell)))
        return list(itertools.islice(filled, SAMPLE_ROWS))

    def holds_numbers(self, index: int) -> bool:
        def is_number(cell: str) -> bool:
            readings = (parse_number(unmarked(cell, year=False), mark) for mark in ".,")
            return any(found and (not found[1] or unit_of(found[1])) for found in readings)

        numeric = set(filter(is_number, set(sample := self._sample(index))))
        return sum(map(numeric.__contains__, sample)) >= 0.7 * len(sample)

    def is_numeric(self, column: str) -> bool:
        return self.holds_numbers(self.find(column))

    def is_logical(self, column: str) -> bool:
        return set() < {cell.lower() for cell in self._sample(self.find(column))} <= {"true", "false", "yes", "no"}

    def take(self, rows: Array) -> Self:
        picked = rows.tolist()
        return attrs.evolve(self, lines=self.lines[rows], cells=[[c[n] for n in picked] for c in self.cells])

    def skip(self, rows: Array, reason: str, could_be_data: bool = False, fix: str = "") -> None:
        self.account.skip(self.lines[rows], reason, could_be_data, fix)

    def kept(self, keep: Array, reason: str, could_be_data: bool = False, fix: str = "") -> Self:
        """The table without the other rows, which are named as skipped."""
        self.skip(np.flatnonzero(~keep), reason, could_be_data, fix)
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def describe(self) -> list[str]:
        """How it was read, and what was not."""
        account, texts = self.account, [heading.text or "(no heading)" for heading in self.headings]
        unused = [text for text, heading in zip(texts, self.headings, strict=True) if heading.text not in account.used]
        return [
            f"{len(self):,} rows; columns: {', '.join(texts)}",
            *(f"{name} is {meaning}" for name, meaning in account.meanings.items()),
            *account.notes,
            *[f"skipped columns that nothing reads: {', '.join(unused)}"] * bool(unused),
            *(text.removeprefix(f"{self.name}: ") for text in account.warnings),
        ]
