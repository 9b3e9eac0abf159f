"""Which of a file's rows names its columns, and what the rows beside that one add."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from anadrome._core.errors import InputError, Place
from anadrome._tables.grid import Grid
from anadrome._tables.headers import Heading, is_unit, parse_heading, unit_of, year_heading
from anadrome._tables.lines import MONTH, filled, has_values, is_comment, is_value, names_in, width_of
from anadrome._tables.numbers import is_error, is_missing
from anadrome._tables.options import how_to_set
from anadrome._tables.writing import unguarded

_SAMPLE_ROWS = 500
# Such as 7DADM or "10 yr avg", but not "10 days" or "5 May".
_NAME_WITH_A_NUMBER = re.compile(
    rf"\d+(?:[ -]?(?!{MONTH}\b)[a-z]+[ -][a-z][a-z -]+|(?!{MONTH})(?-i:[A-Z]{{4,}}))", re.IGNORECASE
)
_TIMES = ("year", "day", "hour", "yr")


def _are_years(cells: list[str], under_names: bool) -> bool:
    """Right under other names, numbers such as 2000 and 2005 are more likely a row of data."""
    years = [year_heading(cell)[0] for cell in cells]
    steps = [abs(later - earlier) for earlier, later in itertools.pairwise(years)]
    if not (all(years) and steps and len(set(cells)) == len(cells)):
        return False
    return not under_names or not cells[0].isdecimal() or (len(steps) > 1 and max(steps) == 1)


def _is_heading(row: list[str], width: int, labels: set[str], under_names: bool = False) -> bool:
    """`labels` are the numbers that start rows. They may name the columns too, as in a table of shares."""
    cells = filled(row)
    if len(cells) < max(min(2, width - 1), width / 2, 1) or width_of(row) < width or any(map(is_missing, cells)):
        return False
    if under_names and (any(map(is_error, cells)) or (len(cells) > 2 and len(set(cells[1:])) == 1)):
        return False
    numbers = [cell for cell in cells if is_value(cell) and not _NAME_WITH_A_NUMBER.fullmatch(cell)]
    if not numbers:
        return True
    return not is_value(row[0].strip()) and (sorted(numbers) == sorted(labels) or _are_years(numbers, under_names))


def units_in(rows: list[list[str]], n: int) -> dict[int, str]:
    """By column, if this is a row of units. A doubtful one counts only above a number."""
    cells, beneath = [cell.strip("()[] ") for cell in rows[n]], rows[n + 1 : n + 20]
    if any(is_value(cell) and not is_unit(cell) for cell in cells):
        return {}
    numeric = {column for row in beneath for column, cell in enumerate(row) if is_value(cell.strip())}
    found = {c: cell for c, cell in enumerate(cells) if is_unit(cell) or (c in numeric and unit_of(cell))}
    # Among names, `year` is one more.
    among_names = all(cells) and len(found) < len(cells) and all(cell.lower() in _TIMES for cell in found.values())
    return {} if among_names else found


def _is_a_row_of_data(rows: list[list[str]], n: int) -> bool:
    """Under brief names, one that has a blank where they have none, a cell of the rows below, or a spoilt number."""
    names, row, below = rows[n - 1], [cell.strip() for cell in rows[n]], rows[n + 1 : n + 20]
    if not are_brief(filled(names)) or len(filled(names)) < width_of(row) or has_values(names):
        return False
    columns = [[one[column].strip() for one in below if column < len(one)] for column in range(width_of(row))]
    spoilt = re.compile(r"-?inf(inity)?|.* [\d.,]+|unknown|unk", re.IGNORECASE)
    return any(
        not cell or cell in others or (has_values(others) and spoilt.fullmatch(cell))
        for cell, others in zip(row, columns, strict=False)
    ) and not any(is_value(cell) for cell in columns[0])


def _find_header(rows: list[list[str]]) -> int | None:
    """The row of names that has the longest run of data beneath it."""
    sample = [(n, row) for n, row in enumerate(rows[:_SAMPLE_ROWS]) if filled(row)]
    plain = [(n, row) for n, row in sample if not is_comment(row)]
    widths = Counter(width_of(row) for _, row in plain if has_values(row))
    several = Counter({width: count for width, count in widths.items() if width > 1})
    usual = (several or widths or Counter(width_of(row) for _, row in plain)).most_common(1)
    square = rows[: 2 * max(widths, default=0) + _SAMPLE_ROWS]
    labels = {row[0].strip() for row in square if len(row) > 1 and is_value(row[0].strip())}
    # Then without regard to width: the rows may be wider than their header by mistake.
    for candidates, width in [(plain, usual[0][0]), (sample, usual[0][0]), (plain, 1)] if usual else []:
        beneath: dict[int, int] = {}
        current = None
        for n, row in candidates:
            if current is not None and (row == rows[current] or (not beneath[current] and units_in(rows, n))):
                continue
            under_names = current is not None and bool(filled(rows[n - 1]))
            if _is_heading(row, width, labels, under_names) and not (current == n - 1 and _is_a_row_of_data(rows, n)):
                current, beneath[n] = n, 0
            elif current is not None and not is_comment(row):
                beneath[current] += has_values(row)
        if beneath:
            # Files that were joined have a header each, and the table starts at the first.
            names = set(names_in(rows[max(beneath, key=lambda n: beneath[n])]))
            return next(
                n
                for n in beneath
                if (beneath[n] or not any(beneath.values())) and 2 * len(names & set(names_in(rows[n]))) >= len(names)
            )
    return None


def header_row(grid: Grid, name: str, line: int | None) -> int:
    """Its position among the rows. `line` is where the user says that it is."""
    if not any(map(filled, grid.rows)):
        raise InputError("this file is empty", "give a table with a header and rows", Place(name))
    top = next((n for n, own in enumerate(grid.lines) if own == line), None) if line else _find_header(grid.rows)
    if top is None or not filled(grid.rows[top]):
        fix = f"add a line of column names, or {how_to_set('header', '1')}"
        raise InputError("no line of column names was found", fix, Place(name, line or 0))
    return top


def _words(cells: list[str]) -> float:
    return sum(len(cell.split()) for cell in cells) / len(cells)


def names_above(grid: Grid, top: int) -> list[str]:
    """The row right above the header, if that could be a header too."""
    above = filled(grid.rows[top - 1]) if top and not is_comment(grid.rows[top - 1]) else []
    return above if len(above) == width_of(grid.rows[top]) > 1 and not any(map(is_value, above)) else []


def are_brief(cells: list[str]) -> bool:
    return bool(cells) and _words(cells) <= 1.5


def headings_of(grid: Grid, top: int, units: dict[int, str]) -> list[Heading]:
    """Where names and descriptions stand one above the other, a column answers to both."""
    texts = [unguarded(" ".join(cell.split())) for cell in grid.rows[top][: width_of(grid.rows[top])]]
    texts[0] = texts[0].lstrip("# ") or texts[0]
    above = names_above(grid, top)
    headings = []
    for column, text in enumerate(texts):
        heading = parse_heading(f"{text} ({units[column]})" if column in units else text)
        terse = column in units and parse_heading(text).unit is None and not is_unit(units[column])
        # Between spaces, a heading of two words may be known by its first.
        aliases = (*above[column : column + 1], *(text.split()[:1] if grid.delimiter == "space" else ()))
        heading = heading._replace(terse=heading.terse or terse, aliases=aliases)
        if are_brief(above) and _words(texts) >= 3:
            heading = heading._replace(name=parse_heading(above[column]).name)
        headings.append(heading)
    return headings
