"""Working out a scenario's values for a table of fish, and giving fish their draws and traits."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import InputError
from anadrome._core.fish import ORIGIN, Fish, index_of, origins
from anadrome._core.index import Index, Origins, pick, plain
from anadrome._core.luck import Dice
from anadrome._core.rows import for_each_row, is_hidden, moved_to
from anadrome._core.step import Notes
from anadrome._engine.context import Context
from anadrome._engine.drawing import Spreader
from anadrome._engine.merging import RowLimit
from anadrome._engine.model import BORN, POPULATION, Argument, Draw, Model
from anadrome._engine.ranges import check_range, in_range
from anadrome._engine.results.past import Past
from anadrome._engine.runs import Runs


class ChangesByDay(InputError):
    """A value for a whole crowd differs among the days on which its fish come."""


@attrs.frozen(kw_only=True)
class Evaluator:
    """With `detailed`, tables are wanted. `spawners` are those of the source that is at work, if any."""

    model: Model
    runs: Runs
    expected: bool
    rows: RowLimit
    notes: Notes
    detailed: bool = False
    spawners: Fish | None = None
    past: Past | None = None

    def on_trial(self) -> Evaluator:
        """One in expected mode, of whose work nothing is kept. It lets a value out of range pass."""
        notes = Notes(spoiled=np.zeros(self.runs.index.runs, bool))
        past = self.past and self.past.on_trial()
        return attrs.evolve(self, expected=True, detailed=False, notes=notes, rows=attrs.evolve(self.rows), past=past)

    def dice(self, stage: str, line: str, index: Index) -> Dice:
        return Dice(None) if self.expected else Dice(functools.partial(self.runs.stream, stage, line), index.batch)

    def context(self, fish: Fish, date: Values) -> Context:
        return Context(self.runs, origins(fish), date, fish, self.spawners, past=self.past)

    def value(self, argument: Argument, fish: Fish, date: Values) -> Any:
        declared = argument.declaration
        if declared and declared.over_time:
            return lambda dates, strict=True: self._curve(argument, index_of(fish), dates, strict)
        value = argument.evaluate(self.context(fish, date))
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype.kind == "f"):
            try:
                check_range(argument.name, value, declared, argument.place, "drawn" in argument.varies)
            except InputError as error:
                value = self._out_of_range(error, argument, value, fish)
        if declared and declared.shared and isinstance(value, np.ndarray) and len(value):
            return _shared(argument, value, fish, date)
        return value

    def _out_of_range(self, error: InputError, argument: Argument, value: Values, fish: Fish) -> Any:
        """The nearest values that are in range, if their runs may be spoiled instead of failing."""
        declared, usable = argument.declaration, in_range(value, argument.declaration)
        wrong = fish.take(for_each_row(fish, usable != value))
        if self.notes.spoiled is not None and len(fish) and not (declared and declared.unit == "date"):
            self.notes.spoiled[origins(wrong).run] = True
            return usable
        if argument.varies - {"replicate"} == {"population"} and len(wrong):
            name = self.model.populations[np.ravel(origins(wrong).population)[0]]
            try:
                check_range(argument.name, np.ravel(value)[np.argmax(usable != value)], declared, argument.place)
            except InputError as own:
                raise InputError(f"in the population '{name}', {own.message}", own.fix, own.place) from None
        raise error from None

    def _curve(self, argument: Argument, index: Index, dates: Array, strict: bool) -> Array:
        own = argument.varies & {"replicate", "population", "brood", "drawn"}
        whose = Origins(index, np.arange(index.size)[:, None]) if own else Origins(self.runs.index, 0)
        values = np.asarray(argument.evaluate(Context(self.runs, whose, dates, needed=strict, past=self.past)), float)
        values = values + np.zeros(np.shape(dates))
        if values.ndim > np.ndim(dates):
            values = _of_each_crowd(argument, values, index)
        if strict and values.size:
            check_range(argument.name, values, argument.declaration, argument.place, "drawn" in argument.varies)
        return values

    def draw(self, draws: Iterable[Draw], fish: Fish, stage: str, date: Values | None = None) -> Fish:
        """`date` is one for all, or one for each origin; by default it is each fish's own."""
        for draw in draws:
            if not len(fish) or (draw.shared and draw.trait in fish):
                continue
            try:
                law = draw.distribution(self.context(fish, _date_of(fish, date)))
                spreader = Spreader(draw.trait, self.dice(stage, draw.trait, index_of(fish)), self.rows)
                fish = spreader.spread(fish, law, draw.whole_days)
            except InputError as error:
                raise error.at(draw.place) from None
            self.rows.note(fish, bounded=not draw.discrete)
        return fish

    def assign(self, argument: Argument, fish: Fish, stage: str, date: Values | None = None) -> Fish:
        """The fish with the argument's value as their trait of that name."""
        drawn = self.draw(argument.draws, fish, stage, date)
        values = self.value(argument, drawn, _date_of(drawn, date))
        drawn = drawn.without(*(draw.trait for draw in argument.draws if not draw.shared))
        if argument.name == POPULATION and self.model.populations:
            return moved_to(drawn, np.asarray(values, np.intp))
        return drawn.set(**{argument.name: values})

    def smoothing(self, stage: str, fish: Fish, params: Collection[str], reads: Collection[str]) -> Dice | None:
        """The dice that share fish between two days, if a param that is being turned may move their date."""
        smooth = self.runs.smooth
        moved = smooth and not (smooth.isdisjoint(params) and all(map(is_hidden, reads)))
        return self.dice(stage, "(days)", index_of(fish)) if moved else None


def _date_of(fish: Fish, date: Values | None) -> Values:
    return fish["date"] if date is None else pick(date, fish[ORIGIN])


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
    index = index_of(fish)
    by_date = isinstance(date, np.ndarray) and argument.varies & {"day", "year", "era"}
    may_differ = by_date or index.crowds < index.size or BORN in argument.reads
    if may_differ and (fish.by_row(fish.by_crowd(values)) != values).any():
        raise _changing(argument) if by_date and np.ptp(date) else _differing(argument)
    return values if index.crowds > 1 else plain(values)


def _of_each_crowd(argument: Argument, by_origin: Array, index: Index) -> Array:
    if index.crowds == index.size > 1:
        return by_origin
    own = by_origin if index.members is None else by_origin[index.members]
    crowd = index.crowd if index.members is None else np.zeros(len(own), int)
    by_crowd = np.empty((index.crowds, *own.shape[1:]))
    by_crowd[crowd] = own
    if not np.array_equal(by_crowd[crowd], own, equal_nan=True):
        raise _differing(argument)
    return by_crowd if index.crowds > 1 else by_crowd[0]
