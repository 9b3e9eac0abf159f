"""Rows that only sum up others, and would count them twice."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from anadrome._core.dates import Array
from anadrome._tables.lines import is_value
from anadrome._tables.numbers import parse_number

_SUMMARY = re.compile(r"(?:(?:.*\W)?(?:sub-?)?totals?|sum|mean|average|min(?:imum)?|max(?:imum)?)\s*:?", re.IGNORECASE)
_WORDS = ("total", "sum", "all", "combined", "whole", "entire")
_PERHAPS = re.compile(r"(?:.*\W)?(?:(?:sub-?)?totals?|sum|(?:over)?all|combined|whole|entire)(?:\W.*)?", re.IGNORECASE)


def _numbers(cells: list[str]) -> Array:
    """Near enough for a sum, whatever the decimal mark."""
    read = {cell: parse_number(cell, ".") for cell in set(cells)}
    mark = "," if any(found and found[1].startswith(",") for found in read.values()) else "."
    values = {cell: found[0] if (found := parse_number(cell, mark)) else 0.0 for cell in read}
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _adding_up(columns: Sequence[list[str]], suspects: Array) -> Array:
    """Those that are, in some column, the sum of the rows since the last one, up to the next one, or in all."""
    found, ends = np.zeros(len(suspects), bool), np.concatenate([[-1], suspects, [len(columns[0])]])
    sizes = np.diff(ends) - 1
    for cells in (cells for cells in columns if any(map(is_value, cells[:20]))):
        values = _numbers(cells)
        own, values[suspects] = values[suspects], 0
        blocks = np.diff(np.append(0, np.cumsum(values))[ends.clip(0)])
        for sums, parts in ((blocks[:-1], sizes[:-1]), (blocks[1:], sizes[1:]), (blocks.sum(), sizes.sum())):
            found |= (own != 0) & (parts > 1) & np.isclose(own, sums, rtol=2e-3, atol=0)
    return np.asarray(suspects[found])


def _stands_alone(label: str, count: int, at_the_end: bool) -> bool:
    """A plain "Total" on several rows may be a kind of count, and "Mean" among others a kind of case."""
    word = label.lower()
    return ("total" in word and (count == 1 or word != "total")) or (count == 1 and at_the_end)


def totals(columns: Sequence[list[str]], spared: Collection[str]) -> Array:
    """Their positions. A word alone shows one only in a column that starts the row; elsewhere the sum must too.

    `spared` are the labels that the user has asked for.
    """
    size, rows = len(columns[0]), set[int]()
    starts = [[cell for cell in cells[:9] if not _SUMMARY.fullmatch(cell)] for cells in columns]
    named = [2 * sum(map(is_value, cells)) < len(cells) for cells in starts]
    # Row numbers, as R and pandas write them, may stand before the names.
    first = int(len(columns) > 1 and columns[0][:2] in (["0", "1"], ["1", "2"]) and named[1])
    for n, cells in enumerate(columns):
        text = "|".join(cells).lower()
        if not (_SUMMARY.fullmatch(cells[-1]) or any(word in text for word in _WORDS)):
            continue
        counts = Counter(cells)
        labels = {
            cell for cell in counts if cell not in spared and (_PERHAPS.fullmatch(cell) or _SUMMARY.fullmatch(cell))
        }
        suspects = [row for row, cell in enumerate(cells) if cell in labels]
        if not n and not named[0]:
            rows.update(row for row in suspects if _SUMMARY.fullmatch(cells[row]))
        elif all(named[first : n + 1]):
            last = {row for back, row in enumerate(reversed(suspects), 1) if row == size - back}
            plain = (row for row in suspects if _SUMMARY.fullmatch(cells[row]))
            rows.update(row for row in plain if _stands_alone(cells[row], counts[cells[row]], row in last))
        if suspects:
            rows.update(_adding_up(columns, np.array(suspects)).tolist())
    # A spreadsheet's sum has no label unless someone types one.
    if columns[first][-1] == "" and size > 2 and all(columns[first][:-1]):
        rows.update(_adding_up(columns, np.array([size - 1])).tolist())
    return np.array(sorted(rows) if len(rows) < size else [], int)
