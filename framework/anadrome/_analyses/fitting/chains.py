"""Markov chains on the params and the latent scores. A call of the engine is dear and a wide one is hardly dearer,
so there are hundreds of chains, and all take each step together.

Half start from the prior and are **heated** to the posterior by degrees. The others start about the estimates.
The first kind lag in the tails and the second in the middle, so they agree only when both have arrived.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from anadrome._analyses.fitting.box import Box
from anadrome._analyses.fitting.frames import Anchors, Frames, NoLatents, log_weight
from anadrome._analyses.fitting.marginal import Marginal
from anadrome._analyses.fitting.priors import Prior
from anadrome._analyses.fitting.proposals import Mixture, Pool, mixtures_for, with_scouts
from anadrome._core.dates import Array
from anadrome._core.errors import InputError
from anadrome._core.luck import random_stream

# Neighbouring chains share ancestors, so they are judged in this many families.
FAMILIES = 16
# The chains in each, with the most latent values for which there are so many.
_IN_A_FAMILY = ((48, 40), (32, 150), (16, 300), (8, np.inf))
STEPS_IN_A_ROUND, _STEPS_WHILE_HEATING = 8, 3
# The share of the chains that stay effective at each rise in heat.
_KEPT_IN_HEATING = 0.4
_ANCHORS, _WANTED_ACCEPTANCE, _LARGEST_SIZES, _WIDEST_LOGIT = 56, 0.33, np.array([1.6, 2.0]), 25.0
_FREEDOM_OF_THE_START = 5


class Start(NamedTuple):
    """The estimates as a point of the box, with their covariance and their scores."""

    point: Array
    covariance: Array
    scores: Array


class Round(NamedTuple):
    """Where the chains are after some steps, and by step and chain what they went through.

    `heat` is the power of the likelihood, for those from the prior. `sizes` are of the moves of params and of noise.
    `centres` are those of the frames, from which the next anchors start.
    """

    heat: Array
    sizes: Array
    noise: Array
    scores: Array
    centres: Array
    logits: Array
    weights: Array
    joints: Array
    derived: Array


@attrs.define
class _Walk:
    """One round's steps, with all that was learned before it held still."""

    anchors: Anchors | NoLatents
    prior: Prior
    heat: Array
    logits: Array
    frames: Frames
    noise: Array
    scores: Array
    joint: Array
    rng: np.random.Generator

    @property
    def weights(self) -> Array:
        return log_weight(self.joint, self.frames, self.noise)

    def _tried(self, logits: Array, frames: Frames, noise: Array, log_ratio: Array | float) -> Array:
        scores, seen = self.anchors.placed(Box.at_logits(logits), frames, noise)
        gain = self.heat * (log_weight(seen.joint, frames, noise) - self.weights) + log_ratio
        taken = np.log(self.rng.random(len(logits))) < gain
        self.logits[taken], self.noise[taken] = logits[taken], noise[taken]
        self.scores[taken], self.joint[taken] = scores[taken], seen.joint[taken]
        return np.asarray(taken)

    def _sizes(self, usual: float, count: int) -> Array:
        return usual * np.exp(self.rng.uniform(-0.7, 0.7, count))

    def move_params(self, proposals: Sequence[tuple[Array, Mixture]], size: float) -> float:
        """The noise stays, so the scores move with their frame. Gives the share that moved."""
        logits, log_ratio = self.logits.copy(), np.zeros(len(self.logits))
        for half, mixture in proposals:
            logits[half], log_ratio[half] = mixture.propose(logits[half], self._sizes(size, half.sum()), self.rng)
        outside = ~(np.abs(logits) < _WIDEST_LOGIT).all(axis=1)
        logits[outside], log_ratio[outside] = self.logits[outside], -np.inf
        log_ratio += self.prior.of_logits(logits) - self.prior.of_logits(self.logits)
        frames = self.anchors.frames(Box.at_logits(logits))
        taken = self._tried(logits, frames, self.noise, log_ratio)
        for own, new in zip(self.frames, frames, strict=True):
            own[taken] = new[taken]
        return float(taken.mean())

    def move_noise(self, size: float) -> float:
        sizes = np.minimum(self._sizes(size, len(self.logits)), 1)[:, None]
        noise = np.sqrt(1 - sizes**2) * self.noise + sizes * self.rng.standard_normal(self.noise.shape)
        return float(self._tried(self.logits, self.frames, noise, 0.0).mean()) if noise.size else 1.0


def _picked(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """In order, so that copies are neighbours."""
    return np.cumsum(weights / weights.sum())[:-1].searchsorted((np.arange(count) + rng.random()) / count, "right")


def _hotter(heat: float, weights: Array) -> tuple[float, Array]:
    """The next heat, and what it makes each chain worth."""
    rise, gaps = 1 - heat, weights - weights.max()
    while (worth := np.exp(rise * gaps)).sum() ** 2 / (worth**2).sum() < _KEPT_IN_HEATING * np.isfinite(gaps).sum():
        rise *= 0.9
    return (1.0 if rise == 1 - heat else heat + rise), worth


@attrs.frozen
class Chains:
    """`derive` gives further values to follow, from points and scores."""

    marginal: Marginal
    prior: Prior
    start: Start | None
    derive: Callable[[Array, Array], Array]

    @property
    def count(self) -> int:
        """Fewer where each costs much, in the engine or in its frame."""
        capacity, size = self.marginal.experiment.capacity, self.marginal.latents.size
        return FAMILIES * next(
            each for each, most in _IN_A_FAMILY if FAMILIES * each <= max(capacity, 128) and size <= most
        )

    @property
    def _heated(self) -> int:
        return self.count // 2 if self.start else self.count

    def runs_in(self, steps: float) -> float:
        size = self.marginal.latents.size
        return steps * (4 * self.count + (2 * _ANCHORS * size + self.count) / STEPS_IN_A_ROUND if size else self.count)

    def after(self, rounds: Sequence[Round]) -> Round:
        experiment = self.marginal.experiment

        def compute() -> Round:
            rng = random_stream(experiment.seed, "chains", len(rounds))
            with np.errstate(all="ignore"):
                return self._next(rounds, rng) if rounds else self._first(rng)

        return Round(*experiment.remembered(compute, "chains", len(rounds)))

    def _anchors(self, logits: Array, scores: Array, steps: int, rng: np.random.Generator) -> Anchors | NoLatents:
        """At some of the chains, the outlying ones above all."""
        if not scores.size:
            return NoLatents(self.marginal)
        distances = 1 + (((logits - logits.mean(axis=0)) / (logits.std(axis=0) + 1e-12)) ** 2).mean(axis=1)
        chosen = rng.choice(len(logits), _ANCHORS, replace=False, p=distances / distances.sum())
        return Anchors.near(self.marginal, Box.at_logits(logits[chosen]), scores[chosen], steps)

    def _about_the_estimates(self, start: Start, count: int, rng: np.random.Generator) -> Array:
        share = np.clip(start.point - 1, 0.02, 0.98)
        spread = np.nan_to_num(start.covariance) / np.outer(*[share * (1 - share)] * 2)
        spread += np.diag(4.0 * np.isnan(np.diag(start.covariance)) + 1e-12)
        spread /= np.outer(*[np.maximum(np.sqrt(np.abs(np.diag(spread))) / 2, 1)] * 2)
        noise = rng.multivariate_normal(0 * share, spread, count, method="eigh", check_valid="ignore")
        noise *= np.sqrt(_FREEDOM_OF_THE_START / rng.chisquare(_FREEDOM_OF_THE_START, (count, 1)))
        centre = np.where(np.isnan(np.diag(start.covariance)), 1 + share, start.point)
        return np.asarray(np.clip(Box.logits(centre) + noise, -10, 10))

    def _first(self, rng: np.random.Generator) -> Round:
        logits, scores = self.prior.drawn(self.count, rng), np.zeros((self.count, self.marginal.latents.size))
        if self.start:
            logits[self._heated :] = self._about_the_estimates(self.start, self.count - self._heated, rng)
            scores[self._heated :] = self.start.scores
        anchors, points = self._anchors(logits, scores, 4, rng), Box.at_logits(logits)
        frames, noise = anchors.frames(points), rng.standard_normal(scores.shape)
        scores, seen = anchors.placed(points, frames, noise)
        only_step = logits[None], log_weight(seen.joint, frames, noise)[None], seen.joint[None], np.empty(0)
        return Round(np.zeros(()), np.ones(2), noise, scores, frames.centres, *only_step)

    def _survivors(self, last: Round, rng: np.random.Generator) -> tuple[float, Array]:
        """The next heat, and which chain each goes on from. None goes on from where it has no density."""
        weights, count = last.weights[-1] + 0 * self.prior.of_logits(last.logits[-1]), self._heated
        if not (alive := np.isfinite(weights)).any():
            message = "the observations are impossible at every value that was tried, so there is no posterior"
            raise InputError(message, "narrow the bounds to where the scenario can run")
        weights, heated = np.where(alive, weights, -np.inf), np.arange(self.count) < count
        heat, worth = _hotter(float(last.heat), np.where(heated | ~alive[:count].any(), weights, -np.inf))
        others = alive & (~heated | ~alive[count:].any())
        return heat, np.append(_picked(worth, count, rng), _picked(others * 1.0, self.count - count, rng))

    def _proposals(self, rounds: Sequence[Round], walk: _Walk) -> list[tuple[Array, Mixture]]:
        past = [one for one in rounds[-2:] if one.heat == 1]
        logits = np.concatenate([*(one.logits for one in past), walk.logits[None]])
        weights = np.concatenate([*(one.weights for one in past), walk.weights[None]])
        halves = [np.arange(self.count) * FAMILIES // self.count % 2 == side for side in (0, 1)]

        def pool(half: Array) -> Pool:
            own = logits[:, half].reshape(-1, logits.shape[2])
            return Pool.of(own, weights[:, half].ravel() + self.prior.of_logits(own))

        mixtures = mixtures_for((pool(halves[0]), pool(halves[1])), bool(past), walk.rng)
        if past and len((scouts := self._scouts(rounds))[0]):
            mixtures = [with_scouts(one, scouts[0], walk.rng) for one in mixtures]
        return list(zip(halves, mixtures, strict=True))

    def _scouts(self, rounds: Sequence[Round]) -> tuple[Array, Array]:
        """The logits and centres of the heated chains shortly before full heat, when they still held the far tails."""
        late, last = [one for one in rounds if 0 < one.heat < 1][-2:], rounds[-1]
        logits = np.vstack([last.logits[-1, :0], *(one.logits[-1, : self._heated] for one in late)])
        return logits, np.vstack([last.centres[:0], *(one.centres[: self._heated] for one in late)])

    def _next(self, rounds: Sequence[Round], rng: np.random.Generator) -> Round:
        last = rounds[-1]
        heat, rows = self._survivors(last, rng) if last.heat < 1 else (1.0, np.arange(self.count))
        logits, noise, scores, joint = last.logits[-1][rows], last.noise[rows], last.scores[rows], last.joints[-1][rows]
        scouts, their_centres = self._scouts(rounds if heat == 1 else rounds[:1])
        anchors = self._anchors(np.vstack([logits, scouts]), np.vstack([last.centres[rows], their_centres]), 2, rng)
        points = Box.at_logits(logits)
        frames = anchors.frames(points)
        # New frames must leave draws from the posterior as they are. Before that, the noise is what is worth keeping.
        if last.heat == 1:
            noise = anchors.noise_behind(points, frames, scores)
        elif scores.size:
            scores, seen = anchors.placed(points, frames, noise)
            joint = seen.joint
        heats = np.where(np.arange(self.count) < self._heated, heat, 1.0)
        walk = _Walk(anchors, self.prior, heats, logits, frames, noise, scores, joint, rng)
        proposals, sizes, steps = self._proposals(rounds, walk), last.sizes, []
        for _ in range(STEPS_IN_A_ROUND if heat == 1 else _STEPS_WHILE_HEATING):
            moved = np.array([walk.move_params(proposals, sizes[0]), walk.move_noise(sizes[1])])
            sizes = np.minimum(sizes * np.exp(2 * (moved - _WANTED_ACCEPTANCE)), _LARGEST_SIZES)
            derived = self.derive(Box.at_logits(walk.logits), walk.scores)
            steps.append((walk.logits.copy(), walk.weights, walk.joint.copy(), derived))
        by_step = map(np.array, zip(*steps, strict=True))
        return Round(np.array(heat), sizes, walk.noise, walk.scores, walk.frames.centres, *by_step)
