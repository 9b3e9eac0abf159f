"""The decision: which alternatives meet every limit of the objectives, and which of those is best."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from anadrome._analyses import statistics
from anadrome._analyses.alternatives import Alternatives
from anadrome._core.findings import Chart, Findings, labelled
from anadrome._engine.model import VIABILITY
from anadrome._language.objectives import Objective
from anadrome._language.operators import COMPARISONS

MET, TOO_CLOSE, UNKNOWN, MISSED = VERDICTS = ("met", "too close", "no value", "missed")
_SIGNS = {"maximise": 1, "minimise": -1}
_MOST_NAMED_POINTS = 15
# Nearer than this, a value is at its limit, and only round-off says on which side.
_ROUND_OFF = 1e-12


class Judged(NamedTuple):
    """One objective, in one population or the total, under one alternative. An aim has no limit and no verdict."""

    population: str
    value: float
    low: float
    high: float
    limit: float
    verdict: str


def verdict(test: str, limit: float, value: float, low: float, high: float) -> str:
    """A limit is met or missed only if that holds for the whole interval."""
    if math.isnan(value):
        return UNKNOWN
    ends = [limit if math.isclose(end, limit, rel_tol=_ROUND_OFF) else end for end in (low, high)]
    found = {COMPARISONS[test](x, limit) for x in (*ends, min(max(limit, ends[0]), ends[1]))}
    return TOO_CLOSE if math.isnan(low) or len(found) > 1 else MET if found.pop() else MISSED


def _judged(alternatives: Alternatives, n: int, position: int) -> list[Judged]:
    """The population that does worst comes first."""
    checked = alternatives.experiment.checked
    objective = alternatives.checked(n, checked.objectives[position].params).objectives[position]
    names, found = ("", *checked.model.populations), []
    views = objective.views
    if objective.per_population and objective.metric in VIABILITY:
        views = tuple(view for view in alternatives.by_risk if view in views) or views
    for view in views:
        ends = alternatives.interval(n, view, objective.metric, objective.in_percent)
        limit = objective.limits[objective.views.index(view)] if objective.limits else math.nan
        found.append(
            Judged(names[view], *ends, limit, verdict(objective.test, limit, *ends) if objective.limits else "")
        )
    sign = -1 if objective.test.startswith("<") else 1

    def room(one: Judged) -> float:
        return sign * (one.value - one.limit) / (abs(one.limit) or 1)

    return sorted(found, key=lambda one: (-VERDICTS.index(one.verdict or MET), room(one)))


def _described(objectives: Sequence[Objective], alternatives: Alternatives, taken: set[str]) -> list[dict[str, Any]]:
    """Each has a column of its own in the table, named after its metric."""
    experiment, described = alternatives.experiment, []
    for one in objectives:
        column = one.metric
        while taken & (columns := {f"{column}{end}" for end in ("", *(f"_{field}" for field in Judged._fields))}):
            column += "_again"
        taken |= columns
        is_risk = bool(experiment.years) and one.metric == "quasi_extinction"
        about = {"metric": one.metric, "test": one.test, "unit": experiment.metric_units()[one.metric]}
        together = is_risk and one.views == (0,) and experiment.checked.model.populations
        about |= {"population": "all populations together" if together else one.population, "column": column}
        described.append(about | {"per_population": one.per_population, "percent": one.in_percent, "risk": is_risk})
    return described


def _choice(alternatives: Alternatives, worst: list[list[Judged]], verdicts: list[str]) -> dict[str, Any]:
    objectives, names = alternatives.experiment.checked.objectives, alternatives.names
    aims = [(k, _SIGNS[one.test]) for k, one in enumerate(objectives) if one.test in _SIGNS]
    met = [n for n, one in enumerate(verdicts) if one == MET]
    choice: dict[str, Any] = {"best": None, "met": [names[n] for n in met]}

    def score(n: int) -> list[float]:
        return [sign * worst[n][k].value for k, sign in aims]

    if not (aims and (ranked := sorted(met, key=score, reverse=True))):
        return choice
    best, aim = ranked[0], objectives[aims[0][0]]
    choice["best"] = names[best]
    choice["could_be_better"] = [
        names[n] for n, one in enumerate(verdicts) if one == TOO_CLOSE and score(n) > score(best)
    ]
    if len(ranked) > 1:
        first, second = (alternatives.values(n)[:, aim.views[0], alternatives.position(aim.metric)] for n in ranked[:2])
        lead, low, high = statistics.mean_interval(first - second)
        clear = low * high > 0 if alternatives.experiment.has_chance else lead != 0
        choice |= {} if clear else {"as_good": names[ranked[1]]}
    return choice


def decide(findings: Findings, alternatives: Alternatives, shown: Sequence[dict[str, Any]] = ()) -> None:
    """`shown` has further columns for each alternative, such as the values that make it."""
    experiment, column = alternatives.experiment, alternatives.column
    objectives, alone = experiment.checked.objectives, findings.kind == "run"
    yearly = {*VIABILITY, *(metric.name for metric in experiment.checked.model.metrics if metric.yearly)}
    if early := [one for one in objectives if one.metric in yearly and not experiment.years]:
        message = f"{early[0].place}: this objective is of many years, so no decision is made; give --years"
        experiment.warn(*[message] * (not alone))
    if early or not objectives:
        return
    judged = [[_judged(alternatives, n, k) for k in range(len(objectives))] for n in range(len(alternatives.names))]
    worst = [[each[0] for each in own] for own in judged]
    verdicts = [
        max((x.verdict or (UNKNOWN if math.isnan(x.value) else MET) for x in own), key=VERDICTS.index) for own in worst
    ]
    choice = _choice(alternatives, worst, verdicts)
    own_columns = {column, "verdict", "label"}
    shown = [{f"{key}_given" if key in own_columns else key: x for key, x in own.items()} for own in shown]
    described = _described(objectives, alternatives, {*own_columns, *(shown[0] if shown else ())})
    rows, details = [], []
    for n, name in enumerate(alternatives.names):
        row = {column: name, **(shown[n] if shown else {})}
        for number, (about, own) in enumerate(zip(described, judged[n], strict=True), 1):
            fields = {key: x for key, x in own[0]._asdict().items() if key != "value"}
            row |= {about["column"]: own[0].value} | {f"{about['column']}_{key}": x for key, x in fields.items()}
            which = {column: name, "objective": number, **{key: about[key] for key in ("metric", "test", "percent")}}
            details += [which | one._asdict() for one in own]
        best = name == choice["best"] and not alone
        label = (name if isinstance(name, str) else f"case {name}") * (best or len(judged) <= _MOST_NAMED_POINTS)
        rows.append(row | {"verdict": "best" if best else verdicts[n], "label": label})
    findings.record["objectives"] = described
    findings.add("decision", rows, "Objectives" if alone else "Decision table")
    findings.add("objectives", details)
    if alone:
        findings.summary["objectives"] = [{key: x for key, x in row.items() if key != column} for row in details]
    else:
        findings.summary["decision"] = choice
        findings.charts |= _charts(described, worst, column)


def _label(about: dict[str, Any]) -> str:
    where = " in the population that does worst" if about["per_population"] else f" in {about['population']}"
    name = "risk of quasi-extinction" if about["risk"] else about["metric"]
    return labelled(name, about["unit"]) + where * bool(about["per_population"] or about["population"])


def _charts(described: list[dict[str, Any]], worst: list[list[Judged]], column: str) -> dict[str, Chart]:
    """What is wanted against each of the other objectives, with the risk first."""
    wanted, *others = sorted(enumerate(described), key=lambda pair: (pair[1]["test"] not in _SIGNS, pair[1]["risk"]))
    aim, charts = wanted[1], {}
    common = {"table": "decision", "y": aim["column"], "y_label": _label(aim)}
    common |= {"low": f"{aim['column']}_low", "high": f"{aim['column']}_high"}
    common["percent"] = [about["column"] for about in described if about["percent"]]
    for k, about in sorted(others, key=lambda pair: not pair[1]["risk"]):
        limits = {own[k].limit for own in worst if not math.isnan(own[k].limit)}
        charts[f"decision_{about['column']}"] = Chart(
            kind="points",
            x=about["column"],
            x_label=_label(about),
            x_band=(f"{about['column']}_low", f"{about['column']}_high"),
            x_marks={"limit": limits.pop()} if len(limits) == 1 else {},
            by="verdict",
            where={"verdict": [MET, TOO_CLOSE, "best", MISSED, UNKNOWN]},
            text="label",
            title=f"{_label(aim)} against {_label(about)}, with 95 % intervals",
            **common,
        )
    if not others and len(worst) <= _MOST_NAMED_POINTS:
        charts["decision"] = Chart(kind="bars", x=column, title=f"{_label(aim)}, with 95 % interval", **common)
    return charts
