"""The decision table, and the sentences that name the best alternative."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from anadrome._core.findings import Findings, labelled
from anadrome._report.wording import amount, exists, listed, percent, rows_in, with_unit

Row = Mapping[str, Any]
_TESTS = {"<": "under", "<=": "at most", ">": "over", ">=": "at least", "==": "equal to", "!=": "other than"}
_AIMS = {"maximise": "highest", "minimise": "lowest"}
_OVERALL = {"met": "meets all", "missed": "misses", "too close": "too close to call"}


def _value(value: Any, about: Row) -> str:
    return "" if not exists(value) else percent(value) if about["percent"] else amount(value)


def _name(about: Row) -> str:
    where = (
        " in each population" if about["per_population"] else f" in {about['population']}" * bool(about["population"])
    )
    return ("risk" if about["risk"] else str(about["metric"])) + where


def _limit(about: Row, rows: list[Row]) -> str:
    limits = {row[f"{about['column']}_limit"] for row in rows}
    return _value(limits.pop(), about) if len(limits) == 1 else ""


def _cell(row: Row, about: Row, with_limit: bool) -> str:
    value, population, limit, verdict = (
        row[about["column"] + end] for end in ("", "_population", "_limit", "_verdict")
    )
    text = _value(value, about) + f" in {population}" * bool(about["per_population"] and population and exists(value))
    if about["test"] in _AIMS:
        return text
    return ": ".join(filter(None, (text + f" (limit {_value(limit, about)})" * with_limit, verdict)))


def decision_columns(findings: Findings) -> dict[str, list[Any]]:
    """As they are shown. Of many cases, the best comes first, and then those that meet every limit."""
    table, objectives = findings.columns("decision"), findings.record["objectives"]
    rows: list[Row] = [*rows_in(table)]
    if findings.kind == "sweep":
        rows.sort(key=lambda row: (row["verdict"] != "best", row["verdict"] != "met"))
    keys = list(table)[: list(table).index(objectives[0]["column"])] * (findings.kind != "run")
    units = findings.summary.get("units", {})
    columns = {labelled(key, units.get(key, "")): [row[key] for row in rows] for key in keys}
    for about in objectives:
        name, test = labelled(_name(about), about["unit"]), about["test"]
        limit = "" if test in _AIMS else _limit(about, rows)
        heading = f"{test} {name}" if test in _AIMS else f"{name} {_TESTS[test]} {limit or 'its limit'}"
        columns[heading + " " * (heading in columns)] = [_cell(row, about, not limit) for row in rows]
    return columns | {"verdict": [_OVERALL.get(row["verdict"], row["verdict"]) for row in rows]}


def _against_its_limit(row: Row, about: Row) -> str:
    column = about["column"]
    name = "the risk" if about["risk"] else about["metric"]
    name += f" in {whose}" if (whose := row[f"{column}_population"] or about["population"]) else ""
    if not exists(row[column]):
        return f"{name} has no value"
    limit = f"{_TESTS[about['test']]} {_value(row[f'{column}_limit'], about)} {about['unit']}".strip()
    return f"{name} is {_value(row[column], about)} and should be {limit}"


def of_a_run(findings: Findings) -> Iterator[str]:
    (row,), limits = (
        rows_in(findings.columns("decision")),
        [x for x in findings.record["objectives"] if x["test"] in _TESTS],
    )
    openings = {"missed": "It misses a limit", "too close": "Too close to call", "no value": "Not judged"}
    for verdict, opening in openings.items():
        if own := [_against_its_limit(row, about) for about in limits if row[f"{about['column']}_verdict"] == verdict]:
            yield f"{opening}: {'; '.join(own)}."
    if limits and row["verdict"] == "met":
        yield "It meets every limit of the objectives."


def sentences(findings: Findings, name_of: Callable[[Any], str]) -> Iterator[str]:
    choice, objectives = findings.summary["decision"], findings.record["objectives"]
    rows = {
        row.get("variant") if findings.kind == "compare" else row["case"]: row
        for row in rows_in(findings.columns("decision"))
    }
    met, limited = choice["met"], any(about["test"] in _TESTS for about in objectives)
    close = [name_of(key) for key, row in rows.items() if row["verdict"] == "too close"]
    more = "More replicates would tell."
    if (best := choice["best"]) is not None:
        aim = next(about for about in objectives if about["test"] in _AIMS)
        value = rows[best][aim["column"]]
        size = percent(value) if aim["percent"] else with_unit(value, aim["unit"])
        among = f"Of the {len(met):,} that meet every limit, it" if limited else "It"
        why = f"{among} has the {_AIMS[aim['test']]} {_name(aim)}, {size}."
        alone = f"It alone meets every limit, and its {_name(aim)} is {size}."
        yield f"The best is {name_of(best)}. {alone if limited and len(met) == 1 else why}"
        if "as_good" in choice:
            yield f"Its lead over {name_of(choice['as_good'])} is not clear."
        if better := [*map(name_of, choice["could_be_better"])]:
            yield f"But {listed(better, 4)} would do better, and may meet every limit too. {more}"
    elif met:
        yield f"Every limit is met by {listed([*map(name_of, met)])}."
    elif close:
        yield f"No alternative clearly meets every limit. It is too close to call for {listed(close, 4)}. {more}"
    elif any(row["verdict"] == "no value" for row in rows.values()):
        yield "No alternative is known to meet every limit, as some have no value to judge."
    else:
        yield "No alternative meets every limit."
