"""`sweep`: every combination of some values, each over the replicates."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from anadrome._analyses import statistics
from anadrome._analyses.cases import Axis, Level, grid, table_axis
from anadrome._analyses.yearly import NO_CHANCE
from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._core.step import Columns
from anadrome._runs.attempts import Outcome, name_replicates
from anadrome._runs.blocks import grouped
from anadrome._runs.experiment import Experiment
from anadrome._tables.sheet import Sheet

_MOST_CURVES, _MOST_PANELS, _MOST_CHARTED_METRICS = 8, 12, 12


def _cases(axes: list[Axis]) -> Iterator[Level]:
    for levels in itertools.product(*(axis.levels for axis in axes)):
        settings = tuple(setting for level in levels for setting in level.settings)
        yield Level(settings, {name: value for level in levels for name, value in level.shown.items()})


def _whole_cases(experiment: Experiment, outcomes: Sequence[Outcome]) -> Iterator[tuple[int, Array]]:
    """The metrics of a few cases at a time, by case, replicate, view and metric; and the number of the first."""
    count, done, held = experiment.replicates, 0, list[Array]()
    for outcome in outcomes:
        held.append(experiment.metrics_of([outcome]))
        if whole := sum(map(len, held)) // count:
            values = np.concatenate(held)
            yield done, values[: whole * count].reshape(whole, count, *values.shape[1:])
            done, held = done + whole, [values[whole * count :]]


def sweep(experiment: Experiment, vary: Mapping[str, str | Sequence[str]], tables: Sequence[Sheet]) -> Findings:
    units, count = experiment.metric_units(), experiment.replicates
    grids = [grid(experiment, name, values) for name, values in vary.items()]
    size = math.prod([*(one.size for one in grids), *map(len, tables)])
    limits.enforce(size, limits.CASES, "cases", "vary fewer values")
    limits.enforce(size * count, limits.RUNS, "runs", "ask for fewer cases or replicates")
    axes = [*(one.axis() for one in grids), *(table_axis(experiment, table) for table in tables)]
    if not axes:
        raise InputError("a sweep needs something to vary", 'give --vary "NAME=V1,V2" or --cases FILE')
    varied = [name for axis in axes for name in axis.units]
    if twice := [name for name in varied if varied.count(name) > 1]:
        raise InputError(f"'{twice[0]}' is varied twice", "keep it in one grid or table")
    # For warnings, such as of a param that nothing uses. A value out of range is its own case's failure.
    for axis in axes:
        with contextlib.suppress(InputError):
            settings = (*experiment.settings, *axis.levels[0].settings)
            experiment.warn(*experiment.scenario.check(settings).warnings)
    design = [[[*map(str, level.settings)] for level in axis.levels] for axis in axes]
    cases = list(_cases(axes))
    groups = grouped(experiment.settings, [case.settings for case in cases])
    experiment.begin(size * count, "sweep", design, cases=[block for _, block in groups])
    batches = [experiment.replicated(block) for _, block in groups]
    each = len(batches[0]) // len(groups[0][0])
    outcomes, populations = experiment.outcomes(batches), experiment.checked.model.populations
    means, errors = np.full((2, size, 1 + len(populations), len(units)), np.nan)
    failures: dict[int, Outcome] = {}
    for (positions, _), found in zip(groups, outcomes, strict=True):
        failures |= {int(positions[one.first // each]): one for one in reversed(found) if one.failure}
        for first, values in _whole_cases(experiment, found):
            mean, error, present = statistics.means_and_errors(values, axis=1)
            own = positions[first : first + len(values)]
            means[own], errors[own] = mean, error
            partial = ((present > 0) & (present < count))[~np.isin(own, list(failures))].any(axis=(0, 1))
            for name in itertools.compress(units, np.ravel(partial)):
                experiment.warn(f"'{name}' has no value in some replicates of some cases, which their means leave out")
    # A mean over the replicates that happened to succeed would be biased.
    means[list(failures)] = errors[list(failures)] = np.nan
    messages = {
        n: f"{name_replicates(one.replicates)}: " * (count > 1) + str(one.failure)
        for n, one in sorted(failures.items())
    }
    experiment.warn(
        *(f"case {n + 1} ({', '.join(map(str, cases[n].settings))}) failed: {text}" for n, text in messages.items())
    )
    status = min((2 if isinstance(one.failure, InputError) else 1 for one in failures.values()), default=0)
    taken = {name for axis in axes for name in axis.levels[0].shown}
    headings = {name: f"metric_{name}" if name in taken else name for name in units}

    def row_of(n: int, view: int) -> dict[str, Any]:
        spread = zip((f"{heading}_se" for heading in headings.values()), errors[n, view].tolist(), strict=True)
        return {
            **cases[n].shown,
            **dict(zip(headings.values(), means[n, view].tolist(), strict=True)),
            **dict(spread if count > 1 else ()),
        }

    rows, summaries = [], []
    for n, case in enumerate(cases):
        rows.append({"case": n + 1, **row_of(n, 0), "error": messages.get(n, "")})
        total, *own_metrics = ({"metrics": dict(zip(units, view, strict=True))} for view in means[n].tolist())
        summary: dict[str, Any] = {"params": {name: case.shown[name] for name in varied}, **total}
        more = {"labels": {name: value for name, value in case.shown.items() if name not in varied}}
        more["populations"] = dict(zip(populations, own_metrics, strict=True))
        summaries.append(summary | {key: value for key, value in (more | {"error": messages.get(n)}).items() if value})

    ranges = {
        name: list(dict.fromkeys(level.shown[name] for level in axis.levels)) for axis in axes for name in axis.units
    }
    findings = experiment.findings("sweep", design=design, ranges=ranges)
    all_units = {name: unit for axis in axes for name, unit in axis.units.items()} | units
    findings.summary |= {"cases": summaries, "units": all_units, "failed": sum("error" in s for s in summaries)}
    findings.record["status"] = status
    with_units = ", ".join(labelled(name, unit) for name, unit in all_units.items() if unit)
    findings.add(
        "cases",
        rows if status else [{k: v for k, v in row.items() if k != "error"} for row in rows],
        "Cases" + f": {with_units}" * bool(with_units),
    )
    findings.add(
        "population_cases",
        [
            {"case": n + 1, "population": name, **row_of(n, view)}
            for n in range(size)
            for view, name in enumerate(populations, 1)
        ],
    )

    def runs() -> Iterator[Columns]:
        for (positions, _), found in zip(groups, outcomes, strict=True):
            for first, values in _whole_cases(experiment, found):
                labels = {"case": np.repeat(positions[first : first + len(values)] + 1, count)}
                labels["replicate"] = np.tile(np.arange(1, count + 1), len(values))
                yield labels | dict(zip(units, values[:, :, 0].reshape(-1, len(units)).T, strict=True))

    if count > 1:
        findings.tables["runs"] = runs
    if experiment.years and not experiment.has_chance:
        experiment.warn(NO_CHANCE)
    for name, unit in itertools.islice(units.items(), _MOST_CHARTED_METRICS):
        findings.charts |= _charts(
            [axis for axis in axes if len(axis.levels) > 1] or axes[:1], headings[name], unit, count > 1
        )
    return findings


def _charts(axes: list[Axis], metric: str, unit: str, noisy: bool) -> dict[str, Chart]:
    first, *rest = sorted(axes, key=lambda axis: -len(axis.levels))
    panel = rest[1].column if len(rest) > 1 and len(rest[1].levels) <= _MOST_PANELS else None
    averaged = [axis.column for axis in rest[1 + bool(panel) :]]
    title = metric + f", averaged over {' and '.join(averaged)}" * bool(averaged)
    x, *others = (labelled(axis.column, axis.units.get(axis.column, "")) for axis in (first, *rest))
    common: dict[str, Any] = {"table": "cases", "x": first.column, "x_label": x, "panel": panel, "title": title}
    charts = {}
    if not rest or len(rest[0].levels) <= _MOST_CURVES:
        by, label = (rest[0].column, others[0]) if rest else (None, "")
        charts[f"curve_{metric}"] = Chart(
            y=metric,
            y_label=labelled(metric, unit) + ", with 95 % interval" * noisy,
            error=f"{metric}_se" if noisy else None,
            by=by,
            label=label,
            **common,
        )
    if rest:
        charts[f"map_{metric}"] = Chart(
            kind="heatmap",
            y=rest[0].column,
            y_label=others[0],
            value=metric,
            error=f"{metric}_se" if noisy else None,
            label=labelled(metric, unit),
            **common,
        )
    return charts
