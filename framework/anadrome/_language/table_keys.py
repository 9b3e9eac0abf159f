"""The keys that a table's `by` names, as the fish have them here."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from anadrome._core.dates import Array, year_of
from anadrome._core.errors import InputError, Lacking, Place
from anadrome._engine.context import Context, first_needed
from anadrome._engine.model import BROOD_YEAR, POPULATION
from anadrome._language import names
from anadrome._language.scope import Scope
from anadrome._language.values import DATE, NUMBER, TEXT, Expression, Type, applied, depending
from anadrome._tables.dataset import Dataset
from anadrome._tables.keys import Groups, Key
from anadrome._tables.labels import positions


class Keyed(NamedTuple):
    """A table's rows in groups, and the `values` of the keys that say which group a fish reads."""

    dataset: Dataset
    groups: Groups
    values: list[Expression]
    place: Place

    @property
    def by_brood(self) -> bool:
        """Whether each brood has its own rows, whose dates then need not move with it."""
        return any(key.name == BROOD_YEAR for key in self.groups.keys)

    def group(self, context: Context) -> Array | int:
        """-1 for a fish that has none, if it can do without."""
        if not self.values:
            return 0
        found = self.groups.find(own := [value.evaluate(context) for value in self.values])
        if needed := first_needed(context, found < 0, *own):
            said = " and ".join(key.said(value) for key, value in zip(self.groups.keys, needed, strict=True))
            message = f"{self.dataset.name} ({self.dataset.table.name}) has no row where {said}"
            raise Lacking(message, "add that row", self.place)
        return found

    def reading(
        self, kind: Type, read: Callable[[Context, Any], Any], operands: Sequence[Expression] = (), *varies: str
    ) -> Expression:
        """The expression whose value is what `read` finds in each fish's group."""

        def evaluate(context: Context) -> Any:
            if not self.values or np.all((group := self.group(context)) >= 0):
                return read(context, group if self.values else 0)
            context = attrs.evolve(context, needed=np.logical_and(context.needed, group >= 0))
            return np.where(group >= 0, read(context, np.maximum(group, 0)), np.nan)

        return depending(kind, evaluate, self.place, [*self.values, *operands], *varies)


def _refuse_in_a_source(name: str, table: str, place: Place, scope: Scope) -> None:
    if name == "age" and scope.inherited is not None:
        fix = f"for the mother's age, write parent({place.marked}, founders = ...)"
        raise InputError(f"'{table}' is by age, and in a source that spawns, that is the eggs'", fix, place)
    if scope.part == "source" and scope.key.endswith(".date") and not scope.given_age:
        fix = (
            "give the table a column `year` and one of days, with no `by`, and write: date = 2020-09-01 + t.days * 1 d"
        )
        raise InputError(f"'{table}' is by {name}, which follows from this very date", fix, place)


def _as_a_label(text: Expression, cells: list[str]) -> Expression:
    """A param's text. One that is in no cell has the last label."""
    labels = (*sorted(set(cells)), f"another {text.place.marked}" if text.varies else text.constant)
    labels = labels[:-1] if labels[-1] in labels[:-1] else labels

    def position(texts: Any) -> Any:
        return (positions(np.ravel(texts).tolist(), labels) % len(labels)).reshape(np.shape(texts)) + 0.0

    return applied(Type("label", labels=labels), position, text.place, text)


def key_value(name: str, table: str, place: Place, scope: Scope) -> Expression:
    if name in scope.settled:
        return scope.settled[name]
    if name in scope.traits or (name == POPULATION and scope.names.populations):
        return names.plain_name(name, place, scope)
    year = depending(NUMBER, lambda context: year_of(context.date) + 0.0, place, [], "year")
    if name == "year":
        return year
    if name in ("age", BROOD_YEAR) and scope.part not in ("param", "metric"):
        _refuse_in_a_source(name, table, place, scope)
        if name == "age":
            return names.age(place, scope)
        if scope.given_age:
            return applied(NUMBER, np.subtract, place, year, names.age(place, scope))
        return names.brood_year(place, scope)
    if name in scope.names.param_names:
        return names.plain_name(name, place, scope)
    if name == POPULATION:
        raise InputError(f"'{table}' is by population, and there are none", f"add: populations from {table}", place)
    if scope.part in ("param", "metric"):
        message = f"'{table}' is by {name}, which only fish have, and a {scope.part} has none"
        raise InputError(message, "read the column in a process's argument", place)
    raise scope.missing_trait(name, f"'{table}', which is by {name},", place)


def keyed(dataset: Dataset, place: Place, scope: Scope, but: Collection[str] = ()) -> Keyed:
    """By all the table's keys but those that its use has already."""
    keys, values = [], []
    for name in (name for name in dict.fromkeys(dataset.table.options.by or ()) if name not in but):
        value = key_value(name, dataset.name, place, scope)
        if value.type == TEXT:
            value = _as_a_label(value, dataset.table.names(name))
        if value.type.kind not in ("label", "number", "date") or ("fish" in value.varies and not value.discrete):
            fix = f"make classes of it, as in: trait {name}_class = {name} > ..., and give the table that key"
            raise InputError(f"'{dataset.name}' is by {name}, which does not put fish in classes", fix, place)
        keys.append(Key(name, value.type.labels, value.type == DATE, value.type.dimension))
        values.append(value)
    return Keyed(dataset, dataset.groups(keys), values, place)
