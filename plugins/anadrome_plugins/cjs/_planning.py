"""How many tags a study needs: simulate it, refit it, and count how often it gets the answer."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import anadrome
from anadrome import AnadromeWarning, Chart, InputError, Result
from anadrome_plugins.cjs._analysis import fit

_MOST_STUDIES = 1_000_000
_USUAL_POWER, _MOST_SAID = 0.8, 4
_NUMBERS = ("estimate", "se", "low", "high")


def _summary(found: np.ndarray, truth: float, studies: int) -> dict[str, float]:
    """`found` has estimate, se, low and high for each study that gave an interval."""
    estimate, error, low, high = found.T
    usable = len(found)
    if not usable:
        return {"usable": 0, "power": 0.0}
    coverage = float(((low <= truth) & (truth <= high)).mean())
    spread = float(estimate.std(ddof=1)) if usable > 1 else math.nan
    return {
        "usable": usable,
        "mean": estimate.mean(),
        "bias": estimate.mean() - truth,
        "bias_se": spread / usable**0.5,
        "sd": spread,
        "mean_se": error.mean(),
        "coverage": coverage,
        "coverage_se": (coverage * (1 - coverage) / usable) ** 0.5,
        # A study that gives no interval detects nothing.
        "power": float(((low > 0) | (high < 0)).sum() / studies),
    }


def _answer(rows: list[dict[str, Any]], level: float) -> list[str]:
    """Of the effects; or, in a model that has none, of how well its intercepts are known."""
    names = list(dict.fromkeys(row["coefficient"] for row in rows))
    effects, sentences = [name for name in names if "(Intercept)" not in name], []
    for name in (effects or names)[:_MOST_SAID]:
        own = sorted((row for row in rows if row["coefficient"] == name), key=lambda row: row["tags"])
        enough = next((row for row in own if row["power"] >= _USUAL_POWER), None)
        tags, power = f"{(enough or own[-1])['tags']:,}", f"{100 * (enough or own[-1])['power']:.0f} %"
        if not effects:
            error = f"a standard error of {own[-1]['mean_se']:.2g}" if own[-1]["usable"] else "no standard error"
            sentences.append(f"With {own[-1]['tags']:,} tags at each release, {name} has {error} on the logit scale.")
        elif enough:
            sentences.append(
                f"{tags} tags at each release are the fewest tried that find {name}, in {power} of studies."
            )
        else:
            sentences.append(f"No number of tags tried is enough to find {name}: {tags} find it in {power} of studies.")
    meaning = f"A study finds an effect if its {level * 100:g} % interval leaves out 0."
    meaning += f" The usual aim is {100 * _USUAL_POWER:g} % of studies."
    return sentences + [meaning] * bool(effects)


def tag_design(
    scenario: str | Path,
    tags: Sequence[int],
    phi: str = "1",
    p: str = "1",
    beta: str | None = None,
    *,
    replicates: int = 200,
    truth: Mapping[str, float] | None = None,
    level: float = 0.95,
    seed: int = 1,
    params: Mapping[str, str | float] | None = None,
    data: Mapping[str, str | Path] | None = None,
    plugins: Sequence[Any] = (),
    progress: bool = False,
) -> Result:
    """Bias, coverage and power of each coefficient, with each number of tags at every release.

    A coefficient's true value is that in `truth`, or else the one that an unlimited study would find.
    """
    if not (tags and min(tags) > 0 and 1 < replicates <= _MOST_STUDIES / len(tags) and seed >= 0):
        raise InputError(f"a design needs numbers of tags above 0, and from 2 to {_MOST_STUDIES:,} studies in all")
    lines = anadrome.check(scenario, params=params, data=data, plugins=plugins).summary["processes"]
    counts = [f"{line['stage']}.{line['name']}.count" for line in lines if line["process"] == "cjs_release"]
    if not counts:
        raise InputError("this scenario tags no fish", "add a line: observe cjs_release(count = 1_000)")
    notes: dict[str, None] = {}

    def study(size: int, **options: Any) -> dict[str, dict[str, Any]]:
        settings = {**(params or {}), **dict.fromkeys(counts, size)}
        run = anadrome.run(scenario, params=settings, data=data, plugins=plugins, **options)
        notes.update(dict.fromkeys(run.warnings))
        if "histories" not in run.tables:
            raise InputError("no fish lives to be tagged", "raise the number of fish")
        return {
            row["name"]: row
            for row in fit(run.tables["histories"], phi, p, beta, level=level).summary["models"][0]["coefficients"]
        }

    rows: list[dict[str, Any]] = []
    with (
        warnings.catch_warnings(action="ignore", category=AnadromeWarning),
        anadrome.progress_bar("studies", progress) as advance,
    ):
        limit = study(max(tags), mode="expected")
        if unknown := (truth or {}).keys() - limit.keys():
            raise InputError(f"the model has no coefficient '{min(unknown)}'", f"use one of: {', '.join(limit)}")
        targets = {name: row["estimate"] for name, row in limit.items() if row["se"] is not None} | dict(truth or {})
        for position, size in enumerate(tags):
            found: dict[str, list[list[float]]] = {name: [] for name in targets}
            for n in range(replicates):
                for name, row in study(size, seed=seed * _MOST_STUDIES + n).items():
                    if name in found and row["se"] is not None:
                        found[name].append([row[key] for key in _NUMBERS])
                advance(position * replicates + n + 1, len(tags) * replicates)
            rows += [
                {
                    "coefficient": name,
                    "tags": size,
                    "truth": value,
                    **_summary(np.reshape(found[name], (-1, 4)), value, replicates),
                }
                for name, value in targets.items()
            ]
    if any(row["usable"] < replicates for row in rows):
        notes["some studies gave no interval; bias and coverage are over the usable ones"] = None
    labels = {
        "power": "power (share of intervals without 0)",
        "coverage": "coverage (share of intervals with the truth)",
    }
    charts = {
        y: Chart(
            table="design",
            x="tags",
            y=y,
            by="coefficient",
            title=f"{y.title()} by number of tags",
            x_label="tags (fish)",
            y_label=label,
        )
        for y, label in labels.items()
        if any(y in row for row in rows)
    }
    caption = f"{replicates:,} studies at each size, with {level * 100:g} % intervals"
    caption += "; the truth is the large-sample value unless given"
    record = {
        "file": str(scenario),
        "seed": seed,
        "replicates": replicates,
        "phi": phi,
        "p": p,
        "beta": beta,
        "set": dict(params or {}),
    }
    summary = {"design": rows, "replicates": replicates, "level": level}
    return Result(
        "Study design",
        {"design": rows},
        answer=_answer(rows, level),
        captions={"design": caption},
        charts=charts,
        summary=summary,
        warnings=list(notes),
        record=record,
    )
