"""What a scenario expects of its surveys, at many trial values of the params at once."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from anadrome._analyses.fitting.likelihoods import Likelihood
from anadrome._analyses.fitting.targets import Target
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._engine.model import VIABILITY
from anadrome._engine.runs import Runs, Scores
from anadrome._language.changes import Change
from anadrome._language.checked import Checked
from anadrome._language.survey_terms import SPAWNERS
from anadrome._language.syntax import MetricLine
from anadrome._runs.attempts import Failure, Outcome, failed, prepared
from anadrome._runs.blocks import Block, Knob, grouped
from anadrome._runs.experiment import Experiment, gathered

# The outcomes of more points would swell the journal, so whoever asks for them remembers what they came to.
_MOST_POINTS_JOURNALLED = 24
_Case = tuple[tuple[Change, ...], int]


class Predictor:
    """With generations, a row's year picks from one long run. Without, it moves the brood to that year."""

    def __init__(
        self, experiment: Experiment, knobs: Sequence[Knob], targets: Sequence[Target], smooth: Sequence[str] = ()
    ) -> None:
        self.experiment, self.knobs, self.targets = experiment, tuple(knobs), list(targets)
        self._smooth = (*(knob.name for knob in knobs), *smooth)
        self._probes = tuple({line.name.text: line for one in targets for line in one.survey.probes}.values())
        self._metrics = experiment.scenario.check(experiment.settings, self._probes).model.metrics
        distinct: dict[_Case, int] = {}
        self._case_of_row = [
            np.array([distinct.setdefault(case, len(distinct)) for case in self._cases(target)]) for target in targets
        ]
        cases, years = [settings for settings, _ in distinct], np.array([year for _, year in distinct])
        self._groups = [
            (alike[own], attrs.evolve(block, brood_years=years[alike[own]] if years[alike].any() else None))
            for alike in (np.flatnonzero(years), np.flatnonzero(years == 0))
            for own, block in grouped(experiment.settings, [cases[n] for n in alike])
        ]

    def _cases(self, target: Target) -> list[_Case]:
        """Each row's settings, and the year to which its brood is moved."""
        years, rows = target.survey.years, range(len(target.survey.table))
        moved = [0] * len(rows) if years is None or self.experiment.years else years.tolist()
        return [(tuple(column[row].change for column in target.settings.values()), moved[row]) for row in rows]

    @property
    def observed_years(self) -> Array:
        years = (one.survey.years[one.rows] for one in self.targets if one.survey.years is not None)
        return np.unique(np.concatenate([np.empty(0, int), *years]))

    def before_running(
        self, points: Array, scores: Mapping[str, Scores], correlated: bool = True
    ) -> tuple[Checked, Runs]:
        """All that it takes to work out the params at these points."""
        experiment, block = self.experiment, Block(self.experiment.settings, self.knobs, points, scores=scores)
        checked = experiment.scenario.check((*block.settings, *block.turns(None)))
        return checked, prepared(checked, experiment.plan._replace(correlated=correlated), block).runs

    def _crossed(self, cases: Block, points: Array, scores: Mapping[str, Scores]) -> Block:
        table = cases.take(np.tile(np.arange(len(cases)), len(points)))
        return attrs.evolve(
            table,
            knobs=(*self.knobs, *cases.knobs),
            values=np.hstack([np.repeat(points, len(cases), axis=0), table.values]),
            scores={stream: one.take(np.arange(len(points)).repeat(len(cases))) for stream, one in scores.items()},
        )

    def _outcomes(
        self, points: Array, scores: Mapping[str, Scores], probes: tuple[MetricLine, ...] | None, required: bool = False
    ) -> list[list[Outcome]]:
        """Of each group of cases, by point and case. Only runs with no `probes` at all give warnings."""
        tables = [self._crossed(cases, points, scores) for _, cases in self._groups]

        def refusal(group: int, outcome: Outcome) -> Failure:
            return failed(outcome, f"the run with {', '.join(map(str, tables[group].turns(outcome.first)))}")

        return self.experiment.outcomes(
            tables,
            refusal if required else None,
            quiet=probes is not None,
            journalled=len(points) <= _MOST_POINTS_JOURNALLED,
            smooth=self._smooth,
            kept=("spawners", "by_year") if self.experiment.years else (),
            lenient=not required,
            probes=probes or (),
        )

    def warn_at(self, estimates: Array, scores: Mapping[str, Scores]) -> None:
        """Only the estimates are held to the scenario's expected ranges, and not the values that a search tried."""
        self._outcomes(estimates[None], scores, None)

    def expected(
        self, points: Array, scores: Mapping[str, Scores] | None = None, required: bool = True
    ) -> list[tuple[Likelihood, Array]]:
        """For each target, by point and observation. Unless they are `required`, runs that fail give NaN."""
        outcomes = self._outcomes(points, scores or {}, self._probes, required)

        def read(target: Target, case_of_row: Array, name: str) -> Array:
            values = np.full((len(points), len(case_of_row)), np.nan)
            for (cases, _), own in zip(self._groups, outcomes, strict=True):
                if len(rows := np.flatnonzero(np.isin(case_of_row, cases))):
                    runs = np.arange(len(points))[:, None] * len(cases) + cases.searchsorted(case_of_row[rows])
                    values[:, rows] = self._values(own, name, target, rows)[runs, np.arange(len(rows))]
            return values

        return [
            target.expected(functools.partial(read, target, cases), len(points))
            for target, cases in zip(self.targets, self._case_of_row, strict=True)
        ]

    def __call__(self, points: Array, scores: Mapping[str, Scores] | None = None, required: bool = True) -> list[Array]:
        return [values for _, values in self.expected(points, scores, required)]

    def _values(self, outcomes: list[Outcome], metric: str, target: Target, rows: Array) -> Array:
        """By run and row, in base units."""
        experiment, survey, own = self.experiment, target.survey, [one.name for one in self._metrics]
        name = metric if metric in own else metric.rpartition(".")[2]
        views = (metric not in own and experiment.view_of(metric)) or survey.views[rows]
        scale = self._metrics[own.index(name)].scale if name in own else 1.0
        if not (experiment.years and survey.years is not None and name in (*own, SPAWNERS)):
            if name not in (names := [*own, *VIABILITY * bool(experiment.years)]):
                raise InputError("spawners are counted year by year", "name the column of years with --year")
            return scale * gathered(outcomes, "metrics", (len(rows),), (views + 0 * rows, names.index(name)))
        first = next((int(one.arrays["first_year"][0]) for one in outcomes if not one.failure), survey.years.min())
        index = survey.years[rows] - first
        if (outside := (index < 0) | (index >= experiment.years)).any():
            message = (
                f"{first + index[outside][0]} is outside the run's years, {first} to {first + experiment.years - 1}"
            )
            fix = "change --years or the source's date, or drop the row"
            raise InputError(message, fix, survey.table.place(rows[outside][0]))
        if name in own:
            return scale * gathered(outcomes, "by_year", (len(rows),), (views, index, own.index(name)))
        return gathered(outcomes, SPAWNERS, (len(rows),), (views, index))

    def trajectories(
        self, points: Array, scores: Mapping[str, Scores], probes: tuple[MetricLine, ...] = ()
    ) -> dict[str, Array]:
        """The spawners and each metric by point, view and year, if one run of many years serves all the rows."""
        experiment, model = self.experiment, self.experiment.checked.model
        if not experiment.years or any(cases.any() for cases in self._case_of_row):
            return {}
        (outcomes,), shape = self._outcomes(points, scores, probes), (1 + len(model.populations), experiment.years)
        names = [*(metric.name for metric in model.metrics), *(line.name.text for line in probes)]
        by_year = gathered(outcomes, "by_year", (*shape, len(names)))
        return {SPAWNERS: gathered(outcomes, SPAWNERS, shape)} | dict(
            zip(names, np.moveaxis(by_year, 3, 0), strict=True)
        )

    @functools.cached_property
    def years(self) -> range:
        """The brood years that the runs cover."""
        if not (count := self.experiment.years):
            years = self.observed_years
            return range(years[0], years[-1] + 1) if len(years) else range(0)
        block = Block(self.experiment.settings)
        ((outcome,),) = self.experiment.outcomes([block], lambda _, one: failed(one, "the scenario"), quiet=True)
        return range(first := int(outcome.arrays["first_year"][0]), first + count)

    def leave_out(self, kept: Sequence[Array]) -> int:
        """Keep only these observations, as the scenario has no value for the others; and count those."""
        before = sum(target.likelihood.size for target in self.targets)
        self.targets = [target.only(own) for target, own in zip(self.targets, kept, strict=True)]
        for target in (target for target in self.targets if not len(target.rows)):
            message = f"the scenario has no value of '{target.name}' for any row"
            raise InputError(message, "run it, and see why that is blank", target.survey.place)
        return before - sum(target.likelihood.size for target in self.targets)

    def with_spreads_held(self, point: Array, scores: Mapping[str, Scores], held: Sequence[bool]) -> list[Target]:
        """The targets, with some of their sds or trials taken as known, at the values that they have here."""
        if not any(held):
            return self.targets
        found = zip(self.targets, self.expected(point[None], scores), held, strict=True)
        return [target.holding(likelihood) if own else target for target, (likelihood, _), own in found]

    def checked(self, points: Array) -> list[Array]:
        """The predictions, which the errors must be able to describe."""
        found = self.expected(points)
        for target, (likelihood, values) in zip(self.targets, found, strict=True):
            if not (allowed := likelihood.allows(values)).all():
                point, row = np.argwhere(~allowed)[0]
                trial = ", ".join(str(knob.turn(value)) for knob, value in zip(self.knobs, points[point], strict=True))
                message = f"'{target.name}' is {values[point, row]:g} with {trial}, "
                message += f"which {likelihood.family} errors cannot describe"
                raise InputError(message, "narrow the bounds", target.place(row))
        return [values for _, values in found]
