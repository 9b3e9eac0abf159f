"""A user's table: its columns by name, as text, numbers or dates."""

from __future__ import annotations

import functools
import itertools
import math
import re

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown, warn
from anadrome._core.units import Unit, same
from anadrome._tables.calendar import Dates, Refuse, parse_dates
from anadrome._tables.headers import Heading, identifier, parse_heading, unit_of
from anadrome._tables.labels import differing_in_case, respellings
from anadrome._tables.numbers import AMBIGUOUS, decimal_marks, gap_code, is_missing, parse_number
from anadrome._tables.options import ReadOptions, how_to_set
from anadrome._tables.wide import SOLE_VALUE
from anadrome._tables.writing import unguarded

_UNITS = re.compile(r"(?:(\w+?)_?)??(?:units?(?:_of_measure(?:ment)?|_code)?|uom|measureunitcode)")
_VALUES = re.compile(r"(?:\w+_)?(?:value|result|reading|measurement|resultmeasurevalue)s?")
_EVIDENCE_ROWS = 2_000
FROM_A_FRAME = ".dataframe.csv"


@attrs.define
class Sheet:
    """All that is known of a table that has been read. `Table` is the part that is public, and describes it."""

    name: str
    lines: Array
    headings: list[Heading]
    # By column and then by row.
    cells: list[list[str]]
    options: ReadOptions
    _delimiter: str | None
    # How it was read and what was skipped; and, of that, what the user should be warned of.
    notes: list[str]
    warnings: list[str]
    digest: str
    _numbers: dict[int, tuple[Array, Unit | None]] = attrs.field(factory=dict, init=False)
    _date_orders: set[str] = attrs.field(factory=set, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return bool(self._matches(column))

    @property
    def columns(self) -> list[str]:
        return [heading.name for heading in self.headings]

    def place(self, row: int) -> Place:
        return Place(self.name, int(self.lines[row]), text=" | ".join(column[row] for column in self.cells))

    def text(self, column: str) -> list[str]:
        cells = self.cells[self.find(column)]
        plain = respellings(distinct := set(cells))
        plain |= {cell: unguarded(plain.get(cell, cell)) for cell in distinct if cell[:1] == "'"}
        return [plain.get(cell, cell) for cell in cells] if plain else cells

    def labels(self, column: str) -> list[str]:
        cells = self.text(column)
        if pair := differing_in_case(cells):
            self.warn(f"'{pair[0]}' and '{pair[1]}' in '{column}' are two groups; if they are one, spell them alike")
        return cells

    def missing(self, column: str) -> Array:
        cells = self.cells[self.find(column)]
        blank = {cell: self.is_missing(cell) for cell in set(cells)}
        return np.fromiter(map(blank.__getitem__, cells), bool, len(cells))

    def is_numeric(self, column: str) -> bool:
        filled = (cell for cell in self.cells[self.find(column)] if not self.is_missing(cell))
        sample = list(itertools.islice(filled, _EVIDENCE_ROWS))
        numeric = {
            cell: any((found := parse_number(cell, mark)) and (not found[1] or unit_of(found[1])) for mark in ".,")
            for cell in set(sample)
        }
        return sum(map(numeric.__getitem__, sample)) >= 0.7 * len(sample)

    def numbers(self, column: str, unit: str | None = None) -> Array:
        values, stated = self.measured(self.find(column))
        unit = self.unit(column) if unit is None else unit
        if unit is None or stated is None or unit == stated.name:
            return values
        wanted = units.parse(unit)
        if wanted.dimension != stated.dimension:
            message = f"the column '{column}' is in {stated.name}, which is no measure of {unit or 'a plain number'}"
            raise InputError(message, "choose another column", Place(self.name))
        return np.asarray((values * stated.scale + stated.offset - wanted.offset) / wanted.scale)

    def unit(self, column: str) -> str | None:
        stated, asked = self.measured(self.find(column))[1], parse_heading(column).unit
        stated = asked if stated and asked and asked.dimension == stated.dimension else stated
        return stated.name if stated else None

    def dates(self, column: str) -> Array:
        found = self.parsed_dates(self.find(column), self.options.date_order)
        if not found.has_years or found.months:
            lacking = "day" if found.months else "year"
            raise InputError(f"the dates in '{column}' have no {lacking}", "add it", self.place(0))
        return found.days

    def warn(self, message: str) -> None:
        if (text := f"{self.name}: {message}") not in self.warnings:
            self.warnings.append(text)
            warn(text)

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _matches(self, column: str) -> list[int]:
        asked, numbered = parse_heading(column), list(enumerate(self.headings))
        if not (asked.unit and asked.inferred):
            asked = asked._replace(stem=asked.name)
        return (
            [n for n, heading in numbered if heading.text == column]
            or [n for n, heading in numbered if identifier(heading.text) == identifier(column)]
            or [n for n, heading in numbered if heading.name == asked.name]
            # `temp_c` finds "Temp (°F)" and `length` finds "length_mm"; the values are converted.
            or [n for n, heading in numbered if heading.stem == asked.stem and heading.unit]
        )

    def find(self, column: str) -> int:
        matches = self._matches(column)
        if not matches and self.columns[1:] == [SOLE_VALUE]:
            return 1
        if not matches:
            raise unknown("column", column, filter(None, self.columns), Place(self.name))
        if any(self.cells[n] != self.cells[matches[0]] for n in matches[1:]):
            rivals = " and ".join(f"'{self.headings[n].text}'" for n in matches)
            raise InputError(f"'{column}' could be {rivals}", "give the whole heading, or rename one", Place(self.name))
        return matches[0]

    def take(self, rows: Array) -> Sheet:
        picked = rows.tolist()
        return attrs.evolve(self, lines=self.lines[rows], cells=[[c[n] for n in picked] for c in self.cells])

    def is_missing(self, cell: str) -> bool:
        return is_missing(cell) or cell in self.options.missing

    def refusal(self, index: int) -> Refuse:
        def refuse(text: str, cause: str, fix: str) -> InputError:
            cells = self.cells[index]
            row = cells.index(text) if text in cells else next(n for n, cell in enumerate(cells) if text in cell)
            return InputError(f"'{text[:60]}' in column '{self.headings[index].text}' {cause}", fix, self.place(row))

        return refuse

    def parsed_dates(self, index: int, order: str | None, leap_days: bool = False) -> Dates:
        cells = self.cells[index]
        if self.options.missing:
            cells = ["" if cell in self.options.missing else cell for cell in cells]
        found = parse_dates(cells, order, self.refusal(index), self._date_orders, leap_days)
        if found.reading:
            self.note(f"dates in '{self.headings[index].text}' {found.reading}")
        return found

    def _decimal_mark(self, index: int, distinct: list[str]) -> str:
        if self.options.decimal:
            return self.options.decimal
        refuse, fix = self.refusal(index), how_to_set("decimal", ",", ".")
        marked = [cell for cell in distinct if "," in cell]
        evidence = decimal_marks(distinct if marked else itertools.islice(distinct, _EVIDENCE_ROWS))
        if len(evidence) > 1:
            raise refuse(evidence[","], f"has a decimal comma, but '{evidence['.']}' has a point", "use one mark")
        doubtful = None if evidence else next(filter(AMBIGUOUS.fullmatch, marked or distinct), None)
        if doubtful is None:
            return next(iter(evidence), "," if marked else ".")
        if not marked and self._delimiter in (",", None):
            return "."
        evidence = decimal_marks(cell for column in self.cells for cell in column[:_EVIDENCE_ROWS])
        if len(evidence) == 1:
            return next(iter(evidence))
        if self._delimiter == "," and not evidence:
            self.warn(f"the comma in '{doubtful}' was read as a thousands separator; if it is not, {fix}")
        elif marked or evidence or self._delimiter == ";":
            raise refuse(doubtful, "may hold a decimal mark or a thousands separator", fix)
        return "."

    def measured(self, index: int) -> tuple[Array, Unit | None]:
        if index not in self._numbers:
            self._numbers[index] = self._parse_numbers(index)
        return self._numbers[index]

    def _parse_numbers(self, index: int) -> tuple[Array, Unit | None]:
        cells, heading, refuse = self.cells[index], self.headings[index], self.refusal(index)
        by_text = dict.fromkeys(cells, math.nan)
        distinct = [cell for cell in by_text if not self.is_missing(cell)]
        decimal = self._decimal_mark(index, distinct)
        if decimal == ",":
            self.note(f"'{heading.text}' has decimal commas")
        suffixes: dict[str, str] = {}
        for cell in distinct:
            found = parse_number(cell, decimal)
            if found is None or not math.isfinite(found[0]) or (found[1] and unit_of(found[1]) is None):
                raise refuse(cell, "is no number", f"mend it or, if it marks a gap, {how_to_set('missing', cell)}")
            by_text[cell] = found[0]
            suffixes.setdefault(found[1], cell)
        units = {suffix: unit_of(suffix) if suffix else heading.unit for suffix in suffixes}
        stated = None if heading.inferred else heading.unit
        if len({unit and unit[1:] for unit in [*units.values(), *([stated] if stated else [])]}) > 1:
            odd = next(cell for suffix, cell in reversed(suffixes.items()) if suffix)
            raise refuse(odd, "is not in the unit of the rest", "use one unit in a column")
        values = np.fromiter(map(by_text.__getitem__, cells), float, len(cells))
        codes = [found[0] for code in self.options.missing if (found := parse_number(code, ".")) and not found[1]]
        values[np.isin(values, codes)] = math.nan
        if code := gap_code(values):
            self.warn(
                f"'{heading.text}' holds {code:.12g}; if that marks a gap, {how_to_set('missing', f'{code:.12g}')}"
            )
        return self._in_units_of_rows(index, values, next(iter(units.values()), heading.unit))

    @functools.cached_property
    def _columns_of_units(self) -> list[tuple[int, re.Match[str]]]:
        return [(n, match) for n, name in enumerate(self.columns) if (match := _UNITS.fullmatch(name))]

    def column_of_units(self, index: int) -> int | None:
        """In a long table: `unit` for the column of values, or `flow_unit` for `flow`."""
        for n, match in self._columns_of_units:
            if n != index:
                names, name = self.columns, match[0]
                unnamed = not match[1] or not any(other.startswith(match[1]) for other in names if other != name)
                beside = n == index + 1 and not any(map(_VALUES.fullmatch, names))
                of_values = _VALUES.fullmatch(names[index]) and (unnamed or names[index].startswith(match[1]))
                if match[1] == names[index] or of_values or (beside and not match[1]):
                    return n
        return None

    def _in_units_of_rows(self, index: int, values: Array, own: Unit | None) -> tuple[Array, Unit | None]:
        if (column := self.column_of_units(index)) is None:
            return values, own
        cells, heading = np.array(self.cells[column], object), self.headings[index]
        found = {cell: unit_of(cell) for cell in dict.fromkeys(cells[~np.isnan(values)]) if not is_missing(cell)}
        if not any(found.values()):
            return values, own
        first = own if own and not heading.inferred else next(filter(None, found.values()))
        for cell, unit in found.items():
            if unit is None or unit.dimension != first.dimension:
                fix = self.how_to_pick(self.columns[column], next(iter(found)))
                raise self.refusal(column)(
                    cell, f"is another kind of unit than {first.name}, so these are several variables", fix
                )
            if not same(unit, first):
                values = np.where(
                    cells == cell, (values * unit.scale + unit.offset - first.offset) / first.scale, values
                )
        self.note(f"took the unit of '{heading.text}' from '{self.headings[column].text}'")
        self.headings = [
            *self.headings[:index],
            heading._replace(inferred=False, terse=own is None),
            *self.headings[index + 1 :],
        ]
        return values, first

    def how_to_pick(self, column: str, value: str) -> str:
        return (
            f'keep one: write where {column} = "{value}" in the data statement\'s braces, or --where "{column}={value}"'
        )
