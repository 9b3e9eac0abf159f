"""Sentences about risk, in which the population at most risk leads."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from anadrome._core.findings import Findings
from anadrome._report.wording import amount, exists, listed, percent, rows_in, span

Row = Mapping[str, Any]


def _of_an_old_folder(findings: Findings) -> Iterator[tuple[Any, Row]]:
    """Its summary has the same risks, though not all with their intervals."""
    summary = findings.summary
    for number, case in enumerate(summary.get("cases", ()), 1):
        for name, own in {**case.get("populations", {}), "": case}.items():
            yield number, {"population": name, "risk": own["metrics"].get("quasi_extinction")}
    for name, own in {**summary.get("populations", {}), "": summary}.items():
        if risks := own.get("quasi_extinction"):
            each = {"this run": risks} if findings.kind == "run" else risks
            yield from ((key, {"population": name, **risk}) for key, risk in each.items())
        for row in own.get("comparisons", ()) if name else ():
            if row["metric"] == "quasi_extinction":
                yield row["variant"], {"population": name, "risk": row["value"]}
                yield "baseline", {"population": name, "risk": row["baseline"]}


def risks_by_alternative(findings: Findings) -> dict[Any, list[Row]]:
    """Under each, the population at most risk is first. The total, whose name is blank, is last."""
    if "risks" in findings.tables:
        rows = rows_in(findings.columns("risks"))
        pairs: Any = (
            (row.get("variant", row.get("case")), row | {"population": row["population"] or ""}) for row in rows
        )
    else:
        random = findings.summary.get("mode") == "stochastic" or findings.summary.get("replicates", 1) > 1
        random = random and findings.record.get("chance", True)
        pairs = _of_an_old_folder(findings) if findings.record.get("years") and random else ()
    found: dict[Any, dict[str, Row]] = {}
    for key, row in pairs:
        if exists(row["risk"]):
            found.setdefault(key, {})[row["population"]] = row
    return {key: sorted(own.values(), key=lambda x: (not x["population"], -x["risk"])) for key, own in found.items()}


def with_interval(risk: Row) -> str:
    interval = span(risk.get("low"), risk.get("high"), percent)
    return percent(risk["risk"]) + f" (95 % interval {interval})" * bool(interval)


def rule_of(risk: Row, findings: Findings) -> str:
    when = f"in the run's {findings.record['years']:,} years"
    if "spawners" in findings.tables:
        table = findings.columns("spawners")
        # The seeded years are not at risk.
        years = np.unique(table["year"][np.logical_not(table["seeded"])] if "seeded" in table else table["year"])
        when = f"in the {len(years):,} years from {years.min()} to {years.max()}"
    return f"a {risk['window']:g}-year mean under {amount(risk['threshold'])} spawners at some time {when}"


def standing(own: list[Row], findings: Findings, opening: str = "") -> Iterator[str]:
    """Of one alternative."""
    worst, *others = own
    whose = f"the population at most risk is {worst['population']}. Its" if worst["population"] else "the"
    text = f"{opening}{whose} risk of quasi-extinction is {with_interval(worst)}"
    meaning = f": that is, of {rule_of(worst, findings)}" if "threshold" in worst else ""
    yield f"{text[0].upper()}{text[1:]}{meaning}."
    if others:
        *each, total = (
            f"{percent(row['risk'])} in {row['population'] or 'all populations together'}" for row in others
        )
        yield f"The risk is {listed([*each[:4], *[f'no higher in {len(each) - 4} more'] * (len(each) > 4), total])}."


def under_a_variant(own: list[Row], baseline: list[Row]) -> str:
    """The risk to the population that is at most risk as things are, and to any that now has more."""
    weakest = baseline[0]["population"]
    same = next((row for row in own if row["population"] == weakest), own[0])
    rows = [own[0], same] if own[0]["risk"] > same["risk"] else [same]
    return " and ".join(
        f"the risk{(' in ' + row['population']) * bool(row['population'])} is {with_interval(row)}" for row in rows
    )


def over_the_cases(risks: dict[Any, list[Row]], where: Callable[[int], str]) -> Iterator[str]:
    by_population: dict[str, list[tuple[int, Row]]] = {}
    for case, own in risks.items():
        for row in own:
            by_population.setdefault(row["population"], []).append((case, row))
    order = sorted(by_population, key=lambda name: (not name, -sum(row["risk"] for _, row in by_population[name])))
    for name in dict.fromkeys([*order[:3], *order[-1:]]):
        ranked = sorted(by_population[name], key=lambda pair: pair[1]["risk"])
        (least, low), (most, high) = ranked[0], ranked[-1]
        say = with_interval if name == order[0] else lambda row: percent(row["risk"])
        whose = f"In {name or 'all populations together'} it"
        if name == order[0]:
            whose = f"The population at most risk is {name}. Its" if name else "The"
            whose += " risk of quasi-extinction"
        if low["risk"] == high["risk"]:
            yield f"{whose} is {say(low)} in every case."
        else:
            yield f"{whose} runs from {say(low)} with {where(least)} to {say(high)} with {where(most)}."
