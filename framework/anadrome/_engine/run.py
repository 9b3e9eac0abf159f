"""A whole run: which fish go through which stage when, so that every crowd is complete before it goes.

A brood flows on at once through the stages whose crowd is the brood. At a stage whose crowd is one year's entrants,
fish wait until that year is due. A year is due when the next spawning needs it.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from anadrome._core import limits
from anadrome._core.dates import LATEST, Array, Values, new_year, shift_years, year_of
from anadrome._core.errors import InputError, Uncovered
from anadrome._core.fish import (
    CELL,
    Crowds,
    Fish,
    by_cell,
    concatenate,
    groups_of,
    labelled,
    only_traits,
    without_empty_rows,
)
from anadrome._engine import sources
from anadrome._engine.cells import Labeller, cells_of, of_rows
from anadrome._engine.generations import LATEST_ARRIVAL, Parents, first_spawning
from anadrome._engine.ledger import ROUTE, Ledger
from anadrome._engine.merging import compact
from anadrome._engine.model import Route, SourceCall, Stage
from anadrome._engine.pitfalls import PoolEdges, warn_of_split_runs, warn_of_strangers
from anadrome._engine.recording import Recorder
from anadrome._engine.session import Session
from anadrome._engine.stage import Passage
from anadrome._engine.world import Index, pick, plain


class Span(NamedTuple):
    """Without `years`, one brood runs, in each lane's `brood_year` if there is one.

    With `every_result`, results are kept whether or not a metric reads them.
    """

    years: int | None
    oldest_age: int
    brood_year: Index | None = None
    every_result: bool = False
    # The first so many of the years only lead up to the rest. They run in expected mode, as they were fitted.
    history: int = 0


class Run:
    def __init__(self, session: Session, lots: Index, span: Span) -> None:
        self.session, self.span = session, span
        model, world = session.model, session.world
        self._stages = {stage.name: stage for stage in model.stages}
        self._rank = {name: n for n, name in enumerate(model.order)}
        self._labeller = Labeller(world.lanes, world.populations, lots, 0)
        if span.brood_year is not None:
            written = year_of(sources.written_date(model.sources[0], session, self._lanes(0)))
            shifts = plain(np.asarray(span.brood_year - written))
            self._labeller = Labeller(world.lanes, world.populations, lots, shifts if shifts.ndim else int(shifts))
        self._years = [sources.brood_year(source, session, self._lanes(0)) for source in model.sources]
        leading = first_spawning(model) if span.years else (model.spawning or model.sources)[0]
        world.first_year = self._years[model.sources.index(leading)] - self._labeller.shifts  # type: ignore[assignment]
        self.first_year = self._common_year(leading) if span.years else None
        self.ledger = Ledger(model, span.years or 1, world.lanes, self.first_year)
        self.recorder = Recorder(model) if session.detailed else None
        self.passages = {stage.name: self._passage(stage) for stage in model.stages}
        self.parents = [
            Parents(source, session, sources.typical_dates(source, session, self._lanes(0))[1], years, span.oldest_age)
            for source in model.spawning
            if (years := span.years)
        ]
        # The first brood that shares a pool with broods which come after the run's last.
        self.first_partial_brood = span.years or 1
        self._waiting: dict[tuple[str, int | None], list[Fish]] = {}
        self._joining: dict[str, list[tuple[SourceCall, Fish]]] = {}
        self._passes = collections.Counter[tuple[str, int | None]]()
        # For each pool of broods, the fewest years after its brood's in which any fish has come to it.
        self._youngest: dict[str, int] = {}
        self._edges = PoolEdges(model, world)

    def shifts(self, lanes: Array) -> Index:
        """How many years each of these lanes' sources are moved."""
        return pick(self._labeller.shifts, lanes)  # type: ignore[no-any-return]

    def _common_year(self, source: SourceCall) -> int:
        if isinstance(self.session.world.first_year, np.ndarray):
            message = "the populations first spawn in different years, so their years cannot be counted together"
            raise InputError(message, "write all their spawning dates in one calendar year", source.call.place)
        return int(self.session.world.first_year)

    def _passage(self, stage: Stage) -> Passage:
        model, span = self.session.model, self.span
        read = " ".join(path[1] for path in model.read | model.read_by_year if path[0] == stage.name)
        return Passage(
            stage=stage,
            session=self.session,
            ledger=self.ledger,
            recorder=self.recorder,
            last_day=math.inf
            if self.first_year is None
            else float(new_year(self.first_year + (span.years or 0))) - 1e-6,
            wants_lengths=span.every_result or "length" in read,
            wants_dates=span.every_result or any(word in read for word in ("date", "stay", "day", "mixed")),
        )

    def _counts_years(self, stage: str) -> bool:
        model = self.session.model
        names = {stage, *(track.name for track in model.tracks if stage in (track.first, track.last))}
        return self.first_year is not None and any(path[0] in names for path in model.read_by_year)

    def _lanes(self, brood: int, year: Index | None = None) -> Fish:
        """One row for each lane."""
        lanes = self._labeller.lanes
        rows = labelled(Fish(np.ones(lanes)), Crowds(), np.arange(brood * lanes, (brood + 1) * lanes))
        return self._labeller.entering(rows, years=year)

    def complete(self, tick: Callable[[float], None]) -> None:
        """`tick` is told each share of the work as it is done."""
        model, broods = self.session.model, self.span.years or 1
        expected = self.session.expected
        with np.errstate(all="ignore"):
            for brood in range(broods):
                self.session.expected = expected or brood < self.span.history
                if self.parents and brood >= self.span.oldest_age:
                    latest = max(np.max(shift_years(one.date, brood)) for one in self.parents) + LATEST_ARRIVAL
                    self._run_years(int(model.rules.year_of(latest)), brood)
                for source, year in zip(model.sources, self._years, strict=True):
                    self._produce(source, brood, year + brood)
                for name in model.order:
                    if (name, None) in self._waiting:
                        self._run_pass(name, None)
                    tick(1 / broods / len(model.order))
            self._run_years(math.inf, math.inf)
        for parents in self.parents:
            parents.warn_of_late_arrivals()
        self._edges.warn()

    def warn_of_split_runs(self) -> None:
        """This needs every result."""
        places = {name: one.feels_density or one.stage.sees_crowd for name, one in self.passages.items()}
        feeling = {name: place for name, place in places.items() if place}
        warn_of_split_runs(self.session.model, self.ledger.results(), feeling, self.session.world)

    def _produce(self, source: SourceCall, brood: int, year: Values) -> None:
        passage, counted = self.passages[source.stage], self._counts_years(source.stage)
        lanes = self._lanes(brood)
        try:
            if counted:
                date = np.min(sources.typical_dates(source, self.session, lanes)[1])
                lanes = self._lanes(brood, int(self.session.model.rules.year_of(date)))
            returns = next((one.take(brood, lanes) for one in self.parents if one.source is source), None)
            returns = returns if returns is None else self._whole(returns, source.stage)
            fish = sources.produce(source, self.session, lanes, year, returns, passage.stage.entering)
        except Uncovered as error:
            self.session.notes.tallies.clear()
            passage.lose(error.at(passage.stage.place), lanes)  # type: ignore[arg-type]
            return
        except InputError as error:
            raise error.at(passage.stage.place) from None
        passage.settle_tallies(lanes)
        if len(fish):
            fish = self._labeller.leaving(fish)
            joined = self._labeller.entering(
                fish, years=self.session.model.rules.year_of(fish["date"]) if counted else None
            )
            self.ledger.add(cells_of(joined), {(source.stage, "joined"): by_cell(joined, joined.count)})
            fish = compact(self._fit_for(passage.stage, fish))
            if passage.stage.by_year:
                self._enqueue(passage.stage, fish)
            else:
                self._waiting.setdefault((source.stage, None), [])
                self._joining.setdefault(source.stage, []).append((source, fish))

    def _whole(self, fish: Fish, stage: str) -> Fish:
        """Those that come out of the history are in fractions."""
        if self.session.expected or not self.span.history or not len(fish):
            return fish
        step = self.session.step(stage, "(history)", cells_of(fish))
        step._fish = fish
        return without_empty_rows(fish.with_count(step.whole(fish.count)))

    def _fit_for(self, stage: Stage, fish: Fish) -> Fish:
        defaults = self.session.model.defaults
        absent = {name: defaults[name] for name in defaults if name in stage.entering and name not in fish}
        return only_traits(fish, stage.entering).set(**absent)

    def _enqueue(self, stage: Stage, fish: Fish) -> None:
        if not stage.by_year:
            self._waiting.setdefault((stage.name, None), []).append(fish)
            return
        years = self.session.model.rules.year_of(fish["date"])
        if stage.pools:
            self._edges.add(stage, fish)
        if "broods" in stage.pools and self.first_year is not None:
            youngest = int(np.min(years - fish[CELL] // self._labeller.lanes)) - self.first_year
            self._youngest[stage.name] = min(youngest, self._youngest.get(stage.name, youngest))
        parts = [(int(years[0]), None)] if years.min() == years.max() else groups_of(years)
        for year, rows in parts:
            self._waiting.setdefault((stage.name, year), []).append(fish if rows is None else fish.take(rows))

    def _newest_brood(self, name: str, year: int) -> float:
        """The youngest brood that has a place in this pool in this year."""
        return year - (self.first_year or 0) - self._youngest.get(name, math.inf)

    def _run_years(self, last: float, spawned: float) -> None:
        """Run what waits, up to this year. A pool holds on for any brood of its year that has yet to be spawned."""
        while due := [
            (year, name)
            for name, year in self._waiting
            if year is not None and year <= last and self._newest_brood(name, year) < spawned
        ]:
            year, name = min(due, key=lambda one: (one[0], self._rank[one[1]]))
            # Within a loop, whichever stage is entered first may still feed the others.
            if len(rivals := [other for when, other in due if when == year and other in self._stages[name].loop]) > 1:
                name = min(rivals, key=lambda other: self._precedence(other, year))
            self._run_pass(name, year)

    def _precedence(self, name: str, year: int) -> tuple[float, bool, int]:
        first = min(part["date"].min() for part in self._waiting[name, year])
        return first, bool(self._stages[name].pools), self._rank[name]

    def _run_pass(self, name: str, year: int | None) -> None:
        stage, passage, world = self._stages[name], self.passages[name], self.session.world
        arriving, joining = self._waiting.pop((name, year)), self._joining.pop(name, [])
        warn_of_strangers(stage, arriving, joining, world)
        fish = concatenate([*arriving, *(part for _, part in joining)])
        if year is not None:
            fish = compact(fish)
            self._count_pass(stage, year, fish)
        years = (
            None
            if not self._counts_years(name)
            else self.session.model.rules.year_of(fish["date"])
            if year is None
            else year
        )
        try:
            fish = passage.run(self._whole(self._labeller.entering(fish, stage.pools, years), name))
            for parents in self.parents if len(fish) else ():
                if parents.source.parents == name:
                    passage.covered(lambda adults, parents=parents: parents.collect(adults, stage.place), fish)  # type: ignore[misc]
            for route, leavers in passage.routed(fish) if len(fish) else ():
                self._send(stage, route, leavers)
        except InputError as error:
            raise error.at(stage.place) from None

    def _count_pass(self, stage: Stage, year: int, fish: Fish) -> None:
        self._passes[stage.name, year] += 1
        if (passes := self._passes[stage.name, year]) > limits.PASSES_IN_A_YEAR:
            message = f"too many passes round the loop {' -> '.join(stage.loop)}: over {passes - 1:,} in one year"
            raise InputError(message, "let time pass in it, with a line such as: exit after(30 d)", stage.place)
        if passes > 1 and "broods" in stage.pools:
            self.session.world.warn(
                f"{stage.place}: fish reach this pool again after its year has run, and make a crowd of their own"
            )
        if self.span.years and self._newest_brood(stage.name, year) >= self.span.years:
            self.first_partial_brood = min(self.first_partial_brood, int(fish[CELL].min()) // self._labeller.lanes)

    def _send(self, stage: Stage, route: Route, fish: Fish) -> None:
        if not len(fish):
            return
        cells = cells_of(fish)
        if self.span.every_result and len(stage.routes) > 1:
            self.ledger.add(cells, {(stage.name, ROUTE, route.target or ""): by_cell(fish, fish.count)})
        if route.target is None:
            return
        if self._rank[route.target] <= self._rank[stage.name]:
            born = pick(self.session.world.first_year, of_rows(fish, cells.lane)) + of_rows(fish, cells.shift)
            self._check_loop(stage, route, year_of(np.minimum(fish["date"], LATEST)) - born)
        target = self._stages[route.target]
        fitted = self._fit_for(target, self._labeller.leaving(fish))
        # Rows that differed only in a trait that has been dropped are now alike.
        dropped = not target.by_year and not target.entering >= fish.traits.keys() - {CELL}
        self._enqueue(target, compact(fitted) if dropped else fitted)

    def _check_loop(self, stage: Stage, route: Route, ages: Array) -> None:
        if (age := ages.max()) > (oldest := self.span.oldest_age):
            message = (
                f"fish still go round the loop {' -> '.join(stage.loop)} at age {age}, past the oldest age of {oldest}"
            )
            fix = f"let none take this route after age() == {oldest}, or raise generations(oldest_age = {oldest})"
            raise InputError(message, fix, route.place)
