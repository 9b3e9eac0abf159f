"""Coordinates for the latent scores in which, given the params and the data, they are nearly standard normal.

A frame is Laplace's normal distribution at one point of the box. Finding one exactly takes a run for each score, so
a few **anchors** are found exactly, and all other frames are interpolated among them. One run then bends a frame to
the scenario's curvature. That shear keeps volume, so densities stay exact: a poor frame costs time, and never truth.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.marginal import STEEPEST, Marginal, Mode, Seen, precision_of
from anadrome._core.dates import Array

# The share of the directions, from the one that the data pin most, that are moved to undo the curvature.
_TIGHT, _LONGEST_SHEAR = 0.5, 30.0
_NEIGHBOURS, _RIDGE = 28, 0.03


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


class Frames(NamedTuple):
    """By point: scores = centre + basis @ inverse.T @ place. `pull` has the misses' slopes on tight places."""

    centres: Array
    inverses: Array
    pull: Array
    log_volume: Array

    def take(self, rows: Array) -> Frames:
        return Frames(*(part[rows] for part in self))


@attrs.frozen
class Anchors:
    """By anchor. `on_values` has the slopes of the predictions on the latent values, which change little between near
    points. Those of the values on the scores change much, but cost no run.
    """

    marginal: Marginal
    logits: Array
    scores: Array
    values: Array
    on_values: Array
    misses: Array
    log_sds: Array
    basis: Array

    @classmethod
    def of(cls, marginal: Marginal, modes: Sequence[Mode]) -> Anchors:
        modes = [mode for mode in modes if np.isfinite(mode.log_likelihood)] or modes[:1]
        parts = ((mode.point, mode.tried, mode.slopes, mode.seen.misses, mode.seen.sd) for mode in modes)
        points, scores, on_scores, misses, sds = (
            np.nan_to_num(part, posinf=0, neginf=0) for part in map(np.array, zip(*parts, strict=True))
        )
        sds = np.where(sds > 0, sds, 1)
        values, slopes = (np.nan_to_num(part) for part in marginal.latents.values(marginal.params(points), scores))
        precisions = precision_of(on_scores, sds)
        typical = (precisions / np.trace(precisions, axis1=1, axis2=2)[:, None, None]).mean(axis=0)
        basis = np.linalg.eigh(typical)[1][:, ::-1].copy()
        on_values = on_scores @ np.linalg.pinv(slopes)
        return cls(marginal, Box.logits(points), scores, values, on_values, misses, np.log(sds), basis)

    @classmethod
    def near(cls, marginal: Marginal, points: Array, scores: Array, steps: int) -> Anchors:
        """At the modes that so many of Newton's steps reach from these scores."""
        return cls.of(marginal, list(marginal.modes(points, scores, 0.05, steps)))

    def _scales(self) -> Array:
        """Distance along each param counts by how much the slopes change with it."""
        spread = self.logits.std(axis=0) + 1e-9
        places, slopes = (self.logits - self.logits.mean(axis=0)) / spread, self.on_values.reshape(len(self.logits), -1)
        slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
        gram = places.T @ places + 0.05 * len(places) * np.eye(len(spread))
        effects = np.linalg.norm(np.linalg.solve(gram, places.T @ (slopes - slopes.mean(axis=0))), axis=1) + 1e-9
        return np.asarray(effects / effects.max() / spread)

    def _weights(self, logits: Array) -> Array:
        """By point and anchor, those of a linear regression on each point's neighbours."""
        gaps = (self.logits - logits[:, None]) * self._scales()
        squares = (gaps**2).sum(axis=2)
        reach = 1.001 * np.sort(squares)[:, min(_NEIGHBOURS, len(self.logits) - 1), None] + 1e-12
        shares = np.maximum(1 - squares / reach, 0) ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        offset = (shares[..., None] * gaps).sum(axis=1)
        gaps = gaps - offset[:, None]
        spread, size = (gaps * shares[..., None]).mT @ gaps, logits.shape[1]
        ridge = _RIDGE * (shares * squares).sum(axis=1) / size + 1e-12
        slope = np.linalg.solve(spread + ridge[:, None, None] * np.eye(size), offset[..., None])[..., 0]
        return np.asarray(shares * (1 - _times(gaps, slope)))

    def frames(self, points: Array) -> Frames:
        from scipy.linalg.lapack import dtrtri

        weights, size = self._weights(Box.logits(points)), len(self.basis)
        scores, sds = weights @ self.scores, np.exp(np.clip(weights @ self.log_sds, -200, 200))
        values, slopes = (
            np.nan_to_num(part) for part in self.marginal.latents.values(self.marginal.params(points), scores)
        )
        on_values = (weights @ self.on_values.reshape(len(self.scores), -1)).reshape(len(points), -1, size)
        misses = (weights @ self.misses - _times(on_values, values - weights @ self.values)) / sds
        scaled = np.clip(np.nan_to_num(on_values @ (slopes @ self.basis) / sds[..., None]), -STEEPEST, STEEPEST)
        roots = np.linalg.cholesky(scaled.mT @ scaled + np.eye(size))
        inverses = np.array([dtrtri(root, lower=1)[0] for root in roots])
        step = _times(inverses.mT, _times(inverses, _times(scaled.mT, np.nan_to_num(misses)) - scores @ self.basis))
        tight = max(int(_TIGHT * size), 1)
        pull = scaled[..., :tight] @ inverses[:, :tight, :tight].mT / sds[..., None]
        return Frames(scores + step @ self.basis.T, inverses, pull, -np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1))

    def _scores(self, frames: Frames, places: Array) -> Array:
        return np.asarray(frames.centres + _times(frames.inverses.mT, places) @ self.basis.T)

    def _shear(self, points: Array, frames: Frames, places: Array) -> Array:
        """Newton's step along the tight directions, from where the loose ones alone lead."""
        tight, shear = frames.pull.shape[2], places.copy()
        shear[:, :tight] = 0
        scores = self._scores(frames, shear)
        misses = np.nan_to_num(self.marginal.look(points, scores).misses, posinf=0, neginf=0)
        step = _times(frames.pull.mT, misses) - _times(frames.inverses[:, :tight], scores @ self.basis)
        shear[:, :tight], shear[:, tight:] = np.clip(np.nan_to_num(step), -_LONGEST_SHEAR, _LONGEST_SHEAR), 0
        return shear

    def placed(self, points: Array, frames: Frames, noise: Array) -> tuple[Array, Seen]:
        """The scores that standard normal noise leads to, and what is seen there."""
        scores = self._scores(frames, noise + self._shear(points, frames, noise))
        return scores, self.marginal.look(points, scores)

    def noise_behind(self, points: Array, frames: Frames, scores: Array) -> Array:
        places = np.linalg.solve(frames.inverses.mT, ((scores - frames.centres) @ self.basis)[..., None])[..., 0]
        return np.asarray(places - self._shear(points, frames, places))


@attrs.frozen
class NoLatents:
    """In place of anchors, where there are no scores to place."""

    marginal: Marginal

    def frames(self, points: Array) -> Frames:
        return Frames(nothing := np.zeros((len(points), 0)), nothing, nothing, np.zeros(len(points)))

    def placed(self, points: Array, frames: Frames, noise: Array) -> tuple[Array, Seen]:
        return noise, self.marginal.look(points, noise)

    def noise_behind(self, points: Array, frames: Frames, scores: Array) -> Array:
        return scores


def log_weight(joint: Array, frames: Frames, noise: Array) -> Array:
    """Over the noise, the mean of the weights is the likelihood with the scores integrated out."""
    return np.asarray(joint + frames.log_volume + (noise**2 + np.log(2 * np.pi)).sum(axis=-1) / 2)
