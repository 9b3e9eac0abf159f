"""Calling a process, with its arguments evaluated and its every answer checked."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any, TypeVar

import attrs
import numpy as np

from anadrome._core.dates import Values, iso
from anadrome._core.errors import InputError, PluginError, Uncovered
from anadrome._core.fish import ORIGIN, Fish, concatenate, index_of, indexed, origins
from anadrome._core.index import Index, pick, plain
from anadrome._core.interfaces import name_of
from anadrome._core.luck import Dice
from anadrome._core.rows import groups_of
from anadrome._core.step import Step
from anadrome._engine import contracts
from anadrome._engine.evaluator import ChangesByDay, Evaluator
from anadrome._engine.growing import SIZES, along_growth
from anadrome._engine.memory import AnyMemory, Memory
from anadrome._engine.model import TABLE_ROW, Argument, Call

_T = TypeVar("_T")
_WITHIN_A_PASS = frozenset({"fish", "crowd", "day", "year", "era"})


@attrs.define
class Cue:
    """What a process is told besides the fish. Each value is one for all, or one for each row."""

    date: Values
    days: Values = 0.0
    grown: Fish | None = None
    returns: Fish | None = None
    brood_year: Values = 0.0
    # The day whose values hold for a whole crowd, if not each fish's own: one for all, or one for each origin.
    crowd_date: Values | None = None
    recording: bool = True


@attrs.define(eq=False)
class Caller:
    """Gives the process all the rows of an index at once: one crowd, or many if it can take them."""

    call: Call
    _evaluator: Evaluator
    _stage: str
    _index: Index
    memory: dict[str, Any]
    # For a source, the traits that anything later reads.
    _needed: Collection[str] | None = None
    _values: dict[str, Any] = attrs.Factory(lambda self: dict(self.call.constants), takes_self=True)
    _pending: tuple[Argument, ...] = attrs.Factory(lambda self: self.call.arguments, takes_self=True)
    _process: Any = None
    _watching: dict[str, Index] = attrs.Factory(dict)

    @functools.cached_property
    def dice(self) -> Dice:
        return self._evaluator.dice(self._stage, self.call.name, self._index)

    def step(self, fish: Fish, cue: Cue) -> Step:
        evaluator, call, grown = self._evaluator, self.call, fish if cue.grown is None else cue.grown
        return Step(
            days=cue.days,
            date=cue.date,
            expected=evaluator.expected,
            grown=grown if index_of(grown) is index_of(fish) else indexed(grown, index_of(fish)),
            returns=cue.returns,
            brood_year=cue.brood_year,
            recording=evaluator.detailed and cue.recording,
            stage=self._stage,
            name=call.name,
            memory=self.memory,
            place=call.place,
            notes=evaluator.notes,
            dice=self.dice,
            tallies=call.process.tallies,
            needed=self._needed,
            fish=fish,
        )

    def _value(self, argument: Argument, method: str, fish: Fish, cue: Cue) -> Any:
        replaced = cue.returns is not None and argument.name == getattr(self.call.process, "replaced_by_returns", "")
        if method == "begin":
            # One row has the source's own date already; a table's rows do not have theirs.
            known = {*fish.traits, *(() if TABLE_ROW in fish else ["date"])}
            no_crowd = argument.sees_crowd and self._evaluator.spawners is None
            if argument.draws or no_crowd or (replaced and cue.returns is fish) or not argument.reads <= known:
                return None
        if cue.grown is not None and cue.grown is not fish and argument.reads & SIZES:
            return along_growth(self._evaluator, argument, fish, cue.grown, cue.date)
        whole = cue.crowd_date is not None and argument.declaration and argument.declaration.shared
        date = pick(cue.crowd_date, fish[ORIGIN]) if whole else cue.date
        try:
            return self._evaluator.value(argument, fish, date)
        except Uncovered:
            if replaced:
                return None
            raise

    def _bound(self, method: str, fish: Fish, cue: Cue) -> Any:
        if self._pending or self._process is None:
            self._values |= {one.name: self._value(one, method, fish, cue) for one in self._pending}
            self._pending = tuple(one for one in self._pending if self._changes(one))
            self._process = self.call.process(**self._values)
        return getattr(self._process, method)

    def _changes(self, argument: Argument) -> bool:
        value, declared = self._values[argument.name], argument.declaration
        if declared and declared.over_time:
            return False
        # A crowd's one value was that of the fish then present, and others may join them.
        mixed = declared and declared.shared and (np.ndim(self._index.stock) or np.ndim(self._index.years_on))
        return bool(argument.varies & _WITHIN_A_PASS or mixed) or value is None or isinstance(value, np.ndarray)

    def _watched(self, method: str, fish: Fish) -> Fish:
        """The fish in a table that tells if the process asks for a total, while it is not known that it does."""
        felt, key = self._evaluator.notes.felt, (self._stage, self.call.name, method)
        if method not in self.call.crowd_methods or key in felt:
            return fish
        if method not in self._watching:
            self._watching[method] = attrs.evolve(self._index, on_total=functools.partial(felt.add, key))
        return indexed(fish, self._watching[method])

    def _ask(self, method: str, fish: Fish, cue: Cue) -> Any:
        try:
            bound, given = self._bound(method, fish, cue), self._watched(method, fish)
            answer = bound(given, self.step(given, cue))
        except InputError as error:
            raise error.at(self.call.place) from None
        except MemoryError:
            raise
        except Exception as error:
            raise self._fault(f"failed with {type(error).__name__}: {error}", cue) from error
        return fish if answer is given else answer

    def _fault(self, what: str, cue: Cue) -> PluginError:
        name = name_of(self.call.process)
        name += "" if name == self.call.name else f" (as {self.call.name})"
        when = f" on {iso(np.min(cue.date))}" if np.size(cue.date) else ""
        return PluginError(f"{self.call.place}: the plugin {name}, in stage '{self._stage}'{when}, {what}")

    def numbers(self, method: str, fish: Fish, cue: Cue) -> Values | None:
        """The method's answer, one number or one for each row; None for a hazard or chance that is all 0."""
        try:
            answer = self._ask(method, fish, cue)
        except ChangesByDay:
            if self.call.process.tallies:
                raise
            return self._day_by_day(method, fish, cue)
        try:
            return contracts.numbers(method, answer, fish)
        except contracts.Broken as error:
            raise self._fault(f"returned {error}", cue) from None

    def _day_by_day(self, method: str, fish: Fish, cue: Cue) -> Values:
        """Each day's fish get what they would if that day's values held for their whole crowd."""
        values = np.zeros(len(fish))
        for n, (day, rows) in enumerate(groups_of(np.asarray(cue.date))):
            answer = Caller.numbers(self, method, fish, attrs.evolve(cue, crowd_date=float(day), recording=not n))
            values[rows] = 0.0 if answer is None else pick(answer, rows)
        return values

    def changed(self, method: str, fish: Fish, cue: Cue) -> Fish:
        """The fish as the method returns them. Only a source may change their number."""
        answer: object = self._ask(method, fish, cue)
        if answer is fish:
            return fish
        try:
            changed = contracts.counted(answer, fish, method in ("begin", "finish"), self._evaluator.expected)
            contracts.check_traits(changed, () if cue.returns is fish else fish.traits, self.call.process.writes)
        except contracts.Broken as error:
            raise self._fault(f"returned {error}", cue) from None
        return changed


@attrs.define(eq=False, kw_only=True)
class CrowdByCrowd(Caller):
    """Gives each crowd to a caller of its own, for a process that takes one at a time or needs a memory for each.

    With `_users`, it gives them all at once until the process notes something, and then adds its line to those.
    """

    _memories: AnyMemory
    _users: set[str] | None
    _callers: dict[int, tuple[Caller, Index]] = attrs.Factory(dict)

    def _answers(self, ask: Callable[..., _T], method: str, fish: Fish, cue: Cue) -> Iterator[tuple[Any, _T]]:
        if self._users is not None and self.call.name not in self._users:
            undo = self._evaluator.notes.undoing()
            answer = ask(self, method, fish, cue)
            if not self.memory:
                yield slice(None), answer
                return
            undo()
            self._users.add(self.call.name)
        returning = {} if cue.returns is None else dict(groups_of(cue.returns.crowd))
        for crowd, rows in groups_of(fish.crowd):
            if crowd not in self._callers:
                index = self._index.one_crowd(crowd)
                self._callers[crowd] = Caller(self.call, self._evaluator, self._stage, index, {}, self._needed), index
            caller, index = self._callers[crowd]
            part, date = indexed(fish.take(rows), index), pick(cue.date, rows)
            own = Cue(plain(date) if method == "begin" else date, pick(cue.days, rows))
            own.brood_year, own.crowd_date = plain(pick(cue.brood_year, rows)), cue.crowd_date
            if cue.grown is not None and cue.grown is not fish:
                own.grown = indexed(cue.grown.take(rows), index)
            if cue.returns is not None:
                own.returns = indexed(cue.returns.take(returning.get(crowd, slice(0))), index)
            caller.memory = self._memories.of(self.call.name, crowd, own.date, own.days)
            try:
                yield rows, ask(caller, method, part, own)
            except (InputError, PluginError) as error:
                if not isinstance(error, Uncovered):
                    self._evaluator.notes.failed_run = int(np.min(origins(part).run))
                raise

    def numbers(self, method: str, fish: Fish, cue: Cue) -> Values | None:
        values = np.zeros(len(fish))
        for rows, answer in self._answers(Caller.numbers, method, fish, cue):
            values[rows] = 0.0 if answer is None else answer
        return values if values.any() or method == "schedule" else None

    def changed(self, method: str, fish: Fish, cue: Cue) -> Fish:
        answers = [answer for _, answer in self._answers(Caller.changed, method, fish, cue)]
        # A trait that only some crowds were given has its default in the others.
        given = {name for answer in answers for name in answer.traits}
        defaults = {name: value for name, value in self._evaluator.model.defaults.items() if name in given}
        filled = [one.set(**{name: value for name, value in defaults.items() if name not in one}) for one in answers]
        return indexed(concatenate([fish.take(slice(0)), *filled]), self._index)


def caller_for(
    call: Call, evaluator: Evaluator, stage: str, index: Index, memory: AnyMemory, needed: Collection[str] | None = None
) -> Caller:
    lasting, together = memory.heir if isinstance(memory, Memory) else memory, call.many_crowds or index.crowds == 1
    if together and (not lasting or call.process.renews_memory):
        own = lasting.shared.setdefault(call.name, {}) if lasting else memory.of(call.name, 0, 0.0, 0.0)
        return Caller(call, evaluator, stage, index, own, needed)
    users = lasting.users if lasting and together else None
    return CrowdByCrowd(call, evaluator, stage, index, {}, needed, memories=memory, users=users)
