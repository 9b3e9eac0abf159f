"""Capture histories from PTAGIS Complete Tag History and DART TribPit exports."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from anadrome import Array, InputError, Place, Result, Table, as_dates, read_table, year_of
from anadrome_plugins.cjs._captures import pooled
from anadrome_plugins.cjs._reading import ReadOptions

Span = tuple[float, float]
_LIVE_DETECTIONS = ("observation", "recapture", "passive recapture")


class _Export(NamedTuple):
    """Each array has a value for each record. In a DART file, a record can be both a mark and a detection."""

    table: Table
    tag: Array
    is_mark: Array
    is_event: Array
    # False for a recovery of a dead fish, or for what the file marks as an adult.
    countable: Array
    dead: Array
    mark_date: Array
    release_date: Array
    date: Array
    site: Array
    antenna: Array
    marks: dict[str, Array]


def _column(table: Table, *names: str) -> str | None:
    return next((name for name in names if name in table), None)


def _required(table: Table, *names: str) -> str:
    if name := _column(table, *names):
        return name
    fix = "export a PTAGIS Complete Tag History with that column, or a DART TribPit observations file"
    raise InputError(f"there is no column '{names[0]}'", fix, Place(table.name))


def _texts(table: Table, name: str | None) -> Array:
    return np.char.upper(np.where(table.missing(name), "", table.text(name))) if name else np.full(len(table), "")


def _read_export(table: Table) -> _Export:
    if "TagID" in table:
        site = _texts(table, _required(table, "ObsSite"))
        marks = {"site": _texts(table, "RelSite"), "length_mm": table.numbers("Lgth", "mm")}
        adult, everywhere = _texts(table, _column(table, "ObsStage")) == "A", np.ones(len(table), bool)
        dates, antenna = (
            (released := table.dates("RelVTime"), released, table.dates("ObsDateLast")),
            _texts(table, _column(table, "ObsMonitor")),
        )
        return _Export(
            table, _texts(table, "TagID"), everywhere, site != "", ~adult, ~everywhere, *dates, site, antenna, marks
        )
    tag = _texts(table, _required(table, "Tag Code", "Tag"))
    event = np.char.lower(table.text(_required(table, "Event Type Name", "Event Type")))
    site = _texts(table, _required(table, "Event Site Code Value", "Event Site Code"))
    date = table.dates(_required(table, "Event Date Time Value", "Event Date Time", "Event Date"))
    release = _texts(
        table,
        _column(table, "Event Release Site Code Code", "Event Release Site Code Value", "Event Release Site Code"),
    )
    marks = {"site": np.where(release == "", site, release)}
    for name, heading, unit in (("length_mm", "Event Length mm", "mm"), ("mass_g", "Event Weight g", "g")):
        marks[name] = table.numbers(heading, unit) if heading in table else np.full(len(table), np.nan)
    antenna, is_mark = _texts(table, _column(table, "Antenna ID")), event == "mark"
    stated = _column(
        table, "Event Release Date Time Value", "Event Release Date Time", "Event Release Date", "Release Date"
    )
    released = np.fmax(date, table.dates(stated)) if stated and not table.missing(stated).all() else date
    live, dead = np.isin(event, _LIVE_DETECTIONS), np.isin(event, ("recovery", "mortality"))
    return _Export(table, tag, is_mark, ~is_mark, live, dead, date, released, date, site, antenna, marks)


@attrs.define
class _Sieve:
    """Drops records rule by rule, and counts what each rule dropped."""

    kind: str
    rows: Array
    log: list[dict[str, Any]]

    def keep(self, rule: str, kept: Array) -> None:
        chosen = kept[self.rows]
        self.rows = self.rows[chosen]
        self.log.append(
            {"records": self.kind, "dropped_because": rule, "dropped": int((~chosen).sum()), "left": len(self.rows)}
        )

    def keep_within(self, what: str, values: Array, span: Span | None) -> None:
        if span:
            low, high = span
            # Months may run over New Year, as in 11 .. 2.
            inside = (values >= low) & (values <= high) if low <= high else (values >= low) | (values <= high)
            self.keep(f"{what} is not {low:g}" + f" to {high:g}" * (low != high), inside)


def _marked_fish(
    export: _Export, spans: Mapping[str, Span | None], where: Mapping[str, str], log: list[dict[str, Any]]
) -> Array:
    """The record of each fish that is kept, in the order of their tags."""
    table, sieve = export.table, _Sieve("marks", export.is_mark.nonzero()[0], log)
    earliest = sieve.rows[np.argsort(export.mark_date[sieve.rows], kind="stable")]
    sieve.keep(
        "the tag has a mark already",
        np.isin(np.arange(len(table)), earliest[np.unique(export.tag[earliest], return_index=True)[1]]),
    )
    for column, wanted in where.items():
        cells = np.char.lower(table.text(column))
        sieve.keep(
            f"{column} does not start with {wanted}",
            np.any([np.char.startswith(cells, w.strip().lower()) for w in wanted.split(",")], axis=0),
        )
    if export.dead.any():
        tags, tag = np.unique(export.tag, return_inverse=True)
        died = np.full(len(tags), np.inf)
        # A death that has no time of day may have come after a release on that day.
        np.minimum.at(died, tag[export.dead], (export.date + 0.99999 * (export.date % 1 == 0))[export.dead])
        sieve.keep("the fish died before its release", died[tag] >= export.release_date)
    months = as_dates(export.mark_date).astype("datetime64[M]").astype(float) % 12 + 1
    sieve.keep_within("the year of marking", year_of(export.mark_date), spans["marked"])
    sieve.keep_within("the month of marking", months, spans["months"])
    if spans["length"]:
        sieve.keep("there is no length", ~np.isnan(export.marks["length_mm"]))
    sieve.keep_within("the length in mm", export.marks["length_mm"], spans["length"])
    if not len(sieve.rows):
        last = next((row["dropped_because"] for row in reversed(log) if row["dropped"]), "the file has no mark record")
        raise InputError(f"no fish is left: {last}", "loosen the filters", Place(table.name))
    return np.asarray(sieve.rows[np.argsort(export.tag[sieve.rows])])


def _is_removal(export: _Export, rule: str) -> Array:
    match = re.fullmatch(r"([^:@]+)(?::([^@]+))?(?:@\s*(\d{4})\s*(?:\.\.\s*(\d{4}))?)?\s*", rule.upper())
    if match is None:
        raise InputError(f"cannot read the removal rule '{rule}'", "write SITE, SITE:A1,A2 or SITE:A1,A2@2010..2015")
    chosen = export.site == match[1].strip()
    if match[2]:
        # A spreadsheet turns antenna 01 into 1.
        chosen &= np.isin(
            np.char.lstrip(export.antenna, "0"), [name.strip().lstrip("0") for name in match[2].split(",")]
        ) & (export.antenna != "")
    if match[3]:
        chosen &= (year_of(export.date) >= int(match[3])) & (year_of(export.date) <= int(match[4] or match[3]))
    return np.asarray(chosen)


def histories(
    export: Any,
    occasions: Sequence[str | Sequence[str]],
    *,
    length: Span | None = None,
    marked: Span | None = None,
    months: Span | None = None,
    years_after: Span | None = None,
    where: Mapping[str, str] | None = None,
    removed: Sequence[str] = (),
    adults: bool = False,
    read: ReadOptions = (),
) -> Result:
    """Histories that start with release and have a further digit for each list of sites in `occasions`.

    Spans include both ends. `years_after` counts calendar years from marking to detection. A fish is
    `removed` if its last read on an occasion meets a rule such as "GRJ:61,62@2010..2015".
    """
    sites = [
        [s.strip().upper() for s in (group.split(",") if isinstance(group, str) else group)] for group in occasions
    ]
    named = [site for group in sites for site in group]
    if not named or len(set(named)) < len(named):
        raise InputError(
            "each occasion after release needs sites of its own", "write, say, --occasion GRJ,GRS --occasion GOJ"
        )
    data, log, warnings = _read_export(read_table(export, read)), list[dict[str, Any]](), list[str]()
    if (blank := (data.tag == "") | np.isnan(np.where(data.is_event, data.date, data.mark_date))).any():
        raise InputError(
            "this record has no tag or no date", "mend or remove it", data.table.place(int(blank.argmax()))
        )
    fish = _marked_fish(data, {"length": length, "marked": marked, "months": months}, where or {}, log)
    owner = np.searchsorted(data.tag[fish], data.tag).clip(max=len(fish) - 1)
    occasion = np.sum([(n + 1) * np.isin(data.site, group) for n, group in enumerate(sites)], axis=0)
    elapsed = year_of(data.date) - _first_years(data, fish, years_after, warnings)[owner]
    sieve = _Sieve("detections", data.is_event.nonzero()[0], log)
    sieve.keep("the fish has no mark that was kept", data.tag[fish][owner] == data.tag)
    sieve.keep("the site is in no occasion", occasion > 0)
    sieve.keep("the fish was dead, or is marked as an adult", data.countable | (adults and "TagID" in data.table))
    sieve.keep("it is dated before the release", np.floor(data.date) >= np.floor(data.release_date[fish][owner]))
    sieve.keep_within("the years since marking", elapsed, years_after)
    if not years_after and (late := int((elapsed[sieve.rows] > 1).sum())):
        warnings.append(
            f"{late:,} of the detections came two or more years after release, and may be of adults; see --years-after"
        )
    if absent := [site for site in named if site not in data.site]:
        warnings.append(f"the file has no record at {', '.join(absent)}")
    removed_at = _removals(data, sieve.rows, owner, occasion, removed, len(fish), warnings)
    if removed:
        sieve.keep("the fish had been removed", occasion <= removed_at[owner])
    seen = np.zeros((len(fish), len(sites) + 1), np.uint8)
    seen[:, 0], seen[owner[sieve.rows], occasion[sieve.rows]] = 1, 1
    digits = (seen + np.uint8(ord("0"))).view(f"S{seen.shape[1]}").ravel().astype(str)
    gone, dates = np.isfinite(removed_at).astype(int), data.release_date[fish]
    table = {"tag": data.tag[fish], "ch": digits, "removed": gone, "mark_date": as_dates(data.mark_date[fish])}
    table["year"] = year_of(dates)
    table |= {name: values[fish] for name, values in data.marks.items()} | {"release_date": as_dates(dates)}
    counts = [
        {"ch": str(ch), "fish": int((digits == ch).sum()), "removed": int(gone[digits == ch].sum())}
        for ch in np.unique(digits)
    ]
    return Result(
        f"Capture histories from {Path(data.table.name).name}",
        {"rules": log, "counts": counts, "histories": table},
        answer=[
            f"Of {len(fish):,} marked fish, {int(seen[:, 1:].any(axis=1).sum()):,} were seen again.",
            "Seen at each occasion: "
            + "; ".join(
                f"{int(count):,} at {' or '.join(own)}"
                for own, count in zip(sites, seen[:, 1:].sum(axis=0), strict=True)
            )
            + ".",
        ],
        captions={
            "rules": f"What each rule dropped, of {len(data.table):,} records",
            "counts": f"Histories of {len(fish):,} fish",
        },
        summary={
            "fish": len(fish),
            "counts": {row["ch"]: row["fish"] for row in counts},
            "removed": int(gone.sum()),
            "rules": log,
        },
        warnings=warnings,
        record={"occasions": sites, "removed": list(removed)},
    )


def _first_years(data: _Export, fish: Array, span: Span | None, warnings: list[str]) -> Array:
    """The year from which each fish's detections are counted. Those released together have the same."""
    released = year_of(data.release_date[fish])
    group = pooled(np.floor(data.release_date[fish]), data.marks["site"][fish])[1]
    marked = np.full(group.max() + 1, np.inf)
    np.minimum.at(marked, group, year_of(data.mark_date[fish]))
    if not span or not (held := released - marked[group]).any():
        return released
    first = np.where(held > span[0], released, marked[group])
    which = "their release" if (first == released).all() else "the first marking of each release"
    warnings.append(
        f"{np.count_nonzero(held):,} fish were released in a later year than marking began; --years-after counts "
        f"from {which}"
    )
    return first


def _removals(
    data: _Export, rows: Array, owner: Array, occasion: Array, rules: Sequence[str], fish: int, warnings: list[str]
) -> Array:
    """The occasion on which each fish was removed, or infinity."""
    rows = rows[np.lexsort((data.date[rows], occasion[rows], owner[rows]))]
    last_reads = rows[(np.diff(owner[rows], append=-1) != 0) | (np.diff(occasion[rows], append=-1) != 0)]
    removed_at = np.full(fish, np.inf)
    for rule in rules:
        chosen = last_reads[_is_removal(data, rule)[last_reads]]
        np.minimum.at(removed_at, owner[chosen], occasion[chosen])
        if not len(chosen):
            warnings.append(f"no fish's last read on an occasion meets the removal rule '{rule}'")
    return removed_at
