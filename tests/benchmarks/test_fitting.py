"""The speed of fits with process error, and the coverage of their intervals."""

import collections

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import anadrome
import creek
from benchmarks.timing import seconds
from support import johnson_creek, length_effect, shared


def test_johnson_creek(benchmark, target):
    target("Johnson Creek with latent years", benchmark.pedantic(lambda: seconds(johnson_creek)), "s", at_most=30)


def test_its_posterior(benchmark, target):
    result = benchmark.pedantic(lambda: johnson_creek(posterior=True))
    target("its posterior", benchmark.stats.stats.median / 60, "minutes", at_most=3)
    target("  effective size", result.summary["posterior"]["effective_size"], "draws", at_least=1_000)


def test_coverage(benchmark, target):
    def count():
        found = collections.Counter()
        for seed in range(100, 200):
            try:
                result = anadrome.calibrate("creek", creek.counts(seed), creek.BOUNDS, **creek.OPTIONS)
            except anadrome.InputError:
                found["refused"] += 1
                continue
            found["with no warning"] += not result.warnings
            for row in result.summary["estimates"]:
                found[f"{row['param']}: no interval"] += row["low"] is None
                covered = row["low"] is not None and row["low"] <= creek.TRUTH[row["param"]] <= row["high"]
                found[f"{row['param']}: covered"] += covered
                found[f"{row['param']}: covered, with no warning"] += covered and not result.warnings
        return found

    found = benchmark.pedantic(count)
    target("of 100 simulated creeks, fits refused", found.pop("refused", 0), "fits", at_most=5)
    for name, number in found.items():
        target(f"  {name}", number, "fits")


def test_the_coverage_of_a_length_effect(benchmark):
    slope = benchmark.pedantic(lambda: length_effect(500))
    assert slope["usable"] == 500
    assert 0.93 <= slope["coverage"] <= 0.97
    assert abs(slope["bias"]) < 3 * slope["bias_se"]
    assert slope["power"] == pytest.approx(stats.norm.sf(1.96 - 0.0329 / slope["sd"]), abs=0.04)


def test_snake_river_calibrates_to_johnson_creek_as_well_as_beverton_holt_does(benchmark):
    path = shared("data/populations/johnson_creek_brood_table.csv")
    fit = {"egg_survival": "5 % .. 100 %", "parr_capacity": (50_000, 5_000_000)}
    rows = {"females": "(nat_spawners + hat_spawners) / 2"}
    # Nothing after Lower Granite bears on the smolts, so no fish need go on.
    quick = {"params": {"dam_survival": 0, "tags": 0}, "row_limit": 100, "jobs": 1}
    quick |= {"rows": rows, "match": {"smolts": "nat_smolts"}, "errors": "lognormal"}
    ours = benchmark.pedantic(lambda: anadrome.calibrate("snake_river", path, fit, **quick))
    table = pd.read_csv(path)
    spawners, smolts = table["nat_spawners"] + table["hat_spawners"], np.log(table["nat_smolts"])
    plain = optimize.least_squares(lambda x: smolts - np.log(x[0] * spawners / (1 + x[0] * spawners / x[1])), [80, 5e4])
    assert ours.summary["sd_smolts"] == pytest.approx(np.sqrt(np.mean(plain.fun**2)), rel=0.03)
    assert ours.summary["aic"] < 24 * (np.log(2 * np.pi * np.mean(plain.fun**2)) + 1) + 2 * smolts.sum() + 6 + 1
    # Egg survival was taken from egg boxes, not from this table.
    for row, shipped in zip(ours.summary["estimates"], [70, 430_000], strict=True):
        assert abs(row["estimate"] - shipped) < row["se"]
