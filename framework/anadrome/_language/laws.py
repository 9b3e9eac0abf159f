"""The distributions of the language."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from anadrome._core.dates import PATTERN_YEAR, Array, Season, day_number, in_year, next_occurrence, shift_years, year_of
from anadrome._core.errors import InputError, Place, unknown
from anadrome._engine import distributions
from anadrome._engine.context import Context
from anadrome._engine.distributions import Discrete, Pick
from anadrome._language.functions import bind, condition_of
from anadrome._language.operators import Dated, alike, numeric, require
from anadrome._language.populations import handle
from anadrome._language.scope import Scope
from anadrome._language.syntax import Node
from anadrome._language.values import BY_STOCK, DATE, DAYS, NUMBER, Expression, Facts, Type, applied, depending
from anadrome._tables.dataset import Dataset

_SIGNATURES = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "uniform": ("low", "high"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
    "bernoulli": ("probability",),
    "choice": ("values", "shares"),
    "resample": ("column",),
    "daily_counts": ("column",),
    "destination": ("table",),
    "pick": ("number",),
}
NAMES = tuple(_SIGNATURES)
_CONTINUOUS = NAMES[:5]
FOR_PARAMS = NAMES[:8]
_LAW = Type("distribution")


class Law(NamedTuple):
    """`build` gives the distribution, whose values are of `type`. Laws with one `stream` share their luck."""

    type: Type
    build: Expression
    discrete: bool
    autocorrelation: Expression | None = None
    stream: str = ""
    centre: float | None = None
    # For a resampled column, its value in each row of the table. `build` then gives the distribution of rows.
    column: Array | None = None


def _bounds(season: Season, centre: Any) -> tuple[Any, Any]:
    # The season that holds the centre, or else the nearest one.
    return season.around(centre - (365 - (season.last - season.first) % 366) // 2)


def _refuse_arguments_from_r(call: Node, first: float, second: float) -> None:
    others = "".join(f", {node.label.text} = {node.text}" for node in call.children[2:] if node.label)
    if call.value == "lognormal" and first < 0 <= second:
        message = "lognormal takes the median, not the mean of the logarithm as in R"
        raise InputError(message, f"write lognormal(exp({first:.12g}), {second:.12g}{others})")
    if call.value == "beta" and min(first, second) > 0 and (max(first, second) >= 1 or second >= 0.5):
        mean = first / (first + second)
        sd = (mean * (1 - mean) / (first + second + 1)) ** 0.5
        message = "beta takes a mean and an sd, each below 1, not two shapes as in R"
        raise InputError(message, f"if these are shapes, write beta({mean:.6g}, {sd:.6g}{others})")


def _continuous(call: Node, first: Expression, second: Expression, within: Expression | None) -> Law:
    name = call.value
    if name == "uniform":
        result = alike([first, second], "uniform()")
    elif name == "normal" and first.type == DATE:
        result, _ = DATE, require(second, DAYS, "the sd of a date")
    else:
        result = require(first, NUMBER, "beta's mean").type if name == "beta" else numeric(first, f"{name}()").type
        require(second, NUMBER if name == "lognormal" else result, f"the {_SIGNATURES[name][1]} of {name}()")
    if not (first.varies or second.varies) and result == NUMBER:
        _refuse_arguments_from_r(call, first.constant, second.constant)
    make = getattr(distributions, name)
    if within is None:
        return Law(result, applied(_LAW, make, call.place, first, second), False)
    if within.type.kind == "season" and result == DATE:
        build = applied(_LAW, lambda a, b, s: make(a, b).within(*_bounds(s, a)), call.place, first, second, within)
        return Law(result, build, False)
    if within.type.kind != "range":
        raise InputError("'within' must be a range", "write it as low .. high", within.place)
    require(within.parts[0], result, "each end of 'within'")
    return Law(result, applied(_LAW, lambda a, b, r: make(a, b).within(*r), call.place, first, second, within), False)


def _choice(call: Node, values: Expression, shares: Expression, dated: Dated) -> Law:
    if not 0 < len(values.parts) == len(shares.parts) or {values.type.kind, shares.type.kind} != {"list"}:
        fix = "write, say, choice([3, 4, 5], [8 %, 67 %, 25 %])"
        raise InputError("choice needs a list of values and a list of as many shares", fix, call.place)
    outcomes = [dated(part) for part in values.parts]
    weights = [require(part, NUMBER, "a share") for part in shares.parts]
    size = len(outcomes)
    build = applied(_LAW, lambda *xs: distributions.choice([*xs[:size]], [*xs[size:]]), call.place, *outcomes, *weights)
    return Law(alike(outcomes, "choice()", labels=True), build, all(outcome.discrete for outcome in outcomes))


def _resample(call: Node, dataset: Dataset, column: str, facts: Facts) -> Law:
    values, unit = dataset.values(column)
    complete = facts.complete_rows.setdefault(dataset.name, np.ones(len(values), bool))
    complete &= ~np.isnan(values)
    if not complete.any():
        message = f"no row has a value of '{column}', and of every other column that is resampled with it"
        raise InputError(message, "fill one in", Place(dataset.table.name))

    def build(_: Context) -> Discrete:
        # Only now are all the columns known that must come from one row.
        rows = complete.nonzero()[0]
        return Discrete(rows.astype(float), np.full(len(rows), 1 / len(rows)))

    rows = depending(_LAW, build, call.place, [], "replicate")
    return Law(Type("number", unit.dimension), rows, False, stream=f"{dataset.name} rows", column=values)


def _destination(call: Node, dataset: Dataset, populations: Type) -> Law:
    table, numbers = dataset.table, {handle(name).lower(): n for n, name in enumerate(populations.labels)}
    if not numbers:
        raise InputError("destination() needs populations", "declare each with: population NAME { ... }", call.place)
    first, *columns = (heading.text for heading in table.headings)
    shares = np.zeros((len(numbers), len(numbers)))

    def position(name: str, place: Callable[[], Place]) -> int:
        if handle(name).lower() not in numbers:
            raise unknown("population", name, populations.labels, place())
        return numbers[handle(name).lower()]

    homes = [position(name, functools.partial(table.place, row)) for row, name in enumerate(table.text(first))]
    for column in columns:
        name = column if column in populations.labels else re.sub(r"\s*\(?%\)?$", "", column)
        shares[homes, position(name, lambda: Place(table.name))] = np.nan_to_num(table.numbers(column, ""))
    if (wrong := np.bincount(homes, minlength=len(numbers)) != 1).any():
        message = f"this table needs one row for the population '{populations.labels[wrong.argmax()]}'"
        raise InputError(message, "give it exactly one", Place(table.name))
    for row, own in enumerate(shares[homes]):
        if own.min() < 0 or abs(own.sum() - 1) > 1e-6:
            message = f"the shares of this row add up to {own.sum():.7g}, but must be 0 or more and add up to 1"
            percent = own.min() >= 0 and abs(own.sum() - 100) < 1e-4
            raise InputError(message, "write % after each" if percent else "change one of them", table.place(row))
    # Only as many columns as the most destinations that a population has, so that the cost follows those.
    targets = np.argsort(shares > 0, axis=1, kind="stable")[:, -(shares > 0).sum(axis=1).max() :]
    shares = np.take_along_axis(shares / shares.sum(axis=1, keepdims=True), targets, axis=1)

    def build(context: Context) -> Discrete:
        return Discrete(targets[context.origins.population] + 0.0, shares[context.origins.population])

    return Law(populations, depending(_LAW, build, call.place, [], "population"), True)


def _pick(call: Node, number: Expression, where: Expression) -> Law:
    if "fish" in require(number, NUMBER, "the number to pick").varies:
        fix = "use no trait or distribution"
        raise InputError("the number to pick must be the same for all fish", fix, number.place)

    def build(context: Context) -> Pick:
        wanted, fish = np.asarray(number.evaluate(context))[()], context.fish
        if not np.isfinite(wanted).all() or np.any(fish.by_row(fish.by_crowd(wanted)) != wanted):
            message = "the number to pick must be finite, and the same for the whole crowd"
            raise InputError(message, "look for a division by zero, or for a value that differs within a pool")
        return Pick(wanted, where.evaluate(context))

    return Law(NUMBER, depending(_LAW, build, call.place, [number, where], "crowd"), True)


def _daily_counts(call: Node, dataset: Dataset, column: str) -> Law:
    series = dataset.series(column, counts=True)
    if series.yearly:
        raise InputError("daily_counts needs a table of days", "add dates to the table", call.place)
    dated = len(series.values) > 2
    counts = np.nan_to_num(series.values[1:-1] if dated or series.seasonal is None else series.seasonal)
    if not counts.any():
        raise InputError(f"the counts in '{column}' are all zero", "pick other rows", call.place)
    used = counts.nonzero()[0]
    days = used + (series.first if dated else day_number(PATTERN_YEAR, 1, 1))
    weights = counts[used] / counts.sum()

    def build(context: Context) -> Discrete:
        if dated:
            return Discrete(shift_years(days, np.asarray(context.origins.years_on)[..., None]), weights)
        start = next_occurrence(days[0], context.date)
        return Discrete(in_year(days, year_of(start)[..., None]), weights)

    centre = float(Discrete(days, weights).quantile(0.5)) if dated else None
    return Law(DATE, depending(_LAW, build, call.place, [], "brood"), True, centre=centre)


def check_law(
    call: Node, scope: Scope, check: Callable[[Node, Scope], Expression], dated: Dated, yearly: bool = False
) -> Law:
    name = call.value
    extras = ["within"] * (name in _CONTINUOUS) + ["autocorrelation"] * (yearly and name != "resample")
    nodes = bind(call, _SIGNATURES[name], extras + ["where"] * (name == "pick"))
    if name == "resample":
        return _resample(call, *scope.column(nodes["column"]), scope.facts)
    if name == "daily_counts":
        return _daily_counts(call, *scope.column(nodes["column"]))
    if name == "destination":
        return _destination(call, scope.dataset(nodes["table"]), scope.populations)
    if name == "pick":
        number = check(nodes["number"], scope)
        return _pick(call, number, condition_of(nodes, lambda node: check(node, scope), call.place))
    operands = {key: check(node, scope) for key, node in nodes.items()}
    first, *rest = (dated(operands[key]) for key in _SIGNATURES[name])
    try:
        if name == "choice":
            law = _choice(call, first, rest[0], dated)
        elif name == "bernoulli":
            chance = require(first, NUMBER, "a probability")
            law = Law(NUMBER, applied(_LAW, distributions.bernoulli, call.place, chance), True)
        else:
            law = _continuous(call, first, rest[0], operands.get("within"))
    except InputError as error:
        raise error.at(call.place) from None
    if memory := operands.get("autocorrelation"):
        if require(memory, NUMBER, "autocorrelation").varies - BY_STOCK:
            raise InputError("autocorrelation cannot change from year to year", "try 0.5", memory.place)
        memory = applied(NUMBER, lambda value: _autocorrelation(value, call.place), memory.place, memory)
        return law._replace(autocorrelation=memory)
    return law


def _autocorrelation(value: Any, place: Place) -> Any:
    if not np.all(np.abs(value) < 1):
        raise InputError("autocorrelation must be a number between -1 and 1", "try 0.5", place)
    return value
