"""Drawn params as random effects: one unknown normal score for each year and population that the data bear on."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.predicting import Predictor
from anadrome._core import limits
from anadrome._core.dates import PATTERN_YEAR, Array, new_year
from anadrome._core.errors import InputError, unknown
from anadrome._core.index import Index
from anadrome._engine.context import Evaluate, by_run
from anadrome._engine.runs import Runs, Scores, following
from anadrome._runs.experiment import Experiment

_FEWEST_YEARS, _FEWEST_POPULATIONS = 5, 3
_NUDGE = 1e-4


class Effect(NamedTuple):
    """`years` is [None] for one that lasts, and `populations` is 1 for one that all share."""

    name: str
    stream: str
    years: Sequence[int | None]
    populations: int
    by_population: bool

    @property
    def size(self) -> int:
        return len(self.years) * self.populations

    def in_year(self, evaluate: Evaluate, runs: Runs, year: int | None) -> Array:
        return by_run(evaluate, runs, float(new_year(year or PATTERN_YEAR)))[:, : self.populations]


def check_name(experiment: Experiment, name: str, fitted: Collection[str]) -> None:
    checked = experiment.checked
    if name not in checked.params:
        raise unknown("param", name, checked.params)
    if name in fitted:
        raise InputError(f"'{name}' is both latent and fitted", "fit the params of its distribution instead")
    drawn = checked.draw_of(name)
    if drawn is None or not (drawn.yearly or drawn.by_population):
        fix = f"give it a range, as in `fit {name} within low .. high` or --fit"
        fix += f"; or define it like: param {name} ~ normal(0, spread) per year"
        raise InputError(f"'{name}' is not random by year or population, so it cannot be latent", fix)
    if drawn.law.discrete or drawn.law.column is not None:
        message = f"the scenario is not smooth in '{name}', whose distribution has steps"
        raise InputError(message, "give it a continuous one, such as normal or beta")


def _enforce_limit(count: int, posterior: bool) -> None:
    limits.enforce(count, limits.LATENT_VALUES, "latent values", "fit fewer years or populations at once")
    if posterior:
        fix = "fit fewer years or populations at once, or leave out --posterior"
        limits.enforce(count, limits.LATENT_VALUES_OF_A_POSTERIOR, "latent values for a posterior", fix)


def refuse_too_many(predictor: Predictor, names: Sequence[str], posterior: bool) -> None:
    """Before any run, by the years that were observed."""
    checked, years = predictor.experiment.checked, max(len(predictor.observed_years), 1)
    populations, draws = max(len(checked.model.populations), 1), filter(None, map(checked.draw_of, names))
    _enforce_limit(sum(years**one.yearly * populations**one.by_population for one in draws), posterior)


@attrs.frozen
class Latents:
    """A point is a row of scores, by effect, year and population. Each is standard normal, and they are independent:
    the scenario's autocorrelation is added to them as it runs.
    """

    predictor: Predictor
    effects: tuple[Effect, ...] = ()

    @property
    def size(self) -> int:
        return sum(effect.size for effect in self.effects)

    def spans(self) -> Iterator[tuple[Effect, slice]]:
        start = 0
        for effect in self.effects:
            yield effect, slice(start, start := start + effect.size)

    def scores(self, points: Array) -> dict[str, Scores]:
        return {
            effect.stream: Scores(points[:, span].reshape(len(points), -1, effect.populations), effect.years[0])
            for effect, span in self.spans()
        }

    def by_effect(self, params: Array, points: Array) -> Iterator[tuple[Array, Array]]:
        """Each effect's values, by point, year and population; and their slopes, also by the year of the score.

        The points have been tied already.
        """
        (checked, runs), scores = self.predictor.before_running(params, {}, correlated=False), self.scores(points)
        for effect in self.effects:
            drawn, value = checked.draw_of(effect.name), checked.values[effect.name].evaluate
            assert drawn is not None
            memory, own = drawn.law.autocorrelation, scores[effect.stream]
            values, slopes = np.empty(own.innovations.shape), np.empty((*own.innovations.shape, len(effect.years)))
            # This year's scores, and their slopes on all the independent ones.
            score, chain = np.zeros(values[:, 0].shape), np.zeros(slopes[:, 0].shape)
            for step, year in enumerate(effect.years):
                kept = effect.in_year(memory.evaluate, runs, year) if memory and step else 0 * score
                score = following(score, own.innovations[:, step], kept)
                chain = following(chain, np.arange(len(effect.years)) == step, kept[..., None])
                given = ({effect.stream: Scores(one[:, None])} for one in (score, score + _NUDGE))
                at, nudged = (effect.in_year(value, attrs.evolve(runs, given=one), year) for one in given)
                values[:, step], slopes[:, step] = at, chain * ((nudged - at) / _NUDGE)[..., None]
            yield values, slopes

    def _tying(self) -> Array | None:
        """The matrix by which the scenario's `correlate` lines turn a point's independent scores into tied ones."""
        model = self.predictor.experiment.checked.model
        if not any(effect.stream in model.ties for effect in self.effects):
            return None
        index = Index(runs=self.size, populations=max(len(model.populations), 1))
        runs = Runs(index=index, given=self.scores(np.eye(self.size)), ties=model.ties)
        tied = (
            index.by_run(runs.scores(one.stream, year, one.by_population, 0.0) + np.zeros(index.stocks))[
                :, : one.populations
            ]
            for one in self.effects
            for year in one.years
        )
        return np.hstack(list(tied)).T

    def values(self, params: Array, points: Array) -> tuple[Array, Array]:
        """The effects' own values in base units, and their slopes on the scores, by point."""
        values, slopes = np.empty(points.shape), np.zeros((*points.shape, self.size))
        tying = self._tying()
        found = self.by_effect(params, points if tying is None else points @ tying.T)
        for (effect, span), (own, on_years) in zip(self.spans(), found, strict=True):
            values[:, span] = own.reshape(len(points), -1)
            on_all = on_years[..., None] * np.eye(effect.populations)[:, None]
            slopes[:, span, span] = on_all.reshape(len(points), effect.size, -1)
        return values, slopes if tying is None else slopes @ tying


def find_latents(predictor: Predictor, names: Sequence[str], params: Array, posterior: bool) -> Latents:
    """Over the years in which each one changes some prediction, at these values of the params."""
    experiment, effects = predictor.experiment, []
    for name in names:
        drawn, broods = experiment.checked.draw_of(name), predictor.years
        assert drawn is not None
        if drawn.yearly and not len(predictor.observed_years):
            raise InputError(
                f"'{name}' has a value for each year, but the table has no years",
                "add a column `year`, or name it with --year",
            )
        years = range(broods.start - 1, broods.stop + experiment.rules.oldest_age + 1) if drawn.yearly else [None]
        count = max(len(experiment.checked.model.populations), 1) if drawn.by_population else 1
        trial = Latents(predictor, (Effect(name, drawn.stream, years, count, drawn.by_population),))
        # Scores that move one year's value alone, in all populations at once but unequally, so that nothing cancels.
        ((_, slopes),) = trial.by_effect(params[None], np.zeros((1, trial.size)))
        alone = np.linalg.pinv(slopes[0].swapaxes(0, 1))
        alone /= np.maximum(np.abs(alone).max(axis=1, keepdims=True), 1e-300)
        moves = (alone.T * (1 + np.arange(count) / 1e3)).reshape(len(years), -1)
        points = np.vstack([np.zeros(trial.size), moves, -moves])
        found = np.hstack(predictor(np.tile(params, (len(points), 1)), trial.scores(points), required=False))
        moved = ~np.isclose(found[1:], found[0], rtol=1e-9, atol=0).all(axis=1)
        if not len(acting := np.flatnonzero(moved.reshape(2, -1).any(axis=0))):
            raise InputError(
                f"'{name}' affects nothing that was observed", "do not make it latent, or use it in a stage"
            )
        effects.append(Effect(name, drawn.stream, years[acting[0] : acting[-1] + 1], count, drawn.by_population))
        _check_replication(predictor, effects[-1])
    found_all = Latents(predictor, tuple(_with_its_partners(one, effects, experiment) for one in effects))
    _enforce_limit(found_all.size, posterior)
    return found_all


def _with_its_partners(effect: Effect, effects: Sequence[Effect], experiment: Experiment) -> Effect:
    """Params that are correlated are latent together, and over the same years."""
    if (tie := experiment.checked.model.ties.get(effect.stream)) is None:
        return effect
    streams = {stream for stream, _ in tie.streams}
    if left := [
        name for name in experiment.checked.tied_to(effect.stream) if name not in (one.name for one in effects)
    ]:
        raise InputError(
            f"'{effect.name}' is correlated with '{left[0]}', which is not latent",
            f"add `fit {left[0]}`, or --latent {left[0]}",
        )
    years = [year for one in effects if one.stream in streams for year in one.years if year]
    return effect._replace(years=range(min(years), max(years) + 1)) if years else effect


def _check_replication(predictor: Predictor, effect: Effect) -> None:
    if effect.years[0] is None:
        count, least, what = effect.populations, _FEWEST_POPULATIONS, "populations"
    else:
        count, least, what = len(predictor.observed_years), _FEWEST_YEARS, "years"
    if count < least:
        message = f"too few {what}: {count} cannot show how '{effect.name}' varies, which takes at least {least}"
        raise InputError(message, f"observe more {what}, or do not make it latent")
