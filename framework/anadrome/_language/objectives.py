"""`objective`: what a manager wants, and what must hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from anadrome._core import units
from anadrome._core.errors import InputError, Place, unknown
from anadrome._engine.model import VIABILITY, Metric
from anadrome._language.expressions import expression
from anadrome._language.operators import require
from anadrome._language.params import Params
from anadrome._language.populations import meant
from anadrome._language.scope import Scope
from anadrome._language.syntax import ObjectiveLine
from anadrome._language.values import Type


class Objective(NamedTuple):
    """`test` is maximise, minimise or a comparison. It is of `views`, each with its limit in the metric's unit."""

    metric: str
    test: str
    views: tuple[int, ...]
    limits: tuple[float, ...]
    # The one population that it names, if any; and whether it is to hold in each.
    population: str
    per_population: bool
    in_percent: bool
    # The params that its limit depends on.
    params: frozenset[str]
    place: Place


def check_objective(line: ObjectiveLine, metrics: Mapping[str, Metric], params: Params) -> Objective:
    population, _, name = line.name.text.rpartition(".")
    handles, place = ["", *params.populations], line.name.place
    if name not in (*metrics, *VIABILITY) or (population := meant(population, handles)) not in handles:
        fix = f"give it a line of its own, as in: metric name = {line.name.text}" if population not in handles else None
        raise unknown("metric", line.name.text, (*metrics, *VIABILITY), place, fix)
    if line.per_population and population:
        raise InputError(f"'{line.name.text}' is of one population", "remove `per population`, or the name", place)
    if line.per_population and line.limit is None:
        raise InputError("only a limit can hold `per population`", "remove that, or name one, as in upper.catch", place)
    each = line.per_population and bool(params.populations)
    views = tuple(range(1, len(handles))) if each else (handles.index(population),)
    if views == (0,) and name in metrics and metrics[name].by_population and len(handles) > 2:
        fix = f"name one, as in {handles[1]}.{name}" + "; or add `per population`" * bool(line.limit)
        raise InputError(f"'{name}' differs among populations, and has no total", fix, place)
    shown = params.populations.get(population, "")
    if line.limit is None:
        return Objective(name, line.test, views, (), shown, False, name == "quasi_extinction", frozenset(), place)
    unit = units.parse(metrics[name].unit if name in metrics else "")
    limit = require(expression(line.limit, Scope(params, "param")), Type("number", unit.dimension), "the limit")
    if limit.varies - {"population"} or (limit.varies and views == (0,)):
        fix = (
            "add `per population`" if limit.varies == {"population"} else "give a number, or a param that is not drawn"
        )
        raise InputError("a limit must be one fixed value", fix, limit.place)
    limits = tuple(float(params.by_population(limit)[max(view - 1, 0)]) / unit.scale for view in views)
    if name == "quasi_extinction" and max(limits) > 1:
        raise InputError(
            "quasi_extinction is a risk, so it is at most 100 %", f"write {line.limit.text} %", limit.place
        )
    if unit.name == "%" and max(limits) > 100 and line.limit.kind == "number":
        raise InputError(f"this limit is {max(limits):,g} %", f"write {line.limit.text} %", limit.place)
    in_percent = not unit.name and (name == "quasi_extinction" or line.limit.text.endswith("%"))
    return Objective(name, line.test, views, limits, shown, each, in_percent, limit.params, place)
