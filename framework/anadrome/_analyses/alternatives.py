"""The ways of managing that an experiment tries, and the risk to each population under each."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._analyses import statistics
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Findings
from anadrome._engine.model import Rules
from anadrome._language.changes import Change
from anadrome._language.checked import Checked
from anadrome._runs.experiment import Experiment
from anadrome._runs.outcomes import mean_of_present

_STANDING = ("quasi_extinction", "final_spawners")


@attrs.frozen(kw_only=True, slots=False)
class Alternatives:
    """The variants of a comparison, the cases of a sweep, or a run alone.

    `column` heads their names. `means` and `errors` are by alternative, view and metric, and `values` gives one
    alternative's metrics by replicate, view and metric.
    """

    experiment: Experiment
    column: str
    names: Sequence[str | int]
    settings: Sequence[Sequence[Change]]
    means: Array
    errors: Array
    values: Callable[[int], Array]

    @classmethod
    def of(cls, experiment: Experiment, settings: dict[str, Sequence[Change]], values: Sequence[Array]) -> Alternatives:
        means, errors, _ = statistics.means_and_errors(np.array(values), axis=1)
        return cls(
            experiment=experiment,
            column="variant",
            names=list(settings),
            settings=list(settings.values()),
            means=means,
            errors=errors,
            values=values.__getitem__,
        )

    def position(self, metric: str) -> int:
        return list(self.experiment.metric_units()).index(metric)

    def checked(self, n: int, params: frozenset[str]) -> Checked:
        """The scenario under an alternative, as far as these params go. Checking thousands of cases would be slow."""
        experiment, own = self.experiment, self.settings[n]
        changed = {one.name.text.rpartition(".")[2] for one in experiment.scenario.changes(own)} if params else set()
        try:
            return experiment.scenario.check((*experiment.settings, *own)) if changed & params else experiment.checked
        except InputError:
            # Such a case has failed, and has no values to judge.
            return experiment.checked

    def rules(self, n: int) -> Rules:
        checked = self.experiment.checked
        return self.checked(n, checked.params_of_rules).model.rules

    @functools.cached_property
    def by_risk(self) -> list[int]:
        """The views of the populations that ever spawn, from the most at risk. Of equals, the nearer its threshold."""
        risk, last = (mean_of_present(self.means[..., self.position(name)], 0) for name in _STANDING)
        threshold = self.experiment.rules.threshold
        views = [view for view in range(1, len(risk)) if not math.isnan(risk[view])]
        return sorted(views, key=lambda view: (-risk[view], last[view] / (threshold(view) or 1)))

    @property
    def populations_by_risk(self) -> list[str]:
        return [self.experiment.checked.model.populations[view - 1] for view in self.by_risk]

    def interval(self, n: int, view: int, metric: str, is_share: bool) -> tuple[float, float, float]:
        """A mean and the ends of its 95 % interval, which are blank if chance has had only one replicate."""
        experiment, at = self.experiment, (n, view, self.position(metric))
        mean, error, count = float(self.means[at]), float(self.errors[at]), experiment.replicates
        if not experiment.has_chance:
            # Without chance, whether the run fell under its threshold is no risk.
            return (math.nan,) * 3 if experiment.years and metric == "quasi_extinction" else (mean,) * 3
        # Only values that are all 0 or 1 vary this much.
        if is_share and math.isclose(error**2 * (count - 1), mean * (1 - mean), abs_tol=1e-12):
            return mean, *statistics.share_interval(mean, count)
        half = statistics.half_width(error, count)
        return mean, mean - half, mean + half

    def add_risks(self, findings: Findings) -> None:
        """Under each alternative, the population at most risk comes first and the total, which has no name, last."""
        experiment = self.experiment
        if not (experiment.years and experiment.has_chance):
            return
        populations, rows = ("", *experiment.checked.model.populations), []
        for n, name in enumerate(self.names):
            rules, own = self.rules(n), list[dict[str, Any]]()
            for view in (*self.by_risk, 0):
                risk, low, high = self.interval(n, view, "quasi_extinction", True)
                row = {self.column: name, "population": populations[view], "risk": risk, "low": low, "high": high}
                own += [row | {"threshold": rules.threshold(view), "window": rules.window}] * (not math.isnan(risk))
            rows += sorted(own, key=lambda row: (not row["population"], -row["risk"]))
        caption = "The risk of quasi-extinction, with its 95 % interval"
        findings.add("risks", rows, caption * (len(self.names) > 1 and len(populations) > 1))
