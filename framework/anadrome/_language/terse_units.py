"""Columns whose unit the file gives only tersely: as one letter in a row of units, or in a column of units.

A scenario may be written for the unit, or for the bare numbers. Its own arithmetic shows which.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

from anadrome._core.errors import InputError
from anadrome._tables.dataset import Dataset

_MOST_TRIALS = 32


def settle(datasets: Sequence[Dataset], complexity: Callable[[], float]) -> None:
    """Read as plain numbers those columns with which the scenario checks, and its results have the simplest units.

    `complexity` checks it. Where the units decide nothing, the bare numbers are kept.
    """

    def tried(plain: Sequence[tuple[Dataset, str]]) -> float:
        for dataset in datasets:
            # In place, as a variant's table shares it.
            dataset.plain.clear()
            dataset.plain.update(column for own, column in plain if own is dataset)
        try:
            return complexity()
        except InputError:
            return float("inf")

    # A mistake can hide the columns that are used after it.
    columns: list[tuple[Dataset, str]] = []
    while len(found := [(dataset, column) for dataset in datasets for column in dataset.terse]) > len(columns):
        tried(columns := found)
    sizes = sorted(range(len(columns) + 1), key=lambda size: (min(size, len(columns) - size), -size))
    choices = itertools.chain.from_iterable(itertools.combinations(columns, size) for size in sizes)
    scores = {choice: tried(choice) for choice in itertools.islice(choices, _MOST_TRIALS)}
    best = min(scores, key=scores.__getitem__)
    tried(best if scores[best] < float("inf") else ())


def unit_warnings(dataset: Dataset) -> Iterator[str]:
    for column in sorted(dataset.plain):
        unit, heading = dataset.terse[column].name, dataset.table.options.column.get(column, (column,))[0]
        named = "" if heading == column else f' = "{heading}"'
        yield (
            f"{dataset.table.name}: '{heading}' is in {unit}, and is used as a plain number; to use its unit, "
            f"write in the data statement's braces: column {column}{named} in {unit}"
        )
