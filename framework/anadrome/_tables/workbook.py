"""The cells of a spreadsheet's one table, as it shows them."""

from __future__ import annotations

import datetime
import io
import itertools
import operator
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from anadrome._core import limits
from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.lines import has_values, is_value
from anadrome._tables.options import ReadOptions, how_to_set

TOO_BIG = "keep only the rows and columns that you need"
_BUILT_IN_PERCENT_FORMATS = ("9", "10")
_CELL = r'(?s)<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")([^>]*)(?<!/)>(.*?)</(?:\w+:)?c>'


class Worksheet(NamedTuple):
    """`percents` has, by column, the lines of the cells that store a fraction and show it times 100."""

    title: str
    rows: list[list[str]]
    percents: dict[int, set[int]]
    warnings: list[str]


def cell_text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal shows that the point in 1.234 is no thousands separator.
        text = str(int(value)) if value.is_integer() else repr(value)
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else str(value)


def _check_unpacked_size(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.enforce(size, limits.WORKBOOK_BYTES, "bytes once unpacked", TOO_BIG, Place(name))
        for member in archive.namelist():
            # A sheet is laid out whole in memory, so one far-off cell could exhaust it.
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                sheet = archive.read(member)
                letters = set(re.findall(rb'<c [^>]*?r="([A-Z]{1,3})', sheet))
                width = max((int(column, 36) - 9 for column in letters), default=0)
                last_row = re.match(rb'<row [^>]*?r="(\d{1,9})"', sheet[sheet.rfind(b"<row ") :][:200])
                cells = width * int(last_row[1]) if last_row else 0
                limits.enforce(cells, limits.WORKBOOK_CELLS, "cells", TOO_BIG, Place(name))


def _percent_styles(archive: zipfile.ZipFile) -> list[str]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A sign in quotes or after a backslash is only printed, and scales nothing.
    formats = {
        one.get("numFmtId")
        for one in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|[\\_*].', "", one.get("formatCode", ""))
    }.union(_BUILT_IN_PERCENT_FORMATS)
    return [str(n) for n, one in enumerate(styles.iterfind("{*}cellXfs/{*}xf")) if one.get("numFmtId") in formats]


def _column_number(letters: str) -> int:
    return int(sum(26**n * (ord(letter) - 64) for n, letter in enumerate(letters[::-1]))) - 1


def _as_shown(content: bytes, title: str, rows: list[list[str]]) -> dict[int, set[int]] | None:
    """Puts errors in their cells, and returns the percentages, as the library gives neither. None if it is no .xlsx."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return None
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        ids = next(one.attrib.values() for one in book.iterfind("{*}sheets/{*}sheet") if one.get("name") == title)
        target = next(one.attrib["Target"] for one in links if one.get("Id") in ids)
        sheet = archive.read(target[1:] if target.startswith("/") else f"xl/{target}").decode(errors="replace")
        styles = "|".join(_percent_styles(archive))
    failed = re.search(r't="e"|<(?:\w+:)?f\b', sheet)
    for letters, line, attributes, inside in re.findall(_CELL, sheet) if failed else ():
        shown = re.search(r"<(?:\w+:)?v>([^<]+)", inside)
        # A formula that no program has worked out yet has no value at all.
        if 't="e"' in attributes or (not shown and re.search(r"<(?:\w+:)?f\b", inside) and 't="str"' not in attributes):
            rows += [[] for _ in range(int(line) - len(rows))]
            row, column = rows[int(line) - 1], _column_number(letters)
            row += [""] * (column + 1 - len(row))
            row[column] = shown[1] if shown else "#FORMULA?"
    found: dict[int, set[int]] = {}
    percent = rf'<(?:\w+:)?c (?=[^>]*\bs="(?:{styles})")[^>]*?\br="([A-Z]+)(\d+)"'
    for letters, line in re.findall(percent, sheet) if styles else ():
        found.setdefault(_column_number(letters), set()).add(int(line))
    return found


def _unmerged(rows: list[list[str]], merged: list[tuple[tuple[int, int], tuple[int, int]]]) -> Iterator[str]:
    """A label that is merged down a column is that of each row beside it. A number may be each one's, or their sum."""
    for (top, left), (bottom, right) in merged:
        beside = [row for row in rows[top + 1 : bottom + 1] if left == right < len(row) and has_values(row)]
        if beside and has_values(rows[top]) and is_value(rows[top][left]) and any(rows[top][:left]):
            yield f"{rows[top][left]} is merged down from line {top + 1}, and counts only there; unmerge it to be sure"
        elif beside and has_values(rows[top]):
            for row in beside:
                row[left] = rows[top][left]


def read_sheet(content: bytes, name: str, options: ReadOptions) -> Worksheet:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_unpacked_size(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if options.sheet and options.sheet not in book.sheet_names:
            raise unknown("sheet", options.sheet, book.sheet_names, Place(name))
        sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
        titles = [options.sheet] if options.sheet else [title for title in sheets if sheets[title].height]
        tabular = [title for title in titles if min(sheets[title].height, sheets[title].width) > 1] or titles
        if len(tabular) > 1:
            message = f"this workbook has tables on several sheets: {', '.join(tabular)}"
            raise InputError(message, how_to_set("sheet", tabular[0]), Place(name))
        cells = sheets[tabular[0]].to_python(skip_empty_area=False) if tabular else []
        rows = [[cell_text(value) for value in row] for row in cells]
        percents = _as_shown(content, tabular[0], rows) if tabular and content.startswith(b"PK") else None
        warnings = [*_unmerged(rows, (sheets[tabular[0]].merged_cell_ranges or []) if tabular else [])][:1]
    except InputError:
        raise
    except Exception as error:  # A damaged archive fails in many ways, each with its own class.
        raise InputError(f"cannot read this workbook: {error}", "save it again as .xlsx", Place(name)) from None
    if percents is None and any(has_values(row) and "" in itertools.dropwhile(operator.not_, row) for row in rows):
        warnings.append("in this format a formula that failed, such as #REF!, reads as a blank; save it as .xlsx")
    return Worksheet("".join(tabular), rows, percents or {}, warnings)
