"""`sensitivity` over ranges: the share of each metric's variance that each param accounts for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from anadrome._analyses import statistics
from anadrome._analyses.knobs import Bounded, bounded, current
from anadrome._core import limits
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Chart, Findings
from anadrome._core.luck import random_stream
from anadrome._engine.runs import Scores
from anadrome._runs.attempts import Failure, Outcome, failed
from anadrome._runs.blocks import Block
from anadrome._runs.experiment import Experiment

_RESAMPLES = 500
_WEIGHTS_AT_ONCE = 2_000_000
_ROUND_OFF = 1e-9
# A random stream, and the one population that it is drawn for, if not all.
Luck: TypeAlias = tuple[str, str]


def sobol_indices(a: Array, b: Array, mixed: Array, weights: Array) -> Array:
    """First-order and total indices, by the estimators of Saltelli et al. (2010) and Jansen (1999).

    Row i of `mixed` has factor i from sample B and the rest from A. Each row of `weights`, which adds up to 1,
    gives one estimate.
    """
    centre = np.concatenate([a, b]).mean()
    a, b, change = a - centre, b - centre, mixed - a
    mean, square = (weights @ np.stack([a + b, a**2 + b**2], axis=1) / 2).T[:, :, None]
    first_order, total = weights @ (b * change).T - mean * (weights @ change.T), weights @ (change**2).T / 2
    with np.errstate(all="ignore"):
        return np.asarray(np.stack([first_order, total], axis=1) / (square - mean**2)[:, None])


def _resampled(seed: int, samples: int) -> Iterator[Array]:
    """Weights: first of the samples as they are, and then of their bootstrap resamples."""
    rng, at_once = random_stream(seed, "bootstrap"), max(1, _WEIGHTS_AT_ONCE // samples)
    yield np.full((1, samples), 1 / samples)
    for done in range(0, _RESAMPLES, at_once):
        count = min(at_once, _RESAMPLES - done)
        drawn = rng.integers(0, samples, (count, samples)) + samples * np.arange(count)[:, None]
        yield np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape) / samples


def _drawn_factors(experiment: Experiment, ranges: Mapping[str, str], names: Sequence[str]) -> dict[Luck, list[str]]:
    """By luck, the params that it moves. Columns that are resampled from one table belong together."""
    randomness = experiment.checked.randomness
    everywhere = {one.stream for one in randomness.values() if one.by_population and not one.population}
    luck = {
        name: (one.stream, one.population * one.by_population)
        for name, one in randomness.items()
        if not (
            one.yearly
            or one.stream in everywhere
            or {name.rstrip("'"), name.rstrip("'").rpartition(".")[2]} & ranges.keys()
        )
    }
    chosen = [name for name in names if name not in ranges] or ([] if ranges or names else list(luck))
    for name in chosen:
        if name not in luck:
            current(experiment, name)
            raise InputError(f"'{name}' has no one distribution to vary over", f'give --range "{name}=low .. high"')
        if luck[name][0] in experiment.checked.model.ties:
            fix = f'give --range "{name}=low .. high", or remove its correlate line'
            raise InputError(f"'{name}' is correlated, and Sobol indices need params that vary independently", fix)
    return {luck[name]: [other for other in luck if luck[other] == luck[name]] for name in chosen}


def sobol(
    experiment: Experiment, ranges: Mapping[str, str], names: Sequence[str], metrics: Sequence[str], samples: int
) -> Findings:
    chosen, streams = list(experiment.metric_units(metrics)), _drawn_factors(experiment, ranges, names)
    spans = [bounded(experiment, name, span) for name, span in ranges.items()]
    factors = [*ranges, *map(" & ".join, streams.values())]
    if not factors:
        raise InputError("Sobol indices need params that vary", 'give --range "NAME=low .. high", or use ~ in the file')
    if experiment.replicates > 1 or samples < 8 or samples & (samples - 1):
        raise InputError("Sobol indices take a power of 2 of samples, and no replicates", "try --samples 512")
    limits.enforce(samples * (len(factors) + 2), limits.SOBOL_RUNS, "runs", "ask for fewer samples")
    drawn = [name for linked in streams.values() for name in linked]
    experiment.begin(samples * (len(factors) + 2), "sobol", dict(ranges), drawn, samples)
    table = _design(experiment, spans, list(streams), samples)

    def refusal(_: int, outcome: Outcome) -> Failure:
        return failed(
            outcome, f"the run with {', '.join(map(str, table.turns(outcome.first))) or f'sample {outcome.first + 1}'}"
        )

    outcomes = experiment.outcomes(
        [table], refusal, smooth=(*ranges, *(name.rstrip("'").rpartition(".")[2] for name in drawn))
    )[0]
    findings = experiment.findings("sensitivity", method="sobol", ranges=dict(ranges), drawn=drawn, samples=samples)
    runs = experiment.metrics_of(outcomes, chosen).reshape(samples, -1, len(chosen)).T.copy()
    for name, values in zip(chosen, runs, strict=True):
        if np.isnan(values).any():
            experiment.warn(f"'{name}' has no indices, as it has no value in some runs")
        elif np.ptp(values) <= _ROUND_OFF * np.abs(values).max():
            experiment.warn(f"'{name}' has no indices, as it does not vary beyond round-off")
            values[:] = np.nan
    found = [
        [sobol_indices(x[0], x[1], x[2:], weights) for x in runs] for weights in _resampled(experiment.seed, samples)
    ]
    estimates: Array = np.concatenate(found, axis=1)
    low, high = np.quantile(estimates[:, 1:], [(1 - statistics.LEVEL) / 2, (1 + statistics.LEVEL) / 2], axis=1)
    rows = [
        {
            "metric": name,
            "param": factor,
            "order": order,
            "index": estimates[m, 0, j, i],
            "low": low[m, j, i],
            "high": high[m, j, i],
        }
        for m, name in enumerate(chosen)
        for i, factor in enumerate(factors)
        for j, order in enumerate(("first", "total"))
    ]
    findings.summary["sobol"] = rows
    findings.add("sobol", rows, "Sobol indices, with 95 % bootstrap intervals")
    for name, values in zip(chosen, runs, strict=True):
        if not np.isnan(values).any():
            findings.charts[f"sobol_{name}"] = Chart(
                kind="bars",
                table="sobol",
                x="param",
                y="index",
                by="order",
                low="low",
                high="high",
                where={"metric": name},
                title=f"Sobol indices of {name}",
                ranked=True,
                y_label="share of variance, with 95 % interval",
            )
    return findings


def _design(experiment: Experiment, spans: Sequence[Bounded], streams: Sequence[Luck], samples: int) -> Block:
    """For each sample: A, B, and A with each factor in turn from B."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    count = len(spans) + len(streams)
    design = qmc.Sobol(2 * count, rng=random_stream(experiment.seed, "sobol")).random(samples)
    from_b = np.vstack([np.zeros(count), np.ones(count), np.eye(count)]) > 0
    points = np.where(from_b, design[:, None, count:], design[:, None, :count]).reshape(-1, count)
    low, high = np.array([(span.low, span.high) for span in spans]).reshape(-1, 2).T
    # Chance is one more factor: sample B has its own, and the mixed samples share A's.
    replicates = (np.arange(samples)[:, None] + samples * (np.arange(count + 2) == 1)).ravel()
    populations, innovations = np.array([*experiment.scenario.outline.populations] or [""]), dict[str, Array]()
    for n, (stream, population) in enumerate(streams, len(spans)):
        own = ndtri(points[:, n, None, None]) * (populations == population if population else 1)
        innovations[stream] = innovations.get(stream, 0) + own
    scores = {stream: Scores(own) for stream, own in innovations.items()}
    values = low + points[:, : len(spans)] * (high - low)
    return Block(experiment.settings, tuple(span.knob for span in spans), values, replicates, scores=scores)
