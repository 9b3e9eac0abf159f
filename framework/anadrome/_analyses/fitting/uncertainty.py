"""Draws from a fit, and what they say of its params, its latent values and its trajectories."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from anadrome._analyses.fitting.importance import GREATEST_PARETO_K, LEAST_EFFECTIVE_SIZE
from anadrome._analyses.fitting.marginal import Marginal, Mode, Seen, newton_step
from anadrome._analyses.fitting.sampling import Draws, Prior, Sampler
from anadrome._analyses.statistics import QUANTILES
from anadrome._core import units
from anadrome._core.dates import LATEST, Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Findings
from anadrome._core.index import Index
from anadrome._core.luck import random_stream
from anadrome._engine.context import by_run
from anadrome._engine.distributions import Continuous
from anadrome._engine.runs import Runs, Scores
from anadrome._runs.blocks import Knob
from anadrome._runs.experiment import Experiment

LEVEL = 0.9
ENDS = [(1 - LEVEL) / 2, (1 + LEVEL) / 2]
_DRAWS, _POSTERIOR_DRAWS, _CHECK_DRAWS = 1_000, 2_000, 500
_GREATEST_LAPLACE_ERROR = 1.0


def _log_density(experiment: Experiment, name: str, fitted: Collection[str]) -> tuple[Array, Array] | None:
    """A drawn param's values and their log densities, from how fast the value rises with its normal score."""
    if (found := experiment.checked.distribution(name)) is None:
        return None
    (drawn, value), populations = found, list(experiment.scenario.outline.populations) or [""]
    population, _, own = name.rpartition(".")
    build, others = drawn.law.build, value.params - {own}
    fixed = not (build.varies or others & {*fitted} or any(map(experiment.checked.distribution, others)))
    if fixed and isinstance(build.constant, Continuous):
        scores = np.linspace(-1, 1, 20_001) * (30 if build.constant.direct else 6)
        index, given = Index(runs=len(scores), populations=len(populations)), Scores(scores[:, None, None])
        with np.errstate(all="ignore"):
            values = by_run(
                value.evaluate, Runs(index=index, given={drawn.stream: given}, smooth=frozenset([own])), LATEST
            )
        values = values[:, populations.index(population) if population else 0]
        order = np.flatnonzero(np.isfinite(values))[:: 1 if values[10_001] > values[10_000] else -1]
        values, scores = values[order], scores[order]
        if len(values) > 1 and ((slopes := np.gradient(values)) >= 0).all() and slopes[np.abs(scores) < 2].all():
            return values, -(scores**2) / 2 - np.log(np.maximum(slopes, 1e-300))
    message = f"the distribution of '{name}' cannot be its prior, which must be continuous and fixed"
    raise InputError(message, "write it with numbers, as in normal(0, 1)", build.place)


def reach(freedom: float = np.inf) -> float:
    """The standard errors from an estimate to an end of its interval."""
    from scipy.special import stdtrit

    return float(stdtrit(max(freedom, 1), ENDS[1]))


def prior_of(experiment: Experiment, knobs: Sequence[Knob]) -> Prior:
    """A param's own distribution if it has one, and otherwise even over its bounds."""
    names = [knob.name for knob in knobs]
    for name in names:
        if (drawn := experiment.checked.randomness.get(name)) and drawn.stream in experiment.checked.model.ties:
            experiment.warn(f"the prior of '{name}' is its own distribution alone, without its correlations")
    curves = {column: curve for column, name in enumerate(names) if (curve := _log_density(experiment, name, names))}

    def log_density(values: Array) -> Array:
        total = np.zeros(len(values))
        for column, curve in curves.items():
            total += np.interp(values[:, column], *curve, left=-np.inf, right=-np.inf)
        return total

    return log_density


def draw(findings: Findings, marginal: Marginal, best: Mode, covariance: Array, prior: Prior | None) -> Draws:
    """From the posterior, given a prior, or else from the normal approximation. `covariance` is the box's."""
    experiment = marginal.latents.predictor.experiment
    sampler = Sampler(marginal, best, random_stream(experiment.seed, "draws"))
    if marginal.latents.size:
        sampled, weights = sampler.at_the_estimates(_CHECK_DRAWS)
        check: dict[str, Any] = {
            "log_likelihood": sampled,
            "effective_size": weights.effective_size,
            "pareto_k": weights.pareto_k,
        }
        check["note"] = f"rough, as Pareto k is over {GREATEST_PARETO_K}" * (weights.pareto_k > GREATEST_PARETO_K)
        findings.summary["laplace_check"] = check
        findings.add(
            "laplace_check", [check], f"The likelihood again, by importance sampling with {_CHECK_DRAWS:,} draws"
        )
        if abs(sampled - best.log_likelihood) > _GREATEST_LAPLACE_ERROR or weights.effective_size < _CHECK_DRAWS / 50:
            experiment.warn(
                f"Laplace's approximation cannot be trusted here: sampling gives a log-likelihood of {sampled:.2f}, "
                f"with an effective size of {weights.effective_size:.0f}; treat the AIC and the intervals as rough"
            )
    if prior is None:
        return sampler.approximate(covariance, _DRAWS)
    draws, weights = sampler.posterior(covariance, prior)
    quality = {"draws": len(draws.exact), "effective_size": weights.effective_size, "pareto_k": weights.pareto_k}
    quality |= {"trusted": weights.trusted}
    draws, knobs = draws.take(weights.resampled(_POSTERIOR_DRAWS, sampler.rng)), marginal.latents.predictor.knobs
    scales = [*(knob.scale for knob in knobs), *[1.0] * (len(best.point) - len(knobs))]
    values = dict(zip(marginal.names, (marginal.box.outward(draws.points) / scales).T, strict=True))
    rows = _posterior_rows(values, knobs) if weights.trusted else []
    findings.summary["posterior"] = quality | {"params": rows}
    findings.add("posterior_summary", rows, "Posterior")
    findings.add("posterior_check", [quality], "Importance sampling of the posterior")
    if weights.trusted:
        findings.add("posterior", {"draw": np.arange(1, _POSTERIOR_DRAWS + 1), **values})
        return draws
    experiment.warn(
        f"the posterior cannot be trusted, and is withheld: its effective size is {weights.effective_size:.0f} and its "
        f"Pareto k is {weights.pareto_k:.2f}, where at least {LEAST_EFFECTIVE_SIZE} and at most {GREATEST_PARETO_K} "
        "are needed. Narrow the bounds, or give priors. Bands and the projection use the normal approximation instead"
    )
    return sampler.approximate(covariance, _DRAWS)


def _posterior_rows(values: dict[str, Array], knobs: Sequence[Knob]) -> list[dict[str, Any]]:
    rows, named = [], {knob.name: knob for knob in knobs}
    for name, column in values.items():
        knob, ends = named.get(name), np.quantile(column, list(QUANTILES.values())).tolist()
        mean, *ends = [knob.shown(x * knob.scale) if knob else x for x in (float(column.mean()), *ends)]
        row = {"param": name, "mean": mean, "sd": column.std(), **dict(zip(QUANTILES, ends, strict=True))}
        rows.append(row | {"unit": knob.unit if knob else ""})
    return rows


def latent_rows(marginal: Marginal, best: Mode, covariance: Array, drift: Array, draws: Draws) -> list[dict[str, Any]]:
    """A standard error counts the scores' own uncertainty and the params', by the delta method."""
    latents, checked = marginal.latents, marginal.latents.predictor.experiment.checked
    moves = 1e-5 * np.diag(np.where(best.point < 1.5, 1.0, -1.0))
    points, scores = (
        best.point + np.vstack([0 * best.point, moves]),
        best.scores + np.vstack([0 * best.scores, moves @ drift]),
    )
    values, slopes = latents.values(marginal.params(points), scores)
    root = newton_step(best.slopes[None], Seen(*(np.asarray(part)[None] for part in best.seen)), best.scores[None])[2][
        0
    ]
    on_params = (values[1:] - values[0]) / np.diag(moves)[:, None]
    variance = (np.linalg.solve(root, slopes[0].T) ** 2).sum(0) + (
        on_params * (np.nan_to_num(covariance) @ on_params)
    ).sum(0)
    parts = np.array_split(np.arange(len(draws.points)), 1 + len(draws.points) * latents.size**2 // 5_000_000)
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
    points, scores = np.vstack([best.point, draws.points[:_DRAWS]]), np.vstack([best.scores, draws.scores[:_DRAWS]])
    found = predictor.trajectories(marginal.params(points), marginal.latents.scores(scores))
    populations, observed = (
        predictor.experiment.checked.model.populations,
        [one.metric for one in predictor.seen.targets],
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
