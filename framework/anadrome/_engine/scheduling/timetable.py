"""A model without the lines that have no bearing on where fish go, or when. Scouts run on it."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import attrs

from anadrome._engine.growing import SIZES
from anadrome._engine.model import BROOD_YEAR, EXIT_DATE, POPULATION, Argument, Call, Model, SourceCall, Stage, behind

# It stands for a trait that need not be set, so that the others keep their positions.
_UNNEEDED = "_unneeded"


def _writes(call: Call, stage: Stage) -> set[str]:
    return {*call.process.writes, *(SIZES if call is stage.growth else ())}


def _traits_that_matter(model: Model) -> frozenset[str]:
    found = {"date", EXIT_DATE, POPULATION}
    for stage in model.stages:
        found.update(*(condition.reads for condition in stage.conditions))
    while True:
        before = len(found)
        for stage in model.stages:
            found.update(*(trait.reads for trait in stage.assignments if trait.name in found))
            for call in (*stage.on_entry, *stage.timed, *stage.observations):
                if call is stage.exit or found & _writes(call, stage):
                    found |= call.reads | _writes(call, stage)
        if len(found) == before:
            return frozenset(found - {POPULATION})


def _bare(stage: Stage, traits: frozenset[str], marks: Collection[str]) -> Stage:
    def kept(calls: Collection[Call]) -> tuple[Call, ...]:
        return tuple(attrs.evolve(call, needed=True) for call in calls if traits & _writes(call, stage))

    mortalities = kept(stage.mortalities)
    growth = stage.growth if stage.growth and kept([stage.growth]) else None
    steps = stage.exit and stage.exit.acts_daily
    return attrs.evolve(
        stage,
        sources=tuple(attrs.evolve(source, inherited=()) for source in stage.sources),
        assignments=tuple(
            trait if trait.name in (*traits, POPULATION) else Argument(_UNNEEDED, lambda _: 0.0, trait.place)
            for trait in stage.assignments
        ),
        spent=tuple(names | {_UNNEEDED} for names in stage.spent),
        on_entry=kept(stage.on_entry),
        mortalities=mortalities,
        growth=growth,
        observations=kept(stage.observations),
        longest_step=stage.longest_step if steps or growth or mortalities else "stage",
        entering=(stage.entering & traits).union(marks),
        during=(stage.during & traits).union(marks),
        afterwards=(stage.afterwards & traits).union(marks),
    )


class Timetable(NamedTuple):
    """The bare model, and the traits that matter in it."""

    model: Model
    traits: frozenset[str]

    def _timing_values(self, source: SourceCall) -> list[Argument]:
        """Those that bear on where its young go or when, and not only on their number."""
        if self.traits & {*source.call.process.writes, *(SIZES if source.sizes else ())} - {BROOD_YEAR}:
            return source.arguments
        return behind([*source.traits, *source.traits_of_young], {*self.traits, POPULATION})

    def needs_parents(self, source: SourceCall) -> bool:
        values = self._timing_values(source)
        return _vary_with(values, {"parent", "crowd"}) or any(value.pasts for value in values)

    @property
    def timed_by_density(self) -> set[str]:
        """The stages in which the number of fish may settle where all of them go, or when."""
        return {
            stage.name
            for stage in self.model.stages
            if any("crowd" in one.varies for one in stage.arguments) or any(call.crowd_methods for call in stage.timed)
        }

    def same_in_every_run(self, source: SourceCall) -> bool:
        values = (value for stage in self.model.stages for value in stage.arguments)
        return not _vary_with([*self._timing_values(source), *values], {"replicate", "drawn"})


def _vary_with(values: Collection[Argument], these: set[str]) -> bool:
    return any(these & value.varies or any(these & draw.varies for draw in value.draws) for value in values)


def timetable(model: Model, marks: Collection[str]) -> Timetable:
    """Its fish also carry these marks."""
    traits = _traits_that_matter(model)
    stages = tuple(_bare(stage, traits, marks) for stage in model.stages)
    return Timetable(attrs.evolve(model, stages=stages, tracks=(), discrete=model.discrete.union(marks)), traits)
