"""Cells as numbers, whichever marks they use for decimals and thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np

from anadrome._core.dates import Array
from anadrome._tables.labels import INVISIBLE

_MISSING = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "#div/0!",
        "#na",
        "<na>",
        "nan",
        "null",
        "none",
        "nd",
        "n.d.",
        "missing",
        "no data",
    }
    | {"-", "--", "---", ".", "?", "—", "–", "\\n"}
)
_SPACES = INVISIBLE | str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "}
)
_DIGITS = r"(?:[1-9]\d{{0,2}}(?:[ {0}]\d{{3}})+|\d+)"
_NUMBER = {
    mark: re.compile(rf"([-+]?(?:{_DIGITS.format(other)}(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?) ?(.*)", re.A)
    for mark, other in (".,", ",.")
}
_ERROR = re.compile(r"#(?:[A-Z]{3,12}[!?]|DIV/0!|N/A)|Err:\d{3}")
_MARKED = re.compile(r"\[([-\d., ]+)\]|([-\d., ]*\d) ?[*†‡]+")
_MARKED_YEAR = re.compile(r"\((\d{4})\)|(\d{4}) ?(?:[a-zP]/?|\([^\d()]+\))")
TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0, "y": 1.0, "n": 0.0}
_CODE = re.compile(r"99+(\.9+)?|888+(\.8+)?")
_ROUND_CODES = [float(digit * n) for digit in "89" for n in range(2, 11)]
AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[-+−]?[\d.,' \u00a0\u202f]+(?:[eE][-+]?\d+)?(?: ?%)?")


def is_missing(cell: str) -> bool:
    return (cell if cell.isascii() else cell.translate(INVISIBLE).strip()).lower() in _MISSING


def is_error(cell: str) -> bool:
    """Whether it is what a spreadsheet shows for a formula that failed."""
    return bool(_ERROR.fullmatch(cell))


def unmarked(cell: str, year: bool) -> str:
    """Without the brackets or the star that mark a value as provisional. A year can have a letter or a remark too."""
    match = _MARKED.fullmatch(cell) or (year and _MARKED_YEAR.fullmatch(cell))
    return match[1] or match[2] if match else cell


def parse_number(cell: str, decimal: str) -> tuple[float, str] | None:
    """The number with which a cell starts and the text after it, such as a unit."""
    match = _NUMBER[decimal].fullmatch(cell.translate(_SPACES))
    if match is None:
        return None
    digits = match[1].replace(" ", "").replace("," if decimal == "." else ".", "")
    return float(digits.replace(",", ".")), match[2]


def gap_code(values: Array) -> float | None:
    """A value such as -99 or 9999 that more likely marks a gap than measures anything."""
    for value in np.unique(values[np.isin(np.trunc(np.abs(values)), _ROUND_CODES)]).tolist():
        if not _CODE.fullmatch(f"{abs(value):.12g}"):
            continue
        others = values[(values != value) & ~np.isnan(values)]
        greatest = others.max(initial=0)
        stands_out = value > greatest * (1 if value > 9_000 else 3) and (value > 900 or value % 1)
        if value < 0 or (len(others) and stands_out and f"{value}"[0] == "9"):
            return float(value)
    return None


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with that mark only."""
    evidence: dict[str, str] = {}
    for cell in cells:
        if ("," in cell or "." in cell) and _PLAIN.fullmatch(cell):
            fits = [mark for mark in ".," if (found := parse_number(cell, mark)) and found[1] in ("", "%")]
            if len(fits) == 1:
                evidence.setdefault(fits[0], cell)
    return evidence
