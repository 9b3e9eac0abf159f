"""The two regressions that the studies use. Each adds an intercept before the predictors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from anadrome import Array


class LinearFit(NamedTuple):
    coefficients: Array
    fitted: Array
    adjusted_r2: float
    p: float


def _design(predictors: tuple[Any, ...]) -> Array:
    return np.column_stack([np.ones(len(predictors[0])), *predictors])


def linear(response: Any, *predictors: Any) -> LinearFit:
    x, y = _design(predictors), np.asarray(response, float)
    coefficients = np.linalg.lstsq(x, y)[0]
    unexplained = ((y - x @ coefficients) ** 2).sum() / ((y - y.mean()) ** 2).sum()
    used, left = x.shape[1] - 1, len(y) - x.shape[1]
    p = special.fdtrc(used, left, (1 - unexplained) / used / (unexplained / left))
    return LinearFit(coefficients, x @ coefficients, float(1 - unexplained * (len(y) - 1) / left), float(p))


def logistic(shares: Any, *predictors: Any) -> Array:
    """The coefficients of a binomial or quasi-binomial model, by iteratively reweighted least squares."""
    x, y = _design(predictors), np.asarray(shares, float)
    coefficients = np.zeros(x.shape[1])
    for _ in range(50):
        p = special.expit(x @ coefficients)
        coefficients += np.linalg.solve(x.T @ (x * (p * (1 - p))[:, None]), x.T @ (y - p))
    return coefficients
