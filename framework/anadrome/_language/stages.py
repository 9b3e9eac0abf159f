"""Checking the stages in the order of their routes, line by line."""

from __future__ import annotations

import math

import attrs

from anadrome._core.errors import InputError, unknown
from anadrome._core.interfaces import Process
from anadrome._engine.model import CONDITION, Argument, Call, Route, SourceCall, Stage, Track, passed_trait, reached
from anadrome._engine.tracking import NOT_NOTED
from anadrome._language.calls import CallChecker
from anadrome._language.expressions import expression
from anadrome._language.operators import require
from anadrome._language.outline import Outline
from anadrome._language.routes import Way
from anadrome._language.scope import Globals, Scope
from anadrome._language.sources import SourceChecker
from anadrome._language.syntax import Node, ProcessLine, StageBlock, TrackLine
from anadrome._language.time_steps import longest_step
from anadrome._language.traits import Traits, own_trait, trait_for
from anadrome._language.values import DATE, DAYS, NUMBER, Type, as_argument


class StageChecker:
    def __init__(self, outline: Outline, names: Globals, calls: CallChecker, traits: Traits) -> None:
        self._outline, self._names, self._calls, self._traits = outline, names, calls, traits
        self._routes, self._attempt, self._sources = traits.routes, calls.attempt, SourceChecker(names, calls)
        self.tracks: list[Track] = []
        self.track_types: dict[str, Type] = {}

    def stages(self) -> list[Stage]:
        """In the order of their routes."""
        stages = [self._stage(self._outline.stages[name]) for name in self._routes.order]
        return [
            attrs.evolve(stage, sources=tuple(self._sources.with_parents(one, self._traits) for one in stage.sources))
            for stage in stages
        ]

    def _scope(self, key: str, part: str = "stage", passed: str = "") -> Scope:
        return Scope(self._names, part, key, dict(self._traits.present), passed=passed)

    def _stage(self, block: StageBlock) -> Stage:
        name, attempt, traits = block.name.text, self._attempt, self._traits
        sources = self._entrants(block)
        assignments = [attempt(self._assignment, node, name) for node in block.traits]
        for track in (track for track in self._outline.tracks.values() if track.first.text == name):
            attempt(self._track, track)
        on_entry, mortalities, growth, leaving = self._together(block)
        observations = [attempt(self._observation, line, name) for line in block.lines("observe")]
        routes = [attempt(self._route, way, name, n) for n, way in enumerate(self._routes.ways[name])]
        traits.leaving[name] = traits.present
        return Stage(
            name=name,
            place=block.name.place,
            sources=sources,
            assignments=tuple(filter(None, assignments)),
            on_entry=on_entry,
            mortalities=mortalities,
            growth=growth,
            exit=leaving,
            observations=tuple(filter(None, observations)),
            routes=tuple(filter(None, routes)),
            pools=frozenset().union(*(line.kinds for line in block.pools)),
            by_year=name in self._routes.by_year,
            loop=self._routes.loops.get(name, ()),
            longest_step=longest_step(growth, mortalities, leaving),
            ending_traits=frozenset(name for name, trait in traits.present.items() if trait.stage_only),
        )

    def _entrants(self, block: StageBlock) -> tuple[SourceCall, ...]:
        name, lines = block.name.text, block.lines("source")
        made = [self._attempt(self._sources.source, line, name) for line in lines]
        self._traits.enter(name, [*filter(None, made)], mistaken=None in made)
        if name in self._routes.loops:
            self._traits.defaults[passed_trait(name)] = 0.0
            self._traits.discrete.add(passed_trait(name))
        if None in made:
            labels = (node.label for line in lines for node in line.call.children)
            self._names.facts.failed_traits.update(label.text for label in labels if label)
            return ()
        return tuple(source for source, _ in made)

    def _assignment(self, node: Node, stage: str) -> Argument:
        try:
            argument, traits = own_trait(node, self._scope(stage))
        except Exception:
            self._names.facts.failed_traits.update([node.label.text] if node.label else [])
            raise
        self._traits.add(traits)
        return argument

    def _together(self, block: StageBlock) -> tuple[tuple[Call, ...], tuple[Call, ...], Call | None, Call | None]:
        """The risks of entry, the other mortalities, growth and the exit.

        They all see each other's traits, so the order of their lines cannot matter.
        """
        stage, risks = block.name.text, sorted(block.lines("mortality"), key=lambda line: line.name.text)
        lines, writers = [*block.lines("growth"), *risks, *block.lines("exit")], dict[str, ProcessLine]()
        processes = [(line, process) for line in lines if (process := self._attempt(self._calls.process, line))]
        for line, process in processes:
            self._traits.add(process.writes)
            self._attempt(_sole_writer, line, process, writers)
        calls: dict[str, list[Call]] = {"growth": [], "mortality": [], "exit": [], "once": []}
        for line, process in processes:
            if call := self._attempt(self._call, line, process, stage):
                calls["once" if getattr(process, "once", False) else line.keyword].append(call)
        if (timed := calls["growth"] + calls["mortality"]) and not block.lines("exit"):
            self._attempt(_needs_time, timed[0], stage)
        growth, leaving = (next(iter(calls[keyword]), None) for keyword in ("growth", "exit"))
        return tuple(calls["once"]), tuple(calls["mortality"]), growth, leaving

    def _call(self, line: ProcessLine, process: type[Process], stage: str) -> Call:
        passed = passed_trait(stage) if stage in self._routes.loops else ""
        scope = self._scope(f"{stage}.{line.name.text}", "exit" if line.keyword == "exit" else "stage", passed)
        scope = attrs.evolve(scope, leaving=line.keyword == "observe")
        return self._calls.check(line, process, self._calls.given(line, process, stage), scope).call

    def _observation(self, line: ProcessLine, stage: str) -> Call:
        process = self._calls.process(line)
        try:
            return self._call(line, process, stage)
        finally:
            self._traits.add(process.writes)

    def _route(self, way: Way, stage: str, position: int) -> Route:
        if way.condition is None:
            return Route(way.target, None, way.name.place)
        scope = attrs.evolve(self._scope(f"{stage}.(next {position})"), leaving=True)
        condition = require(expression(way.condition, scope), NUMBER, "the condition of a route")
        if not condition.varies and condition.constant not in (0, 1):
            fix = f"for a chance, write bernoulli({way.condition.text})"
            raise InputError("the condition of a route must be true or false", fix, condition.place)
        return Route(way.target, as_argument(CONDITION, condition), way.name.place)

    def _track(self, line: TrackLine) -> None:
        after = {name: [way.target for way in ways if way.target] for name, ways in self._routes.ways.items()}
        if line.last.text not in (later := sorted({line.first.text, *reached(line.first.text, after)})):
            raise unknown("later stage", line.last.text, later, line.last.place)
        scope = self._scope(line.name.text)
        value = expression(line.value, scope)
        trait = trait_for(value)
        if value.draws:
            raise InputError("a track cannot draw a value", "set it as a trait first", value.place)
        # Classes of width 0 are the distinct values; with no width there are no classes.
        width = 0.0 if value.discrete else None
        if line.width:
            kind = DAYS if value.type == DATE else value.type
            given = require(expression(line.width, scope), kind, "the class width")
            if given.varies or given.type.kind != "number" or not 0 < given.constant < math.inf:
                raise InputError("the class width must be fixed and above 0", "write, say, by 5 mm", given.place)
            width = given.constant
        source = line.value.text if line.value.text in scope.traits else None
        name, first, last = line.name.text, line.first.text, line.last.text
        track = Track(name, as_argument(name, value), first, last, width, trait.unit, trait.labels, source)
        self.tracks.append(track)
        self.track_types[name] = value.type
        self._traits.discrete.update(track.traits[1:])
        self._traits.defaults |= dict(zip(track.traits, (0.0, 0.0, NOT_NOTED, 0.0), strict=True))


def _sole_writer(line: ProcessLine, process: type[Process], writers: dict[str, ProcessLine]) -> None:
    for trait in process.writes:
        if (other := writers.setdefault(trait, line)) is not line:
            message = f"this and '{other.name.text}' would both change the trait '{trait}'"
            raise InputError(message, "keep one of them in this stage", line.name.place)


def _needs_time(call: Call, stage: str) -> None:
    message = f"{call.name} acts over time, but stage '{stage}' has no exit and so takes none"
    raise InputError(message, "add a line such as: exit after(30 d)", call.place)
