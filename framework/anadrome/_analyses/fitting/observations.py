"""An observed table, as the runs that it calls for and the values that they should give."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from anadrome._analyses.cases import row_readings, setting_columns, taken_up
from anadrome._analyses.fitting.likelihoods import FAMILIES, Likelihood
from anadrome._analyses.knobs import read_value
from anadrome._core import units
from anadrome._core.dates import FIRST_YEAR, LAST_YEAR, Array
from anadrome._core.errors import InputError, Place, unknown
from anadrome._engine.model import POPULATION
from anadrome._language.changes import Change
from anadrome._language.columns import cell_values
from anadrome._language.scenario import Reading
from anadrome._runs.experiment import Experiment
from anadrome._tables.numbers import parse_number
from anadrome._tables.observed import observed_rows
from anadrome._tables.sheet import Sheet
from anadrome._tables.timeline import holds_years
from anadrome._tables.wide import lengthened

_NAME = re.compile(r"((?<![\w.])[^\W\d]\w*)")
# An sd of logarithms above the first is rare, and one above the second is no such thing.
_WIDE_SD, _ABSURD_SD = 1.5, 3.0


class ColumnRoles(NamedTuple):
    """What the user has said of the table's columns."""

    match: Mapping[str, str]
    rows: Mapping[str, str]
    year: str | None
    errors: str
    trials: str | None
    # By metric, the sd of its errors or the column that holds it.
    error_sd: Mapping[str, str]


class Target(NamedTuple):
    """One metric's observations: the rows that have one, and their likelihood."""

    metric: str
    unit: str
    rows: Array
    likelihood: Likelihood

    def only(self, kept: Array) -> Target:
        return self._replace(rows=self.rows[kept], likelihood=self.likelihood.only(kept))


class Observations(NamedTuple):
    """Each row has its `settings`, its view of the populations and perhaps its year."""

    table: Sheet
    settings: list[tuple[Change, ...]]
    views: Array
    years: Array | None
    # What sets the rows apart, as columns to show, and their units.
    columns: dict[str, list[float | str]]
    units: dict[str, str]
    targets: list[Target]
    # The observations that were blank in the table.
    blanks: int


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
    if broods := [name for name in table.columns if re.fullmatch(r"brood(_?y(ea)?r)?|by", name)]:
        return broods[0]
    likely = next((name for name in table.columns if re.search(r"y(ea)?r", name)), "COLUMN")
    outcome = (
        "is matched with the mean over all years" if experiment.years else "reads its series in the scenario's own year"
    )
    experiment.warn(
        f"{table.name}: no column gives the brood year, so every row {outcome}; if one does, give --year {likely}"
    )
    return None


def _years(table: Sheet, column: str) -> Array:
    years = table.numbers(table.use(column))
    if (bad := ~((years >= FIRST_YEAR) & (years <= LAST_YEAR) & (years == np.rint(years)))).any():
        raise InputError(f"'{column}' holds no year here", "mend the row", table.place(int(bad.argmax())))
    return years.astype(int)


def _known_sd(table: Sheet, roles: ColumnRoles, metric: str, unit: str, rows: Array) -> Array | None:
    if (text := roles.error_sd.get(metric)) is None:
        return None
    if roles.errors not in ("normal", "lognormal"):
        raise InputError(f"{roles.errors} errors have no sd of their own", "leave out --error-sd")
    unit, found = unit if roles.errors == "normal" else "", parse_number(text.replace("_", ""), ".")
    if found and text not in table:
        stated, wanted = units.parse(found[1] or unit), units.parse(unit)
        if stated.dimension != wanted.dimension or not found[0] > 0:
            kind = f"in {unit}" if unit else "a plain number"
            raise InputError(f"the sd of '{metric}' must be above 0 and {kind}, but is '{text}'", "mend --error-sd")
        return np.full(len(rows), found[0] * stated.scale / wanted.scale)
    above, _, below = (part.strip() for part in text.partition("/" if text not in table else "\0"))
    with np.errstate(all="ignore"):
        values = table.numbers(table.use(above), None if below else unit)[rows]
        values = values / table.numbers(table.use(below), table.unit(above))[rows] if below else values
    if not (usable := (values > 0) & np.isfinite(values)).all():
        raise InputError(f"this row needs an sd above 0 in '{text}'", "fill it in", table.place(rows[usable.argmin()]))
    return np.asarray(values)


def _doubt_the_sd(table: Sheet, text: str, metric: str, column: str, sd: Array) -> None:
    """Agencies publish an sd in fish, or a CV in %."""
    message = f"lognormal errors take the sd of the logarithm, about the CV, but '{text}' is as high as {sd.max():g}"
    fix = f'if it is in fish, divide it by the estimate: --error-sd "{metric}={text}/{column}"'
    fix = (
        fix + f'; if it is a CV in %, add --read "column {text} in %"' if text in table else "give the CV, such as 0.1"
    )
    if np.median(sd) > _ABSURD_SD:
        raise InputError(message, fix, Place(table.name))
    if sd.max() > _WIDE_SD:
        table.account.warn(f"{message}; {fix}")


def _target(experiment: Experiment, table: Sheet, roles: ColumnRoles, metric: str, unit: str) -> Target:
    column, errors = roles.match[metric], roles.errors
    if table.unit(column) is None and unit:
        experiment.warn(f"{table.name}: '{column}' states no unit, and was taken to be in {unit}")
    if unit and errors in ("binomial", "poisson"):
        raise InputError(f"{errors} errors need a metric without a unit", f"remove 'in {unit}' from it")
    values = table.numbers(column, unit)
    present = (~np.isnan(values)).nonzero()[0]
    sizes = table.numbers(table.use(roles.trials)) if roles.trials else np.ones(len(table))
    if (sd := _known_sd(table, roles, metric, unit, present)) is not None and errors == "lognormal" and len(sd):
        _doubt_the_sd(table, roles.error_sd[metric], metric, column, sd)
    likelihood = Likelihood(errors, values[present], sizes[present], sd)
    fits, rule = likelihood.fits()
    if not fits.all():
        fix = "mend the row, or choose other errors" + "; name the trials with --trials" * (errors == "binomial")
        raise InputError(f"with {errors} errors '{column}' must be {rule}", fix, table.place(present[fits.argmin()]))
    return Target(metric, unit, present, likelihood)


def _metric_units(experiment: Experiment, names: list[str]) -> dict[str, str]:
    spawners = [name for name in names if experiment.years and name.rpartition(".")[2] == "spawners"]
    spawners *= all(metric.name != "spawners" for metric in experiment.checked.model.metrics)
    others = [name for name in names if name not in spawners]
    return dict.fromkeys(names, "") | (experiment.metric_units(others) if others else {})


def read_observations(
    experiment: Experiment, table: Sheet, roles: ColumnRoles, fitted: list[str], latent: bool
) -> Observations:
    if roles.errors not in FAMILIES:
        raise unknown("error model", roles.errors, FAMILIES)
    if roles.trials and roles.errors != "binomial":
        raise InputError("only binomial errors have trials", "leave out --trials")
    known = [*experiment.metric_units(), *["spawners"] * bool(experiment.years)]
    table = taken_up(experiment, table)
    if not any(column in table for column in roles.match.values() or known):
        table = lengthened(table)
    roles = roles._replace(match=roles.match or {name: name for name in known if name in table})
    if not roles.match:
        fix = f'give --match "{known[0]}=COLUMN", with one of: {", ".join(filter(None, table.columns))}'
        raise InputError("no column names a metric", fix, Place(table.name))
    if unmatched := roles.error_sd.keys() - roles.match.keys():
        raise unknown("observed metric", min(unmatched), roles.match)
    metric_units = _metric_units(experiment, list(roles.match))
    matched = [table.columns[table.find(table.use(column))] for column in roles.match.values()]
    found = setting_columns(experiment, table).items()
    by_column = [name for name, n in found if name not in roles.rows and table.columns[n] not in matched]
    setting = [*by_column, *(column for text in roles.rows.values() for column in _columns_in(table, text))]
    year = _year_column(experiment, table, roles.year, latent)
    table, views, blanks = observed_rows(table, list(roles.match.values()), setting, year)
    settings = {name: row_readings(experiment, table, name) for name in by_column}
    settings |= {name: _from_expression(experiment, table, name, text) for name, text in roles.rows.items()}
    if both := settings.keys() & set(fitted):
        raise InputError(f"'{min(both)}' is both fitted and set by each row", "rename the column, or do not fit it")
    years = _years(table, year) if year else None
    if year:
        experiment.warn_of_fixed_dates()
    columns: dict[str, list[float | str]] = {name: [one.value for one in column] for name, column in settings.items()}
    columns |= {} if years is None else {"year": years.astype(float).tolist()}
    columns |= {POPULATION: [experiment.checked.model.populations[view - 1] for view in views]} if views.any() else {}
    return Observations(
        table,
        [tuple(column[n].change for column in settings.values()) for n in range(len(table))],
        views,
        years,
        columns,
        {name: column[0].unit for name, column in settings.items()},
        [_target(experiment, table, roles, metric, unit) for metric, unit in metric_units.items()],
        blanks,
    )
