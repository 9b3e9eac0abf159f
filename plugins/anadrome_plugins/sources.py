"""Where the first fish come from."""

from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from anadrome import Array, Fish, InputError, Source, Step, Trait, Values, as_dates, parameter, year_of
from anadrome_plugins._citations import DEFINITION, MOGENSEN

__all__ = ["FromTable", "Release", "Spawning"]

_BROOD_YEAR = Trait("", "the year in which the fish was spawned", discrete=True)
_MOST_SINGLE_MOTHERS = 200_000
_SMALLEST_LIKELY_SPAWNER = 200
# On average the last of N draws leaves this many, over N, of its distribution above it (Blom's rule).
_BEYOND_THE_LAST = 0.625


def _median_year(fish: Fish) -> float:
    if not len(fish):
        return 0.0
    return float(year_of(np.quantile(fish["date"], 0.5, weights=fish.count, method="inverted_cdf")))


@attrs.frozen(kw_only=True)
class Release(Source):
    """A number of fish enter on a date, or on dates from a distribution or from daily_counts(table.column)."""

    citation = DEFINITION
    writes: ClassVar[Mapping[str, Trait]] = {"brood_year": _BROOD_YEAR}

    count: Values = parameter("", "the number of fish", min=0)
    date: Values = parameter("date", "when they enter", trait=True)
    length: Values | None = parameter("mm", "by default, from the mass", default=None, above=0, trait=True)
    mass: Values | None = parameter("g", "by default, from the length", default=None, above=0, trait=True)
    age: Values | None = parameter(
        "", "the year of release less the brood year", default=None, min=0, sets="brood_year"
    )

    def begin(self, fish: Fish, step: Step) -> Fish:
        if self.count is None:
            raise InputError("the count cannot depend on the fish or be a distribution", "draw it in a param, with ~")
        return fish.with_count(step.whole(self.count))

    def _year(self, fish: Fish) -> Values:
        return _median_year(fish)

    def finish(self, fish: Fish, step: Step) -> Fish:
        return fish if self.age is None else fish.set(brood_year=self._year(fish) - np.rint(self.age))


@attrs.frozen(kw_only=True)
class FromTable(Release):
    """Each row of a table is a fish, or `count` of them. In the arguments, table.column is that row's value."""

    rows: str = parameter("table", "the name of a data table")
    count: Values = parameter("", "the number of fish in a row", default=1.0, min=0)

    def _year(self, fish: Fish) -> Values:
        return year_of(fish["date"])


@attrs.frozen(kw_only=True)
class Spawning(Source):
    """Each female lays her eggs on her own date. With generations, returning adults are the spawners.

    Their number and lengths then take the place of `females` and `mother_length`.
    """

    equation = "eggs = the sum of fecundity over the females"
    citation = MOGENSEN
    writes: ClassVar[Mapping[str, Trait]] = {
        "mother": Trait("", "a number for each female", discrete=True),
        "mothers": Trait("", "the females that this number stands for: 1, but in expected mode"),
        "spawn_date": Trait("date", "when the egg was laid", discrete=True),
        "brood_year": _BROOD_YEAR,
        "mass": Trait("g", "the mass of the egg"),
        "beyond_last_spawner": Trait(
            "d", "in expected mode, how long after the likely last female", discrete=True, default=0.0
        ),
    }
    tallies = ("females", "spawners")
    replaced_by_returns = "females"

    females: float = parameter("", "the number that spawn", min=0, shared=True)
    date: Values = parameter("date", "when each spawns", trait=True)
    mother_length: Values = parameter("mm", "her length", above=0, trait=True)
    fecundity: Values = parameter("", "her number of eggs", min=0)
    egg_mass: Values | None = parameter("g", "which the fry has at first", default=None, above=0, sets="mass")
    female_share: float = parameter("", "of all spawners", default=0.5, above=0, max=1, shared=True)

    def begin(self, fish: Fish, step: Step) -> Fish:
        adults = step.returns
        # The year of the date as written, so that a season across New Year is always one brood.
        step.memory["brood_year"] = year_of(step.date)
        if adults is None:
            fish = fish.with_count(step.whole(self.females))
        else:
            fish = Fish(step.draw(adults.count, self.female_share))
            if "length" in adults:
                fish = fish.set(mother_length=adults["length"])
            if "length" in adults and adults.mean(adults["length"]) < _SMALLEST_LIKELY_SPAWNER:
                step.warn("the returning spawners are no longer than smolts; do the fish grow at sea?")
        step.tally("females", fish.total)
        step.tally("spawners", fish.total / self.female_share if adults is None else adults.total)
        return fish

    def finish(self, fish: Fish, step: Step) -> Fish:
        fish = fish.set(spawn_date=fish["date"], brood_year=step.memory["brood_year"], _eggs=step.whole(self.fecundity))
        fish = fish.set(beyond_last_spawner=_beyond_last(fish) if step.expected and len(fish) else 0.0)
        if self.egg_mass is not None:
            fish = fish.set(mass=self.egg_mass)
        if not step.expected and fish.total <= _MOST_SINGLE_MOTHERS:
            fish = fish.take(np.repeat(np.arange(len(fish)), fish.count.astype(int))).with_count(1.0)
        fish = fish.set(mother=step.serial_numbers(len(fish)), mothers=fish.count)
        step.record(
            "mothers",
            mother=fish["mother"],
            females=fish.count,
            mother_length=fish["mother_length"],
            spawn_date=as_dates(fish["date"]),
            eggs=fish.count * fish["_eggs"],
        )
        return fish.with_count(fish.count * fish["_eggs"])


def _beyond_last(females: Fish) -> Array:
    """Expected mode spreads a few females over every possible date, later than any of them would spawn."""
    share = max(0.5, 1 - _BEYOND_THE_LAST / (females.total + 0.25))
    last = np.quantile(females["date"], share, weights=females.count, method="inverted_cdf")
    return np.asarray(np.maximum(0, females["date"] - last))
