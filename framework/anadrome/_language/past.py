"""past(), and the functions that summarise several years of it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import shift_years
from anadrome._core.errors import InputError
from anadrome._engine.context import PAST, Context, Lookback, first_needed
from anadrome._engine.model import Metric
from anadrome._language.functions import bind
from anadrome._language.operators import alike, numeric, require
from anadrome._language.scope import Scope
from anadrome._language.syntax import Node
from anadrome._language.values import NUMBER, Expression, Facts, applied, depending, mismatch

Check = Callable[[Node, Scope], Expression]
SUMMARIES: dict[str, Callable[..., Any]] = {"mean": np.mean, "median": np.median, "min": np.min, "max": np.max}
SUMMARIES["sd"] = functools.partial(np.std, ddof=1)
# What a value `varies` with if it is known only when the run is over.
ALL_YEARS = "all years"


def _arguments(call: Node) -> dict[str, Node]:
    named = any(child.label and child.label.text == "founders" for child in call.children)
    return bind(call, ("value", "years", "founders")[: 2 + (len(call.children) > 2 and not named)], ["founders"])


def _is_range(node: Node) -> bool:
    return node.kind == "binary" and node.value == ".."


def _years(node: Node, scope: Scope, check: Check) -> int:
    if _is_range(node):
        raise InputError("several years need a summary", "put this inside mean, median, sd, min or max", node.place)
    years = require(check(node, scope), NUMBER, "the number of years")
    if years.varies or years.constant % 1 or not 0 <= years.constant <= limits.YEARS:
        raise InputError("the years to look back must be a fixed whole number, 0 or more", "write, say, 1", node.place)
    return int(years.constant)


def _or_else(found: Any, founders: Expression, context: Context) -> Any:
    return np.where(np.isnan(found), founders.evaluate(context), found)[()] if np.any(np.isnan(found)) else found


def _of_a_param(value: Expression, years: int, founders: Expression | None) -> Expression:
    if value.varies & {"fish", "crowd"} or value.results or value.type.kind != "number":
        fix = "give it a line of its own, as in: metric name = river.survived per year; and look back at that name"
        raise InputError("past() needs a `per year` metric, or a number that is not about fish", fix, value.place)

    def evaluate(context: Context) -> Any:
        needed = context.needed and founders is None if isinstance(context.needed, bool) else context.needed
        then = attrs.evolve(context, date=shift_years(context.date, -years)[()], needed=needed)
        if results := context.results:
            # A metric's own year does not follow the date, and all that a param reads of the results is their past.
            then = attrs.evolve(then, results=lambda path: results((*path[:2], str(int(path[2]) + years))))
        found = value.evaluate(then)
        return _or_else(found, founders, context) if founders else found

    further = attrs.evolve(value, pasts=frozenset(look._replace(years=look.years + years) for look in value.pasts))
    operands = [further, *([require(founders, value.type, "'founders'")] if founders else [])]
    return depending(value.type, evaluate, value.place, operands) if value.varies else value


def _of_a_metric(look: Lookback, founders: Expression | None, scope: Scope) -> Expression:
    facts, advice = scope.facts, f"past({look.metric}, {look.years}, founders = ...)"
    if not facts.metrics[look.metric]:
        raise InputError(f"'{look.metric}' is for each brood", "add `per year` to that metric", look.place)
    if not (founders or facts.has_start or scope.part == "metric"):
        raise InputError("past() needs a value for the first years, which have no past", f"write {advice}", look.place)

    def evaluate(context: Context) -> Any:
        if context.results:
            found = context.results((PAST, look.metric, str(look.years)))
        else:
            found = context.past(context, look) if context.past else np.nan
        if not (founders or context.results) and first_needed(context, np.isnan(found), found):
            message = f"'{look.metric}' has no value for a year that this needs, as before the start"
            raise InputError(message, f"write {advice}", look.place)
        return _or_else(found, founders, context) if founders else found

    known = facts.checked_metrics.get(look.metric)
    kind = numeric(founders, "past()").type if founders else known.type if known else NUMBER
    own = known.varies & {"population"} if known and scope.part == "metric" else ()
    value = depending(kind, evaluate, look.place, [founders] if founders else [], "replicate", "year", *own)
    facts.lookbacks.append((look, attrs.evolve(founders or value, hint="" if founders else f"write {advice}")))
    return attrs.evolve(value, pasts=value.pasts | {look}, discrete=False)


def past(call: Node, scope: Scope, check: Check) -> Expression:
    nodes = _arguments(call)
    years, name = _years(nodes["years"], scope, check), nodes["value"].text
    founders = check(nodes["founders"], scope) if "founders" in nodes else None
    if scope.facts.metrics.get(name) or (name in scope.facts.metrics and name not in scope.names.param_names):
        return _of_a_metric(Lookback(name, years, call.place), founders, scope)
    first, _, rest = name.partition(".")
    of_results = first in scope.names.stage_names or (
        first in scope.names.populations and rest not in scope.names.param_names
    )
    if nodes["value"].kind == "path" and rest and of_results:
        fix = f"add the line `metric name = {name} per year`, and look back at that name"
        raise InputError("past() needs the name of a `per year` metric or of a param", fix, nodes["value"].place)
    if scope.names.is_being_defined(name):
        scope.facts.warnings.append(
            f"{call.place}: here '{name}' is its earlier definition, not its own past; for that, add the line "
            f"`metric name = {name} per year`, and look back at that name"
        )
    return attrs.evolve(_of_a_param(check(nodes["value"], scope), years, founders), place=call.place)


def _ranges(node: Node) -> list[Node]:
    """Those of its calls of past() that no summary within it has taken."""
    if node.kind == "call" and node.value == "past" and _is_range(span := _arguments(node)["years"]):
        return [span]
    own = () if node.kind == "call" and node.value in SUMMARIES else node.children
    return [span for child in own for span in _ranges(child)]


def _year_by_year(node: Node, scope: Scope, check: Check) -> Iterator[Node]:
    ends = {span: [_years(end, scope, check) for end in span.children] for span in _ranges(node)}
    if len(counts := {last - first + 1 for first, last in ends.values()} or {1}) > 1 or min(counts) < 1:
        fix = "write the nearest year first, as in 1 .. 4, and give each past() here as many"
        raise InputError("these years do not make one run of them", fix, node.place)

    def in_year(part: Node, n: int) -> Node:
        if part in ends:
            return part._replace(kind="number", value=float(ends[part][0] + n), children=())
        return part._replace(children=tuple(in_year(child, n) for child in part.children))

    return (in_year(node, n) for n in range(min(counts)))


def is_of_several_years(call: Node) -> bool:
    return call.value in SUMMARIES and any(map(_ranges, call.children))


def of_several_years(call: Node, scope: Scope, check: Check) -> Expression:
    if odd := [
        child
        for child in call.children
        if child.label or (call.value not in ("min", "max") and child is not call.children[0])
    ]:
        raise InputError(f"{call.value} of past years has no place for this argument", "remove it", odd[0].place)
    values = [check(node, scope) for child in call.children for node in _year_by_year(child, scope, check)]
    if call.value == "sd" and len(values) < 2:
        raise InputError("an sd needs two years or more", "write, say, 1 .. 5", call.place)

    def summary(*years: Any) -> Any:
        return SUMMARIES[call.value](np.broadcast_arrays(*years), axis=0)

    return applied(alike(values, f"{call.value}()"), summary, call.place, *values)


def check_lookbacks(facts: Facts, metrics: Sequence[Metric], values: Mapping[str, Expression]) -> None:
    """Once the metrics are known, which is after the lines that look back at them."""
    for look, stand_in in facts.lookbacks:
        if ALL_YEARS in values[look.metric].varies:
            message = f"'{look.metric}' summarises all the years, so it is not known until the run is over"
            raise InputError(message, "summarise earlier years instead, as in mean(past(x, 1 .. 5, ...))", look.place)
        if stand_in.type != values[look.metric].type:
            raise mismatch(stand_in, values[look.metric].type, f"what stands in for '{look.metric}'")
    names = [metric.name for metric in metrics]
    for n, metric in enumerate(metrics):
        for look in (look for look in metric.pasts if not look.years and look.metric in names[n:]):
            message = f"'{metric.name}' needs this year's '{look.metric}', which is not worked out before it"
            raise InputError(message, "look back a year, or move that metric above it", look.place)
