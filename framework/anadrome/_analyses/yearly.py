"""The tables of a run of many years: spawners and metrics by year, the brood table and the risk."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from anadrome._analyses import statistics
from anadrome._core.dates import Array
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._core.step import Columns
from anadrome._engine.model import Rules
from anadrome._engine.results.recording import stack
from anadrome._runs.attempts import Outcome
from anadrome._runs.experiment import Experiment, gathered
from anadrome._runs.viability import running_means, under_the_threshold

_VALUES_AT_ONCE = 500_000
NO_CHANCE = "this run in expected mode holds no chance, so it gives no risk; use --mode stochastic --replicates N"


def trajectory_chart(experiment: Experiment, table: str = "spawners", whose: str = "", **more: Any) -> Chart:
    banded = experiment.replicates > 1
    return Chart(
        table=table,
        x="year",
        y="median",
        title=f"Spawners{whose} by year" + ": the median, and the band that holds 90 % of replicates" * banded,
        y_label="spawners (fish)",
        threshold="threshold",
        shade="seeded",
        low="q05" if banded else None,
        high="q95" if banded else None,
        **more,
    )


def risk_chart(rules: Sequence[Rules], views: Sequence[int], table: str = "risk_by_year", **more: Any) -> Chart:
    """Of these views, under any of these rules."""
    levels, windows = {own.threshold(view) for own in rules for view in views}, {own.window for own in rules}
    level = f"{levels.pop():,g} spawners" if len(levels) == 1 else "its threshold"
    mean = f"{windows.pop()}-year mean" if len(windows) == 1 else "running mean"
    title = f"The risk that a {mean} has fallen under {level} by each year"
    label = "risk" + ", with 95 % interval" * ("by" not in more)
    bands: dict[str, Any] = {} if "by" in more else {"low": "low", "high": "high"}
    return Chart(table=table, x="year", y="risk", title=title, y_label=label, **bands | more)


class Years:
    """What the replicates of one case came to in each year. Its arrays are by view first."""

    def __init__(self, experiment: Experiment, outcomes: Sequence[Outcome], rules: Rules) -> None:
        self._experiment, self._outcomes, self.rules = experiment, outcomes, rules
        self._index = np.arange(experiment.years or 0)
        self.years = int(outcomes[0].arrays["first_year"][0]) + self._index
        self.seeded = self._index < experiment.seeded_years

    def _mean(self, name: str) -> Array:
        total, present = 0.0, 0
        for outcome in self._outcomes:
            values = outcome.arrays[name]
            total, present = total + np.nansum(values, axis=0), present + (~np.isnan(values)).sum(axis=0)
        return np.asarray(total / np.where(present, present, np.nan))

    def _spread(self, name: str, *last: int) -> dict[str, Array]:
        """The mean and quantiles. A few years are read at a time, so that memory does not grow with replicates."""
        mean = self._mean(name)[..., last[0]] if last else self._mean(name)
        step = max(1, _VALUES_AT_ONCE // (self._experiment.replicates * len(mean)))
        spans = (
            gathered(self._outcomes, name, index=(slice(None), slice(n, n + step), *last)) for n in self._index[::step]
        )
        bands = np.concatenate([np.quantile(span, list(statistics.QUANTILES.values()), axis=0) for span in spans], -1)
        return {"mean": mean, **dict(zip(statistics.QUANTILES, bands, strict=True))}

    @functools.cached_property
    def spawners(self) -> dict[str, Array]:
        return self._spread("spawners")

    def spread_of(self, metric: str) -> dict[str, Array]:
        names = [one.name for one in self._experiment.checked.model.metrics]
        return self._spread("by_year", names.index(metric)) if metric in names else self.spawners

    def bands(self, view: int) -> dict[str, Array]:
        return {"year": self.years, **{name: values[view] for name, values in self.spawners.items()}}

    def marked(self, view: int) -> dict[str, Array]:
        return self.bands(view) | {
            "seeded": self.seeded,
            "threshold": np.full(len(self.years), self.rules.threshold(view)),
        }

    @functools.cached_property
    def _fallen(self) -> Array:
        """By view and year, the replicates that have been under the threshold by then."""
        rules, count = self.rules._replace(oldest_age=self._experiment.seeded_years), np.zeros((1, 1), int)
        for outcome in self._outcomes:
            under = under_the_threshold(running_means(outcome.arrays["spawners"], rules), rules)
            count = count + np.logical_or.accumulate(under, axis=-1).sum(axis=0)
        return np.pad(count, [(0, 0), (len(self.years) - count.shape[1], 0)])

    def risks(self, view: int) -> dict[str, Array]:
        count = self._experiment.replicates
        low, high = np.array([statistics.share_interval(n / count, count) for n in self._fallen[view].tolist()]).T
        return {"year": self.years, "risk": self._fallen[view] / count, "low": low, "high": high}

    @functools.cached_property
    def _returns(self) -> Array:
        return self._mean("returns")

    @functools.cached_property
    def _metrics(self) -> Array:
        return self._mean("by_year")

    def yearly(self, view: int) -> dict[str, Array]:
        metrics = enumerate(self._experiment.checked.model.metrics)
        return {"year": self.years, **{one.name: self._metrics[view, :, n] for n, one in metrics if one.yearly}}

    def _brood_table(self, spawners: Array, returns: Array) -> dict[str, Array]:
        """Returns that would come after the last year are blank, and so is the total of such a brood."""
        ages = np.flatnonzero(self._returns[0].any(axis=0)).tolist() or [returns.shape[-1] - 1]
        by_age = {
            f"age_{age}": np.where(self._index + age < len(self.years), returns[..., age], np.nan) for age in ages
        }
        total = np.sum(list(by_age.values()), axis=0)
        per_spawner = np.divide(total, spawners, out=np.full(total.shape, np.nan), where=spawners > 0)
        marks = {"seeded": self.seeded, "complete": ~np.isnan(total)}
        totals = {"returns": total, "returns_per_spawner": per_spawner}
        table = {"brood_year": self.years, "spawners": spawners, **by_age, **totals, **marks}
        return {name: np.broadcast_to(column, total.shape).ravel() for name, column in table.items()}

    def broods(self, view: int) -> dict[str, Array]:
        return self._brood_table(self.spawners["mean"][view], self._returns[view])

    def by_replicate(self) -> Iterator[Columns]:
        done = 0
        for outcome in self._outcomes:
            spawners, returns, values = (outcome.arrays[name][:, 0] for name in ("spawners", "returns", "by_year"))
            table = self._brood_table(spawners, returns)
            names = (metric.name for metric in self._experiment.checked.model.metrics)
            metrics = {
                f"metric_{name}" if name in table else name: values[..., n].ravel() for n, name in enumerate(names)
            }
            yield {"replicate": np.repeat(done + 1 + np.arange(outcome.runs), len(self.years)), **table, **metrics}
            done += outcome.runs

    def risk(self, view: int, extinct: Array) -> dict[str, Any]:
        has_chance = self._experiment.has_chance
        share = float(extinct.mean()) if has_chance else math.nan
        low, high = (math.nan, math.nan) if math.isnan(share) else statistics.share_interval(share, len(extinct))
        risk = {
            "risk": share,
            "standard_error": math.sqrt(share * (1 - share) / len(extinct)),
            "low": low,
            "high": high,
        }
        rule = {"threshold": self.rules.threshold(view), "window": self.rules.window}
        return risk | rule | ({} if has_chance else {"note": NO_CHANCE})

    def of_populations(self, table: Callable[[int], dict[str, Array]], views: Sequence[int]) -> dict[str, Array]:
        names = self._experiment.checked.model.populations
        return stack(
            [{"population": np.full(len(self.years), names[view - 1]), **table(view)} for view in sorted(views)]
        )

    def summary(self, view: int, extinct: Array) -> dict[str, Any]:
        found = {"spawners": self.bands(view), "broods": self.broods(view), "yearly": self.yearly(view)}
        return found | {"quasi_extinction": self.risk(view, extinct)}

    def report(self, findings: Findings, by_risk: Sequence[int]) -> None:
        """The tables of the summary's totals. `by_risk` has the views of the populations, in the order to show."""
        summary = findings.summary
        findings.add("spawners", self.marked(0), "Spawners by year")
        findings.add("broods", summary["broods"], "Brood table (means)")
        if len(summary["yearly"]) > 1:
            findings.add("yearly", summary["yearly"], "Metrics by year (means)")
        experiment, populations = self._experiment, self._experiment.checked.model.populations
        if risky := experiment.has_chance and experiment.replicates > 1:
            findings.add("risk_by_year", self.risks(0))
            findings.charts["risk"] = risk_chart([self.rules], [0])
        findings.charts["spawners"] = trajectory_chart(experiment)
        each: dict[str, Any] = {"panel": "population"}
        if populations:
            findings.add("population_spawners", self.of_populations(self.marked, range(1, len(populations) + 1)))
            each["where"] = {"population": [populations[view - 1] for view in by_risk] or list(populations)}
            findings.charts["population_spawners"] = trajectory_chart(experiment, "population_spawners", **each)
        if by_risk and risky:
            findings.add("population_risk_by_year", self.of_populations(self.risks, by_risk))
            findings.charts["population_risk"] = risk_chart([self.rules], by_risk, "population_risk_by_year", **each)
        for metric in (metric for metric in experiment.checked.model.metrics if metric.yearly):
            title = f"{metric.name} by year" + " (means)" * (experiment.replicates > 1)
            findings.charts[f"yearly_{metric.name}"] = Chart(
                table="yearly", x="year", y=metric.name, title=title, y_label=labelled(metric.name, metric.unit)
            )
        findings.tables["replicate_broods"] = self.by_replicate
        risk = summary["quasi_extinction"]
        caption = "Quasi-extinction: a {window:g}-year mean under {threshold:g} spawners (95 % interval)"
        findings.add(
            "risk", [{k: v for k, v in risk.items() if k not in ("threshold", "window")}], caption.format(**risk)
        )
