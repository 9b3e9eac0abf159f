"""Warnings of scenarios that run, but perhaps not as their writer meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.errors import Place
from anadrome._core.fish import Fish, by_origin, index_of
from anadrome._core.parameters import declarations
from anadrome._engine.context import Path
from anadrome._engine.legs import Asked, legs_of
from anadrome._engine.model import Model, SourceCall, Stage, passed_trait
from anadrome._engine.results.ledger import Results

_DAYS_TO_ANOTHER_BROOD = 270
NOTABLE_SHARE = 0.005
_A_MONTH, _ALL_BUT_A_MONTH, _ALL_BUT_A_WEEK, _ALL_BUT_A_DAY = 30, 335, 358, 364
_STAYS = "_stays"


class Strangers:
    """Finds fish that join a stage a year or so from the brood that they are to be part of."""

    def __init__(self) -> None:
        # By stage, brood and source, the first and last dates. Those that come by a route have no source.
        self._dates: dict[tuple[str, int], dict[Place | None, tuple[float, float]]] = {}

    def note(self, stage: Stage, fish: Fish, source: SourceCall | None) -> None:
        if stage.sources and not (stage.by_year or (source and source.once)) and len(index_of(fish).broods) == 1:
            own = self._dates.setdefault((stage.name, index_of(fish).broods.start), {})
            key = source.call.place if source else None
            first, last = own.get(key, (np.inf, -np.inf))
            own[key] = min(first, fish["date"].min()), max(last, fish["date"].max())

    def warnings(self) -> Iterator[str]:
        for (stage, _), own in self._dates.items():
            for place, (first, last) in own.items() if None in own else ():
                if max(first - own[None][1], own[None][0] - last) > _DAYS_TO_ANOTHER_BROOD:
                    yield (
                        f"{place}: these fish join stage '{stage}' a year or so, or more, from the brood's own; "
                        "check the date"
                    )


def odd_stays(stage: Stage, fish: Fish, stays: Array) -> dict[Path, Values]:
    """Sums of the fish whose exit dates look like a slip, to be set against all that are given one."""
    assert stage.exit is not None
    dated = any(declared.unit == "date" for declared in declarations(stage.exit.process).values())
    if _A_MONTH <= stays.min() <= stays.max() <= _ALL_BUT_A_MONTH or (not dated and stays.min() >= 0):
        return {(stage.name, _STAYS, "all"): by_origin(fish, fish.count)}
    kinds: dict[str, Any] = {"all": True, "past": stays < 0} | ({"none": stays == 0} if dated else {})
    if dated and any("day" in argument.varies for argument in stage.exit.arguments):
        new = fish[passed_trait(stage.name)] == 0 if passed_trait(stage.name) in fish else True
        # The day before is how a year's stay is written, and a loop is meant to be gone round.
        kinds |= {} if stage.loop else {"missed": (stays >= _ALL_BUT_A_WEEK) & (stays < _ALL_BUT_A_DAY)}
        kinds |= {"short": new & (stays >= 0) & (stays < _A_MONTH), "long": new & (stays > _ALL_BUT_A_MONTH)}
    return {(stage.name, _STAYS, kind): by_origin(fish, fish.count * x) for kind, x in kinds.items() if np.any(x)}


def of_odd_stays(model: Model, results: Results) -> Iterator[str]:
    for stage in model.stages:
        if not (stage.exit and results.has((stage.name, _STAYS, "all"))):
            continue
        past, none, short, long, missed = (
            results.share((stage.name, _STAYS, kind), (stage.name, _STAYS, "all"))
            for kind in ("past", "none", "short", "long", "missed")
        )
        if np.any(past > 0.01):
            yield f"{stage.exit.place}: over 1 % of the fish enter after this date, and leave at once; make it later"
        if np.any(np.maximum(np.minimum(short, long), missed) > NOTABLE_SHARE):
            yield (
                f"{stage.exit.place}: some fish enter just after this day, and wait a year for the next; move the "
                "day, or if that is meant, give the stay with after(...)"
            )
        elif np.any(none > 0.1):
            yield (
                f"{stage.exit.place}: fish enter stage '{stage.name}' on this very day, so they stay for no days; "
                "for a year's stay, give the day before, or write after(365 d); for none, write after(0 d)"
            )


def of_split_runs(model: Model, results: Results, asked: Asked) -> Iterator[str]:
    """This needs every result."""
    felt = [(leg.stage.name, one) for leg in legs_of(model).every for one in leg.felt(asked) if not one.observes]
    feeling = {stage: line.place for stage, line in reversed(felt)}
    home = model.spawning[0].parents if model.spawning else model.stages[-1].name
    spawning = results((home or "", "mean_date_out"))
    for stage in model.stages:
        if stage.name in feeling and "broods" not in stage.pools:
            adult = results((stage.name, "mean_date_in")) > spawning - 365
            if (adult & (results((stage.name, "_mixed_in")) == 1)).any():
                yield (
                    f"{feeling[stage.name]}: this sees the adults of one brood, which come in several years, and not "
                    f"a year's whole run; for that, add to stage '{stage.name}' the line: pool broods"
                )
