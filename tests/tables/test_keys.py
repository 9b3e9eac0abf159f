"""Tables with keys: `by`, `populations from`, a table in a variant, and years drawn from a record."""

import re

import numpy as np
import openpyxl
import pytest

import anadrome
from anadrome import InputError
from support import SMOLTS, mistake, run, shared, write

REACHES = "population,survival,downstream\nUpper Fork,0.5,main\nmain,0.25,\n"
LISTED = 'data t = "t.csv"\npopulations from t\n'


def each(result, metric="n"):
    return [own["metrics"][metric] for own in result.summary["populations"].values()]


def alive(table, stage, options="", before="", source=SMOLTS, **more):
    write(table, "t.csv")
    return run(
        f'data t = "t.csv" {{ {options} }}\n{before}\n{source}\nstage a {{ {stage} }}\nmetric n = a.survived', **more
    )


@pytest.mark.parametrize(("variant", "spawners"), [(None, 15_822.5), ("historical", 30_230.1)])
def test_harp(variant, spawners):
    result = anadrome.run(shared("scenarios/harp.scn"), years=200, mode="expected", variant=variant)
    assert (result.metrics["final_spawners"], result.warnings) == (pytest.approx(spawners, abs=0.05), [])


def test_a_fish_reads_the_row_of_its_population_and_its_traits():
    table = "Stock,large,s\nalder,TRUE,0.9\nalder,FALSE,0.1\nbirch,TRUE,0.5\nbirch,FALSE,0.3\n"
    stage = "trait large = bernoulli(25 %); mortality survival(t.s)"
    result = alive(table, stage, 'by = ["population", "large"]', "population alder\npopulation birch")
    assert (each(result), result.warnings) == (pytest.approx([300, 350]), [])


def test_in_a_source_the_keys_are_its_own_traits_and_age():
    table = "wild,age,n\n1,0,10\n1,2,20\n0,0,30\n0,2,40\n"
    source = "source release(trait wild = false, count = t.n, age = 2, date = 2020-05-01)"
    assert alive(table, "", 'by = ["wild", "age"]', source=source).metrics["n"] == 40


def test_a_source_gives_each_population_its_own_rows():
    table, two = "population,date,n\na,2020-05-01,1\na,2020-05-02,2\nb,2020-05-01,4\n", "population a\npopulation b"
    source = "source from_table(rows = t, count = t.n, date = t.date)"
    (warning,) = alive(table, "", "", two, source).warnings
    assert each(alive(table, "", re.search(r"by = \[.*?\]", warning)[0], two, source)) == [3, 4]


def test_each_population_has_its_own_run_timing():
    table = "population,date,n\na,2020-05-01,1\na,2020-05-09,3\nb,2020-05-09,4\n"
    source = "source release(count = 100, date = daily_counts(t.n))"
    result = alive(table, "mortality survival(date > May 5)", "", "populations from t", source)
    assert each(result) == pytest.approx([75, 100])


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("age,s\n1,0.5\n2,0.5\n", 'by = ["age"]', "has no row where age = 0"),
        ("age,s\n0,\n2,0.5\n", 'by = ["age"]', "t.csv:2: this row has no 's', which fish where age = 0 need"),
        ("age,s\n,0.1\n0,0.5\n", 'by = ["age"]', "t.csv:2: this row has no 'age'"),
        ("brood_year,s\n2018,0.5\n2019,0.5\n", 'by = ["brood_year"]', "no value for brood_year 2020"),
        ("sex,s\n0,0.5\n", 'by = ["sex"]', "needs the trait 'sex'"),
        ("population,s\na,0.5\n", 'by = ["population"]', "add: populations from t"),
        ("age,s\n0,0.5\n", 'by = ["age", "sex"]; column sex = "s"', "needs the trait"),
        ("size,s\n100,0.5\n", 'by = ["size"]', "does not put fish in classes"),
        ("age,large,s\n0,1,0.5\n0,0,0.4\n", 'by = ["age"]', 'by = ["age", "large"]'),
    ],
)
def test_a_key_that_cannot_be_met_is_named(table, options, words):
    with pytest.raises(InputError, match=re.escape(words)):
        alive(table, "trait size = normal(100, 5); mortality survival(t.s)", options)


def test_a_value_that_no_fish_needs_may_be_blank():
    table = "population,dammed,passage\na,yes,0.5\nb,no,\n"
    result = alive(table, "mortality survival(if(t.dammed, t.passage, 1))", before="populations from t")
    assert each(result) == pytest.approx([500, 1_000])


def test_rows_of_populations_that_the_scenario_lacks_are_warned_of():
    result = alive(REACHES, "mortality survival(t.survival)", 'by = ["population"]', "population main")
    assert "such as 'Upper Fork': line 2" in result.warnings[0]
    assert not alive(
        REACHES, "mortality survival(t.survival)", 'by = ["population"]; where population = ["main"]', "population main"
    ).warnings


@pytest.mark.parametrize("table", [REACHES, "reach,survival,downstream\n101,0.5,102\n102,0.25,0\n"])
def test_fish_move_to_the_population_that_a_cell_names(table):
    stage = "trait population = if(t.survival > 0.4 and bernoulli(20 %), t.downstream, population); mortality survival(t.survival)"
    assert each(alive(table, stage, before="populations from t")) == pytest.approx([400, 300])


def test_a_cell_that_names_no_population_is_refused():
    with pytest.raises(InputError, match="'mian'; did you mean 'main'"):
        alive(
            "population,downstream\nfork,mian\nmain,main\n",
            "trait population = t.downstream",
            before="populations from t",
        )


def test_columns_set_params_of_any_kind_unless_the_param_reads_its_own():
    table = (
        "population,n,rule,opens,share,Stay (weeks)\na,10,shut for good,2020-06-01,0.5,1\nb,,open,2020-01-01,0.25,2\n"
    )
    before = 'populations from t\nparam n = 7; param rule = "open"; param opens = 2020-01-01; param stay = 1 d; param share = 2 * t.share'
    stage = 'mortality survival(share * if(rule == "open" and date > opens, 1, 0.5) * stay / 14 d)'
    result = alive(table, stage, before=before, source="source release(count = n, date = 2020-05-01)")
    assert (each(result), result.warnings) == (pytest.approx([2.5, 3.5]), [])


def test_a_label_that_is_merged_down_a_column_holds_for_each_row():
    book = openpyxl.Workbook()
    for row in [["population", "age", "s"], ["a", 1, 0.1], [None, 0, 0.2], ["b", 0, 0.3]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save("t.xlsx")
    text = 'data t = "t.xlsx" { by = ["population", "age"] }\npopulations from t\n'
    assert each(run(text + SMOLTS + "stage a { mortality survival(t.s) }\nmetric n = a.survived")) == pytest.approx(
        [200, 300]
    )


def test_a_count_that_is_merged_is_not_copied():
    book = openpyxl.Workbook()
    for row in [["date", "n", "gauge"], ["2020-05-01", 300, 1], ["2020-05-02", None, 2], ["2020-05-03", 100, 3]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save("t.xlsx")
    source = 'data t = "t.xlsx"\nsource release(count = 100, date = daily_counts(t.n))\n'
    result = run(source + "stage a { mortality survival(date > May 2) }\nmetric n = a.survived")
    assert (result.metrics["n"], "300 is merged down" in result.warnings[0]) == (pytest.approx(25), True)


def test_rs_row_names_are_not_the_populations():
    table = '"","river","x"\n"1","Bear",1\n"3","Elk",1\n'
    assert list(alive(table, "", before="populations from t").summary["populations"]) == ["Bear", "Elk"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("x,s,n\n2025,0.4,30\n2030,0.9,30\n2010,0.1,50\n2015,0.2,50\n", ""),
        ("x,s,stage\n2010,0.1,low\n2015,0.2,low\n2025,0.4,high\n2030,0.9,high\n", ""),
        ("brood_year,s\n2010,0.1\n2030,0.5\n", 'column x = "brood_year"'),
        ("year,s\n2010,0.1\n2011,0.3\n", 'column x = "year"; date = "none"'),
        ("x,s_2019,s_2020\n10,0.1,0.1\n20,0.2,0.3\n", 'column s = "s_2020"'),
    ],
)
def test_one_curve_stays_one(table, options):
    result = alive(table, "mortality survival(lookup(year(date), t.x, t.s))", options)
    assert (result.metrics["n"], result.warnings) == (pytest.approx(300), [])


def test_a_table_of_cases_in_thousands_that_the_scenario_multiplies_is_left_alone():
    text = "param size = 1\nsource release(count = size * 1000, date = 2020-05-01)\nstage a {}\nmetric n = a.entered"
    result = anadrome.sweep(write(text), cases=write("size (thousands)\n2\n", "t.csv"))
    assert (list(result.tables["cases"]["n"]), "was not multiplied" in result.warnings[0]) == ([2_000], True)


def test_years_across_the_top_are_a_series_for_each_river():
    table = "River,Area,2019,2020\nAlder,2,0.1,0.2\nBirch,1,0.3,0.4\n"
    assert each(alive(table, "mortality survival(t.value * t.area)", before="populations from t")) == pytest.approx(
        [400, 400]
    )


@pytest.mark.parametrize(
    "table",
    [
        "from,to,share\na,a,0.75\na,b,0.25\nb,b,1\n",
        "destination,origin,%\na,a,75\nb,a,25\nb,b,100\n",
        ",b,a\nb,100,\na,25,75\n",
        "a b\na 0.75 0.25\nb 0 1\n",
        "to,a,b\na,0.75,0\nb,0.25,1\n",
    ],
)
def test_shares_in_any_layout(table):
    result = alive(table, "trait population = destination(t)", before="population a\npopulation b")
    assert (each(result), result.warnings) == (pytest.approx([750, 1_250]), [])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("from,a,b\na,0.75,0\nb,0.25,1\n", "head the first 'to'"),
        ("from,a,b,c\na,0.5,0.25,0.25\nb,0,1,0\n", "unknown population 'c'"),
        ("from,a,b\na,0.5,0.5\n", "no shares for fish from b"),
        ("from,a,b\na,0.9,0\nb,0,1\n", "add up to 0.9"),
    ],
)
def test_shares_that_do_not_add_up_name_the_cause(table, words):
    with pytest.raises(InputError, match=words):
        alive(table, "trait population = destination(t)", before="population a\npopulation b")


def test_remarks_do_not_split_a_curve_and_a_few_years_are_a_trend():
    table = "year,s,source\n2000,0.1,Ames\n2010,0.2,Bell\n2030,0.4,Ames\n2040,0.8,Bell\n"
    result = alive(table, "mortality survival(lookup(year(date), t.year, t.s))")
    assert (result.metrics["n"], result.warnings) == (pytest.approx(300), [])


@pytest.mark.parametrize(
    ("heading", "value", "options", "fish"),
    [
        ("n (x1000)", "t.n", "", 2_000),
        ("n ('000)", "t.n", "", 2_000),
        ("N in millions", "t.n", "", 2e6),
        ("n (thousands)", "t.n * 1_000", "", 2_000),
        ("n (thousands)", "t.n * 1_000", "column n in 1000", 2e6),
        ("n (thousands)", "t.n", "column n in 1", 2),
        ("n (1000 m2)", "t.n / 1 m2", "", 2_000),
        ("n (1000 cfs)", "t.n / 1 cfs", "column n in kcfs", 2_000),
        ("n (per 1000)", "t.n", "", 2),
        ("n (1000 m reach)", "t.n", "", 2),
        ("n (millions)", "exp(-0.5 * t.n)", "", np.exp(-1)),
    ],
)
def test_a_multiplier_in_a_heading_counts_once(heading, value, options, fish):
    source = f"source release(count = {value}, date = 2020-05-01)"
    assert alive(f"year,{heading}\n2020,2\n", "", options, source=source).metrics["n"] == pytest.approx(fish)


HABITATS = (
    'data t = "t.csv" { decimal = ","; column s = "Survival" }\npopulations from t\nparam young = 1\n'
    "source release(count = young, date = 2020-05-01)\nstage a { exit after(1 yr) }\n"
    "stage b { mortality survival(t.s) }\nmetric n = b.survived\n"
)


def habitats(variant, new="population;Survival;young\nb;0,75;\na;1;40\n"):
    write("population;Survival;young\na;0,5;10\nb;0,25;20\n", "t.csv")
    write(new, "new.csv")
    return write(f'{HABITATS}variant better {variant} {{ data t = "new.csv" }}')


@pytest.mark.parametrize(("since", "fish"), [("", [40, 0.75]), ("from 2021", [10, 15]), ("from 2022", [5, 5])])
def test_a_variant_reads_another_table_with_the_same_options(since, fish):
    assert each(anadrome.run(habitats(since), variant="better", mode="expected")) == pytest.approx(fish)


def test_it_must_hold_the_same_populations():
    with pytest.raises(InputError, match=r"new.csv lacks b"):
        anadrome.check(habitats("", "population;Survival\na;1\n"))


def test_a_comparison_names_the_table_and_a_fit_keeps_it():
    result = anadrome.compare(habitats(""), mode="expected")
    assert "changes the table t from t.csv to new.csv" in " ".join(str(result).split())
    write("n\n81\n82\n", "seen.csv")
    write(habitats("").read_text().replace("count = young", "count = young * k") + "\nparam k = 1")
    anadrome.calibrate("test.scn", "seen.csv", {"k": (0.1, 9)}, variant="better", out="fit", report=False, jobs=1)
    assert anadrome.run("fit/calibrated.scn", mode="expected").metrics["n"] == pytest.approx(81.5, rel=1e-4)


def test_data_and_by_can_still_be_names():
    text = (
        "param data = 1\nparam by = 2\nvariant v { data = 3; by = 4 }\n" + SMOLTS + "stage a {}\nmetric n = data * by"
    )
    assert run(text, variant="v").metrics["n"] == 12
    assert "cannot start with 'param'" in mistake('variant v { param x = "a" }')


def record(last="2022-12-31"):
    """Each value holds its year, its population and its column."""
    days = np.arange("2019-10-01", np.datetime64(last) + 1, dtype="datetime64[D]").astype(str)
    rows = (f"{name},{day},{int(day[:4]) + n},{day[:4]}\n" for n, name in enumerate("ab") for day in days)
    write("population,date,x,y\n" + "".join(rows), "t.csv")
    return write("""
        data t = "t.csv" { gaps = "resample_years" }
        populations from t
        source release(count = 1, date = 2040-01-01)
        stage winter { mortality survival(t.x / 1e4); exit after(300 d) }
        stage autumn { mortality survival(t.y / 1e4); exit after(100 d) }
        stage later { mortality survival(t.y / 1e4) }
        metric x = winter.survival * 1e4; metric y = autumn.survival * 1e4; metric next_year = later.survival * 1e4
    """)


def test_a_whole_year_is_drawn_for_all_columns_and_populations():
    result = anadrome.run(record("2023-02-01"), mode="expected", replicates=300)
    drawn = result.tables["replicates"].round(2)
    assert set(drawn["y"]) == {2020, 2021, 2022}
    assert list(drawn["x"]) == pytest.approx(list(drawn["y"] + 0.5))
    assert (drawn["y"] == drawn["next_year"]).mean() == pytest.approx(1 / 3, abs=0.09)
    assert not result.warnings


def test_one_replicate_in_expected_mode_takes_the_seasonal_mean_and_says_so():
    result = anadrome.run(record(), mode="expected")
    assert result.metrics["x"] == pytest.approx(2021.5)
    assert "seasonal mean" in result.warnings[0]
    assert not anadrome.check("test.scn").warnings


def test_an_age_that_differs_among_a_sources_fish_is_each_ones_own():
    table, ages = "age,length_mm\n0,50\n1,100\n2,150\n", "choice([1, 2], [50 %, 50 %])"
    source = "source release(count = 1_000, date = 2020-05-01, {}, length = t.length)"
    stage = "mortality survival(length / 1 m)"
    with pytest.raises(InputError, match="drawn only after it") as caught:
        alive(table, stage, 'by = ["age"]', source=source.format(f"age = {ages}"))
    advice = caught.value.fix.partition("as in: ")[2]
    assert alive(table, stage, 'by = ["age"]', source=source.format(advice)).metrics["n"] == pytest.approx(125)


def test_a_spawning_source_is_told_how_to_read_the_mothers_age():
    source = "source spawning(females = 1, date = 2020-09-01, mother_length = 1 m, fecundity = t.eggs)"
    with pytest.raises(InputError, match=re.escape("parent(t.eggs, founders")):
        alive("age,eggs\n0,0\n4,100\n", "", 'by = ["age"]', source=source)


@pytest.mark.parametrize("day", ["daily_counts(t.count)", "t.date"])
def test_a_broods_own_dates_do_not_move_with_it(day):
    write("brood_year,date,count\n" + "".join(f"{year},{year + 1}-02-01,9\n" for year in range(2020, 2030)), "t.csv")
    text = f"""
        data t = "t.csv" {{ by = ["brood_year"] }}
        source spawning(females = 10, date = 2020-09-01, mother_length = 700 mm, fecundity = 2)
        stage river {{ exit on({day}) }}
        stage sea {{ exit return_at_age(age = 4, day = Jul 1) }}
        metric stay = river.mean_stay
    """
    result = run(text, years=10)
    assert (result.metrics["stay"], result.warnings) == (pytest.approx(153), [])


def test_a_fish_whose_key_changes_draws_another_row():
    stage = 'trait first = resample(t.x); trait population = "low"; mortality survival(resample(t.x) / 200)'
    table = "population,x\nup,10\nup,20\nlow,100\nlow,200\n"
    assert alive(table, stage, before="populations from t").metrics["n"] == pytest.approx(1_500)


def test_a_variants_table_that_is_overruled_says_so():
    result = anadrome.run(habitats(""), variant="better", params={"a.young": 5}, mode="expected")
    assert "write in the variant: a.young = 40" in result.warnings[0]


def test_a_text_param_can_be_a_key_that_changes_in_a_year():
    before = 'param plan = "now"\nvariant v from 2020 { plan = "new" }'
    table, stage = "plan,s\nnow,0.1\nnew,0.2\n", "mortality survival(t.s)"
    found = [alive(table, stage, 'by = ["plan"]', before, variant=one).metrics["n"] for one in (None, "v")]
    assert found == pytest.approx([100, 200])


@pytest.mark.parametrize("value", ["if(large, resample(t.x), 0.5)", "mean(t.x, where = large)"])
def test_fish_that_do_not_use_a_table_need_no_row_in_it(value):
    stage = f"trait large = bernoulli(30 %); mortality survival({value})"
    assert alive("large,x\nTRUE,0.5\n", stage, 'by = ["large"]').metrics["n"] == pytest.approx(500)


def test_reaches_may_have_names_that_look_like_decimals():
    table = "reach,downstream\n1.1,1.10\n1.10,1.10\n"
    assert each(alive(table, "trait population = t.downstream", before="populations from t")) == [0, 2_000]
