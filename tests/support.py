"""What the tests share."""

import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest

import anadrome
from anadrome_plugins import cjs

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "anadrome"]
SMOLTS = "source release(count = 1_000, date = 2020-05-01, length = 100 mm)\n"

# Adults return at ages 3 to 5, with no density dependence unless `capacity` is lowered.
LIFE_CYCLE = """
param survival = 0.4 %
param capacity = 1e14
param females  = 100
source spawning(females = females, date = 2000-09-01, mother_length = 700 mm, fecundity = 1_000)
stage young {
  mortality beverton_holt(productivity = survival, capacity = capacity)
}
stage sea {
  exit return_at_age(age = choice([3, 4, 5], [20 %, 50 %, 30 %]), day = Jun 1)
}
metric adults = sea.survived
"""


def shared(name):
    """A file of the real data that may lie beside the checkout."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not ours to ship")
    return path


def johnson_creek(**options):
    """The fit of Johnson Creek's brood table with process error in the river and at sea."""
    bounds = {"productivity": "0.5 % .. 20 %", "capacity": (5_000, 500_000), "sd_river": (0.05, 2)}
    bounds |= {"mean_sea": (-7, -2), "sd_sea": (0.05, 3), "memory": (-0.9, 0.9)}
    options |= {"error_sd": {"nat_smolts": 0.2, "nat_esc": 0.15}, "latent": ["river_year", "sea_year"], "jobs": 1}
    files = shared("scenarios/johnson.scn"), shared("data/populations/johnson_creek_brood_table.csv")
    return anadrome.calibrate(*files, bounds, year="brood_year", years=24, errors="lognormal", **options)


def write(text, name="test.scn"):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else textwrap.dedent(text).encode())
    return path


def run(text, mode="expected", **options):
    return anadrome.run(write(text), mode=mode, **options)


def stage(result, name):
    return next(row for row in result.summary["stages"] if row["name"] == name)


def one_stage(lines, source=SMOLTS, **options):
    return run(f"{source}\nstage only {{\n{lines}\n}}\n", **options).summary["stages"][0]


def value_of(expression, before=""):
    return run(f"{before}\n{SMOLTS}stage only {{}}\nmetric value = {expression}\n").metrics["value"]


def mistake(text, **options):
    with pytest.raises(anadrome.InputError) as caught:
        run(text, **options)
    return str(caught.value)


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def length_effect(replicates):
    """How well studies of 4,000 tags in `tagging` find the true effect of length."""
    options = {"params": {"tagging.release.count": 4_000}, "truth": {"phi:length": 0.0329}, "replicates": replicates}
    rows = cjs.tag_design("tagging", [4_000], "length", "1", "1", **options).tables["design"]
    return rows.set_index("coefficient").loc["phi:length"]
