"""TEST 2 and TEST 3 of Burnham et al. (1987), in Pradel's components, as U-CARE computes them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, chdtri, gammaln

from anadrome import Array
from anadrome_plugins.cjs._captures import releases

_FEWEST_EXPECTED = 2


def _expected(table: Array) -> Array:
    return np.asarray(np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum())


def _fisher(table: Array) -> float:
    (a, b), (c, d) = np.rint(table)
    corner = np.arange(max(0, a - d), a + min(b, c) + 1)
    shift = corner - a
    log_ways = -sum(gammaln(cell + 1) for cell in (corner, b - shift, c - shift, d + shift))
    chance = np.exp(log_ways - np.max(log_ways))
    return min(1.0, float(chance[chance <= chance[shift == 0] * (1 + 1e-7)].sum() / chance.sum()))


def independence(table: Array) -> tuple[float, int]:
    """Chi-square and its degrees of freedom for a table of two rows.

    Sparse columns are pooled. If two still are sparse, Fisher's exact test gives the chi-square of its p-value.
    """
    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return 0.0, 0
    while table.shape[1] > 2 and _expected(table).min() < _FEWEST_EXPECTED:
        table = table[:, np.argsort(table.sum(axis=0), kind="stable")]
        table = np.column_stack([table[:, :2].sum(axis=1), table[:, 2:]])
    expected = _expected(table)
    if expected.min() < _FEWEST_EXPECTED:
        return float(chdtri(1, _fisher(table))), 1
    return float(((table - expected) ** 2 / expected).sum()), table.shape[1] - 1


def _tables(seen: Array, freq: Array, removed: Array) -> Iterator[tuple[str, Array]]:
    occasions, released = seen.shape[1], releases(seen, removed)
    for now in range(1, occasions - 1):
        before, later = seen[:, :now].any(axis=1), seen[:, now + 1 :]
        # Column 0 is for fish never seen again; the others for the occasion on which they next were.
        when = np.where(later.any(axis=1), later.argmax(axis=1) + 1, 0)

        def by_next_capture(*groups: Array, when: Array = when, size: int = occasions - now) -> Array:
            return np.array([np.bincount(when[group], freq[group], size) for group in groups])

        old_and_new = by_next_capture(released[:, now] & before, released[:, now] & ~before)
        yield "TEST3.SR", np.column_stack([old_and_new[:, 0], old_and_new[:, 1:].sum(axis=1)])
        yield "TEST3.Sm", old_and_new[:, 1:]
        missed_and_caught = by_next_capture(before & ~seen[:, now], released[:, now])[:, 1:]
        yield "TEST2.CT", np.column_stack([missed_and_caught[:, 0], missed_and_caught[:, 1:].sum(axis=1)])
        yield "TEST2.CL", missed_and_caught[:, 1:]


def test_row(group: str, test: str, chi_square: float, df: int) -> dict[str, str | float]:
    p = float(chdtrc(df, chi_square)) if df else math.nan
    return {"group": group, "test": test, "chi_square": chi_square, "df": df, "p": p}


def goodness_of_fit(seen: Array, freq: Array, removed: Array) -> dict[str, tuple[float, int]]:
    """Each component's chi-square and degrees of freedom, summed over occasions, and their total."""
    totals = dict.fromkeys(("TEST3.SR", "TEST3.Sm", "TEST2.CT", "TEST2.CL", "total"), (0.0, 0))
    for name, table in _tables(seen, freq, removed):
        chi_square, df = independence(table)
        for key in (name, "total"):
            totals[key] = (totals[key][0] + chi_square, totals[key][1] + df)
    return totals
