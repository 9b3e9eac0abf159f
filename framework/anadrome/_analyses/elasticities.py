"""`sensitivity` at one point: the percentage change in each metric for 1 % more of each param."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from anadrome._analyses.knobs import current
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.findings import Chart, Findings
from anadrome._language.values import NUMBER
from anadrome._runs.attempts import failed
from anadrome._runs.blocks import Block, Knob
from anadrome._runs.experiment import Experiment
from anadrome._runs.outcomes import mean_of_present

_WIDE_STEP = 0.2
_ROUND_OFF = 1e-9


def _with_elasticity(experiment: Experiment, names: Sequence[str]) -> list[str]:
    found = []
    for name in names or experiment.checked.params:
        now = current(experiment, name)
        if now.type and now.type.kind == "number" and now.value != 0 and (now.value or name.count(".") < 2):
            found.append(name)
        elif names:
            raise InputError(f"'{name}' has no elasticity, as it is not a number other than 0", "leave it out")
    if not found:
        raise InputError("this scenario has no numeric param to vary", "add one, or name stage.process.argument")
    return found


def _nudged(experiment: Experiment, names: Sequence[str], step: float) -> list[tuple[list[str], Block]]:
    """Tables in which each name is turned down and then up. A param is scaled wherever it is read, so that those
    which build on others still follow them.
    """
    factors = np.array([[1 - step], [1 + step]])
    tables = []
    if params := [name for name in names if name.count(".") < 2]:
        knobs = tuple(Knob(name, NUMBER, scaled=True) for name in params)
        tables.append((params, Block(experiment.settings, knobs, 1 + np.kron(np.eye(len(params)), factors - 1))))
    for now in (current(experiment, name) for name in names if name not in params):
        knob = Knob(now.name, now.type or NUMBER, now.unit)
        tables.append(([now.name], Block(experiment.settings, (knob,), factors * (now.number or 0))))
    return tables


def _slopes(experiment: Experiment, names: list[str], metrics: list[str], step: float, smooth: Sequence[str]) -> Array:
    """By name, metric and side. A param at the end of its range, such as a survival of 100 %, has only one side."""
    order, tables = zip(*_nudged(experiment, names, step), strict=True)
    blocks = [experiment.replicated(table) for table in (Block(experiment.settings), *tables)]
    outcomes, means = experiment.outcomes(blocks, smooth=tuple(smooth)), []
    if failure := next((one for one in outcomes[0] if one.failure), None):
        raise failed(failure, "the scenario")
    for found in outcomes:
        values = experiment.metrics_of(found, metrics).reshape(-1, experiment.replicates, len(metrics))
        broken = np.concatenate([np.full(one.runs, bool(one.failure)) for one in found]).reshape(len(values), -1).any(1)
        absent = np.isnan(values[~broken])
        if (absent.any(axis=1) & ~absent.all(axis=1)).any():
            experiment.warn("a metric has no value in some replicates, which its means leave out")
        means.append(np.where(np.reshape(broken, (-1, 1)), np.nan, mean_of_present(values, axis=1)))
    with np.errstate(all="ignore"):
        sides = (np.concatenate(means[1:]) / means[0] - 1).reshape(-1, 2, len(metrics)) * [[-1], [1]]
        sides = np.where(np.isfinite(sides), sides * (np.abs(sides) > _ROUND_OFF * step) / step + 0.0, np.nan)
    turned = [name for group in order for name in group]
    return np.moveaxis(sides[[turned.index(name) for name in names]], 1, 2)


def _is_rough(sides: Array) -> Array:
    return np.asarray(
        np.abs(sides[..., 1] - sides[..., 0]) > np.maximum(0.02, 0.25 * np.abs(mean_of_present(sides, -1)))
    )


def elasticities(experiment: Experiment, names: Sequence[str], metrics: Sequence[str], step: float) -> Findings:
    if not 0 < step < 1:
        raise InputError(f"the step must be a share between 0 and 1, but is {step}", "try 0.01")
    chosen, params = list(experiment.metric_units(metrics)), _with_elasticity(experiment, names)
    experiment.begin(None, "elasticity", params, step)
    sides = _slopes(experiment, params, chosen, step, params)
    # A staircase is flat or sheer over a short step, and slopes the same way on both sides over a long one.
    doubtful, widened = _is_rough(sides) | (sides == 0).all(axis=-1), np.zeros(sides.shape[:2], bool)
    if step < _WIDE_STEP and len(again := np.flatnonzero(doubtful.any(axis=1))):
        wide = np.full(sides.shape, np.nan)
        wide[again] = _slopes(experiment, [params[n] for n in again], chosen, _WIDE_STEP, params)
        widened = doubtful & (wide.prod(axis=-1) > 0) & (sides == 0).any(axis=-1)
        sides[widened] = wide[widened]
    rows, rough = [], _is_rough(sides)
    for i, j in np.ndindex(rough.shape):
        below, above = sides[i, j]
        both = float(mean_of_present(sides[i, j]))
        rows.append({"metric": chosen[j], "param": params[i], "elasticity": both, "below": below, "above": above})
        if widened[i, j]:
            experiment.warn(
                f"'{chosen[j]}' moves in steps with '{params[i]}', so this elasticity is over {_WIDE_STEP:.0%} each way"
            )
        elif rough[i, j]:
            experiment.warn(
                f"'{chosen[j]}' is not smooth in '{params[i]}': compare below with above, or raise the step"
            )
    findings = experiment.findings("sensitivity", method="elasticity", step=step, metrics=chosen)
    findings.summary["elasticities"] = rows
    findings.add("elasticities", rows, "Elasticities: the percentage change in a metric for 1 % more of a param")
    for name in chosen:
        findings.charts[f"elasticity_{name}"] = Chart(
            kind="bars",
            table="elasticities",
            x="param",
            y="elasticity",
            where={"metric": name},
            title=f"Elasticities of {name}",
            ranked=True,
            y_label="elasticity (% per %)",
        )
    return findings
