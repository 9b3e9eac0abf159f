"""Where a chain tries next: a mixture of Student's t, fitted to other chains so that it follows a bent ridge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from anadrome._core.dates import Array

_FREEDOM, _ROUNDS, _COUNTS = 8, 15, (1, 2, 4, 8, 16)
_WIDE_SHARE, _WIDE_SPREAD, _SHARE_OF_SCOUTS, _MEMBERS_FOR_SCOUTS = 0.05, 2.0, 0.2, 4
# A draw counts for more, by these powers, where the density outruns the mixture and where the mixture is thin.
# Otherwise a tail that the chains have hardly found is hardly proposed, and stays lost while all else looks settled.
_FOR_BEING_MISSED, _FOR_BEING_RARE, _GREATEST_LOG_WEIGHT = 0.5, 0.2, 2.0


class Pool(NamedTuple):
    """Distinct draws, with how often each came and the log of the density there."""

    logits: Array
    weights: Array
    heights: Array

    @classmethod
    def of(cls, logits: Array, heights: Array) -> Pool:
        distinct, first, counts = np.unique(logits, axis=0, return_index=True, return_counts=True)
        return cls(distinct, counts / counts.mean(), np.nan_to_num(heights[first], neginf=-1e300))


class Mixture(NamedTuple):
    """By member. `roots` are the Cholesky factors of their spreads."""

    shares: Array
    centres: Array
    roots: Array

    def _distances(self, logits: Array) -> Array:
        return np.asarray((((logits - self.centres[:, None]) @ np.linalg.inv(self.roots).mT) ** 2).sum(axis=2))

    def log_parts(self, logits: Array) -> Array:
        scales = np.log(self.shares) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        return np.asarray(
            scales[:, None] - (_FREEDOM + logits.shape[1]) / 2 * np.log1p(self._distances(logits) / _FREEDOM)
        )

    def log_density(self, logits: Array) -> Array:
        """But for a constant."""
        return np.asarray(np.logaddexp.reduce(self.log_parts(logits), axis=0))

    def propose(self, logits: Array, sizes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Moves that would keep the mixture as it is, and the log of Hastings' ratio.

        A size of 1 or more is a fresh draw. A lesser one is a step of Crank and Nicolson's within the chain's member.
        """
        (count, size), parts, fresh = logits.shape, self.log_parts(logits), sizes >= 1
        own = (parts + rng.gumbel(size=parts.shape)).argmax(axis=0)
        near = (_FREEDOM + self._distances(logits)[own, np.arange(count)]) / rng.chisquare(_FREEDOM + size, count)
        stretch = np.sqrt(np.where(fresh, _FREEDOM / rng.chisquare(_FREEDOM, count), near))[:, None]
        member, sizes = (
            np.where(fresh, rng.choice(len(parts), count, p=self.shares), own),
            np.minimum(sizes, 1)[:, None],
        )
        noise, centres = (self.roots[member] @ rng.standard_normal((count, size, 1)))[..., 0], self.centres[member]
        moved = centres + np.sqrt(1 - sizes**2) * (logits - centres) + sizes * stretch * noise
        return moved, self.log_density(logits) - self.log_density(moved)


def _fitted(logits: Array, weights: Array, count: int, rng: np.random.Generator) -> Mixture:
    """By expectation and maximisation, with one wide member besides. A member with few draws is made like the rest."""
    size, mean = logits.shape[1], logits.mean(axis=0)
    whole = (logits - mean).T @ (logits - mean) / len(logits)
    whole += np.diag(1e-6 * np.diag(whole) + 1e-20)
    centres = logits[rng.permutation(len(logits))[:count]]
    mixture = Mixture(np.ones(len(centres)), centres, np.linalg.cholesky(whole[None] + 0 * centres[..., None]))
    # Successive draws of a chain are alike.
    worth = weights.sum() / (weights**2).sum() / 2
    parts = 1e3 * mixture.log_parts(logits)
    for _ in range(_ROUNDS):
        belonging = np.exp(parts - np.logaddexp.reduce(parts, axis=0)) * weights
        totals = belonging.sum(axis=1) + 1e-9
        centres = belonging @ logits / totals[:, None]
        gaps = logits - centres[:, None]
        spreads = (gaps * belonging[..., None]).mT @ gaps / totals[:, None, None]
        doubt = (size / (worth * totals + size))[:, None, None]
        spreads = (1 - doubt) * spreads + doubt * np.average(spreads, 0, totals) + 1e-6 * whole
        mixture = Mixture(totals / totals.sum(), centres, np.linalg.cholesky(spreads))
        parts = mixture.log_parts(logits)
    return Mixture(
        np.append((1 - _WIDE_SHARE) * mixture.shares, _WIDE_SHARE),
        np.vstack([centres, mean]),
        np.concatenate([mixture.roots, np.linalg.cholesky(_WIDE_SPREAD * whole)[None]]),
    )


def mixtures_for(halves: tuple[Pool, Pool], reweighted: bool, rng: np.random.Generator) -> list[Mixture]:
    """Each half of the chains gets the one fitted to the other, so that no chain's own past steers it."""
    tried = {count: [_fitted(pool.logits, pool.weights, count, rng) for pool in halves] for count in _COUNTS}

    def merit(count: int) -> float:
        return sum(
            float(one.log_density(pool.logits) @ pool.weights)
            for one, pool in zip(tried[count][::-1], halves, strict=True)
        )

    count, found = max(tried, key=merit), []
    for first, (logits, weights, heights) in zip(tried[count], halves, strict=True):
        own = first.log_density(logits)
        logs = _FOR_BEING_MISSED * reweighted * (heights - own) - _FOR_BEING_RARE * own
        weights = weights * np.exp(np.clip(logs - np.median(logs), -_GREATEST_LOG_WEIGHT, _GREATEST_LOG_WEIGHT))
        found.append(_fitted(logits, weights / weights.mean(), count, rng))
    return found[::-1]


def with_scouts(mixture: Mixture, scouts: Array, rng: np.random.Generator) -> Mixture:
    """With members for where the chains were before the likelihood had its full say, as far tails lie there."""
    theirs = _fitted(scouts, np.ones(len(scouts)), _MEMBERS_FOR_SCOUTS, rng)
    shares = np.append((1 - _SHARE_OF_SCOUTS) * mixture.shares, _SHARE_OF_SCOUTS * theirs.shares)
    return Mixture(shares, np.vstack([mixture.centres, theirs.centres]), np.concatenate([mixture.roots, theirs.roots]))
