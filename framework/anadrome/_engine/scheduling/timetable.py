"""A model without the lines that have no bearing on where fish go, or when. Scouts run on it."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import attrs

from anadrome._engine.growing import SIZES
from anadrome._engine.model import EXIT_DATE, POPULATION, Argument, Call, Model, Stage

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

    @property
    def same_in_every_run(self) -> bool:
        values = [one for source in self.model.sources for one in (*source.traits, *source.traits_of_young)]
        values = [one for one in values if one.name in (*self.traits, POPULATION)]
        for stage in self.model.stages:
            values += [*stage.assignments, *stage.conditions]
            values += [one for call in (*stage.on_entry, *stage.timed, *stage.observations) for one in call.arguments]
        varies = [*(value.varies for value in values), *(draw.varies for value in values for draw in value.draws)]
        return all(one.isdisjoint({"replicate", "drawn"}) for one in varies)


def timetable(model: Model, marks: Collection[str]) -> Timetable:
    """Its fish also carry these marks."""
    traits = _traits_that_matter(model)
    stages = tuple(_bare(stage, traits, marks) for stage in model.stages)
    return Timetable(attrs.evolve(model, stages=stages, tracks=(), discrete=model.discrete.union(marks)), traits)
