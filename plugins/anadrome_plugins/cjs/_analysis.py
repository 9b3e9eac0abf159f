"""Fitting several CJS models to the same fish, and reporting them."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from anadrome import Array, Chart, InputError, Place, Result, progress_bar
from anadrome_plugins._citations import ZABEL
from anadrome_plugins.cjs import _estimates
from anadrome_plugins.cjs._captures import Captures, pooled, releases
from anadrome_plugins.cjs._estimates import Intervals, Rows, heading
from anadrome_plugins.cjs._formula import Formula, Value, parse_formula
from anadrome_plugins.cjs._model import Fixed, Model, Study, fish_atoms, parse_fixed
from anadrome_plugins.cjs._reading import ReadOptions, read_captures, save_inp
from anadrome_plugins.cjs._variables import OCCASION, Sample, atoms, evaluate

_MOST_MODELS = 500
_MOST_CURVES = 8


def _formula_sets(
    given: Mapping[str, str | Sequence[str] | None], models: Sequence[Sequence[str]]
) -> list[dict[str, Formula]]:
    lists = [[text] if isinstance(text, str) else list(dict.fromkeys(text)) for text in given.values() if text]
    if not models and math.prod(map(len, lists)) > _MOST_MODELS:
        raise InputError(f"these formulas combine into over {_MOST_MODELS} models", "give fewer")
    sets = list(models or itertools.product(*lists))
    if {len(texts) for texts in sets} not in ({2}, {3}):
        raise InputError("each model needs formulas for phi and p, and either all or none for beta")
    return [
        {name: parse_formula(text, f"--{name}") for name, text in zip(given, texts, strict=False)} for texts in sets
    ]


def _shared_fish(
    sample: Sample, used: list[Value], lengths: Sequence[float], fixed: list[Fixed], warnings: list[str]
) -> Study:
    captures = sample.captures
    spans = np.array(lengths if len(lengths) else np.ones(captures.occasions - 1), float)
    if len(spans) != captures.occasions - 1 or not ((spans > 0) & (spans < 1e4)).all():
        raise InputError(f"{captures.occasions} occasions need {captures.occasions - 1} intervals, each above 0")
    missing = {atom: np.isnan(sample(atom).values) for atom in used}
    incomplete = np.any([*missing.values(), np.zeros(len(captures.freq), bool)], axis=0)
    if incomplete.any():
        counts = ", ".join(
            f"{atom}: {captures.freq[lacks].sum():,.0f}" for atom, lacks in missing.items() if lacks.any()
        )
        warnings.append(
            f"{captures.freq[incomplete].sum():,.0f} fish lack a covariate ({counts}), and are left out of every model"
        )
    rows = (~incomplete & (captures.freq > 0) & releases(captures.seen, captures.removed).any(axis=1)).nonzero()[0]
    if not len(rows):
        raise InputError(
            "no fish with all the covariates was released before the last occasion", "", Place(captures.name)
        )
    columns = {atom: sample(atom)._replace(values=sample(atom).values[rows]) for atom in used}
    sample.notes.append(f"{captures.freq[~incomplete].sum():,.0f} fish on {captures.occasions} occasions")
    return Study(captures.seen[rows], captures.freq[rows], captures.removed[rows], columns, spans, fixed).pooled_over(
        used
    )


def _readings(models: Sequence[Model], sample: Sample, warnings: list[str]) -> Rows:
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


def _goodness(study: Study, by: list[Value]) -> tuple[Rows, float]:
    from anadrome_plugins.cjs._goodness import goodness_of_fit, test_row

    examples, group = pooled(np.zeros(len(study.freq), bool), *(study.columns[atom].values for atom in by))
    rows, chi_square, df = [], 0.0, 0
    for n, example in enumerate(examples):
        name = " ".join((study.columns[a].levels or ())[int(study.columns[a].values[example])] for a in by) or "all"
        totals = goodness_of_fit(study.seen[group == n], study.freq[group == n], study.removed[group == n])
        rows += [test_row(name, test, *numbers) for test, numbers in totals.items()]
        chi_square, df = chi_square + totals["total"][0], df + totals["total"][1]
    return rows + [test_row("all", "total", chi_square, df)] * bool(by), chi_square / df if df else math.nan


def _ranking(models: Sequence[Model], size: float, c_hat: float | None) -> tuple[Rows, Array]:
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


def _diagnose(model: Model, coefficients: Rows, real: Rows, warnings: list[str]) -> None:
    if not model.optimum.converged:
        warnings.append(f"{model.name} did not converge: its numbers are not estimates, and it has no weight")
    for note, words in (("confounded", "cannot be estimated apart"), ("boundary", "are at a boundary")):
        names = [
            f"{row['parameter']}{_cell_name(row) and f'[{_cell_name(row)}]'}" for row in real if row["note"] == note
        ]
        if names := names or [row["name"] for row in coefficients if row["note"] == note]:
            listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
            warnings.append(f"in {model.name}, these {words}, and have no standard error: {listed}")
    warnings += [
        f"in {model.name}, '{term}' is confounded with the terms of {parameter} before it, and has no coefficient"
        for parameter, design in model.designs.items()
        for term in design.aliased
    ]


def _cell_name(row: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{k}={v}" for k, v in row.items() if isinstance(v, str) and k not in ("model", "parameter", "note")
    )


def _real(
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


def _covariate_to_predict(text: str, study: Study, used: list[Value], warnings: list[str]) -> Value:
    numeric = [atom for atom in used if study.columns[atom].levels is None]
    wanted = parse_formula(text, "--predict").variables
    if len(wanted) != 1 or wanted[0] not in numeric:
        raise InputError(
            f"no formula has the numeric covariate '{text}'", f"predict along one of: {', '.join(map(str, numeric))}"
        )
    for other in numeric:
        with np.errstate(all="ignore"):
            tied = abs(np.corrcoef(study.columns[other].values, study.columns[wanted[0]].values)[0, 1]) > 0.95
        if tied and other != wanted[0]:
            warnings.append(
                f"predictions hold '{other}' at its mean, though it moves with '{text}'; write a square as I({text}^2)"
            )
    return wanted[0]


def _charts(real: Rows, predictions: Rows, along: Value | None, unit: str | None, level: float) -> dict[str, Chart]:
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


def fit(
    data: Any,
    phi: str | Sequence[str] = "1",
    p: str | Sequence[str] = "1",
    beta: str | Sequence[str] | None = None,
    *,
    models: Sequence[Sequence[str]] = (),
    intervals: Sequence[float] = (),
    fix: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    profile: bool = False,
    predict: str | None = None,
    gof: bool = False,
    gof_by: Sequence[str] = (),
    c_hat: float | None = None,
    groups: Sequence[str] = (),
    covariates: Sequence[str] = (),
    read: ReadOptions = (),
    progress: bool = False,
) -> Result:
    """Fit every combination of the formulas, or the `models` given as (phi, p) or (phi, p, beta).

    `data` is a DataFrame, or the path of a table or a MARK .inp file, whose columns `groups` and `covariates`
    name. The result's tables are models, coefficients, real, best, and if asked for gof and predictions.
    """
    if not 0 < level < 1:
        raise InputError(f"the level must lie between 0 and 1, but is {level:g}", "write 0.95 for 95 %")
    if c_hat is not None and not 1 <= c_hat < math.inf:
        raise InputError(f"c-hat must be 1 or more, but is {c_hat:g}")
    formulas = _formula_sets({"phi": phi, "p": p, "beta": beta}, models)
    fixed = [parse_fixed(target, value) for target, value in (fix or {}).items()]
    if any(rule.parameter not in formulas[0] for rule in fixed):
        raise InputError("beta is fixed, but the model has none", "add --beta 1")
    captures: Captures = read_captures(data, groups, covariates, read)
    sample, warnings = Sample(captures), list[str]()
    used = fish_atoms([formula for model in formulas for formula in model.values()], fixed)
    test_groups = [
        Value("call", "factor", (Value("name", name),))
        for name in gof_by or ["group"] * (gof and "group" in captures.columns)
    ]
    study = _shared_fish(sample, [*used, *test_groups], intervals, fixed, warnings)
    along = _covariate_to_predict(predict, study, used, warnings) if predict else None
    tables: dict[str, Rows] = {}
    summary: dict[str, Any] = {
        "file": captures.name,
        "occasions": captures.occasions,
        "releases": study.releases,
        "level": level,
    }
    if gof or gof_by:
        tests, summary["c_hat"] = _goodness(study, test_groups or [atom for atom in used if study.columns[atom].levels])
        if math.isnan(summary["c_hat"]):
            warnings.append("TEST 2 and TEST 3 have no degrees of freedom here: they need more occasions or releases")
        else:
            c_hat = c_hat or max(1.0, summary["c_hat"])
        tables["gof"] = summary["gof"] = tests
    bounds = Intervals(level, c_hat or 1.0, profile)
    fitted, details = [], []
    with progress_bar("models", progress) as advance:
        for model in (Model(one, study) for one in formulas):
            fitted.append(model)
            details.append(
                {
                    "coefficients": _estimates.coefficients(model, bounds),
                    "real": _real(model.study, [model], np.ones(1), bounds),
                }
            )
            _diagnose(model, details[-1]["coefficients"], details[-1]["real"], warnings)
            advance(len(fitted), len(formulas))
    ranking, weights = _ranking(fitted, study.releases, c_hat)
    summary["models"] = [
        row | {name: formula.text for name, formula in model.formulas.items()} | detail
        for row, model, detail in zip(ranking, fitted, details, strict=True)
    ]
    top = int(weights.argmax())
    tables["models"] = [
        ranking[n]
        for n in np.argsort([row["aic"] for row in ranking] if not weights.any() else -weights, kind="stable")
    ]
    for name in ("coefficients", "real"):
        tables[name] = [
            {"model": model.name} | row for model, detail in zip(fitted, details, strict=True) for row in detail[name]
        ]
    tables["best_coefficients"] = details[top]["coefficients"]
    tables["best"] = details[top]["real"]
    tables["best_cells"] = [row | {"cell": _cell_name(row) or "all"} for row in details[top]["real"]]
    several = len(fitted) > 1 and weights.any()
    if several:
        tables["averaged"] = summary["averaged"] = _real(study, fitted, weights, bounds)
    if along:
        wald = bounds._replace(profile=False)
        curves = _real(study, fitted if several else [fitted[top]], weights, wald, along)
        tables["predictions"] = summary["predictions"] = [row | {"cell": _cell_name(row) or "all"} for row in curves]
    tables["terms"] = summary["terms"] = _readings(fitted, sample, warnings)
    summary["notes"] = notes = [*captures.notes, *sample.notes]
    kind = (
        f"{level * 100:g} % {'profile' if profile else 'Wald'} intervals"
        + f", widened by c-hat {c_hat or 1:.3f}" * ((c_hat or 1) > 1)
    )
    captions = {
        "models": f"Models: {'; '.join(notes)}; {study.releases:,.0f} releases",
        "terms": "Terms",
        "best_coefficients": f"Coefficients of {fitted[top].name}, on the logit scale, with {kind}",
        "best": "Its probabilities, with covariates at the mean of each row's fish"
        + "; phi is for one unit of time" * bool(len(intervals)),
        "averaged": "Probabilities averaged over the models",
        "gof": f"Goodness of fit: c-hat is {summary.get('c_hat', 1):.3f}",
    }
    record: dict[str, Any] = {
        "processes": [{"name": "cjs", "kind": "estimator", "package": "anadrome", "citation": ZABEL}]
    }
    record |= {"intervals": intervals, "fix": dict(fix or {}), "c_hat": c_hat}
    if isinstance(data, str | os.PathLike) and Path(data).is_file():
        record["inputs"] = {str(data): hashlib.sha256(Path(data).read_bytes()).hexdigest()}
    return Result(
        f"Cormack-Jolly-Seber models of {Path(captures.name).name}",
        {name: tables[name] for name in dict.fromkeys([*captions, *tables]) if name in tables},
        captions=captions,
        charts=_charts(
            tables["best"], tables.get("predictions", []), along, sample(along).unit if along else None, level
        ),
        summary=summary,
        warnings=warnings,
        record=record,
    )


def export_for_mark(
    path: Path, data: Any, phi: Sequence[str], p: Sequence[str], beta: Sequence[str], **reading: Any
) -> None:
    """Write the histories with the models' factors as groups, and their other variables as covariates."""
    captures = read_captures(data, **reading)
    sample = Sample(captures)
    used = {
        heading(atom): sample(atom)
        for atom in fish_atoms([parse_formula(text, "formula") for text in (*phi, *p, *beta)], ())
    }
    if "group" in captures.columns:
        used.setdefault("group", captures.covariate("group").as_factor())
    factors = [name for name, covariate in used.items() if covariate.levels is not None]
    save_inp(
        attrs.evolve(captures, covariate=used.__getitem__),
        path,
        factors,
        [name for name in used if name not in factors],
    )
