"""Cells as labels, which are the same if they look the same."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from anadrome._core.dates import Array

# Soft hyphens, zero-width spaces and marks of direction, which come along when text is pasted.
INVISIBLE: dict[int, str | None] = dict.fromkeys(
    [0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), *range(0x2060, 0x206A), 0xFEFF]
)


def as_seen(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text.translate(INVISIBLE)).split())


def respellings(cells: Iterable[str]) -> dict[str, str]:
    """The plain spelling of each label that has invisible characters, or that looks like another."""
    distinct = set(cells)
    if (joined := "|".join(distinct)).isascii() and joined.isprintable() and "  " not in joined:
        return {}
    alike: dict[str, list[str]] = {}
    for cell in distinct:
        alike.setdefault(as_seen(cell), []).append(cell)
    return {
        cell: seen
        for seen, spellings in alike.items()
        for cell in spellings
        if cell != seen and (len(spellings) > 1 or cell != cell.translate(INVISIBLE))
    }


def differing_in_case(labels: Iterable[str]) -> list[str]:
    """Two labels that differ in nothing else, if there are any."""
    first: dict[str, str] = {}
    for label in sorted(set(labels)):
        if first.setdefault(label.casefold(), label) != label:
            return [first[label.casefold()], label]
    return []


def _loosely(label: str) -> str:
    """Upper Salmon as upper_salmon; and 045, 45.0 and population_45 as 45."""
    words = "_".join(re.findall(r"[^\W_]+", as_seen(re.sub(r"(?<=\d)\.0+$", "", label)).casefold()))
    return re.sub(r"^(?:population_)?0*(?=\d)", "", words)


def positions(cells: Sequence[str], labels: Sequence[str]) -> Array:
    """Of each cell among the labels, or -1. Case and punctuation count only where they tell labels apart."""
    distinct, exact = set(cells), {label: n for n, label in enumerate(labels)}
    found = {cell: exact[cell] for cell in distinct if cell in exact}
    if len(found) < len(distinct):
        loose = [_loosely(label) for label in labels]
        counts = Counter(loose)
        unique = {label: n for n, label in enumerate(loose) if counts[label] == 1}
        found |= {cell: unique.get(_loosely(cell), -1) for cell in distinct - found.keys()}
    return np.fromiter(map(found.__getitem__, cells), int, len(cells))
