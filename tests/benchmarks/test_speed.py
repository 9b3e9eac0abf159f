"""The speed and memory targets. Each ratio is measured within one benchmark, by turns where it can be."""

import itertools
import os
import runpy
import statistics
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import anadrome
from anadrome_plugins._studies.mogensen import FEMALES
from support import COMMAND, LIFE_CYCLE, ROOT, SMOLTS, shared, write

CASES = [ROOT / "scenarios" / f"mogensen_{name}.csv" for name in ("territories", "predation")]
# Linux counts what a process inherits from this large one in its peak, so a small one stands between.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@pytest.fixture
def baseline():
    """The same model as fry.scn, with an array element for each fish."""
    return runpy.run_path(str(shared("reference/fry_individuals.py")))["run"]


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def by_turns(benchmark, work, other, rounds=5):
    """The median seconds of each. Taking turns cancels the drift of a shared machine."""
    work()
    others = []
    benchmark.pedantic(work, setup=lambda: others.append(seconds(other)), rounds=rounds)
    return benchmark.stats.stats.median, statistics.median(others)


def whole_process(*arguments):
    """Seconds, and the peak megabytes of its largest process."""
    elapsed, peak = subprocess.check_output([sys.executable, "-c", LAUNCHER, *COMMAND, *map(str, arguments)]).split()
    return float(elapsed), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_fry(benchmark, target, baseline):
    ours, theirs = by_turns(
        benchmark,
        lambda: anadrome.run("fry", params={"females": 640}),
        lambda: baseline(640, 3.5, 6.8, 1000, 900, 1),
        9,
    )
    target("fry.scn, 640 females", ours * 1e3, "ms")
    target("  faster than the baseline", theirs / ours, "times", at_least=20)


def test_the_thesis_grid(benchmark, target, baseline):
    territories, predation = (pd.read_csv(path, comment="#").iloc[:, -2:].to_numpy(float) for path in CASES)
    # The baseline divides by full - crowded.
    territories[-1, 1] *= 2

    def every_case():
        for females, territory, predators in itertools.product(FEMALES, territories, predation):
            baseline(females, *territory, *predators, 1)

    theirs = seconds(every_case)
    benchmark.pedantic(lambda: anadrome.sweep("fry", {"females": FEMALES}, CASES, jobs=1), rounds=3)
    target("the grid of 539 cases, one core", benchmark.stats.stats.median, "s")
    target("  faster than the baseline", theirs / benchmark.stats.stats.median, "times", at_least=15)


def test_many_smolts(benchmark, target):
    usual = ROOT / "scenarios/plume.scn"
    many = write(usual.read_text().replace("50e6", "50e10"))
    large, small = by_turns(benchmark, lambda: anadrome.run(many), lambda: anadrome.run(usual), 15)
    target("plume.scn, 10,000 times the smolts: time", large / small, "times", at_most=2)
    target(
        "  memory", peak_bytes(lambda: anadrome.run(many)) / peak_bytes(lambda: anadrome.run(usual)), "times", at_most=2
    )


@pytest.mark.parametrize(
    ("what", "scenario", "options"),
    [
        ("mothers", "fry", lambda n: {"params": {"females": 640 * n, "egg.redd_superimposition.sites": 240 * n}}),
        ("years", "snake_river", lambda n: {"years": 10 * n}),
        ("replicates", "snake_river", lambda n: {"replicates": 10 * n, "jobs": 1}),
    ],
)
def test_ten_times_the_work(benchmark, target, what, scenario, options):
    large, small = by_turns(benchmark, *(lambda n=n: anadrome.run(scenario, **options(n)) for n in (10, 1)), 3)
    target(f"ten times the {what}: time", large / small, "times", at_most=12)


def test_memory_in_replicates(benchmark, target):
    arguments = (
        "run",
        write(LIFE_CYCLE),
        "--set",
        "capacity=300",
        "--years",
        10,
        "--jobs",
        1,
        "--no-report",
        "--replicates",
    )
    large = benchmark.pedantic(lambda: whole_process(*arguments, 3_000, "--out", "large"))
    target(
        "ten times the replicates: memory",
        large[1] / whole_process(*arguments, 300, "--out", "small")[1],
        "times",
        at_most=1.1,
    )


def test_one_brood(benchmark, target, baseline):
    ours, theirs = by_turns(
        benchmark, lambda: anadrome.run("snake_river"), lambda: baseline(640, 3.5, 6.8, 1000, 900, 1), 9
    )
    target("one brood of snake_river", ours * 1e3, "ms")
    target("  over the baseline's 640-female run", ours / theirs, "times", at_most=0.1)


def test_a_risk_analysis(benchmark, target):
    elapsed, peak = benchmark.pedantic(
        lambda: whole_process("run", "snake_river", "--years", 50, "--replicates", 200, "--jobs", 2)
    )
    target("snake_river, 50 years by 200 replicates, two cores", elapsed / 60, "minutes", at_most=8)
    target("  memory, as three times the largest process", 3 * peak, "MB", at_most=1_000)


def test_two_workers(benchmark, target):
    if (os.cpu_count() or 1) < 2:
        pytest.skip("needs two cores")
    sweep = ("sweep", "snake_river", "--vary", "females=100 .. 500 by 10", "--replicates", 30, "--jobs")
    two, one = by_turns(benchmark, lambda: whole_process(*sweep, 2), lambda: whole_process(*sweep, 1), 2)
    target("two workers against one, 1,230 runs", one / two, "times", at_least=1.7)


@pytest.mark.parametrize("distinct", [False, True], ids=["whole mm", "no two fish alike"])
def test_the_cjs_fit(benchmark, target, distinct):
    fish = pd.read_csv(shared("data/tags/simulated_54004.csv"), dtype={"ch": str})
    for name, frame in (("once.csv", fish), ("tenfold.csv", pd.concat([fish] * 10))):
        frame.assign(delta=frame["delta"] + distinct * np.random.default_rng(1).uniform(-0.5, 0.5, len(frame))).to_csv(
            name, index=False
        )
    model = ("--phi", "site * factor(year) + delta", "--p", "site + factor(year)", "--beta", "factor(year)", "--json")
    once, tenfold = by_turns(
        benchmark,
        lambda: whole_process("cjs", "once.csv", *model),
        lambda: whole_process("cjs", "tenfold.csv", *model),
        3,
    )
    target("the 96-parameter CJS fit" + ", no two fish alike" * distinct, once, "s", at_most=2.5)
    target("  memory", whole_process("cjs", "once.csv", *model)[1], "MB", at_most=500)
    target("  ten times the fish", tenfold / once, "times", at_most=12)


@pytest.mark.parametrize(("arguments", "limit"), [("--help", 0.3), ("check snake_river", 1), ("run snake_river", 2)])
def test_start_up(benchmark, target, arguments, limit):
    runs = []
    benchmark.pedantic(lambda: runs.append(whole_process(*arguments.split())), rounds=7)
    target(f"anadrome {arguments}", statistics.median(elapsed for elapsed, _ in runs), "s", at_most=limit)


def test_a_real_record(benchmark, target):
    record = shared("data/temperature/crooked_river.csv")
    elapsed, peak = benchmark.pedantic(lambda: whole_process("run", "snake_river", "--data", f"stream={record}"))
    target("snake_river on five years of daily temperatures", elapsed, "s", at_most=3)
    target("  memory", peak, "MB", at_most=500)


def test_a_logger_file(benchmark, target):
    moments = pd.date_range("2010-01-01", periods=1_000_000, freq="5min")
    readings = pd.DataFrame(
        {
            "Date Time": moments.strftime("%m/%d/%y %I:%M:%S %p"),
            "Temp, °F": np.random.default_rng(1).normal(50, 5, len(moments)).round(3),
        }
    )
    readings.to_csv("large.csv", index=False)
    readings[:100_000].to_csv("small.csv", index=False)
    path = write('data t = "small.csv"\n' + SMOLTS.replace("2020", "2010") + "stage a { trait x = t.temp_c }")
    large, small = by_turns(
        benchmark, lambda: anadrome.run(path, data={"t": "large.csv"}), lambda: anadrome.run(path), 3
    )
    target("a logger file of a million rows", large, "s", at_most=5)
    target("  over a tenth of it", large / small, "times", at_most=12)
