"""The posterior: chains that run until they have converged, and what they say of each param."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.chains import STEPS_IN_A_ROUND, Chains, Round, Start
from anadrome._analyses.fitting.convergence import Diagnosis, diagnose
from anadrome._analyses.fitting.derived import Derived
from anadrome._analyses.fitting.marginal import Marginal
from anadrome._analyses.fitting.priors import Prior
from anadrome._analyses.statistics import QUANTILES
from anadrome._core.dates import Array
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._core.luck import random_stream
from anadrome._language.values import NUMBER
from anadrome._runs.blocks import Knob

USUAL_STEPS = 400
_ROUNDS_TO_JUDGE, _FEWEST_ROUNDS, _MOST_RISES_IN_HEAT = 4, 7, 200
_STEPS_SAVED, _JOINT_DRAWS, _BINS = 16, 2_000, 40
# A bound sets a result if moving it would add this share of the posterior: all that lies beyond an interval's end.
_SHARE_BEYOND_A_BOUND = 0.05
# The data say little of a param whose interval is this share of its prior's.
_LITTLE_LEARNED = 0.8


class Posterior(NamedTuple):
    """`draws` are by value, chain and step: the params in base units, and then the metrics of params.

    `points` and `scores` are some joint draws. It is trusted if it has no `faults`.
    """

    draws: Array
    diagnosis: Diagnosis
    faults: list[str]
    steps: int
    points: Array
    scores: Array


def _judged(chains: Chains, derived: Derived, rounds: list[Round]) -> Posterior:
    """The first quarter of the steps at full heat only lets the chains settle."""
    marginal, hot = chains.marginal, [one for one in rounds[1:] if one.heat == 1]
    kept = hot[math.ceil(len(hot) / 4) :] or rounds[-1:]
    params = marginal.box.outward(Box.at_logits(np.concatenate([one.logits for one in kept])))
    draws = np.concatenate([params, np.concatenate([one.derived for one in kept])], axis=2).T
    # The joint density stands for the many latent values.
    diagnosis = diagnose(np.concatenate([draws, np.concatenate([one.joints for one in kept]).T[None]]))
    names = [f"'{name}'" for name in (*marginal.names, *(one.name for one in derived.quantities))]
    faults = diagnosis.faults([*names, "the log density"]) + ["that is too few to judge by"] * (
        len(hot) < _ROUNDS_TO_JUDGE
    )
    rows = random_stream(marginal.experiment.seed, "joint draws").permutation(len(kept) * chains.count)[:_JOINT_DRAWS]
    points = Box.at_logits(np.concatenate([one.logits[-1] for one in kept])[rows])
    scores = np.concatenate([one.scores for one in kept])[rows]
    return Posterior(draws, diagnosis, faults, len(hot) * STEPS_IN_A_ROUND, points, scores)


def sample(marginal: Marginal, prior: Prior, start: Start | None, derived: Derived, most_steps: int) -> Posterior:
    chains, experiment = Chains(marginal, prior, start, derived), marginal.experiment
    rounds, most = [chains.after([])], math.ceil(most_steps / STEPS_IN_A_ROUND)
    while rounds[-1].heat < 1 and len(rounds) < _MOST_RISES_IN_HEAT:
        rounds.append(chains.after(rounds))
    done, wanted = 1, min(_FEWEST_ROUNDS, most)
    while True:
        experiment.foresee(chains.runs_in((wanted - done) * STEPS_IN_A_ROUND))
        for _ in range(done, wanted):
            rounds.append(chains.after(rounds))
        done, found = wanted, _judged(chains, derived, rounds)
        # Stopping early takes twice the least size, except in the log density, which is no result.
        lacking = 2 * found.diagnosis.least / max(found.diagnosis.effective_size[:-1].min(), 1)
        if done >= most or (lacking <= 1 and not found.faults):
            experiment.foresee(None)
            return found
        # The effective size grows faster than the steps at first.
        wanted = min(math.ceil(done * np.clip(lacking, 1.1, 1.6)), most)


def _knobs(marginal: Marginal, derived: Derived) -> list[Knob]:
    """One for each value that is drawn, to show it by."""
    knobs = marginal.latents.predictor.knobs
    sds = [Knob(name, NUMBER) for name in marginal.names[len(knobs) :]]
    return [*knobs, *sds, *(Knob(one.name, NUMBER, one.metric.unit) for one in derived.quantities)]


def _row(knob: Knob, values: Array, r_hat: float, size: float) -> dict[str, Any]:
    known = values[~np.isnan(values)] if not np.isnan(values).all() else values
    mean, *ends = (knob.shown(float(x)) for x in (known.mean(), *np.quantile(known, list(QUANTILES.values()))))
    row = {"param": knob.name, "mean": mean, "sd": known.std() / knob.scale, **dict(zip(QUANTILES, ends, strict=True))}
    return row | {"unit": knob.unit, "r_hat": r_hat, "effective_size": size}


def room_beyond(low: float, high: float) -> tuple[float, float]:
    """How far each bound could sensibly be moved: by the width of the range, but not across 0, nor a share across 1."""
    below, above = (low if low >= 0 else np.inf), (-high if high <= 0 else np.inf)
    if low >= -1 and high <= 1:
        below, above = min(below, low + 1), min(above, 1 - high)
    return min(below, high - low), min(above, high - low)


def _leaning(knob: Knob, values: Array, low: float, high: float) -> Iterator[str]:
    for side, bound, room in zip(("lower", "upper"), (low, high), room_beyond(low, high), strict=True):
        window = min(room, (high - low) / 20)
        if room and np.mean(np.abs(values - bound) < window) * room / window > _SHARE_BEYOND_A_BOUND:
            shown = (
                f"{bound / knob.scale:,.10g} {knob.unit}".strip() if knob.type.kind == "number" else knob.shown(bound)
            )
            yield (
                f"the posterior of '{knob.name}' leans on its {side} bound of {shown}, "
                "so the bound, and not the data, sets that end of its interval; choose the bound with care, or give "
                "the param a distribution as its prior"
            )


def _densities(knob: Knob, values: Array, grid: Array, chances: Array) -> Iterator[dict[str, Any]]:
    first, last = np.quantile(values, [0.001, 0.995])
    edges = np.linspace(max(first - (last - first) / 4, grid[0]), min(last + (last - first) / 4, grid[-1]), _BINS + 1)
    shares = {
        "posterior": np.histogram(values, edges)[0] / len(values),
        "prior": np.diff(np.interp(edges, grid, chances)),
    }
    dated = knob.type.kind != "number"
    middles = ((edges[1:] + edges[:-1]) / 2 - dated * np.floor(np.median(values))) / knob.scale
    name = labelled(knob.name, f"days after {knob.shown(np.floor(np.median(values)))}" if dated else knob.unit)
    for curve, own in shares.items():
        densities = own / (np.diff(edges) / knob.scale)
        yield from (
            {"param": name, "curve": curve, "value": x, "density": y} for x, y in zip(middles, densities, strict=True)
        )


def _add_priors(findings: Findings, marginal: Marginal, prior: Prior, knobs: list[Knob], pooled: Array) -> None:
    box, rows, vague = marginal.box, list[dict[str, Any]](), []
    for n, (knob, values) in enumerate(zip(knobs[: len(box.low)], pooled, strict=False)):
        grid, chances = prior.cumulative(n)
        rows += _densities(knob, values, grid, chances)
        widths = np.ptp(np.quantile(values, [0.25, 0.75])), np.ptp(np.interp([0.25, 0.75], chances, grid))
        vague += [knob.name] * bool(widths[0] > _LITTLE_LEARNED * widths[1])
        marginal.experiment.warn(*_leaning(knob, values, box.low[n], box.high[n]))
    findings.summary["posterior"]["little_learned"] = vague
    findings.add("densities", rows)
    title = "Each posterior against its prior"
    findings.charts["posterior"] = Chart(
        table="densities", x="value", y="density", by="curve", panel="param", title=title
    )


def add_posterior(findings: Findings, posterior: Posterior, prior: Prior, derived: Derived) -> None:
    marginal, (draws, diagnosis, faults, steps, _, _) = derived.marginal, posterior
    experiment, knobs, (_, chains, kept) = marginal.experiment, _knobs(marginal, derived), draws.shape
    sized = len(marginal.names)
    draws = draws * np.append(np.ones(sized), [knob.scale for knob in knobs[sized:]])[:, None, None]
    quality = {"chains": chains, "steps": steps, "draws": chains * kept, "r_hat": diagnosis.r_hat.max()}
    quality |= {"effective_size": diagnosis.effective_size[:-1].min(), "trusted": not faults}
    pooled = draws.reshape(len(draws), -1)
    rows = [_row(*parts) for parts in zip(knobs, pooled, *diagnosis[:2], strict=False)] if not faults else []
    findings.summary["posterior"] = quality | {"pareto_k": None, "params": rows}
    findings.add("posterior_summary", rows, "Posterior")
    findings.add("posterior_check", [quality], "Convergence of the chains")
    saved = draws[..., :: -math.ceil(kept / _STEPS_SAVED)][..., ::-1]
    chain, step = 1 + np.indices(saved.shape[1:]).reshape(2, -1)
    columns = {knob.name: values.ravel() / knob.scale for knob, values in zip(knobs, saved, strict=True)}
    table = {"draw": np.arange(1, len(chain) + 1), **columns, ".chain": chain, ".iteration": step}
    findings.add("unconverged_draws" if faults else "posterior", table)
    if faults:
        longer = f"--max-steps {max(4 * steps, USUAL_STEPS)}" + " --overwrite" * experiment.resumable
        experiment.warn(
            f"the posterior has not converged in {steps} steps, so it cannot be trusted and is withheld: "
            f"{'; '.join(faults)}. To run it for longer, add {longer}. Narrower bounds or priors also help"
        )
        return
    _add_priors(findings, marginal, prior, knobs, pooled)
    for knob, share in zip(knobs, np.isnan(pooled).mean(axis=1), strict=True):
        if share:
            experiment.warn(
                f"'{knob.name}' has no value in {100 * share:.2g} % of the draws; its posterior is of the others"
            )
