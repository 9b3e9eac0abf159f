"""One reader, for each kind of input, on files as people save them."""

import csv
import datetime
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import anadrome
from anadrome import InputError, read_table
from support import ROOT, SMOLTS, mistake, run, shared, write
from tables.forms import delimited

DAYS = [datetime.date(2020, 5, 11) + datetime.timedelta(n) for n in range(4)]


def series(path, column="x", first="2020-05-11", days=4, options="", unit="1"):
    """The column's value on each of some days, as a scenario sees it."""
    result = run(f"""
        data t = "{path}" {{ {options} }}
        source release(count = 1, date = uniform({first} - 0.5 d, {first} + {days - 0.5} d),
                       trait day_number = date - {first})
        stage a {{ trait x = t.{column} / ({unit}) }}
        {"; ".join(f"track d{n} = if(day_number == {n} d, x, 0) * {days} from b to b" for n in range(days))}
        stage b {{}}
        {"; ".join(f"metric m{n + 4} = d{n}.mean_before" for n in range(days))}
    """)
    return list(result.metrics.values()), result.warnings


@pytest.mark.parametrize(
    "style",
    [
        *(
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%Y",
            "%m/%d/%y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%d %b %Y",
            "%Y%m%d",
        ),
        *(
            "%Y-%m-%dT23:59:00Z",
            "%Y-%m-%d 08:00:00-07:00",
            "%m/%d/%Y 12:10:00 AM",
            "%d/%m/%Y 7:05",
            "%a %d %B %Y",
            "serial",
        ),
    ],
)
def test_dates_in_any_style_and_order(style):
    def written(day):
        return (day - datetime.date(1899, 12, 30)).days if style == "serial" else day.strftime(style)

    rows = [[written(day), n] for n, day in enumerate(DAYS)]
    assert series(write(delimited([["Date", "x"], *rows[::-1]]), "t.csv"))[0] == pytest.approx([0, 1, 2, 3])


@pytest.mark.parametrize(
    "text",
    [
        "year,doy,x\n" + "".join(f"2020,{132 + n},{n}\n" for n in range(4)),
        "Year,Month,Day,x\n" + "".join(f"2020,May,{11 + n},{n}\n" for n in range(4)),
        "date,time,x\n"
        + "".join(f"{day},{t},{n + d}\n" for n, day in enumerate(DAYS) for t, d in (("1:00 AM", -1), ("1:00 PM", 1))),
        "mm/dd,2019,2020\n" + "".join(f"5/{11 + n},9,{n}\n" for n in range(4)),
        "day,2019:LWG:x,2020:LWG:x,2019:LWG:y,2020:LWG:y\n" + "".join(f"{132 + n},9,{n},8,8\n" for n in range(4)),
        "date,x\n" + "".join(f"{day},{n}\n{day},{n}.0\n" for n, day in enumerate(DAYS)),
        "date,x\n" + "".join(f"May {11 + n},{n}\n" for n in range(4)),
    ],
)
def test_layouts_of_a_series(text):
    assert series(write(text, "t.csv"))[0] == pytest.approx([0, 1, 2, 3])


@pytest.mark.parametrize(
    ("heading", "cell", "column", "unit", "value"),
    [
        *(
            ("Temp (°F)", "50", "temp_c", "degC", 10),
            ("temp_f", "50", "temp_c", "degC", 10),
            ("Temp C", "10", "temp_c", "degC", 10),
        ),
        *(
            ('"Water Temp, °C (LGR S/N: 1)"', "10", "water_temp", "degC", 10),
            ("flow [cfs]", "100", "flow", "m3/s", 2.8316846592),
        ),
        *(
            ("length_cm", "−2", "length", "mm", -20),
            ("share", "45 %", "share", "1", 0.45),
            ("size\n,cm", "2", "size", "mm", 20),
        ),
    ],
)
def test_units_in_headers_are_converted(heading, cell, column, unit, value):
    path = write(f"date,{heading}\n2020-05-11,{cell}\n", "t.csv")
    assert series(path, column, days=1, unit=unit)[0] == pytest.approx([value])


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "#N/A", "NaN", "-", "-99", "-99.0"])
def test_a_short_gap_is_filled_with_a_warning(gap):
    path = write(delimited([["date", "x"], *zip(DAYS, [1, gap, gap, 4], strict=True)]), "t.csv")
    values, warnings = series(path, options="missing = -99")
    assert values == pytest.approx([1, 2, 3, 4])
    assert "2 days" in warnings[0]


def test_an_unnamed_missing_code_is_warned_of():
    assert (
        "missing = -999"
        in series(write(delimited([["date", "x"], *zip(DAYS, [1, -999, 3, 4], strict=True)]), "t.csv"))[1][0]
    )


def test_long_gaps_are_errors_unless_the_seasonal_mean_is_asked_for():
    path = write("date,x\n2018-05-11,1\n2019-05-11,3\n2020-01-01,0\n2020-12-01,0\n", "t.csv")
    with pytest.raises(InputError, match="long gap"):
        series(path, days=1)
    assert series(path, days=1, options='gaps = "seasonal_mean"')[0] == pytest.approx([2])
    assert series(path, first="2050-05-11", days=1, options='gaps = "seasonal_mean"')[0] == pytest.approx([2])


def test_counts_are_summed_and_absent_days_have_none():
    path = write("date,kind,x\n2020-05-11,H,1\n2020-05-11,W,1\n2020-05-14,W,5\n", "t.csv")
    assert series(path, options='counts = "x"')[0] == pytest.approx([2, 0, 0, 5])


@pytest.mark.parametrize(
    ("text", "words", "option", "value"),
    [
        ("date,x\n05/11/2020,1\n05/12/2020,2\n", "month first or the day first", 'date_order = "mdy"', 1),
        ("date,x\n20/05/11,1\n20/05/12,2\n", "year first", 'date_order = "ymd"', 1),
        ("date;x\n2020-05-11;1,234\n", "decimal mark or a thousands", 'decimal = ","', 1.234),
        ("date;x\n2020-05-11;1.234\n", "decimal mark or a thousands", 'decimal = ","', 1_234),
        ("date,x\n2020-05-11,1\n2020-05-11,3\n", "line 2", 'conflicts = "mean"', 2),
        ("date,site,x\n2020-05-11,A,1\n2020-05-11,B,3\n", "2 sites", 'where site = "A"', 1),
        ("date,x\n2020-05-10,ice\n2020-05-11,1\n", "t.csv:2: 'ice' in column 'x' is no number", 'missing = "ice"', 1),
        ("start date,end date,x\n2020-05-11,2020-06-01,1\n", "could be in", 'date = "start date"', 1),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(text, words, option, value):
    path = write(text, "t.csv")
    with pytest.raises(InputError, match=words) as caught:
        series(path, days=1)
    assert option.split()[0] in caught.value.fix
    assert series(path, days=1, options=option)[0] == pytest.approx([value])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        *(
            (b"", "empty"),
            (b"date,x\n", "no rows"),
            (b"2020-05-11,1\n", "no line of column names"),
            (bytes(range(256)), "not text"),
        ),
        *(
            (b"date,x\n2020-05-11,1,5\n", "3 cells"),
            (b'date,x\n"2020-05-11,1\n' + b"2020-05-12,1\n" * 5, "quotation mark"),
        ),
        *((b"date,x\n2020-02-30,1\n", "no date"), (b"date,x\n,1\n", "has no date"), (b"PK\x03\x04junk", "workbook")),
        *(
            (b"date,x,x\n2020-05-11,1,2\n", "could be"),
            (b"date,x\n2020-05-11,1e999\n", "no number"),
            (b"date,y\n2020-05-11,1\n", "unknown column"),
        ),
        *(
            (b"date;x\n2020-05-11;1,5\n2020-05-12;1.5\n", "use one mark"),
            (b"date,x\n2020-05-11,1\noops,2\n", "is no date"),
        ),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(content, words):
    with pytest.raises(InputError, match=words):
        series(write(content, "t.csv"), days=1)


def test_a_stated_unit_cannot_contradict_the_heading():
    write("date,Temp (°F)\n2020-05-01,50\n", "t.csv")
    text = 'data t = "t.csv" { column temp in degC }\n' + SMOLTS + "stage a { trait x = t.temp }"
    assert "is in degF, but the scenario says degC" in mistake(text)


def test_oversized_tables_are_refused_unread():
    with write(b"", "huge.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(InputError, match="past the limit"):
        read_table("huge.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x", 1
    book.save("sparse.xlsx")
    with pytest.raises(InputError, match="past the limit"):
        read_table("sparse.xlsx")


def test_check_shows_how_a_table_was_read(cli):
    write("Logger 7\nDate;Temp (°F)\n01/05/2020;50,5\n13/05/2020;51\nEnd of record\n", "t.csv")
    output = cli("check", write('data t = "t.csv"\n' + SMOLTS + "stage a { trait x = t.temp_c }")).stdout
    facts = (
        "2 rows",
        "2020-05-01 to 2020-05-13",
        "day first",
        "in degF",
        "decimal commas",
        "header: line 1",
        "footer: line 5",
    )
    assert [fact for fact in facts if fact not in output] == []


@given(
    st.lists(
        st.text(st.characters(codec="utf-8", exclude_characters="\0"))
        | st.from_regex(r"[' ]*[-=+@]\w", fullmatch=True),
        min_size=1,
    )
)
def test_written_text_is_no_formula_and_reads_back_unchanged(texts):
    anadrome.Result("t", {"notes": {"text": np.array(texts, object), "n": -np.ones(len(texts))}}).save(
        "out", overwrite=True, report=False
    )
    assert list(anadrome.load("out").tables["notes"]["text"]) == texts
    with Path("out/notes.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    assert not any(text.lstrip(" ").startswith(tuple("=+-@\t\r")) for text, _ in rows)
    assert {number for _, number in rows} == {"-1"}


def test_guarded_text_reads_back_through_the_users_reader():
    anadrome.write_table("t.csv", {"site": ["=1+1", "@home"], "n": [1, 2]})
    assert read_table("t.csv").text("site") == ["=1+1", "@home"]


def real(name, column, first, days, **options):
    return series(shared(f"data/{name}").as_posix(), column, first, days, **options)[0]


def test_real_loggers_and_gauges():
    assert real("temperature/hobo_logger.csv", "water_temp", "2016-01-28", 2, unit="degC") == pytest.approx(
        [5.4204, 4.8941], abs=5e-5
    )
    assert real(
        "river/usgs_flow.rdb", "flow", "2012-09-01", 1, options='column flow = "01_00060_00003" in cfs', unit="cfs"
    ) == pytest.approx([191])
    assert real("river/dart_lower_granite_wide.csv", "outflow", "2022-01-01", 2, unit="kcfs") == pytest.approx(
        [20.833, 21.150]
    )
    options = 'counts = "smolts"; where rear_type = "W"'
    assert real("river/bonneville_tagged_smolts.csv", "smolts", "2000-04-06", 2, options=options) == pytest.approx(
        [3, 1]
    )


def test_real_monthly_means_are_those_shipped():
    table = read_table(shared("data/temperature/crooked_river.csv"))
    month = anadrome.as_dates(table.dates("date")).astype("datetime64[M]").astype(int) % 12
    means = np.bincount(month, table.numbers("temp_c")) / np.bincount(month)
    assert means == pytest.approx(read_table(ROOT / "scenarios/stream_temperature.csv").numbers("temp_c"), abs=0.05)


def test_real_sites_and_conflicts_are_reported():
    name = "temperature/salmon_basin_sites.csv"
    with pytest.raises(InputError, match="4 sites"):
        real(name, "temp_c", "2010-12-01", 1, unit="degC")
    conflicts = 0
    for site in set(read_table(shared(f"data/{name}")).text("site")):
        options = f'where site = "{site}"; conflicts = "mean"; gaps = "seasonal_mean"'
        warnings = series(shared(f"data/{name}").as_posix(), "temp_c", "2012-08-01", 1, options=options, unit="degC")[1]
        conflicts += sum(int(text.split(" pair")[0].split()[-1]) for text in warnings if " pair" in text)
    assert conflicts == 13


def test_real_population_tables(cli):
    broods = read_table(shared("data/populations/johnson_creek_brood_table.csv"))
    assert np.median(
        broods.numbers("nat_smolts") / (broods.numbers("nat_spawners") + broods.numbers("hat_spawners"))
    ) == pytest.approx(59, abs=0.5)
    fish = read_table(shared("data/populations/snake_sar_by_length_individuals.csv"))
    assert (len(fish), fish.numbers("adult_return").sum()) == (6_348, 100)
    rates = read_table(shared("data/populations/dart_sar_wild_snake_chinook.csv"))
    assert (len(rates), rates.numbers("meanSAR")[:22].mean()) == pytest.approx((26, 0.86), abs=0.005)
    text = f'data t = "{Path(rates.name).as_posix()}" {{ column meanSAR in % }}\n'
    summary = json.loads(
        cli(
            "run", write(text + SMOLTS + "stage a { mortality survival(t.meanSAR) }"), "--mode", "expected", "--json"
        ).stdout
    )
    assert summary["stages"][0]["survival"] == pytest.approx(0.0162063, rel=1e-5)


def test_joined_files_are_read_whole_or_refused():
    rows = "".join(f"A,{n}\n" for n in range(9))
    assert len(read_table(write(f"site,x\nA,1\nSite,X\n{rows}", "t.csv"))) == 10
    with pytest.raises(InputError, match="is no number"):
        read_table(write(f"site,x (°C)\nA,1\nsite,x (°F)\n{rows}", "t.csv")).numbers("x")


@pytest.mark.parametrize("heading", ["7DADM", "10 yr avg"])
def test_a_heading_may_start_with_a_digit(heading):
    assert series(write(f"date,x,{heading}\n2020-05-11,1,2\n", "t.csv"), days=1)[0] == pytest.approx([1])


def test_a_name_with_a_unit_gets_that_unit():
    assert list(read_table(write("id,length_cm\nA,7\n", "t.csv")).numbers("length_mm")) == [70]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Day,WY 2020,WY 2021\n01-Oct,1,2\n11-May,1,2\n", "water years"),
        ("Day,2020,2021\n01-Oct,1,2\n01-Jan,1,2\n11-May,1,2\n", "water years"),
        ("date,project,x\n2020-05-11,BON,1\n2020-05-11,LWG,1\n", "2 sites"),
        ("date,x\n20-May-11,1\n20-May-12,1\n", "year first"),
    ],
)
def test_a_series_that_could_be_misdated_or_mixed_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        series(write(text, "t.csv"), days=1)
