"""What is said about fitted models: their ranking, probabilities, diagnostics, tests and charts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from anadrome import Array, Chart
from anadrome_plugins.cjs import _estimates
from anadrome_plugins.cjs._captures import pooled
from anadrome_plugins.cjs._estimates import Intervals, Rows, heading
from anadrome_plugins.cjs._formula import Value
from anadrome_plugins.cjs._model import Model, Study, fish_atoms
from anadrome_plugins.cjs._variables import OCCASION, Sample, atoms, evaluate

_MOST_CURVES = 8
_NEARLY_AS_GOOD = 4


def term_readings(models: Sequence[Model], sample: Sample, warnings: list[str]) -> Rows:
    """How each variable was read."""
    rows = {}
    for variable in (v for model in models for formula in model.formulas.values() for v in formula.variables):
        if any(atom in OCCASION for atom in atoms(variable)):
            rows[variable] = "the occasion, as a factor" if variable == OCCASION[0] else "numeric, from the occasion"
            continue
        values, levels, unit = evaluate(variable, sample)
        low, high = np.nanmin(values), np.nanmax(values)
        rows[variable] = (
            f"a factor with {len(levels)} levels"
            if levels
            else f"numeric, from {low:.6g} to {high:.6g} {unit or ''}".strip()
        )
        if variable.kind == "name" and not levels and 1900 < low < high < 2100 and not np.nansum(values % 1):
            warnings.append(
                f"'{variable}' is read as a trend; for a parameter for each value, write factor({variable})"
            )
    return [{"term": str(variable), "read_as": meaning} for variable, meaning in rows.items()]


def fit_tests(study: Study, by: list[Value]) -> tuple[Rows, float]:
    from anadrome_plugins.cjs._goodness import goodness_of_fit, test_row

    examples, group = pooled(np.zeros(len(study.freq), bool), *(study.columns[atom].values for atom in by))
    rows, chi_square, df = [], 0.0, 0
    for n, example in enumerate(examples):
        name = " ".join((study.columns[a].levels or ())[int(study.columns[a].values[example])] for a in by) or "all"
        totals = goodness_of_fit(study.seen[group == n], study.freq[group == n], study.removed[group == n])
        rows += [test_row(name, test, *numbers) for test, numbers in totals.items()]
        chi_square, df = chi_square + totals["total"][0], df + totals["total"][1]
    return rows + [test_row("all", "total", chi_square, df)] * bool(by), chi_square / df if df else math.nan


def ranked(models: Sequence[Model], size: float, c_hat: float | None) -> tuple[Rows, Array]:
    rows: Rows = []
    for model in models:
        k, deviance = model.parameters, -2 * model.optimum.value
        penalty = 2 * k * size / (size - k - 1) if size > k + 1 else math.nan
        row = {
            "model": model.name,
            "parameters": k,
            "neg2lnl": deviance,
            "aic": deviance + 2 * k,
            "aicc": deviance + penalty,
        }
        rows.append(row | ({} if c_hat is None else {"qaicc": deviance / c_hat + penalty}))
    score = np.array([row.get("qaicc", row["aicc"]) for row in rows])
    usable = np.array([model.optimum.converged for model in models]) & ~np.isnan(score)
    delta = np.where(usable, score - score[usable].min(initial=np.inf), np.nan)
    weights = np.nan_to_num(np.exp(-delta / 2))
    weights = weights / (weights.sum() or 1)
    lowest = min(row["aic"] for row in rows)
    for row, model, gap, weight in zip(rows, models, delta, weights, strict=True):
        row |= {"delta_aic": row["aic"] - lowest, "delta_aicc" if c_hat is None else "delta_qaicc": gap}
        row |= {"weight": weight, "converged": model.optimum.converged}
    return rows, weights


def diagnose(model: Model, coefficients: Rows, real: Rows, warnings: list[str]) -> None:
    if not model.optimum.converged:
        warnings.append(f"{model.name} did not converge: its numbers are not estimates, and it has no weight")
    if model.rival and (gap := 2 * (model.optimum.value - model.rival.value)) < _NEARLY_AS_GOOD:
        warnings.append(
            f"{model.name} has another maximum only {gap:.2f} worse in -2 ln L, so its intervals may mislead"
        )
    for note, words in (("confounded", "cannot be estimated apart"), ("boundary", "are at a boundary")):
        names = [f"{row['parameter']}{cell_name(row) and f'[{cell_name(row)}]'}" for row in real if row["note"] == note]
        if names := names or [row["name"] for row in coefficients if row["note"] == note]:
            listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
            warnings.append(f"in {model.name}, these {words}, and have no standard error: {listed}")
    warnings += [
        f"in {model.name}, '{term}' is confounded with the terms of {parameter} before it, and has no coefficient"
        for parameter, design in model.designs.items()
        for term in design.aliased
    ]


def cell_name(row: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v}" for k, v in row.items() if isinstance(v, str) and k not in ("model", "parameter", "note")
    )


def probabilities(
    study: Study, models: Sequence[Model], weights: Array, intervals: Intervals, along: Value | None = None
) -> Rows:
    """One model's chances, or the average of several."""
    rows: Rows = []
    for parameter in models[0].formulas:
        if along and along not in fish_atoms([model.formulas[parameter] for model in models], ()):
            continue
        frame, labels = _estimates.cells(study, models, parameter, along)
        if labels and len(models) == 1:
            found = _estimates.chances(models[0], parameter, frame, intervals)
        else:
            found = _estimates.averaged(models, weights, parameter, frame, intervals) if labels else []
        rows += [label | numbers for label, numbers in zip(labels, found, strict=True)]
    keys = sorted(
        dict.fromkeys(key for row in rows for key in row),
        key=lambda key: key in ("estimate", "se", "low", "high", "note"),
    )
    return [{key: row.get(key) for key in keys} for row in rows]


def answer_of(tables: Mapping[str, Rows], level: float) -> list[str]:
    """Which model is best, and its survival and detection."""
    best, *others = tables["models"]
    if not best["converged"]:
        return ["No model converged, so the numbers below are not estimates."]
    sentences = []
    if others and best["weight"]:
        sentences.append(
            f"The best of {len(others) + 1} models is {best['model']}, with {100 * best['weight']:.0f} % of the weight."
        )
    for parameter, name in (
        ("phi", "Survival"),
        ("p", "Detection"),
        ("beta", "Beta, the last survival times detection,"),
    ):
        rows = [row for row in tables["best"] if row["parameter"] == parameter]
        known = [row for row in rows if row["low"] is not None and math.isfinite(row["low"])]
        in_order = sorted(known, key=lambda row: row["estimate"])
        said = [
            f"{100 * row['estimate']:.3g} %"
            + f" ({level * 100:g} % interval {100 * row['low']:.3g} % to {100 * row['high']:.3g} %)"
            + f" for {cell_name(row).replace('=', ' ')}" * bool(cell_name(row))
            for row in in_order[:1] + in_order[1:][-1:]
        ]
        rest = " The table notes those that have no interval." * (len(known) < len(rows))
        if said:
            sentences.append(f"{name} {'runs from' if said[1:] else 'is'} {' to '.join(said)}.{rest}")
    return sentences or ["No survival or detection has an interval. The notes in the tables say why."]


def charts_of(real: Rows, predictions: Rows, along: Value | None, unit: str | None, level: float) -> dict[str, Chart]:
    charts = {}
    for parameter in dict.fromkeys(row["parameter"] for row in real):
        common: dict[str, Any] = {"y": "estimate", "low": "low", "high": "high", "where": {"parameter": parameter}}
        common["y_label"] = f"{parameter} (probability, with {level * 100:g} % interval)"
        charts[parameter] = Chart(
            kind="bars", table="best_cells", x="cell", title=f"Estimates of {parameter}", **common
        )
        if along and (curves := {row["cell"] for row in predictions if row["parameter"] == parameter}):
            many = len(curves) > _MOST_CURVES
            title = f"{parameter} along {along}" + ", averaged over groups and occasions" * many
            common |= (
                {"low": None, "high": None, "y_label": f"{parameter} (probability)"}
                if many
                else {"by": "cell", "label": " "}
            )
            charts[f"{parameter}_predicted"] = Chart(
                table="predictions",
                x=heading(along),
                x_label=f"{along} ({unit})" if unit else "",
                title=title,
                **common,
            )
    return charts
