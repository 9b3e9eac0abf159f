"""The scenario's values for an observed table, at many trial values of the params at once."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from anadrome._analyses.fitting.observations import Observations, Target
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._engine.runs import Scores
from anadrome._runs.attempts import Failure, Outcome, failed
from anadrome._runs.blocks import Block, Knob, grouped
from anadrome._runs.experiment import Experiment, gathered


class Predictor:
    """With generations, a row's year picks from one long run. Without, it moves the brood to that year."""

    def __init__(
        self, experiment: Experiment, knobs: Sequence[Knob], seen: Observations, smooth: Sequence[str] = ()
    ) -> None:
        self.seen = seen
        self.experiment, self.knobs = experiment, tuple(knobs)
        self._smooth = (*(knob.name for knob in knobs), *smooth)
        moving = seen.years is not None and not experiment.years
        keys = list(zip(seen.settings, seen.years.tolist() if moving else [0] * len(seen.settings), strict=True))  # type: ignore[union-attr]
        distinct = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        self._case_of_row = np.array([distinct[key] for key in keys])
        years = np.array([year for _, year in distinct])
        self._groups = [
            (cases, attrs.evolve(block, brood_years=years[cases] if moving else None))
            for cases, block in grouped(experiment.settings, [settings for settings, _ in distinct])
        ]

    def _crossed(self, cases: Block, points: Array, scores: Mapping[str, Scores]) -> Block:
        table = cases.take(np.tile(np.arange(len(cases)), len(points)))
        return attrs.evolve(
            table,
            knobs=(*self.knobs, *cases.knobs),
            values=np.hstack([np.repeat(points, len(cases), axis=0), table.values]),
            scores={stream: one.take(np.arange(len(points)).repeat(len(cases))) for stream, one in scores.items()},
        )

    def outcomes(self, points: Array, scores: Mapping[str, Scores], required: bool) -> list[list[Outcome]]:
        """Of each group of cases, by point and case."""
        tables = [self._crossed(cases, points, scores) for _, cases in self._groups]

        def refusal(group: int, outcome: Outcome) -> Failure:
            return failed(outcome, f"the run with {', '.join(map(str, tables[group].turns(outcome.first)))}")

        kept = ("spawners", "by_year") if self.experiment.years else ()
        return self.experiment.outcomes(
            tables, refusal if required else None, smooth=self._smooth, kept=kept, lenient=not required
        )

    def __call__(self, points: Array, scores: Mapping[str, Scores] | None = None, required: bool = True) -> list[Array]:
        """For each target, by point and observation. Unless they are `required`, runs that fail give NaN."""
        found = [np.full((len(points), len(target.rows)), np.nan) for target in self.seen.targets]
        for (cases, _), outcomes in zip(self._groups, self.outcomes(points, scores or {}, required), strict=True):
            for target, values in zip(self.seen.targets, found, strict=True):
                own = np.isin(self._case_of_row[target.rows], cases)
                rows = target.rows[own]
                runs = np.arange(len(points))[:, None] * len(cases) + cases.searchsorted(self._case_of_row[rows])
                values[:, own] = self._values(outcomes, target, rows)[runs, np.arange(len(rows))]
        return found

    def _values(self, outcomes: list[Outcome], target: Target, rows: Array) -> Array:
        """By run and row."""
        experiment, seen, name = self.experiment, self.seen, target.metric.rpartition(".")[2]
        views = experiment.view_of(target.metric) or seen.views[rows]
        own = [metric.name for metric in experiment.checked.model.metrics]
        if not (experiment.years and seen.years is not None and name in (*own, "spawners")):
            if name not in (names := list(experiment.metric_units())):
                raise InputError("spawners are counted year by year", "name the column of years with --year")
            return gathered(outcomes, "metrics", (len(rows),), (views + 0 * rows, names.index(name)))
        first = next((int(one.arrays["first_year"][0]) for one in outcomes if not one.failure), seen.years.min())
        index = seen.years[rows] - first
        if (outside := (index < 0) | (index >= experiment.years)).any():
            message = (
                f"{first + index[outside][0]} is outside the run's years, {first} to {first + experiment.years - 1}"
            )
            raise InputError(
                message, "change --years or the source's date, or drop the row", seen.table.place(rows[outside][0])
            )
        if name in own:
            return gathered(outcomes, "by_year", (len(rows),), (views, index, own.index(name)))
        return gathered(outcomes, "spawners", (len(rows),), (views, index))

    def trajectories(self, points: Array, scores: Mapping[str, Scores]) -> dict[str, Array]:
        """The spawners and each metric by point, view and year, if one run of many years serves all the rows."""
        experiment, model = self.experiment, self.experiment.checked.model
        if not experiment.years or self._case_of_row.any():
            return {}
        (outcomes,), shape = (
            self.outcomes(points, scores, required=False),
            (1 + len(model.populations), experiment.years),
        )
        by_year = gathered(outcomes, "by_year", (*shape, len(model.metrics)))
        metrics = {metric.name: by_year[..., n] for n, metric in enumerate(model.metrics)}
        return {"spawners": gathered(outcomes, "spawners", shape)} | metrics

    @functools.cached_property
    def years(self) -> range:
        """The brood years that the runs cover."""
        if not (count := self.experiment.years):
            return range(0) if self.seen.years is None else range(self.seen.years.min(), self.seen.years.max() + 1)
        block = Block(self.experiment.settings)
        ((outcome,),) = self.experiment.outcomes([block], lambda _, one: failed(one, "the scenario"))
        return range(first := int(outcome.arrays["first_year"][0]), first + count)

    def leave_out_blanks(self, trials: list[Array]) -> int:
        """Drop the observations for which the scenario has no value at any of these trials, and count them."""
        kept = [np.asarray(~np.isnan(values).all(axis=0)) for values in trials]
        targets = [target.only(own) for target, own in zip(self.seen.targets, kept, strict=True)]
        if empty := [target.metric for target in targets if not len(target.rows)]:
            raise InputError(
                f"the scenario has no value of '{empty[0]}' for any row", "run it, and see why that is blank"
            )
        self.seen = self.seen._replace(targets=targets)
        trials[:] = [values[:, own] for values, own in zip(trials, kept, strict=True)]
        return int(sum((~own).sum() for own in kept))

    def checked(self, points: Array) -> list[Array]:
        """The predictions, which the errors must be able to describe."""
        found = self(points)
        for (metric, _, rows, likelihood), values in zip(self.seen.targets, found, strict=True):
            if not (allowed := likelihood.allows(values)).all():
                point, row = np.argwhere(~allowed)[0]
                trial = ", ".join(str(knob.turn(value)) for knob, value in zip(self.knobs, points[point], strict=True))
                message = f"'{metric}' is {values[point, row]:g} with {trial}, "
                message += f"which {likelihood.family} errors cannot describe"
                raise InputError(message, "narrow the bounds", self.seen.table.place(rows[row]))
        return found
