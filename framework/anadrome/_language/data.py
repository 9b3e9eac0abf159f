"""The tables that data statements name, and those that variants put in their place."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import attrs

from anadrome._core.errors import InputError, Place, in_use_at
from anadrome._engine.model import POPULATION
from anadrome._language.inputs import Inputs
from anadrome._language.populations import listed_in, name_column
from anadrome._language.syntax import Data, DataLine, Node
from anadrome._tables.dataset import Dataset
from anadrome._tables.labels import positions
from anadrome._tables.options import Column, ReadOptions
from anadrome._tables.picking import pick_rows, without_totals
from anadrome._tables.reading import for_a_frame, table_from
from anadrome._tables.sheet import FROM_A_FRAME, Sheet
from anadrome._tables.wide import is_a_calendar, lengthened

_T = TypeVar("_T")


def _literals(node: Node | None) -> list[str | float]:
    if node is None:
        return []
    if node.kind == "list" or (node.kind == "binary" and node.value == ".."):
        return [value for child in node.children for value in _literals(child)]
    if node.kind == "unary" and node.value == "-" and node.children[0].kind == "number":
        return [-node.children[0].value]
    if node.kind == "path" and node.text in ("true", "false"):
        return [float(node.text == "true")]
    if node.kind in ("number", "text"):
        return [node.value]
    raise InputError("only plain numbers and text can stand here", "put text in quotes", node.place)


def _with_option(options: ReadOptions, line: DataLine) -> ReadOptions:
    if line.kind == "column":
        heading = line.value.value if line.value else line.name.text
        return options.naming(line.name.text, Column.stated(heading, line.unit and line.unit.text))
    return options.set(line.name.text, _literals(line.value)) if line.kind == "option" else options


def _after(table: Sheet, line: DataLine) -> Sheet:
    """A line that names a column picks rows by it, or only makes sure that it is there."""
    named = [line.name.text] if line.kind != "option" else table.options.counts * (line.name.text == "counts")
    if line.kind == "where":
        wanted, span = _literals(line.value), bool(line.value and line.value.kind == "binary")
        if span and (len(wanted) != 2 or not all(isinstance(end, float) for end in wanted)):
            raise InputError("a range of rows needs two numbers", "write, say, 2000 .. 2010")
        return pick_rows(table if named[0] in table else lengthened(table), named[0], wanted, span)
    for name in named:
        (table if name in table else lengthened(table)).find(name)
    return table


def _at(place: Place, work: Callable[..., _T], *arguments: Any) -> _T:
    try:
        return work(*arguments)
    except InputError as error:
        raise in_use_at(error, place) from None


def _listing(name: str, table: Sheet) -> Dataset:
    options = table.options.naming(POPULATION, Column(name_column(table, name.isidentifier())))
    table = attrs.evolve(table, options=options if options.by else attrs.evolve(options, by=(POPULATION,)))
    return Dataset(name, table, listed=listed_in(table))


def load_dataset(data: Data, path: str, inputs: Inputs) -> Dataset:
    options, place, lists_populations = ReadOptions(), data.file.place, data.name.text in inputs.tables_of_populations
    for line in data.lines:
        options = _at((line.unit or line.name).place, _with_option, options, line)
    options = for_a_frame(options) if path.endswith(FROM_A_FRAME) else options

    def pick(table: Sheet) -> Sheet:
        table = _at(place, lengthened, table) if is_a_calendar(table) and not lists_populations else table
        for line in data.lines:
            table = _at(line.name.place, _after, table, line)
        return table

    table = _at(place, table_from, inputs.contents[path], path, options)
    table.in_a_scenario, table.scaled_by_hand = True, inputs.scaled_by_hand
    asked_for = {str(value) for line in data.lines if line.kind == "where" for value in _literals(line.value)}
    table = without_totals(table, asked_for, pick)
    return _at(place, _listing, data.name.text, table) if lists_populations else Dataset(data.name.text, table)


def in_place_of(old: Dataset, data: Data, path: str, inputs: Inputs, since: int) -> Dataset:
    """A variant's table. Until the year `since`, if there is one, the old one holds."""
    new = load_dataset(data, path, inputs)
    for own, other, verb in ((old, new, "lacks"), (new, old, "adds")):
        if odd := [name for name, n in zip(own.listed, positions(own.listed, other.listed), strict=True) if n < 0]:
            message = f"a variant's table must hold the same populations, but {path} {verb} {', '.join(odd[:8])}"
            raise InputError(message, "give both tables a row for each, even if it has no habitat", data.file.place)
    new.table.populations = old.table.populations
    return attrs.evolve(old, table=new.table, since=since, earlier=old if since else None)


def written(data: Data, file: str) -> str:
    """The statement from its file's name on, on one line."""

    def value(node: Node | None) -> str:
        texts = [f'"{one}"' if isinstance(one, str) else f"{one:.15g}" for one in _literals(node)]
        return f"[{', '.join(texts)}]" if node and node.kind == "list" else " .. ".join(texts)

    def lines() -> Iterator[str]:
        for kind, name, node, unit in data.lines:
            start = {"option": name.text, "column": f"column {name.text}", "where": f'where "{name.text}"'}[kind]
            yield start + f" = {value(node)}" * bool(node) + (f" in {unit.text}" if unit else "")

    return f'"{file}"' + f" {{ {'; '.join(lines())} }}" * bool(data.lines)
