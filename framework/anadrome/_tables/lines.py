"""What a row of a file looks like, before any table has been found in it."""

from __future__ import annotations

import re

from anadrome._tables.numbers import is_error, is_missing

MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"[-+−–(<>]?[.,]?\d(?!\d*_\d+_|\d*_\d{{5}}$|\d{{3}}[:_][A-Za-z])|{MONTH}\.?[ -]\d|(?:true|false|\[[\d,.]+\])$",
    re.IGNORECASE,
)


def filled(row: list[str]) -> list[str]:
    return [text for cell in row if (text := cell.strip())]


def names_in(row: list[str]) -> list[str]:
    return [cell.lower() for cell in filled(row)]


def is_value(cell: str) -> bool:
    """Whether it starts as a number or a date does."""
    return bool(_VALUE.match(cell))


def has_values(row: list[str]) -> bool:
    return any(map(is_value, filled(row)))


def is_comment(row: list[str]) -> bool:
    first = row[0] if row else ""
    return first.startswith("#") and first != "#" * (len(row) > 1) and not (is_missing(first) or is_error(first))


def width_of(row: list[str]) -> int:
    return next((len(row) - n for n, cell in enumerate(reversed(row)) if cell.strip()), 0)
