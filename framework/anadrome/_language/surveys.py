"""`survey`: how a table's column was observed, as a family of errors about what the scenario gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from anadrome._core import units
from anadrome._core.dates import Array
from anadrome._core.errors import InputError, Place, in_use_at, unknown
from anadrome._engine.model import Model
from anadrome._language.columns import param_columns
from anadrome._language.functions import bind
from anadrome._language.metrics import MetricChecker
from anadrome._language.operators import alike, require
from anadrome._language.scope import Scope
from anadrome._language.survey_terms import Names, Term
from anadrome._language.syntax import MetricLine, Node, SurveyLine, nodes_in
from anadrome._language.values import NUMBER, Expression, Type
from anadrome._tables.observed import is_of_broods, observed_rows, sds_in, years_in
from anadrome._tables.options import how_to_set
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import holds_years, year_columns

# Each one's arguments, and which of them the observation is about.
FAMILIES = {
    "normal": (("mean", "sd"), "mean"),
    "lognormal": (("median", "sigma"), "median"),
    "poisson": (("mean",), "mean"),
    "binomial": (("trials", "p"), "p"),
    "multinomial": (("weights",), "weights"),
}


class Survey(NamedTuple):
    """`table` has the rows with an observation, each with its view of the populations and perhaps its year.

    There is a centre for each column. `spread` is the sd or the trials; an sd that is None is to be estimated.
    """

    table: Sheet
    views: Array
    years: Array | None
    columns: tuple[str, ...]
    family: str
    centres: tuple[Term, ...]
    spread: Term | None
    unit: str
    blanks: int
    # The params that the table's columns set.
    sets: tuple[str, ...] = ()
    # The metrics that it reads and the scenario lacks, and whether it reads any by calendar year.
    probes: tuple[MetricLine, ...] = ()
    yearly: bool = False
    # If it reads any brood's results, its years are brood years.
    of_a_brood: bool = False
    # None for one that was given by options.
    place: Place | None = None

    @property
    def metric(self) -> str:
        """That which is observed, if it is just one."""
        centre, *others = self.centres
        return centre.text if centre.reads == (centre.text,) and not others else ""


def _year_column(table: Sheet, by_brood: bool | None) -> str | None:
    """Of a table with both kinds of year, the one that suits. `by_brood` is None if either would."""
    if table.options.date == "none":
        return None
    if table.options.date and holds_years(table, table.options.date):
        return table.options.date
    found = ["year"] if "year" in table.options.column else year_columns(table)
    suited = [name for name in found if is_of_broods(name) == by_brood] or found
    if len(suited) > 1 and "year" not in suited:
        message = f"the years could be in {' or '.join(suited)}"
        raise InputError(message, how_to_set("date", suited[0]), Place(table.name))
    year = "year" if "year" in suited else next(iter(suited), None)
    if year not in (None, "year", "yr", "date") and by_brood == (not is_of_broods(year or "")):
        kind = (
            "a brood's metric, so it takes them as brood"
            if by_brood
            else "a `per year` metric, so it takes them as calendar"
        )
        fix = f"if that is right, {how_to_set('date', year or '')}; if not, add a column of those"
        table.account.warn(f"the only years are in '{year}', and a survey reads {kind} years; {fix}")
    return year


def _years_of(names: Names, line: SurveyLine, surveyed: Sequence[str]) -> str | None:
    table = names.table
    year = _year_column(table, True if names.of_a_brood else False if names.yearly else None)
    if names.yearly and not year:
        fix = f"add a column `year` to the table; or if another holds just the year, {how_to_set('date', 'HEADING')}"
        raise InputError("this is counted year by year, but the table has no years", fix, line.family.place)
    read = {table.find(name) for name in surveyed}
    unread = (
        name
        for n, name in enumerate(table.columns)
        if name and n not in read and name not in names.metrics.params.param_names
    )
    if not (year or table.options.date) and (
        likely := next((name for name in unread if holds_years(table, name)), None)
    ):
        fix = f"if '{likely}' holds them, {how_to_set('date', likely)}; if none does, write date = \"none\""
        table.account.warn(f"no column is named as the years, so the rows of a survey are not matched by year; {fix}")
    return year


def _arguments(line: SurveyLine) -> tuple[Sequence[Node], Node | None]:
    """The centres, and the sd or the trials."""
    call = line.family
    if call.value not in FAMILIES:
        raise unknown("family of errors", call.value, FAMILIES, call.place._replace(width=len(call.value)))
    names, centre = FAMILIES[call.value]
    nodes = bind(call, names)
    if call.value != "multinomial" and len(line.columns) > 1:
        raise InputError("only a multinomial is of several columns", "give each a survey of its own", line.name.place)
    if call.value != "multinomial":
        return [nodes.pop(centre)], next(iter(nodes.values()), None)
    if nodes[centre].kind != "list" or not 1 < len(nodes[centre].children) == len(line.columns):
        fix = "write, say: survey [t.age4, t.age5] ~ multinomial([fours, fives])"
        raise InputError("a multinomial needs a list of columns, and a list of as many weights", fix, call.place)
    return nodes[centre].children, None


def _unit(line: SurveyLine, values: Sequence[Expression], metrics: Mapping[str, str]) -> str:
    """That in which the observations are shown."""
    family, kind = line.family.value, alike([*values], "multinomial()'s list")
    if family not in ("normal", "lognormal"):
        wanted = Type("number", kind.dimension) if family == "multinomial" else NUMBER
        require(values[0], wanted, f"this, in {family}(),")
        return ""
    require(values[0], Type("number", kind.dimension), "what is observed")
    return metrics.get(values[0].place.marked, units.usual(kind.dimension).name)


def _spread(names: Names, node: Node, family: str, observed: str, unit: str) -> Term:
    table, unit = names.table, unit if family == "normal" else ""
    if node.kind == "path" and names.columns_in(node):
        column = table.use(node.value[1])
        return Term.known(
            sds_in(table, column, observed, unit) if family == "normal" else table.numbers(column, ""), node.text
        )
    term, value = names.term(node)
    require(value, Type("number", units.parse(unit).dimension), "the trials" if family == "binomial" else "the sd")
    return term


def _refuse_twice(line: SurveyLine, lines: Sequence[SurveyLine], table: Sheet) -> None:
    def positions(one: SurveyLine) -> set[int]:
        own = (node.value[-1] for node in one.columns if node.value[0] == line.columns[0].value[0])
        return {table.find(name) for name in own if name in table}

    for other in (other for other in lines[: lines.index(line)] if positions(other) & positions(line)):
        message = f"a column here is surveyed at {other.name.place} too, so it would count twice"
        raise InputError(
            message, "remove one; or to replace an included file's, name just the same columns", line.name.place
        )


def _survey(line: SurveyLine, lines: Sequence[SurveyLine], metrics: MetricChecker, model: Model) -> Survey:
    scope, (centres, spread) = Scope(metrics.params, "metric"), _arguments(line)
    columns = [scope.column(node)[1] for node in line.columns]
    if len({node.value[0] for node in line.columns}) > 1 or len(set(columns)) < len(columns):
        raise InputError("these must be different columns of one table", "mend the list", line.name.place)
    dataset = scope.dataset(line.columns[0]).holding(*columns)
    for node in (*line.columns, *nodes_in(line.family)):
        for name in node.columns_of(dataset.name) if node.kind == "path" else ():
            try:
                dataset.table.use(name)
            except InputError as error:
                raise in_use_at(error, node.place) from None
    names = Names(metrics, dataset, dataset.table)
    for node in filter(None, (*centres, spread)):
        names.term(node)
    surveyed = [
        name for node in nodes_in(tuple(lines)) if node.kind == "path" for name in node.columns_of(dataset.name)
    ]
    table, surveyed = dataset.table, [name for name in surveyed if name in dataset.table]
    _refuse_twice(line, lines, table)
    year = _years_of(names, line, surveyed)
    taken = {table.find(name) for name in (*dataset.read, *surveyed, year) if name and name in table}
    free = [name for name in metrics.params.param_names if name not in dataset.sets]
    sets = [name for name, position in param_columns(table, free).items() if position not in taken]
    beside = dict.fromkeys(names.columns_in(line.family), False)
    beside |= dict.fromkeys(names.columns_in(spread), True) if spread and line.family.value != "lognormal" else {}
    names.table, views, blanks = observed_rows(table, columns, sets, year, beside)
    for node in names.without_total[: not views.all()]:
        fix = "say whose each row is, in a column `population`"
        raise InputError(f"'{node.text}' differs among populations, but these rows are of their total", fix, node.place)
    terms, values = zip(*map(names.term, centres), strict=True)
    unit = _unit(line, values, {metric.name: metric.unit for metric in model.metrics})
    return Survey(
        table=names.table,
        views=views,
        years=years_in(names.table, year) if year else None,
        columns=tuple(columns),
        family=line.family.value,
        centres=terms,
        spread=_spread(names, spread, line.family.value, columns[0], unit) if spread else None,
        unit=unit,
        blanks=blanks,
        sets=tuple(sets),
        probes=tuple(names.probes.values()),
        yearly=names.yearly,
        of_a_brood=names.of_a_brood,
        place=line.name.place,
    )


def check_survey(line: SurveyLine, lines: Sequence[SurveyLine], metrics: MetricChecker, model: Model) -> Survey:
    """`lines` are all the scenario's."""
    try:
        return _survey(line, lines, metrics, model)
    except InputError as error:
        raise in_use_at(error, line.name.place) from None


def last_year_of(surveys: Sequence[Survey], model: Model) -> int | None:
    """The last that was surveyed, unless each row is a brood by itself, as when the table gives its spawners."""
    years = [int(survey.years.max()) for survey in surveys if survey.years is not None]
    if not (years and model.spawning):
        return None
    source = model.spawning[0]
    seeding = [one for one in source.call.arguments if one.name == source.seeded_by]
    given = any(survey.sets for survey in surveys) or any(one.varies & {"year", "day"} for one in seeding)
    return max(years) if model.has_start or not given or any(survey.yearly for survey in surveys) else None
