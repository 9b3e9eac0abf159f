"""Rows that only sum up others, and would count them twice."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from anadrome._core.dates import Array
from anadrome._tables.lines import is_value
from anadrome._tables.numbers import parse_number

_STATISTIC = (
    r"(?:grand |sub-?)?totals?|sum|mean|average|avg\.?|median|min(?:imum)?|max(?:imum)?|s\.?d\.?|std?\.? ?dev\w*"
)
_SUMMARY = re.compile(rf"(?:\d+[- ]?y(?:ea)?rs?\.? )?(?:{_STATISTIC})\s*:?", re.IGNORECASE)
# Among numbers or dates, these can be nothing else either.
_BRIEF_SUMMARY = re.compile(r"(?:n|count|se|cv|range|all)\s*:?", re.IGNORECASE)
_A_TOTAL = re.compile(r"(?:.*\W)?(?:sub-?)?totals?\W*|totals?(?: (?:of|for|all)\b| ?[(,:-]).*", re.IGNORECASE)
_PERHAPS = re.compile(r"(?:.*\W)?(?:total|(?:over)?all|combined|whole|entire)(?:\W.*)?", re.IGNORECASE)
_WORDS = ("total", "sum", "all", "combined", "whole", "entire")


def _numbers(cells: list[str]) -> Array:
    """Near enough for a sum, whatever the decimal mark."""
    read = {cell: parse_number(cell, ".") for cell in set(cells)}
    mark = "," if any(found and found[1].startswith(",") for found in read.values()) else "."
    values = {cell: found[0] if (found := parse_number(cell, mark)) else 0.0 for cell in read}
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def _adding_up(columns: Sequence[list[str]], suspects: list[int]) -> set[int]:
    """Those that are, in some column, the sum of the rows since the last one, up to the next one, or in all."""
    found, ends = np.zeros(len(suspects), bool), np.array([-1, *suspects, len(columns[0])])
    sizes = np.diff(ends) - 1
    for cells in (cells for cells in columns if suspects and any(map(is_value, cells[:20]))):
        if (np.diff(values := _numbers(cells)) == 1).all():
            continue
        own, values[suspects] = values[suspects], 0
        blocks = np.diff(np.append(0, np.cumsum(values))[ends.clip(0)])
        for sums, parts in ((blocks[:-1], sizes[:-1]), (blocks[1:], sizes[1:]), (blocks.sum(), sizes.sum())):
            found |= (own != 0) & (parts > 1) & np.isclose(own, sums, rtol=2e-3, atol=0)
    return set(itertools.compress(suspects, found))


def _rows_with(cells: list[str], spared: Collection[str], *patterns: re.Pattern[str]) -> list[int]:
    labels = {cell for cell in set(cells) if cell not in spared and any(one.fullmatch(cell) for one in patterns)}
    return [row for row, cell in enumerate(cells) if cell in labels] if labels else []


def _without_a_label(columns: Sequence[list[str]], labels: Sequence[list[str]]) -> set[int]:
    """A spreadsheet's sum has no label unless someone types one."""
    if all(labels[0]):
        return set()
    bare = [row for row, cells in enumerate(zip(*labels, strict=True)) if not any(cells)]
    return _adding_up(columns, bare) if 2 * len(bare) < len(labels[0]) else set()


def totals(columns: Sequence[list[str]], spared: Collection[str]) -> tuple[list[int], list[int]]:
    """The positions of those that surely are, and of those that may be. `spared` labels have been asked for."""
    size, sure, unsure = len(columns[0]), set[int](), set[int]()
    starts = [[cell for cell in cells[:9] if not _SUMMARY.fullmatch(cell)] for cells in columns]
    named = [2 * sum(map(is_value, cells)) < len(cells) for cells in starts]
    # Row numbers, as R and pandas write them, may stand before the names.
    first = int(
        len(columns) > 1 and columns[0][:2] in (["0", "1"], ["1", "2"]) and named[1] and is_value(columns[0][-1])
    )
    for n, cells in enumerate(columns):
        text, ends_so = "|".join(cells).lower(), _SUMMARY.fullmatch(cells[-1]) or _BRIEF_SUMMARY.fullmatch(cells[-1])
        if not (ends_so or any(word in text for word in _WORDS)):
            continue
        if not n and not named[0]:
            sure.update(_rows_with(cells, spared, _SUMMARY, _BRIEF_SUMMARY, _A_TOTAL))
        elif all(named[first : n + 1]):
            summaries, said = _rows_with(cells, spared, _SUMMARY), _rows_with(cells, spared, _A_TOTAL)
            last = [row for back, row in enumerate(reversed(summaries), 1) if row == size - back]
            adding_up = _adding_up(columns, _rows_with(cells, spared, _PERHAPS, _A_TOTAL))
            sure.update(row for row in last if n == first and cells.count(cells[row]) == 1)
            sure.update(row for row in adding_up if row in said or cells[row].lower() == "all")
            sure.update(row for row in said if "subtotal" in cells[row].lower())
            unsure.update(adding_up, (row for row in said if cells[row].lower() != "total" or len(said) == 1))
        else:
            sure |= _adding_up(
                columns, [row for row in _rows_with(cells, spared, _SUMMARY) if "total" in cells[row].lower()]
            )
    sure |= _without_a_label(columns, [columns[first], *itertools.compress(columns, named)])
    return ([], []) if len(sure) == size else (sorted(sure), sorted(unsure - sure))
