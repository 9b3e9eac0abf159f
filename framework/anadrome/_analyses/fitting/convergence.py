"""Whether the chains have converged, by ArviZ's diagnostics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anadrome._analyses.fitting.chains import FAMILIES
from anadrome._core.dates import Array

_GREATEST_R_HAT, _GREATEST_DRIFT = 1.01, 0.15
_LEAST_EFFECTIVE_SIZE, _LEAST_FOR_A_CHAIN = 1_000, 2


class Diagnosis(NamedTuple):
    """By value. The effective size is the lesser of the bulk's and the tails'. `drift` is in sds, from the first half
    of the steps to the second: chains that all lag alike agree with each other, and show only there.
    """

    r_hat: Array
    effective_size: Array
    drift: Array
    # The effective size that it takes. Chains that never moved would count as one draw each.
    least: int

    def faults(self, names: Sequence[str]) -> list[str]:
        worst = int(self.r_hat.argmax()), int(self.effective_size.argmin()), int(self.drift.argmax())
        r_hat, size, drift = (values[n] for values, n in zip(self[:3], worst, strict=True))
        found = {
            f"R-hat is {r_hat:.3f} for {names[worst[0]]}, over {_GREATEST_R_HAT}": r_hat <= _GREATEST_R_HAT,
            f"the effective size is {size:,.0f} for {names[worst[1]]}, under {self.least:,}": size >= self.least,
            f"{names[worst[2]]} is still moving": drift <= _GREATEST_DRIFT,
        }
        return [fault for fault, fine in found.items() if not fine]


def diagnose(draws: Array) -> Diagnosis:
    """They are by value, chain and step. A value that never changes is fine."""
    from arviz_stats.base.array import array_stats
    from scipy.special import ndtri
    from scipy.stats import rankdata

    (_, chains, steps), found = draws.shape, []
    for values in np.nan_to_num(draws):
        if not np.ptp(values):
            found.append((1.0, values.size, 0.0))
            continue
        r_hat = array_stats.rhat_nested(values, np.arange(chains) * FAMILIES // chains)
        size = min(array_stats.ess(values), array_stats.ess(values, method="tail", prob=0.05))
        scores = ndtri((rankdata(values).reshape(values.shape) - 0.5) / values.size)
        found.append((r_hat, size, abs(scores[:, : steps // 2].mean() - scores[:, steps // 2 :].mean())))
    r_hats, sizes, drifts = np.array(found, float).T
    least = max(_LEAST_EFFECTIVE_SIZE, _LEAST_FOR_A_CHAIN * chains)
    return Diagnosis(np.nan_to_num(r_hats, nan=np.inf), np.nan_to_num(sizes), drifts, least)
