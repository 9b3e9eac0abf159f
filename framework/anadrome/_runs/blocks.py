"""The runs of an experiment as a table, and its division into the blocks that workers and the journal handle.

A batch is some replicates of one case, which draw their luck among fish from one stream. So a batch gives the same
whatever block it is in, and the same batches of two cases have the same luck.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._core import units
from anadrome._core.dates import Array
from anadrome._engine.runs import Scores
from anadrome._language.changes import Change
from anadrome._language.params import shown
from anadrome._language.values import Turn, Type


class Knob(NamedTuple):
    """A param that an experiment turns. Its values are in base units or, if it is `scaled`, are factors."""

    name: str
    type: Type
    unit: str = ""
    scaled: bool = False

    @property
    def scale(self) -> float:
        return units.parse(self.unit).scale

    def shown(self, value: float) -> float | str:
        found = shown(value + 0.5 * (self.type.kind != "number"), self.type, units.parse(self.unit))
        return "" if found is None else found

    def turn(self, value: float | None = None) -> Turn:
        if value is None:
            return Turn(self.name, self.type, scaled=self.scaled)
        text = f"{self.name} * " * self.scaled + units.written(self.shown(value), self.unit)
        return Turn(self.name, self.type, float(value), text, self.scaled)


@attrs.frozen(eq=False)
class Block:
    """A row for each batch: its knobs' `values`, its first replicate and its number of replicates.

    `brood_years` moves each batch's sources to that year. With `detailed`, its one run's tables are wanted.
    """

    settings: tuple[Change, ...]
    knobs: tuple[Knob, ...] = ()
    values: Array = attrs.Factory(lambda: np.empty((1, 0)))
    replicates: Array = attrs.Factory(lambda self: np.zeros(len(self.values), int), takes_self=True)
    sizes: Array = attrs.Factory(lambda self: np.ones(len(self.values), int), takes_self=True)
    scores: Mapping[str, Scores] = attrs.Factory(dict)
    brood_years: Array | None = None
    detailed: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def runs(self) -> int:
        return int(self.sizes.sum())

    def take(self, batches: slice | Array) -> Block:
        return attrs.evolve(
            self,
            values=self.values[batches],
            replicates=self.replicates[batches],
            sizes=self.sizes[batches],
            scores={name: one.take(batches) for name, one in self.scores.items()},
            brood_years=None if self.brood_years is None else self.brood_years[batches],
        )

    def turns(self, batch: int | None) -> tuple[Turn, ...]:
        """One batch's own settings or, for None, those that leave the knobs open."""
        return tuple(knob.turn(None if batch is None else self.values[batch, n]) for n, knob in enumerate(self.knobs))

    def replicated(self, count: int, capacity: int) -> Block:
        """Each case `count` times. The first replicate is a batch of its own, and so the same as a single run."""
        edges = np.append(0, 1 + _even_shares(count - 1, capacity))
        repeated = self.take(np.repeat(np.arange(len(self)), len(edges) - 1))
        return attrs.evolve(
            repeated, replicates=np.tile(edges[:-1], len(self)), sizes=np.tile(np.diff(edges), len(self))
        )

    def divided(self, capacity: int) -> Iterator[tuple[int, Block]]:
        """Blocks of about `capacity` runs, each with the number of its first batch."""
        middles = np.cumsum(self.sizes) - self.sizes / 2
        starts = np.unique(middles.searchsorted(_even_shares(self.runs, capacity + 1))).tolist()
        return ((start, self.take(slice(start, end))) for start, end in itertools.pairwise(starts))

    def digest(self, *context: object) -> str:
        digest = hashlib.sha256(repr((context, self.settings, self.knobs, list(self.scores))).encode())
        scores = (one.innovations for one in self.scores.values())
        for array in (self.values, self.replicates, self.sizes, self.brood_years, *scores):
            digest.update(b"" if array is None else array.tobytes())
        return digest.hexdigest()[:32]


def _even_shares(total: int, most: int) -> Array:
    """The edges of equal parts of at most `most`. Several parts come in pairs, which keeps two workers level."""
    parts = math.ceil(total / most)
    parts = min(parts + parts % 2 * (parts > 1), total)
    return np.arange(parts + 1) * total // max(parts, 1)


def grouped(settings: tuple[Change, ...], cases: Sequence[Sequence[Change]]) -> list[tuple[Array, Block]]:
    """Cases that differ only in numbers, as one table for each such group, with the cases' positions."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for position, case in enumerate(cases):
        groups.setdefault(tuple(one[:2] if isinstance(one, Turn) else one for one in case), []).append(position)
    tables = []
    for positions in groups.values():
        turns = [[one for one in cases[n] if isinstance(one, Turn)] for n in positions]
        knobs = tuple(Knob(one.name, one.type, units.usual(one.type.dimension).name) for one in turns[0])
        values = np.array([[one.value for one in row] for row in turns], float)
        texts = (one for one in cases[positions[0]] if not isinstance(one, Turn))
        tables.append((np.array(positions), Block((*settings, *texts), knobs, values)))
    return tables
