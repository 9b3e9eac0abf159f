"""Files as agencies publish them. All values are made up."""

import os
import re
from pathlib import Path

import openpyxl
import pytest

import anadrome
from anadrome import InputError, read_table
from anadrome_plugins import cjs
from support import command, run, shared, write

DART = "year,mm-dd,location,parameter,unit,datatype,value\n"
USGS = "monitoring_location_id,parameter_code,statistic_id,time,value,unit_of_measure\n"
CDEC = "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS\n"
RDB = "# site\nagency_cd\tsite_no\tdatetime\ttz_cd\t45567_00060\t45567_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
MIXED = USGS + "".join(
    f"USGS-1,{code},00011,2024-05-01 {time}:00+00:00,{value}\n"
    for code, time, value in [
        ("00010", "03:05", "10,degC"),
        ("00060", "03:00", "900,ft^3/s"),
        ("00060", "15:00", "1100,ft^3/s"),
    ]
)


def reading(table, value, date, options=""):
    path = table if isinstance(table, Path) else write(table, "t.csv")
    result = run(f"""
        data t = "{path}" {{ {options} }}
        source release(count = 100, date = {date}, length = 60 mm)
        stage a {{ trait x = {value} }}
        track seen = x from a to a
        metric value = seen.mean_before
    """)
    return result.metrics["value"], result.warnings


CLEAN = {
    "brood year": ("brood_year,x\n2001,0.5\n2002,1.25\n", "t.x", "2002-06-01", "", 1.25),
    "named year": ("Brood.Year,Return Year,x\n2001,2005,0.5\n2002,2006,1.25\n", "t.x", "2005-06-01", 'date = "Return Year"', 0.5),
    "BY": ("species,BY,x\nchum,2001,0.5\nchum,2002,1.25\n", "t.x", "2002-06-01", "", 1.25),
    "year and month": ("Year,Month,x\n2015,5,1\n2015,6,2\n2015,7,5\n", "t.x", "2015-06-25", "", 3),
    "end of the last month": ("yr,mon,x\n2015,May,1\n2015,Jun,2\n", "t.x", "2015-06-30", "", 2),
    "iso months": ("date,x\n2015-05,1\n2015-06,2\n2015-07,5\n", "t.x", "2015-06-25", "", 3),
    "firsts of months": ("date,x\n2015-05-01,0.4\n2015-06-01,0.7\n2015-07-01,1.1\n", "t.x", "2015-06-20", "", 0.7 + 19 / 30 * 0.4),
    "excel months": ("date,x\n" + "".join(f"{m}-{y:02},{y}\n" for y in range(1, 25) for m in MONTHS), "t.x", "2023-05-02", "", 23),
    "days of every year": ("date,x\n" + "".join(f"May-{d:02},{d}\n" for d in range(1, 25)), "t.x", "2023-05-02", "", 2),
    "feb 29": (DART + "2023,2-28,Z,tempc,C,T,4.2\n2023,2-29,Z,tempc,C,T,NA\n2023,3-1,Z,tempc,C,T,4.6\n", "t.value / 1 degC", "2023-03-01", "", 4.6),
    "feb 29 in full": ("date,x\n2023-02-28,1\n2023-02-29,\n2023-03-01,2\n", "t.x", "2023-03-01", "", 2),
    "cdec": (CDEC + "Z,H,25,TEMP W,20240501 0000,20240501 0000,36.0, ,DEG F\nZ,H,25,TEMP W,20240501 1200,20240501 1200,38.0, ,DEG F\n", "t.temp / 1 degC", "2024-05-01", 'column temp = "VALUE" in degF', 25 / 9),
    "unix": ("Time (sec),  T (deg C)\n1714543200,+8.0\n1714586400,+10.0\n1714629600,+7.0\n", "t.t / 1 degC", "2024-05-01", "", 9),
    "repeated hour": (RDB + "USGS\t1\t2023-11-05 01:30\tPDT\t4010\tA\nUSGS\t1\t2023-11-05 01:30\tPST\t4020\tA\n", "t.flow / 1 cfs", "2023-11-05", 'column flow = "45567_00060" in cfs', 4015),
    "offsets": ("date,x\n2023-04-02T02:30+11:00,1\n2023-04-02T02:30+10:00,3\n", "t.x", "2023-04-02", "", 2),
    "water data": (MIXED, "t.value / 1 cfs", "2024-05-01", 'where parameter_code = "00060"', 1000),
    "column of units": (DART + "2024,5-14,Z,outflow,kcfs,O,150\n2024,5-15,Z,outflow,cfs,O,160000\n", "t.value / 1 cfs", "2024-05-15", "", 160_000),
    "percent in a row of units": ("year,sst,sar\n,°C,%\n2011,11.2,0.8\n2012,11.9,0.5\n", "t.sar", "2012-05-01", "", 0.005),
    "one-letter units": ("year,temp,mass\n,F,g\n2011,50,3\n2012,59,4\n", "t.temp / 1 degC + t.mass / 1 mg", "2012-05-01", "", 4015),
    "notes": ("Date,Temp,Release Location\n2024-05-01,8,left\n2024-05-02,14,right\n", "t.temp", "2024-05-02", "", 14),
    "spaces": ("date        x   y\n2024-05-01  8  1.5\n2024-05-02 14  2.5\n", "t.x * t.y", "2024-05-02", "", 35),
    "write.table": ('"year" "x"\n"1" 2001 3\n"2" 2002 4\n', "t.x", "2002-05-02", "", 4),
    "invisible": ("date,site,x\n2024-05-01 06:00,A,1\n2024-05-01 18:00,A\u200b,3\u200b\n2024-05-01,B,9\n", "t.x", "2024-05-01", 'where site = "A"', 2),
}  # fmt: skip


@pytest.mark.parametrize("name", CLEAN)
def test_an_ordinary_file_is_read_without_a_word(name):
    *arguments, expected = CLEAN[name]
    assert reading(*arguments) == (pytest.approx(expected), [])


@pytest.mark.parametrize(
    ("table", "value", "expected"),
    [
        (DART + "2024,5-14,Z,outflow,kcfs,O,150\n", "t.value", 150),
        (DART + "2024,5-14,Z,outflow,kcfs,O,150\n", "exp(t.value / 150)", 2.718281828),
        (DART + "2024,5-14,Z,outflow,kcfs,O,150\n", "t.value * 1 kcfs / 1 cfs", 150_000),
        ("year,sst,a,b\n,°C,m,g\n2024,1,2,3\n", "log10(50 * t.a) + t.b / 1 mg", 3002),
        ("year,area (acres)\n2024,4\n", "t.area + 1", 5),
        ("year,sst,sar\n,°C,%\n2024,1,2\n", "t.sar / 100", 0.02),
        ("year,sst,sar\n,°C,%\n2024,1,2\n", "3 * t.sar * 1 %", 0.06),
    ],
)
def test_a_scenario_written_for_the_bare_numbers_still_gets_them(table, value, expected):
    found, warnings = reading(table, value, "2024-05-14")
    assert found == pytest.approx(expected)
    assert "plain number" in warnings[0] or "not divided by 100 again" in warnings[0]


def advice(text):
    """The first line for a data statement that a message proposes."""
    return re.search(r'where \w+ = "[^"]*"|\b\w+ = (?:"[^"]*"|-?[\d.]+)|column \w+ in \w+', text.rpartition("fix:")[2])[
        0
    ]


YEARS = "".join(f"{year}-06-{day},{year - 2000}\n" for year in (2001, 2003) for day in (19, 20, 21))
REFUSED = {
    "variables": (MIXED, "t.flow / 1 cfs", "2024-05-01", 'column flow = "value" in cfs', 1000),
    "unnamed variables": ("date,what,x\n2024-05-01,a,1\n2024-05-01,b,5\n", "t.x", "2024-05-01", "", 1),
    "units of two kinds": ("date,x,unit\n2024-05-01,1,m\n2024-05-02,5,g\n", "t.x / 1 m", "2024-05-01", "", 1),
    "sites": ("date,station,x\n2024-05-01 06:00,7,1\n2024-05-01 07:00,8,5\n", "t.x", "2024-05-01", "", 1),
    "conflicts": ("date,x\n2024-05-01,1\n2024-05-01,5\n", "t.x", "2024-05-01", "", 3),
    "two kinds of year": ("brood_year,return_year,x\n2001,2005,2\n", "t.x", "2001-06-01", "", 2),
    "two columns of dates": ("start_date,end_date,x\n2024-05-01,2024-05-09,2\n", "t.x", "2024-05-01", "", 2),
    "unnamed dates": ("species,visit,x\nchum,2024-05-01,2\n", "t.x", "2024-05-01", "", 2),
    "unnamed years": ("species,season,x\nchum,2024,2\n", "t.x", "2024-05-01", "", 2),
    "one year of months": ("date,x\n" + "".join(f"{m}-23,{n}\n" for n, m in enumerate(MONTHS)), "t.x", "2023-05-15", "", 4),
    "order of dates": ("date,x\n01/05/2024,2\n", "t.x", "2024-01-05", "", 2),
    "long gap": ("date,x\n2024-05-01,0\n2024-05-21,20\n", "t.x", "2024-05-04", "", 3),
    "gap in every year": ("doy,x\n1,0\n21,20\n", "t.x", "2024-01-04", "", 3),
    "other years": (f"date,x\n{YEARS}", "t.x", "2010-06-20", "", 2),
    "code": ("date,x\n2024-05-01,2\n2024-05-02,Ice\n", "t.x", "2024-05-01", "", 2),
    "decimal mark": ("date;x\n2024-05-01;1,234\n", "t.x", "2024-05-01", "", 1.234),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_the_advice_of_a_refusal_leads_to_the_right_value(name):
    table, value, date, options, expected = REFUSED[name]
    with pytest.raises(InputError) as caught:
        reading(table, value, date, options)
    assert reading(table, value, date, f"{options}; {advice(str(caught.value))}")[0] == pytest.approx(expected)


WARNED = {
    "9999": ("date,x\n2024-05-01 06:00,4\n2024-05-01 07:00,9999\n", "t.x", 4),
    "-99": ("date,x\n2024-05-01 06:00,4\n2024-05-01 07:00,-99.9\n", "t.x", 4),
    "sites in turn": ("date,site,x\n2024-05-01,A,1\n2024-05-02,B,3\n", "t.x", 1),
    "kinds of row": ("date,what,x\n2024-05-01 06:00,a,1\n2024-05-01 07:00,b,5\n", "t.x", 1),
    "bare numbers": ("date,value,unit\n2024-05-01,50,F\n", "t.value", 10),
}


@pytest.mark.parametrize("name", WARNED)
def test_the_advice_of_a_warning_ends_it(name):
    table, value, expected = WARNED[name]
    (warning,) = reading(table, value, "2024-05-01")[1]
    assert reading(table, value, "2024-05-01", advice(warning)) == (pytest.approx(expected), [])


@pytest.mark.parametrize(
    ("bad", "words", "mended"),
    [
        ("date,x\n2024-05-01,2\n,3\n", "mend the row", "date,x\n2024-05-01,2\n2024-05-02,3\n"),
        ("year,month,day,x\n2024,5,1,2\n2024,4,31,3\n", "mend the row", "year,month,day,x\n2024,5,1,2\n2024,4,30,3\n"),
        ("date,x\n2024-05-01,2\nMay 2,3\n", "add the year", "date,x\n2024-05-01,2\nMay 2 2024,3\n"),
        ("date,x\n2024-05-01,2\nsoon,3\n", "such as 2016-01-28", "date,x\n2024-05-01,2\n2016-01-28,3\n"),
        ("date,x\n2024-05-01 25:61,2\n", "like 14:30 or 2:30 PM", "date,x\n2024-05-01 2:30 PM,2\n"),
        ('date,x,note\n2024-05-01,2,"a\n2024-05-02,3,b\n', "quotation mark", 'date,x,note\n2024-05-01,2,"a"\n'),
        ("date,x,note\n2024-05-01,2,a,b\n", "quote a cell", 'date,x,note\n2024-05-01,2,"a,b"\n'),
        ("2024-05-01,2\n2024-05-02,3\n", "add a line of column names", "date,x\n2024-05-01,2\n2024-05-02,3\n"),
        ("name,x\na,2\n", "add a column named date or year", "year,name,x\n2024,a,2\n"),
        ("wy,month,x\n2024,5,2\n", "column named year", "year,wy,month,x\n2024,2024,5,2\n"),
        ("month,x\n5,2\n", "give all 12", "month,x\n" + "".join(f"{n},2\n" for n in range(1, 13))),
        ("year,x\n2023,2\n", "add that year", "year,x\n2023,2\n2024,2\n"),
        ("date;x\n2024-05-01;2,0\n2024-05-02;3.5\n", "use one mark", "date;x\n2024-05-01;2,0\n2024-05-02;3,5\n"),
        ("Day,WY 2023,WY 2024\n01-Oct,1,2\n01-May,1,2\n", "its full date", "date,x\n2024-05-01,2\n"),
    ],
)  # fmt: skip
def test_advice_to_change_the_file_works(bad, words, mended):
    with pytest.raises(InputError, match=words):
        reading(bad, "t.x", "2024-05-01")
    assert reading(mended, "t.x", "2024-05-01")[0] == 2


def test_a_stated_unit_is_checked_against_a_column_of_units():
    table = DART + "2024,5-14,Z,outflow,kcfs,O,150\n"
    with pytest.raises(InputError, match="write `in kcfs`"):
        reading(table, "t.flow / 1 cfs", "2024-05-14", 'column flow = "value" in cfs')
    assert reading(table, "t.flow / 1 cfs", "2024-05-14", 'column flow = "value" in kcfs')[0] == pytest.approx(150_000)


def test_a_brood_table_gives_the_present_year_or_by_lookup_the_broods_own():
    write("brood_year,x\n2001,1\n2002,2\n2003,3\n", "t.csv")
    text = """
        data t = "t.csv"
        source release(count = 100, date = 2001-09-01)
        stage a { exit after(2 yr) }
        stage b { mortality survival(t.x / 10) }
        metric n = b.survived
    """
    assert run(text).metrics["n"] == pytest.approx(30)
    assert run(text.replace("t.x", "lookup(year(date) - age(), t.brood_year, t.x)")).metrics["n"] == pytest.approx(10)


def test_the_johnson_creek_brood_table_is_a_series():
    path = shared("data/populations/johnson_creek_brood_table.csv")
    assert reading(path, "t.nat_spawners", "2001-09-01")[0] == 1148


@pytest.mark.parametrize(
    ("heading", "style", "stored", "options"),
    [
        ("SAR (%)", "0.0%", 0.02, ""),
        ("SAR (%)", "0%", 0.02, "column sar in %"),
        ("SAR", "0.00%", 0.02, "column sar in %"),
        ("SAR", "0.000%;[Red]0.0%", 0.02, ""),
        ("sar_percent", "0%", 0.02, ""),
        ("SAR (%)", '0.0"%"', 2, ""),
        ("SAR (%)", "General", 2, ""),
    ],
)
def test_a_spreadsheets_percentages_are_what_it_shows(heading, style, stored, options):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    sheet = book.create_sheet("Data & more")
    for row in [["Title"], ["year", heading], [2011, stored], [2012, stored]]:
        sheet.append(row)
    sheet["B3"].number_format = sheet["B4"].number_format = style
    book.save("t.xlsx")
    assert reading(Path("t.xlsx"), "t.sar", "2012-05-01", options)[0] == pytest.approx(0.02)


def test_a_workbook_with_several_tables_names_the_option():
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("Other"), 2)):
        sheet.append(["year", "x"])
        sheet.append([2012, value])
    book.save("t.xlsx")
    with pytest.raises(InputError) as caught:
        reading(Path("t.xlsx"), "t.x", "2012-05-01")
    assert reading(Path("t.xlsx"), "t.x", "2012-05-01", advice(str(caught.value)))[0] == 1


def test_days_on_which_more_fish_fell_back_than_climbed_count_as_none():
    write("Date,Chin\n2024-04-01,10\n2024-04-02,-1\n2024-04-03,30\n", "t.csv")
    result = run("""
        data dam = "t.csv"
        source release(count = 40, date = daily_counts(dam.chin))
        stage a { mortality survival(date > 2024-04-02) }
        metric late = a.survived
    """)
    assert result.metrics["late"] == pytest.approx(30)
    assert "negative count" in result.warnings[0]


def test_a_row_with_a_blank_is_left_out_of_resampling():
    write("x,note\n10,a\n,b\n30,c\n", "t.csv")
    result = run("""
        data t = "t.csv"
        source release(count = 100, date = 2024-05-01, trait x = resample(t.x))
        stage a {}
        track seen = x from a to a
        metric mean_x = seen.mean_before
    """)
    assert result.metrics["mean_x"] == pytest.approx(20)
    assert "left out of the draw" in result.warnings[0]


def test_every_command_that_reads_a_table_picks_rows(cli):
    write("param level = 300\nsource release(count = level, date = 2020-05-01)\nstage a {}\nmetric n = a.entered")
    write("stream_name,year,n\nAlder,2001,90\nAlder,2002,110\nBirch,2001,900\nBirch,2002,1100\n", "seen.csv")
    fit = {"level": (1, 5000)}
    (warning,) = anadrome.calibrate("test.scn", "seen.csv", fit).warnings
    picked = anadrome.calibrate("test.scn", "seen.csv", fit, where=[re.search('--where "([^"]*)"', warning)[1]])
    assert (picked.summary["estimates"][0]["estimate"], picked.warnings) == (pytest.approx(100, rel=1e-4), [])
    write("level,kind\n1,a\n2,b\n3,a\n4,c\n", "cases.csv")
    swept = anadrome.sweep("test.scn", cases="cases.csv", where={"kind": "a,c", "level": "2 .. 9"})
    assert list(swept.tables["cases"]["n"]) == [3, 4]
    write("ch freq sex\n110 20 F\n101 8 F\n111 12 M\n100 60 M\n", "fish.txt")
    assert "28 fish" in cli("cjs", "fish.txt", "--where", "sex=F").stdout
    assert "--where" in cli("cjs", "fish.txt", "--read", "where=sex=F", status=2).stderr


def test_marks_group_labels_name_the_groups_and_removals_are_shown():
    path = write(
        "glabel(1)=Adult males;\nGLABEL(2) = Females;\n1100 12 9;\n1010 5 -4;\n1111 6 7;\n1000 30 34;\n", "g.inp"
    )
    result = cjs.fit(path, phi="group")
    assert set(result.tables["best"]["group"].dropna()) - {""} == {"Adult males", "Females"}
    assert result.summary["removed"] == 4
    assert "4 removals" in str(result)
    assert "53 fish" in str(cjs.fit(path, where={"group": "Adult males"}))


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("11000000 40; 10010000 22; 10101100 4; 10101010 12; 10000000 160; 00110000 38;", True),
        ("101010 40; 101011 5; 101100 6; 110000 7; 001010 9;", True),
        ("1100 40; 1010 22; 1110 4; 1000 160;", False),
        ("1100 -40; 1010 22; 1000 160;", False),
    ],
)
def test_live_dead_pairs_are_not_fitted_in_silence(text, warned):
    assert any("live-dead" in warning for warning in cjs.fit(write(text, "f.inp")).warnings) == warned


def test_labels_that_look_alike_are_one_and_those_in_another_case_are_warned_of():
    cells = ["Loon Cr", "Loon\u00a0Cr", "\u200bLoon Cr", "Loon  Cr", "Rivie\u0300re", "Rivi\u00e8re", "loon cr"]
    table = read_table(write("site,n\n" + "".join(f"{cell},1\n" for cell in cells), "t.csv"))
    with pytest.warns(anadrome.AnadromeWarning, match="'Loon Cr' and 'loon cr'"):
        assert set(table.labels("site")) == {"Loon Cr", "Rivi\u00e8re", "loon cr"}


@pytest.mark.parametrize("text", ["fork length\n12 mm\n13 mm\n", "adult count\n1 200\n1 300\n"])
def test_one_column_with_spaces_in_it_stays_one(text):
    assert len(read_table(write(text, "t.csv")).columns) == 1


def test_a_windows_pipe_gets_plain_rules_and_arrows():
    output = command("run", "fry", env=os.environ | {"PYTHONIOENCODING": "cp1252"}).stdout
    assert "?" not in output
    assert "-----" in output
    assert " -> " in output
