"""The bounds of the fitted params as a cube from 1 to 2, on a log scale where they span orders of magnitude."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array
from anadrome._core.luck import random_stream


class Box(NamedTuple):
    low: Array
    high: Array

    @property
    def logged(self) -> Array:
        return np.asarray((self.low > 0) & (self.high >= 10 * self.low))

    def _scaled(self, values: Array) -> Array:
        return np.where(self.logged, np.log(np.where(self.logged, values, 1)), values)

    @property
    def _width(self) -> Array:
        return np.asarray(self._scaled(self.high) - self._scaled(self.low))

    def inward(self, values: Array) -> Array:
        return np.asarray(1 + (self._scaled(values) - self._scaled(self.low)) / self._width)

    def outward(self, point: Array) -> Array:
        scaled = self._scaled(self.low) + (point - 1) * self._width
        return np.asarray(
            np.clip(np.where(self.logged, np.exp(np.where(self.logged, scaled, 0)), scaled), self.low, self.high)
        )

    def stretch(self, point: Array) -> Array:
        """The slope of each value on its coordinate."""
        return np.asarray(self._width * np.where(self.logged, self.outward(point), 1))

    @staticmethod
    def logits(point: Array) -> Array:
        """Coordinates with no ends."""
        share = np.clip(point - 1, 1e-12, 1 - 1e-12)
        return np.asarray(np.log(share) - np.log1p(-share))

    @staticmethod
    def at_logits(logits: Array) -> Array:
        return np.asarray(1.5 + np.tanh(logits / 2) / 2)

    def scattered(self, count: int) -> Array:
        """A Latin hypercube of points, always the same one."""
        strata = np.tile(np.arange(count) + 0.5, (len(self.low), 1))
        return np.asarray(1 + random_stream("starts").permuted(strata, axis=1).T / count)
