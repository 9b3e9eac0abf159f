"""A whole run: its sources and stages, and the queues of fish between them."""

from __future__ import annotations

import collections
import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from anadrome._core import limits
from anadrome._core.dates import LATEST, Array, new_year, year_of
from anadrome._core.errors import InputError, Place, Uncovered
from anadrome._core.fish import CELL, Fish, by_cell, groups_of, without_empty_rows
from anadrome._engine import sources
from anadrome._engine.cells import Labeller, Numbering, cells_of, of_rows
from anadrome._engine.evaluator import Session
from anadrome._engine.legs import DAYS, ENTRY, EXIT, Feeler, Leg, legs_of
from anadrome._engine.merging import compact
from anadrome._engine.model import EXIT_DATE, SPAWNED, WAVE, Path, Route, SourceCall, Stage
from anadrome._engine.parents import LATEST_ARRIVAL, Parents, first_spawning
from anadrome._engine.results import pitfalls
from anadrome._engine.results.books import KeptBooks
from anadrome._engine.results.ledger import ROUTE, Ledger, is_of_entrants
from anadrome._engine.results.recording import Recorder
from anadrome._engine.results.sharing import Sharing
from anadrome._engine.results.splits import Splits
from anadrome._engine.runs import Index, pick, plain
from anadrome._engine.scheduling.queues import Entrants, Leavers, Queue, Residents, Unborn, Verdict
from anadrome._engine.scheduling.schedule import Schedule
from anadrome._engine.scheduling.scouting import Scouts
from anadrome._engine.scheduling.waves import Waves
from anadrome._engine.stage_runner import Passage, Stay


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
        model, world, broods = session.model, session.world, span.years or 1
        self._legs = legs_of(model)
        self._labeller = Labeller(world.lanes, world.populations, lots, 0)
        if span.brood_year is not None:
            written = year_of(sources.written_date(model.sources[0], session, self._lanes(0)))
            shifts = plain(np.asarray(span.brood_year - written))
            self._labeller = Labeller(world.lanes, world.populations, lots, shifts if shifts.ndim else int(shifts))
        self._years = {
            stop: sources.brood_year(one, session, self._lanes(0)) for stop, one in self._legs.sources.items()
        }
        leading = first_spawning(model) if span.years else (model.spawning or model.sources)[0]
        year = next(self._years[stop] for stop, source in self._legs.sources.items() if source is leading)
        world.first_year = year - self._labeller.shifts  # type: ignore[assignment]
        self.first_year = self._common_year(leading) if span.years else None
        self.ledger = Ledger(model, broods, world.lanes, self.first_year)
        self.recorder = Recorder(model) if session.detailed else None
        self._sharing = Sharing(world.lanes, broods, model.rules, span.oldest_age)
        self._passages = {stage.name: self._passage(stage) for stage in model.stages}
        self._dates = {
            stop: sources.dates_by_brood(source, session, self._labeller, broods)
            for stop, source in self._legs.sources.items()
        }
        self._parents = {
            stop: Parents(source, session, self._dates[stop], span.oldest_age)
            for stop, source in self._legs.sources.items()
            if source.parents and span.years
        }
        self.parents = list(self._parents.values())
        self._queues: dict[Hashable, Queue] = {}
        self._residents: dict[tuple[int, int], Residents] = {}
        self._broods_begun = 0
        self._foreseen: dict[tuple[int, int], dict[int, Array]] = {}
        self._passes = collections.Counter[tuple[int, float]]()
        self._splits = Splits(model.rules, lambda leg: Numbering(self._labeller, leg.stage.pools, range(broods)))
        self._waves = {
            leg: Waves(Numbering(self._labeller, leg.stage.pools, range(broods)).size)
            for leg in self._legs.every
            if leg.stage.loop and leg.waits
        }
        self._strangers = pitfalls.Strangers()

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
        books = KeptBooks(
            stage=stage,
            labeller=self._labeller,
            notes=self.session.notes,
            ledger=self.ledger,
            sharing=self._sharing,
            recorder=self.recorder,
            last_day=math.inf
            if self.first_year is None
            else float(new_year(self.first_year + (span.years or 0))) - 1e-6,
            wants_lengths=span.every_result or "length" in read,
            wants_dates=span.every_result or any(word in read for word in ("date", "stay", "day", "mixed")),
        )
        return Passage(stage, self.session, books)

    def _counts_years(self, stage: str) -> bool:
        return self.first_year is not None and any(path[0] == stage for path in self.session.model.read_by_year)

    def _lanes(self, brood: int) -> Fish:
        return self._labeller.entering(self._labeller.each_lane(brood))

    def complete(self, tick: Callable[[float], None]) -> None:
        """`tick` is told each share of the work as it is done."""
        session, expected, left = self.session, self.session.expected, 1.0
        schedule, share = Schedule(self._legs, lambda: self._scouts), 1 / (self.span.years or 1) / len(self._legs.ahead)
        with np.errstate(all="ignore"):
            self._begin_broods(1)
            while self._queues:
                queue, verdict = schedule.next(sorted(self._queues.values(), key=self._precedence))
                session.expected = expected or self._is_history(queue)
                self._advance(queue, verdict)
                self._queues = {key: one for key, one in self._queues.items() if one}
                tick(min(share, left))
                left = max(left - share, 0)
        tick(left)
        for parents in self.parents:
            parents.warn()
        for message in (*self._splits.warnings(self.felt), *self._strangers.warnings()):
            session.world.warn(message)
        pitfalls.warn_of_odd_stays(session.model, self.ledger.results(), session.world)

    def felt(self, leg: Leg) -> list[Feeler]:
        """Its lines that have been seen to feel their crowd."""
        consulted = self.session.consulted
        return [one for one in leg.feelers if not one.method or (leg.stage.name, one.line, one.method) in consulted]

    def broods_apart(self) -> tuple[Array, Place | None]:
        """By lane, how many years apart the broods are that share a felt crowd; and the line that feels it."""
        return self._sharing.apart(self.felt)

    def lacking_broods(self, path: Path) -> Array:
        """By year and lane, whether this result would be another if earlier and later broods had been run."""
        model, name = self.session.model, path[0]
        ahead = next((model.stages_of(track) for track in model.tracks if track.name == name), set())

        def felt_after_entry(leg: Leg) -> list[Feeler]:
            daily = leg.stage.name == name and not is_of_entrants(path)
            return [one for one in self.felt(leg) if leg.stage.name in ahead or (daily and one.moment == DAYS)]

        return self.ledger.lacking_broods(name, self._sharing.apart(felt_after_entry)[0])

    def warn_of_split_runs(self) -> None:
        """This needs every result."""
        feeling = {
            leg.stage.name: one.place
            for leg in self._legs.every[::-1]
            for one in self.felt(leg)[::-1]
            if not one.observes
        }
        pitfalls.warn_of_split_runs(self.session.model, self.ledger.results(), feeling, self.session.world)

    # The queues

    def _precedence(self, queue: Queue) -> tuple[float, ...]:
        """Year by year, and within one as the stages follow each other, so that few passes do the work."""
        year = self.session.model.rules.year_of_day(queue.first)
        if isinstance(queue, Unborn):
            return year, math.inf if queue.spawns else -1, queue.stop
        stage = self._legs.every[queue.stop].stage
        return year, self._legs.first[stage.loop[0] if stage.loop else stage.name].number, queue.first, queue.stop

    def _is_history(self, queue: Queue) -> bool:
        if not self.span.history:
            return False
        if isinstance(queue, Unborn) or not self._legs.every[queue.stop].stage.by_year:
            return queue.broods.start < self.span.history
        return bool(year_of(queue.first) < (self.first_year or 0) + self.span.history)

    def _begin_broods(self, count: int) -> None:
        for brood in range(self._broods_begun, min(count, self.span.years or 1)):
            for stop, source in self._legs.sources.items():
                dates = self._dates[stop][brood]
                ends = dates + LATEST_ARRIVAL + 1 if stop in self._parents and brood >= self.span.oldest_age else None
                earliest = dates - sources.days_before_typical(source)
                self._queues[stop, brood] = queue = Unborn(stop, self._legs, self._labeller, brood, earliest, ends)
                if queue.spawns and any(leg.stage.by_year and leg.feelers for leg in self._legs.every):
                    queue.foresee(self._soonest_young(stop, brood))
            self._broods_begun = brood + 1

    @functools.cached_property
    def _scouts(self) -> Scouts:
        return Scouts(self.session, self._legs, self._labeller)

    def _soonest_young(self, stop: int, brood: int) -> dict[int, Array]:
        if (stop, brood) not in self._foreseen:
            earliest = self._dates[stop] - sources.days_before_typical(self._legs.sources[stop])
            found = self._scouts.soonest_young(stop, range(brood, len(earliest)), self._years[stop], earliest)
            for later, dates in enumerate(zip(*found.values(), strict=True), brood):
                self._foreseen[stop, later] = dict(zip(found, dates, strict=True))
        return self._foreseen.pop((stop, brood), {})

    def _residents_of(self, leg: Leg, brood: int) -> Residents:
        pooled = "broods" in leg.stage.pools
        if (key := (leg.number, 0 if pooled else brood)) not in self._residents:
            broods = range(self.span.years or 1) if pooled else range(brood, brood + 1)
            self._residents[key] = Residents(leg, self._legs, self._labeller, broods)
        return self._residents[key]

    def _enqueue(self, leg: Leg, fish: Fish) -> None:
        """Fish wait with those of their brood or year. Processes that act daily know their crowds by brood."""
        stage, rules = leg.stage, self.session.model.rules
        leavers = leg.waits and leg.moments == (EXIT,)
        by_brood = not stage.by_year or (leg.moments == (ENTRY,) and "broods" not in stage.pools)
        for brood, own in _split(fish, self._labeller.brood_of(fish) if by_brood else None):
            for year, some in _split(own, rules.year_of(own[WAVE if leavers else "date"]) if stage.by_year else None):
                if (queue := self._queues.get((leg.number, brood, year))) is None:
                    start, end = (rules.start_of(year), rules.start_of(year + 1)) if stage.by_year else (0, math.inf)
                    place = leg, self._legs, self._labeller
                    queue = Leavers(*place, start) if leavers else Entrants(*place, start, end, self._waves.get(leg))
                    self._queues[leg.number, brood, year] = queue
                assert isinstance(queue, Entrants)
                queue.add(some)

    def _advance(self, queue: Queue, verdict: Verdict) -> None:
        stage = (
            self._legs.first[queue.source.stage].stage
            if isinstance(queue, Unborn)
            else self._legs.every[queue.stop].stage
        )
        try:
            if isinstance(queue, Unborn):
                self._begin_broods(queue.brood + 2)
                self._produce(queue, queue.take(verdict))
            elif isinstance(queue, Residents):
                self._live(queue, float(verdict.end))
            elif isinstance(queue, Entrants):
                self._enter(queue, verdict)
        except InputError as error:
            raise error.at(stage.place) from None

    # The work

    def _produce(self, queue: Unborn, lanes: Array) -> None:
        source, brood, labeller = queue.source, queue.brood, self._labeller
        passage, every, rules = self._passages[source.stage], self._lanes(brood), self.session.model.rules
        counted = self._counts_years(source.stage)
        by_year = (
            labeller.entering(labeller.leaving(every), years=rules.year_of(self._dates[queue.stop][brood]))
            if counted
            else every
        )
        groups = self._parents[queue.stop].take(brood, every, lanes) if queue.spawns else [(lanes, None)]
        for chosen, returns in groups:
            returns = returns if returns is None else self._whole(returns, source.stage)
            year, tallies = self._years[queue.stop] + brood, self.session.notes.tallies
            try:
                fish = sources.produce(source, self.session, every, chosen, year, returns, passage.stage.entering)
            except Uncovered as error:
                self.session.notes.tallies.clear()
                passage.books.lose(error.at(passage.stage.place), by_year.take(chosen))  # type: ignore[arg-type]
                continue
            tallies |= {
                path: by_cell(by_year, amount + np.zeros(len(every))) for path, amount in tallies.items() if counted
            }
            passage.books.settle_tallies(by_year)
            if len(fish):
                fish = labeller.leaving(fish)
                joined = labeller.entering(fish, years=rules.year_of(fish["date"]) if counted else None)
                self.ledger.add(cells_of(joined), {(source.stage, "joined"): by_cell(joined, joined.count)})
                self._strangers.note(passage.stage, brood, fish, source)
                self._enqueue(self._legs.first[source.stage], compact(passage.fitted(fish)))

    def _whole(self, fish: Fish, stage: str) -> Fish:
        """Those that come out of the history are in fractions."""
        if self.session.expected or not self.span.history or not len(fish):
            return fish
        step = self.session.step(stage, "(history)", cells_of(fish))
        step._fish = fish
        return without_empty_rows(fish.with_count(step.whole(fish.count)))

    def _labelled(self, leg: Leg, fish: Fish) -> Fish:
        stage = leg.stage
        entered = fish[WAVE] if WAVE in fish else fish["date"]
        years = self.session.model.rules.year_of(entered) if self._counts_years(stage.name) else None
        return self._whole(self._labeller.entering(fish, stage.pools, years), stage.name)

    def _enter(self, queue: Entrants, verdict: Verdict) -> None:
        leg, brood = queue.leg, queue.broods.start
        fish, first, closed = queue.take(verdict)
        if leg.feelers and (leg.stage.by_year or np.ndim(first) or self._splits.watches(leg)):
            self._splits.closed(leg, fish, queue.time, closed, queue.start, queue.end)
        stay = Stay({})
        if leg.moments == (ENTRY,):
            fish = fish.set(**{WAVE: first if self._legs.every[leg.number + 2].waits else queue.start})
            stay = Stay(self._residents_of(self._legs.every[leg.number + 1], brood).memory_for_entrants())
        if leg.stage.by_year:
            fish = compact(fish)
            self._count_pass(leg, fish)
        done, _ = self._passages[leg.stage.name].through(leg, self._labelled(leg, fish), stay)
        if not len(done):
            return
        if leg.stage.by_year and not leg.stage.loop and self._splits.watches(leg):
            self._splits.leaving(leg, self._labeller.leaving(done), done.traits.get(EXIT_DATE, done["date"]))
        if EXIT in leg.moments:
            self._send_on(leg, done)
        elif ENTRY in leg.moments:
            self._admit(self._residents_of(self._legs.every[leg.number + 1], brood), self._labeller.leaving(done))
        else:
            self._enqueue(self._legs.every[leg.number + 1], self._labeller.leaving(done))

    def _admit(self, residents: Residents, fish: Fish) -> None:
        stays = fish[EXIT_DATE] > fish["date"]
        self._enqueue(self._legs.every[residents.stop + 1], fish.take(~stays))
        if stays.any():
            residents.admit(fish.take(stays))
            self._queues[residents] = residents

    def _live(self, residents: Residents, until: float) -> None:
        """Fish that come after their days have been lived must catch up alone."""
        leg, fish = residents.leg, residents.take()
        late, today = fish["date"] < residents.today, residents.today
        if late.any():
            self._splits.missed(leg)
            residents.add(fish.take(~late))
        fish = fish.take(late) if late.any() else fish
        labelled = self._labelled(leg, fish)
        entered = np.zeros(cells_of(labelled).cells)
        entered[labelled[CELL]] = residents.entered(self._labeller.leaving(labelled))
        stay = Stay({}, min(until, today)) if late.any() else Stay(residents.memory, until)
        stay = stay._replace(entered=plain(entered), last_entry=residents.last_entry)
        leavers, staying = self._passages[leg.stage.name].through(leg, labelled, stay)
        residents.today = max(today, stay.until if len(staying) else leavers["date"].max(initial=-math.inf))
        residents.add(self._labeller.leaving(staying))
        self._enqueue(self._legs.every[leg.number + 1], self._labeller.leaving(leavers))

    def _count_pass(self, leg: Leg, fish: Fish) -> None:
        if not (loop := leg.stage.loop):
            return
        self._passes[key := (leg.number, float(fish["date"].min()))] += 1
        if self._passes[key] > limits.PASSES_IN_A_YEAR:
            message = f"too many passes round the loop {' -> '.join(loop)}: over {limits.PASSES_IN_A_YEAR:,} in one day"
            raise InputError(message, "let time pass in it, with a line such as: exit after(30 d)", leg.stage.place)

    def _send_on(self, leg: Leg, fish: Fish) -> None:
        stage, passage = leg.stage, self._passages[leg.stage.name]
        takers = [self._parents[stop] for stop in self._legs.spawning_after(leg) if stop in self._parents]
        for parents in takers:
            passage.covered(functools.partial(parents.collect, place=stage.place), fish)
        if takers and any(route.target for route in stage.routes):
            fish = fish.set(**{SPAWNED: takers[0].brood_of(fish)})
        for route, leavers in passage.routed(fish):
            self._send(stage, route, leavers)

    def _send(self, stage: Stage, route: Route, fish: Fish) -> None:
        cells = cells_of(fish)
        if self.span.every_result and len(stage.routes) > 1:
            self.ledger.add(cells, {(stage.name, ROUTE, route.target or ""): by_cell(fish, fish.count)})
        if route.target is None:
            return
        leg = self._legs.first[route.target]
        if leg.number <= self._legs.first[stage.name].number:
            born = pick(self.session.world.first_year, of_rows(fish, cells.lane)) + of_rows(fish, cells.shift)
            self._check_loop(stage, route, year_of(np.minimum(fish["date"], LATEST)) - born)
            self._splits.came_round(stage.loop, self._labeller.leaving(fish))
        self._strangers.note(leg.stage, cells.first_brood, fish, None)
        fitted = self._passages[route.target].fitted(self._labeller.leaving(fish))
        # Rows that differed only in a trait that has been dropped are now alike.
        dropped = not leg.stage.by_year and not leg.stage.entering >= fish.traits.keys() - {CELL}
        self._enqueue(leg, compact(fitted) if dropped else fitted)

    def _check_loop(self, stage: Stage, route: Route, ages: Array) -> None:
        if (age := ages.max()) > (oldest := self.span.oldest_age):
            message = (
                f"fish still go round the loop {' -> '.join(stage.loop)} at age {age}, past the oldest age of {oldest}"
            )
            fix = f"let none take this route after age() == {oldest}, or raise generations(oldest_age = {oldest})"
            raise InputError(message, fix, route.place)


def _split(fish: Fish, keys: Array | None) -> list[tuple[int, Fish]]:
    if not len(fish) or keys is None or keys.min() == keys.max():
        return [(0 if keys is None else int(keys[0]), fish)] if len(fish) else []
    return [(key, fish.take(rows)) for key, rows in groups_of(keys)]
