"""Emmett and Sampson: hake, forage fish and smolts in the Columbia River plume."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import anadrome
from anadrome import Chart, Result
from anadrome_plugins._citations import EMMETT
from anadrome_plugins._studies import regression
from anadrome_plugins._studies.comparison import beside, shipped_table, study_result

# The response, its predictors, and the R² that the paper gives.
_REGRESSIONS = (
    ("coho_sar_percent", ("log_eaten",), 0.42),
    ("coho_sar_percent", ("log_eaten", "flow_m3s"), 0.75),
    ("fall_chinook_jacks", ("log_eaten",), 0.16),
    ("fall_chinook_jacks", ("log_eaten", "flow_m3s"), 0.61),
    ("spring_chinook_jacks", ("sst_anomaly",), 0.79),
    ("summer_chinook_jacks", ("sst_anomaly",), 0.61),
)
_WORDS = {
    "log_eaten": "ln(eaten)",
    "flow_m3s": "flow",
    "sst_anomaly": "sea temperature",
    "coho_sar_percent": "coho return (%)",
}


def _words(column: str) -> str:
    return _WORDS.get(column, column.replace("_", " ").replace("chinook", "Chinook"))


def _regressions(years: pd.DataFrame) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    """On the paper's own numbers eaten, with the result from ours beside it."""
    rows, points = [], []
    for response, predictors, published in _REGRESSIONS:
        name = f"{_words(response)} on {' and '.join(map(_words, predictors))}"
        theirs, ours = (
            regression.linear(years[response], *(years.assign(log_eaten=np.log(years[eaten]))[x] for x in predictors))
            for eaten in ("salmon_eaten", "eaten")
        )
        rows.append(
            {
                "regression": name,
                "published": published,
                "adjusted_r2": theirs.adjusted_r2,
                "p": theirs.p,
                "with_our_eaten": ours.adjusted_r2,
            }
        )
        points.append(
            pd.DataFrame(
                {"regression": name, "year": years["year"], "observed": years[response], "fitted": theirs.fitted}
            )
        )
    return rows, pd.concat(points)


def reproduce(seed: int = 1, progress: bool = False) -> Result:
    table = shipped_table("hake_table2.csv")
    years = anadrome.sweep("emmett", cases=table, mode="expected").tables["cases"]
    as_printed = {"plume.hake_predation.half_saturation": 2.3e9}
    printed = (
        anadrome.sweep("emmett", cases=table, params=as_printed, mode="expected").tables["cases"]["eaten"]
        / years["salmon_eaten"]
    )
    grid = {"hake": [1e5, 3e5, 1e6, 3e6, 1e7, 3e7], "forage_fish": [1e7, 3e7, 1e8, 3e8, 1e9, 3e9, 1e10]}
    surface = anadrome.sweep("emmett", grid, mode="expected", progress=progress).tables["cases"]
    regressions, points = _regressions(years)
    notes = {1998: "Mismatch: we take the day's leavers after predation.", 1999: "Mismatch, for the same reason."}
    notes[2000] = "From here on no independent check: the run's timing was chosen with this table in view."
    comparison = [
        beside(f"Smolts eaten, {row['year']:.0f}", row["salmon_eaten"], row["eaten"], notes.get(row["year"], ""))
        for row in years.to_dict("records")
    ]
    comparison += [
        beside(f"{end} share of Table 2 with the printed constant", 1, share, "Why we correct 2.3e9 to 2.3e8.")
        for end, share in (("Least", printed.min()), ("Greatest", printed.max()))
    ]
    comparison += [
        beside(
            f"R², {row['regression']}",
            row["published"],
            row["adjusted_r2"],
            f"Adjusted R², p = {row['p']:.3f}." + " Mismatch." * (abs(row["adjusted_r2"] - row["published"]) > 0.05),
        )
        for row in regressions
    ]
    eaten = "smolts eaten (fish)"
    charts = {
        "years": Chart(
            kind="points",
            table="years",
            x="year",
            y="salmon_eaten",
            label="Table 2",
            log_y=True,
            title="Smolts eaten by year",
            y_label=eaten,
            over=Chart(table="years", x="year", y="eaten", label="ours"),
        ),
        "curves": Chart(
            table="surface",
            x="forage_fish",
            y="eaten",
            by="hake",
            log_x=True,
            log_y=True,
            label="hake (fish)",
            title="Forage fish shield the smolts",
            x_label="forage fish (fish)",
            y_label=eaten,
        ),
        "surface": Chart(
            kind="heatmap",
            table="surface",
            x="forage_fish",
            y="hake",
            value="share_eaten",
            label="smolts eaten (%)",
            title="Smolts eaten over hake and forage fish",
            x_label="forage fish (fish)",
            y_label="hake (fish)",
        ),
        "regressions": Chart(
            kind="points",
            table="regression_points",
            x="year",
            y="observed",
            panel="regression",
            label="observed",
            title="Regressions",
            y_label="jacks (fish), or coho return (%)",
            over=Chart(table="regression_points", x="year", y="fitted", label="fitted"),
        ),
    }
    tables = {"years": years, "surface": surface, "regressions": regressions, "regression_points": points}
    return study_result("Emmett and Sampson", EMMETT, comparison, tables, charts, {"regressions": "Regressions"})
