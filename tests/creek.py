"""scenarios/creek.scn written out again, to simulate its counts. Seed 2 gives scenarios/creek_counts.csv."""

import numpy as np
import pandas as pd

TRUTH = {"productivity": 2.5, "capacity": 400, "spread": 0.6, "memory": 0.5}
BOUNDS = {"productivity": (0.5, 10), "capacity": (100, 5_000), "spread": (0.05, 2), "memory": (-0.9, 0.9)}
# Of the shipped counts: each posterior's mean and sd, from 100,000 draws of NumPyro's NUTS.
BY_NUTS = {
    "productivity": (3.388, 2.241),
    "capacity": (1_011, 1_230),
    "spread": (0.671, 0.157),
    "memory": (0.171, 0.294),
}
OPTIONS = {"years": 35, "errors": "lognormal", "error_sd": {"run": 0.15}, "latent": ["luck"], "jobs": 1}


def seen(rng, productivity, capacity, spread, memory, years=35):
    luck, run = spread * rng.standard_normal(), np.zeros(years + 5)
    for year in range(years):
        spawners = 60 if year < 5 else 0.75 * run[year]
        recruits = np.exp(luck) / (1 / (productivity * spawners) + 1 / capacity)
        run[year + 3 : year + 6] += recruits * np.array([0.2, 0.6, 0.2])
        luck = memory * luck + spread * (1 - memory**2) ** 0.5 * rng.standard_normal()
    return pd.DataFrame(
        {"year": 1995 + np.arange(years - 5), "run": run[5:years] * np.exp(0.15 * rng.standard_normal(years - 5))}
    )


def counts(seed, years=35):
    table = seen(np.random.default_rng(seed), **TRUTH, years=years)
    return table.assign(run=np.maximum(table["run"].round(), 1).astype(int))


def from_the_prior(seed):
    """True values that are even over the bounds, and counts from them, which are not rounded as they may be tiny."""
    rng = np.random.default_rng(seed)
    truth = {name: rng.uniform(*bounds) for name, bounds in BOUNDS.items()}
    return truth, seen(rng, **truth)
