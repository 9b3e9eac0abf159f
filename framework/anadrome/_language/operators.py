"""Arithmetic, comparison and logic, with their rules for units and dates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Season
from anadrome._core.errors import InputError, Place
from anadrome._language.labels import in_common
from anadrome._language.values import (
    DATE,
    DAY,
    DAYS,
    NUMBER,
    TEXT,
    Expression,
    Type,
    applied,
    depending,
    literal,
    mismatch,
)
from anadrome._tables.numbers import TRUTHS

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_PARTS_OF_A_DATE = {"year": "year(date)", "yr": "year(date)", "day": "day_of_year(date)"}
# Turns a day of the year into a date, in the way that suits where it is written.
Dated = Callable[[Expression], Expression]


def require(operand: Expression, wanted: Type, what: str) -> Expression:
    if operand.type != wanted:
        raise mismatch(operand, wanted, what)
    return operand


def numeric(operand: Expression, what: str) -> Expression:
    if operand.type.kind != "number":
        fix = "subtract another date to get a time" if operand.type in (DATE, DAY) else "give a number"
        raise InputError(f"{what} needs a number, but this is {operand.type}", fix, operand.place)
    return operand


def alike(operands: list[Expression], what: str, labels: bool = False) -> Type:
    """The one type that numbers, dates or, if allowed, labels must share."""
    first = next((operand for operand in operands if operand.type != NUMBER), operands[0])
    if first.type not in (DATE, DAY) and not (labels and first.type.kind == "label"):
        numeric(first, what)
    for operand in operands:
        require(operand, first.type, f"each value in {what}")
    return first.type


def _truth(function: Callable[..., Any], place: Place, *operands: Expression) -> Expression:
    # A value that does not exist is neither true nor false.
    result = applied(NUMBER, lambda *values: function(*values) + 0.0 * sum(values), place, *operands)
    return attrs.evolve(result, discrete=True)


def unary(operator: str, operand: Expression, place: Place) -> Expression:
    if operator == "not":
        return _truth(np.logical_not, place, require(operand, NUMBER, "the value after 'not'"))
    return applied(numeric(operand, "a sign").type, np.negative if operator == "-" else np.positive, place, operand)


def power(base: Expression, exponent: Expression, place: Place) -> Expression:
    numeric(base, "'^'")
    require(exponent, NUMBER, "an exponent")
    if base.type == NUMBER:
        return applied(NUMBER, np.power, place, base, exponent)
    if exponent.varies or not abs(exponent.constant) <= 12:
        message = "a quantity with a unit can be raised only to a small, fixed power"
        raise InputError(message, "divide it by its unit first, as in (length / 1 mm)^b", place)
    dimension = units.multiply(units.NONE, base.type.dimension, exponent.constant)
    return applied(Type("number", dimension), np.power, place, base, exponent)


def span(low: Expression, high: Expression, place: Place) -> Expression:
    if alike([low, high], "a range") == DAY:
        return applied(Type("season"), Season, place, low, high)
    if not (low.varies or high.varies) and low.constant > high.constant:
        raise InputError("this range ends before it starts", "write the low end first", place)
    ends = depending(Type("range"), lambda context: (low.evaluate(context), high.evaluate(context)), place, [low, high])
    return attrs.evolve(ends, parts=(low, high))


def _sum(operator: str, left: Expression, right: Expression, place: Place) -> Expression:
    function = np.add if operator == "+" else np.subtract
    if operator == "+" and right.type == DATE:
        left, right = right, left
    if left.type != DATE:
        numeric(right, f"'{operator}'")
        return applied(alike([left, right], f"a sum with '{operator}'"), function, place, left, right)
    if operator == "-" and right.type == DATE:
        return applied(DAYS, function, place, left, right)
    return applied(DATE, function, place, left, require(right, DAYS, "what is added to a date"))


def _label_test(operator: str, left: Expression, right: Expression, place: Place) -> Expression:
    if operator not in ("==", "!="):
        raise InputError("a name or label can only be compared by == or !=", 'write, say, site == "Loon"', place)
    return _truth(COMPARISONS[operator], place, *in_common([left, right], "what it is compared with", lenient=True))


def _text_test(operator: str, left: Expression, right: Expression, place: Place) -> Expression:
    if operator not in ("==", "!=") or right.type != TEXT:
        raise InputError("text can only be compared with text, by == or !=", 'write, say, rule == "fixed"', place)
    return applied(NUMBER, lambda a, b: ((np.asarray(a) == b) == (operator == "==")) + 0.0, place, left, right)


def binary(operator: str, left: Expression, right: Expression, place: Place, dated: Dated) -> Expression:
    if operator == "..":
        return span(left, right, place)
    if operator == "^":
        return power(left, right, place)
    if operator in ("and", "or"):
        operands = (require(side, NUMBER, f"each side of '{operator}'") for side in (left, right))
        return _truth(np.logical_and if operator == "and" else np.logical_or, place, *operands)
    if operator in ("*", "/"):
        dimensions = [numeric(side, f"'{operator}'").type.dimension for side in (left, right)]
        product = Type("number", units.multiply(dimensions[0], dimensions[1], 1 if operator == "*" else -1))
        return applied(product, np.multiply if operator == "*" else np.divide, place, left, right)
    left, right = dated(left), dated(right)
    if operator in ("+", "-"):
        return _sum(operator, left, right, place)
    if "label" in (left.type.kind, right.type.kind):
        return _label_test(operator, left, right, place)
    if left.type == NUMBER and right.type == TEXT and not right.varies and right.constant.lower() in TRUTHS:
        right = literal(NUMBER, TRUTHS[right.constant.lower()], right.place)
    if left.type == TEXT:
        return _text_test(operator, left, right, place)
    for side in (left, right):
        if left.type != right.type and (meant := _PARTS_OF_A_DATE.get(side.place.marked)):
            raise InputError(f"'{side.place.marked}' alone is a unit of time", f"write {meant}", side.place)
    alike([left, right], "a comparison")
    return _truth(COMPARISONS[operator], place, left, right)
