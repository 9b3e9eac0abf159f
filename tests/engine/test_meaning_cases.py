"""The inputs in tests/cases/meaning, each with the value that the rules give it, and others of their kinds."""

import math

import pandas as pd
import pytest

import anadrome
from support import ROOT, SMOLTS, mistake, run, write

CASES = ROOT / "tests/cases/meaning"


def case(name, file=None):
    return CASES / name / (file or ("case.scn" if (CASES / name / "case.scn").exists() else "m.scn"))


def expected(name, **options):
    return anadrome.run(case(name), mode="expected", **options)


def doubts(result):
    return [warning for warning in result.warnings if "medians" not in warning and "a risk needs" not in warning]


@pytest.mark.parametrize(
    ("name", "options", "values"),
    [
        ("abundance_in_later_route", {}, {"to_b": 250}),
        ("beta_sd_zero", {}, {"alive": 900}),
        ("crowd_split_after_pool", {"years": 12}, {"smolts": 3_500 / 3, "final_spawners": 700 / 3}),
        ("crowd_split_after_pool", {"years": 12, "params": {"spawn": "2020-10-01"}}, {"smolts": 3_500 / 3}),
        ("extend_drops_a_line", {}, {"spawners": 270}),
        ("fishery_rate_of_first_day", {}, {"catch": 2_000}),
        ("last_year_is_zero", {"years": 10}, {"spawners_by_year": 200}),
        ("loop_hazard_crowd", {}, {"deaths": -1_000 * math.expm1(-0.3)}),
        ("loop_same_day_crowd", {}, {"kept": 300, "pushed_out": 700}),
        ("metric_ignores_from_year", {"variant": "more"}, {"sar": 0.02}),
        ("pool_of_missing_broods", {"years": 12}, {"catch": 100, "catch_by_year": 100}),
        ("pool_populations_joins_years", {}, {"out": 1_000}),
        ("population_capacity_zero", {}, {"fish": 2_000 / 7}),
        ("stage_before_bypassed", {"years": 10}, {"share_past_dam": 1}),
        ("track_per_year_mixes_cohorts", {"years": 12, "variant": "less"}, {"sar": 0.5}),
    ],
)
def test_the_right_value_with_no_warning(name, options, values):
    result = expected(name, **options)
    assert {key: result.metrics[key] for key in values} == pytest.approx(values, rel=1e-5)
    assert not doubts(result)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("adults_spawn_twice", {"years": 9}, "each adult spawns twice"),
        ("removed_adults_still_spawn", {"years": 9}, "case.scn:3:23: this route changes nothing"),
        ("new_year_cut_after_pool", {}, "case.scn:3:21: years begin on Jan 1"),
        ("pool_of_missing_broods", {}, "of which the run lacks some"),
        ("zero_day_stage", {}, "m.scn:7:8: fish enter stage 'lake' on this very day"),
        ("growth_rate_of_reintroduction", {"years": 20, "variant": "reintroduce"}, "has no growth rate"),
    ],
)
def test_the_warning(name, options, words):
    assert any(words in warning for warning in expected(name, **options).warnings)


@pytest.mark.parametrize(
    ("name", "options", "old", "new", "values"),
    [
        ("new_year_cut_after_pool", {}, "source", "generations(year_starts = Jul 1)\nsource", {"out": 10_000 / 11}),
        ("zero_day_stage", {"years": 12}, "exit on(May 1)\n", "exit after(365 d)\n", {}),
        ("zero_day_stage", {"years": 12}, "exit on(May 1)\n", "exit on(Apr 30)\n", {}),
        (
            "removed_adults_still_spawn",
            {"years": 9},
            "extend fishery",
            "stage weir before fishery",
            {"share_spawning": 1},
        ),
    ],
)
def test_the_advice_of_a_warning_ends_it(name, options, old, new, values):
    result = run(case(name).read_text().replace(old, new), **options)
    assert {key: result.metrics[key] for key in values} == pytest.approx(values)
    assert not doubts(result)


@pytest.mark.parametrize(
    ("name", "file", "options", "words"),
    [
        ("abundance_in_release", None, {}, "cannot depend on the fish or on abundance()"),
        ("pooled_value_frozen", None, {}, "must be the same for the whole crowd"),
        ("runaway_growth", None, {"years": 100}, "grows without limit: by 2070"),
        ("misleading_hints", "case.scn", {}, "fix: to tie populations or params, add a line such as `correlate"),
        ("misleading_hints", "lag.scn", {}, "fix: for an earlier year's value, write past("),
        ("misleading_hints", "result.scn", {}, "'fishery' is a stage"),
        ("misleading_hints", "trend.scn", {}, "write the trend where the param is used"),
    ],
)
def test_the_refusal(name, file, options, words):
    with pytest.raises(anadrome.InputError) as caught:
        anadrome.run(case(name, file), mode="expected", **options)
    assert words in str(caught.value)


def test_a_run_can_be_topped_up_as_the_refusal_advises():
    result = run("""
        source release(count = 200, date = 2024-07-01, trait reared = false)
        stage weir {
          source release(count = 5_000, date = 2024-07-01, trait reared = true)
          next end if reared and not pick(300 - abundance(where = not reared), where = reared)
        }
        stage home { }
        metric total = home.entered
    """)
    assert result.metrics["total"] == pytest.approx(300)


def test_abundance_in_a_source_is_the_spawners_in_every_year():
    def recruits(spawners):
        return 1 / (1 / (4 * spawners**2 / (spawners + 50)) + 1 / 1_200)

    spawners = expected("abundance_in_source", years=13).summary["spawners"]["mean"]
    assert spawners[5] == pytest.approx(recruits(400))
    assert spawners[9] == pytest.approx(recruits(recruits(400)))


@pytest.mark.parametrize("mode", ["expected", "stochastic"])
def test_a_fecundity_sees_both_sexes(mode):
    text = """
        generations(oldest_age = 3)
        source spawning(females = 100, female_share = 25 %, date = 2020-09-01, mother_length = 700 mm, fecundity = abundance())
        stage sea { mortality survival(1 %); exit return_at_age(age = 3, day = Jul 1) }
        metric ratio = sea.entered / sea.spawning.females / sea.spawning.spawners
    """
    assert list(run(text, mode, years=5).tables["replicate_broods"]["ratio"]) == pytest.approx([1] * 5)


def test_a_reintroduction_has_no_growth_rate():
    metrics = expected("growth_rate_of_reintroduction", years=20, variant="reintroduce").metrics
    assert math.isnan(metrics["population_growth_rate"])


def test_a_series_of_first_spawners_need_cover_only_the_seeded_years():
    spawners = expected("seed_series_after_seeding", years=10).summary["spawners"]["mean"]
    assert spawners[5] == pytest.approx(3_600 * math.exp(-3.6 / math.e))


def test_an_empty_release_leaves_the_mothers_lengths():
    text = case("release_drops_mothers_length").read_text()
    with_it, without = (
        run(one, years=12).metrics
        for one in (text, text.replace("source release(count = 0, date = 2024-06-01, age = 4)", ""))
    )
    assert with_it == pytest.approx(without)
    assert with_it["eggs_per_female"] == pytest.approx(6_696, rel=1e-3)
    assert any(
        "have no length" in warning for warning in run(text.replace("count = 0", "count = 5"), years=12).warnings
    )


def test_an_empty_release_leaves_the_ages():
    text = """
        source release(count = 100, date = 2022-05-01, age = 2)
        stage a { source release(count = 0, date = 2022-05-01); mortality survival(age() / 4) }
        metric left = a.survived
    """
    assert run(text).metrics["left"] == pytest.approx(50)


def test_a_sources_distribution_varies_among_the_young_unless_the_source_reads_it():
    text = case("trait_drawn_per_mother").read_text()
    among_eggs = run(text, "stochastic", replicates=200).tables["replicates"]["share"]
    assert among_eggs.std() == pytest.approx((0.21 / 40_000) ** 0.5, rel=0.2)
    own = text.replace(
        "fecundity = 4_000, trait yearling = bernoulli(30 %)",
        "trait yearling = bernoulli(30 %), fecundity = 4_000 + yearling",
    )
    assert run(own, "stochastic", replicates=200).tables["replicates"]["share"].std() == pytest.approx(
        0.021**0.5, rel=0.2
    )


def sobol(name, **options):
    rows = anadrome.sensitivity(case(name), method="sobol", samples=1_024, **options).summary["sobol"]
    return {row["param"]: row["index"] for row in rows if row["order"] == "first"}


@pytest.mark.parametrize("step", [1, -1])
def test_a_setting_for_one_population_beats_one_for_all_in_any_order(step):
    ranges = dict([("upper.cap", "1000 .. 5000"), ("cap", "1000 .. 2000")][::step])
    assert sobol("population_setting_wiped", ranges=ranges) == pytest.approx(
        {"upper.cap": 16 / 17, "cap": 1 / 17}, abs=0.01
    )
    settings = dict([("upper.cap", 5), ("cap", 7)][::step])
    assert expected("population_setting_wiped", params=settings).metrics["out"] == pytest.approx(12)
    path = write(
        f'include "{case("population_setting_wiped").as_posix()}"\nvariant v {{ {"; ".join(["upper.cap = 5", "cap = 7"][::step])} }}'
    )
    assert anadrome.run(path, mode="expected", variant="v").metrics["out"] == pytest.approx(12)
    swept = anadrome.sweep(path, {"cap": [7, 8]}, params={"upper.cap": 5}, mode="expected")
    assert list(swept.tables["cases"]["out"]) == pytest.approx([12, 13])


def test_a_setting_that_wipes_populations_own_values_says_so():
    for work in (
        lambda x: anadrome.run("rivers", params={"capacity": x}),
        lambda x: anadrome.sweep("rivers", {"capacity": [x]}),
    ):
        assert any("own values of it (upper, middle, lower)" in warning for warning in work(9).warnings)
        assert not any("own values" in warning for warning in work("capacity*1.5").warnings)


def test_a_populations_own_distribution_is_a_factor():
    variance = 1_296_600
    shares = {"cap": 0.95**2 * 1e6 / 12 / variance, "upper.cap": 0.95**2 * 16e6 / 12 / variance, "k": 16_875 / variance}
    assert sobol("sobol_omits_population_draw") == pytest.approx(shares, abs=0.005)


@pytest.mark.parametrize(
    ("file", "params", "prior"),
    [
        ("over.scn", {}, (0.7, 0.02)),
        ("base.scn", {"chance": "~ normal(0.7, 0.02)"}, (0.7, 0.02)),
        ("base.scn", {"chance": "chance * 2"}, (0.6, 0.04)),
    ],
)
def test_a_prior_is_the_last_definition(file, params, prior):
    options = {"error_sd": {"surv": 0.2}, "posterior": True, "params": params, "jobs": 1}
    seen = pd.DataFrame({"surv": [0.4, 0.5, 0.6]})
    fit = anadrome.calibrate(case("redefined_prior_ignored", file), seen, {"chance": (0.01, 0.99)}, **options)
    weights = prior[1] ** -2, 3 / 0.2**2
    mean = (prior[0] * weights[0] + 0.5 * weights[1]) / sum(weights)
    assert fit.summary["posterior"]["params"][0]["mean"] == pytest.approx(mean, abs=0.004)


@pytest.mark.parametrize(("rule", "caught"), [('"fixed"', 20), ("closed", 0), ("fixed", 20)])
def test_a_param_can_hold_text(rule, caught):
    assert expected("text_param", params={"rule": rule}).summary["stages"][0]["deaths"]["fishery"] == pytest.approx(
        caught
    )


def test_text_can_be_swept_and_a_slip_of_case_is_pointed_out():
    path = write(case("text_param").read_text() + "metric left = f.survived")
    assert list(
        anadrome.sweep(path, {"rule": "fixed,closed"}, mode="expected").tables["cases"]["left"]
    ) == pytest.approx([80, 100])
    assert "count as different" in anadrome.run(path, params={"rule": "Fixed"}).warnings[0]


@pytest.mark.parametrize("law", ["beta", "gamma"])
def test_a_spread_of_nothing_gives_the_mean_to_those_fish_alone(law):
    text = f"""
        source release(count = 1_000, date = 2020-05-01, trait sure = bernoulli(50 %))
        stage a {{ trait x = {law}(0.4, if(sure, 0, 0.1)); observe census(where = x == 0.4) }}
        metric exact = a.census.count
    """
    assert run(text).metrics["exact"] == pytest.approx(500)


def test_a_value_out_of_range_names_its_population():
    text = f"param p = 0.5\npopulation a\npopulation b {{ p = 30 }}\n{SMOLTS}stage x {{ mortality survival(p) }}"
    assert "in the population 'b', 'probability' is 30" in mistake(text)


def test_a_later_generations_line_keeps_the_arguments_that_it_does_not_name():
    path = write('include "steelhead"\ngenerations(year_starts = Mar 1)')
    assert list(anadrome.run(path, mode="expected", years=10).tables["spawners"]["seeded"]).count(True) == 8


def test_check_lists_the_routes_that_pass_by_an_inserted_stage():
    path = write('include "steelhead"\nstage gate before river { }\nstage rest before ocean { }')
    passing = {(row["from"], row["to"], row["passes by"]) for row in anadrome.check(path).summary["routes_passing_by"]}
    assert passing == {("kelt", "river", "gate"), ("ocean", "ocean", "rest")}


def test_a_metric_of_a_param_that_changes_during_a_broods_life_is_warned_of():
    text = """
        param n = 1_000
        source ricker_recruits(spawners = 0, date = 2020-09-01, productivity = 0, capacity = 1)
        stage sea { source release(count = n, date = 2022-05-01, age = 2); exit return_at_age(age = 4, day = Jul 1) }
        metric sar = sea.survived / n
        variant more from 2025 { n = 2_000 }
    """
    assert any("changes during some broods' lives" in one for one in run(text, years=9, variant="more").warnings)
    assert not doubts(run(text.replace("/ n", "/ sea.joined"), years=9, variant="more"))
