"""Fitting several CJS models to the same fish."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anadrome import InputError, Place, Result, progress_bar
from anadrome_plugins._citations import ZABEL
from anadrome_plugins.cjs import _estimates
from anadrome_plugins.cjs._captures import Captures, releases
from anadrome_plugins.cjs._estimates import Intervals, Rows
from anadrome_plugins.cjs._formula import Formula, Value, parse_formula
from anadrome_plugins.cjs._model import Fixed, Model, Study, fish_atoms, parse_fixed
from anadrome_plugins.cjs._reading import ReadOptions, read_captures
from anadrome_plugins.cjs._reporting import (
    answer_of,
    cell_name,
    charts_of,
    diagnose,
    fit_tests,
    probabilities,
    ranked,
    term_readings,
)
from anadrome_plugins.cjs._variables import Sample

_MOST_MODELS = 500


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


def _fitted(
    formulas: list[dict[str, Formula]], study: Study, bounds: Intervals, progress: bool, warnings: list[str]
) -> tuple[list[Model], list[dict[str, Rows]]]:
    """The models, and each one's coefficients and real probabilities."""
    fitted, details = [], []
    with progress_bar("models", progress) as advance:
        for model in (Model(one, study) for one in formulas):
            coefficients = _estimates.coefficients(model, bounds)
            real = probabilities(model.study, [model], np.ones(1), bounds)
            diagnose(model, coefficients, real, warnings)
            fitted.append(model)
            details.append({"coefficients": coefficients, "real": real})
            advance(len(fitted), len(formulas))
    return fitted, details


def _with_cells(rows: Rows) -> Rows:
    return [row | {"cell": cell_name(row) or "all"} for row in rows]


def _tables_of_models(
    fitted: list[Model], details: list[dict[str, Rows]], ranking: Rows, weights: np.ndarray
) -> dict[str, Rows]:
    order = np.argsort(-weights if weights.any() else [row["aic"] for row in ranking], kind="stable")
    tables, best = {"models": [ranking[n] for n in order]}, details[int(weights.argmax())]
    for name in ("coefficients", "real"):
        tables[name] = [
            {"model": model.name} | row for model, detail in zip(fitted, details, strict=True) for row in detail[name]
        ]
    tables |= {"best_coefficients": best["coefficients"], "best": best["real"]}
    return tables | {"best_cells": _with_cells(best["real"])}


def _captions(summary: dict[str, Any], best: Model, bounds: Intervals, timed: bool) -> dict[str, str]:
    kind = f"{bounds.level * 100:g} % {'profile' if bounds.profile else 'Wald'} intervals"
    kind += f", widened by c-hat {bounds.c_hat:.3f}" * (bounds.c_hat > 1)
    counts = f"{summary['releases']:,.0f} releases; {summary['removed']:,.0f} removals"
    return {
        "models": f"Models: {'; '.join(summary['notes'])}; {counts}",
        "terms": "Terms",
        "best_coefficients": f"Coefficients of {best.name}, on the logit scale, with {kind}",
        "best": "Its probabilities, with covariates at the mean of each row's fish"
        + "; phi is for one unit of time" * timed,
        "averaged": "Probabilities averaged over the models",
        "gof": f"Goodness of fit: c-hat is {summary.get('c_hat', 1):.3f}",
    }


def _record(data: Any, **options: Any) -> dict[str, Any]:
    record = {"processes": [{"name": "cjs", "kind": "estimator", "package": "anadrome", "citation": ZABEL}], **options}
    if isinstance(data, str | os.PathLike) and Path(data).is_file():
        record["inputs"] = {str(data): hashlib.sha256(Path(data).read_bytes()).hexdigest()}
    return record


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
    where: ReadOptions = (),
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
    captures: Captures = read_captures(data, groups, covariates, read, where)
    sample, warnings = Sample(captures), list(captures.warnings)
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
        "removed": float(study.freq[study.removed].sum()),
        "level": level,
    }
    if gof or gof_by:
        tests, summary["c_hat"] = fit_tests(study, test_groups or [atom for atom in used if study.columns[atom].levels])
        if math.isnan(summary["c_hat"]):
            warnings.append("TEST 2 and TEST 3 have no degrees of freedom here: they need more occasions or releases")
        else:
            c_hat = c_hat or max(1.0, summary["c_hat"])
        tables["gof"] = summary["gof"] = tests
    bounds = Intervals(level, c_hat or 1.0, profile)
    fitted, details = _fitted(formulas, study, bounds, progress, warnings)
    ranking, weights = ranked(fitted, study.releases, c_hat)
    summary["models"] = [
        row | {name: formula.text for name, formula in model.formulas.items()} | detail
        for row, model, detail in zip(ranking, fitted, details, strict=True)
    ]
    top = int(weights.argmax())
    tables |= _tables_of_models(fitted, details, ranking, weights)
    several = len(fitted) > 1 and weights.any()
    if several:
        tables["averaged"] = summary["averaged"] = probabilities(study, fitted, weights, bounds)
    if along:
        wald = bounds._replace(profile=False)
        curves = probabilities(study, fitted if several else [fitted[top]], weights, wald, along)
        tables["predictions"] = summary["predictions"] = _with_cells(curves)
    tables["terms"] = summary["terms"] = term_readings(fitted, sample, warnings)
    summary["notes"] = [*captures.notes, *sample.notes]
    captions = _captions(summary, fitted[top], bounds, bool(len(intervals)))
    return Result(
        f"Cormack-Jolly-Seber models of {Path(captures.name).name}",
        {name: tables[name] for name in dict.fromkeys([*captions, *tables]) if name in tables},
        answer=answer_of(tables, level),
        captions=captions,
        charts=charts_of(
            tables["best"], tables.get("predictions", []), along, sample(along).unit if along else None, level
        ),
        summary=summary,
        warnings=warnings,
        record=_record(data, intervals=intervals, fix=dict(fix or {}), where=where, c_hat=c_hat),
    )
