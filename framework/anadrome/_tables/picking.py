"""Keeping some of a table's rows."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.account import spans
from anadrome._tables.labels import as_seen
from anadrome._tables.numbers import TRUTHS
from anadrome._tables.options import how_to_set
from anadrome._tables.sheet import Sheet
from anadrome._tables.totals import totals
from anadrome._tables.wide import lengthened

# By column, a value, a list or a text such as "2000 .. 2010"; or the command line's COLUMN=VALUE texts.
Where: TypeAlias = Mapping[str, Any] | Iterable[str]


def without_totals(table: Sheet, asked_for: Collection[str], pick: Callable[[Sheet], Sheet]) -> Sheet:
    """The rows that `pick` keeps. Totals go first, as only the whole table shows what they add up."""
    choice, keep = table.options.totals, np.ones(len(table), bool)
    sure, unsure = ([], []) if choice == "keep" else totals(table.cells, asked_for)
    keep[sure + unsure * (choice == "skip")] = False
    fix = "" if choice else f"to say that this is right, or that they are data, {how_to_set('totals', 'skip', 'keep')}"
    lines, table = table.lines[unsure], pick(table.kept(keep, "as totals of other rows", not choice, fix))
    if len(lines := lines[np.isin(lines, table.lines)]):
        fix = how_to_set("totals", "skip", "keep")
        table.account.warn(f"read as data, but perhaps totals of other rows: {spans(lines)}; to say which, {fix}")
    return table


def pick_rows(table: Sheet, column: str, wanted: Sequence[str | float], span: bool) -> Sheet:
    """The rows whose cell is one of those wanted or, with `span`, lies between the two."""
    if all(isinstance(value, float) for value in wanted):
        numbers = table.numbers(column)
        keep = (numbers >= wanted[0]) & (numbers <= wanted[1]) if span else np.isin(numbers, wanted)
    else:
        cells, texts = table.labels(column), {as_seen(str(value)) for value in wanted}
        seen = {cell: as_seen(cell) for cell in set(cells)}
        if table.is_logical(column) and all(text.lower() in TRUTHS for text in texts):
            return pick_rows(table, column, [TRUTHS[text.lower()] for text in texts], False)
        if absent := texts - set(seen.values()):
            raise unknown(f"value of {column}", min(absent), seen.values())
        keep = np.fromiter(map({cell for cell in seen if seen[cell] in texts}.__contains__, cells), bool, len(cells))
    if not keep.any():
        raise InputError(f"no row of '{table.name}' has such a {column}", "pick other rows")
    # People often write a label once, and leave the cells under it blank.
    blank = table.missing(table.use(column)) & ~keep
    ditto = not span and not blank[0] and len(set(table.text(column))) > int(np.count_nonzero(~blank))
    fix = "if they belong to the label above them, fill it in" * ditto
    table.skip(np.flatnonzero(blank), f"rows with no '{column}'", ditto, fix)
    table.skip(np.flatnonzero(~keep & ~blank), f"by `where` on '{column}'")
    return table.take(keep.nonzero()[0])


def conditions(where: Where) -> list[tuple[str, Any]]:
    if isinstance(where, Mapping):
        return list(where.items())
    texts = [where] if isinstance(where, str) else list(where)
    if bare := [text for text in texts if "=" not in text]:
        raise InputError(f"--where needs a column and a value, but has '{bare[0]}'", 'write --where "COLUMN=VALUE"')
    return [(column.strip(), value.lstrip("=")) for column, _, value in (text.partition("=") for text in texts)]


def _wanted(table: Sheet, column: str, value: Any) -> tuple[list[str | float], bool]:
    if not isinstance(value, str):
        parts = [*map(str, value if isinstance(value, Iterable) else [value])]
    elif as_seen(value) in map(as_seen, set(table.text(column))) and not table.is_numeric(column):
        parts = [value]
    else:
        parts = [part.strip().strip('"') for part in value.split(".." if ".." in value else ",")]
    span = isinstance(value, str) and ".." in value and len(parts) > 1
    try:
        if table.is_numeric(column) and (len(parts) == 2 or not span):
            return [*map(float, parts)], span
    except ValueError:
        pass
    if span:
        raise InputError(f"a range of '{column}' needs a column of numbers, and two", "write, say, 2000 .. 2010")
    return [*parts], False


def picked(table: Sheet, where: Sequence[tuple[str, Any]]) -> Sheet:
    def pick(table: Sheet) -> Sheet:
        for column, value in where:
            try:
                table = table if column in table else lengthened(table)
                table = pick_rows(table, column, *_wanted(table, column, value))
            except InputError as error:
                raise error.at(Place(table.name)) from None
        return table

    parts = (value.split(",") if isinstance(value, str) else value for _, value in where if isinstance(value, Iterable))
    return without_totals(table, {str(label).strip('" ') for labels in parts for label in labels}, pick)
