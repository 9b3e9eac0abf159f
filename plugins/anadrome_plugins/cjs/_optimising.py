"""Newton's method on the CJS likelihood, and profile intervals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from anadrome import Array
from anadrome_plugins.cjs._likelihood import Likelihood

MOST_ITERATIONS = 300
# Information for each fish below which a direction is flat: confounded, or run off to a boundary.
FLAT = 1e-8
_DAMPING = 1e-12
_GAIN_LEFT = 1e-10
_LONGEST_MOVE = 3.0
_FARTHEST_LOGIT = 30.0


class Optimum(NamedTuple):
    """`strengths` and `directions` are the eigenvalues and vectors of the information, in the basis given."""

    theta: Array
    value: float
    strengths: Array
    directions: Array
    converged: bool


def whitening(gram: Array) -> Array:
    """A basis of coefficients in which the design is orthonormal, however the covariates are scaled."""
    size = np.sqrt(np.diag(gram))
    strengths, directions = np.linalg.eigh(gram / np.outer(size, size))
    return np.asarray(directions / np.sqrt(np.maximum(strengths, 1e-16)) / size[:, None])


def maximise(likelihood: Likelihood, start: Array, basis: Array) -> Optimum:
    """The maximum over start + basis @ z. It has converged only if no step can gain and none curves upward."""
    theta, damping = start, _DAMPING
    for _ in range(MOST_ITERATIONS):
        value, gradient, information = likelihood.derivatives(theta)
        if not np.isfinite(information).all():
            return Optimum(theta, value, np.zeros(basis.shape[1]), np.eye(basis.shape[1]), False)
        strengths, directions = np.linalg.eigh(basis.T @ information @ basis)
        along = directions.T @ (basis.T @ gradient)
        noise = 1e-14 * abs(value)
        if (along**2 / (np.abs(strengths) + _DAMPING)).sum() < _GAIN_LEFT + noise:
            if strengths.min(initial=0) > -FLAT:
                return Optimum(theta, value, strengths, directions, True)
            along = np.where(strengths < -FLAT, strengths, 0)
        # Damping shortens first the steps along flat directions, where a quadratic says least.
        while damping < 1e6:
            step = basis @ (directions @ (along / (np.abs(strengths) + damping)))
            if likelihood.longest_move(step) <= _LONGEST_MOVE and likelihood.value(theta + step) >= value - noise:
                theta, damping = theta + step, max(_DAMPING, damping / 1_000)
                break
            damping *= 6
        else:
            break
    return Optimum(theta, likelihood.value(theta), strengths, directions, False)


def profile_interval(
    likelihood: Likelihood, best: Optimum, basis: Array, row: Array, scale: float, drop: float
) -> tuple[float, float]:
    """Where the log likelihood, at its best for each value of row @ theta, has fallen by `drop`.

    `scale` is a first step. An end is infinite where the likelihood never falls so far.
    """
    from scipy.optimize import brentq

    along = basis.T @ row
    # Moves that leave row @ theta as it is, and one that raises it by 1.
    free = basis @ np.linalg.svd(along[None, :])[2][1:].T
    lift = basis @ along / (along @ along)
    reach = _FARTHEST_LOGIT / likelihood.longest_move(lift)
    centre = float(row @ best.theta)
    ends = []
    for sign in (-1, 1):
        # A fit at a boundary is so far out that Newton's steps could not come back from there.
        latest = [best.theta * min(1.0, 8 / max(likelihood.longest_move(best.theta), 1e-9))]

        def excess(distance: float, sign: int = sign, latest: list[Array] = latest) -> float:
            found = maximise(likelihood, latest[0] + lift * (centre + sign * distance - row @ latest[0]), free)
            if likelihood.longest_move(found.theta) < 12:
                latest[0] = found.theta
            return math.sqrt(max(best.value - found.value, 0)) - math.sqrt(drop)

        near, far = 0.0, scale
        while (inside := excess(far) < 0) and far < max(2 * reach, 8 * scale):
            near, far = far, far + min(far, max(scale, reach / 8))
        ends.append(centre + sign * (math.inf if inside else brentq(excess, near, far, xtol=1e-6 * scale)))
    return ends[0], ends[1]
