"""The tables that data statements name, and those that variants put in their place."""

from __future__ import annotations

from collections.abc import Iterator

import attrs

from anadrome._core.errors import InputError, in_use_at
from anadrome._engine.model import POPULATION
from anadrome._language.populations import listed_in, name_column
from anadrome._language.syntax import Data, DataLine, Node
from anadrome._tables.dataset import Dataset
from anadrome._tables.labels import positions
from anadrome._tables.options import Column, ReadOptions
from anadrome._tables.picking import pick_rows, without_totals
from anadrome._tables.reading import for_a_frame, table_from
from anadrome._tables.sheet import FROM_A_FRAME, Sheet
from anadrome._tables.wide import is_a_calendar, lengthened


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


def load_dataset(data: Data, path: str, content: bytes, lists_populations: bool) -> Dataset:
    options, place = ReadOptions(), data.file.place
    try:
        for line in data.lines:
            place = (line.unit or line.name).place
            options = _with_option(options, line)
        place = data.file.place
        table = table_from(content, path, for_a_frame(options) if path.endswith(FROM_A_FRAME) else options)
        asked_for = {str(value) for line in data.lines if line.kind == "where" for value in _literals(line.value)}
        table = without_totals(attrs.evolve(table, in_a_scenario=True), asked_for)
        table = lengthened(table) if is_a_calendar(table) and not lists_populations else table
        for line in data.lines:
            place = line.name.place
            table = _after(table, line)
        if not lists_populations:
            return Dataset(data.name.text, table)
        place, options = data.file.place, table.options
        options = options.naming(POPULATION, Column(name_column(table, data.name.text.isidentifier())))
        table = attrs.evolve(table, options=options if options.by else attrs.evolve(options, by=(POPULATION,)))
        return Dataset(data.name.text, table, listed=listed_in(table))
    except InputError as error:
        raise in_use_at(error, place) from None


def in_place_of(old: Dataset, data: Data, path: str, content: bytes, since: int) -> Dataset:
    """A variant's table. Until the year `since`, if there is one, the old one holds."""
    new = load_dataset(data, path, content, bool(old.listed))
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
