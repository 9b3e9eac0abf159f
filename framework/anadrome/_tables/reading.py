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
from anadrome._tables.account import Account
from anadrome._tables.cells import SOLE_VALUE
from anadrome._tables.grid import collector_paused, read_grid
from anadrome._tables.layout import lay_out
from anadrome._tables.options import ReadOptions, read_options
from anadrome._tables.sheet import Sheet


def table_from(content: bytes, name: str, options: ReadOptions) -> Sheet:
    """All its rows of data. `picked` then leaves out totals, and what the user does not want."""
    account = Account(name)
    with collector_paused():
        grid = read_grid(content, name, options)
        account.note(grid.description)
        headings, columns, lines = lay_out(grid, options.header, account)
        # Freed now, the rows are not there for the collector to go through when it resumes.
        grid = grid._replace(rows=[])
    for warning in grid.warnings:
        account.warn(warning)
    return Sheet(account, lines, headings, columns, options, grid.delimiter, hashlib.sha256(content).hexdigest())


def _are_years(index: Any) -> bool:
    return bool(index.dtype.kind in "iuf" and len(index) and 1800 <= index.min() <= index.max() <= 2300)


def _index_label(frame: Any) -> str | None:
    """The name of the column that an index of dates or years makes, if the frame has no other."""
    index = frame.index
    if any(re.search("date|y(ea)?r$|time$", str(name).lower()) for name in getattr(frame, "columns", [])):
        return None
    if index.dtype.kind == "M" or hasattr(index, "to_timestamp"):
        return "date"
    return "year" if _are_years(index) and not any(index.names) else None


def frame_as_csv(frame: Any) -> bytes:
    """A DataFrame or a Series. Its index is a column too if it has a name, or holds dates or years."""
    if not hasattr(frame, "to_csv"):
        raise InputError(f"a table must be a path or a DataFrame, not {type(frame).__name__}")
    names, label = frame.index.names, _index_label(frame)
    keep = (any(names) and not set(names) & set(getattr(frame, "columns", []))) or bool(label)
    frame = frame.rename(SOLE_VALUE) if getattr(frame, "name", "") is None else frame
    return bytes(frame.to_csv(index=keep, index_label=label, quoting=csv.QUOTE_ALL).encode())


def for_a_frame(options: ReadOptions) -> ReadOptions:
    """What a scenario says of the layout of a file does not hold for a DataFrame in its place."""
    return attrs.evolve(options, encoding="utf-8", delimiter=",", decimal=".", header=1)


def sheet_of(source: Any, options: Mapping[str, Any] | Iterable[str] = ()) -> Sheet:
    """Of a path or a DataFrame."""
    if isinstance(source, str | os.PathLike):
        return table_from(read_bytes(Path(source), limits.TABLE_BYTES), str(source), read_options(options))
    table = table_from(frame_as_csv(source), "the DataFrame", for_a_frame(read_options(options)))
    if _index_label(source) == "year":
        table.account.warn(
            "its row labels were read as years; to say so, use .rename_axis('year'), and if they are not, "
            ".reset_index(drop=True)"
        )
    return table
