"""Tables whose columns set params: of cases, of observations and of populations."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator

import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array, iso
from anadrome._core.errors import InputError, Place, closest
from anadrome._language.values import DATE, NUMBER, TEXT, Type
from anadrome._tables.lines import is_value
from anadrome._tables.sheet import Sheet

_WITH_A_UNIT = re.compile(r"[-+]?[\d._]+(?:[eE][-+]?\d+)? ?[A-DF-Za-df-z/].*")


def as_settings(table: Sheet, column: str, kind: Type | None) -> tuple[Array, Callable[[float], str]]:
    """A number for each row, NaN if it is blank; and how a scenario writes that, for a param of this kind."""
    heading, blank = table.heading(table.use(column)), table.missing(column)
    texts, codes = np.unique(np.array(table.names(column))[~blank], return_inverse=True)
    named = kind is not None and (kind == TEXT or kind.kind == "label")
    if kind == DATE and all(map(is_value, texts)):
        return np.floor(table.dates(column)), iso
    numeric = table.is_numeric(column) and not all(map(_WITH_A_UNIT.fullmatch, texts))
    if not named and (numeric or table.is_logical(column) or {*texts} <= {*"TF"} or {*texts} <= {*"YN"}):
        unit = (table.unit(column) or "").replace("degF", "degC")
        values = table.numbers(column, unit or None)
        # In dams_m, for a param that is called that and has no unit, _m is no unit.
        if kind == NUMBER and heading.inferred and heading.name == column.lower() and any(units.parse(unit).dimension):
            values, unit = table.numbers(column), ""
        return values, lambda number: units.written(repr(float(number)), unit)
    values = np.full(len(table), np.nan)
    values[~blank] = codes
    quoted = [f'"{text}"' if named and not (text.isidentifier() or '"' in text) else str(text) for text in texts]
    return values, lambda code: quoted[int(code)]


def cell_values(table: Sheet, column: str, kind: Type | None = None) -> list[str]:
    """A column's cells as a scenario would write them, with the unit of its heading."""
    table.require(column)
    values, write = as_settings(table, column, kind)
    return [*map(write, values.tolist())]


def param_columns(table: Sheet, names: Collection[str]) -> dict[str, int]:
    """Those of these params that a table's columns name, with the position of each one's column."""
    found = {name: table.find(name) for name in names if name in table}
    spelt_alike = {name for name, index in found.items() if table.columns[index] == name.lower().replace(".", "_")}
    # Of two params that answer to one column, the one spelt like it has it.
    taken = {found[name] for name in spelt_alike}
    stated = table.options.column
    return {name: index for name, index in found.items() if name in {*spelt_alike, *stated} or index not in taken}


def near_misses(columns: Collection[str], params: Collection[str]) -> Iterator[str]:
    for name in columns:
        if match := closest(name, params, cutoff=0.85):
            yield f"the column '{name}' names no param; did you mean '{match}'?"


def other_columns(table: Sheet, found: dict[str, int], params: Collection[str]) -> list[str]:
    """The columns that name no param. One that nearly does is a mistake."""
    others = [name for index, name in enumerate(table.columns) if name and index not in found.values()]
    for message in near_misses(others, set(params) - found.keys()):
        raise InputError(message, "rename the column", Place(table.name))
    return others
