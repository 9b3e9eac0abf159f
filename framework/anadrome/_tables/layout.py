"""Where the table lies among a file's rows: under titles and comments, and above footers."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place
from anadrome._tables.grid import Grid
from anadrome._tables.headers import is_unit, parse_heading, unit_of, year_heading
from anadrome._tables.numbers import is_missing
from anadrome._tables.options import ReadOptions, how_to_set
from anadrome._tables.workbook import cell_text

_SAMPLE_ROWS = 500
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"[-+−–(<>]?[.,]?\d(?!\d*_\d+_|\d*_\d{{5}}$|\d{{3}}[:_][A-Za-z])|{_MONTH}\.?[ -]\d|(?:true|false)$", re.IGNORECASE
)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|mean|average|min(?:imum)?|max(?:imum)?)\s*:?", re.IGNORECASE)
# Such as 7DADM or "10 yr avg", but not "10 days" or "5 May".
_NAME_WITH_A_NUMBER = re.compile(
    rf"\d+(?:[ -]?(?!{_MONTH}\b)[a-z]+[ -][a-z][a-z -]+|(?!{_MONTH})(?-i:[A-Z]{{4,}}))", re.IGNORECASE
)
_FLOAT = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_RDB_WIDTH = re.compile(r"\d+[sdn]")


class Layout(NamedTuple):
    headers: list[str]
    columns: list[list[str]]
    lines: Array
    notes: list[str]
    warnings: list[str]
    # The headers whose units are terse, and those of columns of fractions that are shown as percentages.
    terse: frozenset[str] = frozenset()
    fractions: frozenset[str] = frozenset()


def _filled(row: list[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip())]


def _names(row: list[str]) -> list[str]:
    return [cell.lower() for cell in _filled(row)]


def _is_value(cell: str) -> bool:
    return bool(_VALUE.match(cell))


def _is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].startswith("#") and row[0] != "#" * (len(row) > 1) and not is_missing(row[0])


def _width(row: list[str]) -> int:
    return next((len(row) - n for n, cell in enumerate(reversed(row)) if cell.strip()), 0)


def _is_heading(row: list[str], width: int) -> bool:
    cells = _filled(row)
    if len(cells) < max(min(2, width - 1), width / 2, 1) or _width(row) < width:
        return False
    if len(cells) > 2 and all(year_heading(cell)[0] for cell in cells[1:]) and len(set(cells[1:])) == len(cells) - 1:
        return not _is_value(cells[0])
    return not any(_is_value(cell) and not _NAME_WITH_A_NUMBER.fullmatch(cell) for cell in cells) and not any(
        map(is_missing, cells)
    )


def _units_in(rows: list[list[str]], n: int) -> dict[int, str]:
    """By column, if this is a row of units. A doubtful one counts only above a number."""
    cells, beneath = [cell.strip("()[] ") for cell in rows[n]], rows[n + 1 : n + 20]
    if any(_is_value(cell) and not is_unit(cell) for cell in cells):
        return {}
    numeric = {column for row in beneath for column, cell in enumerate(row) if _is_value(cell.strip())}
    return {c: cell for c, cell in enumerate(cells) if is_unit(cell) or (c in numeric and unit_of(cell))}


def _find_header(rows: list[list[str]]) -> int | None:
    """The row of names that has the longest run of data beneath it."""
    sample = [(n, row) for n, row in enumerate(rows[:_SAMPLE_ROWS]) if _filled(row)]
    plain = [(n, row) for n, row in sample if not _is_comment(row)]
    widths = Counter(_width(row) for _, row in plain if any(map(_is_value, _filled(row))))
    several = Counter({width: count for width, count in widths.items() if width > 1})
    usual = (several or widths or Counter(_width(row) for _, row in plain)).most_common(1)
    # Then without regard to width: the rows may be wider than their header by mistake.
    for candidates, width in [(plain, usual[0][0]), (sample, usual[0][0]), (plain, 1)] if usual else []:
        beneath: dict[int, int] = {}
        current = None
        for n, row in candidates:
            if current is not None and (row == rows[current] or (not beneath[current] and _units_in(rows, n))):
                continue
            if _is_heading(row, width):
                current, beneath[n] = n, 0
            elif current is not None and not _is_comment(row):
                beneath[current] += any(map(_is_value, _filled(row)))
        if beneath:
            # Files that were joined have a header each, and the table starts at the first.
            names = set(_names(rows[max(beneath, key=lambda n: beneath[n])]))
            return next(
                n
                for n in beneath
                if (beneath[n] or not any(beneath.values())) and 2 * len(names & set(_names(rows[n]))) >= len(names)
            )
    return None


def _footer_start(rows: list[list[str]], first: int, width: int) -> int:
    leading = [row[0].strip() for row in rows[first : first + 20] if _filled(row) and not _is_comment(row)]
    starts_with_value = sum(map(_is_value, leading[:3])) > len(leading[:3]) / 2
    end = len(rows)
    while end > first:
        row = rows[end - 1]
        cells = _filled(row)
        if cells and not _is_comment(row) and not _TOTAL.fullmatch(cells[0]):
            prose = not _is_value(cells[0]) or bool(re.match(r"\d+ [a-z]{4,}", cells[0]) and len(cells) == 1)
            lone = len(cells) == 1 < width or (len(row) != width and not any(map(_is_value, cells)))
            # A row with numbers beside its text is data, unless it reads like "Source: survey, 2020".
            remark = starts_with_value and row[0].strip() and (":" in cells[0] or not any(map(_is_value, cells)))
            if not prose or is_missing(cells[0]) or not (lone or remark):
                break
        end -= 1
    return end


def _span(lines: list[int]) -> str:
    if len(lines) > 3:
        return f"{len(lines):,} lines from line {lines[0]}"
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines))}"


def _header_row(grid: Grid, name: str, options: ReadOptions) -> int:
    if not any(map(_filled, grid.rows)):
        raise InputError("this file is empty", "give a table with a header and rows", Place(name))
    stated = (n for n, line in enumerate(grid.lines) if line == options.header)
    top = next(stated, None) if options.header else _find_header(grid.rows)
    if top is None or not _filled(grid.rows[top]):
        fix = f"add a line of column names, or {how_to_set('header', '1')}"
        raise InputError("no line of column names was found", fix, Place(name, options.header or 0))
    return top


def _skip_preamble(grid: Grid, top: int, width: int, notes: list[str], warnings: list[str]) -> None:
    if above := [grid.lines[n] for n in range(top) if _filled(grid.rows[n])]:
        notes.append(f"skipped above the header: {_span(above)}")
    full = [_filled(row) for row in grid.rows[:top] if _width(row) >= width > 1 and not _is_comment(row)]
    if any(all(map(_is_value, cells)) for cells in full) or sum(any(map(_is_value, cells)) for cells in full) > 1:
        warnings.append(f"numbers above the header on line {grid.lines[top]} were skipped")


def _under_the_header(grid: Grid, row: int, notes: list[str]) -> dict[int, str] | None:
    """The units in this row, by column; or None if it is a row of data."""
    if row >= len(grid.rows) or not (cells := _filled(grid.rows[row])):
        return None
    if len(cells) > 1 and all(map(_RDB_WIDTH.fullmatch, cells)) and cells[0].endswith("s"):
        notes.append(f"skipped the column widths on line {grid.lines[row]}")
        return {}
    beneath = (cell for following in grid.rows[row + 1 : row + 2] for cell in following)
    if (units := _units_in(grid.rows, row)) and any(map(_is_value, beneath)):
        notes.append(f"took units from line {grid.lines[row]}")
        return units
    return None


def _with_units(headers: list[str], units: dict[int, str]) -> tuple[list[str], frozenset[str]]:
    """The headers; and those of them whose units are terse."""
    full = [header + f" ({units[column]})" if column in units else header for column, header in enumerate(headers)]
    unstated = (column for column in units if column < len(headers) and parse_heading(headers[column]).unit is None)
    return full, frozenset(full[column] for column in unstated if not is_unit(units[column]))


def _skip_footer(grid: Grid, first: int, width: int, notes: list[str], warnings: list[str]) -> int:
    """Returns where it starts."""
    rows, end = grid.rows, _footer_start(grid.rows, first, width)
    if footer := [n for n in range(end, len(rows)) if _filled(rows[n])]:
        note = f"skipped as a footer: {_span([grid.lines[n] for n in footer])}"
        looks_like_data = any(len(rows[n]) == width and any(map(_is_value, rows[n][1:])) for n in footer)
        (warnings if looks_like_data else notes).append(note)
    return end


def lay_out(grid: Grid, name: str, options: ReadOptions) -> Layout:
    rows, lines, top = grid.rows, grid.lines, _header_row(grid, name, options)
    headers = [cell.strip() for cell in rows[top][: _width(rows[top])]]
    headers[0] = headers[0].lstrip("# ") or headers[0]
    width, notes, warnings = len(headers), list[str](), list[str]()
    limits.enforce(width, limits.TABLE_COLUMNS, "columns", "keep those you need", Place(name, lines[top]))
    _skip_preamble(grid, top, width, notes, warnings)
    units = _under_the_header(grid, top + 1, notes)
    first, (headers, terse) = top + 1 + (units is not None), _with_units(headers, units or {})
    end = _skip_footer(grid, first, width, notes, warnings)
    if not (kept := _body(grid, range(first, end), rows[top], width, name, notes, warnings)):
        raise InputError("this table has a header and no rows", "add its rows", Place(name, lines[top]))
    limits.enforce(len(kept) * width, limits.TABLE_CELLS, "cells", "keep those you need", Place(name))
    body = [rows[n] for n in kept]
    columns = [[row[column].strip() for row in body] for column in range(width)]
    return _with_percents(Layout(headers, columns, np.asarray(lines)[kept], notes, warnings, terse), grid)


def _with_percents(layout: Layout, grid: Grid) -> Layout:
    """Under a heading that says %, a cell that is shown as 2 % is 2, and not the 0.02 that is stored."""
    fractions, lines = set(), layout.lines.tolist() if grid.percents else []
    for column, shown in grid.percents.items():
        cells = layout.columns[column] if column < len(layout.headers) else []
        rows = [row for row, cell in enumerate(cells) if lines[row] in shown and _FLOAT.fullmatch(cell)]
        if rows and (unit := parse_heading(layout.headers[column]).unit) and unit.scale == 0.01:
            for row in rows:
                cells[row] = cell_text(float(f"{100 * float(cells[row]):.14g}"))
        elif rows:
            fractions.add(layout.headers[column])
    return layout._replace(fractions=frozenset(fractions))


def _body(
    grid: Grid, positions: range, header: list[str], width: int, name: str, notes: list[str], warnings: list[str]
) -> list[int]:
    """The positions of the rows of data. Short ones are padded in place."""
    kept, first_name = [], header[0].lower()
    odd: dict[str, list[int]] = {"comments": [], "repeated headers": [], "short": []}
    for n in positions:
        row = grid.rows[n]
        if len(row) == width and row[0][:1] not in "# " and row[0].lower() != first_name:
            kept.append(n)
        elif _is_comment(row):
            odd["comments"].append(grid.lines[n])
        elif _names(row) == _names(header):
            odd["repeated headers"].append(grid.lines[n])
        elif _filled(row):
            if _width(row) > width:
                fix = f"quote a cell that holds '{grid.delimiter}', or name the extra column"
                message = f"this row has {_width(row)} cells, but the header has {width}"
                raise InputError(message, fix, Place(name, grid.lines[n], text=" | ".join(row)))
            if len(row) < width:
                odd["short"].append(grid.lines[n])
                limits.enforce(len(kept) * width, limits.TABLE_CELLS, "cells", "mend the header", Place(name))
                row += [""] * (width - len(row))
            kept.append(n)
    if short := odd.pop("short"):
        warnings.append(f"fewer cells than the header, the last ones taken as blank: {_span(short)}")
    for kind, lines in odd.items():
        (warnings if kind == "comments" else notes).extend([f"skipped {kind}: {_span(lines)}"] if lines else [])
    return kept
