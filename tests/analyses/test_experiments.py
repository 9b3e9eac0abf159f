import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import anadrome
from anadrome import InputError
from anadrome._analyses.sobol import sobol_indices
from support import LIFE_CYCLE, SMOLTS, write

SIMPLE = f"""
param share = 50 %
param size  = 10 cm
param luck  ~ lognormal(1, 0.2)
{SMOLTS}
stage a {{ mortality survival(share) }}
metric yield = a.survived * luck * (size / 1 cm)^2
variant same    {{ share = share }}
variant better  {{ share = share * 1.2 }}
"""


def test_compare_pairs_replicates_on_the_same_luck():
    result = anadrome.compare(write(SIMPLE), replicates=40, jobs=1)
    same, better = result.summary["comparisons"]
    assert (same["difference"], same["low"], same["high"]) == (0, 0, 0)
    runs = result.tables["runs"].pivot_table("yield", "replicate", "variant")
    interval = stats.ttest_rel(runs["better"], runs["baseline"]).confidence_interval()
    assert (better["low"], better["high"]) == pytest.approx(interval)
    assert better["low"] < 10_000 * math.exp(0.02) < better["high"]
    assert (runs["better"] - runs["baseline"]).std() < runs["baseline"].std() / 2


def test_sweep_crosses_grids_and_cases(cli):
    write("name,size (mm)\nsmall,50\nlarge,200\n", "cases.csv")
    arguments = ("--vary", "share=10 % .. 30 % by 10 %", "--cases", "cases.csv", "--mode", "expected", "--json")
    cases = json.loads(cli("sweep", write(SIMPLE), *arguments).stdout)["cases"]
    assert [case["params"] for case in cases] == [{"share": s, "size": n} for s in (10, 20, 30) for n in (5, 20)]
    assert [case["metrics"]["yield"] for case in cases] == pytest.approx(
        [10 * s * n**2 for s in (10, 20, 30) for n in (5, 20)]
    )


def test_a_case_of_a_sweep_is_the_run_with_its_params():
    swept = anadrome.sweep("fry", {"females": [30, 40]}, seed=5).tables["cases"]
    assert (
        swept["recruits_per_spawner"][1]
        == anadrome.run("fry", params={"females": 40}, seed=5).metrics["recruits_per_spawner"]
    )


def test_one_failing_case_is_reported_and_loses_no_other(cli):
    result = cli(
        "sweep", write(SIMPLE), "--vary", "share=0.1,1.5,0.3", "--mode", "expected", "--json", "--out", "out", status=2
    )
    cases = json.loads(result.stdout)["cases"]
    assert [case["metrics"]["yield"] for case in cases] == [pytest.approx(10_000), None, pytest.approx(30_000)]
    assert "case 2 (share=1.5) failed" in result.stderr
    assert "must be 0 to 1" in anadrome.load("out").tables["cases"]["error"][1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--vary", "size=1,2 cm"), "write 1 cm"),
        (("--vary", "shre=1,2"), "did you mean 'share'"),
        (("--vary", "share=1,000"), "thousands separator"),
        (("--vary", "share=0 .. 1 by 1e-9"), "past the limit"),
        (("--vary", "share=0 .. 1 by 1e-3", "--vary", "size=1 cm .. 2 cm by 1e-3 cm"), "past the limit"),
        (("--cases", "typo.csv"), "did you mean 'share'"),
        (("--cases", "bare.csv"), "as in 'size (cm)'"),
        ((), "something to vary"),
    ],
)
def test_a_sweep_with_a_mistake_runs_nothing(cli, arguments, words):
    write("size (cm),shares\n1,0.5\n", "typo.csv")
    write("size\n1\n", "bare.csv")
    assert words in cli("sweep", write(SIMPLE), *arguments, status=2).stderr


def test_elasticities_of_a_power_law():
    found = anadrome.sensitivity(write(SIMPLE), params={"share": "100 %"}).tables["elasticities"].set_index("param")
    assert found["elasticity"].to_dict() == pytest.approx({"share": 1, "size": 2, "luck": 1})
    assert math.isnan(found["above"]["share"])


def ishigami_indices(definition, **options):
    params = "".join(f"param x{n} {definition}\n" for n in (1, 2, 3))
    text = params + SMOLTS + "stage a {}\nmetric y = sin(x1) + 7 * sin(x2)^2 + 0.1 * x3^4 * sin(x1)"
    return anadrome.sensitivity(write(text), method="sobol", jobs=1, **options).tables["sobol"]


def test_sobol_indices_of_the_ishigami_function():
    found = ishigami_indices("~ uniform(-pi, pi)", samples=2_048)
    exact = np.array([0.3139, 0.5576, 0.4424, 0.4424, 0, 0.2437])
    assert list(found["index"]) == pytest.approx(exact, abs=0.05)
    assert ((found["low"] < exact) & (exact < found["high"])).all()


def test_a_sobol_range_acts_as_a_uniform_distribution():
    ranged = ishigami_indices("= 0", ranges={f"x{n}": "-pi .. pi" for n in (1, 2, 3)}, samples=64)
    assert list(ranged["index"]) == pytest.approx(list(ishigami_indices("~ uniform(-pi, pi)", samples=64)["index"]))


def test_sobol_estimators_agree_with_scipys():
    rng = np.random.default_rng(1)
    a, b, mixed = rng.random(64), rng.random(64), rng.random((3, 64))
    ours = sobol_indices(a, b, mixed, np.full((1, 64), 1 / 64))[0]
    peer = stats.sobol_indices(func={"f_A": a[None], "f_B": b[None], "f_AB": mixed[:, None]}, n=64)
    assert ours == pytest.approx(np.array([peer.first_order, peer.total_order]))


RECRUITS = """
param eggs = 1_000
param productivity = 20 %
param capacity = 100
param spare = 1
source release(count = eggs, date = 2020-01-01)
stage a { mortality beverton_holt(productivity = productivity * spare, capacity = capacity) }
metric recruits = a.survived
metric survival = a.survival
"""
BOUNDS = {"productivity": "1 % .. 90 %", "capacity": (50, 5_000)}
EGGS = np.linspace(200, 8_000, 25).round()


def curve(point):
    return point[0] / 100 * EGGS / (1 + point[0] / 100 * EGGS / point[1])


@pytest.mark.parametrize("errors", ["normal", "lognormal", "binomial", "poisson"])
def test_calibration_recovers_known_params_with_their_errors(errors):
    law = {
        "normal": lambda x: stats.norm(curve(x), x[2]),
        "lognormal": lambda x: stats.lognorm(x[2] / 100, scale=curve(x)),
        "binomial": lambda x: stats.binom(EGGS.astype(int), curve(x) / EGGS),
        "poisson": lambda x: stats.poisson(curve(x)),
    }[errors]
    counted = errors in ("binomial", "poisson")
    truth = [40, 600] + [10] * (not counted)
    seen = law(truth).rvs(random_state=1)

    def deviance(x):
        return -2 * getattr(law(x), "logpmf" if counted else "logpdf")(seen).sum()

    peer = optimize.minimize(deviance, truth, method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    options = (
        {"match": {"survival": "seen"}, "trials": "eggs"} if errors == "binomial" else {"match": {"recruits": "seen"}}
    )
    summary = anadrome.calibrate(
        write(RECRUITS), pd.DataFrame({"eggs": EGGS, "seen": seen}), BOUNDS, errors=errors, jobs=1, **options
    ).summary
    estimates, errors_found = (np.array([row[key] for row in summary["estimates"]]) for key in ("estimate", "se"))
    assert estimates == pytest.approx(peer.x[:2], rel=1e-4)
    assert (np.abs(estimates - truth[:2]) < 3 * errors_found).all()
    assert summary["aic"] == pytest.approx(peer.fun + 2 * len(truth), abs=1e-4)
    curvature = (
        optimize.approx_fprime(peer.x, lambda x: optimize.approx_fprime(x, deviance, peer.x * 1e-4), peer.x * 1e-4) / 2
    )
    assert errors_found == pytest.approx(np.sqrt(np.diag(np.linalg.inv(curvature)))[:2], rel=0.08)


def test_params_that_the_data_cannot_separate_are_named():
    seen = pd.DataFrame({"eggs": EGGS, "recruits": curve([40, 600]) + np.resize([-3, 3], 25)})
    result = anadrome.calibrate(write(RECRUITS), seen, BOUNDS | {"spare": (0.2, 1.1)}, jobs=1)
    assert [row["se"] is None for row in result.summary["estimates"]] == [True, False, True]
    assert "cannot separate or determine productivity, spare" in result.warnings[0]
    assert result.summary["parameters"] == 3
    bounded = anadrome.calibrate(write(RECRUITS), seen, {"capacity": (50, 200)}, jobs=1)
    assert (bounded.summary["estimates"][0]["note"], bounded.summary["estimates"][0]["se"]) == ("at a bound", None)


def test_the_calibrated_scenario_runs_with_its_estimates(cli):
    write(
        "females,recruits\n" + "".join(f"{n / 100},{r}\n" for n, r in zip(EGGS, curve([40, 600]), strict=True)),
        "seen.csv",
    )
    fits = ("--fit", "productivity=1 % .. 90 %", "--fit", "a.beverton_holt.capacity=50 .. 5_000", "--set", "spare=0.5")
    cli(
        "calibrate",
        write(RECRUITS, "my model/m.scn"),
        "--observed",
        "seen.csv",
        "--row",
        "eggs=100 * females",
        *fits,
        "--out",
        "fit",
        "--jobs",
        1,
    )
    assert anadrome.run("fit/calibrated.scn", mode="expected").metrics["recruits"] == pytest.approx(
        400 / (1 + 400 / 600)
    )


def test_a_row_can_name_a_year():
    write("year,flow\n2018,1\n2019,2\n2020,4\n", "flow.csv")
    text = (
        'data t = "flow.csv"\nparam k = 0.5\n'
        + SMOLTS
        + "stage a { mortality survival(exp(-k * t.flow)) }\nmetric alive = a.survived"
    )
    seen = pd.DataFrame({"year": [2018, 2019, 2020], "alive": 1_000 * np.exp(-0.3 * np.array([1, 2, 4]))})
    assert anadrome.calibrate(write(text), seen, {"k": (0, 1)}, jobs=1).summary["estimates"][0][
        "estimate"
    ] == pytest.approx(0.3)
    counts = pd.DataFrame({"year": [2005, 2006, 2007], "spawners": [600.0, 600, 600]})
    fitted = anadrome.calibrate(write(LIFE_CYCLE), counts, {"survival": "0.1 % .. 0.9 %"}, years=9, jobs=1)
    assert fitted.summary["estimates"][0]["estimate"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"errors": "lognormal"}, "must be above 0"),
        ({"errors": "poisson"}, "whole count"),
        ({"mode": "stochastic"}, "smooth"),
    ],
)
def test_observations_that_the_errors_cannot_describe_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        anadrome.calibrate(
            write(RECRUITS), pd.DataFrame({"eggs": [1, 2, 3], "recruits": [0, 1.5, 2]}), BOUNDS, **options
        )
