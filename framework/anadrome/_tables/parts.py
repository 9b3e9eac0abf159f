"""The columns by which a table holds several things, such as sites, species or populations."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place
from anadrome._tables.labels import positions
from anadrome._tables.lines import is_value
from anadrome._tables.sheet import Sheet

POPULATION = "population"
_CODED = r"_?(?:id|no|name|code|cd|number|type)"
_KINDS = {
    "sites": re.compile(
        rf"(?:\w+_)?(?:site|station|location|gage|gauge|logger|project|dam|river|creek|stream|pop|population)(?:{_CODED})?"
    ),
    "variables": re.compile(
        rf"(?:param(?:eter)?|parm|var(?:iable)?|characteristic|analyte|constituent|sensor|stat(?:istic)?|metric"
        rf"|measure(?:ment)?|element|data_?type|indicator|units?(?:_of_measure)?)(?:{_CODED})?"
    ),
    "groups": re.compile(
        rf"(?:\w+_)?(?:stock|species|esu|cu|reach|subbasin|basin|watershed|origin|stage|stressor|curve)(?:{_CODED})?"
    ),
}
_SAMPLE_ROWS, _MOST_KINDS = 2_000, 20


def kind_of(name: str) -> str:
    """What a column's name says that its labels are, if anything."""
    return next((kind for kind, names in _KINDS.items() if names.fullmatch(name)), "")


class Parts(NamedTuple):
    """A column whose `labels` tell some rows apart. `codes` has each of those rows' position among them, or -1."""

    column: str
    kind: str
    labels: list[str]
    codes: Array

    @classmethod
    def of(cls, table: Sheet, index: int, rows: Array) -> Parts:
        cells = np.array(table.spelt(index), object)[rows].tolist()
        labels = sorted(cell for cell in set(cells) if not table.is_missing(cell))
        position = {label: n for n, label in enumerate(labels)}
        name = table.columns[index]
        return cls(name, kind_of(name), labels, np.array([position.get(cell, -1) for cell in cells]))

    def __str__(self) -> str:
        listed = ", ".join(self.labels[:8]) + ", ..." * (len(self.labels) > 8)
        return f"{len(self.labels)} {self.kind or 'kinds of row'} in '{self.column}': {listed}"

    def sharing(self, keys: Array) -> float:
        """The share of these keys that rows with different labels have in common."""
        distinct, position = np.unique(keys[self.codes >= 0], return_inverse=True)
        pairs = np.unique(position * len(self.labels) + self.codes[self.codes >= 0])
        return float((np.bincount(pairs // len(self.labels)) > 1).sum() / len(distinct))

    def advice(self, table: Sheet, label: str | None = None) -> str:
        """The `where` or the `by` that settles it."""
        fix = table.how_to_pick(self.column, label or self.labels[0])
        if not table.in_a_scenario:
            return fix
        whose = _names_populations(table, self.labels)
        keys = ", ".join(f'"{key}"' for key in (*(table.options.by or ()), POPULATION if whose else self.column))
        if whose:
            return f"for each population to have its own rows, write by = [{keys}] in the data statement's braces"
        return f"{fix}; or, for fish with a trait '{self.column}' to have their own rows, write by = [{keys}]"


def parts_of(table: Sheet, rows: Array, used: Collection[str], unnamed: bool = False) -> Iterator[Parts]:
    """Those with several labels in these rows: the ones named like sites or variables, and perhaps others."""
    for index, (name, cells) in enumerate(zip(table.columns, table.cells, strict=True)):
        kind = kind_of(name)
        if name in used or not name or not (kind or (unnamed and len(set(cells[:_SAMPLE_ROWS])) <= _MOST_KINDS)):
            continue
        # A reading such as temp_stream or sensor is no label.
        coded = re.search(f"{_CODED}$", name) or (kind and "_" not in name and all(map(str.isdecimal, set(cells))))
        if len(set(cells)) < 2 or ((not coded or not kind or name.startswith("pop")) and table.holds_numbers(index)):
            continue
        if len((parts := Parts.of(table, index, rows)).labels) > 1:
            yield parts


def classes_of(table: Sheet, rows: Array, used: Collection[str]) -> Iterator[Parts]:
    """Every column that could put these rows in classes, text first: whole numbers such as ages can too."""
    columns = [n for n, name in enumerate(table.columns) if name and name not in used]
    for index in sorted(columns, key=lambda n: (table.holds_numbers(n), not kind_of(table.columns[n]))):
        sample = set(table.cells[index][:_SAMPLE_ROWS])
        whole = all(cell.isdecimal() or not is_value(cell) for cell in sample)
        if whole and len((parts := Parts.of(table, index, rows)).labels) > 1:
            yield parts


def _names_populations(table: Sheet, labels: list[str]) -> bool:
    return bool(table.populations) and bool((positions(labels, table.populations) >= 0).any())


def population_columns(table: Sheet, used: Collection[str] = ()) -> list[str]:
    """The headings of those whose labels are the scenario's populations. Numbers are so only if their name fits."""
    found = []
    for index, (heading, cells) in enumerate(zip(table.headings, table.cells, strict=True)):
        may_be = not index or kind_of(heading.name) or heading.name in ("from", "to") or not table.holds_numbers(index)
        if heading.name not in used and may_be and _names_populations(table, list(set(cells))):
            found.append(heading.text)
    return found


def population_column(table: Sheet, used: Collection[str] = ()) -> str | None:
    """That which says whose each row is."""
    if POPULATION in table.columns or POPULATION in table.options.column:
        return POPULATION
    found = population_columns(table, used)
    if len(found) > 1 and found[0] != table.headings[0].text:
        fix = f'say which, with column {POPULATION} = "{found[0]}" (in the data statement\'s braces, or in --read)'
        raise InputError(f"the populations could be in {' or '.join(found)}", fix, Place(table.name))
    return found[0] if found else None
