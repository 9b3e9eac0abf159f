"""`--observed` and the options that go with it, as the surveys which they stand for."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from anadrome._analyses.cases import row_readings, setting_columns, taken_up
from anadrome._analyses.fitting.targets import Target, target_of
from anadrome._analyses.knobs import read_value
from anadrome._core import units
from anadrome._core.errors import InputError, Place, unknown
from anadrome._language.columns import cell_values
from anadrome._language.scenario import Reading
from anadrome._language.survey_terms import Term
from anadrome._language.surveys import FAMILIES, Survey
from anadrome._runs.experiment import Experiment
from anadrome._tables.numbers import parse_number
from anadrome._tables.observed import is_of_broods, observed_rows, sds_in, years_in
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import holds_years
from anadrome._tables.wide import lengthened

_NAME = re.compile(r"((?<![\w.])[^\W\d]\w*)")
_OF_ONE_COLUMN = [family for family in FAMILIES if family != "multinomial"]


class ColumnRoles(NamedTuple):
    """What the user has said of the table's columns."""

    match: Mapping[str, str]
    rows: Mapping[str, str]
    year: str | None
    # The family of errors for all, or by metric with "" for the rest.
    errors: str | Mapping[str, str]
    trials: str | None
    # By metric, the sd of its errors or the column that holds it.
    error_sd: Mapping[str, str]

    def family(self, metric: str) -> str:
        families = {"": self.errors} if isinstance(self.errors, str) else self.errors
        if (family := families.get(metric, families.get("", "normal"))) not in _OF_ONE_COLUMN:
            fix = "write a `survey` line in the scenario" if family in FAMILIES else None
            raise unknown("error model", family, _OF_ONE_COLUMN, None, fix)
        return family


def _columns_in(table: Sheet, expression: str) -> list[str]:
    names = _NAME.findall(expression)
    return [name for name in names if name.lower() in table.columns or name in table.options.column]


def _from_expression(experiment: Experiment, table: Sheet, name: str, expression: str) -> list[Reading]:
    pieces = _NAME.split(expression)
    cells = {column: cell_values(table, column) for column in _columns_in(table, expression)}
    texts = ["".join(f"({cells[p][row]})" if p in cells else p for p in pieces) for row in range(len(table))]
    try:
        read = {text: read_value(experiment, name, text) for text in dict.fromkeys(texts)}
    except InputError as error:
        fix = f"{error.fix}; the table's columns are: {', '.join(table.columns)}"
        raise InputError(f"in '{name}={expression}': {error.message}", fix) from None
    return [read[text] for text in texts]


def _year_column(experiment: Experiment, table: Sheet, named: str | None, latent: bool) -> str | None:
    if table.options.date == "none" and not named:
        return None
    if not named and table.options.date and holds_years(table, table.options.date):
        return table.options.date
    if named or "year" in (*table.columns, *table.options.column):
        return named or "year"
    if not (experiment.years or experiment.checked.dated or latent):
        return None
    if broods := [name for name in table.columns if is_of_broods(name)]:
        return broods[0]
    likely = next((name for name in table.columns if re.search(r"y(ea)?r", name)), "COLUMN")
    outcome = (
        "is matched with the mean over all years" if experiment.years else "reads its series in the scenario's own year"
    )
    experiment.warn(
        f"{table.name}: no column gives the brood year, so every row {outcome}; if one does, give --year {likely}"
    )
    return None


def _known_sd(table: Sheet, text: str, family: str, metric: str, column: str, unit: str) -> Term:
    if family not in ("normal", "lognormal"):
        raise InputError(f"{family} errors have no sd of their own", "leave out --error-sd")
    unit, found = unit if family == "normal" else "", parse_number(text.replace("_", ""), ".")
    if found and text not in table:
        stated, wanted = units.parse(found[1] or unit), units.parse(unit)
        if stated.dimension != wanted.dimension or not found[0] > 0:
            kind = f"in {unit}" if unit else "a plain number"
            raise InputError(f"the sd of '{metric}' must be above 0 and {kind}, but is '{text}'", "mend --error-sd")
        return Term.known(np.full(len(table), found[0] * stated.scale), text)
    above, _, below = (part.strip() for part in text.partition("/" if text not in table else "\0"))
    if not below:
        return Term.known(
            sds_in(table, above, column, unit) if family == "normal" else table.numbers(table.use(above), ""), text
        )
    with np.errstate(all="ignore"):
        values = table.numbers(table.use(above)) / table.numbers(table.use(below), table.unit(above))
    return Term.known(values * units.parse(unit).scale, text)


def _spread(table: Sheet, roles: ColumnRoles, metric: str, unit: str) -> Term | None:
    family = roles.family(metric)
    if unit and family in ("binomial", "poisson"):
        raise InputError(f"{family} errors need a metric without a unit", f"remove 'in {unit}' from it")
    if (text := roles.error_sd.get(metric)) is not None:
        return _known_sd(table, text, family, metric, roles.match[metric], unit)
    if family == "binomial" and roles.trials:
        return Term.known(table.numbers(table.use(roles.trials)), roles.trials)
    return None


def _metric_units(experiment: Experiment, names: list[str]) -> dict[str, str]:
    spawners = [name for name in names if experiment.years and name.rpartition(".")[2] == "spawners"]
    spawners *= all(metric.name != "spawners" for metric in experiment.checked.model.metrics)
    others = [name for name in names if name not in spawners]
    return dict.fromkeys(names, "") | (experiment.metric_units(others) if others else {})


def _matched(experiment: Experiment, table: Sheet, roles: ColumnRoles) -> tuple[Sheet, ColumnRoles]:
    known = [*experiment.metric_units(), *["spawners"] * bool(experiment.years)]
    table = taken_up(experiment, table)
    if not any(column in table for column in roles.match.values() or known):
        table = lengthened(table)
    roles = roles._replace(match=roles.match or {name: name for name in known if name in table})
    if not roles.match:
        fix = f'give --match "{known[0]}=COLUMN", with one of: {", ".join(filter(None, table.columns))}'
        raise InputError("no column names a metric", fix, Place(table.name))
    if unmatched := {*roles.error_sd, *(() if isinstance(roles.errors, str) else roles.errors)} - {"", *roles.match}:
        raise unknown("observed metric", min(unmatched), roles.match)
    if "binomial" not in [*map(roles.family, roles.match)] and roles.trials:
        raise InputError("only binomial errors have trials", "leave out --trials")
    for survey in (one for one in experiment.checked.surveys if one.table.digest == table.digest):
        for column in {*survey.columns} & {*roles.match.values()}:
            message = f"'{column}' is surveyed here already, so --observed would count it twice"
            raise InputError(message, "leave out --observed, or name other columns with --match", survey.place)
    return table, roles


def observed(experiment: Experiment, table: Sheet, roles: ColumnRoles, latent: bool) -> list[Target]:
    table, roles = _matched(experiment, table, roles)
    metric_units = _metric_units(experiment, list(roles.match))
    matched = [table.columns[table.find(table.use(column))] for column in roles.match.values()]
    found = setting_columns(experiment, table).items()
    by_column = [name for name, n in found if name not in roles.rows and table.columns[n] not in matched]
    setting = [*by_column, *(column for text in roles.rows.values() for column in _columns_in(table, text))]
    year = _year_column(experiment, table, roles.year, latent)
    beside = {
        name.strip(): roles.family(metric) == "normal"
        for metric, text in roles.error_sd.items()
        for name in text.split("/")
        if name.strip() in table
    }
    beside |= {roles.trials: True} if roles.trials else {}
    table, views, blanks = observed_rows(table, list(roles.match.values()), setting, year, beside)
    settings = {name: row_readings(experiment, table, name) for name in by_column}
    settings |= {name: _from_expression(experiment, table, name, text) for name, text in roles.rows.items()}
    years, targets = years_in(table, year) if year else None, list[Target]()
    for metric, unit in metric_units.items():
        column = roles.match[metric]
        if not len(rows := np.flatnonzero(~np.isnan(table.numbers(column)))):
            raise InputError(f"no row has an observation in '{column}'", "fill it in", Place(table.name))
        own = table.take(rows)
        survey = Survey(
            table=own,
            views=views[rows],
            years=None if years is None else years[rows],
            columns=(column,),
            family=roles.family(metric),
            centres=(Term.of_metric(metric),),
            spread=_spread(own, roles, metric, unit),
            unit=unit,
            blanks=0 if targets else blanks,
        )
        by_row = {name: [readings[row] for row in rows] for name, readings in settings.items()}
        targets.append(target_of(experiment, metric, survey, by_row))
    return targets
