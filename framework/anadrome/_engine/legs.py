"""A life cycle cut into legs: the stretches that fish cross without waiting for any others.

A stage is one leg, but for two cases. Fish that move to another population join its crowd, so a leg ends there. And
where a daily crowd holds the fish of several years or passes, or fish look back after they have entered, the stage's
entry, days and exit are a leg each.
"""

from __future__ import annotations

import weakref
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple, TypeAlias

import attrs

from anadrome._core.errors import Place
from anadrome._engine.context import Lookback
from anadrome._engine.model import POPULATION, Argument, Call, Model, Stage, reached

ENTRY, DAYS, EXIT = "entry", "days", "exit"
_MOMENTS = {"enter": ENTRY, "schedule": ENTRY, "observe": EXIT}
_MOMENTS |= dict.fromkeys(("update", "grow", "hazard", "leaving"), DAYS)
# The stage, line and method of each process that has asked for a total of its crowd.
Asked: TypeAlias = Collection[tuple[str, str, str]]


class Feeler(NamedTuple):
    """A line that may feel its crowd. An expression surely does; a process does if its `method` asks for a total."""

    place: Place
    moment: str
    # True if it bears only on what is recorded, and on no fish's fate.
    observes: bool = False
    line: str = ""
    method: str = ""


@attrs.frozen(eq=False)
class Leg:
    """It sets these of the stage's traits, and then takes the fish through these moments."""

    number: int
    stage: Stage
    assignments: range
    moments: tuple[str, ...]
    feelers: tuple[Feeler, ...]
    # True if fish wait here until their crowd is whole.
    waits: bool

    def felt(self, asked: Asked) -> list[Feeler]:
        """The lines that are known to feel their crowd."""
        return [one for one in self.feelers if not one.method or (self.stage.name, one.line, one.method) in asked]


def _of_values(values: Iterable[Argument], moment: str, observes: bool = False) -> list[Feeler]:
    return [Feeler(value.place, moment, observes) for value in values if value.sees_crowd]


def _of_a_call(call: Call, always: str = "") -> Iterator[Feeler]:
    observes, looks = always == EXIT, any("crowd" in argument.varies for argument in call.arguments)
    if any("crowd" in draw.varies for draw in call.draws):
        yield Feeler(call.place, always or ENTRY, observes)
    for method, moment in _MOMENTS.items():
        if looks and method in call.methods:
            yield Feeler(call.place, always or moment, observes)
        elif method in call.crowd_methods:
            yield Feeler(call.place, always or moment, observes, call.name, method)


def _feelers(stage: Stage, model: Model) -> list[Feeler]:
    """Of all its lines but the traits."""
    inherited = (value for source in model.spawning if source.parents == stage.name for value in source.inherited)
    return [
        *_of_values((track.value for track in model.tracks if track.first == stage.name), ENTRY, observes=True),
        *(feeler for call in stage.on_entry for feeler in _of_a_call(call, ENTRY)),
        *(feeler for call in stage.timed for feeler in _of_a_call(call)),
        *(feeler for call in stage.observations for feeler in _of_a_call(call, EXIT)),
        *_of_values([*inherited, *stage.conditions], EXIT),
    ]


def _pasts(values: Iterable[Argument]) -> frozenset[Lookback]:
    return frozenset[Lookback]().union(*(value.pasts for value in values))


def _looks_back(stage: Stage, model: Model) -> dict[str, frozenset[Lookback]]:
    """By moment, for all its lines but the traits."""
    inherited = (value for source in model.spawning if source.parents == stage.name for value in source.inherited)
    noted = [track.value for track in model.tracks if track.first == stage.name]
    daily = (call for call in stage.timed if call is not stage.exit or call.acts_daily)
    return {
        ENTRY: _pasts([*noted, *(one for call in (*stage.on_entry, *stage.timed) for one in call.arguments)]),
        DAYS: _pasts(one for call in daily for one in call.arguments),
        EXIT: _pasts([*inherited, *stage.conditions, *(one for call in stage.observations for one in call.arguments)]),
    }


def in_order_of_years(model: Model) -> Model:
    """If lines look back, fish go on year by year, but for a brood that is one crowd on entering a stage."""

    def by_year(stage: Stage) -> Stage:
        looks, feels = _looks_back(stage, model), bool(_feelers(stage, model) or _of_values(stage.assignments, ENTRY))
        later = bool(stage.exit and (looks[DAYS] or looks[EXIT]))
        return attrs.evolve(
            stage,
            by_year=stage.by_year or later or not feels,
            cut_for_its_past=later and not stage.by_year,
            longest_step="day" if looks[DAYS] else stage.longest_step,
        )

    return attrs.evolve(model, stages=tuple(map(by_year, model.stages))) if model.looked_back_at else model


def _cut(stage: Stage, model: Model, number: int) -> Iterator[Leg]:
    traits, feelers, start = stage.assignments, _feelers(stage, model), 0
    for end, trait in enumerate(traits, 1):
        if trait.name == POPULATION and model.populations and (feelers or _of_values(traits[end:], ENTRY)):
            own = tuple(_of_values(traits[start:end], ENTRY))
            yield Leg(number, stage, range(start, end), (), own, bool(own) or not stage.by_year)
            number, start = number + 1, end
    feelers, rest = [*_of_values(traits[start:], ENTRY), *feelers], range(start, len(traits))
    at = {moment: tuple(one for one in feelers if one.moment == moment) for moment in (ENTRY, DAYS, EXIT)}
    looks = _looks_back(stage, model)
    if stage.by_year and (at[DAYS] or (stage.exit and model.looked_back_at and (looks[DAYS] or looks[EXIT]))):
        # A crowd of leavers is what is left of a crowd of entrants.
        yield Leg(number, stage, rest, (ENTRY,), at[ENTRY] + at[EXIT], bool(at[ENTRY] or at[EXIT]))
        yield Leg(number + 1, stage, range(0), (DAYS,), at[DAYS], bool(at[DAYS]))
        yield Leg(number + 2, stage, range(0), (EXIT,), at[EXIT], bool(at[EXIT]))
    else:
        yield Leg(number, stage, rest, (ENTRY, DAYS, EXIT), tuple(feelers), bool(feelers) or not stage.by_year)


class Legs:
    """Fish wait at stops: before a leg, or at a source to spawn. The legs are numbered first, and then the sources."""

    def __init__(self, model: Model) -> None:
        stages = {stage.name: stage for stage in model.stages}
        self.every: list[Leg] = []
        self.first: dict[str, Leg] = {}
        for name in model.order:
            own = list(_cut(stages[name], model, len(self.every)))
            self.every, self.first[name] = self.every + own, own[0]
        self.sources = dict(enumerate(model.sources, len(self.every)))
        self._next = {leg.number: self._after(leg) for leg in self.every}
        self._next |= {stop: [self.first[source.stage].number] for stop, source in self.sources.items()}
        moves = {leg.number: [leg.stage.assignments[position] for position in leg.assignments] for leg in self.every}
        moves |= {stop: [*source.traits, *source.traits_of_young] for stop, source in self.sources.items()}
        self.movers = {stop for stop, traits in moves.items() if any(trait.name == POPULATION for trait in traits)}
        # By stop, those that its fish may yet come to; and those that they may come to in another population.
        self.ahead = {stop: reached(stop, self._next, self.sources) for stop in self._next}
        met = {stop: self.movers & ({stop} | ahead - self.sources.keys()) for stop, ahead in self.ahead.items()}
        self.astray = {stop: {later for mover in own for later in self.ahead[mover]} for stop, own in met.items()}
        # By stop, for each result that its lines look back at: the stops at which that is counted, and how far back.
        looks = {stop: _pasts(source.arguments) for stop, source in self.sources.items()}
        for leg in self.every:
            by_moment = _looks_back(leg.stage, model)
            looks[leg.number] = _pasts(moves[leg.number]).union(*(by_moment[moment] for moment in leg.moments))
        self.counted = {stop: found for stop, own in looks.items() if (found := self._counting(own, model))}

    def _counting(self, looks: Iterable[Lookback], model: Model) -> list[tuple[list[int], int]]:
        least: dict[str, int] = {}
        for look in looks:
            for (name, *_), further in model.counted_for(look.metric):
                least[name] = min(least.get(name, look.years + further), look.years + further)
        tracks = {track.name: track for track in model.tracks}
        found = []
        for name, years in sorted(least.items()):
            stages = model.stages_of(tracks[name]) if name in tracks else {name}
            entry = self.first[tracks[name].first if name in tracks else name].number
            found.append(
                ([entry, *(x.number for x in self.every if x.stage.name in stages and x.number != entry)], years)
            )
        return found

    def spawning_after(self, leg: Leg) -> list[int]:
        """The sources whose parents are this leg's leavers."""
        return [stop for stop in self._next[leg.number] if stop in self.sources]

    def _after(self, leg: Leg) -> list[int]:
        if EXIT not in leg.moments:
            return [leg.number + 1]
        stops = [self.first[route.target].number for route in leg.stage.routes if route.target]
        return stops + [stop for stop, source in self.sources.items() if source.parents == leg.stage.name]


_KNOWN: weakref.WeakKeyDictionary[Model, Legs] = weakref.WeakKeyDictionary()


def legs_of(model: Model) -> Legs:
    """Worked out once, as one model may be run thousands of times."""
    if model not in _KNOWN:
        _KNOWN[model] = Legs(model)
    return _KNOWN[model]
