"""Which traits are still needed at each point, so that the engine can drop the rest and merge rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import attrs

from anadrome._core.rows import is_hidden
from anadrome._engine import model
from anadrome._engine.model import EXIT_DATE, KNOWN_LENGTH, SIZED, SPAWNED, Argument, Call, Stage, Track, passed_trait

Names = frozenset[str]
_IF_KNOWN = frozenset({KNOWN_LENGTH, SIZED})
_ALWAYS = _IF_KNOWN | {"date", "length"}


def _reads(lines: Sequence[Call | Argument]) -> Names:
    return frozenset().union(*(line.reads for line in lines))


@attrs.frozen
class Liveness:
    """`sized` has the stages that all fish enter with a length. Traits in `optional` have defaults."""

    stages: Sequence[Stage]
    tracks: Sequence[Track]
    sized: Collection[str]
    optional: Collection[str]

    def _takers(self, stage: Stage) -> list[model.SourceCall]:
        return [source for other in self.stages for source in other.sources if source.parents == stage.name]

    def _on_leaving(self, stage: Stage) -> list[Argument]:
        return [*stage.conditions, *(value for source in self._takers(stage) for value in source.inherited)]

    def _starting(self, stage: Stage) -> list[Track]:
        return [track for track in self.tracks if track.first == stage.name]

    def _needed_observations(self) -> Sequence[Stage]:
        """An observation is needed if a number depends on it, and not only a recorded table."""
        essential = _reads([track.value for track in self.tracks])
        for stage in self.stages:
            essential |= _reads([*stage.on_entry, *stage.timed, *stage.assignments, *self._on_leaving(stage)])

        def needed(call: Call) -> bool:
            return bool(call.process.tallies or essential & call.process.writes.keys())

        observations = [call for stage in self.stages for call in stage.observations]
        while more := _reads([call for call in observations if needed(call)]) - essential:
            essential |= more
        own = {one.name: [attrs.evolve(call, needed=needed(call)) for call in one.observations] for one in self.stages}
        return [attrs.evolve(stage, observations=tuple(own[stage.name])) for stage in self.stages]

    def _with_needs(self, stage: Stage, later: Names, possible: Names) -> Stage:
        leaving = self._on_leaving(stage)
        afterwards = (later | _ALWAYS) - stage.ending_traits | _reads(leaving)
        afterwards |= {SPAWNED} if self._takers(stage) else set()
        tracked = {trait for track in self.tracks if track.last == stage.name for trait in track.traits}
        stepping = [call for call in stage.timed if call is not stage.exit or call.acts_daily]
        during = afterwards.union(
            {EXIT_DATE, *tracked},
            _reads([*stepping, *stage.observations]),
            *(call.process.writes for call in stepping),
            [getattr(stage.growth.process, "grows", "")] if stage.growth else [],
        )
        entering = during | _reads([*stage.on_entry, *stage.timed, *(track.value for track in self._starting(stage))])
        entering = entering.union(*(track.traits for track in self._starting(stage)))
        spent: list[Names] = []
        for assignment in reversed(stage.assignments):
            spent.insert(0, frozenset(name for name in assignment.reads - entering if not is_hidden(name)))
            entering = entering - {assignment.name} | assignment.reads
        # Each pass draws anew, and a default is worth a column only where some fish may have another value.
        lines: list[Call | Argument] = [*stage.calls, *stage.assignments, *leaving]
        entering -= {EXIT_DATE, *(draw.trait for line in lines for draw in line.draws)}
        entering -= {name for name in self.optional if name not in possible}
        entering -= _IF_KNOWN if stage.name in self.sized else {"length"}
        return attrs.evolve(stage, entering=entering, spent=tuple(spent), during=during, afterwards=afterwards)

    def _possible(self) -> dict[str, Names]:
        """The traits that some fish may have on entering each stage."""
        possible = {
            stage.name: frozenset({passed_trait(stage.name)}).union(
                *(track.traits for track in self._starting(stage)),
                *(s.call.process.writes for s in stage.sources),
                _IF_KNOWN if stage.name in self.sized or any(source.sizes for source in stage.sources) else (),
            )
            for stage in self.stages
        }
        while True:
            before = dict(possible)
            for stage in self.stages:
                written = possible[stage.name].union(*(call.process.writes for call in stage.calls))
                written = written.union(one.name for one in stage.assignments).intersection(self.optional)
                written |= {SPAWNED} if self._takers(stage) else set()
                possible |= {route.target: possible[route.target] | written for route in stage.routes if route.target}
            if possible == before:
                return possible

    def solved(self) -> dict[str, Stage]:
        """The stages, which must come in the order of their routes, with the traits that each needs."""
        stages, possible = {stage.name: stage for stage in self._needed_observations()}, self._possible()
        while True:
            before = [stage.entering for stage in stages.values()]
            for name, stage in reversed(stages.items()):
                later = frozenset().union(*(stages[route.target].entering for route in stage.routes if route.target))
                stages[name] = self._with_needs(stage, later, possible[name])
            if not any(stage.loop for stage in self.stages) or before == [stage.entering for stage in stages.values()]:
                return stages
