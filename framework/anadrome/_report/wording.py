"""Numbers as a sentence or an axis says them."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def exists(value: Any) -> bool:
    return value is not None and not (isinstance(value, float | np.floating) and not math.isfinite(value))


def amount(value: Any, digits: int = 3) -> str:
    if not isinstance(value, int | float | np.number):
        return "" if value is None else textwrap.shorten(str(value), 60, placeholder="…") or str(value)[:60]
    if not math.isfinite(size := abs(float(value))):
        return ""
    if size >= 1e12 or 0 < size < 1e-6:
        mantissa, power = f"{value:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g}×10{str(int(power)).translate(_RAISED)}"
    if size >= 1e6:
        return f"{value / 1e9:.{digits + 1}g} billion" if size >= 1e9 else f"{value / 1e6:.{digits + 1}g} million"
    if size >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")


def percent(share: float) -> str:
    return f"{amount(round(100 * share, 6), 2 if share < 0.99 else 3 if share < 0.9995 else 4)} %"


def with_unit(value: Any, unit: str) -> str:
    text, unit = amount(value), unit.removeprefix("1")
    return text + unit if unit.startswith("/") else f"{text} {unit}".strip()


def listed(items: list[str], most: int = 6) -> str:
    items = items if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def printable(text: Any) -> Any:
    """A control character would break a terminal's lines, or a figure's file."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text) if isinstance(text, str) else text


def span(low: Any, high: Any, say: Any = amount) -> str:
    return f"{say(low)} to {say(high)}" if exists(low) and exists(high) else ""


def rows_in(columns: Mapping[str, np.ndarray]) -> list[dict[str, Any]]:
    return [
        dict(zip(columns, cells, strict=True)) for cells in zip(*(x.tolist() for x in columns.values()), strict=True)
    ]
