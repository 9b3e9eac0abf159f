"""The CJS likelihood, with its first and second derivatives.

A fish is known to be alive up to its last capture, which gives logistic terms. Then comes chi, the chance
that it is never seen again. With a[t] the chance of being next seen at the end of interval t, chi is 1 less
the sum of a, and each log a[t] is a sum of logistic terms too; the derivatives of chi follow from that.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from anadrome import Array

_TINY = 1e-300


class Side(NamedTuple):
    """Survival or detection. For each interval, a design matrix over all coefficients; NaN is not fixed."""

    designs: list[Any]
    fixed: Array


class _Chances(NamedTuple):
    """By interval and row. `slope` and `bend` are the derivatives of log phi by its linear predictor."""

    phi: Array
    dying: Array
    slope: Array
    bend: Array
    p: Array
    missed: Array


def logistic(x: Any) -> Array:
    return np.asarray(1 / (1 + np.exp(-np.clip(x, -600, 600))))


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _scaled(matrix: Any, by: Array) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix * by[:, None]
    data = matrix.data * np.repeat(by, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class Likelihood:
    """`alive` marks the intervals that a row is known to have survived, `hidden` those after its last release."""

    def __init__(
        self, survival: Side, detection: Side, lengths: Array, seen: Array, alive: Array, hidden: Array, weights: Array
    ):
        self.survival, self.detection, self.lengths = survival, detection, lengths[:, None]
        self.caught, self.alive, self.hidden, self.weights = seen[1:], alive, hidden, weights

    def _chances(self, theta: Array) -> _Chances:
        eta_phi, eta_p = (np.array([x @ theta for x in side.designs]) for side in (self.survival, self.detection))
        fixed_phi, fixed_p = self.survival.fixed, self.detection.fixed
        free_phi, free_p = np.isnan(fixed_phi), np.isnan(fixed_p)
        unit, loss = (
            np.where(free_phi, logistic(eta_phi), fixed_phi),
            np.where(free_phi, logistic(-eta_phi), 1 - fixed_phi),
        )
        phi, dying = unit, loss
        if (self.lengths != 1).any():
            with np.errstate(divide="ignore"):
                phi, dying = unit**self.lengths, -np.expm1(self.lengths * np.log1p(-loss))
        p, missed = (np.where(free_p, logistic(eta_p), fixed_p), np.where(free_p, logistic(-eta_p), 1 - fixed_p))
        return _Chances(phi, dying, self.lengths * loss, -self.lengths * unit * loss, p, missed)

    def _never_again(self, chances: _Chances) -> Array:
        chi = np.ones(len(self.weights))
        for t in reversed(range(len(self.hidden))):
            chi = np.where(self.hidden[t], chances.dying[t] + chances.phi[t] * chances.missed[t] * chi, chi)
        return chi

    def _value(self, chances: _Chances, chi: Array) -> float:
        known = np.where(self.alive, chances.phi * np.where(self.caught, chances.p, chances.missed), 1)
        with np.errstate(divide="ignore"):
            return float(self.weights @ (np.log(known).sum(axis=0) + np.log(chi)))

    def value(self, theta: Array) -> float:
        chances = self._chances(theta)
        return self._value(chances, self._never_again(chances))

    def _next_seen(self, c: _Chances) -> tuple[Array, Array, Array, Array]:
        """a, its sum from each interval on, and the derivatives of its whole sum by each linear predictor."""
        unseen = np.cumprod(np.where(self.hidden, c.phi * c.missed, 1), axis=0)
        a = np.vstack([np.ones_like(unseen[:1]), unseen[:-1]]) * c.phi * c.p * self.hidden
        tail = np.cumsum(a[::-1], axis=0)[::-1] * self.hidden
        return a, tail, c.slope * tail, a - c.p * tail

    def _curvature(self, c: _Chances, weights: Array, outer: Array, own: tuple[Array, Array]) -> Array:
        """The sum over rows of weights * sum(a g g') + outer * (sum a g)(sum a g)', g being the gradient of log a.

        `own` adds to each linear predictor's diagonal.
        """
        a, tail, by_phi, by_p = self._next_seen(c)
        square = (weights * c.slope * by_phi + own[0], weights * (c.p**2 * (tail - a) + c.missed**2 * a) + own[1])
        half = before = whole = None
        for t, (x_phi, x_p) in enumerate(zip(self.survival.designs, self.detection.designs, strict=True)):
            here = _scaled(x_phi, by_phi[t]) + _scaled(x_p, by_p[t])
            part = x_phi.T @ (_scaled(x_phi, square[0][t] / 2) + _scaled(x_p, weights * c.slope[t] * by_p[t]))
            part = part + x_p.T @ _scaled(x_p, square[1][t] / 2)
            if before is not None:
                part = part + before.T @ _scaled(here, weights)
            passed = _scaled(x_phi, c.slope[t] * self.hidden[t]) - _scaled(x_p, c.p[t] * self.hidden[t])
            half = part if half is None else half + part
            before, whole = (passed, here) if before is None else (before + passed, whole + here)
        assert half is not None
        assert whole is not None
        return _dense(half + half.T + whole.T @ _scaled(whole, outer))

    def derivatives(self, theta: Array) -> tuple[float, Array, Array]:
        """The log likelihood, its gradient, and the observed information."""
        c = self._chances(theta)
        chi = self._never_again(c)
        _, tail, by_phi, by_p = self._next_seen(c)
        w, per_chi = self.weights, self.weights / np.maximum(chi, _TINY)
        scores = (
            w * self.alive * c.slope - per_chi * by_phi,
            w * self.alive * np.where(self.caught, c.missed, -c.p) - per_chi * by_p,
        )
        gradient = np.zeros(len(theta))
        for side, score in zip((self.survival, self.detection), scores, strict=True):
            gradient += sum(x.T @ row for x, row in zip(side.designs, score, strict=True))
        exposure = w * self.alive - per_chi * tail
        own = (-c.bend * exposure, c.p * c.missed * exposure)
        return (self._value(c, chi), gradient, self._curvature(c, per_chi, per_chi / np.maximum(chi, _TINY), own))

    def expected_information(self, theta: Array, released: Array) -> Array:
        """Fisher's information in the releases made, which depends on their number and not on their fates.

        The longest interval is the unit of time here, so that moderate logits leave some fish alive.
        """
        starts, rows = released.nonzero()
        sides = [Side([x[rows] for x in side.designs], side.fixed[:, rows]) for side in (self.survival, self.detection)]
        hidden = np.arange(len(released))[:, None] >= starts
        each = Likelihood(
            sides[0], sides[1], self.lengths[:, 0] / self.lengths.max(), hidden, hidden, hidden, released[starts, rows]
        )
        c = each._chances(theta)
        nothing = np.zeros_like(c.p)
        return each._curvature(
            c, each.weights, each.weights / np.maximum(each._never_again(c), 1e-12), (nothing, nothing)
        )

    def gram(self) -> Array:
        """The cross products of the design over all fish: the scale against which information is judged."""
        designs = [*self.survival.designs, *self.detection.designs]
        return np.asarray(sum(_dense(x.T @ _scaled(x, self.weights)) for x in designs))

    def pull_to_even_odds(self) -> Array:
        """The right-hand side of the least squares that make half the fish survive each interval."""
        logits = -np.log(np.expm1(np.minimum(np.log(2) / self.lengths[:, 0], 10)))
        return np.asarray(
            sum(x.T @ (self.weights * logit) for x, logit in zip(self.survival.designs, logits, strict=True))
        )

    def longest_move(self, step: Array) -> float:
        return max(float(np.abs(x @ step).max()) for side in (self.survival, self.detection) for x in side.designs)
