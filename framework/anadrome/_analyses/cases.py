"""The cases of a sweep: grids of values, and the rows of a table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from anadrome._analyses.knobs import current, read_value
from anadrome._core import limits, units
from anadrome._core.errors import InputError, Place
from anadrome._language.changes import Change
from anadrome._language.columns import cell_values, other_columns, param_columns
from anadrome._language.populations import meant
from anadrome._language.scenario import Reading
from anadrome._language.values import NUMBER, LacksUnit
from anadrome._runs.blocks import Knob
from anadrome._runs.experiment import Experiment
from anadrome._tables.sheet import Sheet


class Level(NamedTuple):
    """One value of a grid, or one row of a table: its settings, and its columns in the result."""

    settings: tuple[Change, ...]
    shown: dict[str, Any]


class Axis(NamedTuple):
    """`column` tells the levels apart."""

    column: str
    levels: list[Level]
    units: dict[str, str]


class SweptValues(NamedTuple):
    """A param's values, which are counted before they are read."""

    name: str
    size: int
    readings: Iterator[Reading]

    def axis(self) -> Axis:
        read = list(self.readings)
        return Axis(
            self.name, [Level((one.change,), {self.name: one.value}) for one in read], {self.name: read[0].unit}
        )


def _stepped(experiment: Experiment, name: str, parts: Sequence[str], text: str) -> SweptValues:
    first, last, step = (read_value(experiment, name, part).value for part in parts)
    if isinstance(first, str) or isinstance(last, str) or isinstance(step, str) or not 0 < step <= last - first:
        raise InputError(f"cannot step '{name}' through '{text}'", "write numbers, as: low .. high by step")
    limits.enforce((last - first) / step, limits.CASES, "cases", "take longer steps")
    like = read_value(experiment, name, parts[0])
    size, scale = math.floor((last - first) / step + 1e-9) + 1, units.parse(like.unit).scale
    knob = Knob(name, like.type or NUMBER, like.unit)
    values = (float(f"{first + n * step:.12g}") for n in range(size))
    return SweptValues(name, size, (Reading(value, like.unit, knob.turn(value * scale)) for value in values))


def grid(experiment: Experiment, name: str, values: str | Sequence[str]) -> SweptValues:
    if isinstance(values, str):
        text = values
        if steps := re.fullmatch(r"(.+)\.\.(.+)\bby\b(.+)", text):
            return _stepped(experiment, name, steps.groups(), text)
        values = [value.strip() for value in re.split(r",(?![^(\[]*[)\]])", text)]
        if any(re.fullmatch(r"0\d\d\b.*", value) for value in values[1:]):
            raise InputError(f"'{text}' seems to hold a thousands separator", "write 1_000: a comma separates values")
        if doubtful := re.search(r"(?<![\d.,_])\d,\d{3}(?![\d.,_])", text):
            experiment.warn(f"'{doubtful[0]}' was read as two values of '{name}'; for one, write an underscore")
    if not values:
        raise InputError(f"'{name}' is to vary, but has no values")
    return SweptValues(name, len(values), (read_value(experiment, name, value) for value in values))


def taken_up(experiment: Experiment, table: Sheet) -> Sheet:
    """A table from the command line, once it is known which scenario it is for."""
    table.account.tell(experiment.warn)
    table.populations = experiment.checked.model.populations
    table.scaled_by_hand = experiment.scenario.inputs.scaled_by_hand
    return table


def setting_columns(experiment: Experiment, table: Sheet) -> dict[str, int]:
    """The params, arguments and populations' params that a table's columns name, with their positions."""
    checked, populations = experiment.checked, experiment.scenario.outline.populations
    dotted = [heading.text.partition(" ")[0] for heading in table.headings if heading.text.count(".") == 1]
    own = [name for name in dotted if meant(name.partition(".")[0], populations) in populations]
    return param_columns(table, [*checked.params, *checked.arguments, *own])


def row_readings(experiment: Experiment, table: Sheet, name: str) -> list[Reading]:
    """Each row's setting of this param."""
    texts, read = cell_values(table, name, current(experiment, name).type), {}
    for row, text in enumerate(texts):
        try:
            if text not in read:
                read[text] = read_value(experiment, name, text)
        except InputError as error:
            unit = current(experiment, name).unit
            lacks_unit = isinstance(error, LacksUnit) and unit
            fix = f"put the unit in the heading, as in '{name} ({unit})'" if lacks_unit else error.fix
            raise InputError(error.message, fix, table.place(row)) from None
    return [read[text] for text in texts]


def table_axis(experiment: Experiment, table: Sheet) -> Axis:
    table = taken_up(experiment, table)
    found, known = setting_columns(experiment, table), experiment.checked.params
    keys = [table.columns[table.find(name)] for name in table.options.by or ()]
    labels = [*map(table.use, other_columns(table, found, known))]
    if not found:
        raise InputError("no column names a param", f"name one of: {', '.join(known)}", Place(table.name))
    if unsaid := [label for label in labels if label not in keys]:
        table.account.warn(f"these columns name no param, and only label the cases: {', '.join(unsaid)}")
    settings = {name: row_readings(experiment, table, name) for name in sorted(found, key=found.__getitem__)}
    columns: dict[str, Any] = {
        label: table.numbers(label).tolist() if table.is_numeric(label) else table.labels(label) for label in labels
    }
    columns |= {name: [one.value for one in rows] for name, rows in settings.items()}
    distinct = [name for name, cells in columns.items() if len(np.unique(np.array(cells, str))) == len(table)]
    distinct.sort(key=lambda name: name not in keys)
    if not distinct:
        columns = {"row": list(range(1, len(table) + 1)), **columns}
    levels = [
        Level(tuple(rows[n].change for rows in settings.values()), {name: cells[n] for name, cells in columns.items()})
        for n in range(len(table))
    ]
    return Axis((distinct or ["row"])[0], levels, {name: rows[0].unit for name, rows in settings.items()})
