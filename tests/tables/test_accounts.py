"""No row of a table goes unaccounted for: it is used, or `check` names its line."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import anadrome
from support import write
from tables.forms import delimited, workbook

# Each row's value is a power of 3, so that a sum shows which rows are in it.
KINDS = (
    "row",
    "row",
    "row",
    "row",
    "blank value",
    "name alone",
    "comment",
    "total",
    "remark",
    "empty",
    "header",
    "other",
)
ROWS = st.lists(st.sampled_from(KINDS), min_size=1, max_size=9)
SCENARIOS = {
    "populations": "param x = 0\npopulations from t\nsource release(count = x, date = 2020-05-01)\nstage a {}",
    "rows of fish": "source from_table(rows = t, count = t.x, date = 2020-05-01)\nstage a {}",
    "resample": "source release(count = 1, date = 2020-05-01)\nstage first { mortality survival(resample(t.x) / 1e9) }\nstage a {}",
    "counts": "source release(count = t.x, date = 2020-05-01)\nstage a {}",
}
CURVE = "source release(count = {}, date = 2020-05-01)\nstage a {{}}"


def table(kinds, use):
    def row(n, kind):
        key = {"curve": n, "counts": "2020-05-01"}.get(use, f"Reach {'ABCDEFGHIJKLM'[n]}")
        return {
            "row": [key, "ours", 3**n],
            "blank value": [key, "ours", ""],
            "name alone": [key, "", ""],
            "comment": [f"#{key}", "ours", 3**n],
            "total": ["Basin total", "ours", 3**n],
            "remark": ["Source: our survey"],
            "empty": [],
            "header": header,
            "other": [key, "theirs", 3**n],
        }[kind]

    header = ["date" if use == "counts" else "key", "whose", "x"]
    return [header, *(row(n, kind) for n, kind in enumerate(["row", "row", *kinds]))]


def named(texts):
    """The lines that these say were skipped, or have no value."""
    spans = re.findall(r"(\d+)(?: to (\d+))?", " ".join(re.findall(r"lines? ((?:\d+(?: to |, )?)+)", " ".join(texts))))
    return {line for first, last in spans for line in range(int(first), int(last or first) + 1)}


@pytest.mark.parametrize("use", [*SCENARIOS, "curve"])
@settings(max_examples=25, report_multiple_bugs=False)
@given(kinds=ROWS, in_a_workbook=st.booleans())
def test_every_row_is_used_or_named(use, kinds, in_a_workbook):
    rows, first = table(kinds, use), 3 if in_a_workbook else 1
    write(workbook(rows) if in_a_workbook else delimited(rows), "t.dat")
    values = {first + n: row[2] for n, row in enumerate(rows) if len(row) > 2 and isinstance(row[2], int)}
    # Between the points of a curve, a row's own value is found only if it is one of them.
    on_it = " + ".join(f"if(lookup({line - first - 1}, t.key, t.x) == {x}, {x}, 0)" for line, x in values.items())
    options = 'where whose = "ours"' + '; counts = "x"' * (use == "counts")
    path = write(f'data t = "t.dat" {{ {options} }}\n{SCENARIOS.get(use) or CURVE.format(on_it)}\nmetric n = a.entered')
    try:
        result, notes = anadrome.run(path, mode="expected"), anadrome.check(path).summary["data"]["t"]
    except anadrome.InputError as error:
        assert use == "rows of fish" and rows[error.place.line - first][2] == "", str(error)
        return
    skipped = named(note for note in notes if "skipped" in note or "blank" in note)
    used = [x for line, x in values.items() if line not in skipped]
    assert result.metrics["n"] == pytest.approx(sum(used) / (1e9 * len(used) if use == "resample" else 1))
    assert {first + n for n, row in enumerate(rows) if row and n} - values.keys() <= skipped
    doubtful = {line for line in values.keys() & skipped if rows[line - first][1] == "ours"}
    assert doubtful <= named(result.warnings)
    assert all(str(rows[line - first][0]).startswith(("#", "Basin total")) for line in doubtful)


def test_check_names_the_columns_that_nothing_reads():
    write("population,size,owner\nAlder,4,state\n", "t.csv")
    path = write('data t = "t.csv"\npopulations from t\n' + CURVE.format("t.size"))
    assert "skipped columns that nothing reads: owner" in anadrome.check(path).summary["data"]["t"]


@pytest.mark.parametrize("command", ["run", "check", "compare", "sweep", "sensitivity", "calibrate"])
def test_a_skipped_row_that_could_be_data_is_a_warning_in_every_command(command):
    write("population,x\nAlder,4\nBirch,3\nBoth rivers combined,7\n", "t.csv")
    write("gain,n\n1,7\n2,15\nTotal,22\n", "own.csv")
    path = write(
        'param x = 0; param gain = 1; param k = 1\npopulations from "t.csv"\nvariant v { k = 2 }\n'
        + CURVE.format("x * gain * k")
        + "\nmetric n = a.entered"
    )
    arguments = {"sweep": (None, "own.csv"), "calibrate": ("own.csv", {"k": (0.1, 9)})}.get(command, ())
    warnings = getattr(anadrome, command)(path, *arguments, mode="expected", jobs=1).warnings
    assert {text.partition(":")[0] for text in warnings if "totals" in text} == {
        "t.csv",
        *["own.csv"] * bool(arguments),
    }


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("region,name,x\nCoast,A,1\nCoast,B,2\nCoast,All,3\nHills,C,4\nHills,D,5\nHills,All,9\n", "ABCD"),
        ("name,x\nTotal,7\nA,3\nB,4\n", "AB"),
        ("name,x\nA,3\nB,4\n,7\n", "AB"),
        ("name,x\nA,3\nB,4\nMean,3.5\nMax,4\n", "AB"),
        ("name,x\nA,3\nB,4\nTotal Creek,5\nAll Saints,6\n", ["A", "B", "Total Creek", "All Saints"]),
        ("name,kind,x\nA,Total,3\nB,Index,4\nC,Total,5\n", "ABC"),
        ("name,x\nA,3\nB,4\nProvisional data,\n", "AB"),
    ],
)
@pytest.mark.filterwarnings("ignore::anadrome.AnadromeWarning")
def test_what_is_a_total(text, names):
    assert anadrome.read_table(write(text, "t.csv")).text("name") == list(names)


def test_a_total_that_is_asked_for_is_kept():
    path = write("origin,x\nWild,3\nHatchery,4\nTotal,7\n", "t.csv")
    assert list(anadrome.read_table(path, where={"origin": "Total"}).numbers("x")) == [7]
