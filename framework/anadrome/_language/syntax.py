"""The syntax tree."""

from __future__ import annotations

from collections.abc import Iterator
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

    def paths(self) -> Iterator[tuple[str, ...]]:
        return (node.value for node in nodes_in(self) if node.kind == "path")

    def mentions(self, name: str) -> bool:
        return tuple(name.split(".")) in self.paths()

    def columns_of(self, table: str) -> list[str]:
        return [path[1] for path in self.paths() if len(path) == 2 and path[0] == table]


def nodes_in(part: object) -> Iterator[Node]:
    """All those of some statements, or of any part of one."""
    if isinstance(part, Node):
        yield part
        part = part.children
    for inner in part if isinstance(part, tuple) and not isinstance(part, Place) else ():
        yield from nodes_in(inner)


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


class DataLine(NamedTuple):
    """`kind` is option, column or where."""

    kind: str
    name: Name
    value: Node | None
    unit: Name | None = None

    @property
    def subject(self) -> tuple[str, str]:
        """A heading is the same in any case and spacing."""
        return self.kind, self.name.text.lower().replace(" ", "_")


class Data(NamedTuple):
    name: Name
    file: Name
    lines: tuple[DataLine, ...]

    def over(self, earlier: Data) -> Data:
        """With the earlier one's lines, but for those that it writes anew."""
        own = {line.subject for line in self.lines}
        return self._replace(lines=(*(x for x in earlier.lines if x.subject not in own), *self.lines))


class PopulationTable(NamedTuple):
    """`name` is a data table's. A file that is named here has its `data` statement here, under a name of its own."""

    name: Name
    data: Data | None = None


class Variant(NamedTuple):
    name: Name
    params: tuple[Param, ...]
    tables: tuple[Data, ...] = ()
    since: int = 0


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


class Correlation(NamedTuple):
    """Of one param among populations, or else with an `other`."""

    name: Name
    other: Name | None
    value: Node

    @property
    def subject(self) -> str:
        return ", ".join(sorted(name.text for name in (self.name, self.other) if name))


class ObjectiveLine(NamedTuple):
    """`name` is a metric's. `test` is maximise, minimise, or the comparison with a `limit`."""

    name: Name
    test: str
    limit: Node | None = None
    per_population: bool = False

    @property
    def subject(self) -> str:
        """A metric can have an aim, a floor and a ceiling, each for the total and for every population."""
        return f"{self.name.text} {self.test[0] * bool(self.limit)}{' per population' * self.per_population}"


class SurveyLine(NamedTuple):
    """Its `name` is the text of its columns."""

    name: Name
    columns: tuple[Node, ...]
    family: Node

    @property
    def subject(self) -> str:
        return ", ".join(sorted(f"{column.value[0]}.{column.value[-1].lower()}" for column in self.columns))


class FitLine(NamedTuple):
    """Of one param. With no `span`, it is latent."""

    name: Name
    span: Node | None = None


class TrackLine(NamedTuple):
    name: Name
    value: Node
    first: Name
    last: Name
    width: Node | None


class Setting(NamedTuple):
    name: Name
    call: Node


class ProcessLine(NamedTuple):
    """`name` is the process's, or the one after `as`."""

    keyword: str
    name: Name
    call: Node
    # True for a source that is written as a `start`.
    once: bool = False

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
) | (Population | PopulationTable | ExpectLine | Correlation | ObjectiveLine | SurveyLine | FitLine)
