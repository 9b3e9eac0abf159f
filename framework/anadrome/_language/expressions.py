"""From a piece of syntax to an expression that has been checked, and can be worked out."""

from __future__ import annotations

import functools

import attrs
import numpy as np

from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._core.parameters import Trait
from anadrome._core.units import RESERVED
from anadrome._engine.context import Context
from anadrome._engine.model import POPULATION, Draw
from anadrome._language import functions, laws, names, operators, past, table_laws, table_values
from anadrome._language.labels import in_common
from anadrome._language.scope import Inherited, Scope
from anadrome._language.syntax import Node
from anadrome._language.values import (
    CORE_TRAITS,
    DATE,
    DAY,
    DAYS,
    TEXT,
    Expression,
    Law,
    Turn,
    Type,
    applied,
    depending,
    literal,
)

_FROM_R = {"ifelse": "if", "plogis": "logistic", "qlogis": "logit", "pnorm": "normal_cdf", "ln": "log"}
_FROM_R |= {"runif": "uniform", "rnorm": "normal", "pmin": "min", "pmax": "max"}
_NO_SUCH = dict.fromkeys(("lag", "previous", "last"), "for an earlier year's value, write past(x, 1, founders = ...)")


def expression(node: Node, scope: Scope) -> Expression:
    place = node.place
    if node.kind in ("number", "day", "text"):
        return literal(Type(node.kind), node.value, place)
    if node.kind in ("date", "turn"):
        value = literal(DATE, node.value, place) if node.kind == "date" else _turned(node.value, place)
        return scope.moving_with_the_brood(value)
    if node.kind in ("path", "call"):
        return table_values.in_each_era(node, scope, functools.partial(_call if node.kind == "call" else _path, node))
    if check := {"quantity": _quantity, "binary": _binary}.get(node.kind):
        return check(node, scope)
    operands = [expression(child, scope) for child in node.children]
    if node.kind == "since":
        return functions.from_year(node.value, *in_common(operands, "the value before"))
    if node.kind == "list":
        members = depending(Type("list"), lambda context: [x.evaluate(context) for x in operands], place, operands)
        return attrs.evolve(members, parts=tuple(operands))
    return operators.unary(node.value, operands[0], place)


def dated(node: Node, scope: Scope) -> Expression:
    return scope.dated(expression(node, scope))


def _turned(turn: Turn, place: Place) -> Expression:
    if turn.value is not None:
        return literal(turn.type, turn.value, place)

    def of_each_stock(context: Context) -> Array:
        return context.runs.index.by_stock(context.runs.knobs[turn.name][:, None])

    return Expression(turn.type, lambda context: context.by_stock(turn, of_each_stock), place, frozenset({"replicate"}))


def _path(node: Node, scope: Scope) -> Expression:
    name, known = node.value[0], scope.names
    if result := scope.results(node):
        return result
    if len(node.value) == 1:
        return names.plain_name(name, node.place, scope)
    if len(node.value) == 2 and name in known.populations and name not in known.datasets:
        fix = f"write {node.value[1]} alone, which is the value of whichever population the fish are in"
        raise InputError("an expression cannot read one population's value", fix, node.place)
    return table_values.column_value(node, scope)


def _quantity(node: Node, scope: Scope) -> Expression:
    number, name, *exponent = node.children
    if name.value[0] in scope.names.param_names or name.value[0] in scope.traits:
        raise InputError(f"'{name.text}' is no unit", f"to multiply, write {number.text} * {name.text}", name.place)
    unit = names.unit_named(name.value[0], name.place)
    unit = operators.power(unit, expression(exponent[0], scope), node.place) if exponent else unit
    return applied(unit.type, np.multiply, node.place, expression(number, scope), unit)


def _binary(node: Node, scope: Scope) -> Expression:
    compares = node.value in operators.COMPARISONS
    scope = scope.comparing() if compares else scope
    left, right = (expression(side, scope) for side in node.children)
    if node.value == "-" and right.type in (DATE, DAY) and scope.wanted == "date":
        scope = scope.comparing()
    if compares:
        _compare_spellings(left, right, node.place, scope)
        scope.facts.sharp |= any("fish" in side.varies and not side.discrete for side in (left, right))
    in_percent = table_values.percent_once(node, left, right, scope)
    return in_percent or operators.binary(node.value, left, right, node.place, scope.dated)


def _compare_spellings(left: Expression, right: Expression, place: Place, scope: Scope) -> None:
    if left.type == right.type == TEXT and not (left.varies or right.varies):
        one, other = left.constant, right.constant
        if one != other and one.casefold().strip() == other.casefold().strip():
            scope.facts.warnings.append(f'{place}: "{one}" and "{other}" count as different; spell them alike')


def _age(node: Node, scope: Scope) -> Expression:
    functions.bind(node, ())
    return names.age(node.place, scope)


def _no_founders(value: Node, scope: Scope) -> Expression:
    """With a start, only their type is needed. The parents' traits are not known yet, so others are taken as plain."""
    others = {path[0] for path in value.paths() if len(path) == 1} - {
        *scope.names.param_names,
        *scope.names.populations,
    }
    traits = dict.fromkeys(others - {POPULATION, "true", "false", "pi", *RESERVED}, Trait("")) | CORE_TRAITS
    kind = dated(value, Scope(scope.names, "stage", traits=traits | dict(scope.traits))).type
    return attrs.evolve(literal(kind, 0.0, value.place), hint="show its unit with a value for `founders`")


def _parent(node: Node, scope: Scope) -> Expression:
    if scope.inherited is None:
        fix = "set a trait with it in the spawning source, and use that trait here"
        raise InputError("parent() can stand only in the arguments of a source that spawns", fix, node.place)
    optional = scope.facts.has_start and len(node.children) < 2
    nodes = functions.bind(node, ("value", "founders")[: 2 - optional])
    founders = _no_founders(nodes["value"], scope) if optional else dated(nodes["founders"], scope)
    hidden = f"_parent.{scope.key}.{len(scope.inherited)}"
    scope.inherited.append(Inherited(hidden, nodes["value"], founders))

    def evaluate(context: Context) -> Array:
        return context.fish[hidden] if hidden in context.fish else founders.evaluate(context)

    classed = founders.type.kind == "label" or nodes.get("founders", node).text in ("true", "false")
    return attrs.evolve(depending(founders.type, evaluate, node.place, [founders], "fish", "parent"), discrete=classed)


def _lookup(node: Node, scope: Scope) -> Expression:
    nodes = functions.bind(node, ("x", "xs", "ys"))
    if not nodes["xs"].kind == nodes["ys"].kind == "list":
        return table_values.on_a_curve(node, dated(nodes["x"], scope), nodes["xs"], nodes["ys"], scope)
    xs = [dated(point, scope.comparing()) for point in nodes["xs"].children]
    ys = [dated(point, scope) for point in nodes["ys"].children]
    return functions.lookup(node, dated(nodes["x"], scope), xs, ys)


def _quantile(node: Node, scope: Scope) -> Expression:
    nodes = functions.bind(node, ("distribution", "share"))
    if (call := nodes["distribution"]).kind != "call" or call.value not in laws.FOR_PARAMS:
        raise InputError("quantile() needs a distribution", f"use one of: {', '.join(laws.FOR_PARAMS)}", call.place)
    law, share = laws.check_law(call, scope, expression, scope.dated), expression(nodes["share"], scope)
    return laws.quantile(law, share, node.place)


def _past(node: Node, scope: Scope) -> Expression:
    return past.past(node, scope, expression)


def _median(node: Node, scope: Scope) -> Expression:
    fix = "write median(past(x, 1 .. 5, ...)); or in a metric, the name of one that is `per year`"
    raise InputError("median() is of several years", fix, node.place)


_OF_A_LIFE = {
    "age": _age,
    "parent": _parent,
    "lookup": _lookup,
    "past": _past,
    "quantile": _quantile,
    "median": _median,
}


def _call(node: Node, scope: Scope) -> Expression:
    name, known = node.value, (*functions.NAMES, *laws.NAMES, *_OF_A_LIFE)
    if name not in known:
        place = node.place._replace(width=len(name))
        if name in _FROM_R:
            raise InputError(f"unknown function '{name}'", f"write '{_FROM_R[name]}'", place)
        raise unknown("function", name, known, place, _NO_SUCH.get(name))
    if past.is_of_several_years(node):
        return past.of_several_years(node, scope, expression)
    if name in past.SUMMARIES and len(node.children) == 1 and (summary := scope.results(node)):
        return summary
    if name in (*laws.NAMES, *functions.OF_THE_CROWD, "age") and scope.part in ("param", "metric"):
        drawn = name in laws.FOR_PARAMS and scope.part == "param"
        fix = "to draw it once for each replicate, write ~ for =" if drawn else "use it in a process's argument"
        raise InputError(f"{name}() is about fish, and a {scope.part} has none", fix, node.place)
    scope.facts.dated |= name == "year"
    if name in _OF_A_LIFE:
        return _OF_A_LIFE[name](node, scope)
    if name in functions.NAMES:
        # Days of the year that a param only chooses among stay days of the year.
        among_days = scope.part == "param" and name in ("if", "min", "max", "clip")
        return functions.apply_function(node, functools.partial(expression if among_days else dated, scope=scope))
    return _drawn(laws.check_law(node, scope, expression, scope.dated), node.place, scope)


def _drawn(law: Law, place: Place, scope: Scope) -> Expression:
    if law.centre is not None and scope.part == "source":
        scope.moving_with_the_brood(literal(DATE, law.centre, place))
    if law.column is not None:
        return table_laws.resampled(law, law.column, place, scope)
    hidden = f"_{scope.key}.{next(scope.draw_numbers)}"
    whole_days = {DATE: "date", DAYS: "stay" * bool(scope.wanted)}.get(law.type, "") * (place in scope.rounded)
    discrete, build = law.discrete or bool(whole_days), law.build
    draws = (*build.draws, Draw(hidden, build.evaluate, whole_days, discrete, place, varies=build.varies))
    value = depending(law.type, lambda context: context.fish[hidden], place, [build])
    # A value is drawn once, so what its distribution depended on no longer changes it.
    return attrs.evolve(value, varies=frozenset({"fish"}), reads=value.reads | {hidden}, draws=draws, discrete=discrete)
