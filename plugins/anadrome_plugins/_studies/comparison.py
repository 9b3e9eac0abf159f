"""Published values beside ours, as a table and as the page that holds it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import anadrome
from anadrome import Chart, InputError, Result

_START, _END = "<!-- tables -->", "<!-- end of tables -->"


def shipped_table(name: str) -> Path:
    return anadrome.examples()["fry"].with_name(name)


def beside(quantity: str, published: float, ours: float, note: str = "") -> dict[str, Any]:
    return {
        "quantity": quantity,
        "published": float(published),
        "ours": float(ours),
        "difference": float(ours - published),
        "note": note,
    }


def study_result(
    title: str,
    citation: str,
    comparison: Sequence[Mapping[str, Any]],
    tables: Mapping[str, Any],
    charts: Mapping[str, Chart],
    captions: Mapping[str, str] | None = None,
) -> Result:
    return Result(
        title,
        {
            "comparison": comparison,
            **{name: dict(t.items()) if hasattr(t, "columns") else t for name, t in tables.items()},
        },
        captions={"comparison": "Published values beside ours", **(captions or {})},
        charts=charts,
        summary={"comparison": comparison},
        record={"processes": [{"name": title, "kind": "study", "package": "anadrome", "citation": citation}]},
    )


def _number(value: float | None, sign: str = "") -> str:
    if value is None or math.isnan(value):
        return ""
    return "0" if abs(value) < 1e-9 else f"{value:{sign},.0f}" if abs(value) >= 100 else f"{value:{sign}.3g}"


def as_markdown(studies: Sequence[Result]) -> str:
    parts = []
    for study in studies:
        lines = ["| Quantity | Published | Ours | Difference | Note |", "|---|---:|---:|---:|---|"]
        lines += [
            f"| {row['quantity']} | {_number(row['published'])} | {_number(row['ours'])} "
            f"| {_number(row['difference'], '+')} | {row['note']} |"
            for row in study.summary["comparison"]
        ]
        parts += [f"### {study.title}", "\n".join(lines)]
    return "\n\n".join(parts)


def with_tables(page: Path, tables: str) -> str:
    before, start, rest = page.read_text(encoding="utf-8").partition(_START)
    _, end, after = rest.partition(_END)
    if not end:
        raise InputError(f"'{page}' has no place for the tables", f"add the lines {_START} and {_END}")
    return f"{before}{start}\n\n{tables}\n\n{end}{after}"
