"""Work near the limits: it fits in memory and gives the same numbers, or is refused before it is done."""

import re
import tracemalloc

import numpy as np
import pytest

import anadrome
from anadrome._core import limits
from anadrome._engine.scheduling import queues, schedule
from support import ROOT, SMOLTS, mistake, run, write

STATED = {
    "A scenario with its includes": "SCENARIO_BYTES INCLUDES",
    "Nested brackets, or params that build on each other": "NESTING",
    "One expression": "EXPRESSION_STEPS EXPRESSION_TERMS",
    "A table": "TABLE_BYTES TABLE_COLUMNS TABLE_CELLS",
    "A workbook, unpacked": "WORKBOOK_BYTES WORKBOOK_CELLS",
    "Time in one stage": "STAGE_DAYS",
    "Fish from one source": "FISH",
    "Rows of fish in one step": "ROWS",
    "Years": "YEARS",
    "Populations": "POPULATIONS",
    "Passes through one stage of a loop": "PASSES_IN_A_DAY",
    "Cases; replicates; runs in all": "CASES REPLICATES RUNS",
    "Runs of a Sobol analysis": "SOBOL_RUNS",
    "Latent values in a fit; in a posterior": "LATENT_VALUES LATENT_VALUES_OF_A_POSTERIOR",
    "A fit's starts; its chains' steps": "STARTS CHAIN_STEPS",
    "Workers": "JOBS",
}


def populations(count):
    write("name,size\n" + "".join(f"p{n},{100 + n}\n" for n in range(count)), "names.csv")
    return 'param size = 100\npopulations from "names.csv"\n'


def test_the_manual_states_every_limit_as_it_is():
    table = (ROOT / "docs/input-files.md").read_text(encoding="utf-8").partition("## Limits")[2]
    rows = dict(re.findall(r"^\| (.+) \| (.+) \|$", table.replace("10^15", "1e15"), re.MULTILINE))
    for what, names in STATED.items():
        figures = re.findall(r"(\d[\d,e]*)( MB| million)?", rows[what])
        stated = [float(digits.replace(",", "")) * (1e6 if scale else 1) for digits, scale in figures]
        assert stated[: len(names.split())] == [getattr(limits, name) for name in names.split()], what
    assert {name for name in vars(limits) if name.isupper()} - {*" ".join(STATED.values()).split()} == {
        "DEFAULT_ROW_LIMIT"
    }


@pytest.mark.parametrize("pool", ["", "pool broods"])
def test_crowds_that_go_in_portions_give_what_they_give_together(monkeypatch, pool):
    text = populations(7) + (
        "source spawning(females = size, date = 2000-09-01, mother_length = normal(700 mm, 40 mm),\n"
        "  fecundity = 50 * mother_length / 700 mm, trait early = bernoulli(30 %))\n"
        f"stage lake {{ {pool}\n mortality beverton_holt(productivity = 20 %, capacity = 900); exit after(if(early, 200 d, 500 d)) }}\n"
        "stage river { mortality hazard(abundance() * 1e-5/d); exit after(20 d) }\n"
        "stage sea { exit return_at_age(age = choice([3, 4], [50 %, 50 %]), day = Jun 1) }\n"
        "metric adults = sea.survived"
    )
    together = run(text, years=14).tables["populations"]
    monkeypatch.setattr(queues, "_ROWS_IN_A_PORTION", 3)
    monkeypatch.setattr(schedule, "_TOO_MANY_TO_WAIT", 5)
    apart = run(text, years=14).tables["populations"]
    np.testing.assert_allclose(apart.select_dtypes("number"), together.select_dtypes("number"), rtol=1e-10)


def test_too_many_rows_are_refused_before_they_are_made_and_the_populations_are_named():
    text = (
        populations(1_000)
        + "source release(count = size, date = normal(2020-05-01, 300 d), length = normal(99 mm, 9 mm))\n"
    )
    message = mistake(text + "stage a { mortality survival(length / 1 m) }")
    assert re.search(r"too many rows of fish.*limit of 10,000,000.*these 1,000 populations", message, re.DOTALL)


def test_too_many_latent_values_are_refused_before_their_matrices_are_made():
    counts = "".join(f"p{n},{year},{100 + n}\n" for n in range(300) for year in range(1995, 2013))
    text = 'include "creek"\nparam luck ~ normal(0, spread) per year per population\n' + populations(300)
    scenario = write(text), write("population,year,run\n" + counts, "counts.csv")
    tracemalloc.start()
    with pytest.raises(anadrome.InputError, match=r"too many latent values.*2,000"):
        anadrome.calibrate(
            *scenario,
            {"spread": (0.05, 2)},
            years=24,
            errors="lognormal",
            error_sd={"run": 0.15},
            latent=["luck"],
            jobs=1,
        )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # Less than one matrix of 300 populations' values in 24 years, each by each.
    assert peak < (300 * 24) ** 2 * 8


def test_strays_go_where_their_row_says_though_rows_differ_in_their_number_of_destinations():
    shares = np.array([[1, 0, 0, 0], [0.1, 0.6, 0, 0.3], [0, 0, 0, 1], [0, 0.5, 0.5, 0]])
    rows = "".join(f"p{n}," + ",".join(map(str, row)) + "\n" for n, row in enumerate(shares))
    write("from,p0,p1,p2,p3\n" + rows, "strays.csv")
    text = populations(4) + 'data strays = "strays.csv"\n' + SMOLTS.replace("1_000", "size")
    result = run(text + "stage a { trait population = destination(strays) }\nmetric home = a.survived")
    found = [result.summary["populations"][f"p{n}"]["metrics"]["home"] for n in range(4)]
    assert found == pytest.approx((100 + np.arange(4)) @ shares)
