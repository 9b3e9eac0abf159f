"""The stages of all a scenario's files: those that are put `before` others, and `extend`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence

from anadrome._core.errors import InputError, Place, unknown
from anadrome._language.mistakes import twice
from anadrome._language.syntax import ProcessLine, RouteLine, StageBlock, Statement

_ONE_TO_A_STAGE = ("growth", "exit")


def _distinct_lines(stage: StageBlock) -> StageBlock:
    seen: dict[str, ProcessLine] = {}
    for line in stage.processes:
        single = line.keyword in _ONE_TO_A_STAGE
        if earlier := seen.get(line.keyword if single else "") or seen.get(f".{line.name.text}"):
            if single and earlier.keyword == line.keyword:
                message = f"stage '{stage.name.text}' already has a {line.keyword} line, at {earlier.name.place}"
                raise InputError(message, "keep one, or split the stage in two", line.name.place)
            if line.keyword not in ("source", "observe"):
                raise twice(line.name, earlier.name, "name one of them with `as`, as in: survival(90 %) as dams")
            number = next(n for n in itertools.count(2) if f".{line.name.text}_{n}" not in seen)
            line = line._replace(name=line.name._replace(text=f"{line.name.text}_{number}"))
        seen[f".{line.name.text}"] = line
        if single:
            seen[line.keyword] = line
    return stage._replace(processes=tuple(line for key, line in seen.items() if key.startswith(".")))


def _extended(stage: StageBlock, extension: StageBlock) -> StageBlock:
    """A line takes the place of the one that it replaces, as the order of traits and observations matters."""

    def key(line: ProcessLine) -> tuple[str, str]:
        return line.keyword, "" if line.keyword in _ONE_TO_A_STAGE else line.name.text

    lines = {key(line): line for line in (*stage.processes, *_distinct_lines(extension).processes)}
    traits = list(stage.traits)
    for node in extension.traits:
        name = node.label.text if node.label else ""
        earlier = [n for n, old in enumerate(traits) if old.label and old.label.text == name]
        position = earlier[-1] + 1 if earlier else len(traits)
        # One that builds on its earlier value follows that, instead of replacing it.
        traits[position - bool(earlier and not node.mentions(name)) : position] = [node]
    routes, pools = _with_routes(stage.routes, extension.routes), stage.pools + extension.pools
    return stage._replace(processes=tuple(lines.values()), traits=tuple(traits), routes=routes, pools=pools)


def _with_routes(old: tuple[RouteLine, ...], new: tuple[RouteLine, ...]) -> tuple[RouteLine, ...]:
    """New routes take the place of those to the same stage. One without a condition takes the rest, so it is last."""
    if not new:
        return old
    conditional, routes = [route for route in new if route.condition], list[RouteLine]()
    for route in (route for route in old if route.condition):
        routes += [one for one in conditional if one.target.text == route.target.text] or [route]
    last = [route for route in new if not route.condition] or [route for route in old if not route.condition]
    return (*dict.fromkeys([*routes, *conditional]), *last)


def _rerouted(stages: dict[str, StageBlock], inserted: StageBlock, depths: Mapping[str, int]) -> dict[str, StageBlock]:
    """A stage that is put before another takes the fish that included files send there from earlier stages."""
    name, before = inserted.name, inserted.before
    if before is None or stages[name.text].lines("source"):
        return stages

    def led(route: RouteLine) -> RouteLine:
        taken = route.target.text == before.text and depths[route.target.place.file] > depths[name.place.file]
        return route._replace(target=route.target._replace(text=name.text)) if taken else route

    earlier = list(stages.values())[: list(stages).index(name.text)]
    return stages | {stage.name.text: stage._replace(routes=tuple(map(led, stage.routes))) for stage in earlier}


def _inserted(stages: dict[str, StageBlock], stage: StageBlock) -> dict[str, StageBlock]:
    if earlier := stages.get(stage.name.text):
        raise twice(stage.name, earlier.name, f"to add to it, write: extend {earlier.name.text} {{")
    if stage.before and stage.before.text not in stages:
        raise unknown("earlier stage", stage.before.text, stages, stage.before.place)
    blocks = list(stages.values())
    blocks.insert(list(stages).index(stage.before.text) if stage.before else len(blocks), stage)
    return {block.name.text: block for block in blocks}


def stages_of(statements: Sequence[tuple[Statement, int]], file: Place) -> dict[str, StageBlock]:
    """Each statement comes with the depth of its file's inclusion."""
    blocks, stages = [(one, depth) for one, depth in statements if isinstance(one, StageBlock)], dict[str, StageBlock]()
    for block, _ in blocks:
        stages = stages if block.extends else _inserted(stages, block)
    if not stages:
        raise InputError("this scenario has no stage", "add one: stage name { ... }", file)
    first, sources = next(iter(stages.values())), (line for line, _ in statements if isinstance(line, ProcessLine))
    stages[first.name.text] = first._replace(processes=(*sources, *first.processes))
    stages = {name: _distinct_lines(stage) for name, stage in stages.items()}
    for extension in (block for block, _ in sorted(blocks, key=lambda pair: -pair[1]) if block.extends):
        if (name := extension.name.text) not in stages:
            raise unknown("stage", name, stages, extension.name.place)
        stages[name] = _distinct_lines(_extended(stages[name], extension))
    for block, _ in blocks:
        stages = _rerouted(stages, block, {one.name.place.file: depth for one, depth in blocks})
    if not stages[first.name.text].lines("source"):
        raise InputError("no source gives fish to the first stage", "add a line: source ...", first.name.place)
    return stages
