"""The statements of all a scenario's files, sorted by kind, with overrides and extensions applied."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.units import RESERVED
from anadrome._engine.model import POPULATION
from anadrome._language import syntax
from anadrome._language.inputs import Inputs
from anadrome._language.populations import enforce_limit, handle, read_populations
from anadrome._language.projection import PROJECTION, start_of
from anadrome._language.syntax import Name, Node, Param, ProcessLine, RouteLine, StageBlock

_RESERVED = ("true", "false", "pi", "and", "or", "not", "date", "degF")
_ONE_TO_A_STAGE = ("growth", "exit")


@attrs.define
class Outline:
    title: str
    place: Place
    # Each param's definitions, first to last: a later one may refer to the one before.
    params: dict[str, list[Param]] = attrs.Factory(dict)
    # Settings of the form stage.process.argument.
    arguments: dict[str, Param] = attrs.Factory(dict)
    data: dict[str, syntax.Data] = attrs.Factory(dict)
    stages: dict[str, StageBlock] = attrs.Factory(dict)
    metrics: dict[str, syntax.MetricLine] = attrs.Factory(dict)
    expectations: dict[str, syntax.ExpectLine] = attrs.Factory(dict)
    tracks: dict[str, syntax.TrackLine] = attrs.Factory(dict)
    variants: dict[str, syntax.Variant] = attrs.Factory(dict)
    # A later one changes only the arguments that it gives.
    settings: dict[str, list[syntax.Setting]] = attrs.Factory(dict)
    # By the name that a scenario writes, the name that results show.
    populations: dict[str, Name] = attrs.Factory(dict)
    warnings: list[str] = attrs.Factory(list)
    # For a projection, its first year. No change from outside its file reaches back before that.
    start: int = 0

    def changed(self, settings: Iterable[Param]) -> Outline:
        changed = attrs.evolve(self, params=dict(self.params), arguments=dict(self.arguments))
        for param in settings:
            changed.set(param._replace(since=max(param.since, self.start)))
        return changed

    def set(self, param: Param) -> None:
        """Change a param that there is already, for all populations or as population.param for one; or an argument."""
        name = param.name
        if name.text.count(".") == 1 and self.populations:
            population, own = name.text.split(".")
            if population not in self.populations:
                raise unknown("population", population, self.populations, name.place._replace(width=len(population)))
            value = _renamed(param.value, (population, own), (own,))
            param = param._replace(name=name._replace(text=own), value=value, population=population)
        if "." in param.name.text:
            self.arguments[name.text] = param
        elif param.name.text in self.params:
            self.params[param.name.text] = [*self.params[param.name.text], param]
        else:
            raise unknown("param", param.name.text, self.params, name.place)

    def add_population(self, population: syntax.Population) -> None:
        name = population.name._replace(text=handle(population.name.text))
        check_name(name)
        if name.text in self.params:
            raise _twice(name, self.params[name.text][0].name)
        self.populations.setdefault(name.text, population.name)
        enforce_limit(len(self.populations), name.place)
        seen: dict[str, Name] = {}
        for param in population.params:
            if "." in param.name.text:
                raise InputError("a population can set only params", "give the argument a param", param.name.place)
            if (earlier := seen.setdefault(param.name.text, param.name)) is not param.name:
                raise _twice(param.name, earlier)
            self.set(param._replace(population=name.text))


def _renamed(node: syntax.Node, old: tuple[str, ...], new: tuple[str, ...]) -> syntax.Node:
    if node.kind == "path" and node.value == old:
        return node._replace(value=new)
    return node._replace(children=tuple(_renamed(child, old, new) for child in node.children))


def check_name(name: Name) -> None:
    if name.text in RESERVED or name.text in _RESERVED:
        what = "a unit" if name.text in RESERVED else "a word of the language"
        raise InputError(f"'{name.text}' is {what}, so it cannot be a name", "choose a longer name", name.place)


def _twice(name: Name, earlier: Name, fix: str = "rename or remove one of them") -> InputError:
    return InputError(f"'{name.text}' is already defined at {earlier.place}", fix, name.place)


def _distinct_lines(stage: StageBlock) -> StageBlock:
    seen: dict[str, ProcessLine] = {}
    for line in stage.processes:
        single = line.keyword in _ONE_TO_A_STAGE
        if earlier := seen.get(line.keyword if single else "") or seen.get(f".{line.name.text}"):
            if single and earlier.keyword == line.keyword:
                message = f"stage '{stage.name.text}' already has a {line.keyword} line, at {earlier.name.place}"
                raise InputError(message, "keep one, or split the stage in two", line.name.place)
            if line.keyword not in ("source", "observe"):
                raise _twice(line.name, earlier.name, "name one of them with `as`, as in: survival(90 %) as dams")
            number = next(n for n in itertools.count(2) if f".{line.name.text}_{n}" not in seen)
            line = line._replace(name=line.name._replace(text=f"{line.name.text}_{number}"))
        seen[f".{line.name.text}"] = line
        if single:
            seen[line.keyword] = line
    return stage._replace(processes=tuple(line for key, line in seen.items() if key.startswith(".")))


def mentions(node: Node, name: str) -> bool:
    return (node.kind == "path" and node.value == (name,)) or any(mentions(child, name) for child in node.children)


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
        traits[position - bool(earlier and not mentions(node, name)) : position] = [node]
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
    if before is None or any(line.keyword == "source" for line in stages[name.text].processes):
        return stages

    def led(route: RouteLine) -> RouteLine:
        included = depths[route.target.place.file] > depths[name.place.file]
        return (
            route._replace(target=route.target._replace(text=name.text))
            if included and route.target.text == before.text
            else route
        )

    earlier = list(stages.values())[: list(stages).index(name.text)]
    return stages | {stage.name.text: stage._replace(routes=tuple(map(led, stage.routes))) for stage in earlier}


def _inserted(stages: dict[str, StageBlock], stage: StageBlock) -> dict[str, StageBlock]:
    if earlier := stages.get(stage.name.text):
        raise _twice(stage.name, earlier.name, f"to add to it, write: extend {earlier.name.text} {{")
    if stage.before and stage.before.text not in stages:
        raise unknown("earlier stage", stage.before.text, stages, stage.before.place)
    blocks = list(stages.values())
    blocks.insert(list(stages).index(stage.before.text) if stage.before else len(blocks), stage)
    return {block.name.text: block for block in blocks}


def _narrowness(statement: syntax.Statement) -> int:
    if isinstance(statement, syntax.Population | syntax.PopulationTable):
        return 1
    return 2 * (isinstance(statement, Param) and "." in statement.name.text)


def outline(inputs: Inputs) -> Outline:
    start = Place(inputs.path)
    result = Outline("", start)
    sources: list[ProcessLine] = []
    extensions = []
    groups: dict[type, dict[str, Any]] = {
        syntax.Data: result.data,
        syntax.MetricLine: result.metrics,
        syntax.ExpectLine: result.expectations,
        syntax.TrackLine: result.tracks,
        syntax.Variant: result.variants,
    }
    for statement, depth in inputs.statements:
        if isinstance(statement, ProcessLine):
            sources.append(statement)
        elif isinstance(statement, StageBlock) and statement.extends:
            extensions.append((statement, depth))
        elif isinstance(statement, StageBlock):
            result.stages = _inserted(result.stages, statement)
    # The deepest includes come first, so that a file overrides those that it includes. Within a file, what holds
    # for all populations comes before what holds for one.
    defined: dict[tuple[type, str], tuple[Name, int]] = {}
    pending = sorted(inputs.statements, key=lambda pair: (-pair[1], _narrowness(pair[0])))[::-1]
    while pending:
        statement, depth = pending.pop()
        if isinstance(statement, ProcessLine | StageBlock):
            continue
        if isinstance(statement, syntax.PopulationTable):
            path = inputs.population_paths[statement.name]
            rows, warnings = read_populations(path, inputs.contents[path], result.params)
            pending += [(row, depth) for row in reversed(rows)]
            result.warnings += warnings
            continue
        if result.start and depth < defined[syntax.Setting, PROJECTION][1] and isinstance(statement, Param):
            statement = statement._replace(since=result.start)
        if isinstance(statement, syntax.Setting) and statement.name.text == PROJECTION:
            result.start = start_of(statement.call)
        key = (type(statement), "" if isinstance(statement, syntax.Title) else statement.name.text)
        key = (key[0], handle(key[1])) if isinstance(statement, syntax.Population) else key
        if key in defined and defined[key][1] == depth and (key[1] or not depth):
            raise _twice(statement.name, defined[key][0])
        defined[key] = statement.name, depth
        if isinstance(statement, syntax.Title):
            result.title = statement.name.text
        elif isinstance(statement, syntax.Population):
            result.add_population(statement)
        elif isinstance(statement, Param) and "." in key[1]:
            result.set(statement)
        elif isinstance(statement, Param):
            check_name(statement.name)
            result.params.setdefault(key[1], []).append(statement)
        elif isinstance(statement, syntax.Setting):
            result.settings.setdefault(key[1], []).append(statement)
        elif isinstance(statement, syntax.Data) and key[1] in result.data and not statement.lines:
            result.data[key[1]] = statement._replace(lines=result.data[key[1]].lines)
        else:
            groups[type(statement)][key[1]] = statement
    if result.populations and POPULATION in result.params:
        message = f"with populations, '{POPULATION}' is the one that a fish is in, so it cannot be a param"
        raise InputError(message, "rename the param", result.params[POPULATION][0].name.place)
    if not result.stages:
        raise InputError("this scenario has no stage", "add one: stage name { ... }", start)
    first = next(iter(result.stages.values()))
    result.stages[first.name.text] = first._replace(processes=(*sources, *first.processes))
    result.stages = {name: _distinct_lines(stage) for name, stage in result.stages.items()}
    for extension, depth in sorted(extensions, key=lambda pair: -pair[1]):
        if (name := extension.name.text) not in result.stages:
            raise unknown("stage", name, result.stages, extension.name.place)
        result.stages[name] = _distinct_lines(_extended(result.stages[name], extension))
        # A line that is replaced takes with it what the included files set for its arguments.
        restated = {f"{name}.{line.name.text}" for line in extension.processes}
        result.arguments = {
            address: param
            for address, param in result.arguments.items()
            if address.rpartition(".")[0] not in restated or defined[Param, address][1] <= depth
        }
    blocks = [(block, depth) for block, depth in inputs.statements if isinstance(block, StageBlock)]
    depths = {block.name.place.file: depth for block, depth in blocks}
    for block, _ in blocks:
        result.stages = _rerouted(result.stages, block, depths)
    if not any(line.keyword == "source" for line in result.stages[first.name.text].processes):
        raise InputError("no source gives fish to the first stage", "add a line: source ...", first.name.place)
    for other in [line.name for line in result.tracks.values()] + [line.name for line in result.data.values()]:
        if earlier := result.stages.get(other.text):
            raise _twice(other, earlier.name)
    return result
