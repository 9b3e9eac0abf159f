"""What a process's methods must return."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from anadrome._core.dates import Values
from anadrome._core.fish import ORIGIN, Fish, by_origin, index_of, indexed
from anadrome._core.rows import without_empty_rows

# Stands in for an infinite hazard, so that shares of the total stay defined.
_CERTAIN_DEATH = 1e250
# By method: the noun for its answer, its least and greatest values, and those in words.
_RANGES = {
    "hazard": ("hazard", 0.0, np.inf, "0 or more"),
    "grow": ("size", 1e-300, 1e30, "above 0 and finite"),
    "leaving": ("chance", 0.0, 1.0, "from 0 to 1"),
    "schedule": ("date", -1e300, np.inf, "a day number or infinity"),
}


class Broken(Exception):
    """Its text says what was returned."""


def numbers(method: str, answer: object, fish: Fish) -> Values | None:
    noun, least, greatest, allowed = _RANGES[method]
    values = np.asarray(answer)
    if values.dtype != float:
        if values.dtype.kind not in "biuf":
            raise Broken(f"{type(answer).__name__} in place of a {noun}")
        values = values.astype(float)
    if not len(fish):
        return values
    if values.ndim and values.shape != fish.count.shape:
        raise Broken(f"the wrong shape: {values.shape} for {len(fish)} rows")
    lowest, highest = (np.minimum.reduce(values), np.maximum.reduce(values)) if values.ndim else (float(values),) * 2
    if lowest != lowest:
        raise Broken(f"NaN as a {noun}")
    if lowest < least or highest > greatest:
        value = lowest if lowest < least else highest
        raise Broken(f"a {'negative ' * int(value < 0)}{noun} of {value:g}, which must be {allowed}")
    if highest == 0 == least:
        return None
    if method == "hazard" and highest > _CERTAIN_DEATH:
        values = np.asarray(np.minimum(values, _CERTAIN_DEATH))
    return values if values.ndim else float(values)


def counted(answer: object, given: Fish, from_a_source: bool, expected: bool) -> Fish:
    """The answer, in the index of the fish that were given."""
    if not isinstance(answer, Fish):
        raise Broken(f"{type(answer).__name__} in place of the fish")
    if ORIGIN not in answer and len(given) and np.ptp(given[ORIGIN]):
        raise Broken("rows of no brood or population; make them from the fish that it is given")
    # The process may have built its table anew.
    whose = answer[ORIGIN] if ORIGIN in answer else np.full(len(answer), given[ORIGIN][0] if len(given) else 0)
    fish = indexed(answer, index_of(given), whose.astype(np.intp, copy=False))
    if fish.count is given.count:
        return fish
    if len(fish) and not np.minimum.reduce(fish.count) >= 0:
        raise Broken("a count that is negative or NaN")
    if not from_a_source:
        old, new = (np.atleast_1d(by_origin(one, one.count)) for one in (given, fish))
        if not (kept := np.abs(new - old) <= 1e-9 * new).all():
            new, old = new[kept.argmin()], old[kept.argmin()]
            raise Broken(f"{new:.12g} fish of {old:.12g}; only a hazard may change their number")
    if not expected and (np.rint(fish.count) != fish.count).any():
        raise Broken("a fraction of a fish in stochastic mode; use step.draw or step.whole")
    return without_empty_rows(fish)


def check_traits(answer: Fish, kept: Collection[str], written: Collection[str]) -> None:
    if lost := kept - answer.traits.keys():
        raise Broken(f"fish without their trait '{min(lost)}'")
    for name in written:
        if name in answer and not abs(np.add.reduce(answer[name])) < np.inf:
            raise Broken(f"NaN or infinity in the trait '{name}'")
