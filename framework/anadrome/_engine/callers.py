"""A process at work in a stage: its arguments evaluated, and its every answer checked."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from typing import Any, NoReturn, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import Array, Values, iso
from anadrome._core.errors import InputError, PluginError, Uncovered
from anadrome._core.fish import CELL, Fish, by_cell, concatenate, groups_of, labelled, without_empty_rows
from anadrome._core.interfaces import name_of
from anadrome._engine.cells import Cells
from anadrome._engine.deaths import CERTAIN_DEATH
from anadrome._engine.evaluator import ChangesByDay, Session
from anadrome._engine.growing import SIZES, along_growth
from anadrome._engine.model import TABLE_ROW, Argument, Call
from anadrome._engine.runs import pick, plain

_INFINITY = float("inf")
# What each method must return: the noun for it, its least and greatest values, and those in words.
_CONTRACTS = {
    "hazard": ("hazard", 0.0, _INFINITY, "0 or more"),
    "grow": ("size", 1e-300, 1e30, "above 0 and finite"),
    "leaving": ("chance", 0.0, 1.0, "from 0 to 1"),
    "schedule": ("date", -1e300, _INFINITY, "a day number or infinity"),
}
_WITHIN_A_PASS = frozenset({"fish", "crowd", "day", "year", "era"})

# What processes remember, by line and, for one that takes a crowd at a time, by crowd.
Memory: TypeAlias = dict[tuple[str, int | None], dict[str, Any]]


@attrs.define
class Moment:
    """What a process is told besides the fish. Each value is one for all, or one for each row."""

    date: Values
    days: Values = 0.0
    grown: Fish | None = None
    returns: Fish | None = None
    brood_year: Values = 0.0
    # The day whose values hold for a whole crowd, if not each fish's own: one for all, or one for each cell.
    crowd_date: Values | None = None


class Actor:
    """Gives the process all the rows at once: one crowd, or many if it can take them."""

    def __init__(
        self,
        call: Call,
        session: Session,
        stage: str,
        cells: Cells,
        needed: Collection[str] | None,
        memory: dict[str, Any],
    ) -> None:
        self.call = call
        self.step = session.step(
            stage, call.name, cells, tallies=call.process.tallies, needed=needed, memory=memory, place=call.place
        )
        self._session = session
        self._cells = cells
        self._values = dict(call.constants)
        self._pending = call.arguments
        self._process: Any = None

    def _value(self, argument: Argument, method: str, fish: Fish, moment: Moment) -> Any:
        replaced = moment.returns is not None and argument.name == getattr(self.call.process, "replaced_by_returns", "")
        if method == "begin":
            # One row has the source's own date already; a table's rows do not have theirs.
            known = {*fish.traits, *(() if TABLE_ROW in fish else ["date"])}
            no_crowd = argument.sees_crowd and self._cells.spawners is None
            if argument.draws or no_crowd or (replaced and moment.returns is fish) or not argument.reads <= known:
                return None
        if moment.grown is not None and moment.grown is not fish and argument.reads & SIZES:
            return along_growth(self._session, argument, fish, moment.grown, moment.date)
        whole = moment.crowd_date is not None and argument.declaration and argument.declaration.shared
        try:
            return self._session.value(argument, fish, pick(moment.crowd_date, fish[CELL]) if whole else moment.date)
        except Uncovered:
            if replaced:
                return None
            raise

    def _bound(self, method: str, fish: Fish, moment: Moment) -> Any:
        if self._pending or self._process is None:
            self._values |= {one.name: self._value(one, method, fish, moment) for one in self._pending}
            self._pending = tuple(one for one in self._pending if self._changes(one))
            self._process = self.call.process(**self._values)
        return getattr(self._process, method)

    def _changes(self, argument: Argument) -> bool:
        value, declared = self._values[argument.name], argument.declaration
        if declared and declared.over_time:
            return False
        # A crowd's one value was that of the fish then present, and others may join them.
        mixed = declared and declared.shared and (np.ndim(self._cells.lane) or np.ndim(self._cells.shift))
        return bool(argument.varies & _WITHIN_A_PASS or mixed) or value is None or isinstance(value, np.ndarray)

    def _ask(self, method: str, fish: Fish, moment: Moment) -> Any:
        step = self.step
        step.date, step.days, step._fish = moment.date, moment.days, fish
        step.grown = fish if moment.grown is None else moment.grown
        step.returns, step.brood_year = moment.returns, moment.brood_year
        try:
            bound = self._bound(method, fish, moment)
            self._cells.consulted = False
            answer = bound(fish, step)
        except InputError as error:
            raise error.at(self.call.place) from None
        except MemoryError:
            raise
        except Exception as error:
            raise self._fault(f"failed with {type(error).__name__}: {error}") from error
        if self._cells.consulted:
            self._session.consulted.add((step.stage, step.name, method))
        return answer

    def _fault(self, what: str) -> PluginError:
        name = name_of(self.call.process)
        name += "" if name == self.call.name else f" (as {self.call.name})"
        when = f" on {iso(np.min(self.step.date))}" if np.size(self.step.date) else ""
        return PluginError(f"{self.call.place}: the plugin {name}, in stage '{self.step.stage}'{when}, {what}")

    def _refuse(self, what: str) -> NoReturn:
        raise self._fault(f"returned {what}")

    def numbers(self, method: str, fish: Fish, moment: Moment) -> Values | None:
        """The method's answer, one number or one for each row; None for a hazard or chance that is all 0."""
        try:
            answer = self._ask(method, fish, moment)
        except ChangesByDay:
            if self.call.process.tallies:
                raise
            return self._day_by_day(method, fish, moment)
        noun, least, greatest, allowed = _CONTRACTS[method]
        values = np.asarray(answer)
        if values.dtype != float:
            if values.dtype.kind not in "biuf":
                self._refuse(f"{type(answer).__name__} in place of a {noun}")
            values = values.astype(float)
        if not len(fish):
            return values
        if values.ndim == 0:
            lowest = highest = float(values)
        elif values.shape == fish.count.shape:
            lowest, highest = np.minimum.reduce(values), np.maximum.reduce(values)
        else:
            self._refuse(f"the wrong shape: {values.shape} for {len(fish)} rows")
        if lowest != lowest:
            self._refuse(f"NaN as a {noun}")
        if lowest < least or highest > greatest:
            value = lowest if lowest < least else highest
            self._refuse(f"a {'negative ' * int(value < 0)}{noun} of {value:g}, which must be {allowed}")
        if highest == 0 == least:
            return None
        if method == "hazard" and highest > CERTAIN_DEATH:
            values = np.asarray(np.minimum(values, CERTAIN_DEATH))
        return values if values.ndim else float(values)

    def _day_by_day(self, method: str, fish: Fish, moment: Moment) -> Values:
        """Each day's fish get what they would if that day's values held for their whole crowd."""
        values, recording = np.zeros(len(fish)), self.step.recording
        for day, rows in groups_of(np.asarray(moment.date)):
            answer = self.numbers(method, fish, attrs.evolve(moment, crowd_date=float(day)))
            values[rows], self.step.recording = 0.0 if answer is None else pick(answer, rows), False
        self.step.recording = recording
        return values

    def changed(self, method: str, fish: Fish, moment: Moment) -> Fish:
        """The fish as the method returns them. Only a source may change their number."""
        answer: object = self._ask(method, fish, moment)
        if answer is fish:
            return fish
        if not isinstance(answer, Fish):
            self._refuse(f"{type(answer).__name__} in place of the fish")
        sourcing = method in ("begin", "finish")
        if answer._crowds is not self._cells:
            answer = self._relabelled(answer, fish)
        if answer.count is not fish.count:
            self._check_counts(fish, answer, conserved=not sourcing)
            answer = without_empty_rows(answer)
        if moment.returns is not fish and (lost := fish.traits.keys() - answer.traits.keys()):
            self._refuse(f"fish without their trait '{min(lost)}'")
        for name in self.call.process.writes:
            if name in answer and not abs(np.add.reduce(answer[name])) < _INFINITY:
                self._refuse(f"NaN or infinity in the trait '{name}'")
        return answer

    def _relabelled(self, answer: Fish, given: Fish) -> Fish:
        """A table that the process built anew."""
        if CELL in answer:
            return labelled(answer, self._cells, answer[CELL].astype(np.intp))
        if len(given) and given[CELL].min() != given[CELL].max():
            self._refuse("rows of no brood or population; make them from the fish that it is given")
        return labelled(answer, self._cells, np.full(len(answer), given[CELL][0] if len(given) else 0))

    def _check_counts(self, before: Fish, after: Fish, conserved: bool) -> None:
        if len(after) and not np.minimum.reduce(after.count) >= 0:
            self._refuse("a count that is negative or NaN")
        if conserved:
            old, new = (np.atleast_1d(by_cell(fish, fish.count)) for fish in (before, after))
            if not (kept := np.abs(new - old) <= 1e-9 * new).all():
                new, old = new[kept.argmin()], old[kept.argmin()]
                self._refuse(f"{new:.12g} fish of {old:.12g}; only a hazard may change their number")
        if not self.step.expected and (np.rint(after.count) != after.count).any():
            self._refuse("a fraction of a fish in stochastic mode; use step.draw or step.whole")


class Troupe(Actor):
    """Gives each crowd to an actor of its own, for a process that takes one at a time."""

    def __init__(
        self, call: Call, session: Session, stage: str, cells: Cells, needed: Collection[str] | None, memory: Memory
    ) -> None:
        super().__init__(call, session, stage, cells, needed, {})
        self._memory = memory
        self._actors: dict[int, Actor] = {}

    def _parts(self, method: str, fish: Fish, moment: Moment) -> Iterator[tuple[Actor, Array, Fish, Moment]]:
        returning = {} if moment.returns is None else dict(groups_of(moment.returns.crowd))
        for crowd, rows in groups_of(fish.crowd):
            if crowd not in self._actors:
                cells, memory = self._cells.one_crowd(crowd), self._memory.setdefault((self.call.name, crowd), {})
                self._actors[crowd] = Actor(self.call, self._session, self.step.stage, cells, self.step._needed, memory)
            actor = self._actors[crowd]
            part = labelled(fish.take(rows), actor._cells)
            own = Moment(
                pick(moment.date, rows), pick(moment.days, rows), brood_year=plain(pick(moment.brood_year, rows))
            )
            own.crowd_date = moment.crowd_date
            own.date = plain(own.date) if method == "begin" else own.date
            if moment.grown is not None and moment.grown is not fish:
                own.grown = labelled(moment.grown.take(rows), actor._cells)
            if moment.returns is not None:
                own.returns = labelled(moment.returns.take(returning.get(crowd, slice(0))), actor._cells)
            yield actor, rows, part, own

    @contextlib.contextmanager
    def _blaming(self, actor: Actor) -> Iterator[None]:
        try:
            yield
        except Uncovered:
            raise
        except (InputError, PluginError):
            cells = actor._cells
            self._session.blamed = int(np.min(pick(cells.lane, np.asarray(cells.members))))
            raise

    def numbers(self, method: str, fish: Fish, moment: Moment) -> Values | None:
        values = np.zeros(len(fish))
        for actor, rows, part, own in self._parts(method, fish, moment):
            with self._blaming(actor):
                answer = actor.numbers(method, part, own)
            values[rows] = 0.0 if answer is None else answer
        return values if values.any() or method == "schedule" else None

    def changed(self, method: str, fish: Fish, moment: Moment) -> Fish:
        answers = []
        for actor, _, part, own in self._parts(method, fish, moment):
            with self._blaming(actor):
                answers.append(actor.changed(method, part, own))
        # A trait that only some crowds were given has its default in the others.
        given = {name for answer in answers for name in answer.traits}
        defaults = {name: value for name, value in self._session.model.defaults.items() if name in given}
        filled = [one.set(**{name: value for name, value in defaults.items() if name not in one}) for one in answers]
        return labelled(concatenate([fish.take(slice(0)), *filled]), self._cells)


def cast(
    call: Call, session: Session, stage: str, cells: Cells, memory: Memory, needed: Collection[str] | None = None
) -> Actor:
    if call.many_crowds or cells.size == 1:
        return Actor(call, session, stage, cells, needed, memory.setdefault((call.name, None), {}))
    return Troupe(call, session, stage, cells, needed, memory)
