"""The syntax tree."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

from anadrome._core.errors import Place


class Node(NamedTuple):
    """A piece of an expression.

    `kind` is number, quantity, date, day, text, path, call, list, unary, binary, turn or since. `value` is the literal,
    the unit, the dotted names, the function or the operator. A call's children are its arguments, which
    have a `label` if they are named.
    """

    kind: str
    value: Any
    children: tuple[Node, ...]
    place: Place
    depth: int = 1
    label: Name | None = None
    is_trait: bool = False

    @property
    def text(self) -> str:
        return self.place.marked

    def mentions(self, name: str) -> bool:
        return (self.kind == "path" and ".".join(self.value) == name) or any(
            child.mentions(name) for child in self.children
        )


class Name(NamedTuple):
    text: str
    place: Place


class Title(NamedTuple):
    name: Name


class Include(NamedTuple):
    name: Name


class Param(NamedTuple):
    """`name` may be stage.process.argument, or population.param. `drawn` is "", "replicate" or "year"."""

    name: Name
    value: Node
    drawn: str = ""
    by_population: bool = False
    # The one population for which this holds, if not for all.
    population: str = ""
    # The year from which it holds, if not always.
    since: int = 0

    @property
    def builds_on_itself(self) -> bool:
        """As in `x = x * 2`, or `upper.x = x * 2`."""
        return self.value.mentions(self.name.text) or self.value.mentions(self.name.text.rpartition(".")[2])

    @property
    def definition(self) -> str:
        pers = " per year" * (self.drawn == "year") + " per population" * self.by_population
        return "~ " * bool(self.drawn) + self.value.text + pers


class Population(NamedTuple):
    name: Name
    params: tuple[Param, ...]


class PopulationTable(NamedTuple):
    name: Name


class Variant(NamedTuple):
    name: Name
    params: tuple[Param, ...]


class MetricLine(NamedTuple):
    name: Name
    value: Node
    unit: Name | None
    yearly: bool


class ExpectLine(NamedTuple):
    """Its `name` is the text of its value."""

    name: Name
    value: Node
    span: Node


class TrackLine(NamedTuple):
    name: Name
    value: Node
    first: Name
    last: Name
    width: Node | None


class Setting(NamedTuple):
    name: Name
    call: Node


class DataLine(NamedTuple):
    """`kind` is option, column or where."""

    kind: str
    name: Name
    value: Node | None
    unit: Name | None = None


class Data(NamedTuple):
    name: Name
    file: Name
    lines: tuple[DataLine, ...]


class ProcessLine(NamedTuple):
    """`name` is the process's, or the one after `as`."""

    keyword: str
    name: Name
    call: Node

    @property
    def place(self) -> Place:
        """Of the process's own name."""
        return self.call.place._replace(width=len(self.call.value))


class RouteLine(NamedTuple):
    target: Name
    condition: Node | None


class PoolLine(NamedTuple):
    kinds: frozenset[str]
    place: Place


class StageBlock(NamedTuple):
    """`traits` are nodes whose label is the trait."""

    name: Name
    processes: tuple[ProcessLine, ...]
    traits: tuple[Node, ...]
    routes: tuple[RouteLine, ...]
    pools: tuple[PoolLine, ...]
    extends: bool = False
    before: Name | None = None

    def lines(self, keyword: str) -> list[ProcessLine]:
        return [line for line in self.processes if line.keyword == keyword]


Statement: TypeAlias = (
    Title | Include | Param | Variant | MetricLine | TrackLine | Setting | Data | ProcessLine | StageBlock
) | (Population | PopulationTable | ExpectLine)
