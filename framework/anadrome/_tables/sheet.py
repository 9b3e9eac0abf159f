"""A user's table with its columns as numbers, in their units, or as dates."""

from __future__ import annotations

import functools
import itertools
import math
import re

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place
from anadrome._core.units import Unit, same
from anadrome._tables.calendar import Dates, parse_dates
from anadrome._tables.cells import SAMPLE_ROWS, Cells
from anadrome._tables.headers import parse_heading, unit_of
from anadrome._tables.numbers import AMBIGUOUS, TRUTHS, decimal_marks, gap_code, is_missing, parse_number, unmarked
from anadrome._tables.options import how_to_set

_UNITS = re.compile(r"(?:(\w+?)_?)??(?:units?(?:_of_measure(?:ment)?|_code)?|uom|measureunitcode)")
_VALUES = re.compile(r"(?:\w+_)?(?:value|result|reading|measurement|resultmeasurevalue)s?")
_YEARS = re.compile(r"y(ea)?r|^(by|wy|season|brood)$")
FROM_A_FRAME = ".dataframe.csv"


@attrs.define
class Sheet(Cells):
    """All that is known of a table that has been read. `Table` is the part that is public, and describes it."""

    _numbers: dict[int, tuple[Array, Unit | None]] = attrs.field(factory=dict, init=False)
    _date_orders: set[str] = attrs.field(factory=set, init=False)

    def dates(self, column: str) -> Array:
        found = self.parsed_dates(self.find(column), self.options.date_order)
        if not found.has_years or found.months:
            lacking = "day" if found.months else "year"
            raise InputError(f"the dates in '{column}' have no {lacking}", "add it", self.place(0))
        return found.days

    def parsed_dates(self, index: int, order: str | None, full_months: bool = False) -> Dates:
        cells = self.cells[index]
        if self.options.missing:
            cells = ["" if cell in self.options.missing else cell for cell in cells]
        found = parse_dates(cells, order, self.refusal(index), self._date_orders, full_months)
        if found.reading:
            self.account.note(f"dates in '{self.headings[index].text}' {found.reading}")
        return found

    def numbers(self, column: str, unit: str | None = None) -> Array:
        values, stated = self._measured(column)
        unit = self.unit(column) if unit is None else unit
        if unit is None or stated is None or unit == stated.name:
            return values
        wanted = units.parse(unit)
        if wanted.dimension != stated.dimension:
            message = f"the column '{column}' is in {stated.name}, which is no measure of {unit or 'a plain number'}"
            raise InputError(message, "choose another column", Place(self.name))
        return np.asarray((values * stated.scale + stated.offset - wanted.offset) / wanted.scale)

    def unit(self, column: str) -> str | None:
        stated, asked = self._measured(column)[1], parse_heading(column).unit
        stated = asked if stated and asked and asked.dimension == stated.dimension else stated
        return stated.name if stated else None

    def asked_unit(self, column: str) -> Unit | None:
        """That of its `column` line, or else that in the name by which it is asked for."""
        return (column in self.options.column and self.options.column[column].unit) or parse_heading(column).unit

    def in_base_units(self, column: str, bare: bool = False) -> tuple[Array, Unit]:
        """And the unit that the file has it in. With `bare`, the numbers as they are written."""
        values, own = (self._parsed(self.find(column))[0], None) if bare else self._measured(column)
        unit = own or parse_heading(column).unit or units.PLAIN
        unit = units.PLAIN if self.heading(column).fractions and unit.dimension == units.NONE else unit
        return values * unit.scale + unit.offset, unit

    def _measured(self, column: str) -> tuple[Array, Unit | None]:
        """A unit that the user states is taken at its word, with or without a multiplier."""
        (values, own), heading = self._parsed(self.find(column)), self.heading(column)
        _, stated, factor = self.options.column.get(column, ("", None, None))
        whole = bool(own and stated and same(stated, own._replace(scale=own.scale * heading.factor)))
        if stated and own and not heading.inferred and not (whole or same(stated, own)):
            message = f"'{heading.text}' is in {own.name}, but the scenario says {stated.name}"
            raise InputError(message, f"write `in {own.name}`: it is converted where it is used", Place(self.name))
        as_it_is = bool(stated or (not own and {heading.factor, column} & self.scaled_by_hand))
        if heading.factor != 1 and factor is None and not whole and (stated or not own):
            unit = (stated or own or units.PLAIN).name
            lines = [f"column {heading.name or column} in {one:.0f} {unit}".strip() for one in (heading.factor, 1)]
            self.account.warn(
                f"'{heading.text}' was {'not ' * as_it_is}multiplied by {heading.factor:,.0f}; to multiply it, "
                f"write `{lines[0]}`, and to take it as it is, `{lines[1]}` (in the table's braces, or in --read)"
            )
        if stated and heading.fractions and stated.dimension == units.NONE:
            stated = units.PLAIN
        return values * (factor or (1 if as_it_is else heading.factor)), stated or own

    def _decimal_mark(self, index: int, distinct: list[str]) -> str:
        if self.options.decimal:
            return self.options.decimal
        refuse, fix = self.refusal(index), how_to_set("decimal", ",", ".")
        marked = [cell for cell in distinct if "," in cell]
        evidence = decimal_marks(distinct if marked else itertools.islice(distinct, SAMPLE_ROWS))
        if len(evidence) > 1:
            raise refuse(evidence[","], f"has a decimal comma, but '{evidence['.']}' has a point", "use one mark")
        doubtful = None if evidence else next(filter(AMBIGUOUS.fullmatch, marked or distinct), None)
        if doubtful is None:
            return next(iter(evidence), "," if marked else ".")
        evidence = decimal_marks(cell for column in self.cells for cell in column[:SAMPLE_ROWS])
        if not marked and self.delimiter in (",", None) and (self.delimiter or "," not in evidence):
            if "," in evidence or not self.delimiter:
                self.account.warn(f"the point in '{doubtful}' was read as a decimal point; if it is not, {fix}")
            return "."
        if len(evidence) == 1:
            return next(iter(evidence))
        if self.delimiter == "," and not evidence:
            self.account.warn(f"the comma in '{doubtful}' was read as a thousands separator; if it is not, {fix}")
        elif marked or evidence or self.delimiter == ";":
            raise refuse(doubtful, "may hold a decimal mark or a thousands separator", fix)
        return "."

    def _parsed(self, index: int) -> tuple[Array, Unit | None]:
        if index not in self._numbers:
            self._numbers[index] = self._in_units_of_rows(index, *self._parse_numbers(index))
        return self._numbers[index]

    def _without_marks(self, index: int, distinct: list[str]) -> dict[str, str]:
        heading = self.headings[index]
        if distinct and all(cell.lower() in TRUTHS for cell in distinct):
            return {cell: str(TRUTHS[cell.lower()])[0] for cell in distinct}
        years = bool(_YEARS.search(heading.name))
        bare = {cell: cell if cell[-1].isdigit() else unmarked(cell, years) for cell in distinct}
        if marked := next((cell for cell in distinct if bare[cell] != cell), None):
            self.account.note(f"marked values of '{heading.text}' were read as any other: '{marked}' as {bare[marked]}")
        return bare

    def _parse_numbers(self, index: int) -> tuple[Array, Unit | None]:
        cells, heading, refuse = self.cells[index], self.headings[index], self.refusal(index)
        by_text, gaps = dict.fromkeys(cells, math.nan), self.gaps_in(index)
        bare = self._without_marks(index, [cell for cell in by_text if cell not in gaps])
        decimal = self._decimal_mark(index, list(bare.values()))
        if decimal == ",":
            self.account.note(f"'{heading.text}' has decimal commas")
        suffixes: dict[str, str] = {}
        for cell, text in bare.items():
            found = parse_number(text, decimal)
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
            fix = how_to_set("missing", f"{code:.12g}")
            self.account.warn(f"'{heading.text}' holds {code:.12g}; if that marks a gap, {fix}")
        return values, next(iter(units.values()), heading.unit)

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
        self.account.note(f"took the unit of '{heading.text}' from '{self.headings[column].text}'")
        self.account.used.add(self.headings[column].text)
        self.headings = [
            *self.headings[:index],
            heading._replace(inferred=False, terse=own is None),
            *self.headings[index + 1 :],
        ]
        return values, first
