"""Capture histories with their covariates, whatever file they came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome import Array, InputError, Place

MOST_OCCASIONS = 200


class Covariate(NamedTuple):
    """Numbers or, for a factor, positions in `levels`. NaN is missing."""

    values: Array
    levels: tuple[str, ...] | None = None
    unit: str | None = None

    def as_factor(self) -> Covariate:
        if self.levels is not None:
            return self
        distinct = np.unique(self.values[~np.isnan(self.values)])
        positions = np.where(np.isnan(self.values), np.nan, np.searchsorted(distinct, self.values))
        return Covariate(positions, tuple(f"{value:.12g}" for value in distinct))


def factor_of(cells: Sequence[str], missing: Array) -> Covariate:
    levels = sorted({cell for cell, absent in zip(cells, missing.tolist(), strict=True) if not absent})
    position = {level: float(n) for n, level in enumerate(levels)}
    return Covariate(np.array([position.get(cell, np.nan) for cell in cells]), tuple(levels))


@attrs.frozen
class Captures:
    """`seen` has a row for each history and a column for each occasion. `covariate` refuses unknown names."""

    name: str
    seen: Array
    freq: Array
    removed: Array
    columns: list[str]
    covariate: Callable[[str], Covariate]
    notes: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    # For factor(): the column as text, where its labels only look like numbers.
    labels: Callable[[str], Covariate] | None = None

    @property
    def occasions(self) -> int:
        return int(self.seen.shape[1])


def first_and_last(seen: Array) -> tuple[Array, Array]:
    return seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)


def releases(seen: Array, removed: Array) -> Array:
    """Where each fish was let go: at every capture but a removal or the last occasion."""
    released = seen.copy()
    released[removed.nonzero()[0], first_and_last(seen)[1][removed]] = False
    return released[:, :-1]


def looks_live_dead(captures: Captures) -> bool:
    """In a live-dead history, every second digit says that the fish was found dead."""
    seen, fish = captures.seen[captures.freq > 0], captures.freq[captures.freq > 0]
    if captures.occasions % 2 or captures.occasions < 4 or not len(seen):
        return False
    (first, last), dead = first_and_last(seen), seen[:, 1::2].sum(axis=1)
    unexplained = dead * ~captures.removed[captures.freq > 0]
    return bool(not (first % 2).any() and (dead <= last % 2).all() and unexplained.any() and fish.sum() >= 10)


def pooled(*columns: Array) -> tuple[Array, Array]:
    """A row of each distinct combination, and each row's position among those."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, code = (range(2), column) if column.dtype == bool else np.unique(column, return_inverse=True)
        if key.max(initial=0) > 2**31:
            key = np.unique(key, return_inverse=True)[1]
        key = key * len(distinct) + code
    _, rows, position = np.unique(key, return_index=True, return_inverse=True)
    return rows, position


def parse_histories(texts: Sequence[str], place: Callable[[int], Place]) -> Array:
    distinct = {text: text.strip("'=\"").replace(" ", "") for text in dict.fromkeys(texts)}
    longest = max(map(len, distinct.values()))

    def refuse(text: str, message: str, fix: str) -> InputError:
        return InputError(f"the history '{text[:60]}' {message}", fix, place(texts.index(text)))

    for text, digits in distinct.items():
        if odd := set(digits) - {"0", "1"}:
            if all(character.isalnum() for character in odd):
                message = f"holds '{min(odd)}', so this is a multistate file, which a CJS model cannot fit"
                raise refuse(text, message, "use 1 for every capture, and mark removals apart from the history")
            raise refuse(text, f"holds '{min(odd)}', but only 0 and 1 can stand in one", "mend it")
    for text, digits in distinct.items():
        if len(digits) != longest:
            fix = "give all one length; if a spreadsheet dropped leading zeros, save the column as text"
            raise refuse(text, f"has {len(digits)} occasions, but others have {longest}", fix)
        if "1" not in digits:
            raise refuse(text, "has no capture", "remove the row")
    if not 2 <= longest <= MOST_OCCASIONS:
        raise refuse(texts[0], f"has {longest} occasion{'s' * (longest != 1)}", f"give from 2 to {MOST_OCCASIONS}")
    rows = {text: n for n, text in enumerate(distinct)}
    table = np.frombuffer("".join(distinct.values()).encode(), np.uint8).reshape(-1, longest) == ord("1")
    return np.asarray(table[np.fromiter(map(rows.__getitem__, texts), int, len(texts))])
