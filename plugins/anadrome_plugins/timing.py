"""When fish leave a stage."""

import attrs
import numpy as np

from anadrome import Curve, Fish, InputError, Step, Timing, Values, in_year, parameter
from anadrome_plugins._citations import DEFINITION, EMMETT, MOGENSEN

__all__ = ["After", "AfterLastEntry", "Daily", "Emergence", "On", "ReturnAtAge"]

_LONGEST_INCUBATION = 1_000
_MOST_IN_A_DAY = 1e3


def _as_column(fish: Fish, shared: Values) -> Values:
    return fish.by_crowd(shared)[:, None] if np.ndim(shared) else shared


@attrs.frozen(kw_only=True)
class After(Timing):
    """Each fish leaves a given time after it entered, to the nearest day."""

    equation = "exit date = entry date + time"
    citation = DEFINITION
    many_crowds = True
    feels_crowd = ()

    time: Values = parameter("d", "spent in the stage", min=0, whole_days=True)

    def schedule(self, fish: Fish, step: Step) -> Values:
        return fish["date"] + self.time


@attrs.frozen(kw_only=True)
class On(Timing):
    """Fish leave on a date; May 10 is the next May 10. One that enters after its date leaves at once."""

    equation = "exit date = max(entry date, date)"
    citation = DEFINITION
    many_crowds = True
    feels_crowd = ()

    date: Values = parameter("date", "of leaving")

    def schedule(self, fish: Fish, step: Step) -> Values:
        return self.date


@attrs.frozen(kw_only=True)
class Daily(Timing):
    """A share of each day's survivors leaves."""

    equation = "mean stay = 1 / share days, without deaths"
    citation = EMMETT
    many_crowds = True
    feels_crowd = ()

    share: Values = parameter("", "the chance of leaving in a day", min=0, max=1)

    def leaving(self, fish: Fish, step: Step) -> Values:
        return self.share


@attrs.frozen(kw_only=True)
class AfterLastEntry(Timing):
    """All leave together, a given time after the last one entered.

    In expected mode, the last is the date by which half a fish is still to come, from females that spawned
    no later than the last of so many is likely to.
    """

    equation = "exit date = last entry date + time"
    citation = MOGENSEN
    many_crowds = True
    reads_if_present = ("beyond_last_spawner",)

    time: Values = parameter("d", "after the last entry", min=0, whole_days=True)

    def schedule(self, fish: Fish, step: Step) -> Values:
        if not step.expected:
            return fish.crowd_quantile(fish["date"], 1.0) + self.time
        dates = fish["date"] - fish["beyond_last_spawner"] if "beyond_last_spawner" in fish else fish["date"]
        return fish.crowd_quantile(dates, np.maximum(0.5, 1 - 0.5 / np.maximum(fish.crowd_total(), 1))) + self.time


@attrs.frozen(kw_only=True)
class Emergence(Timing):
    """Eggs develop by a fraction each day, faster in warm water, and emerge when the fractions add up to 1.

    The defaults are for Chinook salmon.
    """

    equation = "days at a steady temperature = exp(intercept - slope * ln(temperature + offset))"
    citation = (
        "Beacham, T. D. and C. B. Murray. 1990. Temperature, egg size, and development of embryos and alevins "
        "of five species of Pacific salmon. Transactions of the American Fisheries Society 119; as in hatchR."
    )
    many_crowds = True
    feels_crowd = ()

    temperature: Curve = parameter("degC", "of the water in the gravel", min=-3, max=40, over_time=True)
    intercept: Values = parameter("", "of the log of days", default=10.404, min=0, max=50, shared=True)
    slope: Values = parameter("", "on the log of temperature", default=2.043, above=0, max=20, shared=True)
    offset: Values = parameter("degC", "development stops this far below 0", default=7.575, shared=True)
    development: Values = parameter("", "that a fish needs, over the usual", default=1.0, above=0)

    def schedule(self, fish: Fish, step: Step) -> Values:
        if not len(fish):
            return fish["date"]
        first = fish["date"].min()
        dates = np.arange(first, fish["date"].max() + _LONGEST_INCUBATION)
        offset, slope, intercept = (_as_column(fish, value) for value in (self.offset, self.slope, self.intercept))
        warmth = np.maximum(np.atleast_2d(self.temperature(dates, strict=False)) + offset, 0)
        # A day with no temperature adds nothing here, and is refused below if an egg lives through it.
        daily = np.minimum(np.nan_to_num(warmth**slope / np.exp(intercept)), _MOST_IN_A_DAY)
        # One run of days for all, or each crowd's after the last one's.
        progress, origin = np.append(0, np.cumsum(daily)), fish.crowd * len(dates) * (len(daily) > 1)
        start = (fish["date"] - first).astype(int)
        needed = progress[origin + start] + self.development - 1e-9
        end = np.searchsorted(progress, needed) - origin
        days = len(dates) + 2
        incubating = np.cumsum(
            np.bincount(start, minlength=days) - np.bincount(np.minimum(end, days - 1), minlength=days)
        )
        self.temperature(dates[incubating[: len(dates)] > 0])
        if end.max() > len(dates):
            raise InputError(f"some eggs have not emerged after {_LONGEST_INCUBATION:,} days", "check the temperature")
        # The part of the last day that was needed, placed so that it rounds to that day's end.
        spare = (progress[origin + end] - needed) / daily.ravel()[origin + end - 1]
        return np.asarray(first + end + np.clip(0.5 - spare, -0.4999, 0.4999))


@attrs.frozen(kw_only=True)
class ReturnAtAge(Timing):
    """Fish leave in their brood year plus their age, as in age = choice([3, 4, 5], [8 %, 67 %, 25 %]).

    The age is settled on entering the stage, so deaths in it leave fewer old fish than those shares.
    """

    equation = "exit date = day, in the year brood_year + age"
    citation = DEFINITION
    many_crowds = True
    feels_crowd = ()
    reads = ("brood_year",)

    age: Values = parameter("", "the year of return less the brood year", min=0, max=30)
    day: Values = parameter("day of year", "of return")

    def schedule(self, fish: Fish, step: Step) -> Values:
        return in_year(self.day, fish["brood_year"] + np.rint(self.age))
