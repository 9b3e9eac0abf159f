"""A projection's figures, which show the years that were observed before it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from anadrome._analyses.yearly import Years
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._engine.results.recording import stack
from anadrome._runs.experiment import Experiment


def add_observed(findings: Findings, experiment: Experiment, arms: Mapping[str, Years], by_risk: Sequence[int]) -> None:
    """What counts the spawners goes on their own figures, and any other metric gets a figure."""
    projection, populations = experiment.checked.projection, ("", *experiment.checked.model.populations)
    if not (projection and projection.observed):
        return
    observed = {"population": np.full(len(projection.observed["year"]), "", object), **projection.observed}
    findings.add("observed", observed)
    units, first = experiment.metric_units(), next(iter(arms.values()))
    projected = []
    for metric in (name for name in dict.fromkeys(observed["metric"]) if name in (*units, "spawners")):
        seen = set(observed["population"][observed["metric"] == metric])
        names = [
            populations[view]
            for view in dict.fromkeys([*by_risk, *range(len(populations))])
            if populations[view] in seen
        ]
        spreads = {name: own.spread_of(metric) for name, own in arms.items()}
        points = Chart(kind="points", table="observed", x="year", y="observed", label="observed")
        if np.allclose(next(iter(spreads.values()))["mean"], first.spawners["mean"], rtol=1e-9):
            for name in ("spawners", "population_spawners"):
                if chart := findings.charts.get(name):
                    whose = chart.where.get("population", "")
                    layer = attrs.evolve(points, where={"metric": metric, "population": whose})
                    findings.charts[name] = attrs.evolve(
                        chart, over=layer, label=chart.label or "projected" * (not chart.by)
                    )
            continue
        for variant, spread in spreads.items():
            for name in names:
                labels = {"metric": metric, "variant": variant, "population": name}
                values = {key: column[populations.index(name)] for key, column in spread.items()}
                projected.append({key: np.full(len(first.years), x, object) for key, x in labels.items()})
                projected[-1] |= {"year": first.years, **values}
        more: dict[str, Any] = {"by": "variant"} if len(arms) > 1 else {"label": "projected"}
        findings.charts[f"observed_{metric}"] = Chart(
            table="projected",
            x="year",
            y="median",
            low="q05",
            high="q95",
            panel="population" if any(names) else None,
            where={"metric": metric, "population": names},
            over=attrs.evolve(points, where={"metric": metric}),
            title=f"{metric}: observed, and then the median with the band that holds 90 % of replicates",
            y_label=labelled(metric, units.get(metric, "")),
            **more,
        )
    findings.add("projected", stack(projected) if projected else {})
