"""Splitting rows so that a value varies among their fish."""

from __future__ import annotations

import attrs
import numpy as np

from anadrome._core import limits
from anadrome._core.dates import Array, Values
from anadrome._core.fish import Fish, concatenate
from anadrome._core.luck import Dice
from anadrome._core.rows import groups_of
from anadrome._engine.distributions import Continuous, Discrete, Distribution, Pick
from anadrome._engine.merging import SUBLINEAR, RowLimit, stagger

# No mode goes farther into a tail than expected mode does, so that what `check` passes also runs.
_TAIL = 1e-6
_WIDEST_SCORE = 5.0
# Rounding a shorter stay changes it, which the engine can tell only if it sees the stay before that.
_SHORTEST_ROUNDED_STAY = 3.0
_AS_COLUMN = (slice(None), None)


@attrs.frozen
class Spreader:
    """Gives fish values of `trait`, in as many rows as it takes."""

    trait: str
    dice: Dice
    rows: RowLimit

    def spread(self, fish: Fish, law: Distribution, whole_days: str) -> Fish:
        if isinstance(law, Pick):
            picked = self.dice.choose(fish, fish.count * (law.eligible != 0), law.number)
            return fish.set(**{self.trait: 0.0}).split(picked, **{self.trait: 1.0})
        if isinstance(law, Discrete):
            return self._share_out(fish, law.values, law.weights)
        law = law.simplified()
        if not whole_days:
            return self._by_scores(fish, law)
        short = np.broadcast_to(whole_days == "stay" and law.at_score(0.0) < _SHORTEST_ROUNDED_STAY, len(fish))
        if not short.any():
            return self._by_days(fish, law)
        ways = ((self._by_scores, short), (self._by_days, ~short))
        return concatenate([way(fish.take(rows), law.for_rows(rows)) for way, rows in ways if rows.any()])

    def _by_days(self, fish: Fish, law: Continuous) -> Fish:
        first, middle, last = (np.rint(law.quantile(u)) for u in (_TAIL, 0.5, 1 - _TAIL))
        limits.enforce(np.max(last - first) + 1, limits.STAGE_DAYS, "days in this distribution", "narrow it")
        parts = []
        if not self.dice.expected:
            few = fish.count <= (last - first) / 4
            if few.any():
                single = self._one_by_one(fish.take(few), law.for_rows(few))
                parts.append(single.set(**{self.trait: np.rint(single[self.trait])}))
                if few.all():
                    return parts[0]
                fish, law = fish.take(~few), law.for_rows(~few)
                first, middle, last = (ends[~few] if ends.ndim else ends for ends in (first, middle, last))
        # One day more than any row reaches, so that a row draws the same whatever the others need.
        reach = int(max(np.max(last - middle), np.max(middle - first))) + 1
        self.rows.allow(len(fish) * (np.max(last - first) + 1), fish)
        days = middle[..., None] + np.arange(-reach, reach + 1)
        below = law.for_rows(_AS_COLUMN).cdf(days + 0.5)
        below = np.where(days >= last[..., None], 1, below * (days >= first[..., None]))
        return concatenate([*parts, self._middle_first(fish, days, np.maximum(np.diff(below, prepend=0), 0))])

    def _by_scores(self, fish: Fish, law: Continuous) -> Fish:
        """Evenly spaced normal scores with their densities as weights: the trapezoid rule, which is exact to many
        digits for smooth responses. A row gets points by its share of its crowd.
        """
        share = fish.count / fish.crowd_total()
        fewest = min(max(self.rows.limit // 40, 4), 7)
        halves = self.rows.limit / 2 * share**SUBLINEAR
        doublings = np.rint(np.log2(np.maximum(halves / fewest, 1))).astype(np.intp)
        points = 2 * (fewest << doublings) + 1
        if not self.dice.expected:
            doublings[fish.count <= np.maximum(points / 3, self.rows.limit * share)] = -1
        self.rows.allow(np.where(doublings < 0, fish.count, points).sum(), fish)
        parts = []
        for doubling, rows in groups_of(doublings):
            some, its_law = (fish, law) if len(rows) == len(fish) else (fish.take(rows), law.for_rows(rows))
            if doubling < 0:
                parts.append(self._one_by_one(some, its_law))
                continue
            grid = np.linspace(-_WIDEST_SCORE, _WIDEST_SCORE, points[rows[0]])
            # Each row's grid is shifted, so that together the rows leave no gaps. No chance goes into that,
            # as it would pose as chance among fish.
            scores = grid + (stagger(some.crowd) - 0.5)[:, None] * (grid[1] - grid[0])
            weights = np.exp(-0.5 * scores**2)
            values = its_law.for_rows(_AS_COLUMN).at_score(np.clip(scores, -_WIDEST_SCORE, _WIDEST_SCORE))
            parts.append(self._middle_first(some, values, weights / weights.sum(axis=1, keepdims=True)))
        return concatenate(parts)

    def _one_by_one(self, fish: Fish, law: Continuous) -> Fish:
        rows = np.repeat(np.arange(len(fish)), fish.count.astype(int))
        singles = fish.take(rows).with_count(1.0)
        values = law.for_rows(rows).quantile(np.clip(self.dice.uniform(singles), _TAIL, 1 - _TAIL))
        return singles.set(**{self.trait: values})

    def _middle_first(self, fish: Fish, values: Array, weights: Array) -> Fish:
        if self.dice.expected:
            return self._share_out(fish, values, weights)
        # NumPy stops once a row's fish are all placed, so the likeliest outcomes should come first.
        order = np.argsort(np.abs(np.arange(weights.shape[-1]) - weights.shape[-1] // 2), kind="stable")
        return self._share_out(fish, values[..., order], weights[..., order])

    def _share_out(self, fish: Fish, values: Array, weights: Array) -> Fish:
        self.rows.allow(len(fish) * weights.shape[-1] / 2, fish)
        counts = self.dice.multinomial(fish, weights)
        filled = counts.ravel().nonzero()[0]
        rows = filled // counts.shape[1]
        drawn = values.ravel()[filled if values.ndim > 1 else filled - rows * counts.shape[1]]
        return fish.take(rows).with_count(counts.ravel()[filled]).set(**{self.trait: drawn})


def on_whole_days(fish: Fish, trait: str, dates: Values, shared_out: Dice | None) -> Fish:
    """The fish with each date rounded or, given dice, shared between two days so that its mean is kept."""
    if shared_out is None:
        return fish.set(**{trait: np.floor(dates + 0.5)})
    fish = fish.set(**{trait: np.floor(dates + 1e-9)})
    fraction = np.nan_to_num(dates - fish[trait])
    return fish.split(shared_out.binomial(fish, fish.count, fraction * (fraction > 1e-9)), **{trait: fish[trait] + 1})
