"""The state of one block's run: its settings and random streams, and the evaluation of arguments in it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._core import limits, units
from anadrome._core.dates import EARLIEST, FIRST_YEAR, LAST_YEAR, LATEST, Array, Values
from anadrome._core.errors import InputError, Place
from anadrome._core.fish import CELL, Fish, labelled
from anadrome._core.luck import Dice, random_stream
from anadrome._core.parameters import Declaration
from anadrome._core.step import Notes, Step
from anadrome._engine.cells import Cells, cells_of, of_rows
from anadrome._engine.drawing import Spreader
from anadrome._engine.merging import merge
from anadrome._engine.model import BORN, POPULATION, Argument, Context, Draw, Model
from anadrome._engine.runs import World, pick, plain

_FINER_AT_THRESHOLDS = 8


class ChangesByDay(InputError):
    """A value for a whole crowd differs among the days on which its fish come."""


def check_range(name: str, values: Values, declared: Declaration | None, place: Place, drawn: bool = False) -> None:
    """Refuse a value that is not a number or lies outside its declared range."""
    if isinstance(values, np.ndarray) and not values.size:
        return
    lowest, highest = (values.min(), values.max()) if isinstance(values, np.ndarray) else (values, values)
    if not -1e300 < lowest <= highest < 1e300:
        fix = "look for a division by zero, an overflow, or the root or logarithm of a negative number"
        raise InputError(f"'{name}' is not a finite number", fix, place)
    if declared is None:
        return
    if declared.unit == "date" and not EARLIEST <= lowest <= highest <= LATEST:
        raise InputError(f"'{name}' is outside the years {FIRST_YEAR} to {LAST_YEAR}", "mend the date", place)
    if declared.admits(lowest, highest):
        return
    value = highest if declared.admits(lowest, lowest) else lowest
    allowed = units.written(declared.range_text(), declared.unit)
    fix = f"give a value that is {allowed}"
    if drawn or lowest != highest:
        ends = (declared.min, declared.max)
        span = "low .. high" if None in ends else " .. ".join(units.written(end or 0, declared.unit) for end in ends)
        fix = f"bound it for every fish and year, with `within = {span}` in its distribution, or with clip()"
    elif declared.max == 1 and 1 < value <= 100:
        fix = f"if that is a percentage, write {value:g} %"
    shown = units.written(f"{value:g}", declared.unit)
    raise InputError(f"'{name}' is {shown}, but must be {allowed}", fix, place)


def _in_range(values: Values, declared: Declaration | None) -> Any:
    low, above, high = (declared.min, declared.above, declared.max) if declared else (None,) * 3
    if above is not None:
        values = np.where(values > above, values, above + 1e-9)[()]
    return np.clip(np.nan_to_num(values), -1e30 if low is None else low, 1e30 if high is None else high)


@attrs.define(kw_only=True)
class Session:
    """`lots` names the luck among fish of each lot of units. With `detailed`, tables are wanted."""

    model: Model
    world: World
    expected: bool
    lots: Sequence[object] = (0,)
    row_limit: int = limits.DEFAULT_ROW_LIMIT
    detailed: bool = False
    notes: Notes = attrs.Factory(Notes)
    # The most rows that a table has had, and whether the row limit has bounded any.
    most_rows: int = 0
    limited: bool = False
    # The lane of the one crowd that was at work when something failed.
    blamed: int | None = None
    # If given, a unit with a value out of range is marked here and runs on, so that the others need not run again.
    spoiled: Array | None = None
    # The stage, line and method of each process that has asked for a total of its crowd.
    consulted: set[tuple[str, str, str]] = attrs.Factory(set)
    _streams: dict[tuple[str, str], dict[int, np.random.Generator]] = attrs.Factory(dict)

    def step(self, stage: str, name: str, cells: Cells, **more: Any) -> Step:
        streams = self._streams.setdefault((stage, name), {})

        def stream(lot: int) -> np.random.Generator:
            if lot not in streams:
                streams[lot] = random_stream(self.world.seed, self.lots[lot], stage, name)
            return streams[lot]

        dice = Dice(stream, cells.lot)
        return Step(
            expected=self.expected, recording=self.detailed, stage=stage, name=name, notes=self.notes, dice=dice, **more
        )

    def value(self, argument: Argument, fish: Fish, date: Values) -> Any:
        declared = argument.declaration
        if declared and declared.over_time:
            return lambda dates, strict=True: self._curve(argument, cells_of(fish), dates, strict)
        value = argument.evaluate(Context(self.world, date, fish))
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
            try:
                check_range(argument.name, value, declared, argument.place, "drawn" in argument.varies)
            except InputError as error:
                if self.spoiled is None or not len(fish) or (declared and declared.unit == "date"):
                    raise self._in_its_population(error, argument, value, fish) from None
                usable = _in_range(value, declared)
                lanes = np.broadcast_to(of_rows(fish, cells_of(fish).lane), len(fish))
                self.spoiled[lanes[np.broadcast_to(usable != value, len(fish))] // self.world.populations] = True
                value = usable
        if declared and declared.shared and isinstance(value, np.ndarray) and len(value):
            return _shared(argument, value, fish, date)
        return value

    def _in_its_population(self, error: InputError, argument: Argument, value: Values, fish: Fish) -> InputError:
        if argument.varies - {"replicate"} != {"population"} or not len(fish):
            return error
        values = value + np.zeros(len(fish))
        row = int(np.argmax(_in_range(values, argument.declaration) != values))
        name = self.model.populations[fish[CELL][row] % self.world.populations]
        try:
            check_range(argument.name, values[row], argument.declaration, argument.place)
        except InputError as own:
            return InputError(f"in the population '{name}', {own.message}", own.fix, own.place)
        return error

    def _curve(self, argument: Argument, cells: Cells, dates: Array, strict: bool) -> Array:
        context = Context(self.world, dates, strict=strict, lanes=0, shifts=0)
        if argument.varies & {"replicate", "population", "brood", "drawn"}:
            lanes, shifts = (pick(table, np.arange(cells.cells)) for table in (cells.lane, cells.shift))
            context.lanes, context.shifts = (x if isinstance(x, int) else x[:, None] for x in (lanes, shifts))
        values: Array = np.asarray(argument.evaluate(context), float) + np.zeros(np.shape(dates))
        if values.ndim > np.ndim(dates):
            values = _of_each_crowd(argument, values, cells)
        if strict and values.size:
            check_range(argument.name, values, argument.declaration, argument.place, "drawn" in argument.varies)
        return values

    def draw(self, draws: Iterable[Draw], fish: Fish, stage: str, date: Values | None = None) -> Fish:
        """`date` is one for all, or one for each cell; by default it is each fish's own."""
        for draw in draws:
            if not len(fish) or (draw.shared and draw.trait in fish):
                continue
            try:
                law = draw.distribution(Context(self.world, _date_of(fish, date), fish))
                spreader = Spreader(draw.trait, self.step(stage, draw.trait, cells_of(fish)), self.row_limit)
                fish = spreader.spread(fish, law, draw.whole_days)
            except InputError as error:
                raise error.at(draw.place) from None
            self.most_rows = max(self.most_rows, len(fish))
            self.limited |= not draw.discrete
        return fish

    def assign(self, argument: Argument, fish: Fish, stage: str, date: Values | None = None) -> Fish:
        """The fish with the argument's value as their trait of that name."""
        drawn = self.draw(argument.draws, fish, stage, date)
        values = self.value(argument, drawn, _date_of(drawn, date))
        drawn = drawn.without(*(draw.trait for draw in argument.draws if not draw.shared))
        if argument.name == POPULATION and self.model.populations:
            moved = drawn[CELL] - drawn[CELL] % self.world.populations + np.asarray(values, np.intp)
            return labelled(drawn, cells_of(drawn), moved)
        return drawn.set(**{argument.name: values})

    def thinned(self, fish: Fish) -> Fish:
        """The fish, with each crowd merged that has more rows than it may keep between its daily steps.

        Those steps are what rows cost, so elsewhere more are kept where a threshold needs them.
        """
        return self.merged(fish, self.row_limit * (_FINER_AT_THRESHOLDS if self.model.sharp else 1))

    def merged(self, fish: Fish, limit: int, most_rows: Values | None = None) -> Fish:
        """Each crowd that has more rows than the limit, or than its own `most_rows`, is brought to the limit."""
        self.most_rows = max(self.most_rows, len(fish))
        if (
            len(fish) <= limit
            or not (crowded := rows_by_crowd(fish) > (limit if most_rows is None else most_rows)).any()
        ):
            return fish
        self.limited = True
        fish = merge(fish, self.model.discrete, limit, None if len(crowded) == 1 else crowded)
        fix = f"lower the row limit, now {self.row_limit:,}; or track fewer classes or traits"
        limits.enforce(len(fish), limits.ROWS, "rows of fish", fix)
        return fish

    def smoothing(self, stage: str, fish: Fish, params: Collection[str], reads: Collection[str]) -> Step | None:
        """The step that shares fish between two days, if a param that is being turned may move their date."""
        smooth = self.world.smooth
        moved = smooth and (not smooth.isdisjoint(params) or any(name[0] != "_" for name in reads))
        return self.step(stage, "(days)", cells_of(fish)) if moved else None


def rows_by_crowd(fish: Fish) -> Array:
    size = fish._crowds.size
    return np.array([len(fish)]) if size == 1 else np.bincount(fish.crowd, minlength=size)


def _date_of(fish: Fish, date: Values | None) -> Values:
    return fish["date"] if date is None else pick(date, fish[CELL])


def _differing(argument: Argument) -> InputError:
    message = f"'{argument.name}' must be the same for the whole crowd, but differs among those that are pooled here"
    return InputError(message, "give it one value, or remove the pool", argument.place)


def _changing(argument: Argument) -> InputError:
    message = f"'{argument.name}' must be the same for the whole crowd, but differs among the days on which it comes"
    fix = "send the fish of each period to a stage of its own, with `next ... if date < ...`"
    if "day" not in argument.varies:
        fix = "add `pool broods` to the stage, so that each year's fish are a crowd, and let years start on Jan 1"
    return ChangesByDay(message, f"{fix}; or use a process that takes a value for each fish", argument.place)


def _shared(argument: Argument, values: Array, fish: Fish, date: Values) -> Values:
    cells = cells_of(fish)
    by_date = isinstance(date, np.ndarray) and argument.varies & {"day", "year", "era"}
    if (by_date or cells.size < cells.cells or BORN in argument.reads) and (
        fish.by_row(fish.by_crowd(values)) != values
    ).any():
        raise _changing(argument) if by_date and np.ptp(date) else _differing(argument)
    return values if cells.size > 1 else plain(values)


def _of_each_crowd(argument: Argument, by_cell: Array, cells: Cells) -> Array:
    if cells.size == cells.cells > 1:
        return by_cell
    crowd = np.zeros(cells.cells, int) if cells.of_cell is None else cells.of_cell
    members = np.arange(cells.cells) if cells.members is None else cells.members
    by_crowd = np.empty((cells.size, *by_cell.shape[1:]))
    by_crowd[crowd[members]] = by_cell[members]
    if not np.array_equal(by_crowd[crowd[members]], by_cell[members], equal_nan=True):
        raise _differing(argument)
    return by_crowd if cells.size > 1 else by_crowd[0]
