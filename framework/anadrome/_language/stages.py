"""Checking the stages in order, following which traits the fish have in each."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import attrs

from anadrome._core import units
from anadrome._core.discovery import Package
from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.interfaces import KEYWORDS, Process, overrides
from anadrome._core.parameters import Trait, declarations
from anadrome._core.registry import Registry
from anadrome._engine.model import (
    CONDITION,
    POPULATION,
    TABLE_ROW,
    Argument,
    Call,
    Route,
    SourceCall,
    Stage,
    Track,
    passed_trait,
)
from anadrome._engine.tracking import NOT_NOTED
from anadrome._language import calls
from anadrome._language.calls import CallChecker, CheckedCall
from anadrome._language.operators import as_label, require
from anadrome._language.outline import Outline, check_name
from anadrome._language.params import Params
from anadrome._language.routes import RouteMap, Way
from anadrome._language.scope import ANY_TRAIT, Inherited, Scope, taken_as_they_are
from anadrome._language.syntax import Node, ProcessLine, StageBlock, TrackLine
from anadrome._language.values import DATE, DAYS, NUMBER, AlreadyReported, Expression, Facts, Type, as_argument, type_of

_CORE_TRAITS = {"date": Trait("date", discrete=True), "length": Trait("mm"), "mass": Trait("g")}
_SIZES = ("length", "mass")


def _trait_for(value: Expression) -> Trait:
    if value.type.kind == "label":
        return Trait("text", discrete=True, labels=value.type.labels)
    if value.type.kind not in ("number", "date"):
        raise InputError(f"a trait cannot be {value.type}", "give a number, a date, true or false", value.place)
    # Written out in base units, which is how expressions hold their values.
    powers = zip(("mm", "g", "d", "degC"), value.type.dimension, strict=True)
    unit = "*".join(name if power == 1 else f"{name}^{power:g}" for name, power in powers if power)
    return Trait("date" if value.type == DATE else unit, discrete=value.discrete)


def _longest_step(timed: list[tuple[str, CheckedCall]]) -> str:
    """How long a step can be and still give what daily steps give."""
    growth = next((checked.call.process for keyword, checked in timed if keyword == "growth"), None)
    causes = sum(keyword == "mortality" for keyword, _ in timed)
    varies: set[str] = set()
    for keyword, (call, expressions, _) in timed:
        process = call.process
        if overrides(process, "update") or overrides(process, "leaving"):
            return "day"
        if keyword == "exit":
            continue
        sized = keyword == "mortality" and set(_SIZES) & {*process.reads, *process.reads_if_present}
        # A hazard that changes as fish grow must be integrated along a straight line. Even then, deaths can be
        # shared among causes over a long step only if their hazards keep one ratio.
        if not process.step_exact or (sized and growth and (causes > 1 or not getattr(growth, "constant_rate", False))):
            return "day"
        for name, value in expressions.items():
            # In a long step each row is on its own date, so a value for the whole crowd must not change.
            whole = declarations(process)[name].shared and value.varies & {"year", "era"}
            varies |= value.varies | ({"day"} if whole or (growth and value.reads & set(_SIZES)) else set())
    return "day" if varies & {"day", "crowd"} else "year" if varies & {"year", "era"} else "stage"


@attrs.define
class StageChecker:
    outline: Outline
    params: Params
    registry: Registry
    checker: CallChecker
    routes: RouteMap
    # By stage, the traits that fish which come round to it turn out not to have.
    lacking: Mapping[str, set[str]]
    # By stage, the traits of all the fish that enter it, of its leavers, and of those that go on.
    entering: dict[str, dict[str, Trait]] = attrs.Factory(dict)
    leaving: dict[str, dict[str, Trait]] = attrs.Factory(dict)
    inherited: dict[tuple[str, str], list[Inherited]] = attrs.Factory(dict)
    traits: dict[str, Trait] = attrs.Factory(dict)
    discrete: set[str] = attrs.Factory(set)
    continuous: set[str] = attrs.Factory(set)
    tracks: list[Track] = attrs.Factory(list)
    track_types: dict[str, Type] = attrs.Factory(dict)
    # Traits that fish which join later get without being given them.
    defaults: dict[str, float] = attrs.Factory(dict)
    packages: dict[type[Process], Package] = attrs.Factory(dict)
    # The params that give the first spawners, and so say nothing of later generations.
    seeding_params: set[str] = attrs.Factory(set)
    # The sources that say whose leavers they take.
    naming_parents: set[Place] = attrs.Factory(set)

    @property
    def facts(self) -> Facts:
        return self.params.facts

    def stages(self) -> list[Stage]:
        """In the order of their routes."""
        stages = [self._stage(self.outline.stages[name]) for name in self.routes.order]
        # Only now are the parents' traits known.
        return [attrs.evolve(stage, sources=tuple(map(self._with_parents, stage.sources))) for stage in stages]

    def lacking_on_return(self) -> dict[str, set[str]]:
        return {
            name: {
                t
                for t in traits
                for before in self.routes.before[name]
                if not self._has(self._going_on(before), t, traits)
            }
            for name, traits in self.entering.items()
            if name in self.routes.loops
        }

    def _going_on(self, stage: str) -> dict[str, Trait]:
        return {name: trait for name, trait in self.leaving[stage].items() if not trait.stage_only}

    def _has(self, group: Mapping[str, Trait], name: str, every: Mapping[str, Trait]) -> bool:
        return type_of(group[name]) == type_of(every[name]) if name in group else name in self.defaults

    def _with_parents(self, source: SourceCall) -> SourceCall:
        def checked(use: Inherited, stage: str) -> Argument:
            scope = Scope(self.params, "stage", use.trait, self.leaving[stage])
            value = as_label(
                scope.dated(scope.check(use.value)), use.founders.type, "the parent's value, like the founders',"
            )
            self._note_draws(value)
            self.discrete.update([use.trait] * value.discrete)
            return as_argument(use.trait, value)

        uses = self.inherited.get((source.stage, source.call.name), ())
        values = (self.checker.attempt(checked, use, source.parents) for use in uses)
        return attrs.evolve(source, inherited=tuple(filter(None, values)))

    def _route(self, way: Way, stage: str, position: int) -> Route:
        if way.condition is None:
            return Route(way.target, None, way.name.place)
        scope = Scope(self.params, "stage", f"{stage}.(next {position})", dict(self.traits))
        condition = require(scope.check(way.condition), NUMBER, "the condition of a route")
        if not condition.varies and condition.constant not in (0, 1):
            fix = f"for a chance, write bernoulli({way.condition.text})"
            raise InputError("the condition of a route must be true or false", fix, condition.place)
        self._note_draws(condition)
        return Route(way.target, as_argument(CONDITION, condition), way.name.place)

    def _stage(self, block: StageBlock) -> Stage:
        name, attempt = block.name.text, self.checker.attempt
        lines = {keyword: [line for line in block.processes if line.keyword == keyword] for keyword in KEYWORDS}
        sources = self._sources(lines["source"], name)
        self.entering[name] = dict(self.traits)
        if name in self.routes.loops:
            self.defaults[passed_trait(name)] = 0.0
            self.discrete.add(passed_trait(name))
        assignments = []
        for node in block.traits:
            assignments.append(attempt(self._assignment, node, name))
            self.facts.failed_traits.update([node.label.text] if node.label and not assignments[-1] else [])
        for track in self.outline.tracks.values():
            if track.first.text == name:
                attempt(self._track, track)
        # All of a stage's processes see each other's traits, so the order of their lines cannot matter.
        together = [*lines["growth"], *sorted(lines["mortality"], key=lambda line: line.name.text), *lines["exit"]]
        processes = [attempt(self._process, line) for line in together]
        writers: dict[str, ProcessLine] = {}
        for line, process in zip(together, processes, strict=True):
            self._add_traits(process.writes if process else {})
            attempt(_sole_writer, line, process.writes if process else {}, writers)
        checked = [
            (line.keyword, result)
            for line, process in zip(together, processes, strict=True)
            if process and (result := attempt(self._call, line, process, name))
        ]
        timed = [(keyword, c) for keyword, c in checked if not getattr(c.call.process, "once", False)]
        if timed and not lines["exit"]:
            attempt(_needs_time, timed[0][1].call, name)
        observations = [attempt(self._observation, line, name) for line in lines["observe"]]
        routes = [attempt(self._route, way, name, n) for n, way in enumerate(self.routes.ways[name])]
        self.leaving[name] = self.traits
        by_keyword = {keyword: c.call for keyword, c in timed}
        return Stage(
            name=name,
            place=block.name.place,
            sources=sources,
            assignments=tuple(filter(None, assignments)),
            on_entry=tuple(c.call for _, c in checked if getattr(c.call.process, "once", False)),
            mortalities=tuple(c.call for keyword, c in timed if keyword == "mortality"),
            growth=by_keyword.get("growth"),
            exit=by_keyword.get("exit"),
            observations=tuple(filter(None, observations)),
            routes=tuple(filter(None, routes)),
            pools=frozenset().union(*(line.kinds for line in block.pools)),
            by_year=name in self.routes.by_year,
            loop=self.routes.loops.get(name, ()),
            longest_step=_longest_step(timed),
            ending_traits=frozenset(name for name, trait in self.traits.items() if trait.stage_only),
        )

    def _process(self, line: ProcessLine) -> type[Process]:
        try:
            entry = self.registry.find(
                line.keyword, line.call.value, line.call.place._replace(width=len(line.call.value))
            )
        except InputError:
            self.facts.failed_traits.add(ANY_TRAIT)
            raise
        self.packages[entry.process] = entry.package
        return entry.process

    def _given(self, line: ProcessLine, process: type[Process], stage: str) -> dict[str, Node]:
        prefix = f"{stage}.{line.name.text}."
        settings = self.outline.arguments.items()
        given = calls.given_arguments(line, process, {k[len(prefix) :]: v for k, v in settings if k.startswith(prefix)})
        calls.require_arguments(line, process, given)
        return given

    def _add_traits(self, traits: Mapping[str, Trait]) -> None:
        self.traits.update(traits)
        self.defaults.update({name: trait.default for name, trait in traits.items() if trait.default is not None})
        self._classify(traits)

    def _classify(self, traits: Mapping[str, Trait]) -> None:
        for name, trait in traits.items():
            (self.discrete if trait.discrete else self.continuous).add(name)

    def _note_draws(self, value: Expression) -> None:
        self.discrete.update(draw.trait for draw in value.draws if draw.discrete)

    def _call(self, line: ProcessLine, process: type[Process], stage: str) -> CheckedCall:
        part = "exit" if line.keyword == "exit" else "stage"
        passed = passed_trait(stage) * (stage in self.routes.loops)
        scope = Scope(self.params, part, f"{stage}.{line.name.text}", dict(self.traits), passed=passed)
        checked = self.checker.check(line, process, self._given(line, process, stage), scope)
        for value in checked.expressions.values():
            self._note_draws(value)
        return checked

    def _observation(self, line: ProcessLine, stage: str) -> Call:
        process = self._process(line)
        try:
            return self._call(line, process, stage).call
        finally:
            self._add_traits(process.writes)

    def _own_trait(self, node: Node, scope: Scope) -> tuple[Argument, dict[str, Trait]]:
        assert node.label is not None
        name = node.label.text
        check_name(node.label)
        value = scope.dated(attrs.evolve(scope, key=f"{scope.key}.{name}", rounded=taken_as_they_are(node)).check(node))
        self._note_draws(value)
        if name == POPULATION and self.params.populations:
            return as_argument(name, as_label(value, scope.populations, "the population")), {}
        if name in self.params.populations:
            raise InputError(f"'{name}' is a population", "choose another name", node.label.place)
        trait = _trait_for(value)
        if name in _SIZES:
            raise InputError(f"only a source or growth can set '{name}'", "choose another name", node.label.place)
        if earlier := scope.traits.get(name):
            require(value, type_of(earlier), f"the trait '{name}'")
            if earlier.unit not in ("date", "text") and units.parse(earlier.unit).scale != 1:
                raise InputError(f"'{name}' belongs to a plugin", "choose another name", node.label.place)
        self.checker.own_traits |= {name}
        return as_argument(name, value), {name: trait}

    def _assignment(self, node: Node, stage: str) -> Argument:
        argument, traits = self._own_trait(node, Scope(self.params, "stage", stage, dict(self.traits)))
        self._add_traits(traits)
        return argument

    def _sources(self, lines: list[ProcessLine], stage: str) -> tuple[SourceCall, ...]:
        made = [self.checker.attempt(self._source, line, stage) for line in lines]
        arriving = {name: self._going_on(name) for name in self.routes.before[stage] if name in self.leaving}
        groups = [*(traits for _, traits in filter(None, made)), *arriving.values()]
        if None in made:
            # Assume the usual traits, so that one mistake does not pose as many.
            self.traits = _CORE_TRAITS | {name: trait for group in groups for name, trait in group.items()}
            self.facts.failed_traits.update(
                node.label.text for line in lines for node in line.call.children if node.label
            )
            return ()
        for group in groups:
            self._classify(group)
        every = {name: trait for group in groups for name, trait in group.items()}
        self.defaults.update({name: trait.default for name, trait in every.items() if trait.default is not None})
        kept = every.keys() - self.lacking.get(stage, ())
        self.traits = {
            n: trait for n, trait in every.items() if n in kept and all(self._has(g, n, every) for g in groups)
        }
        for name in every.keys() - self.traits.keys():
            others = self.routes.before[stage]
            without = [
                other for other in others if other not in arriving or not self._has(arriving[other], name, every)
            ]
            if without and len(others) > 1 and name not in _SIZES:
                self.facts.trait_hints[name] = (
                    f"those that come from stage '{without[0]}' lack it, or have it in another unit: set it there too, "
                    f"with a line such as: trait {name} = ..."
                )
        for source, traits in made:
            arguments = {one.sets: name for name, one in declarations(source.call.process).items() if one.sets}
            # Either size gives the other.
            arguments = {
                size: arguments[other] for size, other in (_SIZES, _SIZES[::-1]) if other in arguments
            } | arguments
            self.facts.trait_hints |= {
                name: f"give the source at {source.call.place} the argument '{arguments.get(name, name)}'"
                for name in {*every, *arguments} - {*traits, *self.traits}
                if name in arguments or name in _SIZES
            }
        return tuple(source for source, _ in made)

    def _source(self, line: ProcessLine, stage: str) -> tuple[SourceCall, dict[str, Trait]]:
        process = self._process(line)
        self.facts.failed_traits.update(process.writes)
        given, declared = self._given(line, process, stage), declarations(process)
        traits: dict[str, Trait] = {}
        scope = Scope(self.params, "source", f"{stage}.{line.name.text}", traits)
        parents = list(self.outline.stages)[-1] if getattr(process, "replaced_by_returns", None) else None
        if parents:
            scope.inherited = self.inherited[stage, line.name.text] = []
        for name, node in given.items():
            if name in declared and declared[name].unit == "table":
                scope.rows = scope.dataset(node)
            elif name in declared and declared[name].unit == "stage":
                if node.text not in self.outline.stages:
                    raise unknown("stage", node.text, self.outline.stages, node.place)
                parents = parents and node.text
                self.naming_parents.add(line.call.place._replace(width=len(line.call.value)))
        assigned: list[Argument | None] = []
        anchors: list[Expression] = []
        for name, node in given.items():
            if node.is_trait:
                argument, own = self._own_trait(node, scope)
                traits |= own
                assigned.append(argument)
            elif declared[name].trait:
                scope.dates_seen = []
                value = self.checker.attempt(self.checker.expression, name, node, declared[name], scope)
                self.checker.describe(f"{scope.key}.{name}", declared[name], node, value)
                assigned.append(value and as_argument(name, value, declared[name]))
                traits[name] = _CORE_TRAITS.get(name) or Trait(declared[name].unit, declared[name].doc)
                if value:
                    self._note_draws(value)
                if value and name == "date":
                    anchors = scope.dates_seen[:]
        checked = self.checker.check(line, process, given, scope)
        if None in assigned:
            raise AlreadyReported
        if not anchors:
            place = given["date"].place if "date" in given else checked.call.place
            raise InputError("a source needs a date with its year", "write one like 2008-05-15", place)
        for value in checked.expressions.values():
            self._note_draws(value)
        if seeding := checked.expressions.get(getattr(process, "replaced_by_returns", None) or ""):
            self.seeding_params |= seeding.params
        traits |= checked.writes
        sizes = tuple(size for size in _SIZES if size in traits)
        traits |= {size: _CORE_TRAITS[size] for size in _SIZES if sizes}
        self.facts.failed_traits -= process.writes.keys()
        rows = len(scope.rows.table) if scope.rows else None
        self.discrete.add(TABLE_ROW)
        first, of_young = _before_and_after_spawning(list(filter(None, assigned)), checked.call if parents else None)
        source = SourceCall(
            checked.call, stage, first, rows, anchors[0].evaluate, sizes, parents, traits_of_young=of_young
        )
        return source, traits

    def _track(self, line: TrackLine) -> None:
        if line.last.text not in (later := self.routes.from_here_on(line.first.text)):
            raise unknown("later stage", line.last.text, later, line.last.place)
        scope = Scope(self.params, "stage", line.name.text, dict(self.traits))
        value = scope.check(line.value)
        trait = _trait_for(value)
        if value.draws:
            raise InputError("a track cannot draw a value", "set it as a trait first", value.place)
        # Classes of width 0 are the distinct values; with no width there are no classes.
        width = 0.0 if value.discrete else None
        if line.width:
            given = require(scope.check(line.width), DAYS if value.type == DATE else value.type, "the class width")
            if given.varies or given.type.kind != "number" or not 0 < given.constant < math.inf:
                raise InputError("the class width must be fixed and above 0", "write, say, by 5 mm", given.place)
            width = given.constant
        source = line.value.text if line.value.text in self.traits else None
        name, first, last = line.name.text, line.first.text, line.last.text
        track = Track(name, as_argument(name, value), first, last, width, trait.unit, trait.labels, source)
        self.tracks.append(track)
        self.track_types[name] = value.type
        self.discrete.update(track.traits[1:])
        self.defaults |= dict(zip(track.traits, (0.0, 0.0, NOT_NOTED, 0.0), strict=True))


def _before_and_after_spawning(
    traits: list[Argument], spawning: Call | None
) -> tuple[tuple[Argument, ...], tuple[Argument, ...]]:
    """A distribution varies among the young, unless the source itself reads it, and so needs it of the mother."""
    if spawning is None:
        return tuple(traits), ()
    read = set(spawning.reads)
    for trait in reversed(traits):
        read |= {trait.name, *trait.reads} if trait.declaration or trait.name in read else set()
    own = [trait for trait in traits if trait.name not in read]
    later = list(itertools.dropwhile(lambda trait: not trait.draws, own))
    return tuple(trait for trait in traits if not any(trait is one for one in later)), tuple(later)


def _sole_writer(line: ProcessLine, writes: Mapping[str, Trait], writers: dict[str, ProcessLine]) -> None:
    for trait in writes:
        if (other := writers.setdefault(trait, line)) is not line:
            message = f"this and '{other.name.text}' would both change the trait '{trait}'"
            raise InputError(message, "keep one of them in this stage", line.name.place)


def _needs_time(call: Call, stage: str) -> None:
    message = f"{call.name} acts over time, but stage '{stage}' has no exit and so takes none"
    raise InputError(message, "add a line such as: exit after(30 d)", call.place)
