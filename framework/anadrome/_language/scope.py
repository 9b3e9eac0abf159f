"""One place in a scenario: the names that can be used there, and what a date means there."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, Protocol

import attrs

from anadrome._core.dates import Array, in_year, next_occurrence, shift_years, year_of
from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.parameters import Trait
from anadrome._engine.context import Context
from anadrome._language.mistakes import AlreadyReported
from anadrome._language.syntax import Node
from anadrome._language.values import DATE, DAY, Expression, Facts, Type, depending
from anadrome._tables.dataset import Dataset

# Among the failed traits, this says that a process is unknown, and so is what it writes.
ANY_TRAIT = "*"


class Globals(Protocol):
    """The names that mean the same throughout a scenario."""

    param_names: list[str]
    datasets: Mapping[str, Dataset | None]
    # By the name that a scenario writes, the name that results show.
    populations: Mapping[str, str]
    stage_names: Collection[str]
    facts: Facts

    def is_being_defined(self, name: str) -> bool: ...

    def param(self, name: str, place: Place) -> Expression: ...


class Inherited(NamedTuple):
    """A use of parent(). Its value is checked later, as its stage's leavers have it."""

    trait: str
    value: Node
    founders: Expression


def _taken_as_they_are(node: Node) -> frozenset[Place]:
    """The parts of an expression that can become its value with no arithmetic."""
    parts = {"if": node.children[1:], "min": node.children, "max": node.children, "clip": node.children}
    return frozenset({node.place}).union(
        *map(_taken_as_they_are, parts.get(node.value, ()) if node.kind == "call" else ())
    )


@attrs.frozen
class Scope:
    """`part` is param, source, stage, exit or metric. `key` names the random streams of its draws."""

    names: Globals
    part: str
    key: str = ""
    traits: Mapping[str, Trait] = attrs.Factory(dict)
    # The table whose rows are this source's rows.
    rows: Dataset | None = None
    # In a source, the values of its traits that are the same for all its fish, and so known before there are any.
    settled: dict[str, Expression] = attrs.Factory(dict)
    # In a source that is given an age, the way to check that argument.
    given_age: Callable[[], Expression] | None = None
    # Whether the line acts as fish leave its stage.
    leaving: bool = False
    # The tables that are read as they were before a variant replaced them.
    as_before: frozenset[str] = frozenset()
    results: Callable[[Node], Expression | None] = lambda _: None
    # The unit of the argument being checked, or "comparison" inside one. It settles what May 10 means.
    wanted: str = ""
    # Where a date or a stay may be drawn as a whole day, since it would be rounded to that anyway.
    rounded: frozenset[Place] = frozenset()
    # In a stage of a loop, the trait of the fish that have been through it.
    passed: str = ""
    # In a source, the dates that are written in it.
    dates_seen: list[Expression] = attrs.Factory(list)
    # In a source that spawns, its uses of parent().
    inherited: list[Inherited] | None = None
    draw_numbers: Iterator[int] = attrs.Factory(lambda: itertools.count(1))

    @property
    def facts(self) -> Facts:
        return self.names.facts

    @property
    def populations(self) -> Type:
        return Type("label", labels=tuple(self.names.populations.values()))

    def of_value(self, name: str, wanted: str = "", rounded: Node | None = None) -> Scope:
        """For one argument or trait here. `rounded` is its value, if that will be taken to a whole day."""
        places = _taken_as_they_are(rounded) if rounded else frozenset()
        key, numbers = f"{self.key}.{name}", itertools.count(1)
        return attrs.evolve(self, key=key, wanted=wanted, rounded=places, draw_numbers=numbers)

    def comparing(self) -> Scope:
        return attrs.evolve(self, wanted="comparison")

    def dated(self, value: Expression) -> Expression:
        """A day of the year as a date: as the date of an exit the next one, and elsewhere the present year's."""
        if value.type != DAY:
            return value
        if self.wanted == "day of year":
            return attrs.evolve(value, type=DATE)
        if self.part in ("param", "metric"):
            raise InputError("a day of the year has no year here", "write a full date, like 2008-05-10", value.place)
        day, place, passed = value.evaluate, value.place, self.passed

        def upcoming(context: Context) -> Array:
            return next_occurrence(day(context), context.date + (context.fish[passed] if passed else 0.0))

        def this_year(context: Context) -> Array:
            return in_year(day(context), year_of(context.date))

        if self.part == "exit" and self.wanted == "date":
            found = depending(DATE, upcoming, place, [value], "day")
            return attrs.evolve(found, reads=found.reads | {passed}) if passed else found
        return depending(DATE, this_year, place, [value], "year")

    def column(self, node: Node) -> tuple[Dataset, str]:
        if node.kind != "path" or len(node.value) != 2:
            raise InputError("a table's column is needed here", "write it as table.column", node.place)
        return self.dataset(node).holding(node.value[1]), node.value[1]

    def dataset(self, node: Node) -> Dataset:
        name = node.value[0] if node.kind == "path" else node.text
        if name in self.names.stage_names:
            fix = "to let a line respond to the number of fish in its own stage, use abundance()"
            raise InputError(f"'{name}' is a stage, and only a metric can read its results", fix, node.place)
        if name not in self.names.datasets:
            raise unknown("data table", name, self.names.datasets, node.place)
        if (dataset := self.names.datasets[name]) is None:
            raise AlreadyReported
        return dataset.earlier if dataset.earlier and name in self.as_before else dataset

    def missing_trait(self, name: str, reader: str, place: Place) -> InputError | AlreadyReported:
        if {name, ANY_TRAIT} & self.facts.failed_traits:
            return AlreadyReported()
        fix = f"give '{name}' in every source, or set it in an earlier stage; they have: {', '.join(self.traits)}"
        fix = self.facts.trait_hints.get(name, fix)
        fix = f"give '{name}' in this source, before the argument that needs it" if self.part == "source" else fix
        return InputError(f"{reader} needs the trait '{name}', which the fish do not have here", fix, place)

    def moving_with_the_brood(self, value: Expression) -> Expression:
        if self.part in ("stage", "exit") and value.type == DATE and self.wanted != "comparison":
            self.facts.fixed_dates.append(value.place)
        if self.part not in ("source", "metric") or value.type != DATE:
            return value

        def evaluate(context: Context) -> Array:
            dates, years = value.evaluate(context), context.origins.years_on
            return dates if isinstance(years, int) and not years else shift_years(dates, years)

        moving = depending(DATE, evaluate, value.place, [value], "brood")
        if "fish" not in value.varies:
            self.dates_seen.append(moving)
        return moving
