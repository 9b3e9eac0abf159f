"""A user's table, as a plugin sees it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from anadrome._core.dates import Array
from anadrome._core.errors import Place, warn
from anadrome._tables.picking import Where, conditions, picked
from anadrome._tables.reading import sheet_of
from anadrome._tables.sheet import Sheet


class Table:
    """A table read from a file. A column's name matches whatever its case, spaces and unit.

    `lines` has each row's line in the file, and `notes` says how it was read and what was skipped.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.name, self.lines, self.notes = sheet.name, sheet.lines, sheet.account.notes
        sheet.account.tell(warn)

    def __len__(self) -> int:
        return len(self._sheet)

    def __contains__(self, column: str) -> bool:
        return column in self._sheet

    def __repr__(self) -> str:
        return f"<{len(self):,} rows of {self.name}, with {', '.join(self.columns)}>"

    @property
    def columns(self) -> list[str]:
        return self._sheet.columns

    def place(self, row: int) -> Place:
        """Where a row, counted from 0, stands in the file: for an InputError."""
        return self._sheet.place(row)

    def text(self, column: str) -> list[str]:
        """The cells, trimmed, with leading zeros kept."""
        return self._sheet.text(column)

    def labels(self, column: str) -> list[str]:
        """The text of a column that puts rows in groups, with a warning of groups that differ only in case."""
        return self._sheet.labels(column)

    def missing(self, column: str) -> Array:
        return self._sheet.missing(column)

    def is_numeric(self, column: str) -> bool:
        """True if most of the cells that are filled hold numbers; `numbers` then refuses the rest."""
        return self._sheet.is_numeric(column)

    def numbers(self, column: str, unit: str | None = None) -> Array:
        """The cells as numbers, NaN where missing; converted, if they state a unit, to `unit` or that of the name."""
        return self._sheet.numbers(column, unit)

    def unit(self, column: str) -> str | None:
        """The unit of `numbers`: the column's own, unless the name asks for another, as length_mm does."""
        return self._sheet.unit(column)

    def dates(self, column: str) -> Array:
        """The cells as day numbers, with the time of day as the fraction; NaN where missing."""
        return self._sheet.dates(column)


def read_table(source: Any, options: Mapping[str, Any] | Iterable[str] = (), *, where: Where = ()) -> Table:
    """Read a DataFrame, or the path of delimited text or a workbook. `options` settle what it leaves open.

    `where` keeps rows, as in {"site": "Loon,Elk", "year": "2000 .. 2010"}.
    """
    return Table(picked(sheet_of(source, options), conditions(where)))
