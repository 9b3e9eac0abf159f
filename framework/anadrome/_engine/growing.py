"""Sizes within a step: the other size that follows growth, and arguments that change as fish grow."""

from __future__ import annotations

from typing import Any

import numpy as np

from anadrome._core.dates import Values
from anadrome._core.fish import Fish
from anadrome._core.index import pick
from anadrome._engine.evaluator import Evaluator
from anadrome._engine.model import Argument

SIZES = frozenset({"length", "mass"})
# Past this bend within a step, as at a threshold, three points do not give the mean.
_GREATEST_BEND = 0.05
_FINE_POINTS = 64


def resized(fish: Fish, trait: str, size: Values, power: float) -> Fish:
    """The other size changes in proportion, so that a fish keeps its condition. Logarithms are quicker than **."""
    if trait == "mass":
        return fish.set(mass=size, length=fish["length"] * np.exp(np.log(size / fish["mass"]) / power))
    if "mass" in fish:
        return fish.set(length=size, mass=fish["mass"] * np.exp(np.log(size / fish["length"]) * power))
    return fish.set(length=size)


def along_growth(evaluator: Evaluator, argument: Argument, fish: Fish, grown: Fish, date: Values) -> Any:
    """The argument's mean over the step in which `fish` become `grown`, by Simpson's rule."""

    def after(share: Values, start: Fish, end: Fish, when: Values) -> Any:
        sizes = {name: start[name] + share * (end[name] - start[name]) for name in SIZES & argument.reads}
        return evaluator.value(argument, start.set(**sizes), when)

    first, last = (evaluator.value(argument, one, date) for one in (fish, grown))
    middle = after(0.5, fish, grown, date)
    bend = first + last - 2 * middle
    mean = middle + bend / 6
    if "crowd" not in argument.varies and len(rough := np.flatnonzero(np.abs(bend) > _GREATEST_BEND * np.abs(mean))):
        rows = np.repeat(rough, _FINE_POINTS)
        shares = np.tile((np.arange(_FINE_POINTS) + 0.5) / _FINE_POINTS, len(rough))
        mean[rough] = after(shares, fish.take(rows), grown.take(rows), pick(date, rows)).reshape(len(rough), -1).mean(1)
    return mean
