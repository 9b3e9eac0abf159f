"""What a reader meets first, and what Python and R users can pass in."""

import json
import re
import shutil
import warnings
from pathlib import Path
from typing import ClassVar

import attrs
import numpy as np
import pandas as pd
import pytest

import anadrome
from anadrome import Chart, InputError, Observation, Scenario
from support import LIFE_CYCLE, ROOT, SMOLTS, run, write

RISKY = {"years": 30, "replicates": 60, "params": {"harvest": "50 %"}}
RESULTS = {
    "brood": lambda: anadrome.run("snake_river"),
    "years": lambda: anadrome.run("pond", **RISKY),
    "populations": lambda: anadrome.run("rivers", years=12, replicates=6),
    "extinct": lambda: anadrome.run("pond", years=12, replicates=6, params={"females": 0}),
    "compare": lambda: anadrome.compare("pond", **RISKY),
    "sweep": lambda: anadrome.sweep("pond", {"capacity": [1e3, 1e13], "harvest": [0, 1e-9, 1]}, years=10, replicates=5),
    "elasticities": lambda: anadrome.sensitivity("pond"),
    "fit": lambda: anadrome.calibrate("pond", pd.DataFrame({"females": [9, 50, 99], "adults": [40, 130, 170]}), {"capacity": (1e3, 1e5)}),
}  # fmt: skip


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_fits_a_screen_and_draws_cleanly(name):
    result = RESULTS[name]()
    lines = str(result).splitlines()
    assert (len(lines) <= 55, max(map(len, lines)) <= 100, "nan" in str(result).split()) == (True, True, False)
    with warnings.catch_warnings(action="error"):
        for key in list(result.figures)[:4]:
            result.figures[key].savefig("f.svg")
            assert not re.search(r"<!-- .*(\bnan\b|mathdefault|\de[-+]\d).* -->", Path("f.svg").read_text())


def test_the_risk_comes_first_with_its_interval_threshold_and_horizon():
    result = RESULTS["years"]()
    result.save("out")
    risk, page = result.summary["quasi_extinction"], Path("out/report.html").read_text(encoding="utf-8")
    said = " ".join(str(result).split("\n\n")[1].split())
    numbers = [float(text) for text in re.findall(r"[\d.]+", said)[:9]]
    assert numbers == pytest.approx(
        [100 * risk["risk"], 95, 100 * risk["low"], 100 * risk["high"], 4, 50, 25, 2025, 2049], abs=0.5
    )
    assert page.index(said[:60]) < page.index("<nav") < page.index("<img") < page.index("<details")
    spawners = result.tables["replicate_broods"].pivot_table("spawners", "brood_year", "replicate").iloc[5:]
    fallen = (spawners.rolling(4).mean() < 50).cummax().mean(axis=1)
    assert list(result.tables["risk_by_year"]["risk"][5:]) == pytest.approx(list(fallen))


def test_a_comparison_says_and_saves_what_each_variant_changes():
    result = anadrome.compare("pond", replicates=5, out="out", report=False)
    assert "habitat changes capacity from 8,000 to 12,000" in str(result)
    changes = json.loads(Path("out/run.json").read_text())["changes"]
    assert [changes["closed"][0][key] for key in ("param", "from", "to")] == ["harvest", "20 %", "0 %"]


def test_figures_that_show_nothing_are_left_out_and_those_of_one_replicate_say_so():
    text = SMOLTS.replace("100 mm", "normal(100 mm, 5 mm)")
    result = run(
        text + "stage a { mortality survival(0.5) }\nstage b { growth linear(1 mm/d); exit after(9 d) }",
        "stochastic",
        replicates=9,
    )
    assert "deaths" not in result.figures
    assert [axes.get_title() for axes in result.figures["lengths"].axes] == ["b"]
    assert "first replicate" in result.figures["lengths"].get_suptitle()


def test_sensitivity_bars_are_sorted():
    bars = RESULTS["elasticities"]().figures["elasticity_adults"].axes[0].patches
    assert (lengths := [abs(bar.get_width()) for bar in bars]) == sorted(lengths, reverse=True)


def test_a_plugin_has_its_own_table_drawn():
    @attrs.frozen
    class Trap(Observation):
        charts: ClassVar = {"catch": Chart(table="trap", x="week", y="fish", title="The catch")}

        def observe(self, fish, step):
            step.record("trap", week=[1, 2, 3], fish=fish.total * np.array([0.1, 0.3, 0.2]))
            return fish

    figure = run(f"{SMOLTS}stage a {{ observe trap() }}", plugins=[Trap]).figures["catch"]
    assert list(figure.axes[0].lines[0].get_ydata()) == pytest.approx([100, 300, 200])


def test_a_figure_keeps_the_users_edits():
    result = anadrome.run("ocean")
    result.figures["survivorship"].suptitle("My own title")
    assert result.figures["survivorship"].get_suptitle() == "My own title"
    result.save("out")
    assert "My own title" in Path("out/figures/survivorship.svg").read_text()


def test_text_goes_wherever_a_path_does_and_whole_floats_count_as_integers():
    scenario = Scenario(LIFE_CYCLE)
    assert anadrome.run(scenario, mode="expected", years=9.0, seed=np.float64(2), jobs=1.0).metrics["adults"] > 400
    variants = {"half": {"females": 50}, "late": {"survival": 0, "from year": 2008.0}}
    rows = anadrome.compare(scenario, variants, mode="expected", replicates=1.0).summary["comparisons"]
    assert [row["difference"] for row in rows] == pytest.approx([-200, 0])
    anadrome.calibrate(
        scenario, pd.DataFrame({"adults": [190, 210]}), {"females": (1, 500)}, starts=1.0, out="fit", report=False
    )
    assert anadrome.run("fit/calibrated.scn", mode="expected").metrics["adults"] == pytest.approx(200, rel=1e-4)
    with pytest.raises(InputError, match="scenario:1:"):
        anadrome.check(Scenario("stag a {}"))


DAYS = pd.date_range("2020-04-30", periods=3)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"date": DAYS, "share": [0.1, 0.5, 0.9]}),
        pd.DataFrame({"share": [0.1, 0.5, 0.9]}, index=DAYS),
        pd.DataFrame({"share": [0.1, 0.5, 0.9]}, index=DAYS.rename("when").tz_localize("US/Pacific")),
        pd.Series([0.1, 0.5, 0.9], DAYS),
        pd.Series([0.1, 0.5], [2019, 2020], name="share"),
        pd.DataFrame({"brood_year": [2019.0, 2020.0], "share": [0.1, 0.5]}).set_index("brood_year"),
    ],
)
def test_data_can_be_a_frame_or_a_series(frame):
    text = f'data t = "absent.csv" {{ delimiter = ";" }}\n{SMOLTS}stage a {{ mortality survival(t.share) }}\nmetric n = a.survived'
    assert run(text, data={"t": frame}).metrics["n"] == pytest.approx(500)


@pytest.mark.parametrize(
    "line",
    ['include "../outside.scn"', 'data t = "../absent.csv"', 'populations from "link.csv"', 'include "ABSOLUTE"'],
)
def test_a_confined_text_names_only_files_under_its_folder_or_shipped_ones(line):
    outside = write("param x = 1", "outside.scn").resolve()
    shutil.copy(ROOT / "scenarios/pond.scn", write("", "own/mine.scn"))
    Path("own/link.csv").symlink_to(outside)
    inside = 'include "mine.scn"\n'
    assert anadrome.check(Scenario(inside, folder="own", within=["own"])).summary["variants"] == ["closed", "habitat"]
    assert anadrome.check(Scenario('include "rivers"', folder="own", within=["own"])).summary["populations"]
    with pytest.raises(InputError, match="outside the scenario's folder"):
        anadrome.check(Scenario(inside + line.replace("ABSOLUTE", str(outside)), folder="own", within=["own"]))


def test_a_comparison_gives_each_populations_risk_where_the_total_hides_it(cli):
    text = 'include "pond"\npopulation big { capacity = 50_000 }\npopulation small { capacity = 100 }\n'
    path = write(text + "variant restored { small.capacity = 50_000 }")
    output = cli("compare", path, "--years", 15, "--replicates", 10).stdout
    assert "the risk in small is 0 %" in " ".join(output.split())


def test_the_risks_horizon_leaves_out_the_seeded_years(cli):
    output = cli("run", "pond", "--years", 20, "--replicates", 3).stdout
    assert "in the 15 years from 2025 to 2039" in " ".join(output.split())


def test_check_shows_when_fish_leave_each_stage():
    left = anadrome.check("pond").tables["stages"]["left on"]
    assert list(left) == ["2022-04-24", "Jun 1", "Jun 1"]


def test_a_plugins_summary_and_its_figure_keep_populations_apart():
    class Doubled(anadrome.Observation):
        charts: ClassVar = {"doubled": anadrome.Chart(table="doubled", x="twice", y="twice", kind="points")}

        def observe(self, fish, step):
            step.record("_seen", fish=fish.total)
            return fish

        @classmethod
        def summarise(cls, tables, lines):
            return {"doubled": {"twice": [2 * tables["_seen"]["fish"].sum()]}}

    text = """param fish = 10
    population a { fish = 100 }
    population b
    source release(count = fish, date = 2020-05-01)
    stage s { observe doubled() }"""
    result = anadrome.run(write(text), plugins=[Doubled])
    assert result.tables["doubled"].to_dict("list") == {"population": ["a", "b"], "twice": [200, 20]}
    assert len(result.figures["doubled"].axes) == 2


def test_a_sweep_gives_its_risks_as_percentages(cli):
    output = cli("sweep", "pond", "--vary", "capacity=100,50000", "--years", 15, "--replicates", 5).stdout
    assert (
        "risk of quasi-extinction runs from 0 % (95 % interval 0 % to 43 %) with capacity at 50,000 to 100 %"
        in " ".join(output.split())
    )
