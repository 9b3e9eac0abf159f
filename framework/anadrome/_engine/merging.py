"""Merging rows that agree, or nearly agree, while keeping counts and means.

What becomes of a crowd's rows never depends on the other crowds in the table.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array, Values
from anadrome._core.fish import ORIGIN, Fish, concatenate, index_of
from anadrome._core.rows import rows_by_crowd
from anadrome._engine.model import ENTRY_DATE, Model

# Rows go by this power of the share of fish, which makes the least of errors that cancel among them.
SUBLINEAR = 2 / 3
_FEWEST_BINS = _FINER_AT_THRESHOLDS = 8
# Above this limit, and with up to two traits, the variance within bins is too little to be worth restoring.
_COARSE = 1_000
_MOST_DOUBLINGS = 16
_LARGEST_KEY = 2**40
_STEPS_OF_VALUE = 2**26
_GOLDEN_SHARE = (5**0.5 - 1) / 2
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _sorted(key: Array, size: int) -> tuple[Array, Array]:
    """The order of keys below `size`, and the keys in it. To sort each with its row is twice as quick as argsort."""
    if size << (bits := len(key).bit_length()) >= 2**63:
        return (order := np.argsort(key)), key[order]
    both = np.sort(key << bits | np.arange(len(key)))
    return both & (1 << bits) - 1, both >> bits


def _ranked(key: Array, size: int) -> tuple[Array, int]:
    """Keys below `size`, renumbered from 0 without gaps, and how many there are."""
    if size <= min(128 * len(key), 16 * len(key) + 2**22) + 4096:
        used = np.zeros(size, bool)
        used[key] = True
        present = used.nonzero()[0]
        ranks = np.empty(size, np.int32)
        ranks[present] = np.arange(len(present))
        return ranks[key].astype(np.int64), len(present)
    order, key = _sorted(key, size)
    position = np.empty(len(key), np.int64)
    position[order] = runs = np.cumsum(np.append(False, key[1:] != key[:-1]))
    return position, int(runs[-1]) + 1


def _refined(key: Array, size: int, codes: list[tuple[Array, int]]) -> tuple[Array, int]:
    for code, count in codes:
        if size * count > _LARGEST_KEY or (size > 4 * len(key) and count > 8):
            key, size = _ranked(key, size)
        key, size = key * count + code, size * count
    return _ranked(key, size)


def _exact_code(column: Array) -> tuple[Array, int]:
    lowest = column.min()
    if (span := column.max() - lowest) < 1e6:
        offsets = column - lowest
        code = offsets.astype(np.int64)
        if (code == offsets).all():
            return code, int(span) + 1
    distinct, code = np.unique(column, return_inverse=True)
    return code, len(distinct)


def _member(groups: Array, count: int) -> Array:
    """The first row of each group."""
    member = np.empty(count, np.int64)
    member[groups[::-1]] = np.arange(len(groups) - 1, -1, -1)
    return member


def stagger(owner: Array) -> Array:
    """Offsets from 0 to 1 that are spread evenly over the items of each owner."""
    rank = np.arange(len(owner))
    if len(owner) and owner.min() != owner.max():
        order = np.argsort(owner, kind="stable")
        rank[order] = rank - owner[order].searchsorted(owner[order])
    return np.asarray((0.5 + _GOLDEN_SHARE * rank) % 1)


def _position(fish: Fish, column: Array, share: Array) -> tuple[Array, Array]:
    """From 0 to 1 in each crowd: half by rank among the fish, so that a long tail cannot squeeze the rest into
    one bin, and half by value, so that the tail is not one bin either. Also, whether each crowd's values differ.
    """
    crowd, crowds = fish.crowd, index_of(fish).crowds
    if crowds == 1:
        lowest, highest = column.min(keepdims=True), column.max(keepdims=True)
    else:
        lowest, highest = np.full(crowds, np.inf), np.full(crowds, -np.inf)
        np.minimum.at(lowest, crowd, column)
        np.maximum.at(highest, crowd, column)
    varies = highest - lowest > 1e-12 * np.abs(highest)
    if not varies.any():
        return column, varies
    value = (column - fish.by_row(lowest)) * fish.by_row(np.where(varies, 1 / np.where(varies, highest - lowest, 1), 0))
    key = crowd * _STEPS_OF_VALUE + (value * (_STEPS_OF_VALUE - 1)).astype(np.int64)
    order, key = _sorted(key, crowds * _STEPS_OF_VALUE)
    run = np.cumsum(np.append(False, key[1:] != key[:-1]))
    weights = np.bincount(run, share[order])
    rank = np.empty(len(column))
    rank[order] = (np.cumsum(weights) - weights / 2)[run]
    # Each crowd's shares add up to 1.
    return (rank - fish.by_row(np.cumsum(np.isfinite(lowest)) - 1) + value) / 2, varies


def _binned(classes: Array, owner: Array, allowance: Array, positions: list[tuple[Array, Array]], limit: int) -> Array:
    """Each row's group, with about `allowance` groups in each class. `owner` is each class's crowd."""
    count = len(owner)
    traits = np.maximum(1, np.sum([varies[owner] for _, varies in positions], axis=0))
    # With fewer bins than this a trait would lose its spread, however small the class.
    fewest = np.maximum(_FEWEST_BINS, np.floor((limit / 2) ** np.minimum(0.5, 0.9 / traits)))
    roomy = np.bincount(classes, minlength=count) <= 1.5 * allowance
    # Traits mostly move together, so d of them fill about bins ** sqrt(d) groups.
    wanted = allowance ** (traits**-0.5)
    flags: list[Any] = [varies[owner][classes] for _, varies in positions] if len(positions) > 1 else [True]
    places = [place * flag for (place, _), flag in zip(positions, flags, strict=True)]
    # Bin edges slant across the other traits, so that no threshold runs along one.
    slants = [2 * flag * (sum(places) - x) for x, flag in zip(places, flags, strict=True)] if places[1:] else [0]
    for _ in range(3):
        # Classes with the same bins have their edges in turn, so that their errors at a threshold cancel.
        doublings = np.where(roomy, _MOST_DOUBLINGS, np.clip(np.rint(np.log2(wanted / fewest)), 0, _MOST_DOUBLINGS))
        offsets = (stagger(owner * (_MOST_DOUBLINGS + 1) + doublings) + 0.01 * np.pi)[classes]
        bins = fewest * 2**doublings
        scale = (bins - 1)[classes]
        codes = [(x * scale + offsets + slant).astype(np.int64) for x, slant in zip(places, slants, strict=True)]
        groups, size = _refined(classes, count, [(code, int(code.max()) + 1) for code in codes])
        filled = np.bincount(classes[_member(groups, size)], minlength=count)
        room = allowance / filled
        unsettled = ~roomy & (((room < 0.55) & (doublings > 0)) | (room > 2.2))
        if not unsettled.any():
            break
        wanted = np.where(unsettled, bins * room ** np.minimum(np.log(bins) / np.log(filled + 1), 1), wanted)
    return groups


def _joined(fish: Fish, groups: Array, member: Array, averaged: Collection[str]) -> Fish:
    merged = fish.take(member).with_count(np.bincount(groups, fish.count, len(member)))
    if not averaged:
        return merged
    share = fish.count / merged.count[groups]
    # Averaged as offsets from one member, equal values stay exactly equal, and a test for 110 mm still holds.
    shifts = {name: np.bincount(groups, share * (fish[name] - merged[name][groups]), len(member)) for name in averaged}
    return merged.set(**{name: merged[name] + shift for name, shift in shifts.items()})


def _spread_kept(before: Fish, after: Fish, groups: Array, classes: Array, names: Collection[str]) -> Fish:
    """Merging takes from each class the variance within its bins. Move the bins outwards, each within its own range
    and by its own variance, until that is back. `classes` has each group's.
    """
    count, moved = after.count, {}

    def by_class(values: Array) -> Array:
        return np.bincount(classes, count * values)[classes]

    for name in names:
        value, offsets = after[name], before[name] - after[name][groups]
        lost = np.bincount(groups, before.count * offsets**2, len(after)) / count
        distance = value - by_class(value) / by_class(np.ones(1))
        push = lost * (distance - by_class(lost * distance) / np.maximum(by_class(lost), 1e-300))
        reach = np.zeros((2, len(after)))
        np.minimum.at(reach[0], groups, offsets)
        np.maximum.at(reach[1], groups, offsets)
        step = push * by_class(lost) / np.maximum(2 * by_class(push * distance), 1e-300)
        step = np.clip(np.nan_to_num(step), reach[0] / 2, reach[1] / 2)
        # The bins that were held back must not move the class's mean.
        moved[name] = value + np.clip(step - lost * by_class(step) / np.maximum(by_class(lost), 1e-300), *reach)
    return after.set(**moved)


def merge(fish: Fish, discrete: Collection[str], limit: int, unbinned: Collection[str] = (ENTRY_DATE,)) -> Fish:
    """The fish with each crowd in about `limit` rows or fewer. Traits that are `unbinned` keep no rows apart.

    Rows that differ in a discrete trait stay apart, and other traits are never binned more coarsely than
    the limit warrants, so a crowd can keep more rows than that.
    """
    varying = [name for name, column in fish.traits.items() if column.min() != column.max()]
    exact = sorted((name for name in varying if name in discrete or name == ORIGIN), key=lambda name: name != ORIGIN)
    averaged = [name for name in varying if name not in exact]
    groups, count = _refined(np.zeros(len(fish), np.int64), 1, [_exact_code(fish[name]) for name in exact])
    if count == len(fish):
        return fish
    share = fish.count / fish.crowd_total()
    positions = [_position(fish, fish[name], share) for name in averaged if name not in unbinned]
    if positions := [(place, varies) for place, varies in positions if varies.any()]:
        owner = fish.crowd[_member(groups, count)]
        of_class = np.bincount(groups, share, count)
        weight = of_class**SUBLINEAR
        allowance = 0.8 * limit * np.maximum(weight / np.bincount(owner, weight)[owner], of_class)
        classes, groups = groups, _binned(groups, owner, allowance, positions, limit)
        member = _member(groups, count := int(groups.max()) + 1)
        coarse = (np.sum([varies for _, varies in positions], axis=0) > 2) | (limit <= _COARSE)
        if coarse.any():
            merged, spread = _joined(fish, groups, member, averaged), [name for name in averaged if name != ENTRY_DATE]
            kept = _spread_kept(fish, merged, groups, classes[member], spread)
            return merged.set(**{name: np.where(coarse[merged.crowd], kept[name], merged[name]) for name in spread})
    return _joined(fish, groups, _member(groups, count), averaged)


def compact(fish: Fish) -> Fish:
    """The fish with identical rows as one, in the order in which they first stood."""
    if len(fish) < 2:
        return fish
    key, size = fish[ORIGIN], int(fish[ORIGIN].max()) + 1
    if varying := [column for name, column in fish.traits.items() if name != ORIGIN and column.min() != column.max()]:
        # Unmixed, the next origin's number would cancel a difference in a trait's last digit.
        mixed = key.astype(np.uint64) * _MIXER
        for column in varying:
            mixed = (mixed ^ (column + 0.0).view(np.uint64)) * _MIXER
            mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIXER
        key, size = mixed, 2**64
    groups, count = _ranked(key, size)
    if count == len(fish):
        return fish
    first, _ = _ranked(_member(groups, count)[groups], len(fish))
    return _joined(fish, first, _member(first, count), ())


@attrs.define
class RowLimit:
    """Holds each crowd to its `limit`. It notes the most rows that a table has had, and whether it `bounded` any."""

    limit: int
    model: Model
    most_rows: int = 0
    bounded: bool = False

    def note(self, fish: Fish, bounded: bool = False) -> None:
        self.most_rows, self.bounded = max(self.most_rows, len(fish)), self.bounded or bounded

    def allow(self, rows: Values, fish: Fish) -> None:
        """Refuse to make so many rows of these fish, if they are too many."""
        populations = index_of(fish).populations
        fix = f"run fewer than these {populations:,} populations; " * (populations > 1)
        fix += f"lower the row limit, now {self.limit:,}; or narrow the distribution, or track fewer classes"
        limits.enforce(float(rows), limits.ROWS, "rows of fish", fix)

    def thinned(self, fish: Fish) -> Fish:
        """Daily steps are what rows cost, so elsewhere more are kept where a threshold needs them."""
        return self.merged(fish, self.limit * (_FINER_AT_THRESHOLDS if self.model.sharp else 1))

    def merged(self, fish: Fish, limit: int, most_rows: Values | None = None) -> Fish:
        """Each crowd that has more rows than the limit, or than its own `most_rows`, is brought to the limit."""
        self.note(fish)
        most_rows = limit if most_rows is None else most_rows
        if len(fish) <= limit or not (crowded := rows_by_crowd(fish) > most_rows).any():
            return fish
        self.bounded = True
        unbinned = (ENTRY_DATE, "mass") if self.model.sizes_tied and "length" in fish else (ENTRY_DATE,)
        if len(crowded) == 1 or (chosen := crowded[fish.crowd]).all():
            fish = merge(fish, self.model.discrete, limit, unbinned)
        else:
            fish = concatenate([fish.take(~chosen), merge(fish.take(chosen), self.model.discrete, limit, unbinned)])
        self.allow(len(fish), fish)
        return fish
