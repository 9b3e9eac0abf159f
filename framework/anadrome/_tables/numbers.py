"""Cells as numbers, whichever marks they use for decimals and thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "nd", "n.d.", "missing", "no data"}
    | {"-", "--", "---", ".", "?", "—", "–", "\\n"}
)
_SPACES = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "})
_DIGITS = r"(?:[1-9]\d{{0,2}}(?:[ {0}]\d{{3}})+|\d+)"
_NUMBER = {
    mark: re.compile(rf"([-+]?(?:{_DIGITS.format(other)}(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?) ?(.*)", re.A)
    for mark, other in (".,", ",.")
}
AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+−]?[\d.,' \u00a0\u202f]+(?:[eE][-+]?\d+)?(?: ?%)?")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The number with which a cell starts and the text after it, such as a unit."""
    match = _NUMBER[decimal].fullmatch(cell.translate(_SPACES))
    if match is None:
        return None
    digits = match[1].replace(" ", "").replace("," if decimal == "." else ".", "")
    return float(digits.replace(",", ".")), match[2]


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with that mark only."""
    evidence: dict[str, str] = {}
    for cell in cells:
        if ("," in cell or "." in cell) and _PLAIN.fullmatch(cell):
            fits = [mark for mark in ".," if (found := parse_number(cell, mark)) and found[1] in ("", "%")]
            if len(fits) == 1:
                evidence.setdefault(fits[0], cell)
    return evidence
