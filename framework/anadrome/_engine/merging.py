"""Merging rows that agree, or nearly agree, while keeping counts and means."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from anadrome._dates import Array
from anadrome._population import Fish

_ROWS_PER_BIN_AT_MOST = 64
_FEWEST_BINS = 8
_LARGEST_KEY = 2**40


def _ranked(key: Array, size: int) -> tuple[Array, int]:
    """Keys below `size`, renumbered from 0 without gaps, and how many there are."""
    if size <= 16 * len(key) + 4096:
        used = np.zeros(size, bool)
        used[key] = True
        present = used.nonzero()[0]
        ranks = np.empty(size, np.int64)
        ranks[present] = np.arange(len(present))
        return ranks[key], len(present)
    distinct, ranks = np.unique(key, return_inverse=True)
    return ranks, len(distinct)


def _refined(key: Array, size: int, codes: list[tuple[Array, int]]) -> tuple[Array, int]:
    for code, count in codes:
        if size * count > _LARGEST_KEY or (size > 4 * len(key) and count > 8):
            key, size = _ranked(key, size)
        key, size = key * count + code, size * count
    return _ranked(key, size)


def _exact_code(column: Array, lowest: float, span: float) -> tuple[Array, int]:
    if span < 1e6:
        offsets = column - lowest
        code = offsets.astype(np.int64)
        if (code == offsets).all():
            return code, int(span) + 1
    distinct, code = np.unique(column, return_inverse=True)
    return code, len(distinct)


def merge(fish: Fish, discrete: Collection[str], limit: int) -> Fish:
    """The fish in about `limit` rows or fewer.

    Rows that differ in a discrete trait stay apart, and other traits are never binned more coarsely than
    the limit warrants, so the result can have more rows than that.
    """
    codes, positions, varying = [], [], set()
    for name, column in fish.traits.items():
        lowest = column.min()
        if span := column.max() - lowest:
            if name in discrete:
                codes.append(_exact_code(column, lowest, span))
            else:
                positions.append((column - lowest) / span)
                varying.add(name)
    classes, class_count = _refined(np.zeros(len(fish), np.int64), 1, codes)
    groups, count = classes, class_count
    fewest = max(_FEWEST_BINS, limit // _ROWS_PER_BIN_AT_MOST)
    bins = max(fewest, limit // class_count)
    while positions:
        binned = [((position * (bins - 1) + 0.5).astype(np.int64), bins) for position in positions]
        groups, count = _refined(classes, class_count, binned)
        if count <= limit or bins == fewest:
            break
        bins = max(fewest, int(bins * 0.85 * (limit / count) ** (1 / len(positions) ** 0.5)))
    member = np.empty(count, np.int64)
    member[groups] = np.arange(len(fish))
    totals = np.bincount(groups, fish.count, count)
    share = fish.count / totals[groups]
    means = {name: np.bincount(groups, share * fish[name], count) for name in varying}
    return fish.take(member).with_count(totals).set(**means)
