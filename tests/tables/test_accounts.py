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
            "total": ["Subtotal", "ours", 3**n],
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
@given(kinds=ROWS, in_a_workbook=st.booleans(), totals=st.sampled_from(["", 'totals = "skip"']))
def test_every_row_is_used_or_named(use, kinds, in_a_workbook, totals):
    rows, first = table(kinds, use), 3 if in_a_workbook else 1
    write(workbook(rows) if in_a_workbook else delimited(rows), "t.dat")
    values = {first + n: row[2] for n, row in enumerate(rows) if len(row) > 2 and isinstance(row[2], int)}
    # Between the points of a curve, a row's own value is found only if it is one of them.
    on_it = " + ".join(f"if(lookup({line - first - 1}, t.key, t.x) == {x}, {x}, 0)" for line, x in values.items())
    options = 'where whose = "ours"; ' + totals + '; counts = "x"' * (use == "counts")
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
    subtotals = {line for line in values if rows[line - first][0] == "Subtotal"}
    assert doubtful - subtotals <= named(result.warnings)
    assert subtotals <= (skipped if totals else named(result.warnings))
    assert all(str(rows[line - first][0]).startswith(("#", "Subtotal")) for line in doubtful)


def test_check_names_the_columns_that_nothing_reads():
    write("population,size,owner\nAlder,4,state\n", "t.csv")
    path = write('data t = "t.csv"\npopulations from t\n' + CURVE.format("t.size"))
    assert "skipped columns that nothing reads: owner" in anadrome.check(path).summary["data"]["t"]


@pytest.mark.parametrize("command", ["run", "check", "compare", "sweep", "sensitivity", "calibrate"])
def test_a_skipped_row_that_could_be_data_is_a_warning_in_every_command(command):
    write("population,x\nAlder,4\nBirch,3\nBasin total,7\n", "t.csv")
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
        ("name,x\n1,60\n2,70\n3,80\nAvg,70\nSD,10\nN,3\n", "123"),
        ("name,origin,x\nA,wild,6\nB,reared,7\nC,wild,8\n,,21\n", "ABC"),
        ("name,x,remark\n1,10,\n2,14,\n3,24,trap ran all night\n4,9,\n", "1234"),
        ("name,x\nA,1\nB,2\nall actions,3\n", ["A", "B", "all actions"]),
        ("name,x\nPeak,1\nWeir total,5\nPeak,2\nWeir total,6\n", ["Peak", "Weir total"] * 2),
        ("name,x\n15 Mile Creek,1\n20 Mile Creek,2\nLemhi*,\n", ["15 Mile Creek", "20 Mile Creek", "Lemhi*"]),
        ("name,x,region\nA,,North\nB,2,North\nC,1,South\n", "ABC"),
        ("name,x\nA,about 1.5\nB,2\nC,1\n", "ABC"),
    ],
)
@pytest.mark.filterwarnings("ignore::anadrome.AnadromeWarning")
def test_what_is_a_total(text, names):
    assert anadrome.read_table(write(text, "t.csv")).text("name") == list(names)


def test_a_total_that_is_asked_for_is_kept():
    path = write("origin,x\nWild,3\nHatchery,4\nTotal,7\n", "t.csv")
    assert list(anadrome.read_table(path, where={"origin": "Total"}).numbers("x")) == [7]


def test_a_row_that_may_be_a_total_is_kept_with_a_warning_until_the_user_says():
    path = write("name,x\nA,3\nB,4\nBoth combined,7\n", "t.csv")
    with pytest.warns(anadrome.AnadromeWarning, match='perhaps totals of other rows: line 4.*totals = "skip"'):
        assert len(anadrome.read_table(path)) == 3
    assert [len(anadrome.read_table(path, {"totals": choice})) for choice in ("skip", "keep")] == [2, 3]
