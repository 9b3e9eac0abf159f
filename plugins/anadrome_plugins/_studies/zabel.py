"""Zabel and Achord: their tagging study simulated and fitted again, and carry-over to adulthood."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, special

import anadrome
from anadrome import Chart, Result
from anadrome_plugins import cjs
from anadrome_plugins._citations import ZABEL
from anadrome_plugins._studies.comparison import beside, shipped_table, study_result

_TERMS = {
    "1": "1",
    "s": "site",
    "y": "factor(tag_year)",
    "sy": "site * factor(tag_year)",
    "l": "length",
    "L": "mean(length, site, tag_year)",
    "δ": "deviation(length, site, tag_year)",
}
# Each model's phi, p and beta in the paper's notation, and its published parameters and AIC.
_MODELS = {
    "3a": ("sy", "sy", "1", 143, 52777.74),
    "3b": ("sy", "sy", "y", 147, 52667.15),
    "3c": ("sy", "sy", "s", 157, 52781.38),
    "3d": ("sy", "sy", "s+y", 161, 52681.54),
    "3e": ("sy", "sy", "sy", 213, 52715.93),
    "4a": ("sy", "1", "y", 77, 52871.53),
    "4b": ("sy", "y", "y", 81, 52648.66),
    "4c": ("sy", "s", "y", 91, 52848.25),
    "4d": ("sy", "s+y", "y", 95, 52640.40),
    "4e": ("sy", "s+y+l", "y", 96, 52641.84),
    "4f": ("sy", "sy", "y", 147, 52667.15),
    **{
        f"5{letter}": (phi, "s+y", "y", parameters, aic)
        for letter, phi, parameters, aic in (
            *(("a", "1", 25, 53570.34), ("b", "L", 26, 53450.58), ("c", "δ", 26, 53345.12), ("d", "L+δ", 27, 53233.02)),
            *(
                ("e", "y", 29, 53349.03),
                ("f", "y+L", 30, 53234.24),
                ("g", "y+δ", 30, 53123.40),
                ("h", "y+L+δ", 31, 53016.30),
            ),
            *(
                ("i", "s", 39, 52997.06),
                ("j", "s+L", 40, 52997.53),
                ("k", "s+δ", 40, 52773.99),
                ("l", "s+y", 43, 52791.58),
            ),
            *(("m", "s+y+δ", 44, 52567.97), ("n", "sy", 95, 52640.40), ("o", "sy+δ", 96, 52416.77)),
        )
    },
}
# Enough rows for lengths to be finer than the millimetre to which they were measured.
_ROW_LIMIT = 10_000


def _refit(histories: pd.DataFrame, progress: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    formulas = {
        name: tuple(" + ".join(_TERMS[t] for t in part.split("+")) for part in model[:3])
        for name, model in _MODELS.items()
    }
    distinct = list(dict.fromkeys(formulas.values()))
    fits = dict(zip(distinct, cjs.fit(histories, models=distinct, progress=progress).summary["models"], strict=True))
    fitted = {name: fits[formula] for name, formula in formulas.items()}
    table = pd.DataFrame(
        {"model": name, "phi": phi, "p": p, "beta": beta, "published_parameters": count, "published_aic": aic}
        | {key: fitted[name][key] for key in ("parameters", "aic", "converged")}
        for name, (phi, p, beta, count, aic) in _MODELS.items()
    )
    for column in ("published_aic", "aic"):
        table[f"delta_{column}"] = table[column] - table.groupby(table["model"].str[0])[column].transform("min")
    return table, fitted


def _integrated_selection() -> float:
    """Equations 5 and 6 by Simpson's rule, with the values of carry_over.scn and none of the engine."""
    score = np.linspace(-8, 8, 801)
    deviation, density = 7.8 * score, np.exp(-(score**2) / 2)
    delay = -0.8 * deviation[:, None] + 12 * score
    later = integrate.simpson(density * special.expit(special.logit(0.01) - 0.03 * delay))
    survivors = density * special.expit(special.logit(0.189) + 0.0329 * deviation) * later
    return float(integrate.simpson(score * survivors) / integrate.simpson(survivors))


def reproduce(seed: int = 1, progress: bool = False) -> Result:
    run = anadrome.run("zabel", seed=seed, row_limit=_ROW_LIMIT)
    models, fitted = _refit(run.tables["histories"], progress)
    aic = models.set_index("model")["aic"]
    slope = next(row for row in fitted["5o"]["coefficients"] if "deviation" in row["name"])
    estimated = pd.DataFrame(fitted["3e"]["real"]).query("parameter == 'phi'").astype({"tag_year": int})
    sites = pd.read_csv(shipped_table("parr_table2.csv")).merge(
        estimated, left_on=["site", "year"], right_on=["site", "tag_year"]
    )
    by_length = run.tables["relative_length"].query("entered >= 200")
    by_length = by_length.assign(
        deviation=by_length["class"] + 1, published=special.expit(-1.69 + 0.0329 * (by_length["class"] + 1))
    )
    carry = anadrome.run("carry_over", mode="expected")
    simulated = "Simulated fish, so only the size should agree."
    comparison = [
        beside("Fish", 54_004, len(run.tables["histories"])),
        beside(
            "Models of Tables 3 to 5 with the published number of parameters",
            len(models),
            (models["parameters"] == models["published_parameters"]).sum(),
        ),
        beside(
            "Parameters of the saturated model",
            273,
            fitted["3e"]["parameters"],
            "Misprint in the text: Table 3 has 213.",
        ),
        beside(
            "Length effect in 1/mm, model 5o",
            0.0329,
            slope["estimate"],
            f"Refitted, with a standard error of {slope['se']:.4f}.",
        ),
        beside("Fall in AIC from adding δ (5n to 5o)", 223.63, aic["5n"] - aic["5o"], simulated),
        beside("Fall in AIC from 5a to 5o", 1153.56, aic["5a"] - aic["5o"], simulated),
        beside(
            "Rise in AIC from adding length to p (4d to 4e)",
            1.44,
            aic["4e"] - aic["4d"],
            "Mismatch: with no δ in φ, length in p takes up the simulated effect on survival.",
        ),
        beside(
            "Mean survival over the 71 site-years",
            sites["survival"].mean(),
            sites["estimate"].mean(),
            "Saturated model.",
        ),
        beside(
            "Selection to the dam, Loon Creek 1994",
            0.27,
            carry.metrics["selection_first"],
            "Mismatch: the printed slope and sd do not give theirs.",
        ),
        beside(
            "Selection through both stages",
            0.43,
            carry.metrics["selection_both"],
            "No check: their regression is not printed, and ours is assumed.",
        ),
        beside(
            "The same, against equation 6 integrated numerically",
            _integrated_selection(),
            carry.metrics["selection_both"],
            "The first figure is the integral.",
        ),
    ]
    survival = "survival to the dam (share)"
    charts = {
        "relative_length": Chart(
            kind="points",
            table="by_length",
            x="deviation",
            y="survival",
            label="simulated",
            title="Survival against relative length",
            x_label="length less the site-year's mean (mm)",
            y_label=survival,
            over=Chart(table="by_length", x="deviation", y="published", label="published curve"),
        ),
        "site_years": Chart(
            kind="points",
            table="site_years",
            x="survival",
            y="estimate",
            low="low",
            high="high",
            label="refitted, with 95 % interval",
            title="The 71 site-years",
            x_label=f"published {survival}",
            y_label=f"refitted {survival}",
            over=Chart(table="site_years", x="survival", y="survival", label="equal"),
        ),
        "carry_over": Chart(
            table="carry_over",
            x="length",
            y="survival",
            title="Carry-over, with assumed effects of length on date and of date on return",
            x_label="parr length, lower edge of class (mm)",
            y_label="parr-to-adult survival (share)",
        ),
    }
    tables = {
        "models": models,
        "site_years": sites,
        "by_length": by_length,
        "carry_over": carry.tables["both_stages"].query("entered >= 100"),
    }
    caption = (
        "Tables 3 to 5 on simulated fish (s site, y year, l length, L its site-year mean, δ the deviation from it)"
    )
    return study_result("Zabel and Achord", ZABEL, comparison, tables, charts, {"models": caption})
