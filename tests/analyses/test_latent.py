"""Fits with process error, and projections from them."""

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


def test_johnson_creek_meets_tmb():
    result = johnson_creek(starts=1)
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
        starts=1,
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


def test_a_variant_can_begin_in_a_given_year():
    text = (
        ROOT / "scenarios/creek.scn"
    ).read_text() + "variant later from 2000 { harvest = 0 %; river.catch.probability = 1 }"
    base, later = (run(text, years=13, variant=name).summary["spawners"]["mean"] for name in (None, "later"))
    assert np.divide(later, base) == pytest.approx([1] * 10 + [1 / 0.75] * 3)


def test_an_interval_that_the_likelihood_shows_to_be_too_narrow_is_warned_of(monkeypatch):
    monkeypatch.setattr("anadrome._analyses.fitting.predicting.Predictor.expected", creek.by_numpy)
    counts, options = creek.counts(100), creek.OPTIONS | {"starts": 1}
    with pytest.warns(anadrome.AnadromeWarning, match="'productivity'.* too narrow"):
        best = anadrome.calibrate("creek", counts, creek.BOUNDS, **options).summary
    others = {name: span for name, span in creek.BOUNDS.items() if name != "productivity"}
    with warnings.catch_warnings(action="ignore"):
        end = best["estimates"][0]["high"]
        held = anadrome.calibrate("creek", counts, others, params={"productivity": end}, **options).summary
    # At the true end of a 90 % interval, the profile has fallen by half of chi-squared's 2.706.
    assert 0 < best["log_likelihood"] - held["log_likelihood"] < 0.7 * 2.706 / 2


REPLAY = ROOT / "tests/cases/fits/replay_redraws_the_past"


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    """The fit is the same for each scenario of the case, as it holds the harvest at its median."""
    out, counts = tmp_path_factory.mktemp("replay") / "fit", pd.read_csv(REPLAY / "counts.csv").head(10)
    options = {"years": 15, "errors": "lognormal", "error_sd": {"run": 0.03}, "latent": ["luck"], "starts": 1}
    anadrome.calibrate(REPLAY / "fixed.scn", counts, {"productivity": (1, 3)}, out=out, report=False, **options)
    return out


@pytest.mark.parametrize(
    "harvest",
    [
        "~ uniform(5 %, 45 %)",
        "~ uniform(5 %, 45 %) per year",
        "~ uniform(usual - 5 %, usual + 5 %)\nparam usual ~ uniform(10 %, 40 %)",
        '~ resample(rates.rate) per year\ndata rates = "rates.csv"',
        '= rates.rate\ndata rates = "rates.csv" { gaps = "resample_years" }',
    ],
)
def test_a_projections_history_has_the_values_that_the_fit_used(replayed, harvest):
    folder = Path(shutil.copytree(replayed, "fit"))
    write("year,rate\n1950,0.05\n1951,0.25\n1952,0.45\n", folder / "rates.csv")
    write((REPLAY / "fixed.scn").read_text().replace("= 25 %", harvest), folder / "model_fixed.scn")
    fixed, drawn = (
        anadrome.run(one / "projection.scn", years=4, replicates=60, mode="expected", jobs=1).tables["replicate_broods"]
        for one in (replayed, folder)
    )
    # Until the first projected brood comes back at age 3, the run rests on the history alone.
    early = fixed["brood_year"] < 2008
    assert list(drawn["run"][early]) == pytest.approx(list(fixed["run"][early]), rel=1e-9)
    taken = (1 - drawn["spawners"] / drawn["run"])[drawn["brood_year"] == 2005]
    assert taken.std() > 0.07 and taken.mean() == pytest.approx(0.25, abs=0.05)


def test_a_projection_says_which_draws_it_holds(replayed):
    assert "draw from the normal approximation" in (replayed / "projection.scn").read_text().splitlines()[0]
    result = anadrome.run(replayed / "projection.scn", years=4, replicates=3)
    assert "The fitted values are drawn from the normal approximation." in result.answer


def test_a_fit_saved_by_the_last_release_opens_and_its_projection_runs():
    folder = ROOT / "tests/saved/fit_1"
    assert "productivity is 1.51 (1.47 to 1.55)" in anadrome.load(folder).answer[0]
    # As that release gave them.
    spawners = anadrome.run(folder / "projection.scn", years=6, mode="expected").summary["spawners"]["mean"]
    assert spawners == pytest.approx([130.428, 135.296, 139.576, 140.968, 142.726, 146.898], rel=1e-5)
    later = anadrome.run(folder / "projection.scn", years=3, replicates=100, params={"harvest": 0}).summary["spawners"]
    assert [later["q05"][0], later["q95"][0]] == pytest.approx([130.4 / 0.75] * 2, rel=0.2)


def test_a_projection_runs_with_a_drawn_autocorrelation_and_holds_a_last_year_that_ends_after_new_year(replayed):
    folder, text = Path(shutil.copytree(replayed, "fit")), (REPLAY / "drawn.scn").read_text()
    text = text.replace("spread)", "spread, autocorrelation = memory)") + "param memory ~ uniform(-0.5, 0.5)\n"
    text += "generations(year_starts = Oct 1)\nmetric left = river.survival per year\n"
    write(text + "metric before = past(left, 1) per year", folder / "model_fixed.scn")
    years = anadrome.run(folder / "projection.scn", years=2, replicates=20, mode="expected").tables["replicate_broods"]
    first, second = (own for _, own in years.groupby("brood_year"))
    assert list(first["before"]) == pytest.approx([0.75] * 20)
    assert first["left"].std() > 0.05 and list(second["before"]) == pytest.approx(list(first["left"]))
