"""`compare`: variants against the scenario as written, replicate by replicate on the same luck."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from anadrome._analyses import statistics
from anadrome._analyses.yearly import NO_CHANCE, Years, risk_chart, risk_of, trajectory_chart
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._engine.results.recording import stack
from anadrome._language import shipped
from anadrome._language.changes import Applied, applying
from anadrome._language.scenario import ScenarioFiles
from anadrome._runs.attempts import Failure, Outcome, failed, name_replicates
from anadrome._runs.blocks import Block
from anadrome._runs.experiment import Experiment, gathered
from anadrome._runs.provenance import describe_changes

BASELINE = "baseline"


def _differences(experiment: Experiment, variants: Sequence[str], values: Array) -> list[dict[str, Any]]:
    """`values` is by arm, replicate and metric, with the baseline first."""
    rows = []
    for arm, variant in enumerate(variants, 1):
        for column, (metric, unit) in enumerate(experiment.metric_units().items()):
            base, changed = values[0, :, column], values[arm, :, column]
            paired = ~np.isnan(changed - base)
            if paired.any() and not paired.all():
                experiment.warn(
                    f"'{metric}' has no value in {(~paired).sum()} pair(s) of {variant}, which are left out"
                )
            sides = {BASELINE: base, "value": changed}
            row = {key: statistics.mean_and_error(side[paired])[0] for key, side in sides.items()}
            row |= zip(("difference", "low", "high"), statistics.mean_interval(changed - base), strict=True)
            row["share_higher"] = statistics.mean_and_error((changed > base)[paired].astype(float))[0]
            rows.append({"variant": variant, "metric": metric, "unit": unit, **row, "pairs": int(paired.sum())})
    return rows


def _own_variants(scenario: ScenarioFiles) -> list[str]:
    """Those of a shipped scenario that it includes count only if it has no others."""
    variants = scenario.outline.variants
    files = {name: variant.name.place.file for name, variant in variants.items()}
    shipped_files = {file for file in files.values() if Path(file).resolve().parent == shipped.folder()}
    return [name for name in variants if files[name] not in shipped_files - {scenario.inputs.path}] or list(variants)


def compare(experiment: Experiment, chosen: Mapping[str, Sequence[Applied]]) -> Findings:
    """`chosen` has the settings of each variant."""
    scenario, count, units = experiment.scenario, experiment.replicates, experiment.metric_units()
    settings = chosen or {name: applying(name) for name in _own_variants(scenario)}
    if not (variants := list(settings)):
        raise InputError("this scenario has no variant to compare", "add one: variant name { some_param = value }")
    if BASELINE in variants or experiment.variant:
        raise InputError("the baseline is the scenario with no variant", f"name no variant '{BASELINE}'")
    for variant in variants:
        experiment.warn(*scenario.check((*experiment.settings, *settings[variant])).warnings)
    names = [BASELINE, *variants]
    arms = [Block((*experiment.settings, *own)) for own in ((), *settings.values())]
    experiment.begin(count * len(arms), "compare", settings, cases=arms)

    def refusal(arm: int, outcome: Outcome) -> Failure:
        return failed(outcome, f"{name_replicates(outcome.replicates)} of {names[arm]}")

    outcomes = experiment.outcomes([experiment.replicated(arm) for arm in arms], refusal, kept=("spawners",))
    changes = {name: describe_changes(scenario, experiment.settings, own) for name, own in settings.items()}
    findings = experiment.findings("compare", variants=variants, changes=changes)
    findings.summary["changes"] = changes
    findings.add(
        "changes",
        [{"variant": name, **row} for name, own in changes.items() for row in own],
        "What each variant changes",
    )

    def values(view: int) -> Array:
        return np.array([gathered(found, "metrics", index=(view,)) for found in outcomes])

    totals = values(0)
    findings.summary["comparisons"] = rows = _differences(experiment, variants, totals)
    findings.add("comparisons", rows, "Paired differences from the baseline, with 95 % intervals of their means")
    if populations := experiment.checked.model.populations:
        each = {name: _differences(experiment, variants, values(view)) for view, name in enumerate(populations, 1)}
        findings.summary["populations"] = {name: {"comparisons": own} for name, own in each.items()}
        rows = [{"population": name, **row} for name, own in each.items() for row in own]
        findings.add("population_comparisons", rows, "Differences for each population")
    labels = {"variant": np.tile(names, count), "replicate": np.repeat(np.arange(1, count + 1), len(names))}
    findings.add("runs", labels | dict(zip(units, totals.T.reshape(len(units), -1), strict=True)))
    if experiment.years:
        _add_years(
            findings, experiment, {name: Years(experiment, own) for name, own in zip(names, outcomes, strict=True)}
        )
        extinct = totals[:, :, list(units).index("quasi_extinction")]
        findings.summary["quasi_extinction"] = {
            name: risk_of(experiment, own) for name, own in zip(names, extinct, strict=True)
        }
    for metric, unit in units.items():
        findings.charts[f"difference_{metric}"] = Chart(
            kind="bars",
            table="comparisons",
            x="variant",
            y="difference",
            low="low",
            high="high",
            where={"metric": metric},
            title=f"{metric}: difference from the baseline, with 95 % interval",
            y_label=labelled(f"difference in {metric}", unit),
        )
    return findings


def _add_years(findings: Findings, experiment: Experiment, arms: Mapping[str, Years]) -> None:
    def stacked(table: Callable[[Years], dict[str, Array]]) -> dict[str, Array]:
        return stack([{"variant": np.full(len(own.years), name), **table(own)} for name, own in arms.items()])

    if not experiment.has_chance:
        experiment.warn(NO_CHANCE)
    elif experiment.replicates > 1:
        findings.add("risk_by_year", stacked(lambda own: own.risks(0)))
        findings.charts["risk"] = risk_chart(experiment, by="variant")
    findings.add("spawners", stacked(lambda own: own.marked(0)))
    findings.charts["spawners"] = trajectory_chart(experiment, panel="variant")
