"""Drawn params as random effects: one unknown normal score for each year and population that the data bear on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.predicting import Predictor
from anadrome._core import limits
from anadrome._core.dates import PATTERN_YEAR, Array, new_year
from anadrome._core.errors import InputError, unknown
from anadrome._engine.model import in_every_lane
from anadrome._engine.runs import Given
from anadrome._runs.attempts import prepared
from anadrome._runs.blocks import Block, Scores
from anadrome._runs.experiment import Experiment

_FEWEST_YEARS, _FEWEST_POPULATIONS, _MOST_VALUES = 5, 3, 2_000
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


def check_names(experiment: Experiment, names: Sequence[str], fitted: Sequence[str]) -> None:
    checked = experiment.checked
    for name in names:
        if name not in checked.params:
            raise unknown("param", name, checked.params)
        if name in fitted:
            raise InputError(f"'{name}' is both latent and fitted", "fit the params of its distribution instead")
        drawn = checked.draw_of(name)
        if drawn is None or not (drawn.yearly or drawn.by_population):
            fix = f"define it like: param {name} ~ normal(0, spread) per year; or give it to --fit"
            raise InputError(f"'{name}' is not random by year or population, so it cannot be latent", fix)
        if drawn.law.discrete or drawn.law.column is not None:
            message = f"the scenario is not smooth in '{name}', whose distribution has steps"
            raise InputError(message, "give it a continuous one, such as normal or beta")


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

    def values(self, params: Array, points: Array) -> tuple[Array, Array]:
        """The effects' own values in base units, and their slopes on the scores, by point."""
        experiment, count = self.predictor.experiment, len(points)
        block = Block(experiment.settings, self.predictor.knobs, params)
        checked = experiment.scenario.check((*block.settings, *block.turns(None)))
        world = prepared(checked, experiment.plan, block).world
        values, slopes = np.empty(points.shape), np.zeros((*points.shape, self.size))
        for effect, span in self.spans():
            drawn, value = checked.draw_of(effect.name), checked.values[effect.name]
            assert drawn is not None
            law, first, score = drawn.law, span.start, np.zeros(world.lanes)
            # The slopes of this year's scores on all the independent ones.
            chain = np.zeros((count, effect.populations, self.size))
            for step, year in enumerate(effect.years):
                context = in_every_lane(world, float(new_year(year or PATTERN_YEAR)))
                memory = (law.autocorrelation.evaluate(context) if law.autocorrelation and step else 0.0) + 0 * score
                own = np.arange(effect.populations) + first + step * effect.populations
                fresh = np.broadcast_to(points[:, own], (count, world.populations)).ravel()
                score = memory * score + np.sqrt(1 - memory**2) * fresh
                worlds = (
                    attrs.evolve(world, given={effect.stream: Given(one[None])}) for one in (score, score + _NUDGE)
                )
                found = (value.evaluate(in_every_lane(one, context.date)) + 0 * score for one in worlds)
                at, nudged, kept = (by_lane.reshape(count, -1)[:, : effect.populations] for by_lane in (*found, memory))
                chain *= kept[..., None]
                chain[:, np.arange(effect.populations), own] = np.sqrt(1 - kept**2)
                values[:, own], slopes[:, own] = at, chain * ((nudged - at) / _NUDGE)[..., None]
        return values, slopes


def find_latents(predictor: Predictor, names: Sequence[str], params: Array) -> Latents:
    """Over the years in which each one changes some prediction, at these values of the params."""
    experiment, effects = predictor.experiment, []
    for name in names:
        drawn, broods = experiment.checked.draw_of(name), predictor.years
        assert drawn is not None
        if drawn.yearly and (predictor.seen.years is None or not broods):
            raise InputError(f"'{name}' has a value for each year, but the table has no years", "name them with --year")
        years = range(broods.start - 1, broods.stop + experiment.rules.oldest_age + 1) if drawn.yearly else [None]
        count = max(len(experiment.checked.model.populations), 1) if drawn.by_population else 1
        trial = Latents(predictor, (Effect(name, drawn.stream, years, count, drawn.by_population),))
        # Scores that move one year's value alone, in all populations at once but unequally, so that nothing cancels.
        alone = np.linalg.pinv(trial.values(params[None], np.zeros((1, trial.size)))[1][0]).T
        alone /= np.maximum(np.abs(alone).max(axis=1, keepdims=True), 1e-300)
        moves = np.kron(np.eye(len(years)), 1 + np.arange(count) / 1e3) @ alone
        points = np.vstack([np.zeros(trial.size), moves, -moves])
        found = np.hstack(predictor(np.tile(params, (len(points), 1)), trial.scores(points), required=False))
        moved = ~np.isclose(found[1:], found[0], rtol=1e-9, atol=0).all(axis=1)
        if not len(acting := np.flatnonzero(moved.reshape(2, -1).any(axis=0))):
            raise InputError(
                f"'{name}' affects nothing that was observed", "leave it out of --latent, or use it in a stage"
            )
        effects.append(Effect(name, drawn.stream, years[acting[0] : acting[-1] + 1], count, drawn.by_population))
        _check_replication(predictor, effects[-1])
    found_all = Latents(predictor, tuple(effects))
    limits.enforce(found_all.size, _MOST_VALUES, "latent values", "fit fewer years or populations at once")
    return found_all


def _check_replication(predictor: Predictor, effect: Effect) -> None:
    seen = predictor.seen
    rows = np.concatenate([target.rows for target in seen.targets])
    if effect.years[0] is None:
        count, least, what = effect.populations, _FEWEST_POPULATIONS, "populations"
    else:
        count, least, what = len(np.unique(np.asarray(seen.years)[rows])), _FEWEST_YEARS, "years"
    if count < least:
        message = f"too few {what}: {count} cannot show how '{effect.name}' varies, which takes at least {least}"
        raise InputError(message, f"observe more {what}, or leave it out of --latent")
