"""Draws from a fit, and what they say of its latent values and its trajectories."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from anadrome._analyses.fitting.frames import Anchors, log_weight
from anadrome._analyses.fitting.marginal import NUMBERS_AT_ONCE, Marginal, Mode, precision_of
from anadrome._core import units
from anadrome._core.dates import Array
from anadrome._core.findings import Findings
from anadrome._core.luck import random_stream

LEVEL = 0.9
ENDS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
DRAWS, _CHECK_DRAWS = 1_000, 500
# Noise comes in opposite pairs, in which the errors of a lopsided density cancel.
_PAIRS, _PAIRS_OF_THE_CHECK = 2, 4
_MOST_ANCHORS, _RUNS_FOR_ANCHORS = 48, 6_000
_GREATEST_LAPLACE_ERROR, _GREATEST_PARETO_K = 1.0, 0.7


class Draws(NamedTuple):
    """Joint ones of the params, as points of the box, and the latent scores. `source` says of what, in words."""

    points: Array
    scores: Array
    source: str


def reach(freedom: float = np.inf) -> float:
    """The standard errors from an estimate to an end of its interval."""
    from scipy.special import stdtrit

    return float(stdtrit(max(freedom, 1), ENDS[1]))


def _paired(count: int, pairs: int, size: int, rng: np.random.Generator) -> Array:
    noise = rng.standard_normal((pairs, count, size))
    return np.concatenate([noise, -noise]).reshape(-1, size)


def add_laplace_check(findings: Findings, marginal: Marginal, best: Mode) -> None:
    """The likelihood at the estimates again, by importance sampling."""
    from arviz_stats.base.array import array_stats

    experiment, anchors = marginal.experiment, Anchors.of(marginal, [best])
    noise = _paired(_CHECK_DRAWS, _PAIRS_OF_THE_CHECK, len(best.scores), random_stream(experiment.seed, "check"))
    frames = anchors.frames(best.point[None])
    joint = anchors.placed(np.tile(best.point, (len(noise), 1)), frames, noise)[1].joint
    logs = np.logaddexp.reduce(log_weight(joint, frames, noise).reshape(-1, _CHECK_DRAWS), axis=0)
    weights, sampled = np.exp(logs - logs.max()), np.logaddexp.reduce(logs) - np.log(len(noise))
    size = weights.sum() ** 2 / (weights**2).sum()
    # Weights that are all but equal have no tail.
    shape = float(array_stats.psislw(-np.maximum(logs, logs.max() - 700))[1]) if np.ptp(weights) > 0.05 else 0.0
    check: dict[str, Any] = {"log_likelihood": sampled, "effective_size": size, "pareto_k": shape}
    check["note"] = f"rough, as Pareto k is over {_GREATEST_PARETO_K}" * (shape > _GREATEST_PARETO_K)
    findings.summary["laplace_check"] = check
    findings.add("laplace_check", [check], f"The likelihood again, by importance sampling with {_CHECK_DRAWS:,} draws")
    if not abs(sampled - best.log_likelihood) <= _GREATEST_LAPLACE_ERROR or size < _CHECK_DRAWS / 50:
        experiment.warn(
            f"Laplace's approximation cannot be trusted here: sampling gives a log-likelihood of {sampled:.2f}, "
            f"with an effective size of {size:.0f}; treat the AIC and the intervals of the estimates as rough"
        )


def approximate(marginal: Marginal, best: Mode, covariance: Array, drift: Array, tried: bool) -> Draws:
    """Params from a normal distribution about the estimates, within the bounds; and for each, the likeliest by
    chance of a few sets of scores. `covariance` is the box's. Those that cannot be run are dropped,
    if they have scores or are to be `tried`.
    """
    rng, size = random_stream(marginal.experiment.seed, "draws"), len(best.scores)
    points = rng.multivariate_normal(best.point, np.nan_to_num(covariance), 20 * DRAWS, method="eigh")
    points = np.clip(points[np.argsort(~((points >= 1) & (points <= 2)).all(axis=1), kind="stable")[:DRAWS]], 1, 2)
    found, source = [], "the normal approximation"
    if not size:
        points = points[np.isfinite(marginal.look(points, np.zeros((DRAWS, 0))).joint)] if tried else points
        return Draws(points, np.zeros((len(points), 0)), source)
    some = points[: np.clip(_RUNS_FOR_ANCHORS // size, 4, _MOST_ANCHORS)]
    anchors = Anchors.of(marginal, [best, *marginal.modes(some, best.scores + (some - best.point) @ drift, 0.05, 3)])
    for own in np.array_split(points, np.clip(DRAWS * size * max(size, len(best.slopes)) // NUMBERS_AT_ONCE, 1, DRAWS)):
        rows, noise = np.tile(np.arange(len(own)), 2 * _PAIRS), _paired(len(own), _PAIRS, size, rng)
        frames = anchors.frames(own).take(rows)
        scores, seen = anchors.placed(own[rows], frames, noise)
        logs = log_weight(seen.joint, frames, noise).reshape(-1, len(own))
        chosen = len(own) * (logs + rng.gumbel(size=logs.shape)).argmax(axis=0) + np.arange(len(own))
        found.append(np.hstack([own, scores[chosen]])[np.isfinite(logs).any(axis=0)])
    points, scores = np.hsplit(np.vstack(found), [len(best.point)])
    return Draws(points, scores, source)


def latent_rows(marginal: Marginal, best: Mode, covariance: Array, drift: Array, draws: Draws) -> list[dict[str, Any]]:
    """A standard error counts the scores' own uncertainty and the params', by the delta method."""
    latents, checked = marginal.latents, marginal.experiment.checked
    moves = 1e-5 * np.diag(np.where(best.point < 1.5, 1.0, -1.0))
    points, scores = (
        best.point + np.vstack([0 * best.point, moves]),
        best.scores + np.vstack([0 * best.scores, moves @ drift]),
    )
    values, slopes = latents.values(marginal.params(points), scores)
    root = np.linalg.cholesky(precision_of(best.slopes, best.seen.sd))
    on_params = (values[1:] - values[0]) / np.diag(moves)[:, None]
    variance = (np.linalg.solve(root, slopes[0].T) ** 2).sum(0) + (
        on_params * (np.nan_to_num(covariance) @ on_params)
    ).sum(0)
    parts = np.array_split(np.arange(len(draws.points)), 1 + len(draws.points) * latents.size**2 // NUMBERS_AT_ONCE)
    drawn = np.vstack([latents.values(marginal.params(draws.points[rows]), draws.scores[rows])[0] for rows in parts])
    numbers, rows = np.array([values[0], np.sqrt(variance), *np.quantile(drawn, ENDS, axis=0)]).T, []
    for effect, span in latents.spans():
        unit = checked.params[effect.name].unit
        for n, own in enumerate(numbers[span] / units.parse(unit).scale):
            row: dict[str, Any] = {"param": effect.name, "year": effect.years[n // effect.populations]}
            if checked.model.populations:
                row["population"] = (
                    checked.model.populations[n % effect.populations] if effect.populations > 1 else "all"
                )
            rows.append(row | dict(zip(("estimate", "se", "low", "high"), own.tolist(), strict=True)) | {"unit": unit})
    return rows


def trajectory_rows(marginal: Marginal, best: Mode, draws: Draws) -> list[dict[str, Any]]:
    """The spawners and the observed metrics in every year of the run, observed or not."""
    predictor, rows = marginal.latents.predictor, []
    points, scores = np.vstack([best.point, draws.points[:DRAWS]]), np.vstack([best.scores, draws.scores[:DRAWS]])
    found = predictor.trajectories(marginal.params(points), marginal.latents.scores(scores))
    populations, observed = (
        predictor.experiment.checked.model.populations,
        [one.survey.metric for one in predictor.targets],
    )
    for name in dict.fromkeys(name.rpartition(".")[2] for name in (*observed, "spawners")):
        for view, year in np.argwhere(~np.isnan(found[name][0])).tolist() if name in found else ():
            estimate, *drawn = found[name][:, view, year]
            row = {"metric": name, **({"population": ("all", *populations)[view]} if populations else {})}
            numbers = (estimate, np.nanstd(drawn), *np.nanquantile(drawn, ENDS))
            rows.append(
                row | {"year": predictor.years[year]} | dict(zip(("fitted", "se", "low", "high"), numbers, strict=True))
            )
    return rows
