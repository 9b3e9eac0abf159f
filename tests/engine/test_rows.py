"""Rows stand for fish: against closed forms, and against a simulation with an array element for each fish."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import anadrome
from anadrome._core.fish import ORIGIN, Fish, indexed
from anadrome._core.index import Index
from anadrome._engine.merging import compact
from support import one_stage, run, write

WILD = "source release(count = 50_000, date = normal(2024-05-01, 8 d), length = normal(110 mm, 11 mm))\n"
HATCHERY = "source release(count = 500_000, date = 2024-05-05, length = 130 mm)\n"
THRESHOLDS = {
    "one large row among many": (WILD + HATCHERY + "stage a { trait c = normal(0, 1) }", "c"),
    "a source's trait": (WILD + "stage a {}", "(length - 110 mm) / 11 mm"),
    "after daily steps": (
        WILD + "stage a { growth linear(1 mm/d); mortality hazard(0/d * day_of_year(date)); exit after(3 d) }",
        "(length - 113 mm) / 11 mm",
    ),
    "after drawn growth": (
        WILD + "stage a { growth linear(normal(1 mm/d, 0.1 mm/d)); exit after(60 d) }",
        "(length - 170 mm) / (sqrt(157) * 1 mm)",
    ),
}


def past_a_threshold(case):
    stages, score = THRESHOLDS[case]
    return write(
        f"param cut = 0.5\n{stages}\nstage b {{ mortality survival({score} > cut) }}\nmetric share = b.survival"
    )


@pytest.mark.parametrize("case", THRESHOLDS)
def test_the_share_past_a_threshold_is_right_and_converges(case):
    cuts = np.array([-1.3, 0.02, 0.5, 1.7])

    def error(**options):
        found = anadrome.sweep(past_a_threshold(case), {"cut": cuts}, mode="expected", jobs=1, **options)
        return np.abs(found.tables["cases"]["share"] - stats.norm.sf(cuts)).max()

    assert error() < 0.0015
    assert error(row_limit=8_000) < error(row_limit=200) / 2


@pytest.mark.parametrize("case", THRESHOLDS)
def test_the_spread_among_replicates_is_that_of_real_fish(case):
    result, share = anadrome.run(past_a_threshold(case), replicates=40, jobs=1), stats.norm.sf(0.5)
    binomial = (share * (1 - share) / result.summary["stages"][0]["entered"]) ** 0.5
    assert result.tables["replicates"]["share"].std() == pytest.approx(binomial, rel=0.35)


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        ("from_table(rows = t, count = 2.5, date = 2024-05-01, length = t.length)", 100),
        ("release(count = 0.4, date = 2024-05-01)", 0.4),
        ("spawning(females = 1.5, date = 2024-05-01, mother_length = 1 m, fecundity = 2.5)", 3.75),
        ("spawning(females = 1_000, date = 2024-05-01, mother_length = 1 m, fecundity = 2.4)", 2_400),
    ],
)
def test_a_fractional_count_keeps_its_mean(source, mean):
    write("length (mm)\n" + "".join(f"{90 + n}\n" for n in range(40)), "fish.csv")
    text = f'data t = "fish.csv"\nsource {source}\nstage a {{}}\nmetric fish = a.entered'
    found = run(text, "stochastic", replicates=2_000, jobs=1).tables["replicates"]["fish"]
    assert (found == found.round()).all()
    assert found.mean() == pytest.approx(mean, abs=4 * found.sem())


@pytest.mark.parametrize(
    ("stay", "days"),
    [
        ("460 * lognormal(0.033 d, 0.3)", lambda rng, n: 460 * 0.033 * rng.lognormal(0, 0.3, n)),
        ("uniform(0 d, 0.4 d) * 30", lambda rng, n: rng.uniform(0, 12, n)),
        ("choice([0.3 d, 0.6 d], [0.5, 0.5]) * 20", lambda rng, n: rng.choice([6, 12], n)),
        ("(normal(May 3, 0.2 d) - date) * 10", lambda rng, n: rng.normal(20, 2, n)),
    ],
)
def test_a_draw_is_not_rounded_before_the_arithmetic_around_it(stay, days):
    row = one_stage(f"mortality hazard(0.04/d); exit after({stay})")
    assert row["survival"] == pytest.approx(
        np.exp(-0.04 * days(np.random.default_rng(1), 10**6).round()).mean(), abs=1e-3
    )


def test_a_short_drawn_stay_is_warned_of():
    assert "whole number of days" in run(WILD + "stage a { exit after(lognormal(8 h, 0.2)) }").warnings[0]


@pytest.mark.parametrize(
    ("growth", "length"),
    [
        ("linear(1 mm/d)", lambda t: 30 + t),
        ("linear(5 mm/d)", lambda t: 30 + 5 * t),
        ("linear(0.05/d * length)", lambda t: 30 * np.exp(0.05 * t)),
    ],
)
@pytest.mark.parametrize(
    ("hazard", "rate"),
    [
        ("0.2/d * (30 mm / length)^3", lambda x: 0.2 * (30 / x) ** 3),
        ("0.2/d * (30 mm / mean(length))^3", lambda x: 0.2 * (30 / x) ** 3),
        ("if(length < 43.3 mm, 0.2/d, 0.01/d)", lambda x: np.where(x < 43.3, 0.2, 0.01)),
    ],
)
def test_an_expression_of_size_follows_growth_through_the_day(growth, length, hazard, rate):
    source = "source release(count = 1_000, date = 2024-05-01, length = 30 mm)"
    row = one_stage(f"growth {growth}; mortality hazard({hazard}); exit after(30 d)", source)
    time = np.linspace(0, 30, 60_001)
    assert row["survival"] == pytest.approx(np.exp(-integrate.trapezoid(rate(length(time)), time)), rel=0.005)
    assert row["mean_length_out"] == pytest.approx(length(30), rel=0.002)


SOURCES = st.lists(
    st.tuples(
        st.sampled_from([3_000, 40_000, 200_000]),
        st.sampled_from([0, 6]),
        st.integers(90, 130),
        st.sampled_from([0, 9]),
    ),
    min_size=1,
    max_size=3,
)
STAYS = {
    "after(9 d)": lambda rng, fish: np.full(len(fish), 9.0),
    "after(uniform(2 d, 20 d))": lambda rng, fish: rng.uniform(2, 20, len(fish)),
    "after(300 * lognormal(0.033 d, 0.3))": lambda rng, fish: 9.9 * rng.lognormal(0, 0.3, len(fish)),
    "after(if(length > 112.5 mm, 4 d, normal(15 d, 2 d)))": lambda rng, fish: np.where(
        fish > 112.5, 4, rng.normal(15, 2, len(fish))
    ),
}


def fish_by_fish(sources, stay, growth, frailty, cut, copies=4):
    rng = np.random.default_rng(1)
    length = np.concatenate([rng.normal(mean, sd, copies * count) for count, _, mean, sd in sources])
    days = np.floor(STAYS[stay](rng, length) + 0.5)
    score = rng.normal(size=len(length))
    chance = (
        np.exp(-0.03 * np.exp(frailty * score) * days) * (length + growth * days > cut) * np.where(score > 0.5, 0.6, 1)
    )
    return chance.mean(), chance.std() / len(chance) ** 0.5


@settings(max_examples=25)
@given(
    SOURCES,
    st.sampled_from(list(STAYS)),
    st.sampled_from([0, 0.7]),
    st.sampled_from([0, 0.5]),
    st.integers(95, 135),
    st.booleans(),
)
def test_random_scenarios_agree_with_a_simulation_of_each_fish(sources, stay, growth, frailty, cut, expected):
    text = "".join(
        f"source release(count = {count}, date = normal(2024-05-01, {days} d), length = normal({mean} mm, {sd} mm))\n"
        for count, days, mean, sd in sources
    )
    text += f"""stage a {{
        trait score = normal(0, 1); growth linear({growth} mm/d)
        mortality hazard(0.03/d * exp({frailty} * score)); exit {stay}
    }}
    stage b {{ mortality survival((length > {cut + 0.05} mm) * if(score > 0.5, 0.6, 1)) }}
    metric share = b.survived / a.entered"""
    share, error = fish_by_fish(sources, stay, growth, frailty, cut + 0.05)
    chance = 0 if expected else (share * (1 - share) / sum(source[0] for source in sources)) ** 0.5
    found = run(text, "expected" if expected else "stochastic").metrics["share"]
    assert found == pytest.approx(share, abs=0.003 + 3 * np.hypot(error, chance))


def test_rows_that_differ_in_a_last_digit_stay_in_their_own_replicates():
    lengths = 75.9 + np.spacing(75.9) * np.arange(8)
    rows = Fish(np.ones(32), length=np.tile(lengths, 4))
    merged = compact(indexed(rows, Index(runs=4), np.repeat(np.arange(4), 8)))
    assert np.bincount(merged[ORIGIN], merged.count).tolist() == [8] * 4
