"""Keeping some of a table's rows, and finding the columns by which it holds several series."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._tables.labels import as_seen
from anadrome._tables.sheet import Sheet

# By column, a value, a list or a text such as "2000 .. 2010"; or the command line's COLUMN=VALUE texts.
Where: TypeAlias = Mapping[str, Any] | Iterable[str]

_CODED = r"_?(?:id|no|name|code|cd|number|type)"
_KEYS = {
    "sites": re.compile(
        rf"(?:\w+_)?(?:site|station|location|gage|gauge|logger|project|dam|river|creek|stream|pop|population)(?:{_CODED})?"
    ),
    "variables": re.compile(
        rf"(?:param(?:eter)?|parm|var(?:iable)?|characteristic|analyte|constituent|sensor|stat(?:istic)?|metric"
        rf"|measure(?:ment)?|element|data_?type|indicator|units?(?:_of_measure)?)(?:{_CODED})?"
    ),
}


class Key(NamedTuple):
    """A column whose `labels` tell rows apart. `kind` is "sites", "variables" or "" if its name does not say."""

    column: str
    kind: str
    labels: list[str]
    codes: Array

    def __str__(self) -> str:
        listed = ", ".join(self.labels[:8]) + ", ..." * (len(self.labels) > 8)
        return f"{len(self.labels)} {self.kind or 'kinds of row'} in '{self.column}': {listed}"

    def sharing(self, times: Array) -> float:
        """The share of these times that rows with different labels have in common."""
        distinct, position = np.unique(times[self.codes >= 0], return_inverse=True)
        pairs = np.unique(position * len(self.labels) + self.codes[self.codes >= 0])
        return float((np.bincount(pairs // len(self.labels)) > 1).sum() / len(distinct))


def keys(table: Sheet, rows: Array, used: Collection[str], unnamed: bool = False) -> Iterator[Key]:
    """The columns that have several labels in these rows: those named like sites or variables, and perhaps others."""
    for name, heading, cells in zip(table.columns, table.headings, table.cells, strict=True):
        kind = next((kind for kind, names in _KEYS.items() if names.fullmatch(name)), "")
        if name in used or not (kind or (unnamed and len(set(cells[:2_000])) <= 20)) or len(set(cells)) < 2:
            continue
        # A reading such as temp_stream or sensor is no label.
        coded = re.search(f"{_CODED}$", name) or (kind and "_" not in name and all(map(str.isdecimal, set(cells))))
        if (not coded or not kind or name.startswith("pop")) and table.is_numeric(heading.text):
            continue
        cells = np.array(table.text(heading.text), object)[rows].tolist()
        if len(labels := sorted(cell for cell in set(cells) if not table.is_missing(cell))) > 1:
            position = {label: n for n, label in enumerate(labels)}
            yield Key(name, kind, labels, np.array([position.get(cell, -1) for cell in cells]))


def pick_rows(table: Sheet, column: str, wanted: Sequence[str | float], span: bool) -> Sheet:
    """The rows whose cell is one of those wanted or, with `span`, lies between the two."""
    if all(isinstance(value, float) for value in wanted):
        numbers = table.numbers(column)
        keep = (numbers >= wanted[0]) & (numbers <= wanted[1]) if span else np.isin(numbers, wanted)
    else:
        cells, texts = table.labels(column), {as_seen(str(value)) for value in wanted}
        seen = {cell: as_seen(cell) for cell in set(cells)}
        if absent := texts - set(seen.values()):
            raise unknown(f"value of {column}", min(absent), seen.values())
        keep = np.fromiter(map({cell for cell in seen if seen[cell] in texts}.__contains__, cells), bool, len(cells))
    if not keep.any():
        raise InputError(f"no row of '{table.name}' has such a {column}", "pick other rows")
    table.note(f"kept {keep.sum():,} of {len(table):,} rows by '{column}'")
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


def picked(table: Sheet, where: Where) -> Sheet:
    for column, value in conditions(where):
        try:
            table = pick_rows(table, column, *_wanted(table, column, value))
        except InputError as error:
            raise error.at(Place(table.name)) from None
    return table
