"""Changes that must change no result. These need no reference, so they cover growth, continuous traits and chance."""

import os
import re
from dataclasses import replace

import pytest
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st

import anadrome
from reference.agreement import differences, engine_numbers
from reference.generator import cases
from reference.results import TOTAL

ROUNDING, MERGING, ROWS = 1e-7, 1e-3, 30
any_case = given(cases(80) | cases(45, sized=True), st.data())
# A generated scenario is no simpler for a smaller seed, so there is nothing to shrink.
few = settings(max_examples=int(os.environ.get("LAW_EXAMPLES", 3)), phases=[Phase.generate])


def summary(case, mode="expected", **options):
    options = case.options | {"replicates": 1, "row_limit": ROWS} | options
    return anadrome.run(case.write(), mode=mode, jobs=1, **options).summary


def numbers(case, mode="expected", **options):
    return engine_numbers(summary(case, mode, **options))


def baseline(case, mode="expected", **options):
    try:
        return numbers(case, mode, **options)
    except anadrome.InputError:
        assume(False)


def edited(case, edit):
    return replace(case, files={name: edit(text) for name, text in case.files.items()})


def built_on(case, lines):
    files = case.files | {"inner.scn": case.files["main.scn"], "main.scn": f'include "inner.scn"\n{lines}\n'}
    return replace(case, files=files)


def text_of(case):
    return "".join(case.files.values())


@few
@any_case
def test_a_case_is_the_same_beside_others(case, data):
    assume("wait" not in "".join(case.params) and not case.variant)
    spawn = re.search(r"param spawn = (.*)", text_of(case))[1]
    own, other = (
        {"wait": "9 d", "spawn": spawn},
        {"wait": "40 d", "spawn": data.draw(st.sampled_from(["2020-02-10", "2020-11-20"]))},
    )
    alone = baseline(replace(case, params=case.params | own))
    options = case.options | {"replicates": 1, "mode": "expected", "row_limit": ROWS, "jobs": 1}
    beside = anadrome.sweep("main.scn", {name: [own[name], other[name]] for name in own}, **options).summary["cases"][0]
    found = engine_numbers({"stages": [], "routes": [], "metrics": beside["metrics"]})
    assert not differences(alone, found, ROUNDING)


@few
@any_case
def test_a_run_is_the_same_among_other_replicates(case, data):
    assume("param effect" not in text_of(case) and "resampled years" not in case.features)
    alone = baseline(case)
    assert not differences(numbers(case, replicates=3), alone, ROUNDING)


@few
@any_case
def test_an_unlinked_population_changes_nothing(case, data):
    assume("pool of populations" not in case.features and "population apart" not in text_of(case))
    case = case if "populations" in case.features else built_on(case, "population upper")
    before = {key: value for key, value in baseline(case).items() if key[0] != TOTAL}
    spawn = re.search(r"param spawn = (.*)", text_of(case))[1]
    other = f"population apart {{ wait = 3 d; room = 700; spawn = max({spawn} - 70 d, 2020-01-01) }}"
    files = {"main.scn": case.files["main.scn"] + other}
    files |= {"strays.csv": "from,upper,lower,apart\nupper,0.9,0.1,0\nlower,0.25,0.75,0\napart,0,0,1\n"}
    assert not differences(baseline(replace(case, files=case.files | files)), before, ROUNDING)


@few
@any_case
def test_idle_lines_change_nothing(case, data):
    before = baseline(case)
    stages = st.sampled_from(re.findall(r"^stage (\w+)", text_of(case), re.MULTILINE))
    length = ", length = 50 mm" * ("mm)" in text_of(case).partition("stage")[0] or "egg_mass" in text_of(case))
    lines = [
        f"stage idle before {data.draw(stages.filter(lambda name: name not in ('egg', 'kelt')))} {{ }}",
        f"extend {data.draw(stages)} {{ observe census(traits = [date]) as idle }}",
        f"extend {data.draw(stages)} {{ source release(count = 0, date = 2021-03-03, age = 1, trait reared = true, "
        f"trait rounds = 0{length}) as none }}",
        f"metric idle_stay = {data.draw(stages)}.mean_stay per year",
    ]
    kept = {key: value for key, value in before.items() if "to" not in key}
    assert not differences(numbers(built_on(case, "\n".join(lines))), kept, ROUNDING)
    # These keep fish apart that were alike, so a continuous trait's rows merge differently.
    watching = "observe cjs_release(count = 20); observe census(where = reared) as idle"
    tagged = built_on(case, f"extend {data.draw(stages)} {{ {watching} }}")
    assert not differences(numbers(tagged), kept, MERGING if length else ROUNDING)


@few
@any_case
def test_names_and_order_change_nothing(case, data):
    def shuffled(text):
        lines = text.replace("room", "area").splitlines()
        free = [line for line in lines if line.startswith(("param", "population"))]
        return "\n".join([*(line for line in lines if line not in free), *reversed(free)])

    before = baseline(case)
    params = {
        name.replace("room", "area"): value.replace("room", "area") for name, value in reversed(case.params.items())
    }
    files = {name: shuffled(text) if name.endswith(".scn") else text for name, text in case.files.items()}
    # Where populations mix, their order is that of a crowd's rows, on which the points of a continuous trait depend.
    mixed = "length" in text_of(case).replace("mother_length", "") and case.features & {"strays", "pool of populations"}
    assert not differences(numbers(replace(case, files=files, params=params)), before, MERGING if mixed else ROUNDING)


@few
@any_case
def test_an_include_with_overrides_is_the_same_as_one_file(case, data):
    assume("include" not in case.features)
    mode, text = data.draw(st.sampled_from(["expected", "stochastic"])), case.files["main.scn"]
    before = baseline(case, mode)
    moved = [
        line
        for line in text.splitlines()
        if line.startswith(("param room", "param luck", "param effect", "population", "metric"))
    ]
    inner = "\n".join(line for line in text.splitlines() if line not in moved or line.startswith("population"))
    inner += "\nparam room = 1\nparam luck ~ uniform(0, 1)\nparam effect ~ normal(3, 1) per year"
    split = built_on(replace(case, files=case.files | {"main.scn": inner}), "\n".join(moved))
    assert not differences(numbers(split, mode), before, ROUNDING)


@few
@any_case
def test_setting_a_param_to_itself_changes_nothing(case, data):
    case = replace(case, variant=None)
    before, year = baseline(case), data.draw(st.integers(2019, 2028))
    same = "; ".join(f"{name} = {name}" for name in ("room", "luck", "wait", "spawn", "rule"))
    after = numbers(replace(built_on(case, f"variant same from {year} {{ {same} }}"), variant="same"))
    assert not differences(after, before, ROUNDING)


@few
@any_case
def test_a_billion_fish_by_chance_are_as_expected(case, data):
    case = edited(
        case, lambda text: text.replace("param many = 1", "param many = 1e7").replace("normal(0, 0.5,", "normal(0, 0,")
    )
    case = edited(case, lambda text: text.replace("resample_years", "seasonal_mean"))
    expected = {key: value for key, value in baseline(case, row_limit=100).items() if value >= 1e7}
    by_chance = numbers(case, "stochastic", row_limit=100)
    assert not differences(by_chance, expected, 5e-3)


@few
@any_case
def test_fish_that_enter_die_or_leave(case, data):
    mode = data.draw(st.sampled_from(["expected", "stochastic"]))
    baseline(case, mode)
    whole = summary(case, mode)
    for own in [whole, *whole.get("populations", {}).values()]:
        for row in own["stages"]:
            leaving = sum(route["fish"] for route in own["routes"] if route["from"] == row["name"])
            assert row["entered"] == pytest.approx(sum(row["deaths"].values()) + leaving)
    for row in whole["stages"]:
        arriving = sum(route["fish"] for route in whole["routes"] if route["to"] == row["name"])
        assert row["entered"] == pytest.approx(row["joined"] + arriving)
