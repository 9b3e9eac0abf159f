"""Crowds in loops and pools, with values worked out by hand from rules 1 to 3."""

import math

import attrs
import numpy as np
import pytest

import anadrome
from anadrome import Mortality, Trait
from support import run, write

TWO_GROUPS = "source release(count = 600, date = 2024-05-01, trait n = 0)\nsource release(count = 400, date = 2024-05-11, trait n = 0)\n"
LAKE = """
    generations(oldest_age = 6)
    source spawning(females = 1_000, date = 2020-09-15, fecundity = 3_500, mother_length = 550 mm)
    stage egg  { mortality survival(10 %); exit on(May 15) }
    stage lake {
      pool broods
      mortality beverton_holt(productivity = 30 %, capacity = 300_000)
      exit on(May 1)
      next lake if age() < 3 and bernoulli(25 %)
    }
    stage ocean { mortality survival(2 %); exit after(2 years) }
    metric reared = lake.survived per year
"""


def twice_round(stay):
    return f"""{TWO_GROUPS}
        stage reach {{
          trait n = n + 1
          mortality hockey_stick(capacity = 500)
          exit after({stay})
          next reach if n < 2
        }}
        stage out {{ }}
        metric out = out.entered
    """


def test_a_wave_lasts_until_its_first_entrant_could_be_back():
    # One wave of 1,000 leaves 500, who come round as one wave again.
    assert run(twice_round("30 d")).metrics["out"] == pytest.approx(500)
    # With a stay of 5 days, each group has gone before the other comes.
    assert run(twice_round("5 d")).metrics["out"] == pytest.approx(900)
    # With 10 days, the 500 that are left of the first group come round among the second.
    assert run(twice_round("10 d")).metrics["out"] == pytest.approx(500)


def test_a_short_way_round_that_no_fish_takes_makes_no_waves():
    text = twice_round("if(n == 1, 365 d, 2 d)").replace("capacity = 500", "capacity = 700")
    assert run(text).metrics["out"] == pytest.approx(700)


def test_fish_that_come_round_on_the_same_day_are_a_new_crowd_with_a_warning():
    result = run(twice_round("0 d").replace("hockey_stick", "beverton_holt"))
    assert result.metrics["out"] == pytest.approx(sum(1 / (1 / n + 2 / 500) for n in (600, 400)))
    assert ["test.scn:6:21" in warning and "a new crowd" in warning for warning in result.warnings] == [True]


def test_in_a_circle_the_crowd_that_began_first_goes_first():
    result = run("""
        source release(count = 600, date = 2024-01-10, trait early = true)
        stage a { mortality beverton_holt(capacity = 600); exit after(150 d); next end if not early }
        stage b {
          source release(count = 300, date = 2024-03-01, trait early = false)
          mortality beverton_holt(capacity = 600)
          exit after(250 d)
          next a if not early
        }
        metric from_a = a.survived
        metric from_b = b.survived
    """)
    # In a, 600 leave 300. In b they meet 300 more, and half of each are left. The 150 then have a to themselves.
    assert result.metrics == pytest.approx({"from_a": 300 + 120, "from_b": 300})
    assert ["stage 'a'" in warning for warning in result.warnings if "a new crowd" in warning] == [True]


def test_young_that_enter_their_parents_pool_are_a_new_crowd_with_a_warning():
    result = run(
        """
        generations(oldest_age = 2)
        source beverton_holt_recruits(spawners = 100, date = 2020-09-01, productivity = 2, capacity = 1e15, parents = home)
        stage river { pool broods; mortality survival(min(1, 150 / abundance())); next home if age() == 2 }
        stage sea   { exit return_at_age(age = 2, day = Jun 1); next river }
        stage home  { }
        """,
        years=6,
    )
    assert result.summary["spawners"]["mean"][2:] == pytest.approx([150] * 4)
    assert any("a new crowd" in warning for warning in result.warnings)


def test_a_lake_gives_no_warning_and_shares_its_capacity_among_the_broods():
    result = run(LAKE, years=12)
    assert not [*result.warnings, *anadrome.check("test.scn").warnings]
    reared, held_over = [], 0.0
    for _ in range(6):
        entering = 350_000 + held_over
        reared.append(entering * 0.3 / (1 + entering / 1e6))
        held_over = 0.25 * reared[-1] * 350_000 / entering
    assert result.summary["yearly"]["reared"][6] == pytest.approx(reared[5])


def test_a_daily_crowd_holds_the_broods_of_other_years():
    result = run(
        """
        generations(oldest_age = 3)
        source beverton_holt_recruits(spawners = 1, date = 2021-06-01, productivity = 1e15, capacity = 100)
        stage lake { pool broods; mortality hazard(if(abundance() > 150, 0.001/d, 0/d)); exit after(375 d) }
        stage sea  { exit return_at_age(age = 3, day = May 1) }
        metric left = lake.survived
        """,
        years=3,
    )
    # The middle brood shares its first 10 days and its last 10.
    assert result.metrics["left"] == pytest.approx(100 * math.exp(-0.02))


def test_one_case_of_a_sweep_is_the_same_beside_any_other():
    text = LAKE.replace("date = 2020-09-15", "date = spawn") + "param spawn = 2020-09-15"
    dates = ["2020-06-01", "2020-10-02", "2020-10-03", "2020-12-20"]
    together = anadrome.sweep(write(text), {"spawn": dates}, mode="expected", years=10).tables["cases"]["reared"]
    assert list(together) == pytest.approx(
        [run(text, years=10, params={"spawn": date}).metrics["reared"] for date in dates]
    )


def test_adults_that_pass_two_parents_stages_in_a_year_are_warned_of():
    text = """
        generations(oldest_age = 3)
        source ricker_recruits(spawners = 100, date = 2020-09-01, productivity = 2, capacity = 500, parents = river)
        source ricker_recruits(spawners = 10, date = 2020-09-01, productivity = 2, capacity = 500, parents = weir)
        stage sea   { exit return_at_age(age = 3, day = Jul 1); next river if bernoulli(90 %) }
        stage weir  { @ }
        stage river { }
    """
    assert any("spawn twice" in warning for warning in run(text.replace("@", ""), years=8).warnings)
    assert not run(text.replace("@", "next end"), years=8).warnings


@attrs.frozen(kw_only=True)
class Otter(Mortality):
    """Written for one crowd, with no word of whether it feels it. It eats one fish a day until it has had ten."""

    writes = {"caught": Trait("", discrete=True, stage_only=True)}  # noqa: RUF012

    def enter(self, fish, step):
        return fish.set(caught=0.0)

    def update(self, fish, step):
        step.memory["days"] = step.memory.get("days", 0) + 1
        return fish.split(step.choose(fish.count, step.memory["days"] <= 10), caught=1.0)

    def hazard(self, fish, step):
        return np.where(fish["caught"] > 0, np.inf, 0.0)


@pytest.mark.parametrize("replicates", [1, 3])
def test_a_plugin_remembers_while_fish_are_in_a_pooled_stage_and_no_longer(replicates):
    text = """
        generations(oldest_age = 3)
        source beverton_holt_recruits(spawners = 1, date = 2020-12-27, productivity = 1e15, capacity = 100)
        stage lake { pool broods; mortality otter(); exit after(30 d) }
        stage sea  { exit return_at_age(age = 3, day = Nov 1) }
        metric eaten = lake.deaths.otter
    """
    assert run(text, years=5, replicates=replicates, plugins=[Otter], jobs=1).metrics["eaten"] == pytest.approx(10)


def test_a_loop_that_fish_leave_by_chance_runs_out():
    text = """source release(count = 1_000, date = 2024-05-01)
        stage reach { mortality hazard(1e-30/d * abundance()); exit daily(90 %); next reach if bernoulli(10 %) }
        stage sea { }
        metric out = sea.entered"""
    assert run(text).metrics["out"] == pytest.approx(1_000)


STEADY = "source beverton_holt_recruits(spawners = 500, date = 2020-09-01, productivity = 1e12, capacity = 1_000)\n"


@pytest.mark.parametrize(
    "lines",
    [
        """stage lake { pool broods; mortality hazard(0.001/d * abundance() / 1_000); exit after(800 d) }
        metric kept = lake.survival per year""",
        """stage sea { exit return_at_age(age = choice([3, 4], [50 %, 50 %]), day = Jul 1) }
        stage fishery { pool broods; mortality survival(1 - 100 / abundance()) }
        track fate = 1 from sea to fishery
        metric kept = fate.survival per year""",
    ],
)
def test_a_yearly_result_does_not_depend_on_whether_later_years_are_run(lines):
    short, long = (run(STEADY + lines, years=years).summary["yearly"]["kept"] for years in (9, 13))
    kept = [year for year, value in enumerate(short) if value is not None]
    assert kept
    assert [short[year] for year in kept] == pytest.approx([long[year] for year in kept], rel=1e-9)


def test_a_years_start_that_parts_fish_which_are_there_together_is_warned_of():
    text = """source release(count = 2_000, date = 2020-10-01)
        source release(count = 2_000, date = 2021-03-01)
        stage pond { pool broods; mortality hockey_stick(capacity = 1_000); exit on(Jun 1) }
        metric out = pond.survived
    """
    assert "years begin on Jan 1" in run(text).warnings[0]
    assert "years begin" not in str(run(text.replace("on(Jun 1)", "after(60 d)")).warnings)
    moved = run(text + "generations(year_starts = Jul 1)")
    assert (moved.metrics["out"], moved.warnings) == (pytest.approx(1_000), [])


def test_a_few_that_fall_back_and_so_cut_the_run_into_waves_are_warned_of():
    source = "source release(count = 10_000, date = 2024-05-01 + choice([0 d, 20 d], [50 %, 50 %]), trait n = 0)\n"
    crowding, loop = "mortality hockey_stick(capacity = 4_000)", "trait n = n + 1; exit after(3 d)"
    loop += "; next dam if n < 2 and bernoulli(2 %)"
    rest = "\nstage home { }\nmetric out = home.entered"
    assert "in short waves" in run(f"{source}stage dam {{ {crowding}; {loop} }}{rest}").warnings[0]
    moved = run(f"{source}stage below {{ {crowding} }}\nstage dam {{ {loop} }}{rest}")
    assert (moved.metrics["out"], moved.warnings) == (pytest.approx(4_000), [])
    assert not run(twice_round("5 d")).warnings


def test_young_that_a_pick_leaves_are_waited_for_before_they_are_born():
    text = """generations(oldest_age = 5)
        population early { }
        population late { spawn = 2020-12-26 }
        param spawn = 2020-01-20
        source spawning(females = 500, date = spawn, mother_length = 700 mm, fecundity = 60)
        stage egg { mortality hockey_stick(capacity = 1_000) }
        stage creek { exit on(Aug 20); next creek if age() < 2 and pick(100) }
        stage sea {
          source release(count = 100, date = 2020-01-20, age = 0)
          pool populations
          mortality hockey_stick(capacity = 550)
          exit return_at_age(age = 3, day = Dec 31)
        }
        stage gravel { }
        metric crowded_out = sea.deaths.hockey_stick
    """
    result = run(text, years=9)
    # In its first year, a brood is the 900 early ones that were not picked and 200 released. In its second, 900 late.
    assert result.metrics["crowded_out"] == pytest.approx(1_100 - 550 + 900 - 550)
    assert "new crowd" not in str(result.warnings)


def test_a_circle_through_a_crowd_of_leavers_is_warned_of():
    text = """source release(count = 1_000, date = 2020-11-04 + choice([0 d, 20 d], [50 %, 50 %]), trait n = 0)
        stage run { trait n = n + 1; mortality hazard(1e-5/d * abundance()); exit after(46 d) }
        stage rest { mortality hazard(1e-5/d * abundance()); exit after(30 d); next run if n < 2 and pick(150) }
        stage sea { }"""
    assert "some fish of stage 'rest'" in str(run(text).warnings)


@pytest.mark.parametrize(
    ("given", "stay"),
    [
        ("trait lag = luck * 400 d, trait wait = lag", "wait"),
        ("egg_mass = (0.1 + luck) * 1 g", "if(mass > 1 g, 400 d, 0 d)"),
        ("trait wait = parent(0 d, founders = 400 d)", "wait"),
        ("trait wait = if(abundance() > 10, 0 d, 400 d)", "wait"),
        ("trait wait = 400 d", "if(abundance() > 1e6, wait, 0 d)"),
    ],
)
def test_young_are_waited_for_whatever_times_them(given, stay):
    text = f"""param luck ~ bernoulli(50 %)
        source spawning(females = 1_000, mother_length = 700 mm, fecundity = 10, date = 2020-09-01, {given})
        stage egg {{ exit after({stay}) }}
        stage lake {{
          source release(count = 1_000, date = 2020-03-01, age = 0)
          pool broods
          mortality hockey_stick(capacity = 400)
        }}
        stage sea {{ exit return_at_age(age = 3, day = Jun 1) }}
        metric left = lake.survived per year"""
    result = run(text, years=14, replicates=24)
    assert result.tables["replicates"]["left"].tolist() == pytest.approx([400] * 24)
    assert "new crowd" not in str(result.warnings)
