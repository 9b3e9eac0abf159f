"""The table of fish. A row is `count` identical fish."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.index import Index, Origins

# The hidden trait that says whose fish a row holds, as a number in the table's index.
ORIGIN = "_origin"
_ONE_ORIGIN = Index()
_MOST_SUMS_KEPT, _MANY_ROWS = 8, 6


def _column(values: Values, rows: int, name: str) -> Array:
    column = np.asarray(values, dtype=float)
    if column.shape == (rows,):
        return column
    if column.ndim:
        raise ValueError(f"'{name}' has the shape {column.shape}, but there are {rows} rows")
    return np.full(rows, column)


class Fish:
    """Rows of fish: `fish.count` and, by name, their traits, as in `fish["length"]`.

    Every method returns a new table. Never write into the arrays, which tables share.
    """

    __slots__ = ("_index", "_sums", "_traits", "count")
    count: Array
    _index: Index
    _traits: dict[str, Array]
    # What has been worked out from the count and a column, after those two. Tables with one count share it.
    _sums: dict[tuple[str, int], tuple[Array, object, Array]]

    def __init__(self, /, count: Values | Sequence[float], **traits: Values) -> None:
        self.count = np.atleast_1d(np.asarray(count, dtype=float))
        self._traits = {name: _column(values, len(self.count), name) for name, values in traits.items()}
        self._index, self._sums = _ONE_ORIGIN, {}

    def _like(self, count: Array, traits: dict[str, Array]) -> Fish:
        fish = object.__new__(Fish)
        fish.count, fish._traits, fish._index = count, traits, self._index
        fish._sums = self._sums if count is self.count else {}
        return fish

    def __len__(self) -> int:
        return len(self.count)

    def __contains__(self, trait: str) -> bool:
        return trait in self._traits

    def __getitem__(self, trait: str) -> Array:
        if trait not in self._traits:
            raise KeyError(f"the fish have no trait '{trait}' here; list it in `reads`, or set it first in `enter`")
        return self._traits[trait]

    def __repr__(self) -> str:
        return f"<{self.count.sum():g} fish in {len(self)} rows, with {', '.join(self._traits) or 'no traits'}>"

    @property
    def traits(self) -> Mapping[str, Array]:
        return self._traits

    @property
    def total(self) -> float:
        """The number of fish in all rows."""
        self._index.on_total()
        return float(np.add.reduce(self.count))

    def mean(self, values: Values) -> float:
        """The mean over fish, not over rows; NaN when there are none."""
        total = self.total
        return float(np.add.reduce(self.count * values)) / total if total else float("nan")

    @property
    def crowd(self) -> Array:
        """The number of each row's crowd, from 0. A crowd keeps its number for the stage."""
        index = self._index
        if index.crowds == 1:
            return np.zeros(len(self.count), np.intp)
        return self._traits[ORIGIN] if index.crowds == index.size else index.crowd[self._traits[ORIGIN]]

    def crowd_sums(self, values: Values | None = None) -> Array:
        """For each crowd, its number of fish or the sum of their values."""
        self._index.on_total()
        weights, crowds = self.count if values is None else self.count * values, self._index.crowds
        return np.add.reduce(weights, keepdims=True) if crowds == 1 else self._summed(self.crowd, weights, crowds)

    def _once(self, what: str, column: object, work_out: Callable[[], Array]) -> Array:
        if (known := self._sums.get((what, id(column)))) and known[0] is self.count and known[1] is column:
            return known[2]
        found = work_out()
        if len(self._sums) < _MOST_SUMS_KEPT:
            self._sums[what, id(column)] = self.count, column, found
        return found

    def _summed(self, groups: Array, amounts: Array, size: int) -> Array:
        """For groups of origins. Rows of one origin mostly stand together, and such a stretch is quick to add up."""
        if len(groups) < _MANY_ROWS * size:
            return np.bincount(groups, amounts, size)
        own = self._traits[ORIGIN]
        starts = self._once("starts", own, lambda: np.append(0, np.flatnonzero(own[1:] != own[:-1]) + 1))
        if len(groups) < _MANY_ROWS * len(starts):
            return np.bincount(groups, amounts, size)
        return np.bincount(groups[starts], np.add.reduceat(amounts, starts), size)

    def by_row(self, by_crowd: Array) -> Any:
        """Each row's value, from one for each crowd. With one crowd, it is that one value."""
        return by_crowd[0] if self._index.crowds == 1 else by_crowd[self.crowd]

    def by_crowd(self, by_row: Values) -> Array:
        """Each crowd's value, from one that all its rows share. A crowd with no rows may get 0."""
        if not isinstance(by_row, np.ndarray):
            return np.full(self._index.crowds, by_row)
        values = np.zeros(self._index.crowds)
        values[self.crowd] = by_row
        return values

    def crowd_total(self, values: Values | None = None) -> Values:
        """For each row, the number of fish in its crowd, or the sum of their values."""
        return cast(Values, self.by_row(self.crowd_sums(values)))

    def crowd_mean(self, values: Values) -> Values:
        """For each row, the mean over the fish of its crowd."""
        return cast(Values, self.by_row(self.crowd_sums(values) / np.maximum(self.crowd_sums(), 1e-300)))

    def crowd_quantile(self, values: Array, share: Values) -> Values:
        """For each row, the least value that this share of its crowd does not exceed; with 1, the greatest."""
        if not len(self):
            return values
        if self._index.crowds == 1 and isinstance(share, float) and share in (0, 1):
            self._index.on_total()
            return cast(float, values.max() if share else values.min())
        crowd = self.crowd
        order = np.lexsort((values, crowd))
        so_far, crowd = np.cumsum((self.count / self.crowd_total())[order]), crowd[order]
        numbers = np.arange(self._index.crowds)
        first, end = crowd.searchsorted(numbers), crowd.searchsorted(numbers, side="right")
        wanted = self.by_crowd(share)
        found = so_far.searchsorted(np.append(0, so_far)[first] + wanted - 1e-12)
        return cast(Values, self.by_row(values[order[np.where(wanted < 1, np.clip(found, first, end - 1), end - 1)]]))

    @property
    def origin(self) -> Array:
        """A number that rows share if they are of one brood and population, even in a pool."""
        return self._traits.get(ORIGIN, np.zeros(len(self.count), np.intp))

    def set(self, /, **traits: Values) -> Fish:
        """These fish with traits added or changed."""
        rows = len(self.count)
        changed = {name: _column(values, rows, name) for name, values in traits.items()}
        return self._like(self.count, self._traits | changed)

    def without(self, *names: str) -> Fish:
        """These fish with traits removed, as when a source makes eggs of adults."""
        return self._like(self.count, {name: column for name, column in self._traits.items() if name not in names})

    def with_count(self, count: Values) -> Fish:
        return self._like(_column(count, len(self.count), "count"), self._traits)

    def take(self, rows: Array | slice) -> Fish:
        """The rows that a mask, a slice or an array of row numbers picks."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = rows.nonzero()[0]
        return self._like(self.count[rows], {name: column[rows] for name, column in self._traits.items()})

    def split(self, moved: Array, /, **traits: Values) -> Fish:
        """Give `moved` fish of each row new values of traits that they already have."""
        rows = (moved > 0).nonzero()[0]
        if not len(rows):
            return self
        staying = self.count - moved
        kept = (staying > 0).nonzero()[0]
        source = np.concatenate([kept, rows])
        columns = {name: column[source] for name, column in self._traits.items()}
        for name, values in traits.items():
            columns[name][len(kept) :] = values[rows] if isinstance(values, np.ndarray) else values
        return self._like(np.concatenate([staying[kept], moved[rows]]), columns)


def index_of(fish: Fish) -> Index:
    return fish._index


def origins(fish: Fish) -> Origins:
    return Origins(fish._index, fish._traits[ORIGIN])


def indexed(fish: Fish, index: Index, numbers: Array | None = None) -> Fish:
    """The same rows in this index, with these numbers if its are other ones."""
    result = fish._like(fish.count, fish._traits if numbers is None else fish._traits | {ORIGIN: numbers})
    result._index, result._sums = index, {}
    return result


def by_origin(fish: Fish, amounts: Array) -> Values:
    """The rows' amounts, added up for each origin."""
    size = fish._index.size
    return float(np.add.reduce(amounts)) if size == 1 else fish._summed(fish._traits[ORIGIN], amounts, size)


def summed_once(fish: Fish, values: Array | None) -> Array:
    """`crowd_sums` for expressions, which ask often. A plugin's are never kept, as it may reuse its arrays."""
    return fish._once("sums", values, lambda: fish.crowd_sums(values))


def only_traits(fish: Fish, names: Collection[str]) -> Fish:
    return fish._like(fish.count, {name: x for name, x in fish._traits.items() if name in names or name == ORIGIN})


def concatenate(parts: Sequence[Fish]) -> Fish:
    """All the rows, with the traits that every part with rows has, in an index that holds all their broods."""
    filled = [part for part in parts if len(part)]
    if len(filled) < 2:
        return filled[0] if filled else parts[0]
    index, indexes = filled[0]._index, [part._index for part in filled]
    if any((one.broods, one.years) != (index.broods, index.years) for one in indexes if one is not index):
        index = index.over(range(min(one.broods.start for one in indexes), max(one.broods.stop for one in indexes)))
        filled = [indexed(part, index, index.renumbered(origins(part))) for part in filled]
    names = [name for name in filled[0]._traits if all(name in part._traits for part in filled)]
    columns = {name: np.concatenate([part._traits[name] for part in filled]) for name in names}
    return filled[0]._like(np.concatenate([part.count for part in filled]), columns)
