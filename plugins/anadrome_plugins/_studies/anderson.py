"""Anderson: survival of prey growing through gape-limited predators."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import anadrome
from anadrome import Chart, Result
from anadrome_plugins._citations import ANDERSON
from anadrome_plugins._studies.comparison import beside, shipped_table, study_result
from anadrome_plugins.gape import adult_survival, fit_returns, growth_over_mortality

_GAPES = {"a": (120, 100), "b": (160, 75), "c": (190, 50), "d": (190, 100)}
_SIMULATED_SMOLTS = 200_000


def _sweep(scenario: str, vary: dict[str, Any], cases: Any = ()) -> pd.DataFrame:
    return anadrome.sweep(scenario, vary, cases, mode="expected").tables["cases"]


def _returns(path: str | None, seed: int) -> pd.DataFrame:
    """Smolts and adults in classes of length: from a table of fish, or simulated with set b of 2008."""
    if path:
        table = anadrome.read_table(path)
        fish = pd.DataFrame({"length": table.numbers("length", "mm"), "returned": table.numbers("adult_return")})
        return (
            fish.groupby("length", dropna=False)["returned"]
            .agg(released="size", returned=lambda r: r.sum(skipna=False))
            .reset_index()
        )
    rng = np.random.default_rng(seed)
    length, released = np.unique(np.rint(rng.normal(143, 14, _SIMULATED_SMOLTS)), return_counts=True)
    chance = adult_survival(
        length, gape_mean=160, gape_sd=75, encounters_per_mm=0.09, size_effect=-2.54, mean_length=143
    )
    return pd.DataFrame({"length": length, "released": released, "returned": rng.binomial(released, chance)})


def _fits(returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The fit at each of his gapes, the fits over a grid, the fitted curves, and the data in wider classes."""
    data = (returns["length"], returns["returned"], returns["released"])
    given = pd.concat(
        pd.DataFrame({"set": k, **fit_returns(*data, gape_mean=m, gape_sd=s)}) for k, (m, s) in _GAPES.items()
    )
    grid = pd.DataFrame(fit_returns(*data, gape_mean=np.arange(100, 221, 15), gape_sd=np.arange(40, 121, 10)))
    grid["excess"] = (grid["neg2lnl"] - grid["neg2lnl"].min()).clip(upper=20)
    classes = returns.assign(total=returns["length"] * returns["released"]).groupby(returns["length"] // 6).sum()
    classes = classes[classes["released"] >= 100]
    observed = pd.DataFrame(
        {"length": classes["total"] / classes["released"], "sar": classes["returned"] / classes["released"]}
    )
    length = np.linspace(observed["length"].min(), observed["length"].max(), 40)
    mean = np.average(returns["length"], weights=returns["released"])
    keys = ["gape_mean", "gape_sd", "encounters_per_mm", "size_effect"]
    curves = pd.concat(
        pd.DataFrame(
            {
                "set": row["set"],
                "length": length,
                "sar": adult_survival(length, mean_length=mean, **{key: row[key] for key in keys}),
            }
        )
        for row in given.to_dict("records")
    )
    return given, grid, curves, observed


def _comparison(table1: pd.DataFrame, gapes: pd.DataFrame, over_time: pd.DataFrame) -> list[dict[str, Any]]:
    rows = []
    for row in table1.to_dict("records"):
        ratio = growth_over_mortality(
            row["cohort_length"], **{key: row[key] for key in ("gape_mean", "gape_sd", "encounters_per_mm")}
        )
        rows.append(
            beside(
                f"g/μ in mm, {row['set']}", row["printed_ratio"], float(ratio), "From B as printed, to two decimals."
            )
        )
    more = _sweep(
        "anderson_surface", {"smolt_length": "130 mm, 162.5 mm", "growth_over_mortality": "15.4 mm, 19.25 mm"}, gapes
    )
    sar = more["sar"].to_numpy().reshape(4, len(gapes))
    gains = sar[1:3] / sar[0]
    rows.append(beside("Least gain in survival from 25 % more length or g/μ", 1.8, gains.min()))
    rows.append(beside("Greatest gain", 2.5, gains.max(), "Mismatch: his equations give more than his text."))
    late = over_time.query("set == '2009 b' and time_at_sea == 200")["final_length"].iloc[0]
    rows.append(
        beside("Length in mm after 200 days, 2009", 235, late, "Mismatch: 135 mm and 0.71 mm/d do not give his figure.")
    )
    return rows


def reproduce(seed: int = 1, progress: bool = False, returns: str | None = None) -> Result:
    sets = shipped_table("anderson_table1.csv")
    gapes = pd.DataFrame(
        [(f"set {k}", f"{m} mm", f"{s} mm") for k, (m, s) in _GAPES.items()], columns=["gapes", "gape_mean", "gape_sd"]
    )
    by_length = _sweep("anderson", {"smolt_length": "100 mm .. 180 mm by 2.5 mm"}, sets)
    set_b = pd.read_csv(sets, comment="#").query("set in ['2008 b', '2009 b']")
    set_b["smolt_length (mm)"] = set_b["cohort_length (mm)"]
    over_time = _sweep("anderson", {"time_at_sea": "0 d .. 300 d by 10 d"}, set_b)
    grids = {"smolt_length": "110 mm .. 170 mm by 7.5 mm", "growth_over_mortality": "10 mm .. 25 mm by 2.5 mm"}
    given, grid, curves, observed = _fits(_returns(returns, seed))
    tables = {"by_length": by_length, "over_time": over_time, "surface": _sweep("anderson_surface", grids, gapes)}
    tables |= {"fits": given, "gape_grid": grid, "fitted": curves, "observed": observed}
    origin = "the returns given" if returns else f"{_SIMULATED_SMOLTS:,} smolts simulated with set b of 2008"
    sar, length = "return rate (share)", "smolt length (mm)"
    charts = {
        "by_length": Chart(
            table="by_length",
            x="smolt_length",
            y="sar",
            by="set",
            title="Return rate for Table 1's sets",
            x_label=length,
            y_label=sar,
        ),
        **{
            f"{y}_over_time": Chart(
                table="over_time",
                x="time_at_sea",
                y=y,
                by="set",
                log_y=y == "sar",
                title=f"{title} over time",
                x_label="time at sea (d)",
                y_label=label,
            )
            for y, title, label in (
                ("final_length", "Length", "length (mm)"),
                ("final_hazard", "Hazard", "hazard (1/d)"),
                ("sar", "Survival", "survival (share)"),
            )
        },
        "surface": Chart(
            kind="heatmap",
            table="surface",
            x="smolt_length",
            y="growth_over_mortality",
            value="sar",
            panel="gapes",
            title="Return rate over length and growth-to-mortality",
            x_label=length,
            y_label="growth over mortality (mm)",
            label=sar,
        ),
        "fits": Chart(
            table="fitted",
            x="length",
            y="sar",
            by="set",
            title=f"B and C fitted to {origin}",
            x_label=length,
            y_label=sar,
            over=Chart(kind="points", table="observed", x="length", y="sar", label="observed"),
        ),
        "gape_grid": Chart(
            kind="heatmap",
            table="gape_grid",
            x="gape_mean",
            y="gape_sd",
            value="excess",
            title="Many gapes fit equally well",
            x_label="gape mean (mm)",
            y_label="gape sd (mm)",
            label="-2 ln L above the best, up to 20",
        ),
    }
    comparison = _comparison(by_length.drop_duplicates("set"), gapes, over_time)
    return study_result("Anderson", ANDERSON, comparison, tables, charts, {"fits": f"B and C fitted to {origin}"})
