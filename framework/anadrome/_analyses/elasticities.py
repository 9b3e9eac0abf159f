"""`sensitivity` at one point: the percentage change in each metric for 1 % more of each param."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from anadrome._analyses.alternatives import Alternatives
from anadrome._analyses.knobs import current
from anadrome._core.dates import PATTERN_YEAR, Array, new_year
from anadrome._core.errors import InputError
from anadrome._core.findings import Chart, Findings
from anadrome._core.index import Index
from anadrome._engine.context import by_run
from anadrome._engine.runs import Runs
from anadrome._language.populations import handle
from anadrome._language.values import NUMBER
from anadrome._runs.attempts import Outcome, failed
from anadrome._runs.blocks import Block, Knob
from anadrome._runs.experiment import Experiment
from anadrome._runs.outcomes import mean_of_present

_WIDE_STEP = 0.2
_ROUND_OFF = 1e-9


def _held_at_zero(experiment: Experiment, name: str) -> bool:
    """Whether it is drawn, and stays at a median of 0."""
    checked = experiment.checked
    if not (experiment.plan.medians and name in checked.randomness):
        return False
    runs = Runs(index=Index(populations=max(len(checked.model.populations), 1)))
    with contextlib.suppress(InputError):
        return not by_run(checked.values[name].evaluate, runs, float(new_year(PATTERN_YEAR))).any()
    return False


def _numeric(experiment: Experiment, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The params that have an elasticity, and those that have none because they are 0."""
    found, zero = [], []
    for name in names or experiment.checked.params:
        now = current(experiment, name)
        if now.type and now.type.kind == "number" and (now.value == 0 or _held_at_zero(experiment, name)):
            zero.append(name)
        elif now.type and now.type.kind == "number" and (now.value or name.count(".") < 2):
            found.append(name)
        elif names:
            raise InputError(f"'{name}' has no elasticity, as it is not a number other than 0", "leave it out")
    if zero and not found:
        raise InputError(f"'{zero[0]}' has no elasticity, as it is 0", "use a sweep to see its effect")
    if not found:
        raise InputError("this scenario has no numeric param to vary", "add one, or name stage.process.argument")
    return found, zero


def _as_it_is(experiment: Experiment, smooth: Sequence[str]) -> list[Outcome]:
    (outcomes,) = experiment.outcomes([experiment.replicated(Block(experiment.settings))], smooth=tuple(smooth))
    if failure := next((one for one in outcomes if one.failure), None):
        raise failed(failure, "the scenario")
    return outcomes


def _of_the_weakest(experiment: Experiment, outcomes: list[Outcome]) -> list[str]:
    if not experiment.years:
        return []
    weakest = Alternatives.of(experiment, {"": ()}, [experiment.metrics_of(outcomes)]).populations_by_risk[:1]
    return [f"{handle(name)}.mean_spawners" for name in weakest]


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


def _slopes(
    experiment: Experiment, names: list[str], base: Mapping[str, float], step: float, smooth: Sequence[str]
) -> Array:
    """By name, metric and side. A param at the end of its range, such as a survival of 100 %, has only one side."""
    order, tables = zip(*_nudged(experiment, names, step), strict=True)
    outcomes = experiment.outcomes([experiment.replicated(table) for table in tables], smooth=tuple(smooth))
    metrics, means = list(base), []
    for found in outcomes:
        values = experiment.metrics_of(found, metrics).reshape(-1, experiment.replicates, len(metrics))
        broken = np.concatenate([np.full(one.runs, bool(one.failure)) for one in found]).reshape(len(values), -1).any(1)
        absent = np.isnan(values[~broken])
        if (absent.any(axis=1) & ~absent.all(axis=1)).any():
            experiment.warn("a metric has no value in some replicates, which its means leave out")
        means.append(np.where(np.reshape(broken, (-1, 1)), np.nan, mean_of_present(values, axis=1)))
    with np.errstate(all="ignore"):
        sides = (np.concatenate(means) / np.array([*base.values()]) - 1).reshape(-1, 2, len(metrics)) * [[-1], [1]]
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
    chosen, (params, zero) = list(experiment.metric_units(metrics)), _numeric(experiment, names)
    experiment.begin(None, "elasticity", params, step)
    outcomes = _as_it_is(experiment, params)
    chosen[:0] = [] if metrics else _of_the_weakest(experiment, outcomes)
    base = dict(zip(chosen, mean_of_present(experiment.metrics_of(outcomes, chosen), axis=0).tolist(), strict=True))
    sides = _slopes(experiment, params, base, step, params)
    # A staircase is flat or sheer over a short step, and slopes the same way on both sides over a long one.
    doubtful, widened = _is_rough(sides) | (sides == 0).all(axis=-1), np.zeros(sides.shape[:2], bool)
    if step < _WIDE_STEP and len(again := np.flatnonzero(doubtful.any(axis=1))):
        wide = np.full(sides.shape, np.nan)
        wide[again] = _slopes(experiment, [params[n] for n in again], base, _WIDE_STEP, params)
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
    blank = dict.fromkeys(("elasticity", "below", "above"), np.nan)
    rows += [{"metric": metric, "param": param, **blank} for param in zero for metric in chosen]
    findings = experiment.findings("sensitivity", method="elasticity", step=step, metrics=chosen)
    findings.summary |= {"elasticities": rows, "params_at_zero": zero}
    findings.summary["metrics_at_zero"] = [name for name, value in base.items() if value == 0]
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
