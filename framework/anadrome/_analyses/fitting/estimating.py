"""The maximum of a fit's likelihood, by whichever search suits it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.marginal import Marginal, Mode
from anadrome._analyses.fitting.maximising import Fit, Search
from anadrome._analyses.fitting.posterior import Posterior
from anadrome._analyses.fitting.predicting import Predictor
from anadrome._analyses.fitting.process_error import fit_latent, peak_at
from anadrome._analyses.fitting.targets import Target
from anadrome._analyses.knobs import Bounded
from anadrome._core.dates import Array
from anadrome._core.errors import InputError

_TRIALS_FOR_A_START = 4


class Estimate(NamedTuple):
    """`covariance` is the box's, `drift` is how the scores' mode moves with the point, and `size` counts the params
    that the AIC does. `freedom` is the residuals', and is endless with latent values.
    """

    fit: Fit
    mode: Mode
    covariance: Array
    drift: Array
    size: int
    freedom: float
    # Whether the intervals allow for an sd that was estimated.
    studentised: bool = False

    @property
    def freedom_of_intervals(self) -> float:
        return self.freedom if self.studentised else np.inf

    def targets(self, marginal: Marginal) -> list[Target]:
        """With the sds and trials that the estimates give."""
        predictor, scores = marginal.latents.predictor, marginal.latents.scores(self.mode.scores[None])
        varying = [one.spread_varies for one in predictor.targets]
        return predictor.with_spreads_held(self.fit.estimates[: len(predictor.knobs)], scores, varying)

    def quality(self, marginal: Marginal) -> dict[str, Any]:
        predictor, peak = marginal.latents.predictor, self.fit.peak
        families = ", ".join(dict.fromkeys(one.likelihood.family for one in predictor.targets))
        found = {"errors": families, "observations": observations_in(predictor.targets), "parameters": self.size}
        found |= {"log_likelihood": peak.log_likelihood, "aic": 2 * self.size - 2 * peak.log_likelihood}
        count = len(predictor.knobs)
        sds = (
            self.fit.estimates[count:]
            if len(self.fit.estimates) > count
            else _profiled_sds(predictor.targets, self.fit)
        )
        return found | {"converged": peak.converged} | dict(zip(marginal.names[count:], sds.tolist(), strict=True))


def observations_in(targets: Sequence[Target]) -> int:
    return sum(one.likelihood.size for one in targets)


def refuse_impossible(targets: Sequence[Target], trials: Sequence[Array]) -> None:
    """One observation that no value of the params allows would outweigh all the rest."""
    for target, values in zip(targets, map(np.atleast_2d, trials), strict=True):
        likelihood = target.likelihood
        if (impossible := (likelihood.rules_out(values) | np.isnan(values)).all(axis=0)).any():
            row, place = impossible.argmax(), target.survey.place
            message = f"the scenario gives {np.nanmax(values[:, row]):g} for '{target.name}' in this row, so "
            message += f"{likelihood.family} errors cannot give the {likelihood.observed[row]:g} that was observed"
            where, other = ("`where`", "choose normal errors") if place else ("--where", "use --errors normal")
            fix = f"leave the row out with {where}, blank its observation, or {other}"
            raise InputError(message, fix, target.place(row))


def starting_points(predictor: Predictor, box: Box, spans: Sequence[Bounded], count: int) -> tuple[Array, int]:
    """The scenario's own values, and then the best of some points across the bounds; and the blanks left out."""
    own = [
        one.value if one.value is not None and one.low <= one.value <= one.high else (one.low + one.high) / 2
        for one in spans
    ]
    first = np.clip(box.inward(np.array(own)), 1.01, 1.99)[None]
    scattered = box.scattered(_TRIALS_FOR_A_START * (count - 1))
    trials = predictor(box.outward(first))
    if count > 1:
        trials = [*map(np.vstack, zip(trials, predictor(box.outward(scattered), required=False), strict=True))]
    kept = [np.asarray(~np.isnan(values).all(axis=0)) for values in trials]
    blanks, trials = predictor.leave_out(kept), [values[:, own] for values, own in zip(trials, kept, strict=True)]
    refuse_impossible(predictor.targets, trials)
    fitted = {knob.name.rpartition(".")[2] for knob in predictor.knobs}
    spreads = [one.survey.spread for one in predictor.targets]
    fixed = [bool(one and one.reads and not (one.of_chance or one.params & fitted)) for one in spreads]
    predictor.targets = predictor.with_spreads_held(box.outward(first[0]), {}, fixed)
    with np.errstate(all="ignore"):
        heights = [
            sum(one.likelihood.log_likelihood(part[n]) for one, part in zip(predictor.targets, trials, strict=True))
            for n in range(1, 1 + len(scattered))
        ]
    best = [n for n in np.argsort(np.negative(heights))[: count - 1] if np.isfinite(heights[n])]
    return np.vstack([first, scattered[best]]), blanks


def _profiled_sds(targets: Sequence[Target], fit: Fit) -> Array:
    pairs = zip(targets, fit.peak.predictions, strict=True)
    return np.array([one.likelihood.scale(part)[0] for one, part in pairs if one.likelihood.free_scale])


def _by_least_squares(marginal: Marginal, starts: Array) -> Estimate:
    """The log of an sd has a variance of 1 / 2n."""
    predictor, box, fitted = marginal.latents.predictor, marginal.box, starts.shape[1]
    targets = predictor.targets
    search = Search(predictor.checked, [one.likelihood for one in targets], Box(box.low[:fitted], box.high[:fitted]))
    sds = _profiled_sds(targets, fit := search.maximise(starts))
    point = np.clip(box.inward(np.clip(np.append(fit.estimates, sds), box.low, box.high)), 1, 2)
    counts = [len(one.rows) for one in targets if one.likelihood.free_scale]
    covariance = np.diag(np.append(np.zeros(fitted), sds**2 / 2 / counts))
    covariance[:fitted, :fitted] = fit.covariance
    (mode,), freedom = marginal.modes(point[None], np.zeros((1, 0)), 1.0), observations_in(targets) - fit.rank
    covariance /= np.outer(*[box.stretch(point)] * 2)
    return Estimate(fit, mode, covariance, np.zeros((len(point), 0)), fit.rank + len(sds), freedom, bool(len(sds)))


def _are_sds(marginal: Marginal) -> Array:
    """Which of the fitted values only say how large the errors are."""
    predictor = marginal.latents.predictor
    surveys = [one.survey for one in predictor.targets]
    spreads = [one.survey.spread for one in predictor.targets if one.likelihood.has_scale]
    names = {name for spread in filter(None, spreads) for name in spread.params}
    names -= {name for survey in surveys for centre in survey.centres for name in centre.params}
    own = [knob.name.rpartition(".")[2] in names for knob in predictor.knobs]
    return np.append(own, np.ones(len(marginal.names) - len(own), bool))


def estimate(marginal: Marginal, starts: Array, count: int) -> Estimate:
    """`starts` are points of the params' part of the box, and `count` of them were asked for."""
    targets, plain = marginal.latents.predictor.targets, not marginal.latents.size
    if plain and not any(one.spread_varies for one in targets):
        return _by_least_squares(marginal, starts)
    (fit, mode, drift), sds = fit_latent(marginal, starts[0], count), _are_sds(marginal)
    freedom = observations_in(targets) - fit.rank + sds.sum() if plain else np.inf
    if studentised := plain and bool(sds.any()):
        # As for least squares, the other params' errors allow for the sds having been estimated too.
        stretch = np.where(sds, 1, np.sqrt(observations_in(targets) / max(freedom, 1)))
        fit = fit._replace(covariance=fit.covariance * np.outer(stretch, stretch))
    covariance = fit.covariance / np.outer(*[marginal.box.stretch(mode.point)] * 2)
    return Estimate(fit, mode, covariance, drift, fit.rank, freedom, studentised)


def stand_in(marginal: Marginal, posterior: Posterior) -> Estimate:
    """Where the likelihood has no maximum, the draw that is nearest to the posterior's medians, with no errors."""
    points, count = posterior.points, posterior.points.shape[1]
    row = (((points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-12)) ** 2).sum(axis=1).argmin()
    (mode,) = marginal.modes(points[row, None], posterior.scores[row, None], 0.01)
    covariance, none = np.full((count, count), np.nan), np.zeros(count, bool)
    peak = peak_at(marginal, mode, False)._replace(log_likelihood=np.nan)
    fit = Fit(marginal.box.outward(mode.point), covariance, peak, [], none, none, none, count)
    return Estimate(fit, mode, covariance, np.zeros((count, len(mode.scores))), count, np.inf)
