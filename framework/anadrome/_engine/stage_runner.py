"""What befalls fish in a stage: on entering it, during its days, and on leaving it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Values
from anadrome._core.errors import InputError, PluginError, Uncovered
from anadrome._core.fish import Fish, by_origin, index_of, only_traits, origins
from anadrome._core.rows import for_each_row
from anadrome._engine import tracking
from anadrome._engine.callers import Caller, Cue, caller_for
from anadrome._engine.clock import Clock
from anadrome._engine.deaths import kill
from anadrome._engine.drawing import on_whole_days
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.legs import DAYS, ENTRY, EXIT, Leg
from anadrome._engine.memory import AnyMemory, Memory
from anadrome._engine.model import CONDITION, ENTRY_DATE, EXIT_DATE, WAVE, Call, Route, Stage, Track, passed_trait
from anadrome._engine.results.books import Books

_T = TypeVar("_T")
_ROUTE = "_route_taken"


class Visit(NamedTuple):
    """How long the days may run, and what is known of those who came before these fish or with them."""

    memory: AnyMemory
    until: float = np.inf
    entered: Values | None = None
    last_entry: float | None = None


@attrs.define
class StageRunner:
    """Takes fish through the legs of one stage. For scouts, `stage` lacks most lines of a leg's own."""

    stage: Stage
    evaluator: Evaluator
    books: Books

    def through(self, leg: Leg, fish: Fish, visit: Visit) -> tuple[Fish, Fish]:
        """Those that come to the end of the leg, and those that are still in it. The books are told what befell."""
        entrants = staying = fish.take(slice(0))
        callers: dict[str, Caller] = {}
        if ENTRY in leg.moments or leg.assignments:
            self.books.met(leg, ENTRY, fish)
            # Each merging moves a result a little, so a stage that does nothing to its fish does none.
            busy = self.stage.assignments or self.stage.on_entry or self.stage.timed
            fish = self.evaluator.rows.thinned(fish) if busy else fish
            fish = self.covered(lambda some: self._assigned(leg, some), fish)
        if ENTRY in leg.moments:
            entrants, noted = self.covered(self._noted, fish)
            self.books.entered(entrants, noted)
            fish, callers = self.covered(lambda some: self._opened(some, visit.memory), entrants)
        if DAYS in leg.moments and self.stage.exit and len(fish):
            callers = callers or self._callers(self.stage.timed, fish, visit.memory)
            fish, staying = self._stayed(leg, fish, callers, visit)
        if EXIT in leg.moments:
            self.books.met(leg, EXIT, fish)
            fish = self._left(fish, entrants)
        elif len(entrants):
            self.books.profile(entrants, staying)
        self.books.settle_tallies(fish)
        return fish, staying

    def covered(self, work: Callable[[Fish], _T], fish: Fish) -> _T:
        """The work, done without the fish that need a series after the run's years."""
        while True:
            undo = self.evaluator.notes.undoing()
            try:
                return work(fish)
            except Uncovered as error:
                undo()
                if not (late := fish["date"] >= error.day).any():
                    broods = for_each_row(fish, origins(fish).brood)
                    late = broods == broods.max()
                self.books.lose(error, fish.take(late))
                fish = fish.take(~late)

    def _assigned(self, leg: Leg, fish: Fish) -> Fish:
        stage, evaluator = self.stage, self.evaluator
        for position in leg.assignments if len(fish) else ():
            assigned = evaluator.assign(stage.assignments[position], fish, stage.name)
            fish = evaluator.rows.thinned(assigned.without(*stage.spent[position]))
        return fish

    def _noted(self, fish: Fish) -> tuple[Fish, list[tuple[Track, Fish]]]:
        noted = []
        for track in self.evaluator.model.tracks:
            if track.first == self.stage.name and len(fish):
                fish, starters = tracking.noted(track, fish, self.evaluator)
                noted.append((track, starters))
        return fish, noted

    def _callers(self, calls: list[Call], fish: Fish, memory: AnyMemory) -> dict[str, Caller]:
        return {call.name: caller_for(call, self.evaluator, self.stage.name, index_of(fish), memory) for call in calls}

    def _opened(self, fish: Fish, memory: AnyMemory) -> tuple[Fish, dict[str, Caller]]:
        """The fish that outlive the risks of entry, ready for the clock."""
        stage, evaluator, index = self.stage, self.evaluator, index_of(fish)
        if not len(fish):
            return fish, {}
        callers, deaths = self._callers([*stage.on_entry, *stage.timed], fish, memory), dict[str, Values]()
        for caller in callers.values():
            if caller.call is not stage.exit:
                fish = self._prepared(caller, fish)
        answers = {one.name: callers[one.name].numbers("hazard", fish, Cue(fish["date"])) for one in stage.on_entry}
        if hazards := {cause: hazard for cause, hazard in answers.items() if hazard is not None}:
            fish = kill(fish, hazards, evaluator.dice(stage.name, "(deaths on entry)", index), deaths)
        if stage.exit and len(fish):
            fish = only_traits(self._scheduled(callers[stage.exit.name], fish), stage.during | {WAVE})
            fish = fish.set(**{ENTRY_DATE: fish["date"]}) if self.books.wants_dates else fish
            fish = evaluator.rows.merged(fish, evaluator.rows.limit) if stage.longest_step == "day" else fish
        self.books.died(index, deaths)
        return fish, callers

    def _prepared(self, caller: Caller, fish: Fish) -> Fish:
        for draw in caller.call.draws:
            fish = self.evaluator.draw([draw], self.evaluator.rows.thinned(fish), self.stage.name)
        return caller.changed("enter", fish, Cue(fish["date"])) if "enter" in caller.call.methods else fish

    def _scheduled(self, caller: Caller, fish: Fish) -> Fish:
        fish, call = self._prepared(caller, fish), caller.call
        exact = np.asarray(caller.numbers("schedule", fish, Cue(fish["date"])))
        meant, rounded = exact - fish["date"], np.floor(exact + 0.5) - fish["date"]
        self.books.scheduled(fish, rounded)
        if (longest := rounded.max()) == np.inf:
            if not self.stage.leaves_by_chance:
                fix = "give every fish a date to leave on"
                raise InputError("some fish can never leave this stage", fix, call.place)
            meant, rounded = (np.where(np.isinf(stay), 0, stay) for stay in (meant, rounded))
            longest = rounded.max()
        limits.enforce(longest, limits.STAGE_DAYS, "days in one stage", "make the exit earlier", call.place)
        smoothing = self.evaluator.smoothing(self.stage.name, fish, call.params, call.reads - {"date"})
        if not smoothing and (meant != rounded).any():
            meant, rounded = (fish.crowd_sums(np.maximum(stay, 0)) for stay in (meant, rounded))
            if (np.abs(rounded - meant) > 0.1 * meant).any():
                caller.step(fish, Cue(fish["date"])).warn(
                    "a stay is a whole number of days, and rounding it changes it by over 10 %; write whole days"
                )
        return on_whole_days(fish, EXIT_DATE, exact, smoothing)

    def _stayed(self, leg: Leg, fish: Fish, callers: dict[str, Caller], visit: Visit) -> tuple[Fish, Fish]:
        clock = Clock(self.stage, leg, self.evaluator, callers, self.books)
        entered = by_origin(fish, fish.count) if visit.entered is None else visit.entered
        leavers, staying = clock.run(fish, visit.until, entered, visit.last_entry or fish["date"].max())
        self.books.died(index_of(fish), clock.deaths)
        self.books.parted(leg, leavers)
        return leavers, staying

    def _left(self, fish: Fish, entrants: Fish) -> Fish:
        stage = self.stage
        fish = self.covered(self._observed, fish)
        for track in self.evaluator.model.tracks:
            if track.last == stage.name and len(fish):
                fish, ending = tracking.found(track, fish)
                self.books.tracked(track, ending, starting=False)
        self.books.left(fish)
        self.books.profile(entrants, fish)
        if passed_trait(stage.name) in stage.afterwards:
            fish = fish.set(**{passed_trait(stage.name): 1.0})
        return only_traits(fish, stage.afterwards)

    def _observed(self, fish: Fish) -> Fish:
        stage, evaluator = self.stage, self.evaluator
        for call in stage.observations:
            if len(fish) and (call.needed or evaluator.detailed):
                caller = caller_for(call, evaluator, stage.name, index_of(fish), Memory())
                fish = self._prepared(caller, fish)
                fish = caller.changed("observe", fish, Cue(fish["date"]))
                if missing := (call.process.writes.keys() & stage.afterwards) - fish.traits.keys():
                    plugin = f"{call.place}: the plugin {call.name}, in stage '{stage.name}'"
                    raise PluginError(f"{plugin}, lists '{min(missing)}' in `writes` but did not set it")
        return fish

    def routed(self, fish: Fish) -> list[tuple[Route, Fish]]:
        """Each leaver takes the first route whose condition holds."""
        taken = self.covered(self._routed, fish) if len(self.stage.routes) > 1 else [(self.stage.routes[0], fish)]
        return [(route, some) for route, some in taken if len(some)]

    def _routed(self, fish: Fish) -> list[tuple[Route, Fish]]:
        routes, taken = self.stage.routes, []
        # Those that have gone stay in the table only for a later condition that is about the crowd.
        fish = fish.set(**{_ROUTE: 0.0})
        for position, route in enumerate(routes):
            if route.condition and len(fish):
                fish = self.evaluator.assign(route.condition, fish, self.stage.name)
                if (fish[CONDITION] * (1 - fish[CONDITION])).any():
                    fix = "for a chance, write bernoulli(...) round it"
                    raise InputError("the condition of a route must be true or false", fix, route.condition.place)
            goes = (fish[_ROUTE] == 0) & (fish[CONDITION] != 0 if route.condition and len(fish) else True)
            taken.append((route, fish.take(goes)))
            later = any(one.condition and one.condition.sees_crowd for one in routes[position + 1 :])
            fish = fish.set(**{_ROUTE: fish[_ROUTE] + goes}) if later else fish.take(~goes & (fish[_ROUTE] == 0))
        return taken
