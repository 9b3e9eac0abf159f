"""Warnings that need no run: lines that are allowed, but that seldom do what their writer meant."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from anadrome._core.errors import Place
from anadrome._engine.model import Path, Stage
from anadrome._language.routes import END


def idle_routes(stages: Sequence[Stage]) -> Iterator[str]:
    parents = {source.parents for stage in stages for source in stage.sources}
    for stage in (stage for stage in stages if len(stage.routes) > 1):
        last, rest = stage.routes[-2:]
        if stage.name in parents and not any(route.target for route in stage.routes):
            yield (
                f"{stage.routes[0].place}: this route changes nothing, as all who leave stage '{stage.name}' are "
                "parents; to keep some from spawning, move it to a stage before this one"
            )
        elif last.target == rest.target:
            yield (
                f"{last.place}: this condition changes nothing, as the other fish go to '{rest.target or END}' too; "
                "say where they go, with a last `next` line that has no condition"
            )


def doubtful_parents(stages: Sequence[Stage], naming_parents: Collection[Place]) -> Iterator[str]:
    """These bear only on a run of many years."""
    for stage in stages:
        takers = [source.call.place for other in stages for source in other.sources if source.parents == stage.name]
        if not (unnamed := [place for place in takers if place not in naming_parents]):
            continue
        if len(takers) > 1:
            yield (
                f"{unnamed[0]}: this source and that at {next(one for one in takers if one != unnamed[0])} both take "
                f"all who leave stage '{stage.name}', so each adult spawns twice; give each a stage of its own as its "
                f"`parents`, or if that is meant, write parents = {stage.name} in both"
            )
        before = [other for other in stages if any(route.target == stage.name for route in other.routes)]
        if before and all(len(other.routes) > 1 and other.routes[-1].target is None for other in before):
            yield (
                f"{unnamed[0]}: the parents are those who leave the last stage, '{stage.name}', which only some of "
                f"those in '{before[0].name}' reach; name the stage that spawns, with parents = {before[0].name} or "
                f"parents = {stage.name}"
            )


def shared_risks(stages: Sequence[Stage], read: Collection[Path]) -> Iterator[str]:
    for stage in stages:
        for call in stage.on_entry if len(stage.on_entry) > 1 else ():
            if (stage.name, "deaths", call.name) in read:
                yield (
                    f"a metric reads the deaths by '{call.name}', which competes with the other risks of stage "
                    f"'{stage.name}' and so takes less than its own share; for all of it, give it its own stage"
                )
