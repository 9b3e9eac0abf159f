"""Slips that leave a scenario running. Each warning's advice must silence it."""

import pytest

from support import LIFE_CYCLE, SMOLTS, run


def test_a_condition_whose_fish_go_where_the_rest_do():
    text = SMOLTS + "stage river { next sea if bernoulli(30 %) }\nstage sea { }\nmetric n = sea.entered"
    assert "this condition changes nothing, as the other fish go to 'sea' too" in run(text).warnings[0]
    mended = run(text.replace("%) }", "%); next end }"))
    assert (mended.metrics["n"], mended.warnings) == (pytest.approx(300), [])


def test_a_last_stage_of_kelts_is_not_taken_for_the_spawners_in_silence():
    text = LIFE_CYCLE + "stage gravel { next kelt if bernoulli(10 %); next end }\nstage kelt { }"
    assert "parents = gravel or parents = kelt" in run(text, years=12).warnings[0]
    assert not run(text).warnings
    assert not run(text.replace("fecundity = 1_000", "fecundity = 1_000, parents = gravel"), years=12).warnings


def test_a_variant_that_wipes_populations_own_values():
    text = 'include "rivers"\nvariant flat { capacity = 9 }\nvariant more { capacity = capacity * 2 }'
    assert any("test.scn:2:16: setting 'capacity' replaces" in one for one in run(text, variant="flat").warnings)
    assert not any("own values" in one for one in run(text, variant="more").warnings)


def test_a_yearly_metric_that_reads_a_calendar_years_param_when_years_start_in_july():
    text = LIFE_CYCLE + "variant good from 2007 { survival = 1 % }\nmetric rate = survival * sea.entered per year\n"
    assert not run(text, variant="good", years=12).warnings
    warnings = run(text + "generations(year_starts = Jul 1)", variant="good", years=12).warnings
    assert "changes on Jan 1, in the middle of your years" in warnings[0]
