"""Fits with process error, their posteriors, and projections from them."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import anadrome
import creek
from anadrome import InputError
from support import ROOT, johnson_creek, run, write

# The log of `n` is 5 + mean + luck.
LINEAR = """
param mean   = 0
param spread = 0.5
param memory = 0
param luck   ~ normal(0, spread, autocorrelation = memory) per year
param idle   ~ normal(0, 1) per year
source release(count = exp(5 + mean + luck), date = 2000-05-01)
stage a {}
metric n = a.entered
"""
BOUNDS = {"mean": (-3, 3), "spread": (0.05, 3), "memory": (-0.9, 0.9)}
YEARS = np.delete(np.arange(2000, 2026), [7, 8])
LAGS = np.abs(YEARS - YEARS[:, None])
LOGS = np.random.default_rng(4).multivariate_normal(np.full(24, 5.4), 0.7**2 * 0.6**LAGS + 0.2**2 * np.eye(24))


def fit(text=LINEAR, logs=LOGS, bounds=BOUNDS, years=YEARS, **options):
    seen = pd.DataFrame({"year": years, "n": np.exp(logs), "cv": np.linspace(0.1, 0.3, len(logs))})
    options = {"latent": ["luck"], "error_sd": {"n": 0.2}, "jobs": 1} | options
    return anadrome.calibrate(write(text), seen, bounds, errors="lognormal", **options)


def column(result, key):
    return np.array([row[key] for row in result.summary["estimates"]], float)


@pytest.mark.parametrize("error", [0.2, "cv", None])
def test_a_model_that_is_linear_in_logarithms_meets_its_exact_likelihood(error):
    def covariance(x):
        sd = x[3] if error is None else np.linspace(0.1, 0.3, 24) if error == "cv" else error
        return x[1] ** 2 * x[2] ** LAGS + np.diag(sd**2 * np.ones(24))

    def cost(x):
        return LOGS.sum() - stats.multivariate_normal.logpdf(LOGS, np.full(24, 5 + x[0]), covariance(x))

    best = optimize.minimize(
        cost,
        [0, 0.5, 0.5, 0.3][: 3 + (error is None)],
        method="Nelder-Mead",
        tol=1e-9,
        bounds=[*BOUNDS.values(), (0, 5)][: 3 + (error is None)],
    ).x
    result = fit(error_sd={} if error is None else {"n": error})
    assert result.summary["log_likelihood"] == pytest.approx(-cost(best), abs=0.01)
    assert result.summary["aic"] == pytest.approx(2 * len(best) + 2 * cost(best), abs=0.02)
    assert (np.abs(column(result, "estimate") - best[:3]) < 0.1 * column(result, "se")).all()
    if error:
        hessian = optimize.approx_fprime(best, lambda x: optimize.approx_fprime(x, cost, 1e-5), 1e-4)
        assert column(result, "se") == pytest.approx(np.sqrt(np.diag(np.linalg.inv(hessian))), rel=0.03)
        smoothed = best[1] ** 2 * best[2] ** LAGS @ np.linalg.solve(covariance(best), LOGS - 5 - best[0])
        assert list(result.tables["latent"].set_index("year")["estimate"][YEARS]) == pytest.approx(smoothed, abs=0.02)


def test_johnson_creek_meets_tmb_from_a_poor_start():
    poor = {
        "productivity": 0.006,
        "capacity": 400_000,
        "sd_river": 1.9,
        "mean_sea": -6.8,
        "sd_sea": 0.06,
        "memory": -0.8,
    }
    result = johnson_creek(params=poor, starts=1)
    estimates, errors = [4.735, 49_536, 0.4883, -4.111, 0.976, 0.499], [1.458, 14_683, 0.0818, 0.375, 0.209, 0.234]
    assert np.abs((column(result, "estimate") - estimates) / errors).max() < 0.15
    assert column(result, "se") == pytest.approx(errors, rel=0.1)
    assert result.summary["log_likelihood"] == pytest.approx(-387.997, abs=0.25)
    assert (result.summary["observations"], result.summary["left_out"]) == (43, 5)
    latent = result.tables["latent"].set_index(["param", "year"])[["estimate", "se"]]
    assert list(latent.loc["river_year", 2010]) == pytest.approx([0.728, 0.225], rel=0.03)
    assert list(latent.loc["sea_year", 2005]) == pytest.approx([-5.603, 0.287], rel=0.03)


def test_counts_meet_their_likelihood_by_quadrature():
    counts = np.random.default_rng(1).poisson(np.exp(3 + 0.6 * np.random.default_rng(2).standard_normal(15)))
    seen = pd.DataFrame({"year": np.arange(2000, 2015), "n": counts})
    result = anadrome.calibrate(
        write(LINEAR), seen, {"mean": (-4, 1), "spread": (0.05, 3)}, errors="poisson", latent="luck"
    )
    (mean, spread), scores = column(result, "estimate"), np.linspace(-7, 7, 1_401)
    masses = stats.poisson.pmf(counts[:, None], np.exp(5 + mean + spread * scores)) @ stats.norm.pdf(scores) * 0.01
    assert result.summary["log_likelihood"] == pytest.approx(np.log(masses).sum(), abs=0.05)


def test_effects_per_population_meet_a_one_way_analysis_of_variance():
    rng = np.random.default_rng(3)
    logs = 5 + 0.8 * rng.standard_normal((6, 1)) + 0.2 * rng.standard_normal((6, 4))
    text = LINEAR.replace(", autocorrelation = memory) per year", ") per population") + "".join(
        f"population p{n}\n" for n in range(6)
    )
    seen = pd.DataFrame({"population": np.repeat([f"p{n}" for n in range(6)], 4), "n": np.exp(logs.ravel())})
    options = {"errors": "lognormal", "latent": ["luck"], "error_sd": {"n": 0.2}}
    result = anadrome.calibrate(write(text), seen, {"mean": (-3, 3), "spread": (0.05, 3)}, **options)
    assert column(result, "estimate") == pytest.approx([logs.mean() - 5, (logs.mean(1).var() - 0.01) ** 0.5], abs=0.01)
    assert list(result.tables["latent"]["population"]) == [f"p{n}" for n in range(6)]


@pytest.mark.parametrize("latent", [["luck"], []])
def test_a_posterior_meets_its_conjugate_form(latent):
    text = LINEAR.replace("mean   = 0", "mean ~ normal(-0.2, 0.1)")
    posterior = fit(text, bounds={"mean": (-3, 3)}, latent=latent, posterior=True).summary["posterior"]
    precision = 24 / (0.04 + 0.25 * len(latent))
    mean = (precision * (LOGS.mean() - 5) - 0.2 * 100) / (precision + 100)
    assert (posterior["trusted"], posterior["effective_size"] > 1_000) == (True, True)
    sd = (precision + 100) ** -0.5
    assert (posterior["params"][0]["mean"], posterior["params"][0]["sd"]) == pytest.approx((mean, sd), abs=0.1 * sd)


def test_a_posterior_that_cannot_be_trusted_is_withheld(monkeypatch):
    monkeypatch.setattr("anadrome._analyses.fitting.sampling._IN_A_ROUND", 60)
    monkeypatch.setattr("anadrome._analyses.fitting.sampling._MOST_DRAWS", 60)
    result = fit(posterior=True)
    assert (result.summary["posterior"]["trusted"], "posterior" in result.tables) == (False, False)
    assert any("cannot be trusted" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"latent": ["memory"], "bounds": {"mean": (-3, 3)}}, "not random by year or population"),
        ({"latent": ["idle"]}, "affects nothing"),
        ({"logs": LOGS[:4], "years": YEARS[:4]}, "too few years"),
        (
            {"error_sd": {}, "bounds": {"mean": (-3, 3), "spread": (0.05, 3)}},
            "(?s)cannot separate process error.*--error-sd n=",
        ),
        ({"text": LINEAR.replace("+ luck", "+ round(4 * luck) / 4")}, "not smooth enough"),
        ({"text": LINEAR.replace("normal(0, spread,", "choice([-1, 1], [0.5, 0.5],")}, "not smooth"),
        ({"error_sd": {"m": 0.2}}, "unknown observed metric"),
        ({"error_sd": {"n": -1}}, "above 0"),
    ],
)
def test_a_fit_that_cannot_work_says_why(change, words):
    with pytest.raises(InputError, match=words):
        fit(**change)


def test_a_fit_that_does_not_converge_prints_no_estimates(monkeypatch):
    monkeypatch.setattr("anadrome._analyses.fitting.climbing.Climber._uphill", lambda *_: None)
    with pytest.raises(InputError, match="did not converge"):
        fit(starts=1)


def test_a_variance_at_zero_is_warned_of_and_has_no_standard_error():
    result = fit(logs=5 + 0.1 * np.cos(np.arange(24.0)), bounds={"mean": (-3, 3), "spread": (0, 3)})
    assert any("variance of 'luck' is at zero" in warning for warning in result.warnings)
    assert result.summary["estimates"][1]["se"] is None


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A fit whose folder has been moved, and whose inputs are gone."""
    home = tmp_path_factory.mktemp("fit")
    shutil.copy(ROOT / "scenarios/creek.scn", home)
    write("year,share\n" + "".join(f"{year},1\n" for year in range(1990, 2025)), home / "data/weir.csv")
    text = 'include "../creek.scn"\ndata weir = "../data/weir.csv"\nextend river { mortality survival(weir.share) as weir }'
    anadrome.calibrate(
        write(text, home / "own/mine.scn"),
        creek.counts(2),
        creek.BOUNDS,
        out=home / "fit",
        report=False,
        **creek.OPTIONS,
    )
    moved = shutil.move(home / "fit", tmp_path_factory.mktemp("colleague"))
    shutil.rmtree(home)
    return Path(moved)


def test_the_shipped_counts_are_the_simulated_ones():
    pd.testing.assert_frame_equal(pd.read_csv(ROOT / "scenarios/creek_counts.csv"), creek.counts(2), check_dtype=False)


def test_a_projection_carries_on_with_the_fish_at_sea_and_the_last_years_luck(fitted):
    result, found = anadrome.run(fitted / "projection.scn", years=8, mode="expected"), anadrome.load(fitted)
    p = dict(zip(creek.BOUNDS, column(found, "estimate"), strict=True))
    luck = found.tables["latent"].set_index("year")["estimate"].to_dict()
    spawners = found.tables["fitted"].query("metric == 'spawners'").set_index("year")["fitted"].to_dict()
    for year in range(2022, 2033):
        luck[year] = p["memory"] * luck[year - 1]
        recruits = [
            np.exp(luck[y]) / (1 / (p["productivity"] * spawners[y]) + 1 / p["capacity"])
            for y in range(year - 5, year - 2)
        ]
        spawners[year] = 0.75 * np.dot(recruits, [0.2, 0.6, 0.2])
    assert result.summary["spawners"]["year"] == list(range(2025, 2033))
    assert result.summary["spawners"]["mean"] == pytest.approx([spawners[year] for year in range(2025, 2033)], rel=1e-3)
    assert any("weir.share" in warning and "takes its mean" in warning for warning in result.warnings)


def test_a_projection_draws_params_jointly_and_its_variants_leave_the_past_alone(fitted):
    path = fitted / "projection.scn"
    base, closed = (
        anadrome.run(path, years=6, replicates=300, variant=name, mode="expected").tables for name in (None, "closed")
    )
    drawn, table = base["replicates"], pd.read_csv(fitted / "draws.csv").iloc[:, :2].round(6)
    assert set(zip(drawn["productivity"].round(6), drawn["capacity"].round(6), strict=True)) <= set(
        map(tuple, table.to_numpy())
    )
    runs = [one["replicate_broods"].pivot_table("run", "replicate", "brood_year") for one in (base, closed)]
    assert runs[0][2025].std() > 0.1 * runs[0][2025].mean()
    np.testing.assert_allclose(runs[1].loc[:, :2027], runs[0].loc[:, :2027])
    assert (runs[1][2029] > runs[0][2029]).all()
    rows = {row["metric"]: row for row in anadrome.compare(path, years=12, replicates=100).summary["comparisons"]}
    assert rows["mean_spawners"]["share_higher"] == 1


def test_the_record_of_a_fit_holds_the_fitted_values_and_intervals(fitted):
    result = anadrome.load(fitted)
    for row in result.summary["estimates"]:
        assert result._findings.record["parameters"][row["param"]]["value"] == pytest.approx(row["estimate"])
        assert row["lower_bound"] <= row["low"] < row["estimate"] < row["high"] <= row["upper_bound"]


def test_an_interrupted_fit_resumes_to_the_same_result(monkeypatch):
    from anadrome._runs import dispatch

    attempt, calls, last = dispatch.attempt, [], None

    def counted(*arguments):
        if calls.append(1) or len(calls) == last:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(dispatch, "attempt", counted)
    whole = fit().summary["estimates"]
    needed, last = len(calls), len(calls) + 20
    with pytest.raises(KeyboardInterrupt):
        fit(out="o", report=False)
    assert fit(out="o", report=False).summary["estimates"] == whole
    assert len(calls) - last == needed - 19


def test_a_variant_can_begin_in_a_given_year():
    text = (
        ROOT / "scenarios/creek.scn"
    ).read_text() + "variant later from 2000 { harvest = 0 %; river.catch.probability = 1 }"
    base, later = (run(text, years=13, variant=name).summary["spawners"]["mean"] for name in (None, "later"))
    assert np.divide(later, base) == pytest.approx([1] * 10 + [1 / 0.75] * 3)


def test_an_interval_that_the_likelihood_shows_to_be_too_narrow_is_warned_of():
    counts, options = creek.counts(100), creek.OPTIONS | {"starts": 1}
    with pytest.warns(anadrome.AnadromeWarning, match="'productivity'.* too narrow"):
        best = anadrome.calibrate("creek", counts, creek.BOUNDS, **options).summary
    others = {name: span for name, span in creek.BOUNDS.items() if name != "productivity"}
    with warnings.catch_warnings(action="ignore"):
        end = best["estimates"][0]["high"]
        held = anadrome.calibrate("creek", counts, others, params={"productivity": end}, **options).summary
    # At the true end of a 90 % interval, the profile has fallen by half of chi-squared's 2.706.
    assert 0 < best["log_likelihood"] - held["log_likelihood"] < 0.7 * 2.706 / 2
