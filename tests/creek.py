"""scenarios/creek.scn written out again, to simulate its counts. Seed 2 gives scenarios/creek_counts.csv."""

import numpy as np
import pandas as pd

from anadrome._engine.runs import Scores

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


def runs(productivity, capacity, spread, memory, innovations, first_year=1990, years=35):
    """By year from 1995, for any number of creeks at once. `innovations` has those of luck, by year from the first."""
    score, run = innovations[0], np.zeros((years + 5, *np.shape(productivity)))
    for year in range(first_year - 1990, years):
        if year >= 0:
            spawners = 60 if year < 5 else 0.75 * run[year]
            recruits = np.exp(spread * score) / (1 / (productivity * spawners) + 1 / capacity)
            run[year + 3 : year + 6] += np.multiply.outer([0.2, 0.6, 0.2], recruits)
        later = innovations[year + 1991 - first_year :]
        score = memory * score + (1 - memory**2) ** 0.5 * (later[0] if len(later) else 0)
    return run[5:years]


def seen(rng, years=35, **truth):
    run = runs(**truth, innovations=rng.standard_normal(years + 1), years=years)
    return pd.DataFrame(
        {"year": 1995 + np.arange(years - 5), "run": run * np.exp(0.15 * rng.standard_normal(years - 5))}
    )


def counts(seed, years=35):
    table = seen(np.random.default_rng(seed), **TRUTH, years=years)
    return table.assign(run=np.maximum(table["run"].round(), 1).astype(int))


def from_the_prior(seed):
    """True values that are even over the bounds, and counts from them, which are not rounded as they may be tiny."""
    rng = np.random.default_rng(seed)
    truth = {name: rng.uniform(*bounds) for name, bounds in BOUNDS.items()}
    return truth, seen(rng, **truth)


def by_numpy(predictor, points, scores=None, required=True):
    """In place of `Predictor.expected`, for tests of the search alone. A benchmark holds it to the engine."""
    (own,), (target,) = (scores or {"": Scores(np.zeros((1, 1, 1)), 1990)}).values(), predictor.targets
    params = {name: np.full(len(points), predictor.experiment.checked.params[name].number) for name in TRUTH}
    params |= {knob.name: values for knob, values in zip(predictor.knobs, points.T, strict=True)}
    with np.errstate(all="ignore"):
        run = runs(**params, innovations=own.innovations[..., 0].T, first_year=own.first_year).T
    return [target.expected(lambda _: run, len(points))]
