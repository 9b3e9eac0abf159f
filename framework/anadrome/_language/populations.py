"""Populations from the rows of a table, and the names by which a scenario can speak of them."""

from __future__ import annotations

import re
from collections.abc import Mapping

from anadrome._core import limits
from anadrome._core.errors import InputError, Place
from anadrome._language.columns import cell_values, other_columns, param_columns
from anadrome._language.parser import parse_assignment
from anadrome._language.syntax import Name, Param, Population
from anadrome._tables.options import ReadOptions
from anadrome._tables.reading import table_from


def handle(name: str) -> str:
    """A population's name as it is written in a scenario: Upper Salmon is upper_salmon, and 45 is population_45."""
    word = name if re.fullmatch(r"[^\W\d_]\w*", name) else "_".join(re.findall(r"[^\W_]+", name.lower()))
    return word if word[:1].isalpha() else f"population_{word}"


def enforce_limit(count: int, place: Place) -> None:
    limits.enforce(count, limits.POPULATIONS, "populations", "join some, or run them in separate scenarios", place)


def read_populations(
    path: str, content: bytes, params: Mapping[str, list[Param]]
) -> tuple[list[Population], list[str]]:
    """One for each row, named by the first column; and the warnings of reading them."""
    table = table_from(content, path, ReadOptions())
    enforce_limit(len(table), Place(path))
    first = table.headings[0].text
    if (blank := table.missing(first)).any():
        raise InputError("this population has no name", "put one in the first column", table.place(int(blank.argmax())))
    found = {name: index for name, index in param_columns(table, params).items() if index}
    unused = other_columns(table, {**found, "": 0}, params)
    cells = {name: cell_values(table, name, params[name][0].value.kind == "date") for name in found}
    populations = []
    for row, name in enumerate(table.text(first)):
        own = (parse_assignment(f"{key} = {cells[key][row]}", f"{path}, line {table.lines[row]}") for key in cells)
        populations.append(Population(Name(name, table.place(row)), tuple(own)))
    notes = [f"{path}: these columns name no param, and were not used: {', '.join(unused)}"] if unused else []
    return populations, [*table.warnings, *notes]
