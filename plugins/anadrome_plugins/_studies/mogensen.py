"""Mogensen: what superimposition, starvation and predation do to the fitness of mothers."""

from __future__ import annotations

from typing import Any

import pandas as pd

import anadrome
from anadrome import Chart, Result
from anadrome_plugins._citations import MOGENSEN
from anadrome_plugins._studies import regression
from anadrome_plugins._studies.comparison import beside, shipped_table, study_result

# Table 3's densities in 16,000 m2.
FEMALES = (21, 35, 53, 70, 86, 106, 122, 141, 320, 480, 640)
_PER_100_M2 = 160
# Each term, with its coefficient in the thesis's two sets of random numbers.
_TABLE_7 = {"date": (-1.18, -1.27), "size": (-0.01, -0.007), "density": (1.095, 0.5), "date × size": (0.0013, 0.0018)}
_TABLE_8 = {"date": (0.128, 0.179), "size": (0.025, 0.026), "density": (-0.27, -0.16)}
_NO_SURVIVORS = (
    *("females == 21 and max_predation >= 1000", "females == 35 and max_predation >= 1375"),
    *("females == 53 and max_predation >= 2050", "females == 70 and max_predation >= 2750"),
    *("full_density <= 1.95 and max_predation >= 1375", "full_density <= 2.6 and max_predation >= 2050"),
)


def mothers(seed: int) -> pd.DataFrame:
    """Every female at the eleven densities, with her eggs at emergence and her fry at the end."""
    parts = []
    for females in FEMALES:
        tables = anadrome.run("mogensen_mothers", params={"females": females}, seed=1_000 * seed + females).tables
        part = tables["eggs_left"].rename(columns={"survival": "egg_survival"}).drop(columns=["entered", "survived"])
        parts.append(part.assign(offspring=tables["offspring"]["survived"], density=females / _PER_100_M2))
    frame = pd.concat(parts, ignore_index=True)
    frame["day"] = (frame["spawn_date"] - pd.Timestamp("2009-10-31")).dt.days
    # The thesis counts a redd as superimposed only if it lost eggs.
    frame["redd"] = (frame["egg_survival"] < 1).map({True: "lost eggs", False: "whole"})
    return frame


def egg_regressions(frame: pd.DataFrame) -> tuple[dict[str, float], dict[str, float]]:
    """The coefficients of Tables 7 and 8."""
    columns, hit = ["day", "mother_length", "density"], frame["redd"] == "lost eggs"
    seven = regression.logistic(hit, *(frame[column] for column in columns), frame["day"] * frame["mother_length"])
    eight = regression.logistic(frame["egg_survival"][hit], *(frame[column][hit] for column in columns))
    return dict(zip(_TABLE_7, seven[1:], strict=True)), dict(zip(_TABLE_8, eight[1:], strict=True))


def _comparison(grid: pd.DataFrame, frame: pd.DataFrame) -> list[dict[str, Any]]:
    rows = [beside("Cases in the grid", 539, len(grid))]
    rows.append(
        beside(
            "Redds that lost eggs, over the 11 densities",
            938,
            (frame["redd"] == "lost eggs").sum(),
            "Her second set: 949.",
        )
    )
    for table, published, ours in zip(
        ("Table 7", "Table 8"), (_TABLE_7, _TABLE_8), egg_regressions(frame), strict=True
    ):
        for term, (first, second) in published.items():
            far = (
                not 0.5 * min(abs(first), abs(second))
                <= ours[term] * abs(first) / first
                <= 2 * max(abs(first), abs(second))
            )
            rows.append(
                beside(
                    f"{table}, {term}",
                    first,
                    ours[term],
                    f"Her second set: {second:g}." + " Mismatch: over twofold." * far,
                )
            )
    selection = grid.query("recruits >= 1000")["selection_differential"].max()
    rows.append(
        beside(
            "Greatest selection differential in mm",
            35,
            selection,
            "Of cases with 1,000 or more recruits; her sign is reversed.",
        )
    )
    doomed = grid.query(" or ".join(f"({condition})" for condition in _NO_SURVIVORS))
    note = f"Over the {len(doomed)} cases in which she has none."
    rows.append(
        beside(
            "Most recruits for one spawner where none survive",
            0,
            doomed["recruits_per_spawner"].max(),
            note + " Mismatch." * bool(doomed["recruits"].max()),
        )
    )
    rows.append(beside("Of those cases, the number with any recruit", 0, (doomed["recruits"] > 0).sum()))
    return rows


def reproduce(seed: int = 1, progress: bool = False) -> Result:
    cases = [shipped_table("mogensen_territories.csv"), shipped_table("mogensen_predation.csv")]
    grid = anadrome.sweep("mogensen", {"females": FEMALES}, cases, seed=seed, progress=progress).tables["cases"]
    grid["density"] = grid["females"] / _PER_100_M2
    grid["early_advantage"] = grid["early_survival"] - grid["late_survival"]
    frame = mothers(seed)
    density, predation = "density (females/100 m²)", "most predation (fry/d)"

    def curves(y: str, title: str, label: str) -> Chart:
        return Chart(
            table="grid",
            x="density",
            y=y,
            by="max_predation",
            panel="territories",
            log_x=True,
            title=title,
            x_label=density,
            y_label=label,
            label=predation,
        )

    charts = {
        "stock_recruit": curves("recruits", "Stock and recruits, by territories in a m²", "recruits (fry)"),
        "allee": curves(
            "recruits_per_spawner",
            "Recruits per spawner: an Allee effect under predation",
            "recruits per spawner (fry/female)",
        ),
        "selection": curves(
            "selection_differential", "Selection on the mother's length", "selection differential (mm)"
        ),
        "early_and_late": curves(
            "early_advantage", "Early against late spawners", "early less late egg-to-fry survival (share)"
        ),
        "offspring": Chart(
            kind="points",
            table="mothers",
            x="mother_length",
            y="offspring",
            by="redd",
            where={"density": 4.0},
            title="Offspring of each of 640 mothers",
            x_label="mother's length (mm)",
            y_label="surviving offspring (fry)",
        ),
    }
    return study_result("Mogensen", MOGENSEN, _comparison(grid, frame), {"grid": grid, "mothers": frame}, charts)
