"""Plugins that remember things, change one size alone, or copy their fish."""

import copy
import math
import pickle
from typing import ClassVar

import attrs
import numpy as np
import pytest
from scipy import stats

from anadrome import Fish, Mortality, Step, Trait
from anadrome._engine.scheduling import queues, schedule
from support import run


@attrs.frozen(kw_only=True)
class ByEntrants(Mortality):
    """A hazard of 0.05 a day for each 100,000 that entered."""

    many_crowds = True

    def enter(self, fish, step):
        step.memory["entered"] = fish.crowd_sums()
        return fish

    def hazard(self, fish, step):
        return 0.05 * fish.by_row(step.memory["entered"]) / 1e5 * step.days


@attrs.frozen(kw_only=True)
class Quota(Mortality):
    """Takes 300 a day until it has 2,000."""

    many_crowds = True
    tallies = ("taken",)

    def hazard(self, fish, step):
        present = fish.crowd_sums()
        left = step.memory.setdefault("left", np.full(len(present), 2_000.0))
        left -= (taken := np.minimum(left, 300) * (present > 0))
        share = fish.by_row(taken / np.maximum(present, 1))
        step.tally("taken", fish.count * share)
        return -np.log1p(-share)


@attrs.frozen(kw_only=True)
class Wasting(Mortality):
    """Each day a tenth of the fish lose a tenth of their mass."""

    reads = ("length", "mass")
    writes: ClassVar = {"mass": Trait("g")}

    def update(self, fish, step):
        return fish.split(step.draw(fish.count, 0.1), mass=fish["mass"] * 0.9)

    def hazard(self, fish, step):
        return 0.0


def twice_through(line, rest, late):
    text = f"""param start = 2024-07-01
        param size = 100_000
        population early
        population late {{ start = {late}; size = 50_000 }}
        source release(count = size, date = start, trait passes = 0)
        stage lake {{ trait passes = passes + 1; mortality {line}(); exit after(10 d); next end if passes == 2 }}
        stage rest {{ exit after({rest} d); next lake }}
        metric dead = lake.deaths.{line}
        {"metric taken = lake.quota.taken" * (line == "quota")}"""
    return [one["metrics"] for one in run(text, plugins=[ByEntrants, Quota]).summary["populations"].values()]


@pytest.mark.parametrize("late", ["2024-07-01", "2024-07-08", "2024-08-15"])
@pytest.mark.parametrize("rest", [0, 5])
def test_what_is_noted_on_entry_is_each_crowds_own_and_each_passs(rest, late):
    for size, found in zip((100_000, 50_000), twice_through("by_entrants", rest, late), strict=True):
        once = size * math.exp(-0.5 * size / 1e5)
        assert found["dead"] == pytest.approx(size - once * math.exp(-0.5 * once / 1e5))


@pytest.mark.parametrize("late", ["2024-07-01", "2024-07-08", "2024-08-15"])
@pytest.mark.parametrize(("rest", "quotas"), [(0, 1), (5, 2)])
def test_a_memory_ends_with_its_own_crowd_whoever_else_is_there(rest, quotas, late):
    assert twice_through("quota", rest, late) == [pytest.approx({"dead": 2_000 * quotas, "taken": 2_000 * quotas})] * 2


def test_a_years_entrants_share_a_memory_and_the_next_years_do_not():
    text = """source release(count = 90_000, date = 2024-05-01 + choice([0 d, 60 d, 365 d], [1/3, 1/3, 1/3]))
        stage lake { pool broods; mortality quota(); exit after(10 d) }
        metric dead = lake.deaths.quota"""
    assert run(text, plugins=[Quota]).metrics["dead"] == pytest.approx(4_000)


def test_crowds_that_go_in_portions_keep_their_memories_and_their_years_in_order(monkeypatch):
    monkeypatch.setattr(queues, "_ROWS_IN_A_PORTION", 1)
    monkeypatch.setattr(schedule, "_TOO_MANY_TO_WAIT", 4)
    text = """population a; population b; population c
        source release(count = 200_000, date = 2024-05-01, length = normal(100 mm, 10 mm), trait old = bernoulli(50 %))
        stage sea { pool broods; exit after(if(old, choice([395 d, 396 d], [50 %, 50 %]), 30 d)) }
        stage river { mortality hockey_stick(capacity = 50_000); mortality by_entrants(); exit after(10 d) }"""
    result = run(text, plugins=[ByEntrants], row_limit=30)
    assert result.summary["stages"][1]["survived"] == pytest.approx(3 * 100_000 * math.exp(-0.5))
    assert "new crowd" not in str(result.warnings)


def test_merging_keeps_apart_fish_of_one_length_whose_masses_a_plugin_has_changed():
    text = """source release(count = 100_000, date = 2024-05-01, length = normal(100 mm, 10 mm))
        stage winter { mortality wasting(); exit after(30 d) }
        stage spring { mortality survival(mass > 0.62 * 2.87e-5 g * (length / 1 mm)^2.81) }
        metric alive = spring.survival"""
    assert run(text, plugins=[Wasting]).metrics["alive"] == pytest.approx(stats.binom.cdf(4, 30, 0.1), abs=0.002)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda table: pickle.loads(pickle.dumps(table))])
def test_a_copy_of_the_fish_has_its_own_totals(copied):
    fish = Fish([1.0, 2.0, 3.0])
    assert fish.crowd_total() == 6
    other = copied(fish)
    other.count[0] = 0
    assert (fish.crowd_total(), other.crowd_total(), copied(Step(days=3.0)).days) == (6, 5, 3)
