"""The tables, warnings and figures of a fit."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.derived import Derived
from anadrome._analyses.fitting.marginal import Mode
from anadrome._analyses.fitting.maximising import Fit
from anadrome._analyses.fitting.posterior import room_beyond
from anadrome._analyses.fitting.predicting import Predictor
from anadrome._analyses.fitting.targets import Target
from anadrome._analyses.fitting.uncertainty import ENDS, LEVEL, Draws, reach
from anadrome._analyses.knobs import Bounded
from anadrome._core.dates import Array
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._core.luck import random_stream
from anadrome._runs.experiment import Experiment

_NEARLY_INSEPARABLE = 0.98
_OVERDISPERSED = 2.0
_DRAWS_FOR_A_METRIC = 10_000
INTERVAL = f"{LEVEL * 100:g} % interval"


def estimate_rows(spans: Sequence[Bounded], box: Box, fit: Fit, freedom: float) -> list[dict[str, Any]]:
    """An interval is Wald's, on the scale of the search, and stays within the bounds."""
    errors, point = np.sqrt(np.diag(fit.covariance)), box.inward(fit.estimates)
    ends = [box.outward(point + side * reach(freedom) * errors / box.stretch(point)) for side in (-1, 1)]
    notes = np.select([fit.unidentified, fit.at_bound], ["not identified", "at a bound"], "")
    return [
        {"param": knob.name, "estimate": knob.shown(fit.estimates[n]), "se": errors[n] / knob.scale}
        | {"unit": knob.unit or "d" * (knob.type.kind != "number")}
        | {"lower_bound": knob.shown(low), "upper_bound": knob.shown(high), "note": str(notes[n])}
        | {
            key: None if np.isnan(end[n]) else knob.shown(end[n])
            for key, end in zip(("low", "high"), ends, strict=True)
        }
        for n, (knob, low, high, _) in enumerate(spans)
    ]


def derived_rows(derived: Derived, best: Mode, covariance: Array, draws: Draws, freedom: float) -> list[dict[str, Any]]:
    """An interval is that of the metric over normal draws of the params, within their bounds; or, if it reads a
    latent value, over the fit's joint `draws`.
    """
    marginal, rows, widening = derived.marginal, [], reach(freedom) / reach()
    if not derived.quantities:
        return []
    noise = random_stream("derived").multivariate_normal(
        0 * best.point, np.nan_to_num(covariance), _DRAWS_FOR_A_METRIC, method="eigh"
    )
    points = np.clip(best.point + widening * np.vstack([0 * best.point, noise, -noise]), 1, 2)
    found, joint = derived(points, np.tile(best.scores, (len(points), 1))), derived(draws.points, draws.scores)
    unknown = [
        name.rpartition(".")[2] for name, own in zip(marginal.names, np.diag(covariance), strict=True) if np.isnan(own)
    ]
    for n, (name, metric, _, params) in enumerate(derived.quantities):
        values = joint[:, n] if any(effect.name in params for effect in marginal.latents.effects) else found[1:, n]
        lacking, blank = [name for name in unknown if name in params], np.isnan(values)
        note = f"metric; {lacking[0]} has no interval" if lacking else "metric"
        note += f"; no value in {100 * blank.mean():.0f} % of draws" * bool(blank.mean() > 0.005)
        known = not (lacking or blank.all())
        low, high = np.nanquantile(values, ENDS).tolist() if known else (None, None)
        row = {"param": name, "estimate": found[0, n], "se": np.nanstd(values) / widening if known else np.nan}
        rows.append(row | {"unit": metric.unit, "lower_bound": None, "upper_bound": None})
        rows[-1] |= {"note": note, "low": low, "high": high}
    return rows


def warn_of_cut_intervals(experiment: Experiment, spans: Sequence[Bounded], rows: Sequence[dict[str, Any]]) -> None:
    for (knob, *bounds, _), row in zip(spans, rows, strict=True):
        for end, side, room in zip(("low", "high"), ("lower", "upper"), room_beyond(*bounds), strict=True):
            if room and row[end] == row[f"{side}_bound"]:
                experiment.warn(
                    f"the interval of '{knob.name}' reaches its {side} bound, "
                    "so the bound, and not the data, sets that end"
                )


def linear_band(predictor: Predictor, box: Box, fit: Fit, freedom: float) -> Array:
    """The ends of each prediction's interval, from short steps along the axes of the estimates' covariance."""
    count, centre = len(predictor.knobs), np.concatenate(fit.peak.predictions)
    variances, axes = np.linalg.eigh(np.nan_to_num(fit.covariance[:count, :count]))
    steps = 0.1 * (axes * np.sqrt(np.maximum(variances, 0))).T
    points = np.clip(fit.estimates[:count] + np.vstack([steps, -steps]), box.low[:count], box.high[:count])
    ends = np.hstack(predictor(points, required=False))
    half = (
        reach(freedom) * np.linalg.norm(ends[: len(steps)] - ends[len(steps) :], axis=0) / 0.2 * np.array([[-1], [1]])
    )
    families = np.concatenate([[one.likelihood.family] * len(one.rows) for one in predictor.targets])
    positive = centre * np.exp(np.minimum(half / np.maximum(centre, 1e-300), 20))
    shares = np.isin(families, ("binomial", "multinomial"))
    return np.asarray(np.select([families == "normal", shares], [centre + half, np.minimum(positive, 1)], positive))


def diagnose(
    experiment: Experiment, fitted: Sequence[str], fit: Fit, targets: Sequence[Target], freedom: float
) -> None:
    names = np.array(fitted)
    if not fit.peak.converged:
        experiment.warn("the fit did not converge: these are not the best estimates")
    if fit.unidentified.any():
        experiment.warn(
            f"the data cannot separate or determine {', '.join(names[fit.unidentified])}: other values fit as well"
        )
    experiment.warn(*(f"'{name}' is at a bound, so it has no standard error" for name in names[fit.at_bound]))
    for name in names[fit.rough]:
        experiment.warn(f"the scenario moves in steps with '{name}', so its estimate and standard error are rough")
    errors = np.sqrt(np.diag(fit.covariance))
    for i, j in itertools.combinations(range(len(names)), 2):
        if abs(correlation := fit.covariance[i, j] / errors[i] / errors[j]) > _NEARLY_INSEPARABLE:
            experiment.warn(
                f"the data can hardly separate {names[i]} from {names[j]}: their correlation is {correlation:.3f}"
            )
    counts = [
        (one.likelihood, part)
        for one, part in zip(targets, fit.peak.predictions, strict=True)
        if not one.likelihood.has_scale
    ]
    if counts and 0 < freedom < np.inf:
        own = freedom * sum(one.size for one, _ in counts) / sum(one.likelihood.size for one in targets)
        if (ratio := sum((one.misses(part) ** 2).sum() for one, part in counts) / own) > _OVERDISPERSED:
            experiment.warn(
                f"the counts vary {ratio:.1f} times as much as these errors allow, so the standard errors are too small"
            )


def _add_charts(findings: Findings, target: Target, labels: dict[str, list[float | str]]) -> None:
    name, family, varying = target.name, target.likelihood.family, [name for name in labels if name != "population"]
    x = max(varying, key=lambda name: len(set(labels[name])), default="line")
    panel = "class" if family == "multinomial" else "population" if "population" in labels else None
    common: dict[str, Any] = {"table": "predictions", "x": x, "where": {"metric": name}, "panel": panel}
    common["x_label"] = labelled(x, target.settings[x][0].unit if x in target.settings else "")
    common |= {"by": "population"} if panel == "class" and "population" in labels else {}
    said = ", ".join(target.survey.columns) if family == "multinomial" else name
    findings.charts[f"fit_{name}"] = Chart(
        y="predicted",
        low="low",
        high="high",
        label="fitted",
        title=f"{said}: observed, and fitted with its {INTERVAL}",
        y_label="share of the sample" if family == "multinomial" else labelled(name, target.survey.unit),
        log_y=family == "lognormal",
        over=Chart(kind="points", y="observed", label="observed", **common),
        **common,
    )
    label = "log of observed over fitted" if family == "lognormal" else "residual"
    findings.charts[f"residuals_{name}"] = Chart(
        kind="points", y="residual", title=f"{said}: residuals", y_label=label, marks={"": 0}, **common
    )


def add_predictions(
    findings: Findings, experiment: Experiment, targets: Sequence[Target], predictions: Sequence[Array], band: Array
) -> None:
    """`band` has the low and the high ends, for all the observations in turn."""
    rows: list[dict[str, Any]] = []
    for target, predicted in zip(targets, predictions, strict=True):
        likelihood, survey = target.likelihood, target.survey
        labels = target.labels(experiment.checked.model.populations)
        columns: dict[str, Any] = {"line": survey.table.lines[target.rows].tolist(), **labels}
        columns |= {} if likelihood.classes is None else {"class": [survey.columns[n] for n in target.columns]}
        columns |= {"observed": likelihood.observed / likelihood.trials, "predicted": predicted}
        columns |= {"residual": likelihood.residuals(predicted)}
        columns |= dict(zip(("low", "high"), band[:, len(rows) : len(rows) + len(predicted)], strict=True))
        rows += [
            {"metric": target.name} | {name: own[n] for name, own in columns.items()} for n in range(len(predicted))
        ]
        _add_charts(findings, target, labels)
    findings.add("predictions", rows)


def add_latent(findings: Findings, rows: list[dict[str, Any]]) -> None:
    findings.summary["latent"] = rows
    findings.add("latent", rows, f"Latent values, with {INTERVAL}s")
    for name, row in {row["param"]: row for row in rows}.items():
        yearly = row["year"] is not None
        findings.charts[f"latent_{name}"] = Chart(
            kind="points",
            table="latent",
            x="year" if yearly else "population",
            y="estimate",
            low="low",
            high="high",
            where={"param": name},
            panel="population" if yearly and row.get("population", "all") != "all" else None,
            title=f"{name} in each {'year' if yearly else 'population'}, with its {INTERVAL}",
            y_label=labelled(name, row["unit"]),
        )


def add_trajectories(findings: Findings, rows: list[dict[str, Any]]) -> None:
    findings.summary["fitted"] = rows
    findings.add("fitted", rows)
    if rows and "fit_spawners" not in findings.charts:
        findings.charts["spawners"] = Chart(
            table="fitted",
            x="year",
            y="fitted",
            low="low",
            high="high",
            where={"metric": "spawners"},
            panel="population" if "population" in rows[0] else None,
            title=f"Spawners as fitted, with their {INTERVAL}",
            y_label="spawners (fish)",
        )
