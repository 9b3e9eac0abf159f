import math
import re

import pint
import pytest

import anadrome
from anadrome._core import units
from support import SMOLTS, mistake, run, stage, value_of, write


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        *(("1 + 2 * 3^2", 19), ("-2^2", -4), ("2^-1", 0.5), ("2^3^2", 512), ("1_000 * 5 %", 50), ("12 mm / 6 mm", 2)),
        *(("0.09/d * 2 weeks", 1.26), ("3 m^2 / 1 m2", 3), ("1 ha * 2/m2", 20_000), ("2 cm in inch", 2 / 2.54)),
        *(("2008-03-01 - 2008-02-28", 2), ("day_of_year(2008-03-01)", 61), ("year(2008-12-31 + 1 d)", 2009)),
        *(("if(1 m > 99 cm and not 2 == 3, 5, 6)", 5), ("clip(7 mm, 1 mm, 5 mm)", 5), ("max(1, 3, 2) - min(4, 5)", -1)),
        *(
            ("logistic(logit(0.3))", 0.3),
            ("sqrt(9 m2) in m", 3),
            ("normal_cdf(1.959964)", 0.975),
            ("round(2.5) + floor(-0.5)", 2),
        ),
        *(("exp(log(3)) * log10(100) * cos(pi)", -6), ("only.entered / 500 m2", 2), ("100 cfs", 2.8316846592)),
    ],
)
def test_expressions(expression, value):
    assert value_of(expression) == pytest.approx(value)


def test_units_agree_with_pint():
    registry = pint.UnitRegistry()
    spelt = {"%": "percent", "cfs": "ft**3/s", "kcfs": "1000 ft**3/s", "cms": "m**3/s", "m3s": "m**3/s", "wk": "week"}
    spelt |= {"degC": "delta_degC", "celsius": "delta_degC"}
    # Pint's acre is the US survey acre, which is larger by 4 in a million.
    spelt |= dict.fromkeys(("acre", "acres"), "4840 yard**2")
    for name, unit in units.UNITS.items():
        theirs = registry(spelt.get(name) or re.sub(r"(\d)", r"**\1", name))
        base = math.prod(
            registry(u) ** n for u, n in zip(("mm", "g", "day", "delta_degC"), unit.dimension, strict=True)
        )
        assert (theirs / base).to("dimensionless").magnitude == pytest.approx(unit.scale, rel=1e-9), name


STAGE = SMOLTS + "stage a {\n  %s\n  exit after(5 d)\n}\n"


@pytest.mark.parametrize(
    ("text", "marked", "words"),
    [
        (STAGE % "mortality gape_limted()", "gape_limted", "did you mean 'gape_limited'?"),
        (STAGE % "mortality gape_limited(gape_maen = 1 mm)", "gape_maen", "did you mean 'gape_mean'?"),
        (STAGE % "mortalty hazard(1/d)", "mortalty", "did you mean 'mortality'?"),
        (STAGE % "growth hazard(1/d)", "hazard", "write 'mortality hazard(...)'"),
        (STAGE % "mortality hazard(1/d/mm * lenght)", "lenght", "did you mean 'length'?"),
        (STAGE % "mortality survival(logistc(1))", "logistc", "did you mean 'logistic'?"),
        (STAGE % "mortality gape_limited(gape_mean = 160)", "160", "write 160 mm"),
        (STAGE % "mortality gape_limited(gape_mean = 160 g)", "160 g", "must be a quantity in mm"),
        (STAGE % "mortality gape_limited(gape_mean = 160 mmm)", "mmm", "did you mean 'mm'?"),
        (STAGE % "mortality hazard(0.1)", "0.1", "write 0.1/d"),
        (STAGE % "mortality survival(80)", "80", "write 80 %"),
        (STAGE % "mortality hazard(-1/d)", "-1/d", "must be at least 0/d"),
        (STAGE % "mortality survival(normal(0.9, 0.1))", "normal(0.9, 0.1)", "within"),
        (STAGE % "mortality survival(length / 50 mm)", "length / 50 mm", "must be 0 to 1"),
        (STAGE % "mortality survival(exp(length))", "length", "needs a plain number"),
        (STAGE % "mortality survival(0,5)", "5", "decimals with a point"),
        (STAGE % "mortality hazard()", "hazard", "needs the argument 'rate'"),
        (STAGE % "mortality redd_superimposition(sites = 5)", "redd_superimposition", "needs the trait 'mother'"),
        (
            STAGE % "mortality territory_starvation(area = 1 m2, full = 1/m2)",
            "territory_starvation",
            "cannot be more than",
        ),
        (STAGE % "mortality fry_predation(half_saturation = length / 1 mm)", "length / 1 mm", "same for all fish"),
        (STAGE % "mortality survival(1); mortality survival(0)", "survival", "`as`"),
        (STAGE % "growth elliott(temperature = 54 degF)", "degF", "write the value in degC"),
        (STAGE % "observe cjs_detection(probability = 1)", "cjs_detection", "needs the trait 'tag'"),
        (STAGE % "observe cjs_release(count = 1,000)", "1,000", "write 1_000"),
        (STAGE % "trait x = normal(1,000, 5)", "1,000", "one number or several"),
        (STAGE % "trait x = choice([1, 2], [0.5, 0.6])", "choice([1, 2], [0.5, 0.6])", "add up to 100 %"),
        (STAGE % "trait x = mean(length, by = [])", "[]", "puts fish in classes"),
        (STAGE % "trait x = 2²", "²", "with ^"),
        (STAGE % "mortality hazard(1/d", "(", "never closed"),
        (SMOLTS + "stage a { mortality hazard(1/d) }", "hazard", "has no exit"),
        (STAGE % "" + "metric m1 = a.survivd", "survivd", "did you mean 'survived'?"),
        (STAGE % "" + "metric m1 = b.survived", "b", "unknown stage 'b'"),
        (STAGE % "" + "parm x = 1", "parm", "did you mean 'param'?"),
        (STAGE % "" + "param d = 1", "d", "is a unit"),
        (STAGE % "" + "param x = 2008-02-30", "2008-02-30", "there is no date"),
        (STAGE % "" + "param x = 10^10^10", "10^10^10", "not a finite number"),
        (STAGE % "" + "param x = y\nparam y = x", "x", "in a circle"),
        (STAGE % "" + "param x = 1\nparam x = 2", "x", "already defined"),
        (STAGE % "" + "param x = normal(1, 2)", "normal(1, 2)", "write ~ for ="),
        (STAGE % "" + "param x = 1 mm + 2", "2", "write 2 mm"),
        (STAGE % "" + "param x = __import__", "_", "expected a value"),
        (STAGE % "" + 'data t = "absent.csv"', '"absent.csv"', "there is no file"),
        ("param length = 1 mm\n" + STAGE % "mortality survival(length / 1 m)", "length", "both a param and a trait"),
        ("param chance = 150 %\n" + STAGE % "mortality survival(chance)", "150 %", "must be 0 to 1"),
        ("source release(count = 1, date = May 1)\nstage a {}", "May 1", "with its year"),
        ("source release(count = 1e20, date = 2020-01-01)\nstage a {}", "release", "past the limit"),
        (
            "source release(count = 1, date = 2020-01-01)\nstage a { mortality gape_limited(); exit after(1 d) }",
            "gape_limited",
            "'length'",
        ),
    ],
)
def test_a_mistake_gets_file_line_caret_and_fix(cli, text, marked, words):
    heading, line, caret, fix = cli("check", write(text), status=2).stderr.splitlines()
    number = int(re.match(r"error: test\.scn:(\d+):\d+: ", heading)[1])
    assert line.strip() == text.split("\n")[number - 1].strip()
    assert line[caret.index("^") : caret.rindex("^") + 1] == marked
    assert fix.startswith("  fix: ")
    assert words in heading + fix


def test_one_check_reports_every_mistake_and_no_consequences():
    text = (
        "param x = 1 + 1 mm\n"
        + STAGE % "mortality hazrd(1/d)\nmortality survival(x)\ngrowth linear(rate = 1, size_effect = 2 mm)"
    )
    assert mistake(text + "metric m1 = a.deaths.hazrd\nmetric m2 = a.entred").count("fix:") == 5


def test_a_series_that_does_not_cover_the_run(cli):
    write("date,temp_c\n2020-05-01,10\n2020-05-02,11\n", "t.csv")
    path = write('data t = "t.csv"\n' + STAGE % "growth elliott(temperature = t.temp_c)")
    for command in ("check", "run"):
        error = cli(command, path, status=2).stderr
        assert re.search(
            r"test\.scn:4:32: t\.temp_c .* no value for 2020-05-03.*\n.*\n +\^{8}\n  fix: .*extend the table", error
        )


PLAIN = 'scenario "Rivière"\nparam area = 16_000 m2\n' + STAGE % "growth elliott(temperature = 12 degC)"
PLAIN += "metric crowding = -1 * a.survived / area\n"


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(PLAIN.replace(*change).encode() for change in [("\n", "\r\n"), ("\n", "\r"), (" ", "\t"), (" ", "\u00a0")]),
        *(
            PLAIN.replace(*change).encode()
            for change in [("-1", "−1"), (" degC", "°C"), ("m2", "m²"), ("5 d", "5 days")]
        ),
        PLAIN.replace('"Rivière"', "“Rivière”").encode("cp1252"),
        PLAIN.replace("\n", "  # it's “fine”, (1,000\n").encode(),
    ],
)
def test_scenario_text_as_people_save_it(content):
    assert anadrome.run(write(content, "été/rivière.scn")).summary == anadrome.run(write(PLAIN)).summary


def test_includes_share_and_can_be_overridden():
    write("year,share\n2020,0.5\n", "parts/é.csv")
    write(
        'param x = 1\nparam y = 2 * x\ndata t = "é.csv"\n'
        + SMOLTS
        + "stage a { mortality survival(t.share) }\nmetric m1 = y",
        "parts/base.scn",
    )
    result = run('include "parts/base.scn"\nparam x = x + 4\nextend a { mortality survival(50 %) as more }\nstage b {}')
    assert (result.metrics["m1"], stage(result, "b")["entered"]) == pytest.approx((10, 250))


def test_limits_are_refused():
    write('include "test.scn"', "other.scn")
    assert "test.scn includes other.scn includes test.scn" in mistake('include "other.scn"')
    assert "nested brackets" in mistake("param x = " + "(" * 5_000 + "1" + ")" * 5_000)
    assert "steps in one expression" in mistake("param x = 1" + " + 1" * 50_000)
    assert "bytes" in mistake("#" * 1_000_001)
    doubling = "param x0 ~ normal(0, 1)\n" + "".join(f"param x{n + 1} = x{n} + x{n}\n" for n in range(50))
    assert "terms in one expression" in mistake(doubling + STAGE % "")
    for n in range(120):
        write(f'include "f{n + 1}.scn"', f"f{n}.scn")
    assert "included files" in mistake('include "f0.scn"')
    for option in ({"years": 10**6}, {"replicates": 10**9}, {"row_limit": 10**9}):
        assert "past the limit" in mistake(STAGE % "", **option)
    assert "no stage" in mistake("")


def test_settings_are_checked_like_the_file():
    text = "param size = 10 cm\nparam idle = 1\n" + STAGE.replace("100 mm", "size") % ""
    assert stage(run(text, params={"size": "size * 2"}), "a")["mean_length_in"] == 200
    assert "write 120 cm" in mistake(text, params={"size": 120})
    assert "did you mean 'size'?" in mistake(text, params={"sizes": "1 mm"})
    assert "did you mean 'a.after'?" in mistake(text, params={"a.aftr.time": "1 d"})
    assert "nothing uses it" in run(text, params={"idle": 2}).warnings[0]


@pytest.mark.parametrize("name", ["growth", "pool", "exit", "mortality", "data", "next", "source", "stage"])
def test_a_param_named_like_a_keyword_can_be_set_on_any_line_of_a_block(name):
    text = f"param {name} = 1\nparam x = 1\nvariant v {{\n  x = 3; {name} = 2\n}}\npopulation p {{\n  {name} = 5\n}}\n"
    text += STAGE % "" + f"\nmetric both = {name} * x"
    assert (run(text).metrics["both"], run(text, variant="v").metrics["both"]) == (5, 6)
