"""The arguments of a survey: expressions of a table's columns, and of metrics that only a run can give."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.index import Index
from anadrome._engine.context import Context
from anadrome._engine.model import VIABILITY
from anadrome._engine.runs import Runs
from anadrome._language.expressions import expression
from anadrome._language.metrics import MetricChecker
from anadrome._language.mistakes import Mistakes
from anadrome._language.past import SUMMARIES
from anadrome._language.populations import meant
from anadrome._language.scope import Scope
from anadrome._language.syntax import MetricLine, Node
from anadrome._language.values import NUMBER, Expression, Type
from anadrome._tables.dataset import Dataset
from anadrome._tables.sheet import Sheet

SPAWNERS = "spawners"
# Gives a metric's values in base units, by point and row.
Reader = Callable[[str], Array]


class Term(NamedTuple):
    """An argument of a survey, which has a value for each row. `reads` has the metrics that it needs."""

    evaluate: Callable[[Reader], Array]
    text: str
    reads: tuple[str, ...] = ()
    # Whether any of those can change with a latent value.
    of_chance: bool = False
    params: frozenset[str] = frozenset()

    @classmethod
    def of_metric(cls, name: str) -> Term:
        return cls(lambda read: read(name), name, (name,), True)

    @classmethod
    def known(cls, values: Array, text: str) -> Term:
        return cls(lambda _: values, text)


@attrs.define
class Names:
    """What the names in one survey stand for. Only its table's columns are known before the run."""

    metrics: MetricChecker
    dataset: Dataset
    table: Sheet
    probes: dict[str, MetricLine] = attrs.Factory(dict)
    yearly: bool = False
    # Whether it reads a brood's results; and what it reads that has no total of the populations.
    of_a_brood: bool = False
    without_total: list[Node] = attrs.Factory(list)

    def columns_in(self, node: Node) -> list[str]:
        return node.columns_of(self.dataset.name)

    def _column(self, node: Node) -> Expression:
        values, unit = self.table.in_base_units(self.table.use(node.value[1]))
        return Expression(Type("number", unit.dimension), lambda _: values, node.place, frozenset({"brood"}))

    def _metric(self, node: Node) -> tuple[str, Expression | None]:
        """Its name among the results, and its value unless it is one that every run of many years has."""
        name, params = ".".join(node.value) if node.kind == "path" else "", self.metrics.params
        population, _, own = name.rpartition(".")
        unclaimed = own not in (*self.metrics.checked, *params.param_names)
        unclaimed &= meant(population, params.populations) in ("", *params.populations)
        if unclaimed and own == SPAWNERS:
            self.yearly = True
            return name, None
        if unclaimed and own in VIABILITY:
            raise InputError(f"'{own}' is of a whole run, so no row can observe it", "name a metric", node.place)
        line, value = self.metrics.of_a_survey(node)
        self.yearly |= line.yearly
        self.of_a_brood |= bool(value.results) and not line.yearly
        self.without_total += [node] * ("population" in value.varies and len(params.populations) > 1)
        if name not in self.metrics.checked:
            self.probes[name := line.name.text] = line
        return name, value

    def _is_of_the_run(self, node: Node) -> bool:
        if node.kind == "call":
            summary = node.value in SUMMARIES and len(node.children) == 1
            return (summary or node.value in ("past", "day_of_year", "lookup")) and not self.columns_in(node)
        own = (*self.metrics.names, *self.metrics.params.param_names, SPAWNERS, *VIABILITY)
        return node.kind == "path" and (node.value[0] in own if len(node.value) == 1 else not self.columns_in(node))

    def _check_spelling(self, node: Node) -> None:
        params = self.metrics.params
        if Mistakes().attempt(expression, node, Scope(params, "metric")) is None:
            raise unknown("metric or param", node.text, (*self.metrics.names, *params.param_names), node.place)

    def term(self, node: Node) -> tuple[Term, Expression]:
        found: dict[Place, tuple[str, Expression | None]] = {}

        def marked(part: Node) -> Node:
            if part.kind == "path" and len(part.value) == 1 and not self._is_of_the_run(part):
                self._check_spelling(part)
            if self._is_of_the_run(part):
                found[part.place] = self._metric(part._replace(label=None))
                return part._replace(kind="path", value=("",), children=())
            return part if part.kind == "quantity" else part._replace(children=tuple(map(marked, part.children)))

        def named(part: Node) -> Expression | None:
            if part.kind != "path" or part.place not in found:
                return self._column(part) if part.kind == "path" and self.columns_in(part) else None
            name, value = found[part.place]
            kind, varies = value.type if value else NUMBER, frozenset({"replicate"})
            return Expression(kind, lambda context: context.results and context.results((name,)), part.place, varies)

        value = expression(marked(node), Scope(self.metrics.params, "metric", results=named))

        def evaluate(read: Reader) -> Array:
            runs = Runs(index=Index())
            with np.errstate(all="ignore"):
                return np.asarray(value.evaluate(Context(runs, runs.index.every, results=lambda path: read(path[0]))))

        of_chance = any(not one or one.results or one.pasts or "drawn" in one.varies for _, one in found.values())
        params = frozenset[str]().union(*(one.params for _, one in found.values() if one))
        reads = tuple(dict.fromkeys(name for name, _ in found.values()))
        return Term(evaluate, node.text, reads, of_chance, params), value
