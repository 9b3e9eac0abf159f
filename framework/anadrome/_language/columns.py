"""Tables whose columns set params: of cases, of observations and of populations."""

from __future__ import annotations

import re
from collections.abc import Collection

from anadrome._core import units
from anadrome._core.dates import iso
from anadrome._core.errors import InputError, Place, closest
from anadrome._tables.sheet import Sheet


def cell_values(table: Sheet, column: str, is_date: bool = False) -> list[str]:
    """A column's cells as a scenario would write them, with the unit of its heading."""
    if (blank := table.missing(column)).any():
        place = table.place(int(blank.argmax()))
        raise InputError(f"this row has no '{column}'", "fill it in, or remove the row", place)
    cells = table.text(column)
    if is_date:
        return [iso(day) for day in table.dates(column)]
    if not table.is_numeric(column) or all(
        re.fullmatch(r"[-+]?[\d._]+(?:[eE][-+]?\d+)? ?[A-DF-Za-df-z/].*", c) for c in cells
    ):
        return cells
    unit = table.unit(column) or ""
    unit = "degC" if unit == "degF" else unit
    return [units.written(repr(number), unit) for number in table.numbers(column, unit or None).tolist()]


def param_columns(table: Sheet, names: Collection[str]) -> dict[str, int]:
    """Those of these params that a table's columns name, with the position of each one's column."""
    found = {name: table.find(name) for name in names if name in table}
    spelt_alike = {name for name, index in found.items() if table.columns[index] == name.lower().replace(".", "_")}
    # Of two params that answer to one column, the one spelt like it has it.
    taken = {found[name] for name in spelt_alike}
    return {name: index for name, index in found.items() if name in spelt_alike or index not in taken}


def other_columns(table: Sheet, found: dict[str, int], params: Collection[str]) -> list[str]:
    """The columns that name no param. One that nearly does is a mistake."""
    others = [name for index, name in enumerate(table.columns) if name and index not in found.values()]
    for name in others:
        if match := closest(name, set(params) - found.keys(), cutoff=0.85):
            message = f"the column '{name}' names no param; did you mean '{match}'?"
            raise InputError(message, "rename the column", Place(table.name))
    return others
