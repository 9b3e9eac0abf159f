"""What the fish were like on entering and leaving each stage: their numbers by length and by date."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from anadrome._core.dates import Array, as_dates
from anadrome._core.fish import Fish, origins
from anadrome._core.rows import for_each_row, groups_of

_CLASSES_IN_AN_SD = 2.5
_MOST_CLASSES = 200
# So few are cheaper to keep than to add up at once.
_FEW_ROWS = 100


def added_up(keys: list[Array], *amounts: Array) -> list[Array]:
    """Each distinct combination of the keys, in order, and then the sums of the amounts for it."""
    order = np.lexsort(keys[::-1])
    keys = [key[order] for key in keys]
    starts = np.flatnonzero(np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))[: len(order)])
    return [*(key[starts] for key in keys), *(np.add.reduceat(amount[order], starts) for amount in amounts)]


def _counted(brood: Array, position: Array, count: Array) -> list[Array]:
    """The same as `added_up`, and quicker for one brood in classes that lie close together."""
    lowest = position.min()
    if brood.min() != brood.max() or position.max() - lowest > 20 * len(position) + 5_000:
        return added_up([brood, position], count)
    totals = np.bincount((position - lowest).astype(np.intp), count)
    filled = totals.nonzero()[0]
    return [np.full(len(filled), brood[0]), filled + lowest, totals[filled]]


def _class_width(groups: list[Fish]) -> float:
    spread = min(fish.mean((fish["length"] - fish.mean(fish["length"])) ** 2) for fish in groups) ** 0.5
    span = np.ptp(np.concatenate([fish["length"] for fish in groups]))
    rough = max(spread / _CLASSES_IN_AN_SD, span / _MOST_CLASSES, 0.1)
    decade = 10 ** math.floor(math.log10(rough))
    return float(next(decade * step for step in (1, 2, 5, 10) if decade * step >= rough))


class Profiles:
    """All the populations are counted together."""

    def __init__(self) -> None:
        self._widths: dict[str, float] = {}
        self._parts: dict[tuple[str, str, str], list[list[Array]]] = {}

    def add(self, stage: str, entering: Fish, leaving: Fish) -> None:
        moments = {moment: fish for moment, fish in (("entering", entering), ("leaving", leaving)) if len(fish)}
        if (sized := [fish for fish in moments.values() if "length" in fish]) and stage not in self._widths:
            self._widths[stage] = _class_width(sized)
        for moment, fish in moments.items():
            brood = for_each_row(fish, origins(fish).brood)
            classes = {"timing": fish["date"]}
            classes |= {"lengths": np.rint(fish["length"] / self._widths[stage])} if "length" in fish else {}
            for table, position in classes.items():
                part = [brood, position, fish.count]
                part = _counted(*part) if len(fish) > _FEW_ROWS else part
                self._parts.setdefault((table, stage, moment), []).append(part)

    def tables(self) -> Iterator[tuple[str, int, dict[str, Array]]]:
        """Pieces of the tables, each with its brood."""
        for (table, stage, moment), parts in self._parts.items():
            broods, positions, counts = _counted(*map(np.concatenate, zip(*parts, strict=True)))
            for brood, rows in groups_of(broods):
                position, count = positions[rows], counts[rows]
                if table == "lengths":
                    count = np.bincount((position - position[0] + 1).astype(int), count, int(np.ptp(position)) + 3)
                    steps = np.arange(len(count)) + position[0] - 1
                    classes = {"length_mm": np.round(steps * self._widths[stage], 6)}
                else:
                    classes = {"date": as_dates(position)}
                labels = {"stage": np.full(len(count), stage), "moment": np.full(len(count), moment)}
                shares = {"count": count, "share": count / count.sum()}
                shares |= {"share_so_far": np.cumsum(shares["share"])} if table == "timing" else {}
                yield table, brood, labels | classes | shares
