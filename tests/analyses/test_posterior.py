"""Posteriors against closed forms and quadrature. Those that take minutes, against NUTS, are among the benchmarks."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import anadrome
from anadrome import InputError
from anadrome._analyses.fitting.convergence import diagnose
from anadrome._runs import dispatch
from support import ROOT, write

pytestmark = pytest.mark.usefixtures("few_chains")
CASES = ROOT / "tests/cases/fits"
# The log of `n` is mean + luck.
LINEAR = """
data t = "t.csv"
param mean   ~ normal(-0.2, 0.3)
param spread = 0.5
param luck   ~ normal(0, spread) per year
source release(count = exp(mean + luck), date = 2000-05-01)
stage a {}
metric n      = a.entered
metric usual  = 100 * exp(mean)
survey t.n ~ lognormal(n, 0.2)
fit mean within -3 .. 3
"""
LOGS = np.array([0.9, -0.3, 0.5, 1.2, 0.1, 0.4])


def linear(more="", **options):
    pd.DataFrame({"year": 2000 + np.arange(6), "n": np.exp(LOGS)}).to_csv("t.csv", index=False)
    return anadrome.calibrate(write(LINEAR + more), **{"posterior": True, "starts": 1, "jobs": 1} | options)


def rows_of(result):
    return {row["param"]: row for row in result.summary["posterior"]["params"]}


def ends(row):
    return [row[key] for key in ("q05", "median", "q95")]


def quantiles(values, densities):
    return np.interp([0.05, 0.5, 0.95], (np.cumsum(densities) - densities / 2) / densities.sum(), values)


def test_a_posterior_and_that_of_a_metric_of_params_meet_their_conjugate_form():
    result, precision = linear(), 6 / 0.04 + 1 / 0.09
    wanted = stats.norm((LOGS.sum() / 0.04 - 0.2 / 0.09) / precision, precision**-0.5).ppf([0.05, 0.5, 0.95])
    assert ends(rows_of(result)["mean"]) == pytest.approx(wanted, abs=0.08 * precision**-0.5)
    assert ends(rows_of(result)["usual"]) == pytest.approx(100 * np.exp(wanted), rel=0.01)
    assert {"draws", "effective_size", "trusted"} < result.summary["posterior"].keys()
    assert result.summary["posterior"]["pareto_k"] is None
    densities = result.tables["densities"].query("curve == 'prior'")
    assert list(densities["density"]) == pytest.approx(stats.norm.pdf(densities["value"], -0.2, 0.3), rel=0.01)


def test_a_posterior_with_latent_years_meets_quadrature():
    result = linear("fit spread within 0 .. 2\nfit luck")
    mean, spread = np.meshgrid(np.linspace(-3, 3, 601), np.linspace(0.002, 1.998, 500))
    density = stats.norm.pdf(LOGS[:, None, None], mean, np.hypot(spread, 0.2)).prod(0) * stats.norm.pdf(mean, -0.2, 0.3)
    for name, values, axis in (("mean", mean[0], 0), ("spread", spread[:, 0], 1)):
        row = rows_of(result)[name]
        assert ends(row) == pytest.approx(quantiles(values, density.sum(axis)), abs=0.12 * row["sd"])
    shrunk = (LOGS[3] - mean) * spread**2 / (spread**2 + 0.04)
    scores = result.tables["draws"].drop(len(result.tables["draws"]) // 2)
    assert (scores["score.luck.2003"] * scores["fitted_spread_2"]).mean() == pytest.approx(
        np.average(shrunk, weights=density), abs=0.03
    )
    assert result.summary["projection"]["drawn_from"] == "the posterior"


def test_a_posterior_that_its_bound_sets_is_given_with_a_warning():
    top, folder = 500_000, CASES / "posterior_set_by_the_bound"
    fit = {"lnalpha": (0, 3), "smax": (100, top)}
    result = anadrome.calibrate(
        folder / "sr.scn", folder / "broods.csv", fit, errors="lognormal", posterior=True, starts=1
    )
    table, sizes = pd.read_csv(folder / "broods.csv"), np.geomspace(100, top, 2_000)
    misses = np.log(table["r"] / table["stock"]).to_numpy() + table["stock"].to_numpy() / sizes[:, None]
    squares = ((misses[:, None] - np.linspace(0, 3, 300)[:, None]) ** 2).sum(axis=2)
    # The sd is integrated out, and the grid's cells are as wide as their values.
    density = (squares ** (-(len(table) - 1) / 2)).sum(axis=1) * sizes
    shares = np.interp(ends(rows_of(result)["smax"]), sizes, np.cumsum(density) / density.sum())
    assert shares == pytest.approx([0.05, 0.5, 0.95], abs=0.025)
    assert [warning for warning in result.warnings if "bound" in warning] == [
        f"the posterior of 'smax' leans on its upper bound of {top:,}, so the bound, and not the data, sets that end "
        "of its interval; choose the bound with care, or give the param a distribution as its prior"
    ]


def test_chains_that_have_not_converged_say_so_and_how_to_run_them_longer():
    result = linear(max_steps=2, out="fit", report=False)
    assert (result.summary["posterior"]["trusted"], rows_of(result), "posterior" in result.tables) == (False, {}, False)
    assert "as the posterior had not converged" in Path("fit/projection.scn").read_text()
    steps = int(re.search(r"--max-steps (\d+) --overwrite", " ".join(result.warnings))[1])
    assert linear(max_steps=steps, out="fit", overwrite=True, report=False).summary["posterior"]["trusted"]


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda draws: draws, None),
        (lambda draws: draws + (np.arange(512) < 128)[:, None] * 0.5, "R-hat"),
        (lambda draws: draws + np.linspace(0, 0.4, 40), "still moving"),
        (lambda draws: draws[:, :1] + 0.01 * draws, "effective size"),
    ],
)
def test_chains_that_disagree_drift_or_stick_are_found_out(spoil, fault):
    faults = " ".join(diagnose(spoil(np.random.default_rng(1).standard_normal((512, 40)))[None]).faults(["x"]))
    assert fault in faults if fault else not faults


def test_a_posterior_is_given_where_no_maximum_is_found(monkeypatch):
    monkeypatch.setattr("anadrome._analyses.fitting.climbing.Climber.summit", lambda *_: None)
    with pytest.raises(InputError, match=r"(?s)did not converge.*give --posterior"):
        linear("fit luck", posterior=False)
    result, precision = linear("fit luck"), 6 / 0.29 + 1 / 0.09
    assert (result.summary["converged"], result.summary["aic"]) == (False, None)
    wanted = stats.norm((LOGS.sum() / 0.29 - 0.2 / 0.09) / precision, precision**-0.5).ppf([0.05, 0.5, 0.95])
    assert ends(rows_of(result)["mean"]) == pytest.approx(wanted, abs=0.08 * precision**-0.5)
    assert "The likelihood's maximum was not found." in " ".join(result.answer)


def test_a_posterior_repeats_from_its_seed_when_resumed_or_on_workers_and_tells_its_progress(monkeypatch):
    attempt, calls, last, told = dispatch.attempt, [], None, []

    def counted(*arguments):
        if calls.append(1) or len(calls) == last:
            raise KeyboardInterrupt
        return attempt(*arguments)

    def draws(**options):
        return linear("fit luck", max_steps=16, **options).tables["draws"]

    monkeypatch.setattr(dispatch, "attempt", counted)
    whole = draws(progress=lambda *both: told.append(both))
    needed, last = len(calls), 2 * len(calls) - 20
    with pytest.raises(KeyboardInterrupt):
        draws(out="o", report=False)
    resumed = draws(out="o", report=False)
    assert len(calls) - last < 60 < needed - 20
    for other in (resumed, draws(jobs=2)):
        pd.testing.assert_frame_equal(other, whole, rtol=1e-9)
    assert any(total and 0.5 < done / total < 1 for done, total in told)


def test_another_seed_gives_other_draws():
    one, other = (linear(max_steps=8, seed=seed).tables["unconverged_draws"]["mean"] for seed in (1, 2))
    assert not np.isin(one, other).any()


def test_a_prior_that_goes_unused_is_warned_of():
    assert any("distribution of 'mean' is not used" in warning for warning in linear(posterior=False).warnings)


def test_an_interval_that_its_bound_cuts_short_is_warned_of():
    warnings = linear(posterior=False, fit={"mean": (-3, 0.5)}).warnings
    assert any("'mean' reaches its upper bound" in warning for warning in warnings)


def test_too_many_latent_values_are_refused_before_any_run(monkeypatch):
    monkeypatch.setattr(dispatch, "attempt", None)
    many = "fit luck\n" + "".join(f"population p{n}\n" for n in range(100))
    pd.DataFrame({"year": 2000 + np.arange(6), "n": 1}).to_csv("t.csv", index=False)
    with pytest.raises(InputError, match="too many latent values for a posterior: 600"):
        anadrome.calibrate(write(LINEAR.replace("per year", "per year per population") + many), posterior=True)
