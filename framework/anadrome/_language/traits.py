"""Which traits all the fish have, stage by stage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import attrs

from anadrome._core import units
from anadrome._core.errors import InputError
from anadrome._core.parameters import Trait, declarations
from anadrome._engine.model import POPULATION, Argument, SourceCall
from anadrome._language.expressions import expression
from anadrome._language.labels import as_label
from anadrome._language.mistakes import check_name
from anadrome._language.routes import RouteMap
from anadrome._language.scope import Scope
from anadrome._language.syntax import Node
from anadrome._language.values import CORE_TRAITS, DATE, Expression, Facts, as_argument, type_of

SIZES = ("length", "mass")


def trait_for(value: Expression) -> Trait:
    if value.type.kind == "label":
        return Trait("text", discrete=True, labels=value.type.labels)
    if value.type.kind not in ("number", "date"):
        raise InputError(f"a trait cannot be {value.type}", "give a number, a date, true or false", value.place)
    # Written out in base units, which is how expressions hold their values.
    powers = zip(("mm", "g", "d", "degC"), value.type.dimension, strict=True)
    unit = "*".join(name if power == 1 else f"{name}^{power:g}" for name, power in powers if power)
    return Trait("date" if value.type == DATE else unit, discrete=value.discrete)


def own_trait(node: Node, scope: Scope) -> tuple[Argument, dict[str, Trait]]:
    """A `trait` line's value, and the trait that it defines, unless that is the population."""
    assert node.label is not None
    name, place = node.label
    check_name(node.label)
    value = scope.dated(expression(node, scope.of_value(name, rounded=node)))
    scope.facts.times_set[name] += 1
    if name == POPULATION and scope.names.populations:
        return as_argument(name, as_label(value, scope.populations, "the population")), {}
    if name in scope.names.populations:
        raise InputError(f"'{name}' is a population", "choose another name", place)
    trait = trait_for(value)
    if name in SIZES:
        raise InputError(f"only a source or growth can set '{name}'", "choose another name", place)
    if earlier := scope.traits.get(name):
        trait = trait_for(value := as_label(value, type_of(earlier), f"the trait '{name}'"))
        if earlier.unit not in ("date", "text") and units.parse(earlier.unit).scale != 1:
            raise InputError(f"'{name}' belongs to a plugin", "choose another name", place)
    scope.facts.own_traits.add(name)
    if scope.part == "source" and not value.varies & {"fish", "crowd"}:
        scope.settled[name] = value
    return as_argument(name, value), {name: trait}


@attrs.define
class Traits:
    routes: RouteMap
    facts: Facts
    # By stage, the traits that fish which come round to it turn out not to have.
    lacking: Mapping[str, set[str]]
    # Those of all the fish at the line being checked; and by stage, of all its entrants and all its leavers.
    present: dict[str, Trait] = attrs.Factory(dict)
    entering: dict[str, dict[str, Trait]] = attrs.Factory(dict)
    leaving: dict[str, dict[str, Trait]] = attrs.Factory(dict)
    discrete: set[str] = attrs.Factory(set)
    continuous: set[str] = attrs.Factory(set)
    # Traits that fish which join later get without being given them.
    defaults: dict[str, float] = attrs.Factory(dict)

    def add(self, traits: Mapping[str, Trait]) -> None:
        self.present.update(traits)
        self.defaults.update({name: trait.default for name, trait in traits.items() if trait.default is not None})
        for name, trait in traits.items():
            (self.discrete if trait.discrete else self.continuous).add(name)

    def _going_on(self, stage: str) -> dict[str, Trait]:
        return {name: trait for name, trait in self.leaving[stage].items() if not trait.stage_only}

    def _has(self, group: Mapping[str, Trait], name: str, every: Mapping[str, Trait]) -> bool:
        return type_of(group[name]) == type_of(every[name]) if name in group else name in self.defaults

    def enter(self, stage: str, sources: Sequence[tuple[SourceCall, dict[str, Trait]]], mistaken: bool) -> None:
        """Fish come from these sources, and from the stages before. If `mistaken`, one more source has a mistake."""
        before = self.routes.before[stage]
        arriving = {name: self._going_on(name) for name in before if name in self.leaving}
        groups, self.present = [*(traits for _, traits in sources), *arriving.values()], {}
        for group in groups:
            self.add(group)
        every, lacking = self.present, self.lacking.get(stage, ())
        shared = {n: t for n, t in every.items() if n not in lacking and all(self._has(g, n, every) for g in groups)}
        # After a mistake the usual traits are assumed, so that it does not pose as many.
        self.present = CORE_TRAITS | every if mistaken else shared
        self.entering[stage] = dict(self.present)
        for name in every.keys() - self.present.keys() - {*SIZES} if len(before) > 1 else ():
            if without := [one for one in before if one not in arriving or not self._has(arriving[one], name, every)]:
                self.facts.trait_hints[name] = (
                    f"those that come from stage '{without[0]}' lack it, or have it in another unit: set it there too, "
                    f"with a line such as: trait {name} = ..."
                )
        for source, traits in sources:
            self.facts.trait_hints |= _hints_for(source, {*every}, {*traits, *self.present})

    def lacking_on_return(self) -> dict[str, set[str]]:
        def lacking(stage: str, traits: dict[str, Trait]) -> set[str]:
            groups = [self._going_on(one) for one in self.routes.before[stage]]
            return {name for name in traits if not all(self._has(group, name, traits) for group in groups)}

        return {stage: lacking(stage, self.entering[stage]) for stage in self.routes.loops}


def _hints_for(source: SourceCall, of_others: set[str], given: set[str]) -> dict[str, str]:
    arguments = {one.sets: name for name, one in declarations(source.call.process).items() if one.sets}
    # Either size gives the other.
    arguments = {size: arguments[other] for size, other in (SIZES, SIZES[::-1]) if other in arguments} | arguments
    return {
        name: f"give the source at {source.call.place} the argument '{arguments.get(name, name)}'"
        for name in {*arguments, *of_others.intersection(SIZES)} - given
    }
