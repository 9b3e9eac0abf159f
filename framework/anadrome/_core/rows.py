"""What the engine does with tables of fish, and plugins need not."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.fish import Fish, index_of, indexed, origins
from anadrome._core.index import Index, Numbers, plain


def is_hidden(name: str) -> bool:
    """Whether a trait or a table is no user's business. No name in a scenario can start so."""
    return name.startswith("_")


def each_origin(index: Index) -> Fish:
    return indexed(Fish(np.ones(index.size)), index, np.arange(index.size))


def regrouped(fish: Fish, pools: Collection[str] = frozenset(), years: Numbers | None = None) -> Fish:
    """The fish in an index of just their own broods, with these pools, and perhaps by their years of entry."""
    own, broods = origins(fish), index_of(fish).broods
    if len(fish) and len(broods) > 1:
        broods = _spanned(own.brood)
    index = own.within.over(broods, pools, range(0) if years is None or not len(fish) else _spanned(years))
    if index is own.within and len(index.years) < 2:
        return fish
    return indexed(fish, index, index.renumbered(own, 0 if years is None else years))


def _spanned(numbers: Numbers) -> range:
    return range(int(np.minimum.reduce(numbers, None)), int(np.maximum.reduce(numbers, None)) + 1)


def of_broods(fish: Fish, broods: range) -> Fish:
    own = index_of(fish).broods
    if broods.start <= own.start and own.stop <= broods.stop:
        return fish
    brood = for_each_row(fish, origins(fish).brood)
    return fish.take((brood >= broods.start) & (brood < broods.stop))


def moved_to(fish: Fish, population: Numbers) -> Fish:
    return indexed(fish, index_of(fish), origins(fish).moved_to(population))


def for_each_row(fish: Fish, values: Values) -> Array:
    return values if isinstance(values, np.ndarray) and values.ndim else np.full(len(fish), values)


def rows_by_crowd(fish: Fish) -> Array:
    crowds = index_of(fish).crowds
    return np.array([len(fish)]) if crowds == 1 else np.bincount(fish.crowd, minlength=crowds)


def without_empty_rows(fish: Fish) -> Fish:
    return fish if np.count_nonzero(fish.count) == len(fish) else fish.take(fish.count > 0)


def groups_of(keys: Array) -> list[tuple[int, Array]]:
    """Each of these whole numbers, with the rows that have it."""
    if len(keys) and keys[0] == keys[-1] and (keys == keys[0]).all():
        return [(int(keys[0]), np.arange(len(keys)))]
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    starts = [0, *((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist()] if len(keys) else []
    return [
        (int(ordered[start]), order[start:end]) for start, end in zip(starts, [*starts[1:], len(keys)], strict=False)
    ]


def split_by(fish: Fish, keys: Numbers) -> list[tuple[int, Fish]]:
    if not len(fish):
        return []
    if not np.ndim(key := plain(keys)):
        return [(int(key), fish)]
    return [(key, fish.take(rows)) for key, rows in groups_of(np.asarray(keys))]
