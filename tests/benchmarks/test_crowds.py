"""Many replicates, cases and populations at once, as ratios of CPU time within one benchmark."""

import functools
import itertools
import os
import runpy
import statistics

import numpy as np
import pandas as pd
import pytest

import anadrome
from anadrome_plugins._studies.mogensen import FEMALES
from benchmarks import rivers_arrays
from benchmarks.timing import by_turns, seconds, whole_process
from support import ROOT, shared, write

CASES = [ROOT / "scenarios" / f"mogensen_{name}.csv" for name in ("territories", "predation")]


def test_pond(benchmark, target):
    script = runpy.run_path(str(shared("reference/pond_arrays.py")))["run"]
    ours, theirs = by_turns(
        benchmark, lambda: anadrome.run("pond", replicates=2_000, years=50, jobs=1), lambda: script(2_000, 50)
    )
    target("pond.scn, 2,000 replicates of 50 years", ours, "s")
    target("  over the script", ours / theirs, "times", at_most=4)


def test_broods_together(benchmark, target, baseline):
    broods = 100 * 12
    ours, theirs = by_turns(
        benchmark,
        lambda: anadrome.run("snake_river", replicates=100, years=12, jobs=1),
        lambda: [baseline(640, 3.5, 6.8, 1000, 900, 1) for _ in range(5)],
    )
    target("a brood of snake_river, among 100 replicates of 12 years", ours / broods * 1e3, "ms")
    target("  faster than the baseline", theirs / 5 / (ours / broods), "times", at_least=120)


def test_the_thesis_grid(benchmark, target, baseline):
    territories, predation = (pd.read_csv(path, comment="#").iloc[:, -2:].to_numpy(float) for path in CASES)
    # The baseline divides by full - crowded.
    territories[-1, 1] *= 2

    def cases_with(females):
        for territory, predators in itertools.product(territories, predation):
            baseline(females, *territory, *predators, 1)

    def grid():
        ours.append(seconds(lambda: anadrome.sweep("fry", {"females": FEMALES}, CASES, jobs=1)))

    # Our whole grid takes turns with parts of the baseline's, which cancels the drift of a shared machine.
    ours, theirs, parts = [], [], iter(FEMALES)
    benchmark.pedantic(grid, setup=lambda: theirs.append(seconds(lambda: cases_with(next(parts)))), rounds=len(FEMALES))
    target("the grid of 539 cases, one core", statistics.median(ours), "s")
    target("  faster than the baseline", sum(theirs) / statistics.median(ours), "times", at_least=50)


def test_sobol(benchmark, target):
    ranges = {"females": (50, 200), "productivity": ("3 %", "8 %"), "capacity": (4_000, 12_000), "harvest": (0, 0.5)}
    together, alone = by_turns(
        benchmark,
        lambda: anadrome.sensitivity("pond", ranges=ranges, samples=1024, jobs=1),
        lambda: [anadrome.run("pond", mode="expected", params={"females": 50 + n}) for n in range(64)],
    )
    target("pond.scn, 1,024 Sobol samples of 4 params", together, "s")
    target("  faster than a loop over its 6,144 runs", alone * 6_144 / 64 / together, "times", at_least=30)


def test_a_risk_analysis(benchmark, target):
    elapsed, peak = benchmark.pedantic(
        lambda: whole_process("run", "snake_river", "--years", 100, "--replicates", 1_000, "--jobs", 2)
    )
    target("snake_river, 100 years by 1,000, two cores", elapsed / 60, "minutes", at_most=12)
    target("  memory, as three times the largest process", 3 * peak, "MB", at_most=2_000)


def test_two_workers(benchmark, target):
    if (os.cpu_count() or 1) < 2:
        pytest.skip("needs two cores")
    work = ("run", "snake_river", "--years", 12, "--replicates", 481, "--jobs")
    ratios = benchmark.pedantic(lambda: [whole_process(*work, 1)[0] / whole_process(*work, 2)[0] for _ in range(3)])
    target("two workers against one, 5,772 broods", statistics.median(ratios), "times", at_least=1.8)


def test_many_populations(benchmark, target):
    write("name,incubation\n" + "".join(f"unit {n},{0.2 + n / 500}\n" for n in range(63)), "units.csv")
    path = write('include "steelhead"\npopulations from "units.csv"\n')
    options = {"years": 100, "mode": "expected"}
    many, one = by_turns(benchmark, lambda: anadrome.run(path, **options), lambda: anadrome.run("steelhead", **options))
    target("63 populations of steelhead.scn, 100 years", many, "s")
    target("  over one", many / one, "times", at_most=3)


def test_rivers(benchmark, target):
    strays = np.loadtxt(ROOT / "scenarios/rivers_strays.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    ours, theirs = by_turns(
        benchmark,
        lambda: anadrome.run("rivers", replicates=1_000, years=50, jobs=1),
        lambda: rivers_arrays.run(1_000, 50, strays),
    )
    target("rivers.scn, 1,000 replicates of 50 years", ours, "s")
    target("  over the script", ours / theirs, "times", at_most=15)


def test_a_hundred_snake_rivers(benchmark, target):
    write("name\n" + "".join(f"p{n}\n" for n in range(100)), "names.csv")
    path = write('include "snake_river"\npopulations from "names.csv"\n')
    elapsed, peak = benchmark.pedantic(lambda: whole_process("run", path, "--mode", "expected"))
    target("100 populations of snake_river, expected mode", elapsed, "s")
    target("  memory", peak, "MB", at_most=2_000)


def ring_of_ponds(count):
    """Each pond's fish stray to its two neighbours."""
    names = [f"p{n}" for n in range(count)]
    shares = 0.9 * np.eye(count) + 0.05 * (np.roll(np.eye(count), 1, 1) + np.roll(np.eye(count), -1, 1))
    pd.DataFrame(shares, names, names).to_csv(f"strays{count}.csv", index_label="from", float_format="%g")
    pd.DataFrame({"name": names, "capacity": 6_000 + np.arange(count)}).to_csv(f"ponds{count}.csv", index=False)
    text = f'include "pond"\npopulations from "ponds{count}.csv"\ndata strays = "strays{count}.csv"\n'
    return write(text + "extend fishery { trait population = destination(strays) }", f"ring{count}.scn")


def test_straying(benchmark, target):
    many, few = by_turns(
        benchmark,
        *(functools.partial(anadrome.run, ring_of_ponds(n), years=50, replicates=10, jobs=1) for n in (1_000, 100)),
        3,
    )
    target("straying among 1,000 ponds, 10 replicates of 50 years", many, "s")
    target("  over 100", many / few, "times", at_most=12)


@pytest.mark.parametrize("variant", [None, "historical"])
def test_harp(benchmark, target, variant):
    work = functools.partial(anadrome.run, shared("scenarios/harp.scn"), years=200, mode="expected", variant=variant)
    target(f"HARP's 63 subbasins, {variant or 'today'}", benchmark.pedantic(lambda: seconds(work)), "s", at_most=10)


def test_sockeye(benchmark, target):
    work = functools.partial(anadrome.compare, "sockeye", years=46, replicates=1_000, jobs=1)
    target("sockeye's comparison, 1,000 replicates", benchmark.pedantic(lambda: seconds(work)), "CPU s", at_most=10)
