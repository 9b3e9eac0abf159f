"""The tables that data statements name."""

from __future__ import annotations

from anadrome._core import units
from anadrome._core.errors import InputError, in_use_at
from anadrome._language.syntax import Data, Node
from anadrome._tables.dataset import Dataset
from anadrome._tables.options import ReadOptions
from anadrome._tables.picking import pick_rows
from anadrome._tables.reading import for_a_frame, table_from
from anadrome._tables.sheet import FROM_A_FRAME


def _literals(node: Node) -> list[str | float]:
    if node.kind == "list" or (node.kind == "binary" and node.value == ".."):
        return [value for child in node.children for value in _literals(child)]
    if node.kind == "unary" and node.value == "-" and node.children[0].kind == "number":
        return [-node.children[0].value]
    if node.kind in ("number", "text"):
        return [node.value]
    raise InputError("only plain numbers and text can stand here", "put text in quotes", node.place)


def load_dataset(data: Data, path: str, content: bytes, projected: bool) -> Dataset:
    options, renamed = ReadOptions(), {}
    place = data.file.place
    try:
        for line in data.lines:
            place = (line.unit or line.name).place
            if line.kind == "option" and line.value:
                options = options.set(line.name.text, _literals(line.value))
            elif line.kind == "column":
                unit = units.parse(line.unit.text) if line.unit else None
                renamed[line.name.text] = (line.value.value if line.value else line.name.text, unit)
        place = data.file.place
        table = table_from(content, path, for_a_frame(options) if path.endswith(FROM_A_FRAME) else options, series=True)
        for line in data.lines:
            place = line.name.place
            if line.kind == "where" and line.value:
                wanted, span = _literals(line.value), line.value.kind == "binary"
                if span and (len(wanted) != 2 or not all(isinstance(end, float) for end in wanted)):
                    raise InputError("a range of rows needs two numbers", "write, say, 2000 .. 2010")
                table = pick_rows(table, renamed.get(line.name.text, (line.name.text,))[0], wanted, span)
            elif line.kind == "column" or line.name.text == "counts":
                for name in [line.name.text] if line.kind == "column" else options.counts:
                    table.find(renamed.get(name, (name,))[0])
    except InputError as error:
        raise in_use_at(error, place) from None
    return Dataset(data.name.text, table, renamed, projected)
