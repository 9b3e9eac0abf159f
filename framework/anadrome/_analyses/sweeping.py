"""`sweep`: every combination of some values, each over the replicates."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._analyses import statistics
from anadrome._analyses.alternatives import Alternatives
from anadrome._analyses.cases import Axis, Level, grid, table_axis
from anadrome._analyses.deciding import decide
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


def _axes(experiment: Experiment, vary: Mapping[str, str | Sequence[str]], tables: Sequence[Sheet]) -> list[Axis]:
    grids = [grid(experiment, name, values) for name, values in vary.items()]
    size = math.prod([*(one.size for one in grids), *map(len, tables)])
    limits.enforce(size, limits.CASES, "cases", "vary fewer values")
    limits.enforce(size * experiment.replicates, limits.RUNS, "runs", "ask for fewer cases or replicates")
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
    return axes


class _Swept:
    """Runs every case. `means` and `errors` are by case, view and metric, and `failures` are by case."""

    def __init__(self, experiment: Experiment, axes: list[Axis], design: object) -> None:
        self._experiment, self._count, self.units = experiment, experiment.replicates, experiment.metric_units()
        self._populations = experiment.checked.model.populations
        self.cases = list(_cases(axes))
        taken = {name for axis in axes for name in axis.levels[0].shown}
        self.headings = {name: f"metric_{name}" if name in taken else name for name in self.units}
        groups = grouped(experiment.settings, [case.settings for case in self.cases])
        experiment.begin(len(self.cases) * self._count, "sweep", design, cases=[block for _, block in groups])
        batches = [experiment.replicated(block) for _, block in groups]
        self._outcomes = list(zip((positions for positions, _ in groups), experiment.outcomes(batches), strict=True))
        each = len(batches[0]) // len(groups[0][0])
        self.failures = {
            int(positions[one.first // each]): one
            for positions, found in self._outcomes
            for one in reversed(found)
            if one.failure
        }
        self.means, self.errors = self._averaged()

    def _values(self) -> Iterator[tuple[Array, Array]]:
        """The numbers of a few cases at a time, and their metrics."""
        for positions, found in self._outcomes:
            for first, values in _whole_cases(self._experiment, found):
                yield positions[first : first + len(values)], values

    def _averaged(self) -> tuple[Array, Array]:
        means, errors = np.full((2, len(self.cases), 1 + len(self._populations), len(self.units)), np.nan)
        for own, values in self._values():
            means[own], errors[own], present = statistics.means_and_errors(values, axis=1)
            partial = ((present > 0) & (present < self._count))[~np.isin(own, list(self.failures))].any(axis=(0, 1))
            for name in itertools.compress(self.units, np.ravel(partial)):
                self._experiment.warn(
                    f"'{name}' has no value in some replicates of some cases, which their means leave out"
                )
        # A mean over the replicates that happened to succeed would be biased.
        means[list(self.failures)] = errors[list(self.failures)] = np.nan
        return means, errors

    def alternatives(self) -> Alternatives:
        def values(case: int) -> Array:
            return next(np.asarray(found[own == case][0]) for own, found in self._values() if case in own)

        return Alternatives(
            experiment=self._experiment,
            column="case",
            names=range(1, len(self.cases) + 1),
            settings=[case.settings for case in self.cases],
            means=self.means,
            errors=self.errors,
            values=values,
        )

    def error(self, case: int) -> str:
        if (failed := self.failures.get(case)) is None:
            return ""
        return f"{name_replicates(failed.replicates)}: " * (self._count > 1) + str(failed.failure)

    def _row(self, case: int, view: int) -> dict[str, Any]:
        headings = self.headings.values()
        means = dict(zip(headings, self.means[case, view].tolist(), strict=True))
        errors = zip((f"{heading}_se" for heading in headings), self.errors[case, view].tolist(), strict=True)
        return {**self.cases[case].shown, **means, **dict(errors if self._count > 1 else ())}

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"case": n + 1, **self._row(n, 0), **({"error": self.error(n)} if self.failures else {})}
            for n in range(len(self.cases))
        ]

    def rows_of_populations(self) -> list[dict[str, Any]]:
        return [
            {"case": n + 1, "population": name, **self._row(n, view)}
            for n in range(len(self.cases))
            for view, name in enumerate(self._populations, 1)
        ]

    def summary(self, case: int, varied: Collection[str]) -> dict[str, Any]:
        shown = self.cases[case].shown
        total, *own = ({"metrics": dict(zip(self.units, view, strict=True))} for view in self.means[case].tolist())
        optional = {
            "labels": {name: value for name, value in shown.items() if name not in varied},
            "populations": dict(zip(self._populations, own, strict=True)),
            "error": self.error(case),
        }
        present = {key: value for key, value in optional.items() if value}
        return {"params": {name: shown[name] for name in varied}, **total, **present}

    def runs(self) -> Iterator[Columns]:
        for own, values in self._values():
            labels = {"case": np.repeat(own + 1, self._count)}
            labels["replicate"] = np.tile(np.arange(1, self._count + 1), len(values))
            yield labels | dict(zip(self.units, values[:, :, 0].reshape(-1, len(self.units)).T, strict=True))


def sweep(experiment: Experiment, vary: Mapping[str, str | Sequence[str]], tables: Sequence[Sheet]) -> Findings:
    units, axes = experiment.metric_units(), _axes(experiment, vary, tables)
    design = [[[*map(str, level.settings)] for level in axis.levels] for axis in axes]
    swept, noisy = _Swept(experiment, axes, design), experiment.replicates > 1
    for n in sorted(swept.failures):
        experiment.warn(f"case {n + 1} ({', '.join(map(str, swept.cases[n].settings))}) failed: {swept.error(n)}")
    ranges = {
        name: list(dict.fromkeys(level.shown[name] for level in axis.levels)) for axis in axes for name in axis.units
    }
    findings = experiment.findings("sweep", design=design, ranges=ranges)
    all_units = {name: unit for axis in axes for name, unit in axis.units.items()} | units
    summaries = [swept.summary(n, ranges) for n in range(len(swept.cases))]
    findings.summary |= {"cases": summaries, "units": all_units, "failed": len(swept.failures)}
    findings.summary |= {"data": {table.name: table.describe() for table in tables}} if tables else {}
    statuses = (2 if isinstance(one.failure, InputError) else 1 for one in swept.failures.values())
    findings.record["status"] = min(statuses, default=0)
    with_units = ", ".join(labelled(name, unit) for name, unit in all_units.items() if unit)
    together = ", for all populations together" * bool(experiment.checked.model.populations)
    findings.add("cases", swept.rows(), "Cases" + together + f": {with_units}" * bool(with_units))
    findings.add("population_cases", swept.rows_of_populations())
    if noisy:
        findings.tables["runs"] = swept.runs
    if experiment.years and not experiment.has_chance:
        experiment.warn(NO_CHANCE)
    alternatives = swept.alternatives()
    decide(findings, alternatives, [case.shown for case in swept.cases])
    alternatives.add_risks(findings)
    charted = [axis for axis in axes if len(axis.levels) > 1] or axes[:1]
    for name, unit in itertools.islice(units.items(), _MOST_CHARTED_METRICS):
        is_risk = name == "quasi_extinction" and bool(experiment.years)
        for key, chart in _charts(charted, swept.headings[name], unit, noisy).items():
            findings.charts[key] = chart = attrs.evolve(chart, percent=[swept.headings[name]] * is_risk)
            if is_risk and alternatives.by_risk:
                findings.charts[f"population_{key}"] = _of_populations(chart, alternatives.populations_by_risk)
    return findings


def _of_populations(chart: Chart, by_risk: list[str]) -> Chart:
    """A panel for each population; or, where the panels are taken, the population at most risk."""
    title = chart.title.replace(
        chart.value or chart.y, "The risk of quasi-extinction" + f" in {by_risk[0]}" * bool(chart.panel)
    )
    where = {"population": by_risk[:1] if chart.panel else by_risk}
    return attrs.evolve(chart, table="population_cases", panel=chart.panel or "population", where=where, title=title)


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
