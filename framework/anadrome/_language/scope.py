"""What names mean in one place of a scenario, and the checking of expressions there."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array, in_year, next_occurrence, shift_years, year_of
from anadrome._core.errors import InputError, Place, closest, unknown
from anadrome._core.parameters import Trait
from anadrome._engine.model import BORN, POPULATION, TABLE_ROW, Context, Draw
from anadrome._engine.runs import pick
from anadrome._language import functions, laws, operators
from anadrome._language.syntax import Node
from anadrome._language.values import (
    DATE,
    DAY,
    DAYS,
    NUMBER,
    TEXT,
    AlreadyReported,
    Expression,
    Facts,
    Turn,
    Type,
    applied,
    depending,
    literal,
    type_of,
)
from anadrome._tables.dataset import Dataset

# Among the failed traits, this says that a process is unknown, and so is what it writes.
ANY_TRAIT = "*"
_BROOD_YEAR = "brood_year"
_OF_A_LIFE = ("age", "parent", "lookup")
_CONSTANTS = {"true": 1.0, "false": 0.0, "pi": math.pi}
_FROM_R = {"ifelse": "if", "plogis": "logistic", "qlogis": "logit", "pnorm": "normal_cdf", "ln": "log"}
_FROM_R |= {"runif": "uniform", "rnorm": "normal", "pmin": "min", "pmax": "max"}
_NO_SUCH = dict.fromkeys(
    ("lag", "previous", "past"), "no function reads the run's earlier years; a table's series can hold known ones"
)
_NO_SUCH |= dict.fromkeys(
    ("median", "quantile"), "no function summarises years; with --out, yearly.csv has each year's value"
)


class Globals(Protocol):
    """The names that mean the same throughout a scenario."""

    param_names: list[str]
    datasets: Mapping[str, Dataset | None]
    # By the name that a scenario writes, the name that results show.
    populations: Mapping[str, str]
    stage_names: Collection[str]
    facts: Facts

    def param(self, name: str, place: Place) -> Expression: ...


class Inherited(NamedTuple):
    """A use of parent(). Its value is checked later, as its stage's leavers have it."""

    trait: str
    value: Node
    founders: Expression


def taken_as_they_are(node: Node) -> frozenset[Place]:
    """The parts of an expression that can become its value with no arithmetic."""
    parts = {"if": node.children[1:], "min": node.children, "max": node.children, "clip": node.children}
    return frozenset({node.place}).union(
        *map(taken_as_they_are, parts.get(node.value, ()) if node.kind == "call" else ())
    )


def _turned(turn: Turn, place: Place) -> Expression:
    if turn.value is not None:
        return literal(turn.type, turn.value, place)

    def by_lane(context: Context) -> Array:
        return np.repeat(context.world.knobs[turn.name], context.world.populations)

    return Expression(turn.type, lambda context: context.by_lane(turn, by_lane), place, frozenset({"replicate"}))


@attrs.define
class Scope:
    """`part` is param, source, stage, exit or metric. `key` names the random streams of its draws."""

    names: Globals
    part: str
    key: str = ""
    traits: Mapping[str, Trait] = attrs.Factory(dict)
    # The table whose rows are this source's rows.
    rows: Dataset | None = None
    results: Callable[[Node], Expression | None] = lambda _: None
    # The unit of the argument being checked, or "comparison" inside one. It settles what May 10 means.
    wanted: str = ""
    # Where a date or a stay may be drawn as a whole day, since it would be rounded to that anyway.
    rounded: frozenset[Place] = frozenset()
    # In a stage of a loop, the trait of the fish that have been through it.
    passed: str = ""
    dates_seen: list[Expression] = attrs.Factory(list)
    # In a source that spawns, its uses of parent().
    inherited: list[Inherited] | None = None
    _draws: int = 0

    @property
    def facts(self) -> Facts:
        return self.names.facts

    @property
    def populations(self) -> Type:
        return Type("label", labels=tuple(self.names.populations.values()))

    def check(self, node: Node) -> Expression:
        place = node.place
        if node.kind in ("number", "day", "text"):
            return literal(Type(node.kind), node.value, place)
        if node.kind == "date":
            return self._moving_with_the_brood(literal(DATE, node.value, place))
        if node.kind == "turn":
            return self._moving_with_the_brood(_turned(node.value, place))
        if node.kind == "path":
            return self._path(node)
        if node.kind == "call":
            return self._call(node)
        if node.kind == "quantity":
            return self._quantity(*node.children, place=place)
        if node.kind == "binary":
            return self._binary(node)
        operands = [self.check(child) for child in node.children]
        if node.kind == "since":
            return functions.from_year(node.value, *operands)
        if node.kind == "list":
            members = depending(Type("list"), lambda context: [x.evaluate(context) for x in operands], place, operands)
            return attrs.evolve(members, parts=tuple(operands))
        return operators.unary(node.value, operands[0], place)

    def _binary(self, node: Node) -> Expression:
        outer = self.wanted
        self.wanted = "comparison" if node.value in operators.COMPARISONS else outer
        try:
            left, right = map(self.check, node.children)
            if node.value == "-" and right.type in (DATE, DAY) and outer == "date":
                self.wanted = "comparison"
            if node.value in operators.COMPARISONS:
                self._compare_spellings(left, right, node.place)
                self.facts.sharp |= any("fish" in side.varies and not side.discrete for side in (left, right))
            return self._percent_once(node, left, right) or operators.binary(
                node.value, left, right, node.place, self.dated
            )
        finally:
            self.wanted = outer

    def _compare_spellings(self, left: Expression, right: Expression, place: Place) -> None:
        if left.type == right.type == TEXT and not (left.varies or right.varies):
            one, other = left.constant, right.constant
            if one != other and one.casefold().strip() == other.casefold().strip():
                self.facts.warnings.append(f'{place}: "{one}" and "{other}" count as different; spell them alike')

    def _percent_once(self, node: Node, left: Expression, right: Expression) -> Expression | None:
        """A scenario that turns such a column into a share by hand must not have it divided by 100 twice."""
        column, factor = (right, left) if right.terse_percent and node.value == "*" else (left, right)
        if not column.terse_percent or node.value not in ("*", "/"):
            return None
        if not factor.varies and factor.type == NUMBER and factor.constant == (100 if node.value == "/" else 0.01):
            self.facts.warnings.append(f"{node.place}: this column is in %, so it was not divided by 100 again")
            return attrs.evolve(column, place=node.place, terse_percent=False)
        return attrs.evolve(operators.binary(node.value, left, right, node.place, self.dated), terse_percent=True)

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
        return self.dataset(node), node.value[1]

    def dataset(self, node: Node) -> Dataset:
        name = node.value[0] if node.kind == "path" else node.text
        if name in self.names.stage_names:
            fix = "to let a line respond to the number of fish in its own stage, use abundance()"
            raise InputError(f"'{name}' is a stage, and only a metric can read its results", fix, node.place)
        if name not in self.names.datasets:
            raise unknown("data table", name, self.names.datasets, node.place)
        if (dataset := self.names.datasets[name]) is None:
            raise AlreadyReported
        return dataset

    def missing_trait(self, name: str, reader: str, place: Place) -> InputError | AlreadyReported:
        if {name, ANY_TRAIT} & self.facts.failed_traits:
            return AlreadyReported()
        fix = f"give '{name}' in every source, or set it in an earlier stage; they have: {', '.join(self.traits)}"
        fix = self.facts.trait_hints.get(name, fix)
        return InputError(f"{reader} needs the trait '{name}', which the fish do not have here", fix, place)

    def _moving_with_the_brood(self, value: Expression) -> Expression:
        if self.part in ("stage", "exit") and value.type == DATE and self.wanted != "comparison":
            self.facts.fixed_dates.append(value.place)
        if self.part not in ("source", "metric") or value.type != DATE:
            return value

        def evaluate(context: Context) -> Array:
            dates, shift = value.evaluate(context), context.shift
            return dates if isinstance(shift, int) and not shift else shift_years(dates, shift)

        moving = depending(DATE, evaluate, value.place, [value], "brood")
        if "fish" not in value.varies:
            self.dates_seen.append(moving)
        return moving

    def _quantity(self, number: Node, name: Node, exponent: Node | None = None, *, place: Place) -> Expression:
        if name.value[0] in self.names.param_names or name.value[0] in self.traits:
            raise InputError(f"'{name.text}' is no unit", f"to multiply, write {number.text} * {name.text}", name.place)
        try:
            unit = self._unit(name)
        except InputError as error:
            raise error.at(name.place) from None
        unit = operators.power(unit, self.check(exponent), place) if exponent else unit
        return applied(unit.type, np.multiply, place, self.check(number), unit)

    def _unit(self, node: Node) -> Expression:
        unit = units.named(node.value[0])
        return literal(Type("number", unit.dimension), float(unit.scale), node.place)

    def _path(self, node: Node) -> Expression:
        name, place = node.value[0], node.place
        if result := self.results(node):
            return result
        if len(node.value) == 2 and name in self.names.populations and name not in self.names.datasets:
            fix = f"write {node.value[1]} alone, which is the value of whichever population the fish are in"
            raise InputError("an expression cannot read one population's value", fix, place)
        if len(node.value) > 1:
            try:
                value, (dataset, column) = self._table_value(node), self.column(node)
                return attrs.evolve(value, terse_percent=value.type == NUMBER and dataset.is_terse_percent(column))
            except InputError as error:
                if error.place and not error.place.line:
                    raise InputError(f"{error.place}: {error.message}", error.fix, place) from None
                raise error.at(place) from None
        if name in self.traits:
            if name in self.names.param_names and self.part != "source":
                raise InputError(f"'{name}' is both a param and a trait of the fish", "rename the param", place)
            return self._trait(name, place)
        if name in self.names.param_names:
            return self._moving_with_the_brood(attrs.evolve(self.names.param(name, place), place=place))
        if name in self.names.populations:
            return literal(self.populations, float(list(self.names.populations).index(name)), place)
        if name == POPULATION and self.names.populations:
            return Expression(self.populations, lambda c: c.population + 0.0, place, frozenset({"population"}))
        if name in _CONSTANTS:
            return literal(NUMBER, _CONSTANTS[name], place)
        if name in units.UNITS:
            return self._unit(node)
        if name == "date" and self.part == "param":
            fix = "write the trend where the param is used, in the argument; or change it with: variant NAME from YEAR"
            raise InputError("a param has no date", fix, place)
        known, failed = [*self.names.param_names, *self.traits, *self.names.populations], self.facts.failed_traits
        if name in failed or (ANY_TRAIT in failed and self.traits and not closest(name, known, cutoff=0.8)):
            raise AlreadyReported
        if name in ("length", "mass", *self.facts.trait_hints) and self.traits:
            raise self.missing_trait(name, "this", place)
        raise unknown("name", name, known, place)

    def _trait(self, name: str, place: Place) -> Expression:
        if name == "date":
            return Expression(DATE, lambda context: context.date, place, frozenset({"day"}), frozenset({name}))
        trait = self.traits[name]
        kind = type_of(trait)
        scale = units.parse(trait.unit).scale if kind.kind == "number" else 1

        def evaluate(context: Context) -> Array:
            return context.fish[name] if scale == 1 else context.fish[name] * scale

        return Expression(kind, evaluate, place, frozenset({"fish"}), frozenset({name}), discrete=trait.discrete)

    def _table_value(self, node: Node) -> Expression:
        dataset, column = self.column(node)
        if dataset is self.rows:
            return self._row_value(dataset, column, node.place)
        series = dataset.series(column)
        self.facts.dated |= len(series.values) > 2

        def evaluate(context: Context) -> Array | float:
            if series.beyond is not None and np.any(context.date >= series.end):
                context.world.warn(
                    f"{series.label} ends in {year_of(series.end - 1)}, so the projection takes its mean after that"
                )
            try:
                return series.at(context.date, context.strict)
            except InputError as error:
                raise error.at(node.place) from None

        kind = Type("number", dataset.values(column)[1].dimension)
        return Expression(kind, evaluate, node.place, frozenset({"year" if series.yearly else "day"}), discrete=False)

    def _row_value(self, dataset: Dataset, column: str, place: Place) -> Expression:
        table, heading = dataset.table, dataset.heading(column)
        if (values := dataset.dates(column)) is not None:
            kind = DATE
        elif table.is_numeric(heading):
            values, unit = dataset.values(column)
            kind = Type("number", unit.dimension)
        else:
            labels, positions = np.unique(table.labels(heading), return_inverse=True)
            kind, values = Type("label", labels=tuple(labels.tolist())), positions.astype(float)
        if (blank := np.isnan(values)).any():
            fix = "fill it in, or leave the row out with `where`"
            raise InputError(f"this row has no '{column}'", fix, table.place(int(blank.argmax())))
        if kind == DATE:
            self._moving_with_the_brood(literal(DATE, float(np.median(values)) // 1, place))
        cell = Expression(
            kind,
            lambda context: values[context.fish[TABLE_ROW].astype(int)],
            place,
            frozenset({"fish"}),
            frozenset({TABLE_ROW}),
            discrete=not any(kind.dimension) and bool((values == np.rint(values)).all()),
        )
        return self._moving_with_the_brood(cell)

    def _resampled(self, law: laws.Law, column: Array, place: Place) -> Expression:
        """A fish takes one row of a table for all its columns, in each source and in each stage."""
        hidden = f"_{self.key.partition('.')[0]}.{self.part == 'source'}.{law.stream}"
        draw = Draw(hidden, law.build.evaluate, "", True, place, shared=True)

        def evaluate(context: Context) -> Array:
            return np.take(column, context.fish[hidden].astype(int))

        reads, varies = frozenset({hidden}), frozenset({"fish"})
        return Expression(law.type, evaluate, place, varies, reads, draws=(draw,), discrete=False)

    def _age(self, node: Node) -> Expression:
        functions.bind(node, ())

        def of_the_brood(context: Context) -> Array:
            return np.asarray(pick(context.world.first_year, context.lane) + context.shift, float)

        born = Expression(NUMBER, of_the_brood, node.place, frozenset({"brood"}))
        if _BROOD_YEAR in self.traits:
            born = self._trait(_BROOD_YEAR, node.place)
        elif self.part != "source":
            # Some of the fish may have one of their own.
            born = attrs.evolve(
                born, evaluate=lambda c: c.fish[BORN] if BORN in c.fish else of_the_brood(c), reads=frozenset({BORN})
            )
        return depending(NUMBER, lambda c: year_of(c.date) - born.evaluate(c), node.place, [born], "year")

    def _parent(self, node: Node) -> Expression:
        if self.inherited is None:
            fix = "set a trait with it in the spawning source, and use that trait here"
            raise InputError("parent() can stand only in the arguments of a source that spawns", fix, node.place)
        nodes = functions.bind(node, ("value", "founders"))
        founders = self.dated(self.check(nodes["founders"]))
        hidden = f"_parent.{self.key}.{len(self.inherited)}"
        self.inherited.append(Inherited(hidden, nodes["value"], founders))

        def evaluate(context: Context) -> Array:
            return context.fish[hidden] if hidden in context.fish else founders.evaluate(context)

        classed = founders.type.kind == "label" or nodes["founders"].text in ("true", "false")
        return attrs.evolve(depending(founders.type, evaluate, node.place, [founders], "fish"), discrete=classed)

    def _lookup(self, node: Node) -> Expression:
        nodes = functions.bind(node, ("x", "xs", "ys"))
        at, sides = nodes["x"], (nodes["xs"], nodes["ys"])
        if all(side.kind == "list" for side in sides):
            outer, self.wanted = self.wanted, "comparison"
            xs = [self.dated(self.check(point)) for point in sides[0].children]
            self.wanted = outer
            ys = [self.dated(self.check(point)) for point in sides[1].children]
        else:
            (table, first), (other, second) = map(self.column, sides)
            if table is not other:
                raise InputError("lookup() needs two columns of one table", "put them in one", node.place)
            (x, x_unit), (y, y_unit) = table.values(first), table.values(second)
            rows = [row for row in np.argsort(x).tolist() if not np.isnan(x[row] + y[row])]
            xs = [literal(Type("number", x_unit.dimension), float(x[row]), sides[0].place) for row in rows]
            ys = [literal(Type("number", y_unit.dimension), float(y[row]), sides[1].place) for row in rows]
        return functions.lookup(node, self.dated(self.check(at)), xs, ys)

    def _call(self, node: Node) -> Expression:
        name, known = node.value, (*functions.NAMES, *laws.NAMES, *_OF_A_LIFE)
        if name not in known:
            place = node.place._replace(width=len(name))
            if name in _FROM_R:
                raise InputError(f"unknown function '{name}'", f"write '{_FROM_R[name]}'", place)
            raise unknown("function", name, known, place, _NO_SUCH.get(name))
        if name in (*laws.NAMES, *functions.OF_THE_CROWD, "age") and self.part in ("param", "metric"):
            drawn = name in laws.FOR_PARAMS and self.part == "param"
            fix = "to draw it once for each replicate, write ~ for =" if drawn else "use it in a process's argument"
            raise InputError(f"{name}() is about fish, and a {self.part} has none", fix, node.place)
        self.facts.dated |= name == "year"
        if name in _OF_A_LIFE:
            return {"age": self._age, "parent": self._parent, "lookup": self._lookup}[name](node)
        if name in functions.NAMES:
            # Days of the year that a param only chooses among stay days of the year.
            among_days = self.part == "param" and name in ("if", "min", "max", "clip")
            return functions.apply_function(node, lambda n: self.check(n) if among_days else self.dated(self.check(n)))
        return self._drawn(laws.check_law(node, self, self.dated), node.place)

    def _drawn(self, law: laws.Law, place: Place) -> Expression:
        if law.centre is not None and self.part == "source":
            self._moving_with_the_brood(literal(DATE, law.centre, place))
        if law.column is not None:
            return self._resampled(law, law.column, place)
        self._draws += 1
        hidden = f"_{self.key}.{self._draws}"
        whole_days = {DATE: "date", DAYS: "stay" * bool(self.wanted)}.get(law.type, "") * (place in self.rounded)
        draw = Draw(
            hidden,
            law.build.evaluate,
            whole_days,
            law.discrete or bool(whole_days),
            place,
            varies=law.build.varies,
        )
        drawn_value = depending(law.type, lambda context: context.fish[hidden], place, [law.build], "fish")
        return attrs.evolve(
            drawn_value,
            # A value is drawn once, so what its distribution depended on no longer changes it.
            varies=frozenset({"fish"}),
            reads=drawn_value.reads | {hidden},
            draws=(*drawn_value.draws, draw),
            discrete=draw.discrete,
        )
