"""Populations from the rows of a table, and the names by which a scenario can speak of them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping

import numpy as np

from anadrome._core import limits
from anadrome._core.errors import InputError, Place
from anadrome._engine.model import POPULATION
from anadrome._language.columns import as_settings, other_columns, param_columns
from anadrome._language.parser import parse_assignment
from anadrome._language.syntax import Name, Node, Param, Population
from anadrome._language.values import Type
from anadrome._tables.account import spans
from anadrome._tables.dataset import Dataset
from anadrome._tables.keys import Use, one_value_each
from anadrome._tables.labels import positions
from anadrome._tables.sheet import Sheet


def handle(name: str) -> str:
    """A population's name as it is written in a scenario: Upper Salmon is upper_salmon, and 45 is population_45."""
    word = name if re.fullmatch(r"[^\W\d_]\w*", name) else "_".join(re.findall(r"[^\W_]+", name.lower()))
    return word if word[:1].isalpha() else f"population_{word}"


def meant(name: str, handles: Collection[str]) -> str:
    """A table's Upper can also be written upper."""
    alike = [] if name in handles else [one for one in handles if one.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def enforce_limit(count: int, place: Place) -> None:
    limits.enforce(count, limits.POPULATIONS, "populations", "join some, or run them in separate scenarios", place)


def name_column(table: Sheet, declared: bool) -> str:
    """The heading of the names. A table that no data statement has `declared` has them first, if they all differ."""
    # R and pandas put row numbers first, with no heading.
    first = int(not table.columns[0] and all(map(str.isdecimal, table.cells[0])) and len(table.columns) > 1)
    first = 0 if first and table.holds_numbers(1) and POPULATION not in table.columns else first
    stated = POPULATION in table.options.column or POPULATION in (table.options.by or ())
    usable = len(set(table.cells[first]) - {""}) == len(table) and not (declared or stated)
    return table.heading(POPULATION).text if POPULATION in table and not usable else table.headings[first].text


def listed_in(table: Sheet) -> tuple[str, ...]:
    if (blank := table.missing(table.use(POPULATION))).any():
        fix = f"put one in the column '{table.heading(POPULATION).text}'"
        raise InputError("this population has no name", fix, table.place(int(blank.argmax())))
    names = tuple(dict.fromkeys(table.labels(POPULATION)))
    enforce_limit(len(names), Place(table.name))
    table.account.note(f"{len(names):,} populations, named in the column '{table.heading(POPULATION).text}'")
    return names


def _own_values(
    dataset: Dataset, params: Mapping[str, list[Param]], kind_of: Callable[[str], Type | None]
) -> dict[tuple[int, str], Param]:
    """By population and param. A blank leaves the scenario's value."""
    table, found = dataset.table, dict[tuple[int, str], Param]()
    names, whose = table.heading(POPULATION), positions(table.names(POPULATION), dataset.listed)
    free = [
        name for name, definitions in params.items() if not any(x.value.columns_of(dataset.name) for x in definitions)
    ]
    columns = {name: n for name, n in param_columns(table, free).items() if n != table.find(POPULATION)}
    lines = table.lines[np.unique(whose, return_index=True)[1]]
    for name in columns:
        values, write = as_settings(table, name, kind_of(name))
        use = Use(name, f"population (in '{names.text}')", [names.name], name in table.options.counts, blank="")
        try:
            values = one_value_each(table, use, whose, len(dataset.listed), values)
        except InputError as error:
            error.fix += f'; if another column names the populations, write column {POPULATION} = "ITS HEADING"'
            raise
        own = np.flatnonzero(~np.isnan(values)).tolist()
        for n in own:
            found[n, name] = parse_assignment(f"{name} = {write(values[n])}", f"{table.name}, line {lines[n]}")
        blank = (
            f", and a blank leaves the scenario's value ({spans(lines[np.isnan(values)])})"
            if len(own) < len(values)
            else ""
        )
        table.account.note(f"'{table.heading(name).text}' sets the param {name}{blank}")
        dataset.sets.add(name)
    given = {n for n, _ in found}
    if columns and (bare := [n for n in range(len(lines)) if n not in given]):
        table.account.warn(
            f"'{dataset.listed[bare[0]]}' has a name and no values ({spans(lines[bare])}), so it is a population "
            "with the scenario's own; if it is none, remove its row"
        )
    if not dataset.name.isidentifier():
        picked = {heading.name: n for n, heading in enumerate(table.headings) if heading.text in table.account.used}
        if unused := other_columns(table, columns | picked, params):
            table.account.warn(f"these columns name no param, and were not used: {', '.join(unused)}")
    return found


def _from_a_year(year: int, name: str, new: Param | None, old: Param | None) -> Param:
    either = new or old
    assert either is not None
    usual = Node("path", (name,), (), either.name.place)
    values = tuple(param.value if param else usual for param in (new, old))
    return either._replace(value=Node("since", year, values, either.value.place))


def read_populations(
    dataset: Dataset, params: Mapping[str, list[Param]], kind_of: Callable[[str], Type | None]
) -> list[Population]:
    """Each with the params that the table's columns name."""
    table, own = dataset.table, _own_values(dataset, params, kind_of)
    if dataset.earlier:
        old = _own_values(dataset.earlier, params, kind_of)
        own = {key: _from_a_year(dataset.since, key[1], own.get(key), old.get(key)) for key in {**old, **own}}
    rows = np.unique(positions(table.names(POPULATION), dataset.listed), return_index=True)[1].tolist()
    by_population: list[list[Param]] = [[] for _ in rows]
    for (n, _), param in own.items():
        by_population[n].append(param)
    return [
        Population(Name(name, table.place(row)), tuple(by_population[n]))
        for n, (name, row) in enumerate(zip(dataset.listed, rows, strict=True))
    ]
