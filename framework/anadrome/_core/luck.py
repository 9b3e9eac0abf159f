"""Random draws for the rows of a table, in which each batch has its own stream, whatever the others draw."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from anadrome._core.dates import Array, Values
from anadrome._core.fish import ORIGIN, Fish, index_of
from anadrome._core.index import Numbers
from anadrome._core.rows import groups_of

_LARGEST_HYPERGEOMETRIC = 10**9


def random_stream(*key: object) -> np.random.Generator:
    """The stream that belongs to this key, whatever else is drawn anywhere."""
    digest = hashlib.blake2b(repr(key).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))


@attrs.frozen
class Dice:
    """One line's luck. `batch` is one number, or one for each origin. Without `streams`, draws give their means."""

    streams: Callable[[int], np.random.Generator] | None
    batch: Numbers = 0

    @property
    def expected(self) -> bool:
        return self.streams is None

    def stream(self, batch: Numbers) -> np.random.Generator:
        if self.streams is None:
            raise RuntimeError("expected mode draws nothing: use step.draw, or test step.expected first")
        if not isinstance(batch, int):
            raise RuntimeError("many crowds have no one stream: use step.draw, step.choose or step.random")
        return self.streams(batch)

    def _each(self, fish: Fish) -> Iterator[tuple[np.random.Generator, Any]]:
        if isinstance(self.batch, int):
            yield self.stream(self.batch), slice(None)
        else:
            yield from ((self.stream(batch), rows) for batch, rows in groups_of(self.batch[fish[ORIGIN]]))

    def binomial(self, fish: Fish, count: Array, chance: Values) -> Array:
        if self.expected:
            return np.asarray(count * chance)
        whole = count.astype(np.int64)
        if isinstance(self.batch, int):
            return np.asarray(self.stream(self.batch).binomial(whole, chance), float)
        drawn, chances = np.empty(len(whole)), np.broadcast_to(chance, whole.shape)
        for rng, rows in self._each(fish):
            drawn[rows] = rng.binomial(whole[rows], chances[rows])
        return drawn

    def whole(self, fish: Fish, count: Values) -> Values:
        if self.expected:
            return count
        if index_of(fish).crowds > 1:
            count = np.broadcast_to(count, len(fish))
        below = np.floor(np.add(count, 1e-9))
        fraction = np.maximum(count - below, 0)
        return below + self.binomial(fish, np.ones_like(below), fraction)[()] if fraction.any() else below

    def choose(self, fish: Fish, count: Array, number: Values) -> Array:
        """How many of each row's `count` are among `number` picked at random from its crowd, or all if fewer."""
        fish = fish.with_count(count) if index_of(fish).crowds > 1 else Fish(count)
        totals, wanted = fish.crowd_sums(), np.maximum(fish.by_crowd(number), 0)
        enough = totals > wanted
        if not enough.any():
            return count
        if self.expected:
            return np.asarray(count * fish.by_row(np.where(enough, wanted / np.maximum(totals, 1e-300), 1)))
        rows = ((count > 0) & fish.by_row(enough)).nonzero()[0]
        candidates, chosen = fish.take(rows), count.astype(float)
        if (wanted[enough] % 1).any():
            crowds, first = np.unique(candidates.crowd, return_index=True)
            below = np.floor(wanted[crowds])
            wanted[crowds] = below + self.binomial(candidates.take(first), np.ones(len(first)), wanted[crowds] - below)
        for rng, own in self._each(candidates):
            chosen[rows[own]] = _sample(rng, candidates.count[own].astype(np.int64), candidates.crowd[own], wanted)
        return chosen

    def uniform(self, fish: Fish) -> Array:
        drawn = np.empty(len(fish))
        for rng, rows in self._each(fish):
            drawn[rows] = rng.random(len(drawn[rows]))
        return drawn

    def multinomial(self, fish: Fish, weights: Array) -> Array:
        if self.expected:
            return np.asarray(fish.count[:, None] * weights)
        whole = fish.count.astype(np.int64)
        drawn = np.empty((len(fish), weights.shape[-1]))
        for rng, rows in self._each(fish):
            drawn[rows] = rng.multinomial(whole[rows], weights[rows] if weights.ndim > 1 else weights)
        return drawn


def _sample(rng: np.random.Generator, count: Array, crowd: Array, number: Array) -> Array:
    if crowd.min() == crowd.max() and count.sum() < _LARGEST_HYPERGEOMETRIC:
        return rng.multivariate_hypergeometric(count, int(number[crowd[0]]))
    # Halve every crowd's run of rows at once, and draw how many of its picks fall in each half.
    order = np.argsort(crowd, kind="stable")
    before = np.append(0, np.cumsum(count[order]))
    crowds, low = np.unique(crowd[order], return_index=True)
    high, picks = np.append(low[1:], len(order)), number[crowds].astype(np.int64)
    chosen = np.zeros(len(order), np.int64)
    while len(low):
        single = high - low == 1
        chosen[order[low[single]]] = picks[single]
        low, high, picks = (values[~single & (picks > 0)] for values in (low, high, picks))
        middle = (low + high) // 2
        first = _hypergeometric(rng, before[middle] - before[low], before[high] - before[middle], picks)
        low, high, picks = np.append(low, middle), np.append(middle, high), np.append(first, picks - first)
    return chosen


def _hypergeometric(rng: np.random.Generator, good: Array, bad: Array, picks: Array) -> Array:
    huge = np.maximum(good, bad) >= _LARGEST_HYPERGEOMETRIC
    drawn = rng.hypergeometric(good * ~huge, bad * ~huge, picks * ~huge)
    if huge.any():
        # NumPy's exact draw stops here. Draw with replacement, those picked or those left, whichever are fewer.
        good, total, picks = good[huge], (good + bad)[huge], picks[huge]
        fewer = rng.binomial(np.minimum(picks, total - picks), good / total)
        found = np.where(2 * picks <= total, fewer, good - fewer)
        drawn[huge] = np.clip(found, np.maximum(0, picks - (total - good)), np.minimum(good, picks))
    return np.asarray(drawn)
