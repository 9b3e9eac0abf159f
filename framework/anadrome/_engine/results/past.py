"""What a run's earlier years came to, for the lines that look back at them."""

from __future__ import annotations

from collections.abc import Callable

import attrs
import numpy as np

from anadrome._core.dates import Array, Values, new_year
from anadrome._core.errors import InputError
from anadrome._core.fish import Fish, index_of, origins
from anadrome._core.index import Index, Origins
from anadrome._core.rows import for_each_row
from anadrome._engine.context import PAST, Context, Lookback, Path
from anadrome._engine.model import Metric, Model
from anadrome._engine.results.fields import counts_behind
from anadrome._engine.results.ledger import Ledger
from anadrome._engine.runs import Runs


def in_every_view(
    metric: Metric, past: Past, periods: range, results: Callable[[Path], Values], later: int = 0
) -> Array:
    """A metric in base units by brood or year, run and view. Params have their values of so many years `later`."""
    runs, index, views = past.runs, past.index, 1 + len(past.model.populations)
    period, run, view = np.ogrid[periods.start : periods.stop, : index.runs, :views]
    whose = Origins(index, index.number(period, run, np.maximum(view - 1, 0)))
    found = metric.evaluate(Context(runs, whose, new_year(whose.brood_year + later), results=results))
    return np.where(np.isfinite(found), found, np.nan) + np.zeros((len(periods), index.runs, views))


def _too_soon(look: Lookback, year: int, name: str) -> InputError:
    return InputError(
        f"this needs '{look.metric}' of {year}, which is not known yet: '{name}' counts fish for it "
        "after this line acts",
        f"look further back, as in past({look.metric}, {look.years + 1}, ...), or use a metric of an earlier stage",
        look.place,
    )


@attrs.define
class Past:
    """A metric is blank before the year `seeded`. Years are counted from the first brood's."""

    model: Model
    runs: Runs
    index: Index
    ledger: Ledger
    seeded: int
    # For a trial, which leaves no mark. It fails, as scouts must, for a year that does not end before this day.
    known_before: float | None = None
    # By brood and stock, whether fish have looked back at a year after the last.
    beyond: Array = attrs.Factory(lambda self: np.zeros(self.index.shape[1:], bool), takes_self=True)
    # By count and year: the last day on which fish were counted, by stock; and the stocks that a line has read.
    _last_day: dict[tuple[str, str], Array] = attrs.Factory(dict)
    _read: dict[tuple[Path, int], tuple[Array, Lookback, int]] = attrs.Factory(dict)
    _values: dict[tuple[str, int], Array] = attrs.Factory(dict)

    def on_trial(self) -> Past:
        return attrs.evolve(self, known_before=np.inf)

    def counted(self, name: str, moment: str, fish: Fish) -> None:
        """These fish have gone "in" to a stage or a track, or "out" of it."""
        if name in self.model.looked_back_at and len(fish) and index_of(fish).years:
            days = self._last_day.setdefault((name, moment), np.full(self.index.shape[1:], -np.inf))
            year = for_each_row(fish, origins(fish).year - self.index.first_years)
            inside = (year >= 0) & (year < len(days))
            np.maximum.at(days, (year[inside], for_each_row(fish, origins(fish).stock)[inside]), fish["date"][inside])

    def changed(self, path: Path, first: int, amounts: Array) -> None:
        """The ledger has added these, by year and stock."""
        self._values.clear()
        for year, own in enumerate(amounts, first):
            if (read := self._read.get((path, year))) and own[read[0]].any():
                raise _too_soon(read[1], read[2], path[0])

    def in_year(self, name: str, year: int) -> Array:
        """By run and view."""
        index, metric = self.index, self.model.metrics_by_name[name]
        if not self.seeded <= year < len(index.broods):
            return np.full((index.runs, 1 + len(self.model.populations)), np.nan)
        if (name, year) not in self._values:
            # One that looks back at itself is worked out from its first year on, so that the calls do not nest.
            for earlier in range(self.seeded, year) if metric.pasts and (name, year - 1) not in self._values else ():
                self.in_year(name, earlier)
            own = self.ledger.results(by_year=True, only=year)

            def results(path: Path) -> Values:
                return self.in_year(path[1], year - int(path[2])) if path[0] == PAST else own(path)

            self._values[name, year] = in_every_view(metric, self, range(year, year + 1), results)[0]
        return self._values[name, year]

    def _note(self, look: Lookback, year: int, stocks: Array, days: Array) -> None:
        """That these stocks read it on these days."""
        named = year + int(self.index.first_years)
        for path, further in self.model.counted_for(look.metric):
            for count, moment in counts_behind(path, self.model) if year - further >= self.seeded else ():
                last = self._last_day.get((path[0], moment))
                if last is not None and (last[year - further, stocks] > days).any():
                    raise _too_soon(look, named, path[0])
                key = count, year - further
                self._read.setdefault(key, (np.zeros(self.index.stocks, bool), look, named))[0][stocks] = True

    def _stocks_read(self, look: Lookback, whose: Origins, total: bool, days: Array) -> tuple[Array, Array]:
        stocks, days = (np.ravel(values) for values in np.broadcast_arrays(whose.stock, days))
        if not (total or self.model.metrics_by_name[look.metric].of_one_population):
            return stocks, days
        count = self.index.populations
        return ((stocks - stocks % count)[:, None] + np.arange(count)).ravel(), days.repeat(count)

    def __call__(self, context: Context, look: Lookback) -> Values:
        """For each of some fish. After the last year, it is that year's."""
        whose, rules, last = context.origins, self.model.rules, len(self.index.broods) - 1
        total = "populations" in whose.within.pools or not self.model.populations
        if total and self.model.populations[1:] and self.model.metrics_by_name[look.metric].by_population:
            message = f"this stage pools populations, and '{look.metric}' has no total, as it reads their own values"
            raise InputError(message, "look back at a metric that has one", look.place)
        if self.seeded > last:
            return np.nan
        years, dates, numbers = np.broadcast_arrays(
            rules.year_of(context.date) - look.years, context.date, whose.numbers
        )
        if self.known_before is not None:
            needed = dates.max() + 1 if not look.years else rules.start_of(int(years.max()) + 1)
            if needed > self.known_before:
                raise _too_soon(look, int(years.max()), look.metric)
        years, found = years - self.index.first_years, np.empty(dates.shape)
        for year in np.unique(years).tolist():
            own = Origins(whose.within, numbers[rows := years == year])
            found[rows] = self.in_year(look.metric, min(year, last))[own.run, 0 if total else own.population + 1]
            if self.known_before is None and year > last:
                self.beyond[own.brood, own.stock] = True
            elif self.known_before is None and year >= self.seeded:
                self._note(look, year, *self._stocks_read(look, own, total, dates[rows]))
        return found[()]
