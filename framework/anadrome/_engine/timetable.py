"""A model without the lines that have no bearing on where fish go, or when. Scouts run on it."""

from __future__ import annotations

from collections.abc import Collection

import attrs

from anadrome._core.interfaces import overrides
from anadrome._engine.growing import SIZES
from anadrome._engine.model import EXIT_DATE, POPULATION, Argument, Call, Model, Stage

# It stands for a trait that need not be set, so that the others keep their positions.
_UNNEEDED = "_unneeded"


def _writes(call: Call, stage: Stage) -> set[str]:
    return {*call.process.writes, *(SIZES if call is stage.growth else ())}


def _traits_that_matter(model: Model) -> frozenset[str]:
    found = {"date", EXIT_DATE, POPULATION}
    for stage in model.stages:
        found.update(*(route.condition.reads for route in stage.routes if route.condition))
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
    steps = stage.exit and (overrides(stage.exit.process, "leaving") or overrides(stage.exit.process, "update"))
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


def timetable(model: Model, marks: Collection[str]) -> tuple[Model, frozenset[str]]:
    """The bare model, whose fish also carry these marks, and the traits that matter in it."""
    traits = _traits_that_matter(model)
    stages = tuple(_bare(stage, traits, marks) for stage in model.stages)
    return attrs.evolve(model, stages=stages, tracks=(), discrete=model.discrete.union(marks)), traits
