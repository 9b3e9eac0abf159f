"""Whose fish a row holds. This is the one place that packs that into a number, or unpacks it.

A stock is one population in one run. An origin is one brood of a stock and, where results are counted by year, one
year of entry to the stage. Each row carries the number of its origin in its table's index.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import Array

# One whole number for all, or one for each.
Numbers: TypeAlias = int | Array


def plain(values: Any) -> Any:
    """One number, if all of these are the same."""
    if isinstance(values, np.ndarray) and values.size and (values.size == 1 or (values == values.flat[0]).all()):
        return values.flat[0]
    return values


def pick(table: Any, numbers: Numbers) -> Any:
    """The entries of a table, which may be one value for all."""
    return table[numbers] if isinstance(table, np.ndarray) else table


def _unwatched() -> None:
    pass


@attrs.frozen(eq=False, kw_only=True)
class Index:
    """Numbers the origins of some broods, so that a sum by origin is short. Its properties are tables by origin."""

    runs: int = 1
    populations: int = 1
    broods: range = range(1)
    # Empty, unless the years of entry are told apart.
    years: range = range(0)
    # "broods", "populations", both or neither: those that make one crowd.
    pools: Collection[str] = frozenset()
    # By run, the batch whose random streams it draws from.
    batches: Numbers = 0
    # By stock: the year of the first brood, and how many years later that is than the scenario says.
    first_years: Numbers = 0
    years_moved: Numbers = 0
    # For a table that holds only one of the crowds, its origins.
    members: Array | None = None
    # Is called when a table is asked for a total of its crowd.
    on_total: Callable[[], None] = attrs.field(default=_unwatched)

    def __deepcopy__(self, _: object) -> Index:
        """A plugin's copy of its fish must still tell of a total."""
        return self

    def over(self, broods: range, pools: Collection[str] = frozenset(), years: range = range(0)) -> Index:
        """The index of other broods of the same stocks."""
        if (broods, years, pools) == (self.broods, self.years, self.pools):
            return self
        return attrs.evolve(self, broods=broods, years=years, pools=pools)

    def of_brood(self, brood: int) -> Index:
        """In this one, a stock's origin has the stock's own number."""
        return self.over(range(brood, brood + 1))

    def one_crowd(self, crowd: int) -> Index:
        return attrs.evolve(self, members=np.flatnonzero(self.crowd == crowd))

    # Sizes

    @cached_property
    def stocks(self) -> int:
        return self.runs * self.populations

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """A table by origin, in this shape, is one by year of entry, brood and stock."""
        return max(len(self.years), 1), len(self.broods), self.stocks

    @cached_property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.stocks

    @cached_property
    def _crowds_in_a_brood(self) -> int:
        return self.runs if "populations" in self.pools else self.stocks

    @cached_property
    def crowds(self) -> int:
        if self.members is not None:
            return 1
        return self._crowds_in_a_brood * (1 if "broods" in self.pools else len(self.broods))

    @property
    def crowds_among_all(self) -> slice:
        """Where its crowds stand among those of all the broods."""
        start = 0 if "broods" in self.pools else self.broods.start * self._crowds_in_a_brood
        return slice(start, start + self.crowds)

    # Unpacking

    def _digit(self, step: int, count: int) -> Numbers:
        if count == 1:
            return 0
        if self.members is not None and not np.ndim(shared := plain(self.members // step % count)):
            return int(shared)
        return np.tile(np.arange(count).repeat(step), self.size // (count * step))

    @cached_property
    def population(self) -> Numbers:
        return self._digit(1, self.populations)

    @cached_property
    def run(self) -> Numbers:
        return self._digit(self.populations, self.runs)

    @cached_property
    def stock(self) -> Numbers:
        return self._digit(1, self.stocks)

    @cached_property
    def brood(self) -> Numbers:
        return self.broods.start + self._digit(self.stocks, len(self.broods))

    @cached_property
    def year(self) -> Numbers:
        return self.years.start + self._digit(self.stocks * len(self.broods), self.shape[0])

    @cached_property
    def batch(self) -> Numbers:
        return as_numbers(pick(self.batches, self.run))

    @cached_property
    def brood_year(self) -> Numbers:
        return as_numbers(self.brood + pick(self.first_years, self.stock))

    @cached_property
    def years_on(self) -> Numbers:
        """How many years after the scenario's own dates its sources act."""
        return as_numbers(self.brood + pick(self.years_moved, self.stock))

    @cached_property
    def crowd(self) -> Array:
        return self.crowd_of(self.every)

    @property
    def every(self) -> Origins:
        return Origins(self, np.arange(self.size))

    def by_run(self, by_stock: Array, axis: int = 0) -> Array:
        """With its axis of stocks as two: of runs, and of populations."""
        return by_stock.reshape(*by_stock.shape[:axis], self.runs, self.populations, *by_stock.shape[axis + 1 :])

    # Packing

    def by_stock(self, by_run: Array) -> Array:
        """From a table by run and population, or by run with one column for all."""
        return np.broadcast_to(by_run, (self.runs, self.populations)).ravel()

    def number(self, brood: Numbers, run: Numbers, population: Numbers) -> Array:
        return np.asarray((brood - self.broods.start) * self.stocks + run * self.populations + population)

    def renumbered(self, origins: Origins, years: Numbers = 0) -> Array:
        """The numbers here of another index's origins, as entering in these years."""
        other, numbers = origins
        numbers = numbers % (other.shape[1] * self.stocks) if other.shape[0] > 1 else numbers
        if other.broods.start != self.broods.start:
            numbers = numbers + (other.broods.start - self.broods.start) * self.stocks
        if self.shape[0] > 1:
            numbers = numbers + (years - self.years.start) * (self.shape[1] * self.stocks)
        return np.asarray(numbers)

    def crowd_of(self, origins: Origins) -> Array:
        """The crowds here that any index's origins would be in."""
        crowd = origins.run if "populations" in self.pools else origins.stock
        if "broods" not in self.pools and len(self.broods) > 1:
            crowd = crowd + (origins.brood - self.broods.start) * self._crowds_in_a_brood
        return crowd if isinstance(crowd, np.ndarray) else np.full(np.shape(origins.numbers), crowd)


def as_numbers(values: Any) -> Numbers:
    return values if isinstance(values, np.ndarray) else int(values)


class Origins(NamedTuple):
    """Those of some rows. An answer is one number if the index holds no other, and otherwise one for each row."""

    within: Index
    numbers: Numbers

    def _of(self, table: Numbers) -> Numbers:
        return table if isinstance(table, int) else table[self.numbers]

    @property
    def population(self) -> Numbers:
        return self._of(self.within.population)

    @property
    def run(self) -> Numbers:
        return self._of(self.within.run)

    @property
    def stock(self) -> Numbers:
        return self._of(self.within.stock)

    @property
    def brood(self) -> Numbers:
        return self._of(self.within.brood)

    @property
    def year(self) -> Numbers:
        return self._of(self.within.year)

    @property
    def brood_year(self) -> Numbers:
        return self._of(self.within.brood_year)

    @property
    def years_on(self) -> Numbers:
        return self._of(self.within.years_on)

    def moved_to(self, population: Numbers) -> Array:
        """Their numbers in another population."""
        return np.asarray(self.numbers - self.population + population)
