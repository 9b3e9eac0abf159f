"""From a file or a DataFrame to a Sheet."""

from __future__ import annotations

import csv
import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from anadrome._core import limits
from anadrome._core.errors import InputError
from anadrome._core.text import read_bytes
from anadrome._tables.grid import collector_paused, read_grid
from anadrome._tables.headers import parse_heading
from anadrome._tables.layout import Layout, lay_out
from anadrome._tables.options import ReadOptions, read_options
from anadrome._tables.picking import Where, picked
from anadrome._tables.sheet import Sheet
from anadrome._tables.wide import SOLE_VALUE, lengthened
from anadrome._tables.writing import unguarded


def table_from(content: bytes, name: str, options: ReadOptions, *, series: bool = False) -> Sheet:
    """With `series`, a table with a column for each year is read as one long one."""
    with collector_paused():
        grid = read_grid(content, name, options)
        layout: Layout = lay_out(grid, name, options)
        layout = lengthened(layout, name, options) if series else layout
        # Freed now, the rows are not there for the collector to go through when it resumes.
        grid = grid._replace(rows=[])
    parsed = {text: parse_heading(re.sub(r"\s+", " ", unguarded(text))) for text in layout.headers}
    headings = [
        parsed[text]._replace(terse=parsed[text].terse or text in layout.terse, fractions=text in layout.fractions)
        for text in layout.headers
    ]
    notes = [grid.description, *layout.notes]
    table = Sheet(
        name,
        layout.lines,
        headings,
        layout.columns,
        options,
        grid.delimiter,
        notes,
        [],
        hashlib.sha256(content).hexdigest(),
    )
    for message in layout.warnings:
        table.warn(message)
    return table


def frame_as_csv(frame: Any) -> bytes:
    """A DataFrame or a Series. Its index is a column too if it has a name, or holds dates or years."""
    if not hasattr(frame, "to_csv"):
        raise InputError(f"a table must be a path or a DataFrame, not {type(frame).__name__}")
    index = frame.index
    dated = index.dtype.kind == "M" or hasattr(index, "to_timestamp")
    yearly = index.dtype.kind in "iuf" and len(index) and 1800 <= index.min() <= index.max() <= 2300
    columns = getattr(frame, "columns", [])
    timed = any(re.search("date|y(ea)?r$|time$", str(name).lower()) for name in columns)
    label = None if timed else "date" if dated else "year" if yearly and not any(index.names) else None
    keep = (any(index.names) and not set(index.names) & set(columns)) or bool(label)
    frame = frame.rename(SOLE_VALUE) if getattr(frame, "name", "") is None else frame
    return bytes(frame.to_csv(index=keep, index_label=label, quoting=csv.QUOTE_ALL).encode())


def for_a_frame(options: ReadOptions) -> ReadOptions:
    """What a scenario says of the layout of a file does not hold for a DataFrame in its place."""
    return attrs.evolve(options, encoding="utf-8", delimiter=",", decimal=".", header=1)


def sheet_of(source: Any, options: Mapping[str, Any] | Iterable[str] = (), *, where: Where = ()) -> Sheet:
    if isinstance(source, str | os.PathLike):
        return picked(
            table_from(read_bytes(Path(source), limits.TABLE_BYTES), str(source), read_options(options)), where
        )
    return picked(table_from(frame_as_csv(source), "the DataFrame", for_a_frame(read_options(options))), where)
