"""All that an expression can read."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import Place
from anadrome._core.fish import Fish
from anadrome._core.index import Origins, pick, plain
from anadrome._engine.runs import Runs

# A result, such as ("sea", "survived") or ("sea", "deaths", "hake").
Path: TypeAlias = tuple[str, ...]
# The heads of two more kinds: (PAST, metric, years), and (SUMMARY, function, number of what it summarises).
PAST, SUMMARY = "_past", "_summary"


class Lookback(NamedTuple):
    """A line's reading of a metric, so many years before the present one."""

    metric: str
    years: int
    place: Place


@attrs.define
class Context:
    """An expression has a value for each of the `origins`, which are those of the rows if there are `fish`."""

    runs: Runs
    origins: Origins
    date: Values = 0.0
    fish: Fish = attrs.field(default=Fish([]))
    # In a source that spawns, the adults that abundance() counts.
    spawners: Fish | None = None
    # Which of the values must exist. The others are NaN if a table lacks them.
    needed: Array | bool = True
    results: Callable[[Path], Values] | None = None
    past: Callable[[Context, Lookback], Values] | None = None

    def by_stock(self, key: Hashable, evaluate: Evaluate) -> Any:
        """The values of something that only the stock can change, which is worked out once for a block."""
        table = self.runs.remembered(key, lambda: plain(evaluate(in_every_stock(self.runs))))
        return table[self.origins.stock] if getattr(table, "ndim", 0) else table

    def by_stock_and_year(self, key: Hashable, compute: Callable[[int], Any], years: Array) -> Any:
        """Likewise for something that is drawn for each year. `compute` gives one year's, by stock."""
        runs, years = self.runs, plain(years)

        def table(year: int) -> Any:
            return runs.remembered((key, year), lambda: plain(compute(year)))

        if not isinstance(years, np.ndarray):
            return pick(table(int(years)), self.origins.stock)
        tables = [np.broadcast_to(table(year), runs.index.stocks) for year in range(years.min(), years.max() + 1)]
        return np.array(tables)[years - years.min(), self.origins.stock]


Evaluate: TypeAlias = Callable[[Context], Any]


def first_needed(context: Context | None, lacking: Any, *about: Any) -> list[float]:
    """If any value that is lacking is needed, what is known `about` the one of which the first is least."""
    if not np.any(lacking) or not np.any(lacking := lacking & (context.needed if context else True)):
        return []
    lacking, *known = np.broadcast_arrays(lacking, *about)
    return [float(values[lacking][known[0][lacking].argmin()]) for values in known]


def in_every_stock(runs: Runs, date: Values = 0.0) -> Context:
    return Context(runs, runs.index.every, date)


def by_run(evaluate: Evaluate, runs: Runs, date: Values = 0.0) -> Array:
    """The values of something that is not about fish, by run and population."""
    return runs.index.by_run(evaluate(in_every_stock(runs, date)) + np.zeros(runs.index.stocks))
