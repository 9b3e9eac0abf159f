"""The likelihood with the latent scores integrated out, by Laplace's method about their Gauss-Newton mode.

A point of the box has the fitted params and then each error sd that is not known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.latent import Latents
from anadrome._analyses.fitting.targets import Target
from anadrome._core.dates import Array
from anadrome._runs.experiment import Experiment

NUDGE = 2e-3
NUMBERS_AT_ONCE = 8_000_000
MOST_STEPS, _LONGEST_STEP = 40, 3.0
# The slopes are forward differences, so near the mode a true step can seem to lose this much.
_SLACK = 1e-3
# In sds for each score. Steeper slopes would leave no digits for the scores' own precision.
STEEPEST = 1e5
_SD_RANGE, _LOG_SD_RANGE = np.array([1e-3, 10.0]), np.array([2e-3, 5.0])


class Seen(NamedTuple):
    """By point and observation. `linear` and `misses` are on the scale where each error has its `sd`."""

    predicted: Array
    linear: Array
    misses: Array
    sd: Array
    # By point, the log density of the observations and the scores together.
    joint: Array


class Mode(NamedTuple):
    """At one point of the box. `slopes` are those of `linear` on the scores.

    They and what is `seen` are at the scores last `tried`, which are a short step from the mode's.
    """

    point: Array
    scores: Array
    log_likelihood: float
    seen: Seen
    slopes: Array
    settled: bool
    tried: Array


def sd_bounds(targets: Sequence[Target]) -> list[Array]:
    def bounds(target: Target) -> Array:
        values = target.likelihood.observed
        return (
            _LOG_SD_RANGE
            if target.likelihood.family == "lognormal"
            else _SD_RANGE * (values.std() or abs(values[0]) or 1)
        )

    return [bounds(target) for target in targets if target.likelihood.free_scale]


def precision_of(slopes: Array, sd: Array) -> Array:
    """Of the scores, given the observations."""
    scaled = np.clip(np.nan_to_num(slopes / sd[..., None]), -STEEPEST, STEEPEST)
    return np.asarray(scaled.mT @ scaled + np.eye(slopes.shape[-1]))


def log_volume(root: Array) -> Array:
    """What the log of a normal density's peak lacks of its integral."""
    return np.asarray(root.shape[-1] / 2 * np.log(2 * np.pi) - np.log(np.diagonal(root, 0, -2, -1)).sum(-1))


def shortened(step: Array) -> Array:
    return np.asarray(step / np.maximum(np.abs(step).max(-1, keepdims=True, initial=0) / _LONGEST_STEP, 1))


@attrs.frozen
class Marginal:
    latents: Latents
    box: Box

    @property
    def experiment(self) -> Experiment:
        return self.latents.predictor.experiment

    @property
    def names(self) -> list[str]:
        predictor = self.latents.predictor
        free = (target.name for target in predictor.targets if target.likelihood.free_scale)
        return [*(knob.name for knob in predictor.knobs), *(f"sd_{metric}" for metric in free)]

    def params(self, points: Array) -> Array:
        return self.box.outward(points)[..., : len(self.latents.predictor.knobs)]

    def look(self, points: Array, scores: Array) -> Seen:
        """A run that fails, or gives what the errors cannot describe, has no density."""
        predictor = self.latents.predictor
        expected = predictor.expected(self.params(points), self.latents.scores(scores), required=False)
        free, parts = iter(self.box.outward(points).T[len(predictor.knobs) :]), []
        with np.errstate(all="ignore"):
            for one, values in expected:
                values = np.where(one.allows(values), values, np.nan)
                sd = (next(free)[:, None] if one.free_scale else one.scale(values)) + np.zeros(values.shape)
                parts.append((values, one.linear(values), one.misses(values), sd, one.log_densities(values, sd)))
            predicted, linear, misses, sd, densities = map(np.hstack, zip(*parts, strict=True))
        joint = densities.sum(1) - (scores**2 + np.log(2 * np.pi)).sum(1) / 2
        return Seen(predicted, linear, misses, sd, np.where(np.isnan(joint), -np.inf, joint))

    def linearised(self, points: Array, scores: Array, nudge: float = NUDGE) -> tuple[Seen, Array, Array]:
        """Each point is run as it is, and with each score nudged in turn. Gives the slopes of `linear` and `joint`."""
        count, size = scores.shape
        nudged = scores[:, None] + np.vstack([np.zeros(size), nudge * np.eye(size)])
        every = self.look(np.repeat(points, size + 1, 0), nudged.reshape(count * (size + 1), size))
        seen, linear = Seen(*(part[:: size + 1].copy() for part in every)), every.linear.reshape(count, size + 1, -1)
        slopes, joint = (linear[:, 1:] - linear[:, :1]).mT / nudge, every.joint.reshape(count, size + 1)
        with np.errstate(all="ignore"):
            scaled = np.nan_to_num(slopes / seen.sd[..., None])
            if not any(one.spread_is_of_chance for one in self.latents.predictor.targets):
                return seen, slopes, (scaled.mT @ np.nan_to_num(seen.misses / seen.sd)[..., None])[..., 0] - scores
            # The scores move the sds too, which only the density itself shows. Its curvature is known well enough.
            rises = (joint[:, 1:] - joint[:, :1]) / nudge + nudge / 2 * (1 + (scaled**2).sum(axis=1))
        return seen, slopes, np.nan_to_num(rises, posinf=0, neginf=0)

    def modes(self, points: Array, starts: Array, tolerance: float, most_steps: int = MOST_STEPS) -> Iterator[Mode]:
        """Each from its own scores, for as many points at once as memory allows."""
        size = max(self.latents.size, sum(len(one.rows) for one in self.latents.predictor.targets))
        most = max(NUMBERS_AT_ONCE // ((self.latents.size + 1) * size), 1)
        for first in range(0, len(points), most):
            with np.errstate(all="ignore"):
                found = self._modes(points[first : first + most], starts[first : first + most], tolerance, most_steps)
            yield from found

    def _modes(self, points: Array, starts: Array, tolerance: float, most_steps: int) -> list[Mode]:
        best, steps = starts.copy(), np.zeros(starts.shape)
        heights, found, open_ = np.full(len(points), -np.inf), dict[int, Mode](), np.arange(len(points))
        for _ in range(most_steps):
            tried = best[open_] + steps[open_]
            seen, slopes, gradient = self.linearised(points[open_], tried)
            precision = precision_of(slopes, seen.sd)
            step = np.linalg.solve(precision, gradient[..., None])[..., 0]
            gain = (step * gradient).sum(-1) / 2
            better = (seen.joint > heights[open_] - _SLACK) & np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(gain)
            near = better & (gain < 1)
            values = seen.joint + np.where(near, gain, 0) + log_volume(np.linalg.cholesky(precision))
            for n, row in enumerate(open_.tolist()):
                if better[n] or row not in found:
                    scores, value = tried[n] + (step[n] if near[n] else 0), float(values[n]) if better[n] else -np.inf
                    own, settled = Seen(*(part[n] for part in seen)), bool(better[n] and gain[n] < tolerance)
                    found[row] = Mode(points[row], scores, value, own, slopes[n], settled, tried[n])
            rows = open_[better]
            best[rows], heights[rows] = tried[better], seen.joint[better]
            steps[open_] = np.where(better[:, None], shortened(step), steps[open_] / 3)
            # Scores that cannot run at all are drawn in towards the medians.
            best[open_[np.isinf(heights[open_])]] /= 4
            lost = np.isinf(heights[open_]) & (np.abs(tried).max(axis=1, initial=0) < 0.1)
            stuck = ~better & np.isfinite(heights[open_]) & (np.abs(steps[open_]).max(axis=1, initial=0) < NUDGE)
            if not len(open_ := open_[~(better & (gain < tolerance)) & ~lost & ~stuck]):
                break
        return [found[row] for row in range(len(points))]
