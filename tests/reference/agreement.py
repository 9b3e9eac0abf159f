"""One scenario through the engine and through the reference."""

import csv
import math
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import anadrome
from reference import results
from reference.generator import RECORD
from reference.reading import LifeCycle
from reference.simulator import Circle, Refused, Simulator

TOLERANCE = 1e-4
_OF_LUCK = ("param effect", "param climate", "correlate")
NEW_CROWD = "a new crowd"
# Where a brood enters a stage in several years and looks back between them, rule 3 gives way to a warning.
_PARTED_BY_ITS_PAST = ("looks back after they have entered", "and look back at them")
# A param's luck goes by its name, and a record's by its years, so this shows what any scenario draws for them.
_DRAWS = """
generations(oldest_age = 1)
{definition}
source ricker_recruits(spawners = 1, date = 2010-01-01, productivity = 1, capacity = 1)
stage only {{ exit after(300 d) }}
metric effect_drawn = effect per year
data record = "record.csv" {{ gaps = "resample_years" }}
metric year_drawn = record.number per year
"""


class Verdict(NamedTuple):
    """`kind` is agreed, differed, refused (by both) or skipped (a crowd that the engine warned it could not keep whole)."""

    kind: str
    reason: str = ""


def engine_numbers(summary):
    """Keyed as the reference's are."""
    found = {}
    for view, own in ({results.TOTAL: summary} | summary.get("populations", {})).items():
        for row in own["stages"]:
            found |= {(view, "stage", row["name"], x): row[x] for x in ("entered", "joined", "survived", "mean_stay")}
            found |= {(view, "stage", row["name"], "deaths", cause): dead for cause, dead in row["deaths"].items()}
        found |= {(view, "stage", route["from"], "to", route["to"]): route["fish"] for route in own["routes"]}
        found |= {(view, "metric", name): value for name, value in own["metrics"].items()}
        for name, values in own.get("yearly", {}).items():
            found |= {(view, "yearly", name, year): value for year, value in enumerate(values)}
        found |= {(view, "spawners", year): n for year, n in enumerate(own.get("spawners", {}).get("mean", ()))}
    for row in summary.get("objectives", ()):
        found[row["population"] or results.TOTAL, "met", row["objective"]] = float(row["verdict"] == "met")
    return {key: math.nan if value is None else value for key, value in found.items()}


def differences(found, wanted, tolerance=TOLERANCE):
    return [
        f"{key}: {found.get(key)}, not {value}"
        for key, value in wanted.items()
        if not (math.isnan(value) and math.isnan(found.get(key, 0)))
        and not math.isclose(found.get(key, math.nan), value, rel_tol=tolerance, abs_tol=1e-9)
    ]


def _luck(case):
    if case.replicates == 1:
        return [None]
    lines = (line for text in case.files.values() for line in text.splitlines() if line.startswith(_OF_LUCK))
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "record.csv").write_text("year,number\n" + "".join(f"{year},{year}\n" for year in RECORD))
        helper = anadrome.Scenario(_DRAWS.format(definition="\n".join(lines) or "param effect = 0"), folder=folder)
        result = anadrome.run(helper, mode="expected", years=50, replicates=case.replicates, jobs=1)
    each = [own.set_index("brood_year").to_dict() for _, own in result.tables["replicate_broods"].groupby("replicate")]
    return [lambda name, year, own=own: own[f"{name}_drawn"][year] for own in each]


def reference_numbers(case, path):
    life = LifeCycle(path, case.params, case.variant)
    each = [results.numbers(Simulator(life, case.years, luck).run()) for luck in _luck(case)]
    found = {key: results.mean(one.get(key, math.nan) for one in each) for key in each[0]}
    return found | dict(results.verdicts(life, found) if case.replicates == 1 else ())


def _of_its_fit(case, path):
    """The differences in what its survey expects, at the estimate. Rows for which there is no value are left out."""
    try:
        fit = anadrome.calibrate(path, params=case.params, starts=1, jobs=1)
    except anadrome.InputError as error:
        return [str(error)] * ("has no value of" not in str(error))
    life = LifeCycle(path, case.params | {"bias": repr(fit.summary["estimates"][0]["estimate"])})
    wanted = dict(
        results.predictions(
            Simulator(life, case.years, None).run(), csv.DictReader(case.files["seen.csv"].splitlines())
        )
    )
    found = {(results.TOTAL, "predicted", row.line): row.predicted for row in fit.tables["predictions"].itertuples()}
    return differences(dict.fromkeys(wanted, math.nan) | found, wanted)


def judge(case):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = case.write(Path(folder))
        try:
            result, refusal = anadrome.run(path, mode="expected", jobs=1, **case.options), ""
        except anadrome.InputError as error:
            result, refusal = None, str(error)
        split = [warning for warning in result.warnings if NEW_CROWD in warning] if result else []
        try:
            wanted = reference_numbers(case, path)
            of_its_fit = _of_its_fit(case, path) if result and "survey" in case.features else []
        except Refused as reason:
            return Verdict("refused" if refusal else "differed", refusal or f"the engine runs it, but {reason}")
        except Circle:
            return Verdict("skipped") if split else Verdict("differed", refusal or "no warning of a circle of crowds")
    if result and any(words in warning for warning in result.warnings for words in _PARTED_BY_ITS_PAST):
        return Verdict("skipped")
    if refusal or split:
        return Verdict("differed", refusal or split[0])
    wrong = differences(engine_numbers(result.summary), wanted) + of_its_fit
    return Verdict("differed", "\n".join(wrong[:5])) if wrong else Verdict("agreed")
