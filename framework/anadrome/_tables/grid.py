"""From a file's bytes to rows of cells, whether it is delimited text or a workbook."""

from __future__ import annotations

import contextlib
import csv
import gc
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from anadrome._core import limits
from anadrome._core.errors import InputError, Place
from anadrome._core.text import decode
from anadrome._tables.headers import unit_of
from anadrome._tables.lines import filled, has_values, is_comment
from anadrome._tables.numbers import parse_number
from anadrome._tables.options import ReadOptions
from anadrome._tables.workbook import TOO_BIG, read_sheet

_DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ","}
_SAMPLE_CHARACTERS = 200_000


class Grid(NamedTuple):
    rows: list[list[str]]
    lines: Sequence[int]
    # The delimiter's name, or None for a workbook.
    delimiter: str | None
    description: str
    percents: Mapping[int, set[int]] = {}
    warnings: Sequence[str] = ()


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Millions of new lists would trigger collections that free nothing and cost more than the reading."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read_grid(content: bytes, name: str, options: ReadOptions) -> Grid:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        title, rows, percents, warnings = read_sheet(content, name, options)
        grid = Grid(rows, range(1, len(rows) + 1), None, f"workbook, sheet '{title}'", percents, warnings)
        return _without_margin(grid)
    text, encoding = decode(content, name, options.encoding)
    delimiter = options.delimiter or _detect_delimiter(text)
    text = _single_spaced(text) if delimiter == "space" else text
    character = _DELIMITERS.get(delimiter, " ")
    cells = text.count(character) + 5 * text.count("\n")
    limits.enforce(cells, limits.TABLE_CELLS, "cells", TOO_BIG, Place(name))
    rows, lines = _split(text, character, name)
    # R's write.table gives its column of row names no heading.
    if delimiter == "space" and len(rows) > 1 and {len(row) for row in rows[1:9] if row} == {len(rows[0]) + 1}:
        numbered = all(row[0] == str(n) for n, row in enumerate(rows[1:9], 1) if row)
        rows[0][:0] = ["row"] if numbered else [""] * (not is_comment(rows[0]) and not has_values([rows[1][0]]))
    return _without_margin(Grid(rows, lines, delimiter, f"{encoding} text, split at '{delimiter}'"))


def _without_margin(grid: Grid) -> Grid:
    """A table may start in any column. A title or a footer to its left stays where it is."""

    def margin(row: list[str]) -> int:
        return next((n for n, cell in enumerate(row) if cell.strip()), len(row))

    least = 0
    for row in (row for row in grid.rows if len(filled(row)) > 1):
        if not (least := min(least or len(row), margin(row))):
            return grid
    least = least or min((margin(row) for row in grid.rows if filled(row)), default=0)
    rows = [row[least:] if margin(row) >= least else row[margin(row) :][: len(row) - least] for row in grid.rows]
    return grid._replace(rows=rows, percents={n - least: lines for n, lines in grid.percents.items() if n >= least})


def _detect_delimiter(text: str) -> str:
    if stated := re.match(r"sep=([,;|\t])\n", text):
        return stated[1].replace("\t", "tab")
    unquoted = re.sub(r'"[^"]*"', "x", text[:_SAMPLE_CHARACTERS])
    lines = [line for line in unquoted.split("\n") if line.strip() and not line.startswith("#")]
    agreeing: dict[str, set[int]] = {}
    for name, character in _DELIMITERS.items():
        counts = [line.strip(" ").count(character) for line in lines]
        usual = Counter(filter(None, counts)).most_common(1)
        agreeing[name] = {n for n, count in enumerate(counts) if usual and count == usual[0][0]}
    # One that is in the rows and not in the header above them only stands inside cells.
    for name, own in agreeing.items():
        above = min(own, default=0) - 1
        if own and any(other >= {above, *own} for other in agreeing.values()) and _DELIMITERS[name] not in lines[above]:
            agreeing[name] = set()
    # Commas come last, as they also stand inside the numbers of files that are split otherwise.
    enough = max(min(2, len(lines)), 0.6 * max(map(len, agreeing.values())), 0.1 * len(lines), 1)
    found = next((name for name, own in agreeing.items() if len(own) >= enough), None)
    return "space" if found in (None, ",") and _is_spaced(lines[:500], found is None) else found or ","


def _single_spaced(text: str) -> str:
    """Where columns are lined up, a name of several words stays one cell."""
    lines = re.sub(r"(?m)^[ \t]*(#?)[ \t]*|[ \t]+$", r"\1", text).split("\n")
    width = Counter(len(line.split()) for line in lines[:500] if line[:1] not in "#").most_common(1)
    for n, line in enumerate(lines):
        words = line.split()
        if width and len(words) != width[0][0] and '"' not in line:
            cells = re.split(r"[ \t]{2,}|\t", line)
            words = [f'"{cell}"' for cell in cells] if len(cells) == width[0][0] else words
        lines[n] = " ".join(words)
    return "\n".join(lines)


def _is_spaced(lines: list[str], or_one_column: bool) -> bool:
    """Whether most lines have one number of words, and are not single values such as 12 mm or May 10."""

    def is_one_value(line: str) -> bool:
        found = parse_number(line.strip(), ".")
        dated = re.fullmatch(r"\S+ \d\d?:\d\d\S*( [AP]M)?|[\d ]*[A-Za-z]{3,9}\.? \d[\d ]*", line.strip())
        return bool(
            (dated and len(lines[0].split()) != len(line.split())) or (found and (not found[1] or unit_of(found[1])))
        )

    width, count = (Counter(len(line.split()) for line in lines).most_common(1) or [(0, 0)])[0]
    full = [line for line in lines if len(line.split()) == width]
    # With commas in it too, they must be decimal ones: the header has none.
    if width < 2 or count < max(2, len(lines) / 2) or not (or_one_column or "," not in lines[0] + full[0]):
        return False
    return any(re.search(r"(^|\s)[-+]?[.,]?\d", line) for line in full) and not all(map(is_one_value, full[1:]))


def _split(text: str, delimiter: str, name: str) -> tuple[list[list[str]], Sequence[int]]:
    # A stray quote in a comment would swallow the lines after it.
    text = re.sub(r'(?m)^#[^\n"]*"[^\n"]*$', "#", text) if "#" in text else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    if '"' not in text:
        with contextlib.suppress(csv.Error):
            return (unquoted := list(csv.reader(io.StringIO(text), reader.dialect))), range(1, len(unquoted) + 1)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            rows.append(row)
            lines.append(line)
            spanned = reader.line_num - line
            if spanned and (spanned > 20 or ((spanned > 1 or row[-1].endswith("\n")) and text.count('"') % 2)):
                raise csv.Error
            line = reader.line_num + 1
    except csv.Error:
        message = "a quotation mark opens here and does not close, or a cell is far too long"
        raise InputError(message, "close or remove the quotation mark", Place(name, line)) from None
    return rows, lines
