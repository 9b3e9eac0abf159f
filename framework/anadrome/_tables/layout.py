"""Where the table lies among a file's rows: under titles and comments, and above footers."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place
from anadrome._tables.account import Account, spans
from anadrome._tables.grid import Grid
from anadrome._tables.header_row import are_brief, header_row, headings_of, names_above, units_in
from anadrome._tables.headers import Heading, multiplier_in
from anadrome._tables.lines import MONTH, filled, has_values, is_comment, is_value, names_in, width_of
from anadrome._tables.numbers import is_error, is_missing
from anadrome._tables.options import how_to_set
from anadrome._tables.workbook import cell_text

_FLOAT = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_RDB_WIDTH = re.compile(r"\d+[sdn]")
_REMARK = re.compile(
    r"^[*†]|[:=;©@]|\w{4}\.$|\b(?:notes?|sources?|data|end|updated?|revised|provisional|preliminary|draft|compiled"
    r"|prepared|generated|values?|estimates?|counts?|records?|rows?|see|are|is|were)\b",
    re.IGNORECASE,
)
_NO_PLAIN_NAME = re.compile(r"\b(?:19|20)\d\d\b|(?:\S+ ){5}")


class Layout(NamedTuple):
    headings: list[Heading]
    columns: list[list[str]]
    lines: Array


def _doubts_the_header(grid: Grid, top: int, first: int) -> bool:
    """Whether rows of data, or other names, stand above it."""
    width = width_of(grid.rows[top])
    full = [n for n in range(top) if width_of(grid.rows[n]) >= width > 1 and not is_comment(grid.rows[n])]
    kinds = {n: [is_value(cell) for cell in filled(grid.rows[n])] for n in (*full, first) if n < len(grid.rows)}
    numbered = [n for n in full if any(kinds[n])]
    like_data = any(all(kinds[n]) or (n == top - 1 and kinds[n] == kinds.get(first)) for n in numbered)
    return like_data or len(numbered) > 1 or are_brief(names_above(grid, top))


def _skip_preamble(grid: Grid, top: int, doubtful: bool, headings: list[Heading], account: Account) -> None:
    above, line = [n for n in range(top) if filled(grid.rows[n])], grid.lines[top]
    lines = [*[str(grid.lines[n]) for n in above if not has_values(grid.rows[n])][-1:], str(line)]
    fix = f"line {line} was taken for it; to say which it is, {how_to_set('header', *lines)}" * doubtful
    account.skip([grid.lines[n] for n in above], "above the header", doubtful, fix)
    if all(heading.factor == 1 for heading in headings):
        for n in (n for n in above if any(multiplier_in(cell)[0] != 1 for cell in grid.rows[n])):
            account.warn(
                f"line {grid.lines[n]} speaks of a multiplier, which was not applied; if it holds for a column, "
                "put it in that column's heading, as in 'Spawners (thousands)'"
            )


def _under_the_header(grid: Grid, row: int, account: Account) -> dict[int, str] | None:
    """The units in this row, by column; or None if it is a row of data."""
    if row >= len(grid.rows) or not (cells := filled(grid.rows[row])):
        return None
    if len(cells) > 1 and all(map(_RDB_WIDTH.fullmatch, cells)) and cells[0].endswith("s"):
        account.skip([grid.lines[row]], "the column widths")
        return {}
    if (units := units_in(grid.rows, row)) and any(map(has_values, grid.rows[row + 1 : row + 2])):
        account.note(f"took units from line {grid.lines[row]}")
        return units
    return None


def _starts_with_a_value(row: list[str]) -> bool:
    """As a year or a date does, and 15 Mile Creek does not."""
    first = row[0].strip()
    return is_value(first) and not re.search(rf"\b(?!{MONTH}\b)[a-z]{{4}}", first, re.IGNORECASE)


def _is_remark(row: list[str], width: int, starts_with_value: bool) -> bool:
    cells = filled(row)
    if not cells or is_comment(row):
        return True
    prose = not is_value(cells[0]) or bool(re.match(r"\d+ [a-z]{4,}", cells[0]) and len(cells) == 1)
    lone = len(cells) == 1 < width or (len(row) != width and not has_values(row))
    # A row with numbers beside its text is data, unless it reads like "Source: survey, 2020".
    remark = starts_with_value and bool(row[0].strip()) and (":" in cells[0] or not has_values(row))
    return prose and not (is_missing(cells[0]) or is_error(cells[0])) and (lone or remark)


def _skip_footer(grid: Grid, first: int, width: int, account: Account) -> int:
    """Returns where it starts. Where rows start with names, one with nothing but its name is still a row."""
    rows, end = grid.rows, len(grid.rows)
    leading = [row for row in rows[first : first + 20] if filled(row) and not is_comment(row)]
    by_value = sum(map(_starts_with_a_value, leading[:3])) > len(leading[:3]) / 2

    def is_named(row: list[str]) -> bool:
        return not by_value and not is_comment(row) and bool(filled(row)) and not _REMARK.search(filled(row)[0])

    while end > first and _is_remark(rows[end - 1], width, by_value):
        end -= 1
    while (
        end < len(rows)
        and len(rows[end]) >= width
        and is_named(rows[end])
        and not _NO_PLAIN_NAME.search(filled(rows[end])[0])
    ):
        end += 1
    footer = [n for n in range(end, len(rows)) if filled(rows[n])]
    doubtful = [n for n in footer if is_named(rows[n]) or (len(rows[n]) >= width and has_values(rows[n][1:]))]
    account.skip([grid.lines[n] for n in footer if n not in doubtful], "as a footer")
    account.skip([grid.lines[n] for n in doubtful], "as a footer", could_be_data=True)
    return end


def _body(grid: Grid, positions: range, header: list[str], width: int, account: Account) -> list[int]:
    """The positions of the rows of data. Short ones are padded in place."""
    kept, first_name = [], header[0].lower()
    comments, headers, short = list[int](), list[int](), list[int]()
    for n in positions:
        row = grid.rows[n]
        if len(row) == width and row[0][:1] not in "# " and row[0].lower() != first_name:
            kept.append(n)
        elif is_comment(row):
            comments.append(grid.lines[n])
        elif names_in(row) == names_in(header):
            headers.append(grid.lines[n])
        elif filled(row):
            if width_of(row) > width:
                fix = (
                    f"quote a cell that holds '{grid.delimiter}', or " * bool(grid.delimiter) + "name the extra column"
                )
                message = f"this row has {width_of(row)} cells, but the header has {width}"
                raise InputError(message, fix, Place(account.name, grid.lines[n], text=" | ".join(row)))
            if len(row) < width:
                short.append(grid.lines[n])
                limits.enforce(len(kept) * width, limits.TABLE_CELLS, "cells", "mend the header", Place(account.name))
                row += [""] * (width - len(row))
            kept.append(n)
    if short:
        account.warn(f"fewer cells than the header, the last ones taken as blank: {spans(short)}")
    account.skip(comments, "comments", could_be_data=True)
    account.skip(headers, "repeated headers")
    return kept


def _with_percents(heading: Heading, cells: list[str], lines: Array, shown: set[int]) -> Heading:
    """Under a heading that says %, a cell that is shown as 2 % is 2, and not the 0.02 that is stored."""
    rows = [row for row, line in enumerate(lines.tolist()) if line in shown and _FLOAT.fullmatch(cells[row])]
    if not (heading.unit and heading.unit.scale == 0.01):
        return heading._replace(fractions=bool(rows))
    for row in rows:
        cells[row] = cell_text(float(f"{100 * float(cells[row]):.14g}"))
    return heading


def lay_out(grid: Grid, header: int | None, account: Account) -> Layout:
    name, rows, top = account.name, grid.rows, header_row(grid, account.name, header)
    width, place = width_of(rows[top]), Place(name, grid.lines[top])
    limits.enforce(width, limits.TABLE_COLUMNS, "columns", "keep those you need", place)
    account.note(f"the header is line {place.line}")
    units = _under_the_header(grid, top + 1, account)
    first, headings = top + 1 + (units is not None), headings_of(grid, top, units or {})
    _skip_preamble(grid, top, not header and _doubts_the_header(grid, top, first), headings, account)
    if not (kept := _body(grid, range(first, _skip_footer(grid, first, width, account)), rows[top], width, account)):
        raise InputError("this table has a header and no rows", "add its rows", place)
    limits.enforce(len(kept) * width, limits.TABLE_CELLS, "cells", "keep those you need", Place(name))
    body, lines = [rows[n] for n in kept], np.asarray(grid.lines)[kept]
    columns = [[row[column].strip() for row in body] for column in range(width)]
    for column in (column for column in grid.percents if column < width):
        headings[column] = _with_percents(headings[column], columns[column], lines, grid.percents[column])
    present = [n for n in range(width) if headings[n].text or any(columns[n])]
    return Layout([headings[n] for n in present], [columns[n] for n in present], lines)
