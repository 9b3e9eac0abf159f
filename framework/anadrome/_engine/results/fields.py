"""The results of a stage or a track, and the sums over fish from which they follow."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from anadrome._core.dates import Array, Values, day_of_year, pattern_day
from anadrome._core.fish import ORIGIN, Fish, by_origin, index_of
from anadrome._engine.context import Path
from anadrome._engine.model import KNOWN_LENGTH, SIZED, Model, Track

COUNTS = ("entered", "joined", "survived", "survival")
LENGTHS, DATES = ("mean_length_in", "mean_length_out"), ("mean_date_in", "mean_date_out")
STAGE_FIELDS = (*COUNTS, *LENGTHS, *DATES, "mean_stay")
TRACK_FIELDS = ("entered", "survived", "survival", "mean_before", "mean_after", "sd", "differential", "coefficient")
ROUTE = "_route"
# What each is a mean of, and whether of entrants or leavers. No scenario can write those with an underscore:
# `_mixed_in` is 1 where the dates fall in several years, and `_day_in` is the mean day of the year.
MEANS = {
    f"{start}_{moment}": (start.rpartition("_")[2], moment)
    for start in ("mean_length", "mean_date", "_day", "_mixed", "_cos", "_sin")
    for moment in ("in", "out")
}
OF_DATES = {"mean_stay", *MEANS} - {*LENGTHS}
OF_ENTRANTS = {"entered", "joined", *(field for field, (_, moment) in MEANS.items() if moment == "in")}
_COUNTED_AS = {"in": "entered", "out": "survived"}
_IF_KNOWN = {"length": KNOWN_LENGTH, "sized": SIZED}
_RADIANS_A_DAY = 2 * np.pi / 365
# Days are numbered as in a common year, so that June 1 is the same day in every year.
_COMMON_DAYS = np.insert(np.arange(1, 366), 59, 59)
_COS, _SIN = (function(_RADIANS_A_DAY * _COMMON_DAYS) for function in (np.cos, np.sin))
_LEAST_SD_OF_MIXED_YEARS = 20.0


def mean_day(cos: Values, sin: Values) -> Array:
    """The day of the year that is the circular mean."""
    return np.asarray((np.round(np.arctan2(sin, cos) / _RADIANS_A_DAY, 9) - 1) % 365 + 1)


@functools.lru_cache(maxsize=256)
def _terms(first: float, count: int) -> Array:
    """Dates are whole days and few, so each one's terms are worked out once."""
    of_year = pattern_day(days := first + np.arange(count)).astype(np.intp)
    return np.array([days, days**2, _COS[of_year], _SIN[of_year]])


def sums_of(fish: Fish, stage: str, moment: str, lengths: bool, dates: bool) -> dict[Path, Values]:
    """What the results need to know of the fish that go "in" or "out"."""
    count = fish.count
    sums = {_COUNTED_AS[moment]: by_origin(fish, count)}
    if lengths and "length" in fish:
        sums[f"_length_{moment}"] = by_origin(fish, count * fish["length"])
        sums[f"_sized_{moment}"] = sums[_COUNTED_AS[moment]]
    elif lengths and KNOWN_LENGTH in fish:
        sums |= {f"_{name}_{moment}": by_origin(fish, count * fish[trait]) for name, trait in _IF_KNOWN.items()}
    if dates and len(fish):
        position = (fish["date"] - (first := fish["date"].min())).astype(np.intp)
        terms, size = _terms(float(first), days := int(position.max()) + 1), index_of(fish).size
        if days == 1:
            found: Any = terms * sums[_COUNTED_AS[moment]]
        elif size * days <= 4 * len(fish):
            by_day = np.bincount(fish[ORIGIN] * days + position, count, size * days)
            found = (by_day.reshape(size, -1) * terms[:, None]).sum(2)
        else:
            found = [by_origin(fish, count * term[position]) for term in terms]
        sums |= {f"_{name}_{moment}": x for name, x in zip(("date", "square", "cos", "sin"), found, strict=True)}
    return {(stage, field): amounts for field, amounts in sums.items()}


def track_sums(track: Track, fish: Fish, starting: bool) -> dict[Path, Values]:
    value = fish[track.traits.value]
    parts = {"entered": 1.0, "_before": value, "_square": value**2} if starting else {"survived": 1.0, "_after": value}
    return {(track.name, name): by_origin(fish, fish.count * values) for name, values in parts.items()}


def counts_behind(path: Path, model: Model) -> list[tuple[Path, str]]:
    """The counts that a result follows from, and whether each is made as fish go "in" or "out"."""
    name, field = path[:2]
    if len(path) > 2:
        stage = next(stage for stage in model.stages if stage.name == name)
        on_entry = [call.name for call in (*stage.on_entry, *(source.call for source in stage.sources))]
        return [(path, "in" if path[2 if field == "deaths" else 1] in on_entry else "out")]
    if field in (*OF_ENTRANTS, "mean_before", "sd"):
        return [((name, "joined" if field == "joined" else "entered"), "in")]
    return [((name, "entered"), "in"), ((name, "survived"), "out")]


def of_a_stage(field: str, total: Callable[[str], Array]) -> Array:
    if field == "mean_stay":
        return np.asarray(total("_stay") / total("survived"))
    what, moment = MEANS[field]

    def mean(of: str) -> Array:
        return np.asarray(total(f"_{of}_{moment}") / total(_COUNTED_AS[moment]))

    if what == "length":
        return np.where(mean("sized") > 1 - 1e-9, mean("length"), np.nan)
    if what in ("date", "cos", "sin"):
        return mean(what)
    cos, sin = mean("cos"), mean("sin")
    variance, in_season = mean("square") - mean("date") ** 2, -np.log(cos**2 + sin**2) / _RADIANS_A_DAY**2
    mixed = variance > np.maximum(_LEAST_SD_OF_MIXED_YEARS**2, 2 * in_season)
    if what == "mixed":
        return np.asarray(mixed + 0 * cos)
    return np.where(mixed, mean_day(cos, sin), day_of_year(mean("date")))


def of_a_track(field: str, total: Callable[[str], Array]) -> Array:
    before, square = (total(part) / total("entered") for part in ("_before", "_square"))
    after, variance = total("_after") / total("survived"), square - before**2
    # What is left of a constant after this subtraction is round-off.
    sd = np.sqrt(variance * (variance > 1e-13 * square))
    found = {"mean_before": before, "mean_after": after, "sd": sd, "differential": after - before}
    return np.asarray(found.get(field, np.where(sd > 0, (after - before) / sd, np.nan)))
