"""Summaries over replicates."""

from __future__ import annotations

import math

import numpy as np

from anadrome._core.dates import Array

LEVEL = 0.95
QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


def means_and_errors(values: Array, axis: int) -> tuple[Array, Array, Array]:
    """The means of the values that exist, their Monte Carlo standard errors, and their numbers."""
    n = (~np.isnan(values)).sum(axis)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis) / n
        variance = np.nansum((values - np.expand_dims(mean, axis)) ** 2, axis) / np.where(n > 1, n - 1, np.nan)
        return mean, np.sqrt(variance / n), n


def mean_and_error(values: Array) -> tuple[float, float, int]:
    mean, error, n = means_and_errors(values, 0)
    return float(mean), float(error), int(n)


def quantiles(values: Array) -> dict[str, float]:
    present = values[~np.isnan(values)]
    found = np.quantile(present, list(QUANTILES.values())) if len(present) else [math.nan] * len(QUANTILES)
    return dict(zip(QUANTILES, map(float, found), strict=True))


def mean_interval(values: Array) -> tuple[float, float, float]:
    """The mean with Student's interval."""
    mean, error, n = mean_and_error(values)
    half = half_width(error, n)
    return mean, mean - half, mean + half


def half_width(error: float, n: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(n - 1, (1 + LEVEL) / 2)) * error if n > 1 else math.nan


def share_interval(share: float, n: int) -> tuple[float, float]:
    """Wilson's interval, which stays honest when no replicate, or every one, had the event."""
    z = 1.959963984540054
    centre, half = share + z * z / (2 * n), z * math.sqrt(share * (1 - share) / n + z * z / (4 * n * n))
    low, high = ((centre + side * half) / (1 + z * z / n) for side in (-1, 1))
    return low * (share > 0), 1.0 if share >= 1 else high
