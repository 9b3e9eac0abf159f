"""Each use of a table, with the table saved in every way and read with every option."""

import datetime
import math

import pytest

import anadrome
from anadrome_plugins import cjs
from support import SMOLTS, run, write
from tables.forms import FORMS, saved

PLAIN = "param load = 1\nparam gain = 1\n" + SMOLTS + "stage a {}\nmetric y = gain * load"
TWO = "population Alder\npopulation Birch\n"


def fish(path, count, options, before="", stage=""):
    """In each population, or else in all."""
    summary = run(f"""
        data t = "{path}" {{ {"; ".join(options)} }}
        {before}
        source release(count = 1_000, date = 2020-05-12)
        stage a {{ {stage} }}
        stage b {{ mortality survival({count} / 1e4) }}
        metric n = b.survived * 10
    """).summary
    return [own["metrics"]["n"] for own in summary.get("populations", {"": summary}).values()]


def on_the_command_line(options):
    where = [line.removeprefix("where ").replace('"', "").replace(" = ", "=") for line in options if "where" in line]
    return {"read": [line for line in options if "where" not in line], "where": where, "jobs": 1}


def cases(path, options):
    return list(anadrome.sweep(write(PLAIN), cases=path, **on_the_command_line(options)).tables["cases"]["y"])


def observations(path, options):
    fit = anadrome.calibrate(write(PLAIN), path, {"gain": (0, 9)}, starts=1, **on_the_command_line(options))
    return [fit.summary["estimates"][0]["estimate"]]


# Each has its rows, whose last column is a value, a way to read them, and what that must give.
USES = {
    "series": (
        [["date", "x"], *([datetime.date(2020, 5, 11 + n), x] for n, x in enumerate([1.5, 1234.25, 2.5, 0.75]))],
        lambda path, options: fish(path, "t.x", options),
        [1234.25],
    ),
    "by key": (
        [["population", "age", "x"], ["Alder", 0, 1.5], ["Alder", 1, 7.0], ["Birch", 0, 1234.25], ["Birch", 1, 9.0]],
        lambda path, options: fish(path, "t.x", [*options, 'by = ["population", "age"]'], TWO),
        [1.5, 1234.25],
    ),
    "populations": (
        [["population", "x"], ["Alder", 1.5], ["Birch", 1234.25], ["Cedar", 2.5]],
        lambda path, options: fish(path, "x", options, "param x = 0\npopulations from t"),
        [1.5, 1234.25, 2.5],
    ),
    "curve": (
        [["dose", "x"], [0.5, 1.5], [2.5, 1234.25], [4.5, 2.5]],
        lambda path, options: fish(path, "lookup(1.5, t.dose, t.x)", options),
        [(1.5 + 1234.25) / 2],
    ),
    "resample": (
        [["trial", "x"], ["first", 1.5], ["second", 1234.25], ["third", 2.5]],
        lambda path, options: fish(path, "resample(t.x)", options),
        [(1.5 + 1234.25 + 2.5) / 3],
    ),
    "strays": (
        [["from", "Alder", "Birch"], ["Alder", 0.75, 0.25], ["Birch", 0.5, 0.5]],
        lambda path, options: fish(path, "1", options, TWO, "trait population = destination(t)"),
        [1.25, 0.75],
    ),
    "cases": ([["load", "gain"], [1.5, 2.0], [1234.25, 3.5]], cases, [3, 1234.25 * 3.5]),
    "observations": (
        [["load", "y"], [1.5, 3.25], [1234.25, 2470.5], [10.5, 20.5]],
        observations,
        [(1.5 * 3.25 + 1234.25 * 2470.5 + 10.5 * 20.5) / (1.5**2 + 1234.25**2 + 10.5**2)],
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("use", USES)
def test_an_ordinary_file_is_read_rightly(use, form):
    rows, read, expected = USES[use]
    assert read(saved(rows, form), []) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_so_is_one_of_capture_histories(form):
    rows = [["ch", "freq"], ["11", 1200.5], ["10", 30.0]]
    share = 1200.5 / 1230.5
    expected = -2 * (1200.5 * math.log(share) + 30 * math.log(1 - share))
    assert cjs.fit(saved(rows, form)).summary["models"][0]["neg2lnl"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("use", USES)
def test_every_use_takes_every_option(use):
    (names, *rows), read, expected = USES[use]
    lines = [["a", "first", "table", "here"], *[[1, 2, 3, 4]] * 9, [*names[:-1], "Odd name", "kind"]]
    lines += [[*row, "kept"] for row in rows] + [[*row[:-1], 777.0, "other"] for row in rows]
    text = "".join("|".join(str(cell).replace(".", ",") for cell in line) + "\n" for line in lines)
    options = ['delimiter = "|"', 'decimal = ","', "header = 11", 'encoding = "cp1250"', 'missing = "ice"']
    options += [f'column {names[-1]} = "Odd name"', 'where kind = "kept"']
    assert read(write(text.encode("cp1250"), "t.csv"), options) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("use", ["series", "by key", "populations", "curve", "strays"])
def test_rows_that_disagree_are_refused_with_the_column_that_tells_them_apart(use):
    (names, *rows), read, expected = USES[use]
    doubled = [
        [*row[:-1], row[-1] + change, method] for change, method in ((-0.25, "weir"), (0.25, "redds")) for row in rows
    ]
    path = saved([[*names, "method"], *doubled])
    with pytest.raises(anadrome.InputError, match='where method = "redds"'):
        read(path, [])
    assert read(path, ['conflicts = "mean"']) == pytest.approx(expected)


@pytest.mark.parametrize("use", USES)
def test_a_formula_that_failed_is_no_blank(use):
    (names, first, *rows), read, _ = USES[use]
    with pytest.raises(anadrome.InputError, match=r"t.xlsx:4: '#REF!' in column '\w+' is a formula with no result"):
        read(saved([names, [*first[:-1], "#REF!"], *rows], "workbook"), [])


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!"])
def test_one_that_may_mark_a_gap_is_warned_of(cell):
    path = saved([["population", "x", "y"], ["Alder", cell, 1], ["Birch", 2, 1]], "workbook")
    text = f'param x = 5\nparam y = 1\npopulations from "{path}" {{ }}\nsource release(count = x * y, date = 2020-05-01)\nstage a {{}}'
    assert f"{cell} in 'x' was taken for a gap (line 4)" in run(text).warnings[0]
    assert not run(text.replace("{ }", f'{{ missing = "{cell}" }}')).warnings


def test_a_row_of_words_is_not_taken_for_the_header_in_silence():
    saved([["population", "x"], ["Alder", "lots"], ["Birch", 2]])
    text = 'data t = "t.csv"\npopulations from t\n' + SMOLTS + "stage a {}"
    assert "line 2 was taken for it" in run(text).warnings[0]


def test_a_formula_that_was_never_worked_out_is_refused():
    with pytest.raises(anadrome.InputError, match="formula with no result"):
        USES["populations"][1](saved([["population", "x"], ["Alder", 1], ["Birch", "=B4*2"]], "workbook"), [])
