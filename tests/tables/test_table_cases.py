"""The inputs in tests/cases/tables, each with its right value. Where one is refused, its advice is followed."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import anadrome
from anadrome import InputError
from support import ROOT, write

CASES = ROOT / "tests/cases/tables"
RECRUITS = {"productivity": "0.5 .. 30", "capacity": "50 .. 1e6"}


def expected(name, file="m.scn", **options):
    return anadrome.run(CASES / name / file, mode="expected", **options)


def edited(name, old, new, file="m.scn"):
    shutil.copytree(CASES / name, "case")
    return write((CASES / name / file).read_text().replace(old, new), f"case/{file}")


def advised(name, error, table="t.csv"):
    """The case, with the first line that the error proposes for its data statement."""
    line = re.search(r'where \w+ = "[^"]*"|by = \[[^]]*\]|gaps = "\w+"', str(error))[0]
    return edited(name, f'"{table}"', f'"{table}" {{ {line} }}')


def fitted(name, table, fit=None, **options):
    options |= {} if fit else {"years": 20}
    fit = fit or {"capacity": "50 .. 5000"}
    result = anadrome.calibrate(
        CASES / name / "m.scn", CASES / name / table, fit, errors="lognormal", starts=1, jobs=1, **options
    )
    return {row["param"]: row["estimate"] for row in result.summary["estimates"]}, result.warnings


@pytest.mark.parametrize(
    ("name", "file", "value", "warning"),
    [
        ("column_suffix_unit", "case.scn", 1_000 * 0.9**4, None),
        ("commented_header", "m.scn", 100, None),
        ("commented_header", "m2.scn", 100, None),
        ("day_grid", "m.scn", 700, None),
        ("descriptions_above_header", "m.scn", 750, None),
        ("heading_in_thousands", "m.scn", 52_500, "multiplied by 1,000"),
        ("lookup_drops_point", "m.scn", 600, "no 'survival': line 5"),
        ("lookup_repeated_row", "case.scn", 750, None),
        ("populations_blank_cell", "m.scn", 700, "nothing uses it"),
        ("populations_last_rows_dropped", "m.scn", 800, "'Cedar' has a name and no values"),
        ("populations_names_not_first", "m.scn", 700, "were not used: region"),
        ("populations_no_options", "m2.scn", 4_650, None),
        ("populations_subtotal", "m.scn", 700, "totals of other rows: line 4"),
        ("populations_true_false", "m.scn", 700, "nothing uses it"),
        ("provisional_years", "m.scn", 820, None),
        ("semicolon_in_last_cell", "m.scn", 700, "were not used: x, y, weights"),
        ("xlsx_starts_in_column_b", "m.scn", 700, None),
        ("xlsx_thousands_points", "m.scn", 20_250, None),
        ("years_across_columns", "m.scn", 520, None),
    ],
)
def test_the_right_value(name, file, value, warning):
    result = expected(name, file)
    assert list(result.metrics.values()) == pytest.approx([value])
    assert [warning in text for text in result.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "fish"),
    [
        ("strays_extra_column", [900, 1_000, 1_100]),
        ("strays_other_layout", [980, 1_020, 1_000]),
        ("strays_rounded", [930 / 0.99 + 20, 30 / 0.99 + 1_000, 30 / 0.99 + 980]),
    ],
)
def test_where_the_strays_go(name, fish):
    result = expected(name)
    assert [own["metrics"]["fish"] for own in result.summary["populations"].values()] == pytest.approx(fish)
    assert not result.warnings


def test_populations_may_be_numbers():
    result = expected("numeric_ids_strays", "t.scn")
    stages = [{row["name"]: row for row in own["stages"]} for own in result.summary["populations"].values()]
    before, after = ([own[name]["survived"] for own in stages] for name in ("sea", "fishery"))
    assert list(result.summary["populations"]) == ["101", "102"]
    assert np.divide(after, sum(after)) == pytest.approx(np.dot(before, [[0.95, 0.05], [0.1, 0.9]]) / sum(before))


def test_the_names_are_in_the_column_that_tells_the_rows_apart():
    assert list(expected("populations_names_not_first").summary["populations"]) == ["Alder", "Birch"]


def test_a_tables_population_is_the_one_that_a_block_names_in_lower_case():
    with pytest.raises(InputError, match="'upper' is already defined"):
        expected("population_twice", "case.scn")
    edited("population_twice", "population upper { n = 100 }", "", "case.scn")
    outer = write('include "case/case.scn"\npopulation upper { n = 7 }')
    assert anadrome.run(outer).metrics["total"] == 7
    assert anadrome.run(outer, params={"upper.n": 8}).metrics["total"] == 8


def test_the_option_that_a_table_of_populations_is_told_to_set_can_be_set():
    with pytest.raises(InputError, match='decimal = ","'):
        expected("populations_no_options")


def test_several_curves_are_refused_until_one_is_picked():
    with pytest.raises(InputError, match="chum, coho") as caught:
        expected("lookup_two_curves")
    path = advised("lookup_two_curves", caught.value)
    assert anadrome.run(path, mode="expected").metrics["alive"] == pytest.approx(400)
    write(path.read_text().replace("chum", "coho"), path)
    assert anadrome.run(path, mode="expected").metrics["alive"] == pytest.approx(912.5)


def test_a_brood_that_a_table_lacks_is_not_taken_from_another():
    with pytest.raises(InputError, match="no value for brood_year 2038") as caught:
        expected("lookup_years_not_in_table")
    drawn = anadrome.run(advised("lookup_years_not_in_table", caught.value), mode="expected", replicates=200)
    assert set(drawn.tables["replicates"]["alive"].round()) == {500, 600, 550, 50}


def test_each_population_resamples_its_own_rows():
    with pytest.raises(InputError, match="several populations") as caught:
        expected("resample_mixes_populations")
    result = anadrome.run(advised("resample_mixes_populations", caught.value), mode="expected", replicates=400)
    adults = [own["metrics"]["adults"] for own in result.summary["populations"].values()]
    assert adults == pytest.approx([500, 50], rel=0.03)


def test_a_seasonal_mean_that_hides_bad_years_says_so():
    (warning,) = expected("seasonal_mean_silent").warnings
    path = edited("seasonal_mean_silent", 'gaps = "seasonal_mean"', re.search(r'gaps = "\w+"', warning)[0])
    result = anadrome.run(path, replicates=400)
    assert (result.metrics["alive"], result.warnings) == (pytest.approx(800, abs=50), [])


def test_broods_whose_spawners_were_not_counted_are_left_out():
    estimates, (warning,) = fitted("brood_table_early_rows", "broods.csv", RECRUITS)
    rows = pd.read_csv(CASES / "brood_table_early_rows/broods.csv").dropna()
    intercept = np.polyfit(rows.spawners, np.log(rows.recruits / rows.spawners), 1)[1]
    assert estimates["productivity"] == pytest.approx(np.exp(intercept), rel=1e-3)
    assert "no 'spawners': lines 2 to 3" in warning


def test_an_sd_in_fish_is_not_taken_for_that_of_the_logarithm():
    with pytest.raises(InputError, match="divide it by the estimate") as caught:
        fitted("error_sd_in_fish", "counts.csv", error_sd={"spawners": "sd"})
    advice = re.search(r'--error-sd "spawners=([^"]*)"', caught.value.fix)[1]
    estimates, warnings = fitted("error_sd_in_fish", "counts.csv", error_sd={"spawners": advice})
    assert (estimates["capacity"], warnings) == (pytest.approx(730.9, rel=2e-3), [])


@pytest.mark.parametrize("heading", ["Stock", "whichever"])
def test_a_fit_that_pools_stocks_says_so(heading):
    table = write((CASES / "fit_pools_stocks/broods.csv").read_text().replace("Stock", heading), "t.csv").resolve()
    warning = fitted("fit_pools_stocks", table, RECRUITS)[1][0]
    estimates, warnings = fitted("fit_pools_stocks", table, RECRUITS, where=re.findall('--where "([^"]*)"', warning))
    assert (estimates, warnings) == (pytest.approx({"productivity": 4, "capacity": 600}, rel=0.15), [])


def test_the_parts_of_a_years_count_can_be_added_up():
    warning = fitted("fit_rows_of_one_year", "counts.csv")[1][0]
    added = fitted("fit_rows_of_one_year", "counts.csv", read=re.findall('--read "([^"]*)"', warning))
    assert added == (pytest.approx({"capacity": 959.7}, rel=1e-4), [])


def test_rows_are_matched_with_their_populations_whatever_the_column_is_called():
    assert fitted("fit_stock_column", "counts.csv") == (pytest.approx({"capacity": 807.1}, rel=1e-4), [])
    text = (CASES / "fit_stock_column/counts.csv").read_text()
    with pytest.raises(InputError, match="total of all the populations"):
        fitted("fit_stock_column", write(text.replace("Alder", "A").replace("Birch", "B"), "t.csv").resolve())


def test_a_frames_row_labels_are_not_taken_for_years_in_silence():
    frame, path = pd.DataFrame({"surv": [0.39, 0.41] * 5}, range(1900, 1910)), CASES / "frame_index_as_year/y.scn"
    assert "row labels were read as years" in anadrome.calibrate(path, frame, {"k": "0.01 .. 1"}, jobs=1).warnings[0]
    result = anadrome.calibrate(path, frame.reset_index(drop=True), {"k": "0.01 .. 1"}, jobs=1)
    assert result.summary["estimates"][0]["estimate"] == pytest.approx(0.4, rel=1e-3)
